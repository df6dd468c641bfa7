"""The spans of a node's outputs from those of its inputs. An operator with no rule has none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from ..affine import Affine
from ..call import Call
from ..families import family
from ..legacy import aligned
from ..operators import apply
from ..operators import rearranging as movement
from ..tensors import Type, is_float
from .spans import FORMATS, Span, at_corners, hull
from .sums import averaged, reduced, summed

LIBRARY_ERROR = 8
"""How many gaps between floats a runtime's transcendental function may be off. Libraries promise
1 to 4, and the tests hold onnxruntime within this."""

STEEPEST = 2
"""No result of `_GENTLE` or `_SOFT` moves by more than this times the move of its operands."""

_ORDER_KEEPING = frozenset(movement.RULES) | family(
    "Cast CastLike Clip ConstantOfShape Dropout EyeLike GlobalMaxPool Identity Max MaxPool Min "
    "ReduceMax ReduceMin Relu Where"
)
"""No result falls when an operand rises."""

_ROUNDED_ONCE = family("Abs Add DequantizeLinear Div LeakyRelu Mul Neg PRelu Reciprocal Sqrt Sub")
_RELATIVE = family("Exp Pow")
"""Their error is relative to the result. That of other functions is not, near a result of 0."""

_MONOTONE = family(
    "Acos Acosh Asin Asinh Atan Atanh Celu Cosh Elu Erf Expm1 HardSigmoid Log Log1p Selu Sigmoid "
    "Sinh Softplus Softsign Tanh"
)
"""On either side of 0."""

_GENTLE = family("Cos Gelu HardSwish Mish Sin")
_SOFT = family("LogSoftmax ReduceLogSumExp Softmax")
_SUMS = family("Conv CumSum Einsum Gemm MatMul Mean Sum")
_REDUCTIONS = family(
    "GlobalAveragePool ReduceL1 ReduceL2 ReduceMean ReduceProd ReduceSum ReduceSumSquare"
)


def propagated(call: Call, spans: Sequence[Span | None], dtype: Type) -> list[Span]:
    """The spans of the first outputs, as far as they are known. The first has the type `dtype`."""
    if call.op in _ORDER_KEEPING and call.attributes.get("reduction", "none") == "none":
        lows = _outputs(call, [x and x.low for x in spans])
        highs = _outputs(call, [x and x.high for x in spans])
        found = [Span(low, high) for low, high in zip(lows, highs, strict=True)]
        # A cast of the state, or a bound or a fill in an attribute, may not fit the type.
        is_rounded = call.op in ("Cast", "CastLike", "Clip", "Pad") and dtype.name in FORMATS
        return [found[0].rounded(dtype)] if is_rounded else found
    if dtype.name not in FORMATS:
        return []
    span = _arithmetic(call, spans, dtype)
    return [] if span is None else [span.rounded(dtype)]


def _outputs(call: Call, operands: Sequence[Any]) -> list[Any]:
    results = apply(replace(call, inputs=aligned(call, operands)))
    return [x.bias if isinstance(x, Affine) else x for x in results]


def _arithmetic(call: Call, spans: Sequence[Span | None], dtype: Type) -> Span | None:
    floats = {place: x for place, x in enumerate(spans) if x and is_float(x.low.dtype)}
    data = list(floats.values())

    def function(*arrays: Any) -> Any:
        given = dict(zip(floats, arrays, strict=True))
        return _outputs(call, [given.get(place, x and x.low) for place, x in enumerate(spans)])[0]

    if not data:
        return None
    if call.op == "DequantizeLinear" and call.types[1] != dtype:
        # The scale is rounded to the type of the result first, or is not.
        floats[1] = hull([*astuple(floats[1]), *astuple(floats[1].rounded(dtype))])
        data = list(floats.values())
    if call.op == "LeakyRelu" and dtype.itemsize == 2:
        # The slope is a float32, which some runtimes round to the type first.
        span = _extremes(function, data)
        return span.padded(np.where(data[0].low < 0, FORMATS[dtype.name].epsilon * span.largest, 0))
    if call.op in _ROUNDED_ONCE or (call.op == "Sum" and len(data) <= 2):
        return _rounded_once(call, function, data)
    if call.op in _REDUCTIONS:
        return reduced(call, data[0], dtype)
    if call.op in _SUMS:
        return _sum(call, function, data, dtype)
    epsilon = FORMATS[dtype.name].epsilon
    if call.op in _SOFT:
        count, size = data[0].low.size, data[0].largest.max(initial=1)
        moved = STEEPEST * np.max(data[0].high - data[0].low, initial=0)
        error = (LIBRARY_ERROR * size + count) * epsilon
        return Span.at(function(data[0].low)).padded(moved + error)
    if call.op == "LpNormalization":
        return _normalised(call, data[0], dtype)
    if call.op == "Tan":
        # It may have a pole between two bounds.
        return _transcendental(call, function, data, dtype).unknown_where(~data[0].is_point)
    if call.op in _RELATIVE | _MONOTONE | _GENTLE:
        return _transcendental(call, function, data, dtype)
    return None


def _extremes(function: Callable[..., Any], data: list[Span]) -> Span:
    """For a function that is monotone in each operand, the first on either side of 0."""
    first, *rest = data
    results = at_corners(function, *data)
    if not np.all(first.is_point):
        results += at_corners(function, Span.at(first.nearest_zero), *rest)
    return hull(results)


def _rounded_once(call: Call, function: Callable[..., Any], data: list[Span]) -> Span:
    """float64 has twice the digits of float32, so rounding through it gives the same."""
    span = _extremes(function, data)
    if call.op in ("Div", "Reciprocal"):
        divisor = data[-1]
        pole = (divisor.nearest_zero == 0) & ~divisor.is_point
        return span.unknown_where(aligned(call, [span.low, np.asarray(pole)])[1])
    return span


def _sum(call: Call, function: Callable[..., Any], data: list[Span], dtype: Type) -> Span:
    if call.op == "Mean":
        return averaged(summed(lambda *xs: sum(xs), data, dtype), len(data), dtype)
    if call.op != "Gemm":
        return summed(function, data, dtype)

    def gemm(alpha: Any, beta: Any, *arrays: Any) -> Any:
        attributes = call.attributes | {"alpha": alpha, "beta": beta}
        return _outputs(replace(call, attributes=attributes), arrays)[0]

    factors = [Span.at(np.array(call.attributes[name])) for name in ("alpha", "beta")]
    return summed(gemm, factors + data, dtype)


def _normalised(call: Call, data: Span, dtype: Type) -> Span:
    axis, is_square = call.attributes["axis"], call.attributes["p"] == 2
    sizes = [Span(np.abs(data.nearest_zero), data.largest)] * (1 + is_square)
    norm = summed(lambda *xs: np.prod(xs, 0).sum(axis, keepdims=True), sizes, dtype)
    norm = Span(np.sqrt(norm.low), np.sqrt(norm.high)) if is_square else norm
    span = hull(at_corners(np.divide, data, norm)).unknown_where(~(norm.low > 0))
    return span.padded(LIBRARY_ERROR * FORMATS[dtype.name].epsilon * span.largest)


def _transcendental(
    call: Call, function: Callable[..., Any], data: list[Span], dtype: Type
) -> Span:
    epsilon, tiny, _ = FORMATS[dtype.name]
    x, span = data[0], _extremes(function, data)
    size = span.largest
    if call.op not in _RELATIVE:
        # Attributes such as the alpha of Elu scale the error too.
        factors = [max(abs(y), 1) for y in call.attributes.values() if isinstance(y, float)]
        size = size + np.prod(factors)
    error = LIBRARY_ERROR * epsilon * size + tiny
    if call.op in _GENTLE:
        error = error + STEEPEST * (x.high - x.low) + LIBRARY_ERROR * epsilon * x.largest
    if call.op == "Pow":
        exponent = data[1] if len(data) > 1 else Span.at(np.zeros(()))
        whole = exponent.is_point & (exponent.low == np.rint(exponent.low))
        # A whole power that fits the type, such as 2 ** 7, is exact everywhere.
        exact = x.is_point & whole & (span.low == span.low.astype(dtype)) & _is_short(x, span)
        return span.padded(np.where(exact, 0.0, error)).unknown_where((x.low < 0) & ~whole)
    # So are the likes of exp(0), tanh(0) and log(1).
    exact = ((x.low == 0) & np.isin(span.low, (0, 1))) | ((x.low == 1) & (span.low == 0))
    return span.padded(np.where(x.is_point & exact, 0.0, error))


def _is_short(base: Span, power: Span) -> Any:
    """Whether a power has so few digits that float64 cannot have rounded it."""
    in_twos = np.abs(np.frexp(base.low)[0]) == 0.5
    is_whole = (base.low == np.rint(base.low)) & (power.low == np.rint(power.low))
    return in_twos | (is_whole & (power.largest < 2 / FORMATS["float64"].epsilon))
