"""A half-space that cuts another well of the user's V off. It is a hint."""

from __future__ import annotations

import numpy as np

from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from .trials import Failures, Trials

_ALONG = np.linspace(0, 1, 66)[1:-1]
_PLACES = (0, -4, 4, -12, 12)
"""A wall is tried at the ridge, and so many of those points to either side."""
_POINTS, _ROUNDS = 256, 6
_RIDGE = 0.05
"""It must be higher than the failure by this share of its height above the centre."""


def wall(trials: Trials, failure: Failures) -> Polytope | None:
    """None unless V is higher all over some plane between the centre and the failure."""
    frame, height = trials.frames.nominal, float(failure.height[0])
    far = failure.cases[: frame.n, 0]
    along = np.nan_to_num(trials.heights(np.outer(far, _ALONG)), nan=-np.inf)
    best, found = height + _RIDGE * (along.max() - trials.bottom), None
    if not along.max() > best:
        return None
    P = frame.round_axes(frame.matrix_in(trials.centre.P))
    normals = far, np.linalg.solve(P @ P.T, far), *np.diag(far)[np.argsort(-np.abs(far))[:2]]
    for place in np.clip(along.argmax() + np.array(_PLACES), 0, len(along) - 1):
        for normal in (normal / np.linalg.norm(normal) for normal in normals if normal.any()):
            point = _ALONG[place] * far
            if (least := _least_on(trials, normal, point, best)) > best:
                row = normal / frame.unit
                best, found = least, Polytope(row[None], row[None] @ frame.states(point))
    return found


def _least_on(trials: Trials, normal: Floats, point: Floats, enough: float) -> float:
    """About the least height on a plane, within the ROI; or any that is below `enough`."""
    rng, roi = np.random.default_rng(0), trials.frames.nominal.cell(trials.roi)
    least = float(trials.heights(point[:, None])[0])
    for _ in range(_ROUNDS):
        if not least > enough:
            break
        moves = rng.standard_normal((len(point), _POINTS)) * np.geomspace(1e-3, 1, _POINTS)
        y = point[:, None] + moves - np.outer(normal, normal @ moves)
        y = np.c_[point, y[:, roi.contain(y)[0]]]
        heights = np.nan_to_num(trials.heights(y), nan=np.inf)
        least, point = float(heights.min()), y[:, heights.argmin()]
    return least
