"""A closed loop at its equilibrium, and the box around that which the trees leave out."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from ...claims.neighbourhood import SWEEP, Neighbourhood
from ...claims.spreads import Spread
from ...claims.tangent import LEAST_RADIUS, covering
from ...errors import InputError
from ...maths.arrays import Floats
from ...maths.balls import Balls
from ...maths.polytope import Polytope
from ...maths.rational import Rational, round_down
from ...maths.stability import spectral_radius
from ...model.frame import Frame
from ...model.problem import Problem
from ...verifiers.budget import StalledAtEquilibrium
from ...verifiers.cuts import TOO_THIN
from ...wording import rounded_down

_SHARE_OF_ROOM = Fraction(63, 64)
"""The box's share of the largest that serves, which must be exceeded strictly."""
_FIRST_SMOOTH_RADIUS = 2.0**-12
_MOST_BEND = 1e-4
"""A smooth loop's box is so small that a step bends by about this share of it. Most candidates
fall faster than that; for the others it is shrunk further."""


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    problem: Problem
    frame: Frame
    """Its origin is the equilibrium."""
    around: Neighbourhood
    matrix: Balls | None
    """The loop's matrix, if it has one at the equilibrium."""

    @cached_property
    def linearisation(self) -> Floats | None:
        """The matrix of one step in the frame; for rates, of one tick."""
        return None if self.slopes is None else self.frame.pace.as_step(self.slopes)

    @cached_property
    def slopes(self) -> Floats | None:
        """The loop's matrix in the frame."""
        unit = self.frame.unit
        return None if self.matrix is None else self.matrix.mid.floats() * unit / unit[:, None]

    @property
    def is_too_slow(self) -> bool:
        """Whether a pole keeps every V from falling by more than a rounding, at any scale."""
        A = self.linearisation
        return A is not None and spectral_radius(A) > 1 - TOO_THIN

    def has_room(self, roi: Polytope, order: int) -> bool:
        """Whether the ROI holds the equilibrium, with the box around it if the spec gives one."""
        epsilon = self.problem.settings.epsilon
        if epsilon is None:
            return self.around.is_interior(roi)
        return self.room(roi, order, epsilon / self.frame.unit) > 1

    def room(self, roi: Polytope, order: int, radius: Floats) -> Fraction:
        """Above 1 if the box of these half-widths, in the frame, can be left out of the trees."""
        half_widths = radius * self.frame.unit
        return self.around.room(
            roi, order, covering(half_widths) if self.frame.is_smooth else half_widths
        )

    def require_epsilon(self, roi: Polytope, order: int) -> None:
        """Refuse an `epsilon` that is too large, before any work is done with it."""
        if self.problem.settings.epsilon is not None and self.around.is_interior(roi):
            self.radius(roi, order)

    def radius(self, roi: Polytope, order: int) -> Floats:
        """The half-widths, in the frame, of a box around the equilibrium that has room."""
        unit, epsilon = self.frame.unit, self.problem.settings.epsilon
        ones = np.ones(len(unit))
        if epsilon is None and self.frame.is_smooth:
            return self._nearly_straight(roi, order) * ones
        if epsilon is None:
            return float(_SHARE_OF_ROOM * self.room(roi, order, ones)) * ones
        if (room := self.room(roi, order, epsilon / unit)) <= 1:
            fits = round_down(room * Fraction(epsilon))
            if self.frame.is_smooth:
                fits = min(epsilon / 2, self._nearly_straight(roi, order) * unit.min())
            largest = rounded_down(fits, 3)
            raise InputError(
                f"solver.epsilon is {epsilon:g}, but at order {order} a box around the equilibrium "
                f"is shown to stay clear of kinks and boundaries only up to {largest}: "
                "lower it, or leave it out to have it computed"
            )
        return epsilon / unit

    def _nearly_straight(self, roi: Polytope, order: int) -> float:
        """A radius with room. It is a power of two, so that each ROI asks about the same boxes."""
        radius = _FIRST_SMOOTH_RADIUS / (SWEEP if self.frame.rates else 1)
        while radius >= LEAST_RADIUS:
            room = float(self.room(roi, order, np.full(self.frame.n, radius)))
            share = (
                _MOST_BEND / max(self._bend(order, radius), _MOST_BEND / 2) if room > 1 else room
            )
            if share > 1:
                return radius
            radius *= 2.0 ** np.clip(np.floor(np.log2(max(share, LEAST_RADIUS))), -20, -1)
        raise StalledAtEquilibrium(
            "a part of the loop, such as a root of 0, has no finite slope at the equilibrium"
        )

    def _bend(self, order: int, radius: float) -> float:
        """How far one step from the box can be from a straight one, as a share of the box.

        A held input's is not known, so the proof around the equilibrium shrinks that box.
        """
        around, unit = self.around, self.frame.unit
        if self.frame.rates is not None:
            return 0.0
        w = around.steps(order, covering(radius * unit)).lifts[0].w
        error = w.through(around.pieces[0].step).error.floats() / radius
        at_kinks = around.derivative(Spread.box(Rational.of(covering(unit))))[0].error.floats()
        return float(((error - at_kinks) / unit).max()) * self.frame.pace.tick
