"""One step under uncertain values, as a step of a loop with more states.

The **wide** loop's state is (x, values). It takes x to the true next state, and the values to the
middle of their ranges. So everything that bounds a loop on a box bounds it over the values too, and
can split them like any other axis. In a flow the values have the rate 0.
V looks ahead along the **nominal** loop, the problem's own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..maths.rational import Rational, round_down, round_up
from .domain import with_inputs
from .loop import Loop
from .network import Network
from .problem import Mode, System
from .uncertainty import Uncertainty
from .wiring import each_resized, rewired


@dataclass(frozen=True, eq=False)
class Disturbed:
    """Both loops, and the coordinates (. - origin) / unit of the wide one's states."""

    nominal: Loop
    wide: Loop
    uncertainty: Uncertainty
    origin: Rational
    unit: Floats

    @staticmethod
    def of(
        nominal: Loop, uncertainty: Uncertainty | None, origin: Rational, unit: Floats
    ) -> Disturbed:
        """`origin` and `unit` are those of the states."""
        uncertainty = uncertainty or Uncertainty()
        if any(mode.guard for mode in nominal.system.modes):
            raise InputError("uncertainty and `settle` take no regions over the input")
        wide = nominal
        if q := uncertainty.size:
            exits = tuple(with_inputs(cell, q) for cell in nominal.exits)
            wide = Loop.of(widened(nominal.system, uncertainty), exits)
        return Disturbed.between(nominal, wide, uncertainty, origin, unit)

    @staticmethod
    def between(
        nominal: Loop, wide: Loop, uncertainty: Uncertainty, origin: Rational, unit: Floats
    ) -> Disturbed:
        """As `of`, for a wide loop that is at hand."""
        origin = Rational.join([origin, Rational.of(uncertainty.middle)])
        return Disturbed(nominal, wide, uncertainty, origin, np.r_[unit, uncertainty.unit])

    @property
    def n(self) -> int:
        return self.nominal.n

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        """The corners of a box that holds the values, in these coordinates."""
        values, scale = self.uncertainty.values, Rational.of(1 / self.unit[self.n :])
        lower, upper = (
            ((Rational.of(corner) - Rational.of(self.uncertainty.middle)) * scale).fractions()
            for corner in (values.lower, values.upper)
        )
        return np.array(list(map(round_down, lower))), np.array(list(map(round_up, upper)))

    def with_values(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The corners of a box of states times the ranges."""
        return np.r_[lower, self.ranges[0]], np.r_[upper, self.ranges[1]]

    def padded(self, states: Polytope) -> Polytope:
        """A set of states, as one of the wide loop's."""
        return with_inputs(states, self.uncertainty.size)


def widened(system: System, uncertainty: Uncertainty) -> System:
    """The wide loop's system. Its weights are copies of the given ones, so nothing is rounded."""
    if system.keep_in is not None:
        raise InputError("`keep_in_roi` needs an exact model, so it takes no uncertainty")
    n, m, q = system.network.inputs, system.network.outputs, uncertainty.size
    k, noisy, pushed = len(uncertainty.names), uncertainty.noise.used, uncertainty.disturbance.used
    measured, moved = np.eye(n, n + q), np.zeros((n + q, q))
    measured[noisy, n + k + np.arange(len(noisy))] = 1
    moved[pushed, k + len(noisy) + np.arange(len(pushed))] = 1

    def wider(mode: Mode) -> Mode:
        A = np.hstack([np.pad(mode.A, ((0, q), (0, 0))), moved * (not system.hold)])
        c = Rational.join([mode.shift, Rational.of(uncertainty.middle * (system.hold is None))])
        B = np.pad(mode.B, ((0, q), (0, 0)))
        return Mode(A, B, c.floats(), with_inputs(mode.region, q), mode.name, c)

    plant = uncertainty.plant or system.dynamics
    if plant is not None:
        # The graph reads (x, u, parameters) out of (x, values, u), and leaves the values alone.
        read = np.eye(n + q + m)[np.r_[:n, n + q : n + q + m, n : n + k]]
        plant = rewired(plant, read, each_resized(plant, n, n + q))
    network = rewired(system.network, measured)
    if len(rounded := uncertainty.rounding.used):
        errors, last = np.zeros((m, n + q)), network.layers[-1]
        errors[rounded, n + q - len(rounded) + np.arange(len(rounded))] = 1
        terms = dict(last.terms)
        last = replace(last, terms=tuple((terms | {0: terms.get(0, 0) + errors}).items()))
        network = Network(n + q, (*network.layers[:-1], last))
    return replace(
        system,
        modes=tuple(map(wider, system.modes)),
        network=network,
        offset_at=None if system.offset_at is None else np.pad(system.offset_at, (0, q)),
        dynamics=plant,
        pushes=moved[: system.moving or n] if system.hold else None,
        moving=system.moving or n,
        memory=np.zeros(0),
    )
