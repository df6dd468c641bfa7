"""Axes along the directions in which the slope of the user's V changes most. They are a hint.

A trained V has sharp, oblique valleys, which boxes along the ROI's own axes fit badly.
"""

from __future__ import annotations

import numpy as np

from ...claims.chart import Chart
from ...claims.storey import evaluated
from ...claims.volume import evenly
from .trials import Trials

_STATES, _LOWEST, _NEARBY = 8192, 512, 0.01
_PLANE, _UNEVEN = 2, 3.0
"""It pays beyond the plane, and if one direction counts so many times as much as another."""


def steep_chart(trials: Trials) -> Chart | None:
    frame = trials.frames.nominal
    if frame.n <= _PLANE:
        return None
    lower, upper = frame.box_around(trials.roi)
    y = (lower + (upper - lower) * evenly(_STATES, frame.n)).T
    y = y[:, np.argsort(trials.heights(y))[:_LOWEST]]
    moved = y + _NEARBY * np.random.default_rng(0).standard_normal(y.shape)
    here, there = (evaluated(trials.height.slope, frame.states(each)) for each in (y, moved))
    changes = np.nan_to_num((there - here) * frame.unit, posinf=0, neginf=0)
    _, sizes, axes = np.linalg.svd(changes, full_matrices=False)
    return Chart(axes.T, 0.0) if sizes[0] > _UNEVEN * sizes[-1] else None
