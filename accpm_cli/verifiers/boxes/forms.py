"""Affine forms: many enclosures of a vector at once, one for each entry of the last axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import compiled
from ...maths.arrays import Floats, Indices
from .rounding import TINY

_MANY = 20_000
"""From so many entries on, a sum repays a call of the compiled kernel."""


@dataclass(frozen=True, eq=False)
class Forms:
    """The true vector lies within `error` of Z @ (1, e), for some e in the cube [-1, 1].

    Z has shape (size, 1 + generators, count), and `error` (size, count). All the forms along one
    path share their e, which is how they keep their dependence on each other.
    """

    Z: Floats
    error: Floats

    @staticmethod
    def of_boxes(lower: Floats, upper: Floats, gamma: float) -> Forms:
        """Boxes with corners (n, count): one generator for each axis."""
        n, count = lower.shape
        Z = np.zeros((n, 1 + n, count))
        Z[:, 0] = (lower + upper) / 2
        Z[range(n), range(1, 1 + n)] = (upper - lower) / 2
        return Forms(Z, gamma * np.maximum(np.abs(lower), np.abs(upper)) + TINY)

    @staticmethod
    def stack(parts: Sequence[Forms]) -> Forms:
        """One vector after another; a part is constant in the generators that it lacks."""
        error = np.concatenate([part.error for part in parts])
        Z = np.zeros((len(error), max(part.columns for part in parts), error.shape[1]))
        first = 0
        for part in parts:
            Z[first : first + len(part.Z), : part.columns] = part.Z
            first += len(part.Z)
        return Forms(Z, error)

    @staticmethod
    def empty(size: int, columns: int, count: int) -> Forms:
        """For the compiled kernel to fill."""
        return Forms(np.empty((size, columns, count)), np.empty((size, count)))

    @property
    def stored(self) -> compiled.Record:
        return compiled.Record(*self.Z.shape, self.Z, self.error)

    @property
    def columns(self) -> int:
        return int(self.Z.shape[1])

    @property
    def count(self) -> int:
        return int(self.Z.shape[2])

    @cached_property
    def radius(self) -> Floats:
        """(size, count): how far the vector is from its centre, but for the sum's rounding."""
        if compiled.is_on() and self.Z.size > _MANY:
            compiled.call("radius", self.stored, found := np.empty(self.error.shape))
            return found
        return np.asarray(np.abs(self.Z[:, 1:]).sum(axis=1) + self.error)

    @cached_property
    def size(self) -> Floats:
        """(size, count): the sum of the sizes of all terms, which scales each rounding error."""
        return np.asarray(np.abs(self.Z[:, 0]) + self.radius)

    def take(self, rows: Indices | None) -> Forms:
        """Some of the enclosures; None stands for all."""
        return self if rows is None else Forms(self.Z.take(rows, 2), self.error.take(rows, 1))

    def head(self, size: int) -> Forms:
        """The first entries of the vector."""
        return self if size == len(self.Z) else Forms(self.Z[:size], self.error[:size])

    def widened(self, columns: int) -> Forms:
        """The same forms, with generators that they do not use."""
        if columns == self.columns:
            return self
        return Forms.stack([self, Forms(np.zeros((0, columns, self.count)), self.error[:0])])

    def at(self, point: Floats) -> Floats:
        """The values (size, count) at (1, e), which may have more generators than the forms."""
        return np.asarray(np.einsum("igb,gb->ib", self.Z, point[: self.columns]))

    def mapped(self, matrix: Floats, shift: Floats, gamma: float) -> Forms:
        """matrix @ vector + shift.

        The shift is (rows, 1) or (rows, count). The matrix is (rows, size), or (rows, size, count)
        if each enclosure has its own.
        """
        if compiled.is_on() and matrix.shape[1] == len(self.Z):
            image, own = Forms.empty(len(matrix), self.columns, self.count), shift.shape[1] > 1
            shifts = np.broadcast_to(shift, (len(matrix), self.count if own else 1))
            each = (
                matrix
                if matrix.ndim == 2
                else np.broadcast_to(matrix, (*matrix.shape[:2], self.count))
            )
            if compiled.call(
                "mapped", self.stored, image.stored, each, shifts, matrix.ndim == 3, own, gamma
            ):
                return image
        slop = self.error + gamma * self.size
        if matrix.ndim == 2:
            Z = matrix @ self.Z.reshape(len(self.Z), -1)
            Z = Z.reshape(len(matrix), self.columns, self.count)
            error = (np.abs(matrix) + TINY) @ slop
        else:
            Z = np.einsum("ijb,jgb->igb", matrix, self.Z)
            error = np.einsum("ijb,jb->ib", np.abs(matrix) + TINY, slop)
        Z[:, 0] += shift
        return Forms(Z, error + (gamma * np.abs(shift) + TINY))

    def ends(self, gamma: float) -> tuple[Floats, Floats]:
        """Lower and upper bounds (size, count). An overflow makes both useless."""
        reach = self.radius + gamma * self.size
        return self.Z[:, 0] - reach, self.Z[:, 0] + reach

    def ranges(self, G: Floats, g: Floats, gamma: float) -> tuple[Floats, Floats]:
        """Bounds (..., count) on G @ vector - g from the bounding box alone: loose, but cheap."""
        rows, bounds = G.reshape(-1, G.shape[-1]), g.reshape(-1, 1)
        centre = rows @ self.Z[:, 0] - bounds
        reach = (np.abs(rows) + TINY) @ (self.radius + gamma * self.size)
        reach += gamma * np.abs(bounds) + TINY
        reach[~np.isfinite(centre)] = np.nan
        shape = (*g.shape, self.count)
        return (centre - reach).reshape(shape), (centre + reach).reshape(shape)
