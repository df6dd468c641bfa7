"""`roa_scale`: the largest scale of the ROI that can be certified."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ..claims.result import Result, Status
from ..errors import InputError
from ..maths.arrays import Floats
from ..model.problem import Problem
from ..model.set_point import pinned
from ..readers.roi import rescaled
from ..verifiers.budget import Budget
from ..wording import in_full, rounded_down, vector
from .bisection import AtScale, Proved, largest_scale
from .dynamics.aims import Aim, with_each_aim
from .dynamics.interface import Dynamics
from .orders import orders_of
from .starts.failures import failing_start
from .widening import reshaped

_FINEST_TOLERANCE = 1e-12
"""A narrower bracket, relative to its upper end, has no round number in it."""
_SECONDS_OF_HUNT = 0.5
_MORE_VOLUME = 1.02
"""Volumes are estimates, and a smaller ratio may be their error."""


def stages(budget: Budget, problem: Problem, samples: Floats, tolerance: float) -> Result:
    search = partial(_bisected, budget, samples, tolerance)
    return with_each_aim(budget, problem, search, lambda result: result.scale / problem.scale)


def _bisected(
    budget: Budget, samples: Floats, tolerance: float, aim: Aim, problem: Problem
) -> Result:
    refusals: list[InputError] = []
    at_scale: AtScale = partial(_another_loop, aim, problem, refusals)
    if not problem.keep_in_roi:
        # The loop is the same at every scale, and so is a verdict on its equilibrium.
        if isinstance(dynamics := aim(rescaled(problem, problem.scale)), Result):
            return dynamics
        if dynamics.point is not None:
            dynamics.point.require_epsilon(dynamics.roi, orders_of(problem)[0])
        at_scale = partial(_same_loop, dynamics, problem)
    result, proved = largest_scale(
        budget,
        at_scale,
        samples,
        orders_of(problem),
        problem.scale,
        lambda high: max(tolerance, _FINEST_TOLERANCE * high),
    )
    if refusals and len(refusals) == len(result.trials) and not result.interrupted:
        raise refusals[0]
    if not proved:
        return result if result.P is None else replace(result, reason=_at_scale(result) + ".")
    if not result.interrupted:
        result = reshaped(budget, proved[-1].dynamics, result)
    return replace(result, reason=_reason(result, proved, problem.scale))


def _at_scale(result: Result) -> str:
    said = result.reason.removesuffix(".")
    return f"At scale {in_full(result.scale)}, {said[0].lower()}{said[1:]}"


def _reason(result: Result, proved: list[Proved], maximum: float) -> str:
    scale, notes = proved[-1].dynamics.scale, [_at_scale(result)]
    above = [trial for trial in result.trials if trial.scale > scale]
    next_up = min(above, key=lambda trial: trial.scale, default=None)
    undecided = (
        scale == maximum or result.interrupted or (next_up and next_up.status == Status.UNKNOWN)
    )
    above_it = result.problem.at_scale(next_up.scale if next_up else scale)
    if (
        undecided
        and not result.interrupted
        and (found := failing_start(above_it, _SECONDS_OF_HUNT))
    ):
        assert found[0].failed_at is not None
        start = vector(found[0].failed_at[: above_it.own])
        notes.append(f"at scale {above_it.scale:g} the start {start} fails in simulation")
    elif scale == maximum:
        notes.append("`--max` was reached, so a larger scale may hold")
    elif result.interrupted:
        notes.append("the search was interrupted, so a larger scale may hold")
    elif next_up and next_up.status == Status.UNKNOWN:
        notes.append(f"scale {next_up.scale:g} was left undecided, so a larger one may hold")
    roomiest = max((each.result for each in proved), key=lambda each: each.roa_volume or 0.0)
    if (most := roomiest.roa_volume or 0.0) > _MORE_VOLUME * (result.roa_volume or 0.0):
        notes.append(
            f"the smaller scale {in_full(roomiest.scale)} certified more volume, "
            f"{rounded_down(most)} against {rounded_down(result.roa_volume or 0.0)}"
        )
    return "; ".join(notes) + "."


def _same_loop(dynamics: Dynamics, problem: Problem, scale: float) -> Dynamics:
    scaled = rescaled(problem, scale)
    if dynamics.problem.modes is not problem.modes:
        scaled = pinned(scaled, dynamics.frame.origin.floats()) or scaled
    return replace(dynamics, problem=scaled, scale=scale)


def _another_loop(
    aim: Aim, problem: Problem, refusals: list[InputError], scale: float
) -> Dynamics | Result:
    """With `keep_in_roi` each scale is another loop, and its ROI may not be control invariant."""
    try:
        return aim(rescaled(problem, scale))
    except InputError as error:
        refusals.append(error)
        return Result(problem.at_scale(scale), Status.UNKNOWN, str(error))
