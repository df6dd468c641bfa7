"""Several polyhedra in floats, which are tested at many points at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..clock import tick
from ..maths.arrays import MOST_AT_ONCE, Floats, Mask

ON_BOUNDARY = 1e-12
"""In simulation, a guard that fails by this share of its terms still holds: it is rounding."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Polyhedra G[i] @ w <= g[i], with G (cells, rows, size), padded with rows 0 <= 1."""

    G: Floats
    g: Floats

    @staticmethod
    def of(cells: Sequence[tuple[Floats, Floats]], size: int) -> Cells:
        rows = max([1, *(len(g) for _, g in cells)])
        G, g = np.zeros((len(cells), rows, size)), np.ones((len(cells), rows))
        for index, (normals, bounds) in enumerate(cells):
            G[index, : len(bounds)], g[index, : len(bounds)] = normals, bounds
        return Cells(G, g)

    def __len__(self) -> int:
        return len(self.g)

    def contain(self, w: Floats, tolerance: float = ON_BOUNDARY) -> Mask:
        """Which cell holds which of the points w (size, count): (cells, count)."""
        if w.shape[1] > 1 and self.g.size * w.shape[1] > MOST_AT_ONCE:
            tick()
            return np.hstack([self.contain(part, tolerance) for part in np.array_split(w, 2, 1)])
        G, g = self.G.reshape(-1, len(w)), self.g.reshape(-1, 1)
        excess = np.concatenate([G, -tolerance * np.abs(G)], 1) @ np.concatenate([w, np.abs(w)])
        holds = excess <= g + tolerance * np.abs(g)
        return np.asarray(holds.reshape(*self.g.shape, w.shape[1]).all(axis=1))
