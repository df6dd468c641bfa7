"""Where the paths of the ROI crowd together. A box that is proved there serves all of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...claims.proof import Growth
from ...maths.arrays import Floats, Indices
from ...model.simulation import Behaviour, Simulator

_PATHS, _STEPS = 512, 400
_BY_CHANCE = 2
"""So many of their states in a box say nothing about it."""


@dataclass(frozen=True, eq=False)
class Traffic:
    states: Floats
    """(n, count): along converging paths, in the order of time."""
    path: Indices
    """(count,): the one that each lies on."""

    @staticmethod
    def of(simulator: Simulator, lower: Floats, upper: Floats) -> Traffic:
        """From a box of starts. Raises OutOfTime."""
        starts = np.random.default_rng(0).uniform(lower, upper, (_PATHS, len(lower))).T
        seen: list[tuple[Indices, Floats]] = []

        def watch(live: Indices, y: Floats) -> None:
            if len(seen) < _STEPS:
                seen.append((live, y))

        found, _ = simulator.behaviours(starts, watch)
        path, states = (np.concatenate(part, axis=-1) for part in zip(*seen, strict=True))
        inside = ((lower <= states.T) & (upper >= states.T)).all(axis=1)
        kept = inside & (found[path] == Behaviour.CONVERGES)
        return Traffic(states[:, kept], path[kept])

    def shares(self, growth: Growth) -> Floats:
        """(nodes,): of the ROI, if each path's part is dealt to the leaves that it passes until it
        reaches a proved one."""
        leaf, order = growth.tree.locate(self.states), np.arange(len(self.path))
        proved, end = growth.rank[leaf] > 0, np.full(_PATHS, len(leaf))
        np.minimum.at(end, self.path[proved], order[proved])
        open_ = order < end[self.path]
        counts = np.bincount(leaf[open_], minlength=len(growth.rank))
        each = len(np.unique(self.path[open_])) / _PATHS / max(open_.sum(), 1)
        return np.asarray(np.maximum(counts - _BY_CHANCE, 0) * each)
