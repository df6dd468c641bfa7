"""The worst starts: at the ROI's corners, on its faces and inside, and then by climbing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from ...maths.arrays import Floats, Indices, joined
from ...model.disturbed_frames import corners_of
from ...model.domain import without_last
from ...model.problem import Problem
from .paths import Cases, Fate, Paths, Simulation

Scores = Callable[[Paths], Floats]
"""(objectives, count): what a climb tries to raise."""

_CORNERS, _OTHERS, _NEAR_CENTRE = 256, 192, 16
_TINY_START = 1e-3
_DWELLS = np.array([np.inf, np.inf, 1, 2, 3, 5, 8, 13, 21, 34])
_CLIMBERS, _TRIES, _STRIDES = 6, 16, (0.4, 0.15, 0.05)
_INSET = 1 - 2.0**-40


@dataclass(frozen=True, eq=False)
class Hunt:
    """A **shape** is a column of numbers from -1 to 1: one for each state, one for each uncertain
    value, and one that chooses how long the values dwell."""

    simulation: Simulation
    rng: Generator = field(default_factory=lambda: np.random.default_rng(0))

    @staticmethod
    def of(problem: Problem) -> Hunt:
        return Hunt(Simulation(problem))

    def shapes(self, share: float = 1.0) -> Floats:
        """A first look, with about this share of the usual number."""
        own, q, rng = self.simulation.problem.own, self.simulation.values.size, self.rng
        corners = corners_of(-np.ones(own + q), np.ones(own + q), int(share * _CORNERS))
        others = rng.uniform(-1, 1, (own + q, count := int(share * _OTHERS)))
        others[:, : count // 2] = np.clip(2 * others[:, : count // 2], -1, 1)
        others[own:, ::2] = np.sign(others[own:, ::2])
        others[:own, -int(share * _NEAR_CENTRE) :] *= _TINY_START
        dwell = np.r_[-np.ones(corners.shape[1]), rng.uniform(-1, 1, count)]
        return np.vstack([np.hstack([corners, others]), dwell])

    def around(self, shapes: Floats, stride: float) -> Floats:
        """Some neighbours of each, of which the first is the shape itself."""
        moves = self.rng.normal(0, stride, (len(shapes), _TRIES, shapes.shape[1]))
        moves *= self.rng.random(moves.shape) < 0.6
        moves[:, 0] = 0
        return np.clip(shapes[:, None] + moves, -1, 1).reshape(len(shapes), -1)

    def cases(self, shapes: Floats, factor: Floats | float = 1.0) -> Cases:
        """In the ROI, or in one that is larger by a factor."""
        simulation, problem = self.simulation, self.simulation.problem
        own, ranges = problem.own, simulation.values.values
        roi, near = without_last(problem.roi, len(problem.memory)), problem.near[:own]
        lower, upper = roi.bounds
        shape = shapes[:own].T
        x = np.where(shape > 0, upper, lower) * np.abs(shape) + near * (1 - np.abs(shape))
        if not (inside := roi.contains(x)).all():
            gauge = ((x - near) @ roi.F.T / (roi.h - roi.F @ near)).max(axis=1, keepdims=True)
            x = np.where(inside[:, None], x, near + (x - near) * _INSET / np.maximum(gauge, 1))
        x = np.where(np.equal(factor, 1)[..., None], x, near + (x - near) * np.c_[factor])
        share = (1 + shapes[own:-1].T) / 2
        values = np.clip(
            ranges.lower * (1 - share) + ranges.upper * share, ranges.lower, ranges.upper
        )
        dwell = _DWELLS[np.round((shapes[-1] + 1) / 2 * (len(_DWELLS) - 1)).astype(int)]
        memory = np.tile(problem.memory, (len(x), 1))
        return Cases(np.c_[x, memory].T, values.T, dwell if problem.hold != 0 else np.inf + dwell)

    def climbed(self, scores: Scores, *, until_failure: bool) -> tuple[Cases, Paths]:
        """All the cases that were tried. Raises OutOfTime."""
        shapes, tried = self.shapes(), list[tuple[Cases, Paths]]()
        for stride in (*_STRIDES, None):
            tried.append((cases := self.cases(shapes), paths := self.simulation(cases)))
            if stride is None or (until_failure and (paths.fate >= Fate.LEAVES_DOMAIN).any()):
                break
            if until_failure and len(tried) > 1 and paths.fate.any():
                break
            shapes = self.around(shapes[:, best_of(scores(paths))], stride)
        all_cases, all_paths = zip(*tried, strict=True)
        return joined(all_cases), joined(all_paths)

    def risks(self, paths: Paths) -> Floats:
        """The `Scores` that rise towards each way of failing."""
        require = self.simulation.problem.require
        bounded = [np.isfinite([limit.lower, limit.upper]) for limit in require.always]
        rows = [
            paths.cost,
            *(row for k, sides in enumerate(bounded) for row in paths.extremes[k][sides]),
        ]
        return np.array(rows + [paths.in_band] * (require.band is not None))


def best_of(scores: Floats) -> Indices:
    """The few cases that lead in each objective."""
    return np.unique(np.argsort(-np.nan_to_num(scores, nan=-np.inf), axis=1)[:, :_CLIMBERS])
