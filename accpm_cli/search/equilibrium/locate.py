"""From a problem to its operating point, or to the verdict if the equilibrium alone decides."""

from __future__ import annotations

from numpy.random import default_rng

from ...claims.instability import is_unstable, of_one_step, survives_rounding
from ...claims.result import Result
from ...maths.balls import Balls
from ...maths.rational import Rational
from ...maths.stability import spectral_radius
from ...model.frame import Frame, units_for
from ...model.problem import Problem
from ...verifiers.budget import Budget, StalledAtEquilibrium
from ..undecided import STOPS, undecided
from . import verdicts
from .advice import jumps_at
from .nearest import WITHIN_ROUNDING, Absence, find_equilibrium, is_blurred
from .operating_point import OperatingPoint

_SURELY_STABLE = 1 - 1e-6
"""Eigenvalues below this in floats are not worth the exact test. The boxes still have their say."""
_ROUNDED_SLOPE = 1e-9


def locate(
    budget: Budget, problem: Problem, *, even_unstable: bool = False
) -> OperatingPoint | Result:
    try:
        return _located(budget, problem, even_unstable)
    except STOPS as stop:
        if isinstance(stop, StalledAtEquilibrium) and jumps_at(problem, problem.near):
            return verdicts.not_fixed_by_all(problem, problem.near)
        return undecided(budget, problem, stop)


def _located(budget: Budget, problem: Problem, even_unstable: bool) -> OperatingPoint | Result:
    unit = units_for(problem.unscaled_roi)
    found = find_equilibrium(budget, problem, unit, default_rng(problem.settings.seed))
    if isinstance(found, Absence):
        return verdicts.no_equilibrium(problem, found.witness, found.nearest)
    problem, around = found
    if not around.is_equilibrium():
        return verdicts.not_fixed_by_all(problem, around.x.floats())
    frame = Frame.of(around.loop, around.x, unit, around.doubt)
    point = OperatingPoint(problem, frame, around, around.jacobian())
    if point.matrix is not None and point.linearisation is not None and not even_unstable:
        radius = spectral_radius(point.linearisation)
        smooth = frame.is_smooth or frame.gives_rates
        if radius > _SURELY_STABLE and is_unstable(
            step := of_one_step(around, point.matrix), smooth=smooth
        ):
            # A slope typed as 0.9 + 0.1 is 1 + 3e-17, and at 1 a smooth loop may well be stable.
            slower = step * Balls(Rational.of(1 - _ROUNDED_SLOPE))
            marginal = smooth and not is_unstable(slower, smooth=True)
            if marginal or not survives_rounding(around) or is_blurred(around, problem.roi, unit):
                raise StalledAtEquilibrium(WITHIN_ROUNDING)
            return verdicts.unstable(point, radius)
    return point
