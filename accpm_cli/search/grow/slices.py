"""Into how many slices to cut the range of each uncertain value, at each step of a box."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np

from ...claims.proof import MOST_SLICES
from ...maths.arrays import Floats
from ...verifiers.boxes.reach import NEVER
from .arrival import ArrivalTest

Slices = tuple[int, ...]

_FINER_FACTOR = 4
_KEPT_SPREAD = 0.97
"""A range is cut only if its slices can leave less than this share of one step's spread."""


def helpful_slices(test: ArrivalTest, states: Floats) -> Slices:
    """The fewest with which most of the states (n, count) arrive; empty if none help."""
    if test.reach.disturbed is None or test.reach.frame.gives_rates or not states.size:
        return ()

    if (rest := test.simulator.rest) is not None:
        states = np.vstack([states, np.repeat(rest[:, None], states.shape[1], axis=1)])

    def spread(slices: Slices) -> float:
        widths = replace(test.reach, slices=slices).spread(states)
        return float(np.median(np.nan_to_num(widths, nan=np.inf)))

    @cache
    def arriving(slices: Slices) -> int:
        sliced = replace(test, reach=replace(test.reach, slices=slices))
        return int((sliced(states, states).steps != NEVER).sum())

    best = tried = (1,) * len(test.reach.disturbed.loops.ranges[0])
    while (room := MOST_SLICES // math.prod(tried)) > 1:
        finest = [spread(_finer(tried, axis, room)) for axis in range(len(tried))]
        if not min(finest) < _KEPT_SPREAD * spread(tried):
            break
        tried = _finer(tried, int(np.argmin(finest)), min(_FINER_FACTOR, room))
        best = max(best, tried, key=arriving)
    return best if math.prod(best) > 1 else ()


def _finer(slices: Slices, axis: int, factor: int) -> Slices:
    return (*slices[:axis], factor * slices[axis], *slices[axis + 1 :])
