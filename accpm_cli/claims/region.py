"""The certified region, evaluated in floating point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..maths.arrays import Floats, Mask
from ..maths.polytope import Polytope
from ..model.frame import Frame
from .proof import Ending, Growth
from .storey import Sublevel

_BATCH = 4096
"""States simulated at once, which keeps wide networks and many modes within memory."""


def quadratic(P: Floats, z: Floats) -> Floats:
    """z' P z for each column of z."""
    return np.asarray(np.einsum("ib,ib->b", P @ z, z))


def worst_value(frame: Frame, P: Floats, y: Floats) -> Floats:
    """V at y (n, count), for P in the frame's coordinates: the largest over each state's paths."""
    values = np.full(y.shape[1], -np.inf)
    for first in range(0, len(values), _BATCH):
        paths = frame.paths(y[:, first : first + _BATCH], len(P) // frame.n - 1)
        np.maximum.at(values, first + paths.start, quadratic(P, paths.z))
        values[first + paths.lost] = np.inf
    return values


@dataclass(frozen=True, eq=False)
class Region:
    """The states of `outer` in the domain that lie in `roi` with V < level, or in a grown box."""

    frame: Frame
    roi: Polytope
    P: Floats
    """In the user's coordinates."""
    level: float
    outer: Polytope | None = None
    growth: Growth | None = None
    ending: Ending = Ending.CORE
    """With another, `roi` is a trap or the goal, the level is infinite, and only boxes count."""
    deadline: float | None = None
    storey: Sublevel | None = None
    """A set of the user's V, which belongs to the region too."""

    @property
    def own(self) -> int:
        """The number of the plant's own states."""
        return self.frame.n - len(self.frame.loop.system.memory)

    def with_memory(self, states: Floats) -> Floats:
        """The plant's states (count, own or more), each with the memory as it starts."""
        memory = self.frame.loop.system.memory
        return np.hstack([states[:, : self.own], np.tile(memory, (len(states), 1))])

    def value(self, states: Floats) -> Floats:
        """V at the plant's states (count, own)."""
        P, states = self.frame.matrix_in(self.P), self.with_memory(states)
        with np.errstate(all="ignore"):
            return worst_value(self.frame, P, self.frame.deviations(states))

    def is_below_level(self, y: Floats) -> Mask:
        """Which of the frame's states (n, count) lie in `roi` with V < level, or in the storey."""
        y = y[: self.frame.n]
        inside = self.frame.cell(self.roi).contain(y)[0]
        inside[inside] = (
            worst_value(self.frame, self.frame.matrix_in(self.P), y[:, inside]) < self.level
        )
        if self.storey is not None:
            inside[~inside] = self.storey.contains(self.frame.states(y[:, ~inside]))
        return np.asarray(inside)

    def contains(self, states: Floats) -> Mask:
        """Which of the plant's states (count, own) lie in the region."""
        states = self.with_memory(states)
        with np.errstate(all="ignore"):
            in_domain = np.zeros(len(states), dtype=bool)
            for mode in self.frame.loop.system.modes:
                in_domain |= mode.region.contains(states)
            if any(mode.guard for mode in self.frame.loop.system.modes):
                w = self.frame.lift(self.frame.deviations(states))
                in_domain &= self.frame.guards.contain(w).any(axis=0)
            if self.outer is not None:
                in_domain &= self.outer.contains(states)
            inside = in_domain & self.roi.contains(states) & (self.ending is Ending.CORE)
            inside[inside] = self.value(states[inside]) < self.level
            if self.storey is not None:
                rest = in_domain & ~inside
                inside[rest] = self.storey.contains(states[rest])
            if self.growth is not None:
                rest = in_domain & ~inside
                inside[rest] = self.growth.holds(self.frame.deviations(states[rest])[: self.own])
        return inside
