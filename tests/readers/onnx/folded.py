"""Nodes on constants: at least one for each operator that is folded."""

import numpy as np
import onnx
from onnx import TensorProto as T

from tests.readers.onnx.graphs import FLOAT, Graph

INTEGERS = np.array([[7, -7, 0], [-8, 9, 3]])
DIVISORS = np.array([2, -2, 4])
TIED = np.float32([[[1, 3, 3], [3, -2, -2]], [[0, -0.5, 1.5], [2.5, -0.5, 1.5]]])
BITS = np.uint8([0, 5, 200])
TRUTHS = np.array([[True, False], [False, False]])


def typed(values, code):
    return np.array(values).astype(onnx.helper.tensor_dtype_to_np_dtype(code))


def node(*inputs, since=1, until=99, output=0, **attributes):
    """A case for the opsets from `since` and before `until`. A tuple is a shape of weights."""

    def build(g, op):
        if not since <= g.opset < until:
            return None
        operands = [g.weights(*x) if isinstance(x, tuple) else x for x in inputs]
        outputs = getattr(g, op)(*operands, outputs=1 + (op == "TopK"), **attributes)
        return outputs[output] if op == "TopK" else outputs

    return build


def reduction(data, axes=None, **attributes):
    """The axes are an attribute in old opsets, and an input in new ones."""

    def build(g, op):
        is_input = "axes" not in onnx.defs.get_schema(op, g.opset).attributes
        if "noop_with_empty_axes" in attributes and not is_input:
            return None
        if axes is not None and is_input:
            return node(data, np.array(axes, np.int64), **attributes)(g, op)
        return node(data, **attributes, **({"axes": axes} if axes else {}))(g, op)

    return build


def reductions(data):
    return [
        reduction(data),
        reduction(data, [0, 2], keepdims=0),
        reduction(data, [1]),
        reduction(data, noop_with_empty_axes=1),
        reduction(data, [], noop_with_empty_axes=1, keepdims=0),
        reduction(data, [1], noop_with_empty_axes=1),
        reduction(data, [], noop_with_empty_axes=0),
    ]


def dequantised(build):
    """The runtime casts few of the quantised types."""

    def wrapped(g, op):
        levels = build(g, op)
        return levels and g.DequantizeLinear(levels, 1.0)

    return wrapped


def cast(values, code, since=1, **attributes):
    def build(g, op):
        if op == "Cast":
            return node(values, since=since, to=code, **attributes)(g, op)
        return node(values, typed([0], code), since=since, **attributes)(g, op)

    return build


SHAPE = (2, 3, 4)
UNIT = np.linspace(-0.95, 0.95, 24, dtype=np.float32).reshape(SHAPE)
POSITIVE = UNIT * 4 + 5
WIDE = np.float32([-80, -20, -3, -1e-3, 0, 1e-6, 0.5, 3, 20, 80])
FLOAT8 = [T.FLOAT8E4M3FN, T.FLOAT8E4M3FNUZ, T.FLOAT8E5M2, T.FLOAT8E5M2FNUZ]
PAIR = [node(SHAPE, SHAPE), node(SHAPE, (3, 1), since=8), node((), ())]
ON_INTEGERS = node(INTEGERS, DIVISORS, since=12)
TIES = (np.arange(-140, 140, dtype=np.float32) + np.float32(0.5)) * np.float32(0.0023529413)
SCALES = np.float32([0.01, 0.02, 0.03])
LEVELS = np.int8([[3, -7, 100], [-128, 0, 127]])

