"""Enclosures beside polyhedra: which they may meet, and one image under all the pieces that do."""

from __future__ import annotations

import numpy as np

from ...maths.arrays import Indices, Mask
from ...model.cells import Cells
from ...model.frame import Frame
from .forms import Forms


def may_meet(cells: Cells, forms: Forms, gamma: float) -> Mask:
    """(cells, count): False only where the enclosure misses the cell."""
    least, _ = forms.ranges(cells.G, cells.g, gamma)
    return np.asarray(~(least > 0).any(axis=1))


def inside(cells: Cells, x: Forms, gamma: float) -> Mask:
    """(count,): whether each enclosure lies in the first cell."""
    _, greatest = x.mapped(cells.G[0], -cells.g[:1].T, gamma).ends(gamma)
    return np.asarray((greatest <= 0).all(axis=0))


def misses(cells: Cells, x: Forms, gamma: float) -> Mask:
    """(count,): whether each enclosure misses all the cells."""
    source, _ = _meetings(cells, x, gamma)
    return np.asarray(np.bincount(source, minlength=x.count) == 0)


def _meetings(cells: Cells, x: Forms, gamma: float) -> tuple[Indices, Indices]:
    """The pairs (enclosure, cell) that no single row of the cell keeps apart, in order."""
    source, cell = np.nonzero(may_meet(cells, x, gamma).T)
    if not len(source):
        return source, cell
    rows = cells.G.transpose(1, 2, 0).take(cell, 2)
    least, _ = x.take(source).mapped(rows, -cells.g[cell].T, gamma).ends(gamma)
    meet = ~(least > 0).any(axis=0)
    return source[meet], cell[meet]


def merged(frame: Frame, w: Forms, gamma: float) -> Forms:
    """One enclosure of the images under all the pieces that may act; NaN if none may."""
    found, source = images(frame, w, gamma)
    return hull(found, source, w.count, gamma)


def images(frame: Frame, w: Forms, gamma: float) -> tuple[Forms, Indices]:
    """One for each piece that may act on an enclosure, and of which. If none may, it is NaN."""
    source, piece = _meetings(frame.guards, w, gamma)
    lost = np.setdiff1d(np.arange(w.count), source)
    order = np.argsort(source := np.r_[source, lost], kind="stable")
    piece = np.r_[piece, 0 * lost][order]
    matrices, source = frame.step.transpose(1, 2, 0).take(piece, 2), source[order]
    found = w.take(source).mapped(matrices, frame.shift[piece].T, gamma)
    found.Z[:, :, np.isin(source, lost)] = np.nan
    return found, source


def hull(parts: Forms, source: Indices, count: int, gamma: float) -> Forms:
    """For each of `count` sources, in order, one enclosure of its images; NaN if it has none."""
    n = len(parts.Z)
    Z, error = np.full((n, parts.columns, count), np.nan), np.zeros((n, count))
    starts = np.flatnonzero(np.diff(source, prepend=-1))
    highest, lowest = (pick.reduceat(parts.Z, starts, axis=2) for pick in (np.maximum, np.minimum))
    Z[:, :, source[starts]] = (highest + lowest) / 2
    apart = np.abs(parts.Z - Z.take(source, 2)).sum(axis=1) + parts.error
    error[:, source[starts]] = np.maximum.reduceat(apart, starts, axis=1) * (1 + gamma)
    return Forms(Z, error)
