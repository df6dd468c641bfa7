"""`roa`: as much of the ROI as the time allows, by a larger set of V or by boxes that reach it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..claims.proof import LyapunovProof
from ..claims.result import Result, Status
from ..maths.arrays import Floats
from ..model.problem import Problem, Task
from ..verifiers.budget import Budget
from . import verify
from .answer import merit, share_of
from .bisection import inner_certificate
from .cuts.verdicts import infeasible
from .cuts.witness import second_equilibrium
from .driver import sliced
from .dynamics.aims import Aim, converging, fitted, with_each_aim
from .dynamics.interface import Dynamics
from .grow.growing import Growing
from .haven import with_haven
from .level.sets import best_of, rising_sets
from .level.shaping import COSTLY_STATES
from .orders import orders_of
from .roa_level import PREFERENCE, quick_core
from .slices import attempt
from .starts.failures import failing_start
from .storey.building import on_core, verified, worthwhile_storey
from .targets import by_any_means, towards_goal

_SHARE_OF_HUNT = 0.25
_WORK_OF_WHOLE_BOX = 150_000
"""In boxes."""
_ROOM_FACTOR = 6.0
"""V's set lies within this multiple of the ROI. Most sets then meet none of its faces."""
_NEAR_TOP = 0.75
"""Shaping scales V so that 1 is the highest level, and a set at this one has little to gain."""
_LONG_RUNG = 0.04
"""After a rung that took this share of the remaining time, the next may take the rest."""
_LEAST_TO_MEASURE = 1e-3
"""What growth adds to a smaller share of the ROI does not show in a short trial."""
_SHARES_OF_TRIAL = (0.08, 0.4)
"""Growth is tried for as long as its core took, but between these shares of the remaining time."""
_GAIN_OF_A_RUNG = (1.1, 3.0)
"""The trial must gain as much as the ladder has left, which is taken to be between these."""


def stages(budget: Budget, problem: Problem, samples: Floats, coverage: float | None) -> Result:
    if coverage == 1 and (refuted := refutation(budget, problem)):
        return refuted
    return sliced(partial(largest_region, coverage=coverage))(budget, problem, samples)


def one_function(budget: Budget, problem: Problem, samples: Floats) -> Result:
    """`verify`. A memory starts at one point, so V need not fall on all the box that it was given.

    Unless that is quick to prove, the starts are followed until they are near the equilibrium.
    """
    if problem.goal is not None:
        with budget.at_most(problem.timed_for_roa().settings.time_limit):
            return towards_goal(budget, problem, None)
    if problem.lyapunov is not None:
        return on_core(verified, budget, quick_core(budget, problem, samples))
    if not (len(problem.memory) and problem.settings.are_own):
        return verify.stages(budget, problem, samples)
    with budget.effort(_WORK_OF_WHOLE_BOX), budget.share(_SHARE_OF_HUNT):
        found = attempt(budget, problem, partial(verify.stages, budget, samples=samples))
    refuses = found.status in (Status.UNSTABLE, Status.NO_EQUILIBRIUM)
    if refuses or found.interrupted or (found.status is Status.CERTIFIED and share_of(found)):
        return found
    with budget.at_most(problem.timed_for_roa().settings.time_limit):
        return largest_region(budget, problem, samples, None)


def refutation(budget: Budget, problem: Problem) -> Result | None:
    """The verdict on the whole ROI, if its equilibrium or a failing start gives one."""
    dynamics = None if problem.is_robust or problem.goal else converging(budget, problem)
    if isinstance(dynamics, Result):
        return dynamics
    problem = fitted(problem) if dynamics is None else dynamics.problem
    budget.report("simulating")
    if (found := failing_start(problem, _SHARE_OF_HUNT * budget.remaining)) is None:
        return None
    result, end = found
    if result.proof is None and dynamics and not (len(problem.memory) or dynamics.outside_roi()):
        assert result.failed_at is not None
        y = dynamics.frame.deviations(np.array([end, result.failed_at]))
        if other := second_equilibrium(dynamics, orders_of(problem)[-1], y):
            return infeasible(dynamics, other)
    return result


