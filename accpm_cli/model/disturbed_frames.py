"""The nominal and the wide loop in floats, for simulation and for the kernel."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..maths.arrays import Floats
from .disturbed import Disturbed
from .frame import Frame, beside

_MOST_CORNERS = 16


def corners_of(lower: Floats, upper: Floats, most: int) -> Floats:
    """(size, count): every corner of a box, or so many of them in opposite pairs."""
    if 2 ** len(lower) > most:
        half = np.random.default_rng(0).random((len(lower), most // 2)) < 0.5
        chosen = np.hstack([half, ~half])
    else:
        chosen = (np.arange(2 ** len(lower)) >> np.arange(len(lower))[:, None]) % 2 == 1
    return np.where(chosen, upper[:, None], lower[:, None])


@dataclass(frozen=True, eq=False)
class Frames:
    """A **case** is a state with the values for its step: a column (n + values,) in the frame.

    Under continuous feedback, each next state here is a rate.
    """

    loops: Disturbed
    nominal: Frame
    wide: Frame

    @staticmethod
    def of(loops: Disturbed) -> Frames:
        nominal = Frame.of(loops.nominal, loops.origin[: loops.n], loops.unit[: loops.n])
        if loops.wide is loops.nominal:
            return Frames(loops, nominal, nominal)
        return Frames(loops, nominal, Frame.of(loops.wide, loops.origin, loops.unit))

    @property
    def n(self) -> int:
        return self.nominal.n

    def step(self, cases: Floats) -> Floats:
        """The next states (n, count), under the first mode that may act; NaN if none may."""
        return self.wide.following(cases)[: self.n]

    def ahead(self, y: Floats, order: int) -> Floats:
        """V's argument ((order + 1) n, count) at states y, likewise."""
        states = [y]
        for _ in range(order):
            states.append(self.nominal.following(states[-1]))
        return np.vstack(states)

    @cached_property
    def corners(self) -> Floats:
        """(values, few): every corner of the ranges, or some if they are many."""
        return corners_of(*self.loops.ranges, _MOST_CORNERS)

    @cached_property
    def slopes_at_corners(self) -> Floats:
        """(few, n, n): the derivative of the next state beside the origin, under each of those."""
        y = np.tile(beside(self.n, 1), self.corners.shape[1])
        return self.wide.slopes_at(np.vstack([y, self.corners]))[:, : self.n, : self.n]

    def held_step(self, values: Floats, y: Floats) -> Floats:
        """The next states, all under the same values."""
        return self.step(np.vstack([y, np.repeat(values[:, None], y.shape[1], axis=1)]))

    def worst_step(self, P: Floats, y: Floats) -> Floats:
        return self.worst_cases(P, y)[1]

    def worst_cases(self, P: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Each state with the corner that takes it furthest, by P (n, n); and the next states."""
        count, corners = y.shape[1], self.corners
        cases = np.vstack([np.tile(y, corners.shape[1]), corners.repeat(count, axis=1)])
        steps = self.step(cases)
        towards = cases[: self.n] if self.wide.gives_rates else steps
        sizes = np.einsum("ib,ib->b", P @ towards, steps).reshape(corners.shape[1], count)
        worst = sizes.argmax(axis=0) * count + np.arange(count)
        return cases[:, worst], steps[:, worst]
