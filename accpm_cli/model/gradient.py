"""The gradient of a graph, as one more graph. No weights are multiplied, so nothing is rounded.

At a kink the slope is a gate that jumps, and so stands for any slope between the two.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..maths.functions import JUMPS
from .network import PRODUCT, Layer, Network, Terms
from .wiring import Wiring, picked

WITHOUT_SLOPE = (*JUMPS, "sinc")
"""The slope of sinc is no composition of the other functions that is defined at 0."""


def gradient(graph: Network) -> Network:
    """For a graph with one output, and none of the functions WITHOUT_SLOPE."""
    wiring = Wiring(graph.inputs)
    *hidden, last = graph.layers
    for layer in hidden:
        wiring.add(layer)
    # For each source, the output's derivative by it.
    pulls: dict[int, Layer] = {}
    for source, W in last.terms:
        if (pull := pulls.get(source)) is None:
            pulls[source] = Layer.linear((), W[0])
        else:
            pulls[source] = replace(pull, terms=(*pull.terms, (wiring.constant(np.ones(1)), W.T)))
    for source, layer in reversed(list(enumerate(hidden, start=1))):
        if (pull := pulls.get(source)) is None:
            continue
        passed = wiring.add(_times(pull, _slopes(layer, source, wiring)))
        for below, W in layer.terms:
            before = pulls.get(below, Layer.linear((), np.zeros(W.shape[1])))
            pulls[below] = replace(before, terms=(*before.terms, (passed, W.T)))
    found = pulls[0]
    nothing = ((0, np.zeros((graph.inputs, graph.inputs))),)
    return wiring.finished(replace(found, terms=found.terms or nothing))


def _times(pull: Layer, slopes: Layer) -> Layer:
    """The products of two linear layers. A product's pull serves both of its factors."""
    rows = len(slopes.bias)
    if rows > len(pull.bias):
        pull = picked(pull, np.tile(np.eye(rows // 2), (2, 1)))
    if not pull.terms:
        return replace(slopes, below=pull.bias, above=pull.bias)
    first = ((source, np.pad(W, ((0, rows), (0, 0)))) for source, W in pull.terms)
    second = ((source, np.pad(W, ((rows, 0), (0, 0)))) for source, W in slopes.terms)
    return Layer.smooth(PRODUCT, (*first, *second), np.r_[pull.bias, slopes.bias])


def _slopes(layer: Layer, own: int, wiring: Wiring) -> Layer:
    """A linear layer: the derivative of each gate by its input. The layer is the source `own`."""
    rows = len(layer.bias)
    one, a = np.eye(rows), Layer.linear(layer.terms, layer.bias)

    def affine(source: int, factor: float = 1.0, constant: float = 0.0) -> Layer:
        return Layer.linear(((source, factor * one),), np.full(rows, constant))

    def gate(function: str, argument: Layer) -> int:
        return wiring.add(replace(argument, function=function))

    def kink(argument: Layer, below: float, above: float) -> int:
        return wiring.add(replace(argument, below=np.full(rows, below), above=np.full(rows, above)))

    match layer.function:
        case "":
            step = gate("step", a)
            terms: Terms = ((step, np.diag(layer.above * (layer.above != layer.below))),)
            if (lost := layer.below * (layer.above != layer.below)).any():
                terms += ((step, -np.diag(lost)),)
            return Layer.linear(terms, layer.below)
        case "product":
            return picked(a, np.roll(one, rows // 2, axis=0))
        case "tanh":
            return affine(gate("square", affine(own)), -1, 1)
        case "softplus":
            return affine(gate("tanh", affine(kink(a, 0.5, 0.5))), 0.5, 0.5)
        case "softsign":
            return affine(gate("square", affine(kink(affine(own), -1, 1), -1, 1)))
        case "elu":
            return affine(kink(affine(own), 1, 0), 1, 1)
        case "erf":
            # 2 / sqrt(pi) is the reciprocal root of atan(1).
            factor = gate("atan", affine(own, 0, 1))
            factor = gate("reciprocal", affine(gate("sqrt", affine(factor))))
            bell = gate("exp", affine(gate("square", a), -1))
            return affine(wiring.add(_times(affine(factor), affine(bell))))
        case "atan":
            return affine(gate("reciprocal", affine(gate("square", a), 1, 1)))
        case "sin":
            return affine(gate("cos", a))
        case "cos":
            return affine(gate("sin", a), -1)
        case "exp":
            return affine(own)
        case "square":
            return Layer.linear(tuple((source, 2 * W) for source, W in a.terms), 2 * a.bias)
        case "log":
            return affine(gate("reciprocal", a))
        case "sqrt" | "sqrt+":
            return affine(gate("reciprocal", affine(own)), 0.5)
        case "reciprocal":
            return affine(gate("square", affine(own)), -1)
    raise ValueError(f"the function {layer.function} has no slope")