_FAMILIES = {
    "Abs Neg": [node(SHAPE), node(INTEGERS)],
    "Asinh Atan Cos Cosh Erf Exp HardSwish Mish Relu Sigmoid Sin Sinh Softplus Softsign Tan Tanh": [
        node(SHAPE),
        node(WIDE),
    ],
    "Celu Elu HardSigmoid LeakyRelu Selu Swish ThresholdedRelu": [
        node(WIDE),
        node(TIED, alpha=1.5),
    ],
    "Gelu": [node(WIDE), node(SHAPE, approximate="tanh")],
    "Shrink": [node(TIED), node(TIED, lambd=1.5, bias=0.3), node(TIED, lambd=1.0, bias=1.0)],
    "Acos Asin Atanh": [node(UNIT)],
    "Acosh Log Reciprocal Sqrt": [node(POSITIVE)],
    "Ceil Floor Round Sign": [node(TIED), node(SHAPE), node(())],
    "IsInf IsNaN": [node(np.float32([1, np.inf, -np.inf]))],
    "IsInf": [node(np.float32([1, np.inf, -np.inf]), detect_negative=0)],
    "Add Div Max Min Mul Sub": [*PAIR, ON_INTEGERS],
    "Div": [node(np.array([2**62 + 1, -(2**62) - 1]), np.array([2**62 + 2]), since=7)],
    "Max Mean Min Sum": [node(SHAPE), node(SHAPE, SHAPE, SHAPE), node((4,), (3, 1), (), since=8)],
    "Equal Greater GreaterOrEqual Less LessOrEqual": [
        node(TIED, TIED[::-1], since=11),
        node(INTEGERS, INTEGERS[::-1] * [0, 1, 0], since=9),
    ],
    "Greater Less": [node(TIED, TIED[::-1])],
    "Equal": [node(INTEGERS, np.abs(INTEGERS))],
    "Pow": [
        node(POSITIVE, SHAPE),
        node(TIED, np.float32(3), since=7),
        node(POSITIVE, np.array(-2), since=12),
        node(INTEGERS, np.array([2, 3, 0]), since=12),
        node(INTEGERS, np.float32(2), since=12),
    ],
    "Mod": [
        node(INTEGERS, DIVISORS),
        node(INTEGERS, DIVISORS, fmod=1),
        node(SHAPE, (4,), fmod=1),
        node(SHAPE, (4,), since=28),
    ],
    "PRelu": [node(SHAPE, SHAPE), node(SHAPE, (3, 1), since=7)],
    "Clip": [
        node(SHAPE, min=-0.5, max=0.2, until=11),
        node(SHAPE, max=0.2, until=11),
        node(SHAPE, "", 0.2, since=11),
        node(SHAPE, 0.5, -0.2, since=11),
        node(INTEGERS, -1, 4, since=12),
    ],
    "Where": [node(TRUTHS, (2, 1), (2,))],
    "And Or Xor": [node(TRUTHS, TRUTHS[::-1].T), node(TRUTHS, TRUTHS[0], since=7)],
    "Not": [node(TRUTHS)],
    "BitwiseAnd BitwiseOr BitwiseXor": [node(INTEGERS, DIVISORS)],
    "BitwiseNot": [node(INTEGERS), node(BITS)],
    "BitShift": [
        node(BITS, np.uint8([1, 2, 3]), direction="LEFT"),
        node(BITS, np.uint8(2), direction="RIGHT"),
        node(INTEGERS, np.array([1, 64, -1]), direction="RIGHT", since=28),
    ],
    "CumSum": [node(SHAPE, 1), node(SHAPE, -1, exclusive=1, reverse=1), node(INTEGERS, 0)],
    "EyeLike": [node((2, 3)), node(INTEGERS, k=-1), node(INTEGERS, k=1, dtype=FLOAT)],
    "NonZero": [node(TIED), node(TRUTHS)],
    "Hardmax LogSoftmax Softmax": [
        *(node(SHAPE, axis=axis) for axis in (0, 1, 2)),
        node(SHAPE, axis=-2, since=11),
        node(TIED),
        node(TIED * 30),
    ],
    "ArgMax ArgMin": [
        node(TIED),
        node(TIED, axis=2, keepdims=0),
        node(TIED, axis=-1, select_last_index=1, since=12),
        node(INTEGERS.astype(np.int32), axis=1),
    ],
    "TopK": [
        *(node(TIED, k=2, until=10, output=place) for place in (0, 1)),
        *(node(TIED, [2], since=10, output=place) for place in (0, 1)),
        *(node(TIED, [1], since=11, axis=1, largest=0, output=place) for place in (0, 1)),
        node(TIED, [3], since=11, largest=0, output=1),
        node(INTEGERS, [2], since=11),
    ],
    "ReduceL1 ReduceL2 ReduceMax ReduceMean ReduceMin ReduceProd ReduceSum ReduceSumSquare": [
        *reductions(SHAPE),
        reduction(INTEGERS.astype(np.int32), [1]),
    ],
    "ReduceLogSum ReduceLogSumExp": reductions(POSITIVE),
    "LpNormalization": [node(SHAPE), node(SHAPE, p=1), node(TIED, p=1, axis=0), node(UNIT * 0)],
    "InstanceNormalization": [node(SHAPE, (3,), (3,), epsilon=0.1), node(SHAPE, (3,), (3,))],
    "GroupNormalization": [node(SHAPE, (3,), (3,), num_groups=3, epsilon=0.1)],
    "LayerNormalization": [node(SHAPE, (4,)), node(SHAPE, (3, 4), (3, 4), axis=1, epsilon=0.1)],
    "RMSNormalization": [node(SHAPE, (4,)), node(SHAPE, (3, 4), axis=1, epsilon=0.1)],
    "MeanVarianceNormalization": [node((2, 3, 2, 2)), node(SHAPE, axes=[2])],
    "Range": [node(7, -3, -2), node(3, 3, 1), node(0.5, 2.0, 0.25), node(1.0, -0.05, -0.1)],
    "Cast CastLike": [
        *(cast(TIED, code) for code in (T.INT32, T.INT8, T.BOOL, T.DOUBLE)),
        *(cast(INTEGERS * 999, code) for code in (T.UINT8, T.INT8, T.BOOL, T.FLOAT16, T.FLOAT)),
        cast(SHAPE, T.FLOAT16),
        cast(SHAPE, T.BFLOAT16, since=13),
        cast(np.linspace(0, 1, 7), T.FLOAT),
        *(cast(np.append(UNIT, np.float32(1e6)), code, since=19) for code in FLOAT8),
        cast(UNIT, T.FLOAT8E5M2, since=19, saturate=0),
        cast(np.float32([-8, 0.2, 7]), T.INT4, since=21),
        cast(typed([-8, 0, 7], T.INT4), T.FLOAT, since=21),
    ],
    "QuantizeLinear": [
        node(TIES, 0.0023529413),
        node(TIES, 0.0023529413, np.int8(3)),
        node(np.float32([1e12, -1e12]), 0.01, np.int8(3)),
        node(SHAPE, SCALES, np.uint8([3, 128, 250]), since=13),
        node((3, 2), SCALES, np.int8([3, 0, -5]), axis=-2, since=13),
        node(TIES, 0.0023529413, since=21, output_dtype=T.INT16),
        node((2, 5), np.tile(SCALES, (2, 1)), LEVELS, block_size=2, since=21),
        node(TIES, 0.0023529413, since=23, precision=FLOAT),
        dequantised(node(SHAPE, 0.2, typed(1, T.INT4), since=21)),
        dequantised(node(SHAPE, 0.7, typed(1, T.UINT2), since=25)),
        *(dequantised(node(WIDE, 0.1, typed(0, code), since=19)) for code in FLOAT8),
    ],
    "DequantizeLinear": [
        node(LEVELS, 0.02, np.int8(100)),
        node(BITS, 0.02, np.uint8(7)),
        node(np.int32([2**24 + 1, -5]), 0.02),
        node(LEVELS, SCALES, LEVELS[0], since=13),
        node(LEVELS, SCALES[:2], axis=0, since=13),
        node(LEVELS, np.float16(0.02), since=19),
        node(LEVELS, np.float32([[1, 2], [3, 4]]), block_size=2, since=21),
        node(typed([-8, 7], T.INT4), 0.3, typed(2, T.INT4), since=21),
        *(node(typed([0.3, -20], code), 0.1, since=19) for code in FLOAT8),
    ],
}

CASES = {}
for names, builds in _FAMILIES.items():
    for name in names.split():
        CASES.setdefault(name, []).extend(builds)


def graph_of(op, opset, builds):
    """A graph and the names of its results in float32, of those cases that the opset has."""
    g = Graph((1,), opset)
    results = [build(g, op) for build in builds]
    return g, [g.Cast(result, to=FLOAT) for result in results if result]
