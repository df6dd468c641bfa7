"""Linear conditions on a tube's paths, as constraints C @ (1, e) <= 0 on its generators."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...maths.arrays import Floats, Indices, Mask
from ...model.cells import Cells
from .forms import Forms
from .rounding import TINY

_CONSTRAINTS = 4
"""How many constraints of a row get a multiplier."""
_VIOLATED = 1e-9
"""A hint that misses a condition by less than this share of its terms needs no multiplier."""


@dataclass(frozen=True, eq=False)
class Condition:
    """In each row, the vector of `forms` lies in one of the cells."""

    forms: Forms
    cells: Cells
    cell: Indices | None = None
    """(rows,): which cell; None if there is only one."""
    source: Indices | None = None
    """(rows,): the entry of `forms` that each row uses; None if its own."""

    def violated(self, point: Floats) -> Mask:
        """(rows,): whether the condition fails at each row's point. A hint."""
        holds = self.cells.contain(self.forms.take(self.source).at(point), _VIOLATED)
        return ~(holds[0] if self.cell is None else holds[self.cell, np.arange(len(self.cell))])

    def excess(self, rows: Indices, gamma: float) -> Forms:
        """G @ vector - g for some rows, which is nowhere positive on the paths that count."""
        G, g = self.cells.G, self.cells.g
        forms = self.forms.take(rows if self.source is None else self.source[rows])
        if self.cell is None or len(g) == 1:
            return forms.mapped(G[0], -g.T, gamma)
        cell = self.cell[rows]
        return forms.mapped(G.transpose(1, 2, 0).take(cell, 2), -g[cell].T, gamma)


def constraints(
    conditions: Sequence[Condition], rows: Indices, columns: int, gamma: float
) -> Floats:
    """(J, columns, rows): all of them."""
    excess = Forms.stack([each.excess(rows, gamma) for each in conditions]).widened(columns)
    # The rounding of this difference is relative to C, and those who use C allow for it.
    C = excess.Z
    C[:, 0] -= excess.error
    return C


def most_urgent(C: Floats, point: Floats) -> Floats:
    """Of the constraints that cut the cube, the few most violated at the point."""
    radius = np.abs(C[:, 1:]).sum(axis=1) + TINY
    urgency = np.einsum("jgb,gb->jb", C, point) / radius
    urgency[C[:, 0] + radius <= _VIOLATED * radius] = -np.inf
    urgency[C[:, 0] > radius] = np.inf
    chosen = np.argsort(-urgency, axis=0, kind="stable")[:_CONSTRAINTS]
    return np.take_along_axis(C, chosen[:, None], axis=0)


def always_positive(C: Floats, gamma: float) -> Mask:
    """(J, rows): whether C @ (1, e) is positive on the whole cube."""
    sizes = np.abs(C)
    return np.asarray(C[:, 0] - sizes[:, 1:].sum(axis=1) > gamma * sizes.sum(axis=1) + TINY)


def lagrangian(weights: Floats, C: Floats, gamma: float) -> Floats:
    """(1 + d, rows): a linear function that is not negative wherever C @ (1, e) <= 0.

    The weights (J, rows) are not negative.
    """
    linear = -np.einsum("jb,jgb->gb", weights, C)
    linear[0] += gamma * np.einsum("jb,jgb->b", weights, np.abs(C)) + TINY
    return np.asarray(linear)
