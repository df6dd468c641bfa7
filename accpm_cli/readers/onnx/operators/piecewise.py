"""Operators with kinks, as two-slope gates."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np

from ....maths.arrays import Floats, Indices
from ..affine import Affine, Tensor, broadcast_shape, positions
from ..call import Call, Rule
from ..circuit import Circuit
from .kinks import at_least, larger
from .linear import reduced_axes, total
from .refusals import STEP

NO_BOUND = 3.4e38
"""Exporters write the largest float32, to varying digits, for a bound that is absent."""


def clip(circuit: Circuit, v: Affine, low: Floats | float, high: Floats | float) -> Affine:
    """min(max(v, low), high), as v + relu(low - v) - relu(v - high).

    Between the bounds both gates give 0, so v passes exactly, and both sit in one layer. Where
    the circuit knows v to be the larger, the bound passes instead: 1 - relu(1 - relu(v)).
    """
    broadcast_shape(v.shape, np.shape(low), np.shape(high))
    low = np.where(np.less_equal(low, -NO_BOUND), -np.inf, low)
    high = np.where(np.greater_equal(high, NO_BOUND), np.inf, high)
    low = np.minimum(low, high)
    if v.clipped is not None:
        # A clip of a clip is one clip, which saves a layer.
        v, inner_low, inner_high = v.clipped
        low, high = np.clip(inner_low, low, high), np.clip(inner_high, low, high)
    low_passes, high_passes = (circuit.is_smaller(Affine.of(bound), v) for bound in (low, high))
    if low_passes is not None and high_passes is not None:
        raised = at_least(circuit, v, low, low_passes)
        return replace(-at_least(circuit, -raised, -high, high_passes), clipped=(v, low, high))
    if low.any():
        raised = v + _excess(circuit, -v, -low)
    else:
        # A plain ReLU needs no connection that skips the layer.
        raised = circuit.gate(v.expand(low.shape), 0.0, 1.0)
    return replace(raised - _excess(circuit, v, high), clipped=(v, low, high))


def _excess(circuit: Circuit, v: Affine, bound: Floats) -> Affine:
    """relu(v - bound), with no gate where the bound is infinite."""
    bounded = bound != np.inf
    return circuit.gate(v - np.where(bounded, bound, 0.0), 0.0, bounded.astype(float))


def largest(circuit: Circuit, data: Affine, places: Indices) -> Affine:
    """The maximum of the entries at `places` (..., count) over the last axis.

    Pairing them off takes count - 1 gates, in a logarithmic number of layers.
    """
    data = data.take(places)
    while data.shape[-1] > 1:
        places, half = positions(data.shape), (data.shape[-1] + 1) // 2
        # Of an odd number, the middle one meets itself, which takes no gate.
        first, second = places[..., :half], places[..., ::-1][..., :half]
        data = larger(circuit, data.take(first), data.take(second))
    return data.reshape(data.shape[:-1])


def _extreme(circuit: Circuit, operands: list[Tensor], is_maximum: bool) -> Affine:
    """The entrywise maximum or minimum of tensors, at least one of which depends on the state."""
    broadcast_shape(*(x.shape for x in operands))
    rest = [x for x in operands if isinstance(x, Affine)]
    while len(rest) > 1:
        pairs = zip(rest[::2], rest[1::2], strict=False)
        merged = [
            larger(circuit, a, b) if is_maximum else -larger(circuit, -a, -b) for a, b in pairs
        ]
        rest = merged + rest[2 * len(merged) :]
    bounds = [x for x in operands if not isinstance(x, Affine)]
    if not bounds:
        return rest[0]
    if is_maximum:
        return clip(circuit, rest[0], reduce(np.maximum, bounds), np.inf)
    return clip(circuit, rest[0], -np.inf, reduce(np.minimum, bounds))


def _clip(call: Call) -> Affine:
    low = call.tensor(1) if call.has(1) else np.array(call.attributes.get("min", -np.inf))
    high = call.tensor(2) if call.has(2) else np.array(call.attributes.get("max", np.inf))
    data = call.tensor(0)
    if isinstance(low, np.ndarray) and isinstance(high, np.ndarray):
        return clip(call.circuit, Affine.of(data), low, high)
    if isinstance(data, np.ndarray) and isinstance(low, np.ndarray):
        return _extreme(call.circuit, [np.asarray(np.maximum(data, low)), high], is_maximum=False)
    raised = _extreme(call.circuit, [data, low], is_maximum=True)
    return _extreme(call.circuit, [raised, high], is_maximum=False)


def _hard_sigmoid(call: Call) -> Affine:
    line = call.affine(0) * call.attributes["alpha"] + np.array(call.attributes["beta"])
    return clip(call.circuit, line, 0.0, 1.0)


def _relu(call: Call) -> Affine:
    return clip(call.circuit, call.affine(0), 0.0, np.inf)


def _thresholded_relu(call: Call) -> Affine:
    return call.unreadable(call.tensor(0).shape, STEP) if call.attributes["alpha"] else _relu(call)


def _shrink(call: Call) -> Affine:
    data, width = call.affine(0), np.array(call.attributes["lambd"])
    if call.attributes["bias"] != width or width < 0:
        return call.unreadable(data.shape, STEP)
    return _excess(call.circuit, data, width) - _excess(call.circuit, -data, width)


def _absolute(call: Call) -> Affine:
    return call.circuit.gate(call.affine(0), -1.0, 1.0)


def _reduce_maximum(call: Call, data: Affine) -> Affine:
    axes, shape = reduced_axes(call)
    places = np.moveaxis(positions(data.shape), axes, range(-len(axes), 0))
    return largest(call.circuit, data, places.reshape([*shape, -1]))


RULES: dict[str, Rule] = {
    "Abs": _absolute,
    "Clip": _clip,
    "GlobalMaxPool": lambda call: _reduce_maximum(call, call.affine(0)),
    "HardSigmoid": _hard_sigmoid,
    "LeakyRelu": lambda call: call.circuit.gate(call.affine(0), call.attributes["alpha"], 1.0),
    "Max": lambda call: _extreme(call.circuit, call.tensors(), is_maximum=True),
    "Min": lambda call: _extreme(call.circuit, call.tensors(), is_maximum=False),
    "PRelu": lambda call: call.circuit.gate(call.affine(0), call.constant(1), 1.0),
    "ReduceL1": lambda call: total(call, _absolute(call)),
    "ReduceMax": lambda call: _reduce_maximum(call, call.affine(0)),
    "ReduceMin": lambda call: -_reduce_maximum(call, -call.affine(0)),
    "Relu": _relu,
    "Shrink": _shrink,
    "ThresholdedRelu": _thresholded_relu,
}
