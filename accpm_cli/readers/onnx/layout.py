"""Find the gates that an output needs, and hand them to the builder."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...maths.arrays import Floats, Indices
from ...model.network import Network
from ..layers import INPUT, Bank, Spend, laid_out
from .affine import Affine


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


def network_of(inputs: int, kept: dict[int, Kept], spend: Spend) -> Network:
    def bank(group: Kept) -> Bank:
        gates, rows, operands = group.gates, group.rows, []
        for operand, weights in zip(gates.operands, group.weights, strict=True):
            blocks = {s: W if s == INPUT else W[:, kept[s].rows] for s, W in weights.items()}
            operands.append((operand.bias[rows], blocks))
        arrays = [x for bias, blocks in operands for x in (bias, *blocks.values())]
        if not all(np.isfinite(x).all() for x in (gates.below[rows], gates.above[rows], *arrays)):
            raise InputError("its weights are infinite or overflow float64; rescale or retrain it")
        return Bank(gates.function, operands, gates.below[rows], gates.above[rows])

    return laid_out(inputs, {source: bank(group) for source, group in kept.items()}, spend)
