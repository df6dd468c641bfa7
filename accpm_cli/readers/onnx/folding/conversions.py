"""Casts and quantisation of constants."""

from __future__ import annotations

from typing import Any

import numpy as np
import onnx

from ....errors import InputError
from ..affine import Array
from ..call import Call
from ..tensors import Type, element_type, is_float, widened
from .spans import FORMATS, Decided, Span, agreed, at_corners, exactly, hull, require_decided

SMALL_FLOATS = ("float8_e4m3fn", "float8_e4m3fnuz", "float8_e5m2", "float8_e5m2fnuz")
"""The floats without arithmetic to which a constant may be rounded."""

SMALL_INTEGERS = {"int2": (-2, 1), "uint2": (0, 3), "int4": (-8, 7), "uint4": (0, 15)}
"""The ranges of the integers that NumPy does not know."""


def is_lossless(call: Call) -> bool:
    """Whether a cast is between floats, and changes no value."""
    source, target = np.dtype(call.types[0]), call.cast_type
    return is_float(source) and is_float(target) and np.can_cast(source, target)


def cast(call: Call, spans: list[Span]) -> list[Decided]:
    x, source, target = spans[0], np.dtype(call.types[0]), call.cast_type
    if source.name in SMALL_INTEGERS:
        x = Span.at(x.low.astype(np.int8))
    if target.kind == "b":
        require_decided(x.is_point | (x.nearest_zero != 0))
        return exactly(np.asarray(x.low != 0))
    if not is_float(target):
        return exactly(_to_integers(x, target) if is_float(source) else x.low.astype(target))
    results = at_corners(lambda y: _to_floats(call, y, target), x)
    if target.itemsize < 4:
        # Some runtimes go through float32, and so round twice.
        results += at_corners(lambda y: _to_floats(call, y.astype(np.float32), target), x)
    if target.name in FORMATS and is_float(source):
        # One step of a type that has arithmetic is a rounding like any other, and no jump.
        span = hull([widened(y) for y in results])
        return [(np.clip(widened(call.constant(0).astype(target)), span.low, span.high), span)]
    return exactly(_agreed_numbers(results))


def quantise(call: Call, spans: list[Span]) -> list[Decided]:
    x, scale, *rest = spans
    target = quantised_type(call)
    scale = Span(*(_spread(call, y) for y in (scale.low, scale.high)))
    zero = _spread(call, rest[0].low.astype(float)) if rest else np.zeros(())
    if np.any(scale.nearest_zero == 0):
        raise InputError("its scale is 0, or within a rounding of 0")
    dtype = np.dtype(call.types[1])
    dtype = element_type(code) if (code := call.attributes.get("precision")) else dtype
    if dtype.name not in FORMATS:
        raise InputError(f"a division in {dtype.name} is not folded; store the quantised weights")
    x, scale = x.rounded(dtype), scale.rounded(dtype)
    ratio = hull(at_corners(np.divide, x, scale)).rounded(dtype)
    if is_float(target):
        if zero.any():
            raise InputError("runtimes differ on a zero point other than 0 for floats")
        return exactly(_agreed_numbers(at_corners(lambda y: _to_floats(call, y, target), ratio)))
    levels = at_corners(lambda y: np.clip(np.rint(y) + zero, *_limits(target)), ratio)
    return exactly(agreed(levels).astype(np.int64).astype(target))


def quantised_type(call: Call) -> Type:
    code = call.attributes.get("output_dtype")
    target = element_type(code or onnx.TensorProto.UINT8)
    if code and call.has(2) and call.types[2] != target:
        raise ValueError("its output_dtype is not the type of its zero point")
    return np.dtype(call.types[2]) if call.has(2) else target


def _spread(call: Call, values: Array) -> Array:
    """A scale or zero point, lined up with the entries to which it applies."""
    shape, block = call.constant(0).shape, call.attributes.get("block_size")
    if values.size == 1:
        return values.reshape(())
    axis = range(len(shape))[call.attributes.get("axis", 1)]
    if block:
        blocks = (*shape[:axis], -(-shape[axis] // block), *shape[axis + 1 :])
        if values.shape == blocks:
            return np.asarray(values.take(np.arange(shape[axis]) // block, axis))
    elif values.shape == (shape[axis],):
        return values.reshape([-1] + [1] * (len(shape) - axis - 1))
    raise ValueError(f"its scale or zero point does not fit the shape {list(shape)}")


def _limits(dtype: Type) -> tuple[int, int]:
    return SMALL_INTEGERS.get(dtype.name) or (np.iinfo(dtype).min, np.iinfo(dtype).max)


def _to_integers(x: Span, target: Type) -> Array:
    whole, (least, most) = agreed(at_corners(np.trunc, x)), _limits(target)
    if target.name in SMALL_INTEGERS:
        # Some runtimes round to these, and some truncate.
        agreed([whole, *at_corners(lambda y: np.trunc(y + np.copysign(0.5, y)), x)])
    if (whole < least).any() or (whole >= float(most + 1)).any():
        raise InputError(f"a value does not fit {target.name}, which ONNX leaves undefined")
    return whole.astype(target)


def _to_floats(call: Call, values: Array, target: Type) -> Any:
    if target.name in FORMATS:
        return values.astype(target)
    if target.name not in SMALL_FLOATS:
        raise InputError(f"rounding to {target.name} is not folded; store the rounded weights")
    if call.attributes.get("saturate", 1):
        # What becomes of infinity depends on the opset.
        require_decided(np.isfinite(values))
        return onnx.numpy_helper.saturate_cast(values.astype(float), target)
    return values.astype(float).astype(target)


def _agreed_numbers(results: list[Array]) -> Array:
    if np.isnan(results[0]).any():
        raise InputError(f"a value does not fit {results[0].dtype.name}, and becomes NaN")
    return agreed(results)
