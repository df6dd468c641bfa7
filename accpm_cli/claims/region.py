"""The certified region, evaluated in floating point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..maths.arrays import Floats, Mask
from ..maths.polytope import Polytope
from ..model.disturbed_frames import Frames
from ..model.frame import Frame
from ..model.simulation import Simulator
from .proof import Growth

_BATCH = 4096
"""States simulated at once, which keeps wide networks and many modes within memory."""
_FLOW_PATIENCE, _FLOW_FAR = 400, 1e3
"""An integrator's steps are long, and far out they are costly."""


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

    def value(self, states: Floats) -> Floats:
        """V at states (count, n)."""
        P = self.frame.matrix_in(self.P)
        with np.errstate(all="ignore"):
            return worst_value(self.frame, P, self.frame.deviations(states))

    def is_below_level(self, y: Floats) -> Mask:
        """Which of the frame's states y (n, count) lie in `roi` and have V < level."""
        inside = self.frame.cell(self.roi).contain(y)[0]
        inside[inside] = (
            worst_value(self.frame, self.frame.matrix_in(self.P), y[:, inside]) < self.level
        )
        return np.asarray(inside)

    def simulators(self, frames: Frames | None) -> list[Simulator]:
        """A state of `outer` counts as converging if each of these takes it below the level.

        With `frames`, the first takes the worst values at each step, and the others hold a corner.
        """
        assert self.outer is not None
        frame = self.frame
        mid_turn = frame.mid_turn(*frame.box_around(self.outer))
        plain = Simulator(frame, self.is_below_level, mid_turn=mid_turn)
        if frame.gives_rates:
            plain = replace(plain, patience=_FLOW_PATIENCE, far=_FLOW_FAR)
        if frames is None:
            return [plain]
        now = frame.linear_path(len(self.P) // frame.n - 1)
        worst = partial(frames.worst_step, now.T @ frame.matrix_in(self.P) @ now)
        held = (partial(frames.held_step, corner) for corner in frames.corners.T)
        return [replace(plain, push=push) for push in (worst, *held)]

    def contains(self, states: Floats) -> Mask:
        """Which of the states (count, n) lie in the region."""
        with np.errstate(all="ignore"):
            in_domain = np.zeros(len(states), dtype=bool)
            for mode in self.frame.loop.system.modes:
                in_domain |= mode.region.contains(states)
            if any(mode.guard for mode in self.frame.loop.system.modes):
                w = self.frame.lift(self.frame.deviations(states))
                in_domain &= self.frame.guards.contain(w).any(axis=0)
            if self.outer is not None:
                in_domain &= self.outer.contains(states)
            inside = in_domain & self.roi.contains(states)
            inside[inside] = self.value(states[inside]) < self.level
            if self.growth is not None:
                rest = in_domain & ~inside
                leaves = self.growth.tree.locate(self.frame.deviations(states[rest]))
                inside[rest] = self.growth.rank[leaves] > 0
        return inside
