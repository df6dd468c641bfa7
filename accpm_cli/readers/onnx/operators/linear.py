"""Sums and products. They are affine, unless two factors depend on the state."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from ....errors import InputError
from ..affine import Affine, Array, Shape, Tensor, broadcast_shape, positions
from ..call import Call, Rule, SignTest, Value
from ..limits import checked_shape
from .rearranging import moved
from .selection import choose, times_sign


def summed(data: Affine, axes: Sequence[int], weights: Array | None = None) -> Affine:
    """The sum of `data * weights` over the axes, which stay with length 1. None is negative."""
    weights = np.ones(()) if weights is None else weights
    joint = broadcast_shape(data.shape, weights.shape)
    shape = [1 if axis in axes else size for axis, size in enumerate(joint)]
    return data.combine(positions(data.shape), weights, axes).reshape(shape)


def _sum(call: Call) -> Affine:
    return reduce(Affine.__add__, call.tensors()[1:], call.affine(0))


def _multiply(call: Call) -> Value:
    for place, other in ((0, 1), (1, 0)):
        factor = call.inputs[place]
        if isinstance(factor, SignTest):
            return choose(call, factor, call.affine(other), Affine.of(np.zeros(())))
    for place, other in ((0, 1), (1, 0)):
        factor = call.inputs[place]
        if isinstance(factor, np.ndarray):
            return call.affine(other) * factor
    for place, other in ((0, 1), (1, 0)):
        if (product := times_sign(call, call.affine(place), call.affine(other))) is not None:
            return product
    return call.circuit.product(call.affine(0), call.affine(1))


def _divide(call: Call) -> Affine:
    divisor = call.tensor(1)
    if isinstance(divisor, Affine):
        return call.quotient(call.affine(0), divisor)
    return call.affine(0) / divisor


def _product(call: Call, left: Tensor, right: Tensor) -> Tensor:
    """The matrix product, with NumPy's rules for vectors and for stacks of matrices."""
    if not (left.ndim and right.ndim) or left.shape[-1] != right.shape[-2:][0]:
        raise ValueError(f"shapes {list(left.shape)} and {list(right.shape)} cannot be multiplied")
    stack = broadcast_shape(left.shape[:-2], right.shape[:-2])
    shape = checked_shape(stack + left.shape[-2:-1] + right.shape[1:][-1:])
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return np.asarray(left @ right)
    # Both go into the axes (..., row, summed, column).
    left = left.reshape([*left.shape, 1] if left.ndim > 1 else [1, -1, 1])
    right = right.reshape([*right.shape[:-2], 1, *right.shape[-2:]] if right.ndim > 1 else [-1, 1])
    for signals, weights in ((left, right), (right, left)):
        if isinstance(signals, Affine) and isinstance(weights, np.ndarray):
            return signals.combine(positions(signals.shape), weights, [-2]).reshape(shape)
    terms = call.circuit.product(Affine.of(left), Affine.of(right))
    return summed(terms, [terms.ndim - 2]).reshape(shape)


def _gemm(call: Call) -> Affine:
    left, right = call.tensor(0), call.tensor(1)
    if right.ndim != 2:
        raise ValueError("its second input is not a matrix")
    if call.attributes["transA"] and left.ndim > 1:
        left = moved(np.matrix_transpose, left)
    if call.attributes["transB"]:
        right = moved(np.matrix_transpose, right)
    alpha, beta = float(call.attributes["alpha"]), float(call.attributes["beta"])
    result = Affine.of(_product(call, left, right)) * alpha
    if not call.has(2) or not beta:
        return result
    if broadcast_shape(result.shape, call.tensor(2).shape) != result.shape:
        raise ValueError(f"its bias does not fit the shape {list(result.shape)}")
    return result + call.affine(2) * beta


def einsum_labels(equation: str, ranks: list[int]) -> tuple[list[list[str]], list[str]]:
    """The labels of each operand's axes and of the result's. An ellipsis becomes numbers."""
    sources, arrow, target = equation.replace(" ", "").partition("->")

    def labels(term: str, hidden: int) -> list[str]:
        if not re.fullmatch(r"[a-zA-Z]*(\.\.\.)?[a-zA-Z]*", term):
            raise ValueError("its equation cannot be parsed")
        head, dots, tail = term.partition("...")
        return [*head, *(map(str, range(-hidden, 0)) if dots else ()), *tail]

    terms = list(zip(sources.split(","), ranks, strict=True))
    hidden = [rank - len(term) + 3 if "..." in term else 0 for term, rank in terms]
    operands = [labels(term, count) for (term, _), count in zip(terms, hidden, strict=True)]
    if [len(operand) for operand in operands] != ranks:
        raise ValueError("its equation does not fit the ranks of its inputs")
    if not arrow:
        once = [label for label, count in Counter(sources).items() if count == 1]
        target = "..." + "".join(sorted(filter(str.isalpha, once)))
    return operands, labels(target, max(hidden))


