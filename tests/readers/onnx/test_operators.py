"""Each operator, in its forms across opsets, against onnxruntime."""

import numpy as np
import pytest
from onnx import TensorProto, numpy_helper

from accpm_cli.readers.onnx.operators import RULES
from tests.readers.onnx.graphs import DOUBLE, FLOAT, ML, Graph, assert_matches_runtime
from tests.readers.onnx.test_smooth import CASES as SMOOTH

CUBE, IMAGE, ROW = (1, 3, 4), (1, 4, 2, 2), (1, 3)
BIG = np.iinfo(np.int64).max


def leaky_where(g, test):
    return g.Where(test, "x", g.Mul("x", 0.1))


def saturating_where(g):
    capped = g.Where(g.Greater("x", 0.5), 0.5, "x")
    return g.Where(g.GreaterOrEqual(capped, -1.0), capped, -1.0)


def shape_arithmetic(g):
    half = g.Div(g.ReduceProd(g.Shape("x", start=-2)), [2])
    return g.ReduceMax(g.Reshape("x", g.Concat(half, [-1], axis=0)), [1])


def float32_shape_arithmetic(g):
    count = g.Cast(g.Floor(g.Mul([10.0], [0.7])), to=TensorProto.INT64)
    return g.Slice(g.Flatten("x"), [0], count, [1])


def batch_normalisation(g, **attributes):
    statistics = [g.weights(3), g.weights(3), g.weights(3), g.weights(3) ** 2]
    return g.BatchNormalization("x", *statistics, epsilon=0.01, **attributes)


def filled(g):
    value = numpy_helper.from_array(np.array([2.5], np.float32))
    return g.Mul("x", g.ConstantOfShape(g.Shape("x"), value=value))