def largest_region(
    budget: Budget, problem: Problem, samples: Floats, coverage: float | None
) -> Result:
    return by_any_means(
        budget, problem, coverage, partial(_around_core, budget, problem, samples, coverage)
    )


def _around_core(
    budget: Budget, problem: Problem, samples: Floats, coverage: float | None
) -> Result:
    paused: dict[bool, tuple[Dynamics, Iterator[Result]]] = {}

    def search(aim: Aim, problem: Problem) -> Result:
        if isinstance(dynamics := aim(problem), Result):
            return dynamics
        if refusal := dynamics.outside_roi():
            return refusal
        # With `keep_in_roi` the ROI is a part of the controller.
        wide = dynamics if problem.keep_in_roi else dynamics.with_room(_ROOM_FACTOR)
        sets = rising_sets(budget, wide, orders_of(problem), wide.cases(samples))
        paused[dynamics.point is None] = wide, sets
        best = best_of(budget, wide, _worth_growing(budget, sets))
        if best.proof is not None or best.interrupted or budget.remaining <= 0 or problem.constants:
            return best
        return inner_certificate(budget, dynamics, samples)

    core = with_haven(budget, with_each_aim(budget, problem, search, share_of, PREFERENCE))
    core = on_core(worthwhile_storey, budget, core)
    if core.status is not Status.CERTIFIED:
        return core
    if core.whole_roi:
        return replace(core, coverage=1.0)
    target, required = coverage or Task.coverage, coverage is not None
    budget.kept = None if required else core
    growing, tried = Growing(budget, core, target), list[Result]()
    # Where a requirement has lowered the level, a larger set of V would gain nothing.
    haven = core.proof.haven if isinstance(core.proof, LyapunovProof) else None
    if not ((haven and haven.level != core.ground.level) or _gains_faster(budget, growing)):
        higher = best_of(budget, *paused[core.settles_within is not None])
        higher = with_haven(budget, replace(higher, problem=core.problem))
        if higher.status is Status.CERTIFIED and merit(higher) > merit(core):
            tried.append(growing.result(required=required))
            budget.kept = None if required else max([higher, *tried], key=merit)
            growing = Growing(budget, higher, target)
        growing.interrupted |= higher.interrupted
    growing.extend()
    best = max([growing.result(required=required), *tried], key=merit)
    return replace(best, interrupted=growing.interrupted)


def _worth_growing(budget: Budget, sets: Iterator[Result]) -> Iterator[Result]:
    """Up to the first at which growth may be the faster means. The others stay in the iterator."""
    last = None
    for found in sets:
        yield found
        took, last = budget.seconds - (last or budget.seconds), budget.seconds
        costly = took > _LONG_RUNG * budget.remaining and share_of(found) > _LEAST_TO_MEASURE
        enough = found.whole_roi or (found.level or 0) > _NEAR_TOP or costly
        if found.status is Status.CERTIFIED and enough:
            return


def _gains_faster(budget: Budget, growing: Growing) -> bool:
    """Grow for a while, and say whether to go on with that."""
    core, coverage, (least, most) = growing.core, growing.coverage, _SHARES_OF_TRIAL
    if share_of(core) < _LEAST_TO_MEASURE and len(core.problem.near) > COSTLY_STATES:
        return False
    before = coverage.of_all
    growing.extend(min(max(budget.seconds, least * budget.remaining), most * budget.remaining))
    left = min(core.ground.level or 1, 1) ** (-len(core.problem.near) / 2)
    needed = min(max(left, _GAIN_OF_A_RUNG[0]), _GAIN_OF_A_RUNG[1])
    # Odds, because a region that holds most of what converges can gain only little more.
    after, converging = coverage.of_all, coverage.of_all / (coverage.share or 1)
    return growing.is_over or after * (converging - before) > needed * before * (converging - after)
