"""Build a graph out of others. No weights are merged, so nothing is rounded."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..maths.arrays import Floats
from .network import Layer, Network, Terms


class Wiring:
    """Layers on so many inputs. A linear layer that has not been added stands for its value."""

    def __init__(self, inputs: int) -> None:
        self.inputs, self._layers = inputs, list[Layer]()

    def add(self, layer: Layer) -> int:
        """The source that gives the layer's output."""
        self._layers.append(layer)
        return len(self._layers)

    def constant(self, values: Floats) -> int:
        return self.add(Layer.linear(((0, np.zeros((len(values), self.inputs))),), values))

    def call(self, graph: Network, *argument: tuple[int, Floats]) -> Layer:
        """Add a graph's hidden layers, and return its last.

        It reads the sum of matrix @ source, for matrices that only pick entries.
        """
        before = len(self._layers)

        def moved(layer: Layer) -> Layer:
            terms: Terms = ()
            for source, W in layer.terms:
                terms += (
                    ((source + before, W),) if source else tuple((s, W @ M) for s, M in argument)
                )
            return replace(layer, terms=terms)

        *hidden, last = map(moved, graph.layers)
        self._layers += hidden
        return last

    def finished(self, last: Layer) -> Network:
        return Network(self.inputs, (*self._layers, last))


def picked(layer: Layer, rows: Floats) -> Layer:
    """rows @ a linear layer, for a matrix that only picks entries."""
    return Layer.linear(tuple((s, rows @ W) for s, W in layer.terms), rows @ layer.bias)


def rewired(graph: Network, read: Floats, rows: Floats | None = None) -> Network:
    """rows @ graph(read @ input), for matrices that only pick entries."""
    wiring = Wiring(read.shape[1])
    last = wiring.call(graph, (0, read))
    return wiring.finished(last if rows is None else picked(last, rows))


def each_resized(graph: Network, before: int, after: int) -> Floats:
    """The `rows` that pad or cut each of a plant's outputs, one for each mode, to another size."""
    return np.asarray(np.kron(np.eye(graph.outputs // before), np.eye(after, before)), np.float64)
