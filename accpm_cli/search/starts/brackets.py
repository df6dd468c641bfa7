"""Where simulation ends a margin. No proof can go further, and none rests on it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from ...maths.arrays import Floats
from ...model.problem import Problem
from .failures import failing_start, within
from .hunt import Hunt, best_of
from .paths import Cases, Fate, Paths

NEAREST, FURTHEST = 2.0**-10, 64.0
"""Scales, and distances from a nominal value, are tried between these multiples of it."""
_FIRST_GRID, _GRID = 33, 12
"""The distances that are tried at once: over all of that range, and around the least failure."""
_FIRST_SHAPES, _SHARE_OF_SHAPES = 24, 0.25
_STRIDES = (0.5, 0.2, 0.05, 0.02, 0.0)


def least_failing_scale(problem: Problem, seconds: float) -> float | None:
    hunt = Hunt.of(problem)
    factor = _least_failing(hunt, hunt.cases, seconds)
    return factor and factor * problem.scale


def least_failing_values(
    problem: Problem, place: int, nominal: float, seconds: float
) -> tuple[float | None, float | None]:
    """Of a constant parameter, below and above its nominal value."""
    hunt, size = Hunt.of(problem), abs(nominal) or 1.0

    def on_side(sign: int) -> float | None:
        def cases(shapes: Floats, distances: Floats) -> Cases:
            found = hunt.cases(shapes)
            found.values[place] = nominal + sign * size * distances
            return found

        distance = _least_failing(hunt, cases, seconds / 2)
        return distance and nominal + sign * size * distance

    return on_side(-1), on_side(1)


def _least_failing(
    hunt: Hunt, cases: Callable[[Floats, Floats], Cases], seconds: float
) -> float | None:
    """The least distance at which some shape is found to fail."""

    def on_grid(shapes: Floats, grid: Floats) -> tuple[Floats, Paths]:
        """Each shape's least failing distance."""
        paths = hunt.simulation(cases(shapes.repeat(len(grid), 1), np.tile(grid, shapes.shape[1])))
        fails = (paths.fate > Fate.FINE).reshape(-1, len(grid))
        return np.where(fails, grid, np.inf).min(axis=1), paths

    least, shapes = math.inf, hunt.shapes(_SHARE_OF_SHAPES)
    with within(seconds):
        few = shapes[:, np.linspace(0, shapes.shape[1] - 1, _FIRST_SHAPES).astype(int)]
        least = float(on_grid(few, np.geomspace(NEAREST, FURTHEST, _FIRST_GRID))[0].min())
        top = min(least, FURTHEST)
        grid = np.linspace(0.4 * top, top, _GRID)
        for stride in _STRIDES:
            own, paths = on_grid(shapes, grid)
            if math.isinf(least := min(least, float(own.min()))):
                break
            # Besides those that fail first, those with the most trouble just before that lead.
            safe = int(np.searchsorted(grid, least)) - 1
            costs = paths.cost.reshape(-1, len(grid))[:, max(safe, 0)]
            leaders = shapes[:, best_of(np.array([-own, costs]))]
            shapes = np.unique(np.hstack([leaders, hunt.around(leaders, stride)[:, ::2]]), axis=1)
            gap = least - grid[safe] if safe >= 0 else 2 * (grid[-1] - grid[0])
            grid = np.linspace(max(least - 1.5 * gap, least / 4), least, _GRID)
    return least if least < math.inf else None


def last_delay(delayed: Callable[[int], Problem], delays: range, seconds: float) -> float | None:
    """The one before the first that fails."""
    end = time.perf_counter() + seconds
    for delay in delays:
        if (left := end - time.perf_counter()) <= 0:
            break
        if failing_start(delayed(delay), left):
            return float(delay - delays.step)
    return None


def slowest_settling(problem: Problem, seconds: float) -> float | None:
    """The least deadline that all simulated paths meet."""
    if (paths := _climbed(problem, lambda each: each.in_band[None], seconds)) is None:
        return None
    last = float(paths.in_band.max())
    return last if problem.hold == 0 else float(math.floor(last) + (last > 0))


def extremes(problem: Problem, seconds: float) -> tuple[float, float] | None:
    """Of the last limit's expression."""
    if (paths := _climbed(problem, lambda each: each.extremes[-1], seconds)) is None:
        return None
    low, high = paths.extremes[-1].max(axis=1).tolist()
    return (-low + 0.0, high) if math.isfinite(low + high) else None


def _climbed(problem: Problem, scores: Callable[[Paths], Floats], seconds: float) -> Paths | None:
    with within(seconds):
        return Hunt.of(problem).climbed(scores, until_failure=False)[1]
    return None
