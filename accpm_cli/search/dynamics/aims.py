"""From a problem to its `Dynamics`: one that is to converge, and failing that one that settles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...claims import staying
from ...claims.invariance import with_invariant_roi
from ...claims.neighbourhood import is_within
from ...claims.proof import RobustWitness
from ...claims.result import Result, Status
from ...clock import winding_up
from ...errors import InputError
from ...model.disturbed import Disturbed
from ...model.disturbed_frames import Frames
from ...model.problem import Problem
from ...model.set_point import pinned
from ...readers.roi import rescaled
from ...verifiers.budget import Budget
from ..equilibrium.locate import locate
from ..undecided import STOPS, undecided
from .disturbed import DisturbedMap, centred
from .flow import DisturbedFlow, Flow
from .interface import Dynamics
from .map import Map

Aim = Callable[[Problem], Dynamics | Result]
"""A problem's loop, or the verdict if its equilibrium alone decides."""

_LOCATING_BOXES = 3000
"""Under uncertainty, showing that there is no equilibrium is of no use."""
_SHARE_OF_CONVERGENCE = 0.6
"""Of the time, if the spec would accept settling."""


def with_each_aim(
    budget: Budget,
    problem: Problem,
    search: Callable[[Aim, Problem], Result],
    worth: Callable[[Result], float] = lambda _: 1.0,
    preference: float = 1.0,
) -> Result:
    """The search's result for convergence; or for settling, if that does better.

    A certificate has a `worth` of at most 1, and one of convergence counts `preference` times.
    """
    if problem.goal is not None:
        raise InputError("a `goal` needs no Lyapunov function: use `lyap roa`, or `lyap margin`")
    if not problem.is_robust:
        return search(lambda each: converging(budget, each), problem)
    certain, settle, asked = problem.uncertainty is None, problem.settle, problem
    if certain and settle is not None:
        asked = replace(problem, settle=None, within=np.minimum(problem.within, settle))
    # Under uncertainty `settle` is `within` by default, which asks for convergence in effect.
    strict = not certain and (settle is None or bool((settle <= problem.within).all()))
    with budget.share(1.0 if strict else _SHARE_OF_CONVERGENCE):
        first = _attempt(budget, search, lambda each: converging(budget, each), asked)
    first = replace(first, problem=replace(first.problem, settle=settle, within=problem.within))
    certified = first.status is Status.CERTIFIED
    if first.interrupted and first.P is None:
        # What was refuted of convergence says nothing of settling.
        return replace(undecided(budget, problem, KeyboardInterrupt()), samples=first.samples)
    if first.interrupted or (strict and (certified or isinstance(first.proof, RobustWitness))):
        return first
    if certified and preference * worth(first) >= 1:
        return first
    second = _attempt(budget, search, _settling, problem)
    if certified:
        better = second.status is Status.CERTIFIED and worth(second) > preference * worth(first)
    else:
        better = second.proof is not None or not (strict and first.reason)
    return second if better else replace(first, interrupted=second.interrupted)


def _attempt(
    budget: Budget, search: Callable[[Aim, Problem], Result], aim: Aim, problem: Problem
) -> Result:
    try:
        return search(aim, problem)
    except STOPS as stop:
        return undecided(budget, problem, stop)


@winding_up()
def fitted(problem: Problem) -> Problem:
    """The problem, with its ROI moved by a rounding if the domain or `keep_in_roi` needs that."""
    if problem.scale != problem.source.scale:
        problem = rescaled(problem, problem.scale)
    return with_invariant_roi(problem)


def _disturbed(problem: Problem) -> type[DisturbedMap]:
    return DisturbedFlow if problem.hold == 0 else DisturbedMap


def _settling(problem: Problem) -> Dynamics:
    return centred(fitted(problem), _disturbed(problem))


def converging(budget: Budget, problem: Problem) -> Dynamics | Result:
    """Under uncertainty, a result with no reason if some corner of the values moves the state."""
    problem, uncertainty = fitted(problem), problem.uncertainty
    if uncertainty is None:
        point = locate(budget, problem)
        if isinstance(point, Result):
            return point
        return (Flow if problem.hold == 0 else Map)(
            point.problem, point.frame, point, problem.scale
        )
    moves = Result(problem, Status.UNKNOWN, "")
    if len(uncertainty.disturbance.used):
        return moves
    with budget.effort(_LOCATING_BOXES):
        # Floats may put a set point's equilibrium 1e-16 off, where a parameter would move it.
        point = locate(budget, pinned(problem, problem.near) or problem, even_unstable=True)
    if isinstance(point, Result):
        return replace(moves, interrupted=point.interrupted)
    around, settle = point.around, problem.settle
    close = settle is None or is_within(around.at, problem.near, settle)
    if around.doubt is not None or not (close and around.is_interior(problem.roi)):
        return moves
    frames = Frames.of(Disturbed.of(around.loop, uncertainty, around.x, point.frame.unit))
    cells = (staying.over_cell(frames.loops, corner, corner) for corner in frames.corners.T)
    if not all(staying.stays(cell, frames.n) for cell in cells):
        return moves
    return _disturbed(problem)(point.problem, frames.nominal, point, problem.scale, frames)
