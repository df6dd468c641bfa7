"""Operators whose result does not depend on the state's values, and casts."""

import math

import numpy as np
import onnx

from ....errors import InputError
from ..affine import Affine, Array, broadcast_shape
from ..call import Call, Rule, SignTest, Value
from ..evaluator import evaluate
from ..families import BROADCASTING, NEWEST_FOLDED_OPSET, REDUCTIONS
from ..limits import checked_shape
from ..tensors import Type, is_float
from .refusals import NOT_FOLDED

EXACT_INTEGERS = 2**53
"""float64, through which many runtimes take sums of integers, holds them all up to here."""


def require_foldable(call: Call) -> None:
    schema = onnx.defs.get_schema(call.op, call.opset)
    if schema.since_version > NEWEST_FOLDED_OPSET:
        raise InputError(f"in its form of opset {schema.since_version}, {NOT_FOLDED}")
    for place in range(schema.min_input):
        if not call.has(place):
            raise ValueError(f"it lacks input {place}")


def require_fitting(values: Array, dtype: Type) -> None:
    """Refuse integers, worked out in floats, that a runtime may round, wrap or saturate."""
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    if not ((max(least, -EXACT_INTEGERS) <= values) & (values <= min(most, EXACT_INTEGERS))).all():
        raise InputError(f"runtimes differ on a result that is too large for {dtype.name}")


def fold(call: Call) -> list[Value]:
    require_foldable(call)
    shapes = [call.constant(place).shape for place in range(len(call.inputs)) if call.has(place)]
    if call.op in BROADCASTING:
        broadcast_shape(*shapes)
    if call.op in REDUCTIONS - {"ReduceMax", "ReduceMin"}:
        data = call.constant(0)
        if data.dtype.kind in "iu":
            in_floats = evaluate(call, [data.astype(float), *call.inputs[1:]])[0]
            require_fitting(in_floats, data.dtype)
            return [np.asarray(in_floats.astype(data.dtype))]
    return list(evaluate(call, call.inputs))


def _cast(call: Call) -> Value:
    value, target = call.inputs[0], call.cast_type
    if isinstance(value, np.ndarray):
        # Those that round are left to `folding`.
        return value
    if isinstance(value, SignTest) and target.kind in "fiub":
        return value
    if np.dtype(call.types[0]).kind == target.kind == "i" and target.itemsize >= 4:
        return call.tensor(0)
    if not is_float(target) or target.itemsize < 2:
        raise InputError(
            f"it casts the state to {target.name}, and casts to integers or 8-bit floats are not "
            "read; use Floor or Round, and keep it in float16, float32 or float64 throughout"
        )
    return call.tensor(0)


def _shape_of(call: Call) -> tuple[int, ...]:
    value = call.inputs[0]
    return value.margin.shape if isinstance(value, SignTest) else call.tensor(0).shape


def _shape(call: Call) -> Array:
    part = slice(call.attributes.get("start"), call.attributes.get("end"))
    return np.array(_shape_of(call)[part], np.int64)


def _constant_of_shape(call: Call) -> Array:
    value = call.attributes.get("value", np.zeros(1, np.float32))
    return np.full(checked_shape(call.integers("shape", 0)), value.reshape(()))


def _dropout(call: Call) -> list[Value]:
    ratio = call.constant(1).item() if call.has(1) else call.attributes.get("ratio", 0.5)
    training = call.constant(2).item() if call.has(2) else not call.attributes.get("is_test", 1)
    if training and ratio:
        raise InputError("it drops units at random; call model.eval() before exporting")
    data = call.tensor(0)
    return [data, np.ones(data.shape, bool)]


def _identity(call: Call) -> Value:
    value = call.inputs[0]
    return value if isinstance(value, Affine | SignTest | tuple) else call.constant(0)


RULES: dict[str, Rule] = {
    "Cast": _cast,
    "CastLike": _cast,
    "ConstantOfShape": _constant_of_shape,
    "Dropout": _dropout,
    "Identity": _identity,
    "Shape": _shape,
    "Size": lambda call: np.array(math.prod(_shape_of(call)), np.int64),
}
