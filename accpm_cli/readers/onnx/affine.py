"""Tensors whose entries are affine in the state and in the outputs of earlier gates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...maths.arrays import Floats, Indices, Mask
from .exactness import is_exact_product, is_exact_sum
from .limits import MAX_SIGNALS, checked_shape, require_at_most

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]

NOWHERE = -1
"""The position of an entry that is 0."""

LEAST_BULK = 1e-100
"""A bulk stays above this, so that it still shows a weight that has underflowed."""


class Keeper(Protocol):
    """Sets tensors apart, so that arithmetic on them rounds nothing."""

    def apart(self, tensor: Affine) -> Affine:
        """The tensor as a source of its own."""

    def sizes(self, tensor: Affine) -> Floats:
        """The largest size that each entry takes."""

    def rounded(self, tensor: Affine) -> Affine:
        """The tensor, noted as off by a rounding of itself."""


def broadcast_shape(*shapes: Shape) -> Shape:
    return checked_shape(np.broadcast_shapes(*shapes))


def positions(shape: Shape) -> Indices:
    """Each entry's place in the flattened tensor."""
    return np.arange(math.prod(shape)).reshape(shape)


@dataclass(frozen=True, eq=False)
class Block:
    """The weights (size, width) on one source: row i is `scale[i] * matrix[index[i]]`.

    No matrix stands for the identity, so a layer of gates costs no square matrix, and moving or
    scaling entries copies no weights. A row of zeros has scale 0.
    """

    width: int
    index: Indices
    scale: Floats
    matrix: Floats | None = None

    @staticmethod
    def of(matrix: Floats) -> Block:
        size, width = matrix.shape
        return Block(width, np.arange(size), matrix.any(axis=1).astype(float), matrix)

    def dense(self) -> Floats:
        shape = checked_shape((len(self.index), self.width))
        if self.matrix is not None:
            return self.scale[:, None] * self.matrix[self.index]
        weights = np.zeros(shape)
        weights[np.arange(len(weights)), self.index] = self.scale
        return weights

    def take(self, rows: Indices) -> Block:
        scale = np.where(rows == NOWHERE, 0.0, self.scale[rows])
        return replace(self, index=self.index[rows], scale=scale)

    def plus(self, other: Block) -> Block:
        if self.matrix is other.matrix and np.array_equal(self.index, other.index):
            return replace(self, scale=self.scale + other.scale)
        return Block.of(self.dense() + other.dense())

    @property
    def is_bare(self) -> bool:
        """Whether it only picks signals and signs, and no signal twice."""
        picked = self.index[self.scale != 0]
        has_signs_only = self.matrix is None and np.isin(self.scale, (-1, 0, 1)).all()
        return bool(has_signs_only and len(np.unique(picked)) == len(picked))

    def mixed(self, mixing: Floats) -> Block:
        """The product of `mixing` (rows, size) and these weights."""
        if self.matrix is None and np.array_equal(self.index, np.arange(self.width)):
            return Block.of(mixing * self.scale)
        return Block.of(mixing @ self.dense())