# The input's shape, the opset, and the graph.
CASES = [
    (ROW, 7, lambda g: g.Gemm("x", g.weights(3, 2), g.weights(2), alpha=0.3, beta=-2.0)),
    (ROW, 11, lambda g: g.Gemm("x", g.weights(1, 2), transA=1)),
    (ROW, 13, lambda g: g.Gemm(g.weights(3, 4), "x", g.weights(4, 1), transA=1, transB=1)),
    (ROW, 13, lambda g: g.Gemm(g.weights(1, 2), g.weights(2, 3), "x", beta=0.5)),
    (ROW, 13, lambda g: g.Gemm("x", g.weights(3, 2), g.weights(), beta=0.0)),
    ((3,), 13, lambda g: g.MatMul(g.weights(2, 4, 3), "x")),
    ((3,), 13, lambda g: g.MatMul("x", g.weights(3))),
    ((3,), 13, lambda g: g.MatMul("x", g.weights(2, 3, 4))),
    (CUBE, 13, lambda g: g.MatMul("x", g.weights(2, 1, 4, 2))),
    (CUBE, 13, lambda g: g.MatMul(g.weights(3), "x")),
    (ROW, 13, lambda g: g.MatMul("x", g.MatMul(g.weights(3, 5), g.weights(5, 2)))),
    (CUBE, 13, lambda g: g.Einsum("x", g.weights(4, 2), equation="bij,jk->kbi")),
    (CUBE, 13, lambda g: g.Einsum(g.weights(2, 4), "x", equation="kj, ...j")),
    (CUBE, 13, lambda g: g.Einsum("x", g.weights(3), g.weights(4), equation="bij,i,j->b")),
    ((1, 3, 3), 13, lambda g: g.Einsum("x", equation="...ii->...i")),
    (CUBE, 13, lambda g: g.Sub(g.weights(2, 1, 1), g.Add("x", g.weights(3, 1)))),
    (CUBE, 13, lambda g: g.Neg(g.Div(g.Mul(g.weights(4), "x"), g.weights(3, 1)))),
    (ROW, 13, lambda g: g.Add("x", g.Transpose("x"))),
    (ROW, 8, lambda g: g.Mean("x", g.Sum(g.Relu("x"), g.weights(2, 1), "x"), 1.0)),
    (ROW, 15, lambda g: g.Pow("x", [[1], [1]])),
    (CUBE, 11, lambda g: g.ReduceSum("x", axes=[-1, 0], keepdims=0)),
    (CUBE, 13, lambda g: g.ReduceSum("x", [1])),
    (CUBE, 13, lambda g: g.ReduceSum("x", noop_with_empty_axes=1)),
    (CUBE, 13, lambda g: g.ReduceMean("x", keepdims=0)),
    (CUBE, 18, lambda g: g.ReduceMean("x", [-2])),
    (CUBE, 18, lambda g: g.ReduceL1("x", [2])),
    (CUBE, 13, lambda g: g.ReduceMax("x", axes=[1])),
    (CUBE, 18, lambda g: g.ReduceMin("x", [2, 0], keepdims=0)),
    (CUBE, 18, lambda g: g.ReduceMax("x", keepdims=0)),
    (CUBE, 14, lambda g: g.CumSum("x", 1)),
    (CUBE, 14, lambda g: g.CumSum("x", -1, exclusive=1, reverse=1)),
    (CUBE, 7, batch_normalisation),
    (ROW, 9, lambda g: batch_normalisation(g, momentum=0.5)),
    (CUBE, 15, batch_normalisation),
    (IMAGE, 13, lambda g: g.Add(g.GlobalAveragePool("x"), g.GlobalMaxPool("x"))),
    (ROW, 13, lambda g: g.Scaler("x", offset=[1.0, 2.0, 3.0], scale=[0.1, 2.0, 3.0], domain=ML)),
    (ROW, 13, lambda g: g.LinearRegressor("x", coefficients=[1.0, 2.0, 3.0], domain=ML)),
    (
        (1, 2),
        13,
        lambda g: g.LinearRegressor(
            "x", coefficients=[1.0, 2.0, 3.0, 4.0], intercepts=[5.0, 6.0], targets=2, domain=ML
        ),
    ),
    (ROW, 13, lambda g: g.ArrayFeatureExtractor("x", [2, 0], domain=ML)),
    # Gates
    (ROW, 7, lambda g: g.Abs(g.Sub(g.LeakyRelu("x"), 0.2))),
    (ROW, 16, lambda g: g.LeakyRelu("x", alpha=-1.5)),
    (CUBE, 16, lambda g: g.PRelu("x", [[0.2], [1.0], [-3.0]])),
    (ROW, 7, lambda g: g.Clip("x", min=-0.5)),
    (ROW, 7, lambda g: g.Clip("x", min=0.0, max=0.7)),
    (ROW, 11, lambda g: g.Clip("x", "", 0.5)),
    (ROW, 13, lambda g: g.Clip("x")),
    (ROW, 13, lambda g: g.Clip("x", 1.0, -1.0)),
    (ROW, 13, lambda g: g.Clip(g.Clip("x", -1.0, 0.2), 0.5, 2.0)),
    (ROW, 13, lambda g: g.Clip("x", g.ReduceMean("x", keepdims=0), 1.0)),
    (ROW, 13, lambda g: g.Clip([0.3, -2.0], -1.0, g.ReduceMean("x", keepdims=0))),
    (ROW, 13, lambda g: g.Max(g.Min("x", [1.0, np.inf, -1.0]), [[-np.inf], [0.5]])),
    (ROW, 13, lambda g: g.Min("x", g.Neg("x"), 0.1, g.dense("x", 3, 3), [-0.2, 1.0, 1.0])),
    (ROW, 13, lambda g: g.Max(g.Max("x"), g.dense("x", 3, 1))),
    (ROW, 13, lambda g: g.HardSigmoid("x", alpha=0.7)),
    (ROW, 13, lambda g: g.Shrink("x", lambd=0.4, bias=0.4)),
    (ROW, 13, lambda g: g.ThresholdedRelu("x", alpha=0.0)),
    (ROW, 16, lambda g: g.Where([[True], [False]], "x", g.weights(3))),
    (ROW, 16, lambda g: leaky_where(g, g.Less(0.0, "x"))),
    (ROW, 16, lambda g: leaky_where(g, g.Not(g.LessOrEqual(g.Mul("x", 3.0), 0.0)))),
    (ROW, 16, lambda g: g.Where(g.Greater("x", y := g.dense("x", 3, 3)), "x", y)),
    (ROW, 16, lambda g: g.Mul("x", g.Cast(g.Greater("x", 0.0), to=FLOAT))),
    (ROW, 16, saturating_where),
    # Moving entries
    (CUBE, 7, lambda g: g.ReduceSum(g.Reshape("x", [0, -1, 2]), axes=[1])),
    (CUBE, 7, lambda g: g.MatMul(g.Flatten("x", axis=2), g.weights(4, 1))),
    (CUBE, 11, lambda g: g.MatMul(g.Flatten("x", axis=-2), g.weights(12, 1))),
    (CUBE, 13, lambda g: g.Transpose("x", perm=[2, 0, 1])),
    (ROW, 11, lambda g: g.Add(g.Unsqueeze("x", axes=[3, 0]), g.weights(3, 2))),
    ((1, 3, 1), 11, lambda g: g.Add(g.Squeeze("x", axes=[-1, 0]), g.weights(3))),
    ((1, 3, 1), 13, lambda g: g.Add(g.Unsqueeze(g.Squeeze("x"), [-1]), g.weights(2))),
    (ROW, 13, lambda g: g.Expand("x", [2, 2, 1])),
    (ROW, 13, lambda g: g.Tile("x", [2, 3])),
    (ROW, 13, lambda g: g.Concat("x", [[7.0]], g.Relu("x"), g.dense("x", 3, 2), axis=-1)),
    (CUBE, 11, lambda g: g.Split("x", split=[1, 3], axis=-1, outputs=2)[1]),
    (CUBE, 13, lambda g: g.Split("x", [2, 1], axis=1, outputs=2)[0]),
    (CUBE, 18, lambda g: g.Split("x", axis=1, num_outputs=2, outputs=2)[1]),
    (CUBE, 9, lambda g: g.Slice("x", starts=[1, -3], ends=[1000, -1], axes=[1, 2])),
    (CUBE, 13, lambda g: g.Slice("x", [0, 1], [1, BIG])),
    (CUBE, 13, lambda g: g.Slice("x", [-1], [-BIG], [-1], [-2])),
    (CUBE, 13, lambda g: g.Concat(g.Slice("x", [2], [2], [1]), "x", axis=1)),
    (CUBE, 7, lambda g: g.Pad("x", pads=[0, 1, 0, 0, 0, 2], value=1.5)),
    (CUBE, 11, lambda g: g.Pad("x", [0, -1, 1, 0, 1, -2], 2.0)),
    (CUBE, 13, lambda g: g.Pad("x", [0, 1, 2, 0, 2, 1], mode="reflect")),
    (CUBE, 18, lambda g: g.Pad("x", [2, 1], "", [-1], mode="edge")),
    (CUBE, 19, lambda g: g.Pad("x", [1, 2], "", [1], mode="wrap")),
    (CUBE, 13, lambda g: g.Gather("x", [[0, -1], [2, 2]], axis=-1)),
    ((3,), 13, lambda g: g.Relu(g.Gather("x", 1))),
    (CUBE, 13, lambda g: g.GatherElements("x", [[[2, -1], [0, 1]]], axis=1)),
    (CUBE, 13, lambda g: g.GatherND("x", [[0, 2], [0, -3]])),
    (CUBE, 13, lambda g: g.GatherND("x", [[[1, 3], [2, 0]]], batch_dims=1)),
    (ROW, 9, lambda g: g.Scatter("x", [[1]], g.dense("x", 3, 1), axis=1)),
    (ROW, 13, lambda g: g.ScatterElements(g.weights(1, 4), [[-1, 0, 2]], "x", axis=1)),
    (ROW, 16, lambda g: g.ScatterElements("x", [[1, 1, 0]], g.Relu("x"), axis=1, reduction="add")),
    (CUBE, 13, lambda g: g.ScatterND("x", [[0, 1]], g.Abs(g.Gather("x", 0, axis=1)))),
    (CUBE, 14, lambda g: g.Trilu("x", 1, upper=0)),
    (CUBE, 13, lambda g: g.Compress("x", [True, False, True], axis=1)),
    (IMAGE, 13, lambda g: g.DepthToSpace("x", blocksize=2, mode="CRD")),
    (IMAGE, 13, lambda g: g.SpaceToDepth("x", blocksize=2)),
    (CUBE, 13, lambda g: g.SequenceAt(g.SplitToSequence("x", 3, axis=2), -1)),
    (CUBE, 13, lambda g: g.SequenceAt(g.SplitToSequence("x", axis=1, keepdims=0), 1)),
    (ROW, 13, lambda g: g.ConcatFromSequence(g.SequenceConstruct("x", "x"), axis=-1, new_axis=1)),
    # Constants, shapes and types
    (CUBE, 18, shape_arithmetic),
    (CUBE, 18, float32_shape_arithmetic),
    (ROW, 13, filled),
    (ROW, 13, lambda g: g.Gather("x", g.Range(g.Sub(g.Size("x"), 1), -1, -2), axis=1)),
    (ROW, 13, lambda g: g.Gather("x", g.Div([-3, 3], 2), axis=1)),
    (ROW, 13, lambda g: g.Mul("x", g.Softmax(g.Sqrt(g.Exp(g.weights(3)))))),
    (ROW, 20, lambda g: g.Mul("x", g.Gelu(g.weights(3)))),
    (ROW, 13, lambda g: g.Mul("x", g.DequantizeLinear(np.int8([3, -7, 100]), 0.02, np.int8(1)))),
    (ROW, 13, lambda g: g.Add("x", g.Constant(value_floats=[0.1, 0.2, 0.3]))),
    (ROW, 13, lambda g: g.Identity(g.Cast(g.Cast("x", to=DOUBLE), to=FLOAT))),
    (ROW, 15, lambda g: g.Add("x", g.CastLike([1, 2, 3], "x"))),
    (ROW, 7, lambda g: g.Dropout("x", ratio=0.3)),
    (ROW, 13, lambda g: g.Dropout("x", 0.3, False, outputs=2)[0]),
    (ROW, 13, lambda g: g.Expand(g.dense("x", 3, 1), g.Shape(g.Mul(g.Tanh("x"), "x")))),
]


