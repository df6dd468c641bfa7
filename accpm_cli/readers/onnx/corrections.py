"""Operators that ONNX's implementation gets wrong, in some release or for some opset.

Each is restated in a form that all releases get right, and that rounds alike where they were right.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from ...errors import InputError
from .affine import Array
from .call import Call
from .families import REDUCTIONS

SINGLE_AXIS = 13
"""The opset from which Softmax and its kin work along one axis, not on all from that one on."""

GELU_CUBIC = 0.044715
"""The weight of the cube in Gelu's approximation by tanh."""


class Run(Protocol):
    """ONNX's implementation of the node's operator, with these attributes replaced."""

    def __call__(self, operands: list[Any], /, **attributes: int) -> list[Any]: ...


def corrected(call: Call, operands: list[Any], run: Run) -> list[Any]:
    """The outputs of the node for numeric operands."""
    if call.op in ("LayerNormalization", "RMSNormalization") and not call.is_constant:
        return _standardised(call, operands)
    if call.op in _FORMULAS and not call.is_constant:
        return [np.asarray(_FORMULAS[call.op](call, operands[0]))]
    correction = _CORRECTIONS.get(call.op)
    return run(operands) if correction is None else [np.asarray(correction(call, operands, run))]


def as_rows(call: Call, data: Array) -> tuple[Array, int]:
    """The operand of Softmax or its kin as its opset sees it, and the axis to work along."""
    axis = normalize_axis_index(call.attributes["axis"], data.ndim)
    if call.opset >= SINGLE_AXIS:
        return data, axis
    return data.reshape(math.prod(data.shape[:axis]), math.prod(data.shape[axis:])), 1


def _along_rows(call: Call, operands: list[Any], run: Run) -> Any:
    rows, axis = as_rows(call, operands[0])
    return run([rows], axis=axis)[0].reshape(operands[0].shape)


def _divide(call: Call, operands: list[Any], run: Run) -> Any:
    """Integers divide towards 0."""
    a, b = operands
    if a.dtype.kind not in "iu":
        return run(operands)[0]
    if not b.all():
        raise InputError("it divides an integer by 0")
    return (a - np.fmod(a, b)) // b


def _per_entry(call: Call, operands: list[Any], run: Run) -> Any:
    """With `spatial=0` a batch normalisation treats each entry as a channel of its own."""
    data, *others = operands
    if others[0].ndim < 2:
        return run(operands)[0]
    return run([data.reshape(len(data), -1), *(x.ravel() for x in others)])[0].reshape(data.shape)


def _normalise(call: Call, operands: list[Any], run: Run) -> Any:
    """The 1-norm adds magnitudes."""
    data, sizes = operands[0], run([np.abs(operands[0])])[0]
    has_norm = data.any(axis=call.attributes["axis"], keepdims=True)
    return np.where(has_norm, np.copysign(sizes, data), sizes)


def _reduce(call: Call, operands: list[Any], run: Run) -> Any:
    """With no axes to reduce, the square, logarithm or magnitude is still taken."""
    has_axes = len(operands) > 1 and operands[1] is not None and operands[1].size
    if has_axes or not call.attributes.get("noop_with_empty_axes"):
        return run(operands)[0]
    return run([operands[0][..., None], np.array([-1])], keepdims=0, noop_with_empty_axes=0)[0]


def _in_floats(call: Call, operands: list[Any], run: Run) -> Any:
    """The result is a float, even for integers."""
    return run([operands[0].astype(float)])[0]


def _is_coarse(call: Call) -> bool:
    """Whether float32 will do: for a constant of no finer type, which both sides share."""
    return call.is_constant and call.types[0] != np.float64


def _erf(call: Call, operands: list[Any], run: Run) -> Any:
    """ONNX's result has the precision of float32, whatever the type."""
    if _is_coarse(call):
        return run(operands)[0]
    return np.vectorize(math.erf, otypes=[float])(operands[0])


def _gelu(call: Call, operands: list[Any], run: Run) -> Any:
    """ONNX's goes through its Erf, or has constants in float32."""
    x, is_exact = operands[0], call.attributes["approximate"] == "none"
    if _is_coarse(call) or (call.is_constant and not is_exact):
        return run(operands)[0]
    if is_exact:
        return x / 2 * (1 + _erf(call, [x / math.sqrt(2)], run))
    return x / 2 * (1 + np.tanh(math.sqrt(2 / math.pi) * (x + GELU_CUBIC * x**3)))


def _softsign(call: Call, operands: list[Any], run: Run) -> Any:
    """ONNX's fails on a tensor of rank 0."""
    return run([operands[0][None]])[0][0]


def _standardised(call: Call, operands: list[Any]) -> list[Any]:
    """Layer or RMS normalisation, which ONNX's implementation works out in float32."""
    x, scale, *rest = operands
    axes = tuple(range(x.ndim)[call.attributes["axis"] :])
    mean = x.mean(axes, keepdims=True) * (call.op == "LayerNormalization")
    root = np.sqrt(np.square(x - mean).mean(axes, keepdims=True) + call.attributes["epsilon"])
    return [
        (x - mean) / root * scale + sum(bias for bias in rest if bias is not None),
        mean,
        1 / root,
    ]


def _elu(call: Call, x: Array) -> Any:
    alpha = call.attributes["alpha"]
    below = alpha * np.expm1(x / alpha if call.op == "Celu" else x)
    return call.attributes.get("gamma", 1.0) * np.where(x > 0, x, below)


def _log_softmax(call: Call, x: Array) -> Any:
    rows, axis = as_rows(call, x)
    return (rows - np.logaddexp.reduce(rows, axis, keepdims=True)).reshape(x.shape)


_FORMULAS: dict[str, Callable[[Call, Array], Any]] = {
    **dict.fromkeys(("Celu", "Elu", "Selu"), _elu),
    "LogSoftmax": _log_softmax,
    "Mish": lambda _, x: x * np.tanh(np.logaddexp(x, 0.0)),
    "Softplus": lambda _, x: np.logaddexp(x, 0.0),
}
"""On the state. ONNX's forms overflow for large arguments, or cancel for small ones."""

_CORRECTIONS: dict[str, Callable[[Call, list[Any], Run], Any]] = {
    "BatchNormalization": _per_entry,
    "Div": _divide,
    "Erf": _erf,
    "Gelu": _gelu,
    "LinearRegressor": _in_floats,
    "LpNormalization": _normalise,
    "Scaler": _in_floats,
    "Softsign": _softsign,
    **dict.fromkeys(("Hardmax", "LogSoftmax", "Softmax"), _along_rows),
    **dict.fromkeys(REDUCTIONS, _reduce),
}
