"""Arrange the gates that an output needs in the layers of a network."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...maths.arrays import Floats, Indices
from ...model.network import PRODUCT, Layer, Network
from .affine import Affine

STATE = 0
"""The source that is the state."""

Spend = Callable[[int], None]
"""Counts entries towards the limit on all the work, before they are allocated."""


@dataclass(frozen=True, eq=False)
class Gates:
    """Gates of one `function`, as in a Layer, with slopes (size,).

    `operands` are flat tensors (size,): two for a product, and otherwise one.
    """

    operands: tuple[Affine, ...]
    below: Floats
    above: Floats
    function: str = ""

    @staticmethod
    def of(function: str, *operands: Affine) -> Gates:
        ones = np.ones(operands[0].size)
        return Gates(operands, ones, ones, function)

    @property
    def is_linear(self) -> bool:
        return not self.function and bool((self.below == self.above).all())


@dataclass(frozen=True, eq=False)
class Kept:
    """The `rows` of some gates that the output needs, with each operand's weights by source."""

    gates: Gates
    rows: Indices
    weights: list[dict[int, Floats]]


def needed_gates(sources: dict[int, Gates | str], spend: Spend) -> dict[int, Kept]:
    """The gates from which nonzero weights lead to the last source, in their order."""
    needed: dict[int, Indices] = {}
    kept: dict[int, Kept] = {}
    for number, gates in reversed(sources.items()):
        if kept and number not in needed:
            continue
        if isinstance(gates, str):
            raise InputError(gates)
        rows = needed[number] if kept else np.arange(len(gates.below))
        kept[number] = Kept(gates, rows, [{} for _ in gates.operands])
        for operand, found in zip(gates.operands, kept[number].weights, strict=True):
            for source, block in operand.take(rows).blocks.items():
                spend(len(rows) * block.width)
                weights = block.dense()
                if weights.any():
                    used = np.array(weights.any(axis=0))
                    used[needed.get(source, [])] = True
                    needed[source], found[source] = np.flatnonzero(used), weights
    return dict(reversed(kept.items()))


def laid_out(inputs: int, kept: dict[int, Kept], spend: Spend) -> Network:
    """The network in which gates of equal depth and function share a layer."""
    depth = {STATE: 0}
    members: dict[tuple[int, str], list[int]] = {}
    for source, group in kept.items():
        depth[source] = 1 + max((depth[x] for found in group.weights for x in found), default=0)
        members.setdefault((depth[source], group.gates.function), []).append(source)
    # For each source: its layer, its first column there, and which of its signals remain.
    places: dict[int, tuple[int, int, Indices]] = {STATE: (0, 0, np.arange(inputs))}
    widths, layers = [inputs], []
    for (_, function), sources in sorted(members.items()):
        width = 0
        for source in sources:
            places[source] = len(widths), width, kept[source].rows
            width += len(kept[source].rows)
        widths.append(width)
        # A layer of products lists all the first operands, then all the second.
        sides = range(2 if function == PRODUCT else 1)
        parts = [(kept[source], side) for side in sides for source in sources]
        terms: dict[int, Floats] = {}
        height, top = len(sides) * width, 0
        for group, side in parts:
            for source, weights in group.weights[side].items():
                layer, left, columns = places[source]
                if layer not in terms:
                    spend(height * widths[layer])
                    terms[layer] = np.zeros((height, widths[layer]))
                terms[layer][top:, left:][: len(weights), : len(columns)] = weights[:, columns]
            top += len(group.rows)
        layers.append(_layer(function, terms or {STATE: np.zeros((height, inputs))}, parts))
    return Network(inputs, tuple(layers))


def _layer(function: str, terms: dict[int, Floats], parts: list[tuple[Kept, int]]) -> Layer:
    bias = np.concatenate([group.gates.operands[side].bias[group.rows] for group, side in parts])
    below = np.concatenate([group.gates.below[group.rows] for group, _ in parts])
    above = np.concatenate([group.gates.above[group.rows] for group, _ in parts])
    if not all(np.isfinite(array).all() for array in (bias, below, above, *terms.values())):
        raise InputError("its weights are infinite or overflow float64; rescale or retrain it")
    return Layer(tuple(sorted(terms.items())), bias, below, above, function)