def _einsum(call: Call) -> Affine:
    tensors = call.tensors()
    operands, result = einsum_labels(call.attributes["equation"], [x.ndim for x in tensors])
    order = result + sorted({label for operand in operands for label in operand} - set(result))

    def spread(array: Array, labels: list[str]) -> Array:
        """The array on all the axes of `order`. A repeated label takes a diagonal."""
        axes = [order.index(label) for label in labels]
        present = sorted(set(axes))
        absent = [axis for axis in range(len(order)) if axis not in present]
        return np.expand_dims(np.einsum(array, axes, present), absent)

    symbolic = [place for place, x in enumerate(tensors) if isinstance(x, Affine)] or [0]
    weights = np.ones(())
    for place, labels in enumerate(operands):
        if place not in symbolic:
            factor = spread(call.constant(place), labels)
            broadcast_shape(weights.shape, factor.shape)
            weights = weights * factor
    found = call.affine(symbolic[0])
    places = spread(positions(found.shape), operands[symbolic[0]])
    for turn, place in enumerate(symbolic[1:], 1):
        # Summing first over the axes that no later factor has saves products.
        later = {*result, *(label for other in symbolic[turn:] for label in operands[other])}
        axes = [axis for axis, label in enumerate(order) if label not in later]
        signals = call.affine(place).take(spread(positions(tensors[place].shape), operands[place]))
        found = found.take(places)
        found = call.circuit.product(
            summed(found, axes, weights) if axes else found * weights, signals
        )
        places, weights = positions(found.shape), np.ones(())
    return found.combine(places, weights, range(len(result), len(order)))


def reduced_axes(call: Call) -> tuple[tuple[int, ...], Shape]:
    """The axes that a reduction or a global pooling removes, and the shape of its result."""
    shape = call.tensor(0).shape
    axes = normalize_axis_tuple(call.integers("axes", 1), len(shape))
    if call.op.startswith("Global"):
        axes = tuple(range(2, len(shape)))
    elif not axes and not call.attributes.get("noop_with_empty_axes"):
        axes = tuple(range(len(shape)))
    if call.attributes.get("keepdims", 1):
        return axes, tuple(1 if axis in axes else size for axis, size in enumerate(shape))
    return axes, tuple(size for axis, size in enumerate(shape) if axis not in axes)


def total(call: Call, data: Affine) -> Affine:
    """The sum of `data` over the axes that the node reduces."""
    axes, shape = reduced_axes(call)
    return data.combine(positions(data.shape), np.ones(()), axes).reshape(shape)


def _average(call: Call) -> Affine:
    data = call.affine(0)
    return total(call, data) / math.prod(data.shape[axis] for axis in reduced_axes(call)[0])


def _cumulative_sum(call: Call) -> Tensor:
    data = call.affine(0)
    axis = normalize_axis_index(call.indices(1).item(), data.ndim)
    size, _ = checked_shape([data.shape[axis]] * 2)
    weights = np.tri(size, k=-bool(call.attributes["exclusive"]))
    places = np.moveaxis(positions(data.shape), axis, -1)[..., None, :]
    sums = data.combine(places, weights.T if call.attributes["reverse"] else weights, [-1])
    return moved(lambda x: np.moveaxis(x, -1, axis), sums)


def _batch_normalisation(call: Call) -> Affine:
    if call.attributes.get("training_mode") or any(call.node.output[1:]):
        raise InputError("it uses the statistics of the batch; call model.eval() before exporting")
    data = call.affine(0)
    scale, bias, mean, variance = (call.constant(place) for place in range(1, 5))
    shapes = {x.shape for x in (scale, bias, mean, variance)}
    shape = (-1,) + (1,) * (data.ndim - 2)
    if call.attributes.get("spatial") == 0 and shapes == {data.shape[1:]}:
        shape = data.shape[1:]
    elif shapes != {data.shape[1:2] or (1,)}:
        raise ValueError("it needs one scale, bias, mean and variance for each channel")
    factor: Array = scale / np.sqrt(variance + call.attributes["epsilon"])
    centred = call.circuit.rounded(data - mean.reshape(shape))
    return centred * factor.reshape(shape) + bias.reshape(shape)


def _scaler(call: Call) -> Affine:
    offset, scale = (np.array(call.attributes[name]) for name in ("offset", "scale"))
    return (call.affine(0) - offset) * scale


def _linear_regressor(call: Call) -> Affine:
    if call.attributes["post_transform"] != "NONE":
        raise InputError("its post_transform is not supported; apply that in a node of its own")
    weights = np.array(call.attributes["coefficients"]).reshape(call.attributes["targets"], -1)
    intercepts = np.array(call.attributes.get("intercepts", 0.0))
    return Affine.of(_product(call, call.tensor(0), weights.T)) + intercepts


RULES: dict[str, Rule] = {
    "Add": _sum,
    "BatchNormalization": _batch_normalisation,
    "CumSum": _cumulative_sum,
    "Div": _divide,
    "Einsum": _einsum,
    "Gemm": _gemm,
    "GlobalAveragePool": _average,
    "LinearRegressor": _linear_regressor,
    "MatMul": lambda call: _product(call, call.tensor(0), call.tensor(1)),
    "Mean": lambda call: _sum(call) / len(call.inputs),
    "Mul": _multiply,
    "Neg": lambda call: -call.affine(0),
    "ReduceMean": _average,
    "ReduceSum": lambda call: total(call, call.affine(0)),
    "Scaler": _scaler,
    "Sub": lambda call: call.affine(0) - call.tensor(1),
    "Sum": _sum,
}
