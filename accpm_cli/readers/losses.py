"""Where rounding a graph's weights costs more than is small beside its results, and the remedy.

A rounding can hide in a region that no sample meets. So this follows bounds on the errors, and the
samples only say how large each signal is. They are a `Part`'s inputs.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..maths.arrays import Floats, Mask
from ..maths.functions import FUNCTIONS
from ..model.network import PRODUCT, Layer, Network, Terms

SMALL = 2.0**-36
"""An error is small below this share of a result. No proof can show a decrease that is so slow."""
UNNOTICED = 2.0**-24
"""A graph that errs by more than this share of a result is not the user's."""
_ROUNDING = 2.0**-53
_PILED_UP = 16
"""Small errors of earlier layers may add up to so many times SMALL."""
_SCALE_FREE = (PRODUCT, "square", "reciprocal", "log", "sqrt", "sqrt+")
"""For these an input's error counts beside the input. For other functions it counts beside 1."""
_MODERATE = 2.0**40
"""Factors further from 1 multiply out of the range in which the bounds' rounding is relative."""
_ROUND_BITS = 26
_NEGLIGIBLE = 2.0**-200


@dataclass(frozen=True, eq=False)
class Losses:
    rows: list[Mask]
    """For each layer: the rows whose weights must not be rounded."""
    strained: bool
    """Whether large terms cancel, or factors are of extreme sizes. Bounds would drown in that."""

    def __bool__(self) -> bool:
        return self.strained or any(rows.any() for rows in self.rows)