@dataclass(frozen=True, eq=False)
class Affine:
    """`bias`, which has the tensor's shape, plus a block of weights on each source it depends on.

    `clipped` is (v, low, high) if this tensor is v clipped to those constants.

    Only the readings of `careful` have the last two. `bulk` (size, states) is the size of the terms
    that were rounded on the way to each entry, at some states. With a `keeper`, arithmetic merges
    only what it can merge exactly.
    """

    bias: Floats
    blocks: dict[int, Block]
    clipped: tuple[Affine, Floats, Floats] | None = None
    bulk: Floats | None = None
    keeper: Keeper | None = None

    @staticmethod
    def of(tensor: Tensor) -> Affine:
        return tensor if isinstance(tensor, Affine) else Affine(np.asarray(tensor, float), {})

    @staticmethod
    def source(number: int, shape: Shape) -> Affine:
        """The signals of one source, as they are."""
        size = math.prod(shape)
        require_signals(size, 1)
        return _nonzero(np.zeros(shape), {number: Block(size, np.arange(size), np.ones(size))})

    @property
    def shape(self) -> Shape:
        return self.bias.shape

    @property
    def ndim(self) -> int:
        return self.bias.ndim

    @property
    def size(self) -> int:
        return self.bias.size

    @property
    def varying(self) -> Mask:
        """The entries that have a weight."""
        found = np.zeros(self.size, bool)
        for block in self.blocks.values():
            found |= block.scale != 0
        return found.reshape(self.shape)

    @property
    def nonzero(self) -> Mask:
        """The entries that have a weight or a bias."""
        return np.asarray(self.varying | (self.bias != 0))

    def ratio(self, other: Affine) -> Floats:
        """The factor by which each entry is that of `other`, or 0 where none is plain to see."""
        factor = np.zeros(self.size)
        for source in sorted(self.blocks.keys() & other.blocks.keys()):
            mine, theirs = self.blocks[source].scale, other.blocks[source].scale
            np.divide(mine, theirs, out=factor, where=theirs != 0)
        factors = factor.reshape(self.shape)
        return np.where((self - other * factors).nonzero, 0.0, factors) if factor.any() else factors

    def reshape(self, shape: Sequence[int]) -> Affine:
        return replace(self, bias=self.bias.reshape(shape), clipped=None)

    def take(self, places: Indices) -> Affine:
        """The entries at these flat positions, in the shape of `places`."""
        require_signals(places.size, len(self.blocks))
        bias = np.append(self.bias, 0.0)[places]
        blocks = {source: block.take(places.ravel()) for source, block in self.blocks.items()}
        bulk = None if self.bulk is None else np.pad(self.bulk, ((0, 1), (0, 0)))[places.ravel()]
        return _nonzero(bias, blocks, bulk, self.keeper)

    def expand(self, *shapes: Shape) -> Affine:
        """This tensor, broadcast against those shapes."""
        shape = broadcast_shape(self.shape, *shapes)
        if shape == self.shape:
            return self
        return self.take(np.broadcast_to(positions(self.shape), shape))

    def __add__(self, other: Tensor) -> Affine:
        left, right = self.expand(other.shape), Affine.of(other).expand(self.shape)
        keeper = left.keeper or right.keeper
        if keeper and not left._adds_exactly(right):
            # The larger stays, since a later term may yet cancel it.
            small, large = sorted((left, right), key=lambda x: keeper.sizes(x).max())
            left, right = keeper.apart(small), large
        blocks = left.blocks | right.blocks
        for source in left.blocks.keys() & right.blocks.keys():
            blocks[source] = left.blocks[source].plus(right.blocks[source])
        bulks = _bulks([left, right])
        bulk = bulks[0] + bulks[1] if bulks else None
        return _nonzero(left.bias + right.bias, blocks, bulk, keeper)

    def _adds_exactly(self, other: Affine) -> bool:
        shared = self.blocks.keys() & other.blocks.keys()
        pairs = [(self.blocks[source], other.blocks[source]) for source in shared]
        return is_exact_sum(self.bias, other.bias) and all(
            is_exact_sum(a.scale, b.scale) and is_exact_sum(a.dense(), b.dense()) for a, b in pairs
        )

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Tensor) -> Affine:
        return self + -Affine.of(other)

    def __mul__(self, factor: Array | float) -> Affine:
        return self._scaled(np.multiply, factor)

    def __truediv__(self, divisor: Array | float) -> Affine:
        if self.keeper is None:
            return self._scaled(np.divide, divisor)
        inverse = np.divide(1.0, divisor)
        is_exact = is_exact_product(inverse, np.asarray(divisor, float))
        return self * inverse if is_exact else self.keeper.rounded(self * inverse)

    def _scaled(self, operation: np.ufunc, operand: Array | float) -> Affine:
        wide = self.expand(np.shape(operand))
        flat = np.broadcast_to(operand, wide.shape).ravel()
        if self.keeper and not wide._scales_exactly(flat.astype(float)):
            wide = self.keeper.apart(wide)
        blocks = {s: replace(b, scale=operation(b.scale, flat)) for s, b in wide.blocks.items()}
        bulk = wide.bulk
        if bulk is not None:
            scaled = np.maximum(np.abs(operation(bulk, flat[:, None])), LEAST_BULK)
            bulk = np.where((bulk != 0) & (flat[:, None] != 0), scaled, 0.0)
        return _nonzero(operation(wide.bias, operand), blocks, bulk, self.keeper)

    def _scales_exactly(self, factors: Floats) -> bool:
        return is_exact_product(self.bias.ravel(), factors) and all(
            is_exact_product(block.scale, factors)
            and (block.matrix is None or is_exact_product(block.dense(), factors[:, None]))
            for block in self.blocks.values()
        )

    def combine(self, places: Indices, weights: Array, axes: Sequence[int]) -> Affine:
        """Broadcast `self.take(places)` against `weights`, multiply, and sum over `axes`."""
        if self.keeper and (self.bias.any() or not all(b.is_bare for b in self.blocks.values())):
            return self.keeper.apart(self).combine(places, weights, axes)
        joint = broadcast_shape(places.shape, weights.shape)
        summed = {axis % len(joint) for axis in axes}
        kept = tuple(1 if axis in summed else size for axis, size in enumerate(joint))
        rows = math.prod(kept)
        require_signals(rows, len(self.blocks))
        checked_shape((rows, max(self.size, sum(block.width for block in self.blocks.values()))))
        # An extra first column collects the weights on entries that are nowhere.
        columns = self.size + 1
        cells = np.broadcast_to(positions(kept) * columns + (places - NOWHERE), joint)
        sums = np.bincount(cells.ravel(), np.broadcast_to(weights, joint).ravel(), rows * columns)
        mixing = np.asarray(sums, float).reshape(rows, columns)[:, 1:]
        bias = (mixing @ self.bias.ravel()).reshape(kept)
        blocks = {source: block.mixed(mixing) for source, block in self.blocks.items()}
        bulk = None if self.bulk is None else _mixed_bulk(mixing, self.bulk)
        return _nonzero(bias.squeeze(tuple(summed)), blocks, bulk, self.keeper)