def built(case):
    shape, opset, build = case
    g = Graph(shape, opset)
    return g, build(g)


def name_of(case):
    g, _ = built(case)
    return "-".join(dict.fromkeys(node.op_type for node in g.nodes)) + f"-{g.opset}"


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_operator(case, tmp_path):
    assert_matches_runtime(*built(case), tmp_path)


def test_every_rule_has_a_case():
    covered = {node.op_type for case in CASES for node in built(case)[0].nodes}
    elsewhere = {"AveragePool", "Conv", "Imputer", "MaxPool", "Sign"}
    elsewhere |= {"And", "ArgMax", "ArgMin", "Ceil", "Or", "Round"}
    assert set(RULES) - covered - set(SMOOTH) == elsewhere


def windowed(op, seed):
    """A node with random strides, dilations and padding."""
    random = np.random.default_rng(seed)
    rank = int(random.integers(1, 3))
    g = Graph((1, 2, *random.integers(5, 7, rank).tolist()), 19, seed=seed)
    kernel = random.integers(1, 4, rank).tolist()
    attributes = {"kernel_shape": kernel, "strides": [int(random.integers(k)) + 1 for k in kernel]}
    if random.random() < 0.4:
        attributes["auto_pad"] = str(random.choice(["SAME_UPPER", "SAME_LOWER", "VALID"]))
    else:
        attributes["pads"] = [int(random.integers(size)) for size in kernel * 2]
        attributes["dilations"] = random.integers(1, 3, rank).tolist()
        attributes |= {} if op == "Conv" else {"ceil_mode": int(random.integers(2))}
    if op == "Conv":
        groups = int(random.integers(1, 3))
        weights = g.weights(4, 2 // groups, *kernel)
        return g, g.Conv("x", weights, g.weights(4), group=groups, **attributes)
    if op == "AveragePool":
        return g, g.AveragePool("x", count_include_pad=int(random.integers(2)), **attributes)
    return g, g.MaxPool("x", **attributes)


@pytest.mark.parametrize("op", ["AveragePool", "Conv", "MaxPool"])
@pytest.mark.parametrize("seed", range(30))
def test_windows(op, seed, tmp_path):
    assert_matches_runtime(*windowed(op, seed), tmp_path)
