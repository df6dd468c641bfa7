"""Fold arithmetic on constants in rationals, and round each result once."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from ....errors import InputError
from ....maths.arrays import Floats, Mask
from ..affine import Affine, Array, positions
from ..call import Call
from ..families import family
from ..legacy import aligned
from ..operators import apply, rearranging
from ..operators.linear import einsum_labels, reduced_axes
from ..steps import Step, Wire
from ..tensors import is_float
from ..trace import Trace, noise_of

TINY = float(np.finfo(float).tiny)

SMALL = 1e-10
"""Folding may round a constant by this share of itself."""

DISTURBANCE = 1e-13

TOUCHY = 1e5
"""A constant that magnifies noise by less than this has not magnified rounding beyond SMALL."""

NEGLIGIBLE = 1e-280
"""Noise moves even a 0, by what might have underflowed."""

MOST_TERMS = 2**20
"""Of one node. Each takes some microseconds."""

_MOVING = frozenset(rearranging.RULES) | family("Cast CastLike Dropout Identity Where")

_rational = np.frompyfunc(Fraction, 1, 1)


def loses_a_constant(trace: Trace) -> bool:
    """Whether folding in float64 has left some constant far from its exact value."""
    folded = [step for step in trace.steps if step.call.is_constant and step.call.op in _RULES]
    if not folded:
        return False
    runs = [trace.constants(noise_of(size, 0)) for size in (DISTURBANCE, -DISTURBANCE)]
    rationals = Rationals()
    for step in trace.steps:
        rationals.record(step)
    for step in folded:
        wire = step.outputs[0]
        value = np.asarray(wire.value)
        # Rationals are slow, so they are spent only where noise shows that there is a risk.
        moves = np.maximum(*(np.abs(run[wire] - value.astype(float)) for run in runs))
        is_touchy = (moves > TOUCHY * DISTURBANCE * np.abs(value) + NEGLIGIBLE).any()
        if (is_touchy or _may_underflow(step)) and (exact := rationals.of(wire)) is not None:
            true = nearest(exact)
            if ((np.abs(value - true) > SMALL * np.abs(true)) | underflows(exact, true)).any():
                return True
    return False


def _may_underflow(step: Step) -> bool:
    sizes = [np.abs(x[x != 0]) for x in _floats(step.call).values()]
    is_extreme = any(((x < TINY**0.25) | (x > TINY**-0.25)).any() for x in sizes)
    return is_extreme and bool((np.abs(np.asarray(step.outputs[0].value)) < TINY).any())


def underflows(exact: Array, rounded: Floats) -> Mask:
    return np.asarray((np.abs(rounded) < TINY) & (exact != rounded))


class Rationals:
    """The exact values of constants, worked out on demand.

    What a function such as Exp gives is taken as it stands, as is an infinity.
    """

    def __init__(self) -> None:
        self._makers: dict[Wire, Step] = {}
        self._known: dict[Wire, Array | None] = {}

    def record(self, step: Step) -> None:
        moves_one = step.call.op in _MOVING and any(wire in self._makers for wire in step.inputs)
        if step.call.is_constant and (step.call.op in _RULES or moves_one):
            self._makers.update(dict.fromkeys(step.outputs, step))

    def of(self, wire: Wire) -> Array | None:
        waiting = [wire]
        while waiting:
            last = waiting.pop()
            step = self._makers.get(last)
            if last in self._known:
                continue
            if step is None:
                self._known[last] = _as_it_stands(last)
            elif needed := [x for x in step.inputs if x is not None and x not in self._known]:
                waiting += [last, *needed]
            else:
                found = self.result(step.call, step.inputs, step.outputs.index(last))
                self._known[last] = _as_it_stands(last) if found is None else found
        return self._known[wire]

    def is_rounded(self, wire: Wire) -> bool:
        exact = self.of(wire) if wire in self._makers else None
        return exact is not None and bool((exact != wire.value).any())

    def result(self, call: Call, wires: list[Wire | None], output: int = 0) -> Array | None:
        """One output of a node on constants, if there is an exact rule for it."""
        if call.op not in _RULES and not any(wire in self._makers for wire in wires):
            return None
        exact = {place: self.of(wire) for place, wire in enumerate(wires) if wire is not None}
        floats = {place: x for place in _floats(call) if (x := exact[place]) is not None}
        if not floats or len(floats) < len(_floats(call)):
            return None
        if call.op in _MOVING:
            return _moved(call, floats, output)
        if call.op not in _RULES or not is_float(np.dtype(call.types[0])):
            return None
        operands = aligned(call, [floats.get(place, x) for place, x in enumerate(call.inputs)])
        try:
            return np.asarray(_RULES[call.op](call, *operands), object)
        except ZeroDivisionError:
            return None


def nearest(exact: Array) -> Floats:
    huge = Fraction(np.finfo(float).max)
    rounded = [float(x) if abs(x) <= huge else math.inf * (1 if x > 0 else -1) for x in exact.flat]
    return np.array(rounded, float).reshape(exact.shape)


def _floats(call: Call) -> dict[int, Floats]:
    given = enumerate(call.inputs)
    return {place: x for place, x in given if isinstance(x, np.ndarray) and x.dtype == float}


def _as_it_stands(wire: Wire) -> Array | None:
    value = wire.value
    if not isinstance(value, np.ndarray) or value.dtype != float or not np.isfinite(value).all():
        return None
    _require_few(value.size)
    return np.asarray(_rational(value), object)


def _require_few(terms: int) -> None:
    if terms > MOST_TERMS:
        raise InputError("its constants are too many to fold exactly; export with constant folding")


def _moved(call: Call, floats: dict[int, Array], output: int) -> Array | None:
    """The node's own rule moves the entries' numbers, counted from 1 since it may fill with 0."""
    if call.attributes.get("reduction", "none") != "none" or call.attributes.get("value"):
        return None
    entries, inputs = [Fraction(0)], list(call.inputs)
    for place, exact in floats.items():
        if call.op != "Dropout" or not place:
            inputs[place] = np.asarray(positions(exact.shape) + len(entries), float)
            entries += exact.flat
    places = apply(replace(call, inputs=inputs))[output]
    if isinstance(places, Affine):
        places = places.bias
    if not isinstance(places, np.ndarray) or places.dtype != float:
        return None
    return np.asarray(np.array(entries, object)[places.astype(int)], object)


def _product(a: Array, b: Array) -> Any:
    _require_few(a.size * b.size // max(a.shape[-1], 1))
    return a @ b


def _gemm(call: Call, a: Array, b: Array, c: Array | None = None) -> Any:
    a, b = (x.mT if call.attributes[key] else x for x, key in ((a, "transA"), (b, "transB")))
    alpha, beta = (Fraction(call.attributes[key]) for key in ("alpha", "beta"))
    return alpha * _product(a, b) + (0 if c is None else beta * c)


def _einsum(call: Call, *tensors: Array) -> Any:
    _require_few(math.prod(x.size for x in tensors))
    operands, result = einsum_labels(call.attributes["equation"], [x.ndim for x in tensors])
    number = sorted({label for labels in operands for label in labels}).index
    axes = [list(map(number, labels)) for labels in operands]
    pairs = [item for pair in zip(tensors, axes, strict=True) for item in pair]
    return np.einsum(*pairs, list(map(number, result)))


def _reduce(call: Call, data: Array, *_: Any) -> Any:
    axes, shape = reduced_axes(call)
    count = math.prod(data.shape[axis] for axis in axes) if call.op == "ReduceMean" else 1
    return np.reshape(data.sum(axes) / Fraction(count), shape)


def _cumulative_sum(call: Call, data: Array, axis: Array) -> Any:
    along = (axis.item(),)
    flipped = along if call.attributes["reverse"] else ()
    sums = np.flip(np.cumsum(np.flip(data, flipped), *along), flipped)
    return sums - data if call.attributes["exclusive"] else sums


_RULES: dict[str, Callable[..., Any]] = {
    "Abs": lambda _, x: abs(x),
    "Add": lambda _, a, b: a + b,
    "CumSum": _cumulative_sum,
    "Div": lambda _, a, b: a / b,
    "Einsum": _einsum,
    "Gemm": _gemm,
    "MatMul": lambda _, a, b: _product(a, b),
    "Max": lambda _, *xs: reduce(np.maximum, xs),
    "Mean": lambda _, *xs: sum(xs) / len(xs),
    "Min": lambda _, *xs: reduce(np.minimum, xs),
    "Mul": lambda _, a, b: a * b,
    "Neg": lambda _, x: -x,
    "ReduceMean": _reduce,
    "ReduceSum": _reduce,
    "Relu": lambda _, x: np.maximum(x, x * 0),
    "Sub": lambda _, a, b: a - b,
    "Sum": lambda _, *xs: sum(xs),
}