Tensor: TypeAlias = Affine | Array


def require_signals(size: int, sources: int) -> None:
    """Refuse a tensor with too many rows of weights."""
    if sources:
        require_at_most(size, MAX_SIGNALS, "state-dependent entries in one tensor")
        checked_shape((size, sources))


def _nonzero(
    bias: Floats, blocks: dict[int, Block], bulk: Floats | None = None, keeper: Keeper | None = None
) -> Affine:
    blocks = {source: block for source, block in blocks.items() if block.scale.any()}
    return Affine(np.asarray(bias), blocks, None, bulk, keeper)


def _bulks(parts: Sequence[Affine]) -> list[Floats]:
    """The bulk of each, if any has one. A constant's is its size, unless it is merged exactly."""
    count = max((part.bulk.shape[1] for part in parts if part.bulk is not None), default=0)
    if not count:
        return []
    share = np.full(count, float(not any(part.keeper for part in parts)))
    return [np.outer(np.abs(x.bias), share) if x.bulk is None else x.bulk for x in parts]


def _mixed_bulk(mixing: Floats, bulk: Floats) -> Floats:
    """Roundings add up as squares. Their plain sum would outgrow any deep network's signals."""
    weights = np.where(mixing != 0, np.maximum(np.abs(mixing), LEAST_BULK), 0.0)
    found = np.maximum(np.sqrt(np.square(weights) @ np.square(bulk)), LEAST_BULK)
    return np.where(weights @ bulk == 0, 0.0, found)


def join(parts: Sequence[Affine]) -> Affine:
    """The entries of all the parts, end to end in one flat tensor."""
    (size,) = checked_shape([sum(part.size for part in parts)])
    pieces: dict[int, list[tuple[slice, Block]]] = {}
    start = 0
    for part in parts:
        for source, block in part.blocks.items():
            pieces.setdefault(source, []).append((slice(start, start + part.size), block))
        start += part.size
    require_signals(size, len(pieces))
    bias = np.concatenate([part.bias.ravel() for part in parts])
    blocks = {source: _stacked(found, size) for source, found in pieces.items()}
    bulks, keeper = _bulks(parts), next((part.keeper for part in parts if part.keeper), None)
    return Affine(bias, blocks, None, np.concatenate(bulks) if bulks else None, keeper)


def _stacked(pieces: list[tuple[slice, Block]], size: int) -> Block:
    first = pieces[0][1]
    if all(block.matrix is first.matrix for _, block in pieces):
        index, scale = np.zeros(size, np.intp), np.zeros(size)
        for rows, block in pieces:
            index[rows], scale[rows] = block.index, block.scale
        return replace(first, index=index, scale=scale)
    weights = np.zeros(checked_shape((size, first.width)))
    for rows, block in pieces:
        weights[rows] = block.dense()
    return Block.of(weights)
