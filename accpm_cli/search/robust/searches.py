"""What each command does with a problem that is uncertain, or that has `settle`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...claims.proof import RobustWitness
from ...claims.result import Result, Status, Trial
from ...clock import winding_up
from ...errors import InputError
from ...model.problem import Problem
from ...verifiers.budget import Budget
from ...wording import in_full
from ..driver import fitted
from ..undecided import undecided
from .regions import region
from .setting import centred
from .verdicts import fails_at_any_scale

Plain = Callable[[Problem], Result]
"""The same command's search for convergence of a loop that is certain."""

_SHARE_OF_PLAIN = 0.5
_MUCH_LARGER = 1.5
_NEARLY_ALL = 0.97
_TRIAL_BOXES, _MORE_EFFORT = 150_000, 6
_HALVINGS = 12


def robust_verify(budget: Budget, problem: Problem, plain: Plain) -> Result:
    return _converging(budget, problem, plain) or region(budget, fitted(problem), everywhere=True)


def robust_level(budget: Budget, problem: Problem, plain: Plain, most: float = math.inf) -> Result:
    converging = _converging(budget, problem, plain)
    if converging and (converging.interrupted or _share(converging) > 1 / _MUCH_LARGER):
        return converging
    with winding_up():
        problem = fitted(problem)
    found = region(budget, problem, everywhere=False, most=most)
    full = found.status is Status.CERTIFIED and _share(found) > _NEARLY_ALL
    if (full or found.proof is None) and not found.interrupted:
        with budget.effort(_TRIAL_BOXES):
            whole = region(budget, problem, everywhere=True)
        alike = (whole.settles_within is None) == (found.settles_within is None)
        better = whole.whole_roi and alike and whole.status is found.status
        better = better if full else whole.P is not None
        found = whole if better else replace(found, interrupted=whole.interrupted)
    larger = converging is None or _share(found) > _MUCH_LARGER * _share(converging)
    if converging is None or (larger and found.status is Status.CERTIFIED):
        return found
    return replace(converging, interrupted=found.interrupted)


def robust_scale(budget: Budget, problem: Problem, plain: Plain, tolerance: float) -> Result:
    """Halve the scale until one works, and bisect. A small ROI may not hold the final box."""
    converging = _converging(budget, problem, plain)
    if converging and (converging.interrupted or converging.scale == problem.scale):
        return converging
    trials, effort, best, first = [], _TRIAL_BOXES, converging, None
    low, high, scale = best.scale if best else 0.0, problem.scale, problem.scale
    while True:
        started, iterations, work = budget.seconds, len(budget.log), budget.work
        found = _trial(budget, problem.at_scale(scale), effort)
        trials.append(
            Trial(scale, found.status, len(budget.log) - iterations, budget.seconds - started)
        )
        budget.report("trial", trial=trials[-1])
        if found.status is Status.CERTIFIED:
            best, low = found, scale
        elif best is None and budget.work - work > effort and len(trials) % 3 == 0:
            effort, high = _MORE_EFFORT * effort, scale
        else:
            high = scale
        # A proof of a box that is too large says most, and no other scale would shrink it much.
        first = found if first is None or found.P is not None else first
        over = high - low <= tolerance if best else len(trials) > _HALVINGS or first.P is not None
        if best is None and isinstance(found.proof, RobustWitness):
            with winding_up():
                over = over or fails_at_any_scale(centred(found.problem), found.proof)
        if over or found.interrupted or budget.remaining <= 0:
            break
        scale = round((low + high) / 2, 1 - int(np.floor(np.log10(high - low))))
    result = replace(best or first, trials=tuple(trials), interrupted=found.interrupted)
    if result.P is None or (converging is not None and best is converging):
        return result
    said = result.reason.removesuffix(".")
    reached = "; `--max` was reached, so a larger scale may hold" * (low == problem.scale)
    return replace(
        result, reason=f"At scale {in_full(result.scale)}, {said[0].lower()}{said[1:]}{reached}."
    )


def _trial(budget: Budget, problem: Problem, effort: float) -> Result:
    try:
        with winding_up():
            problem = fitted(problem)
    except InputError as error:
        return Result(problem, Status.UNKNOWN, str(error))
    with budget.effort(effort):
        return region(budget, problem, everywhere=True)


def _converging(budget: Budget, problem: Problem, plain: Plain) -> Result | None:
    """For a loop that is certain: convergence to a state within `settle`, if that is proved."""
    if problem.uncertainty is not None or problem.settle is None:
        return None
    strict = replace(problem, settle=None, within=np.minimum(problem.within, problem.settle))
    with budget.share(_SHARE_OF_PLAIN):
        found = plain(strict)
    if found.P is None and found.interrupted:
        # What was refuted of convergence says nothing of settling.
        return replace(undecided(budget, problem, KeyboardInterrupt()), samples=found.samples)
    if found.status is not Status.CERTIFIED and not found.interrupted:
        return None
    asked = replace(found.problem, settle=problem.settle, within=problem.within)
    return replace(found, problem=asked)


def _share(result: Result) -> float:
    return (result.roa_volume or 0.0) / (result.roi_volume or math.inf)
