"""A graph of affine maps and gates: a controller, or the equations of a plant."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from ..maths.arrays import Floats, ReadOnly
from ..maths.functions import FUNCTIONS, JUMPS

NOT_STORED = {"stored": False}
"""Marks what a reader knows of a spec, and a certificate leaves out."""

Terms = tuple[tuple[int, Floats], ...]
"""Pairs of a source and its weights (rows, source's width).

Source 0 is the graph's input, and source i + 1 is the output of layer i.
"""

PRODUCT = "product"


@dataclass(frozen=True, eq=False)
class Layer(ReadOnly):
    """Gates of one kind, on a = bias + sum of weights @ source.

    There is at least one term, and `bias`, `below` and `above` have shape (rows,).

    With no `function` a gate gives `below * a` if a < 0, else `above * a`: a ReLU has slopes 0 and
    1, and slopes 1 and 1 pass a through. Otherwise both slopes are 1, and the layer applies one of
    the FUNCTIONS, or is the PRODUCT of the first half of a and the second.
    """

    terms: Terms
    bias: Floats
    below: Floats
    above: Floats
    function: str = ""

    @staticmethod
    def linear(terms: Terms, bias: Floats) -> Layer:
        return Layer(terms, bias, np.ones(len(bias)), np.ones(len(bias)))

    @staticmethod
    def relu(terms: Terms, bias: Floats) -> Layer:
        return Layer(terms, bias, np.zeros(len(bias)), np.ones(len(bias)))

    @staticmethod
    def smooth(function: str, terms: Terms, bias: Floats) -> Layer:
        return Layer(terms, bias, np.ones(len(bias)), np.ones(len(bias)), function)

    @property
    def width(self) -> int:
        """The number of its outputs."""
        return len(self.bias) // (2 if self.function == PRODUCT else 1)

    @property
    def is_linear(self) -> bool:
        return not self.function and bool((self.below == 1).all() and (self.above == 1).all())

    def gated(self, a: Floats) -> Floats:
        """The outputs (count, width) for the gates' inputs (count, rows)."""
        if self.function == PRODUCT:
            return a[:, : self.width] * a[:, self.width :]
        if self.function:
            return FUNCTIONS[self.function].value(a)
        return np.where(a < 0, self.below, self.above) * a


@dataclass(frozen=True, eq=False)
class Network:
    """Layers in the order of evaluation. The last is linear, and is the output."""

    inputs: int
    layers: tuple[Layer, ...]
    earlier: Network | None = field(default=None, metadata=NOT_STORED)
    """The plain reading of the same original, if that is another graph but is right too. A
    certificate may hold it."""

    def __post_init__(self) -> None:
        for index, layer in enumerate(self.layers):
            if not all(0 <= source <= index for source, _ in layer.terms):
                raise InputError(f"layer {index} reads a signal that does not come before it")
            if layer.function not in ("", PRODUCT, *FUNCTIONS):
                raise InputError(
                    f"layer {index} applies the unknown function {layer.function!r:.40}"
                )
            if layer.function == PRODUCT and len(layer.bias) % 2:
                raise InputError(f"layer {index} multiplies pairs, and has an odd number of rows")

    @property
    def outputs(self) -> int:
        return self.layers[-1].width

    @property
    def neurons(self) -> int:
        """The number of gates before the output."""
        return sum(layer.width for layer in self.layers[:-1])

    @property
    def is_smooth(self) -> bool:
        """Whether it has a part that is not piecewise affine."""
        return any(layer.function for layer in self.layers)

    @property
    def has_jumps(self) -> bool:
        return any(layer.function in JUMPS for layer in self.layers)

    def __call__(self, states: Floats) -> Floats:
        """The outputs (count, outputs) at states (count, inputs)."""
        signals = [states]
        for layer in self.layers:
            a = layer.bias + sum(signals[source] @ weights.T for source, weights in layer.terms)
            signals.append(layer.gated(a))
        return signals[-1]

    def then(self, other: Network) -> Network:
        """The other network of this one's output. Where they meet, weights are merged in floats."""
        *hidden, last = self.layers

        def moved(layer: Layer) -> Layer:
            terms = {source + len(hidden): W for source, W in layer.terms if source}
            bias = layer.bias
            for W in (W for source, W in layer.terms if not source):
                terms |= {source: W @ inner for source, inner in last.terms}
                bias = bias + W @ last.bias
            return replace(layer, terms=tuple(sorted(terms.items())), bias=bias)

        return Network(self.inputs, (*hidden, *map(moved, other.layers)))

    def before(self, other: Network) -> Network:
        """As `then`, with nothing merged."""
        moved = (
            replace(layer, terms=tuple((s + len(self.layers), W) for s, W in layer.terms))
            for layer in other.layers
        )
        return Network(self.inputs, (*self.layers, *moved))
