"""Simulated paths as cuts: linear inequalities that every Lyapunov matrix P satisfies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..claims.region import quadratic
from ..maths.arrays import MOST_AT_ONCE, Floats, Indices, Mask
from ..model.cells import Cells
from ..model.frame import Frame, Paths

TOO_THIN = 1e-10
"""A decrease below this share of V is lost in the rounding bounds, so it counts as a violation."""

_INSET = 1 - 2.0**-40
"""Pulls a state off the ROI's boundary, so that it lies inside in exact arithmetic too."""


@dataclass(frozen=True, eq=False)
class Observed:
    """Simulated steps. A start on a mode boundary may have several, and one off the domain none."""

    start: Indices
    """(count,): which of the given cases each is from."""
    cases: Floats
    """(n + values, count): its state, and below that its uncertain values."""
    z: Floats
    """V's argument before the step is the first rows, and after it the last. They may overlap."""
    pieces: Indices
    """(steps, count), where the case leaves a choice of them."""

    def take(self, index: Indices | Mask) -> Observed:
        return Observed(*(part[..., index] for part in vars(self).values()))


def into(roi: Cells, cases: Floats) -> Floats:
    """The cases, with each state moved towards the origin until it is inside the ROI."""
    n, moved = roi.G.shape[2], cases.copy()
    moved[:n] /= np.maximum(gauge(roi, cases[:n]) / _INSET, 1.0)
    return moved


def usable(roi: Cells, cases: Floats) -> Floats:
    """Those of the cases that are finite and off the origin, moved into the ROI."""
    n = roi.G.shape[2]
    return into(roi, cases[:, np.isfinite(cases).all(axis=0) & cases[:n].any(axis=0)])


def gauge(roi: Cells, y: Floats) -> Floats:
    """(count,): the factor by which the ROI must be scaled about the origin to reach each state."""
    if y.ndim > 1 and y.shape[1] > 1 and roi.g.size * y.shape[1] > MOST_AT_ONCE:
        return np.concatenate([gauge(roi, part) for part in np.array_split(y, 2, axis=1)])
    return np.asarray(((roi.G[0] / roi.g.T) @ y).max(axis=0))


def paths_from(frame: Frame, roi: Cells, y: Floats, steps: int) -> Paths:
    """The paths in the domain from the states y (n, count), once those are moved into the ROI."""
    return frame.paths(usable(roi, y), steps)


def changes(P: Floats, z: Floats) -> tuple[Floats, Floats]:
    """Delta V and V on the steps z of an `Observed`."""
    value = quadratic(P, z[: len(P)])
    return quadratic(P, z[-len(P) :]) - value, value


def growth(P: Floats, z: Floats) -> Floats:
    """Delta V / V on each path."""
    change, value = changes(P, z)
    return change / value