def variation(values: Floats) -> Floats:
    """What an error in each of the values (count, size) at the samples counts beside.

    That is its change from the set point's, plus a floor: the change near the set point; or if
    there is none, that on the whole ROI; or else the value itself.
    """
    change = np.nan_to_num(np.abs(values - values[0]), posinf=0)
    floor = np.abs(values[0])
    for part in (change, change[: len(change) // 3]):
        floor = np.where(part.any(axis=0), part.max(axis=0, initial=0), floor)
    return np.asarray(change + floor)


@np.errstate(all="ignore")
def losses(network: Network, remainder: Network, inputs: Floats, *, is_step: bool) -> Losses:
    """`remainder` holds what rounding took from each weight.

    If the graph `is_step` of a plant, an output's error counts beside its change alone: a slow
    loop turns an error that is small beside the state into a long shift of its equilibrium.
    """
    signals, lost, noise = [inputs], [0 * inputs], [_ROUNDING * np.abs(inputs - inputs[0])]
    chosen: list[Mask] = []
    strained = piled_up = False
    for layer, rest in zip(network.layers, remainder.layers, strict=True):
        a = layer.bias + sum(signals[source] @ W.T for source, W in layer.terms)
        own = np.abs(rest.bias) + _sizes(rest.terms, signals)
        inherited, blur = _sizes(layer.terms, lost), _sizes(layer.terms, noise)
        small = SMALL * variation(a)
        if layer.function not in ("", *_SCALE_FREE):
            small += SMALL
        elif layer.function or (layer is network.layers[-1] and not is_step):
            small += SMALL * np.abs(a)
        chosen.append((own > small).any(axis=0) | _absorbs(layer, rest))
        piled_up |= bool((inherited > _PILED_UP * small).any())
        strained |= bool((blur > small).any()) or _is_extreme(layer, a)
        signals.append(value := layer.gated(a))
        lost.append(_passed(layer, a, inherited + own * ~chosen[-1]))
        sizes = np.abs(value - value[0]) + np.abs(value) * bool(layer.function)
        noise.append(_passed(layer, a, blur) + _ROUNDING * sizes)
    if piled_up:
        chosen = [np.ones(len(rows), dtype=bool) for rows in chosen]
    inexact = (
        np.column_stack([rest.bias, *(W for _, W in rest.terms)]).any(axis=1)
        for rest in remainder.layers
    )
    return Losses([a & b for a, b in zip(chosen, inexact, strict=True)], strained)


def with_remainders(network: Network, remainders: Iterable[Network], rows: list[Mask]) -> Network:
    """The network, with what rounding took from these rows added back by layers of their own."""
    if not any(chosen.any() for chosen in rows):
        return network
    homes, layers, parts = [0], list[Layer](), list(remainders)
    for index, (layer, chosen) in enumerate(zip(network.layers, rows, strict=True)):
        terms = tuple((homes[source], W) for source, W in layer.terms)
        if chosen.any():
            rests = [part.layers[index] for part in parts]
            weights = [
                np.vstack([rest.terms[term][1][chosen] for rest in rests])
                for term in range(len(terms))
            ]
            bias = np.concatenate([rest.bias[chosen] for rest in rests])
            used = np.column_stack([bias, *weights]).any(axis=1)
            own = tuple((source, W[used]) for (source, _), W in zip(terms, weights, strict=True))
            layers.append(Layer.linear(own, bias[used]))
            terms += ((len(layers), np.tile(np.eye(len(chosen))[:, chosen], len(rests))[:, used]),)
        layers.append(replace(layer, terms=terms))
        homes.append(len(layers))
    return Network(network.inputs, tuple(layers))


@np.errstate(all="ignore")
def merges_safely(first: Network, second: Network, inputs: Floats) -> bool:
    """Whether `first.then(second)` loses nothing where the two meet."""
    *hidden, last = first.layers
    signals = [inputs]
    for layer in hidden:
        signals.append(layer.gated(layer.bias + sum(signals[s] @ W.T for s, W in layer.terms)))
    varying, joint = _sizes(last.terms, signals), first(inputs)
    for layer in second.layers:
        for W in (W for source, W in layer.terms if not source):
            shift = np.abs(W) @ np.abs(last.bias)
            error = _ROUNDING * (varying @ np.abs(W).T + shift)
            error += np.minimum(_ROUNDING * np.abs(layer.bias), shift)
            if (error > SMALL * variation(joint @ W.T)).any():
                return False
    return True


def _sizes(terms: Terms, signals: Sequence[Floats]) -> Floats:
    """The sum of the terms' sizes. A signal that has no value at a sample adds nothing."""
    parts = (np.nan_to_num(np.abs(signals[source])) @ np.abs(W).T for source, W in terms)
    return np.asarray(sum(parts))


def _passed(layer: Layer, a: Floats, error: Floats) -> Floats:
    """The errors of the gates' outputs, for these of their inputs."""
    if layer.function == PRODUCT:
        both = error * np.roll(np.abs(a), layer.width, axis=1)
        return both[:, : layer.width] + both[:, layer.width :]
    if layer.function:
        return np.asarray(error * np.nan_to_num(np.abs(FUNCTIONS[layer.function].slope(a))))
    sides = (a - error < 0) * np.abs(layer.below), (a + error > 0) * np.abs(layer.above)
    return np.asarray(error * np.maximum(*sides))


def _is_extreme(layer: Layer, a: Floats) -> bool:
    if layer.function not in (PRODUCT, "square", "reciprocal"):
        return False
    sizes = np.nan_to_num(np.abs(a)).max(axis=0)
    return bool(((sizes > _MODERATE) | ((sizes > 0) & (sizes < 1 / _MODERATE))).any())


def _absorbs(layer: Layer, rest: Layer) -> Mask:
    """The rows in which a round weight has swallowed a term, as in x - 1e-17 x.

    That is small beside the result, but a pole of exactly 1 is a verdict of its own.
    """
    found = []
    for (_, W), (_, R) in zip(layer.terms, rest.terms, strict=True):
        is_round = np.ldexp(np.frexp(W)[0], _ROUND_BITS) % 1 == 0
        found.append(is_round & (np.abs(R) > _NEGLIGIBLE * np.abs(W)))
    return np.asarray(np.hstack(found).any(axis=1))
