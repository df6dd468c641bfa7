"""Find the equilibrium nearest to the intended one, or prove with boxes that there is none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...claims.neighbourhood import Neighbourhood, is_within
from ...claims.proof import NoEquilibriumWitness
from ...maths.arrays import Floats
from ...maths.balls import Balls
from ...maths.polytope import Polytope
from ...maths.rational import Rational
from ...model.frame import Frame
from ...model.loop import Loop
from ...model.newton import approximate
from ...model.problem import Problem
from ...model.set_point import blur, pinned
from ...verifiers.boxes.branch import Branching
from ...verifiers.boxes.movement import Movement
from ...verifiers.budget import Budget, StalledAtEquilibrium
from . import fixed_points

WITHIN_ROUNDING = "the verdict would hang on how the plant's numbers round, at the equilibrium"

_NOT_ISOLATED = (
    "a state is at rest but for a rounding, and is not shown to be an equilibrium "
    "(`controller.remove_offset` may make it an exact one)"
)
_STARTS = 96
_LEAST_MOVE = 1e-14
"""A state that moves by less than this share of its size may be at rest in the user's decimals."""
_TYPED_DIGITS = 11


@dataclass(frozen=True, eq=False)
class Absence:
    """There is no equilibrium as close as the spec asks."""

    witness: NoEquilibriumWitness
    nearest: Floats | None
    """The nearest one that was found further out."""


def find_equilibrium(
    budget: Budget, problem: Problem, unit: Floats, rng: Generator
) -> tuple[Problem, Neighbourhood] | Absence:
    """The loop around the fixed point nearest to `near`, and the problem whose loop that is.

    It is the given problem, unless a rounding had to be mended. Raises Stalled or OutOfTime.
    """
    loop, near = Loop.of(problem.system), Rational.of(problem.near)
    if any(following.equals(near) for following in loop.successors(near).values()):
        found = _settled(problem, unit, Neighbourhood(loop, near), [problem.near])
        assert found is not None
        return found
    frame = Frame.of(loop, near, unit).euler
    reach = np.nextafter(problem.within / unit, np.inf) * (problem.within > 0)
    directions = rng.uniform(-1, 1, (loop.n, _STARTS))
    starts = np.hstack([directions * reach[:, None] * np.linspace(0, 1, _STARTS), directions])
    nearest, guesses = _nearest(problem, frame, starts)
    if found := _settled(problem, unit, nearest, [problem.near, *guesses]):
        return found

    still = _LEAST_MOVE * float(np.abs(problem.near / unit).max() + frame.is_smooth)
    search = Branching(budget, "equilibrium", (-reach, reach))
    while not search.done:
        _, findings = search.wave(Movement(frame, -(still**2)))
        starts = findings.worst_first[:, :_STARTS]
        if found := _settled(problem, unit, *_nearest(problem, frame, starts)):
            return found
        z = frame.paths(starts, 1).z
        if (np.linalg.norm(z[: loop.n] - z[loop.n :], axis=0) < still).any():
            raise StalledAtEquilibrium(_NOT_ISOLATED if frame.is_smooth else WITHIN_ROUNDING)
        search.require_room()
    witness = NoEquilibriumWitness(near, unit, search.tree())
    return Absence(witness, None if nearest is None else nearest.x.floats())


def is_blurred(around: Neighbourhood, roi: Polytope, unit: Floats) -> bool:
    """Whether a kink or a facet misses the equilibrium by so little that rounding may be why."""
    width = blur(around.x.floats(), unit)
    return width > 0 and around.is_interior(roi) and around.room(roi, 0, width * unit) < 1


def _settled(
    problem: Problem, unit: Floats, around: Neighbourhood | None, guesses: list[Floats]
) -> tuple[Problem, Neighbourhood] | None:
    """The given fixed point if it is clean, or else a guess that is one but for a rounding."""
    if around is not None and not is_within(around.at, problem.near, problem.within):
        around = None
    if around is not None:
        clean = around.is_equilibrium() and around.is_interior(problem.roi)
        if clean and not is_blurred(around, problem.roi, unit):
            return problem, around
    for guess in guesses:
        point = Rational.of(guess)
        if is_within(Balls(point), problem.near, problem.within) and (
            mended := pinned(problem, guess)
        ):
            return mended, Neighbourhood(Loop.of(mended.system), point)
    return None if around is None else (problem, around)


def _nearest(
    problem: Problem, frame: Frame, starts: Floats
) -> tuple[Neighbourhood | None, list[Floats]]:
    """Of the fixed points that Newton's method reaches, the nearest; first those within reach.

    The second result is the nearest in floats: as a person would type it, and as found.
    """
    y = approximate(frame, starts)
    too_far = (np.abs(y) * frame.unit[:, None] > problem.within[:, None]).any(axis=0)
    lower, upper = problem.unscaled_roi.bounds
    distance = np.linalg.norm(y * (frame.unit / (upper - lower))[:, None], axis=0)
    y = y[:, np.lexsort((distance, too_far))]
    guesses = []
    for x in frame.states(y[:, :1]):
        places = (_TYPED_DIGITS - np.log10(np.abs(x) + frame.unit)).astype(int)
        guesses = [np.array(list(map(round, x.tolist(), places.tolist()))) + 0.0, x]
    return next(fixed_points.exact(frame, y), None), guesses
