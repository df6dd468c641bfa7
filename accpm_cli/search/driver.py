"""What every search needs around its stages: checks before, a budget, and the log afterwards."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from ..claims.result import Reporter, Result, Status
from ..claims.volume import roi_estimate
from ..clock import winding_up
from ..compiled import Supply
from ..errors import InputError
from ..maths.arrays import Floats
from ..model.problem import Problem
from ..readers.soundness import require_sound
from ..verifiers.budget import Budget
from .approximation import doubts
from .equilibrium.diagnosis import diagnosed
from .equilibrium.mending import upheld
from .haven import with_haven
from .slices import in_slices
from .undecided import STOPS, undecided

Stages = Callable[[Budget, Problem, Floats], Result]
"""A search. It takes the states (count, n) that the learner starts from."""


def run_search(
    stages: Stages,
    problem: Problem,
    progress: Reporter | None,
    jobs: int,
    executor: Executor | None,
    warm_start: Result | None,
) -> Result:
    """The stages' result, or `unknown` if they are cut short, with the work that it took."""
    require_sound(problem)
    with _solvers(problem):
        samples = _given_samples(problem, warm_start)
        budget = Budget(problem.settings.time_limit, progress, jobs, executor, Supply())
        try:
            with budget:
                result = stages(budget, problem, samples)
                with winding_up():
                    result = _warned(diagnosed(upheld(result)))
        except STOPS as stop:
            result = undecided(budget, problem, stop)
            result = replace(budget.kept or result, interrupted=result.interrupted)
    with np.errstate(all="ignore"):
        result = replace(with_haven(budget, result), interrupted=result.interrupted)
    if budget.warnings:
        warnings = (*result.problem.warnings, *budget.warnings)
        result = replace(result, problem=replace(result.problem, warnings=warnings))
    if _holds_no_start(result):
        reason = (
            "Undecided: the equilibrium is proved stable, but no start is shown to reach it with "
            "its memory as that starts; use `lyap roa`, or raise `--time-limit`."
        )
        result = replace(result, status=Status.UNKNOWN, reason=reason)
    volume = roi_estimate(result.problem).volume if result.roi_volume is None else result.roi_volume
    return replace(
        result, roi_volume=volume, log=tuple(budget.log), boxes=budget.boxes, seconds=budget.seconds
    )


def sliced(stages: Stages) -> Stages:
    """The same search, on slices of any constant parameters."""

    def each(budget: Budget, problem: Problem, samples: Floats) -> Result:
        if not problem.constants:
            return stages(budget, problem, samples)
        return in_slices(budget, problem, lambda x: with_haven(budget, stages(budget, x, samples)))

    return each


def _holds_no_start(result: Result) -> bool:
    problem = result.problem
    if result.status is not Status.CERTIFIED or not len(problem.memory) or result.roa_volume:
        return False
    centre = problem.near if result.equilibrium is None else result.equilibrium
    return not result.contains(centre[: problem.own]).any()


def _warned(result: Result) -> Result:
    if not (found := doubts(result)):
        return result
    warnings = (*result.problem.warnings, *found)
    return replace(result, problem=replace(result.problem, warnings=warnings))


def _given_samples(problem: Problem, warm_start: Result | None) -> Floats:
    n = len(problem.near)
    samples = np.array(problem.settings.initial_samples, dtype=float).reshape(-1, n)
    if warm_start is None:
        return samples
    if len(warm_start.problem.near) != n:
        raise InputError(
            f"the warm start is about {len(warm_start.problem.near)} states, and this plant has {n}"
        )
    if warm_start.samples is None:
        return samples
    return np.vstack([samples, warm_start.samples])


def _solvers(problem: Problem) -> AbstractContextManager[object]:
    """Raise InputError unless they are ready. The result holds a licence for the whole run."""
    if problem.settings.learner != "newton":
        from ..learners import conic

        conic.require(problem.settings.learner)
    if problem.settings.verifier != "boxes":
        from ..verifiers import miqp

        miqp.require_suited(problem)
        return miqp.licensed(problem.settings.verifier)
    return nullcontext()
