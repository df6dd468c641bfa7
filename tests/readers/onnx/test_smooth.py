"""Smooth operators and products on the state: their values, and the layers that they make."""

import numpy as np
import pytest

from accpm_cli.readers.onnx import read_controller
from tests.readers.onnx.graphs import Graph, read, runtime_outputs, saved, states_for
from tests.readers.onnx.test_folding import OLDEST_RUN, RUN_AS, opsets_that_changed

SHAPE = (1, 2, 3)


def plain(op, **attributes):
    return lambda g: getattr(g, op)("x", **attributes)


def positive(g):
    return g.Add(g.Abs("x"), 0.25)


def mixed(g):
    return g.MatMul("x", g.weights(3, 3))


def with_constants(g):
    return g.Concat("x", [[[0.5], [2.0]]], axis=2)


def reduction(op, axes, **attributes):
    def build(g):
        if g.opset >= 18:
            return getattr(g, op)("x", axes, **attributes)
        return getattr(g, op)("x", axes=axes, **attributes)

    return build


def power(exponent, base=lambda g: "x"):
    return lambda g: g.Pow(base(g), exponent)


def einsum(equation, *operands):
    """Each operand is "x", "y" for another signal, or the shape of a constant."""

    def build(g):
        signals = {"x": "x", "y": mixed(g)}
        return g.Einsum(*(signals.get(x) or g.weights(*x) for x in operands), equation=equation)

    return build


ENTRYWISE = "Atan Cos Cosh Erf Exp HardSwish Mish Sigmoid Sin Sinh Softplus Softsign Tanh"
CASES = {
    **{
        op: [plain(op), lambda g, op=op: getattr(g, op)(with_constants(g))]
        for op in ENTRYWISE.split()
    },
    **{
        op: [plain(op), plain(op, alpha=0.3), plain(op, alpha=2.5)]
        for op in ("Celu", "Elu", "Selu", "Swish")
    },
    **{op: [lambda g, op=op: getattr(g, op)(positive(g))] for op in ("Log", "Reciprocal", "Sqrt")},
    **{
        op: [plain(op), *(plain(op, axis=x) for x in (0, 1, 2))] for op in ("Softmax", "LogSoftmax")
    },
    **{
        op: [plain(op), reduction(op, [1]), reduction(op, [0, 2], keepdims=0)]
        for op in ("ReduceL2", "ReduceSumSquare")
    },
    "Tan": [lambda g: g.Tan(g.Mul("x", 0.1))],
    "Gelu": [plain("Gelu"), plain("Gelu", approximate="tanh")],
    "Pow": [
        *(power(float(x)) for x in (0, 1, 2, 3, 4, 5, 6, 7, -1, -2, -3)),
        *(power(x, positive) for x in (0.5, 1.5, 2.5, -0.5, -1.5, 0.3, -1.7, 12.0)),
        power([[0.0, 1.0, -2.5], [3.0, 0.7, 0.5]], positive),
        power([[[2.0]], [[3.0]]]),
        lambda g: g.Pow([0.5, 1.0, 3.0], "x"),
    ],
    "Mul": [
        lambda g: g.Mul("x", "x"),
        lambda g: g.Mul(g.Mul("x", -0.3), "x"),
        lambda g: g.Mul("x", g.Add("x", [0.0, 1.0, 0.0])),
        lambda g: g.Mul(mixed(g), g.Relu("x")),
        lambda g: g.Mul(g.Reshape("x", [6, 1]), g.Reshape("x", [6])),
        lambda g: g.Mul(with_constants(g), g.Gather(with_constants(g), [3, 1, 0, 3], axis=2)),
        lambda g: g.Mul(with_constants(g), g.Gather(with_constants(g), [3, 1, 0, 2], axis=2)),
    ],
    "Div": [lambda g: g.Div(mixed(g), positive(g)), lambda g: g.Div([1.0, -2.0, 3.0], "x")],
    "MatMul": [
        lambda g: g.MatMul("x", g.Transpose(mixed(g), perm=[0, 2, 1])),
        lambda g: g.MatMul(g.Reshape("x", [6]), g.Reshape(mixed(g), [6])),
        lambda g: g.MatMul(g.Reshape("x", [3, 1, 2]), g.Reshape("x", [2, 3])),
        lambda g: g.MatMul(g.Reshape("x", [6]), g.Reshape(mixed(g), [6, 1])),
    ],
    "Gemm": [lambda g: g.Gemm(*[g.Reshape("x", [2, 3])] * 2, g.weights(3), transA=1, alpha=0.5)],
    "Einsum": [
        einsum("bij,bij->bi", "x", "x"),
        einsum("bij,bkj->bki", "x", "y"),
        einsum("bij,bkl->ijlk", "x", "y"),
        einsum("bij,jk,bik->b", "x", (3, 3), "y"),
        einsum("j,bij,bij,bik->bk", (3,), "x", "y", "x"),
        einsum("...j,...k,m->...m", "x", "y", (2,)),
    ],
    "LayerNormalization": [
        lambda g: g.LayerNormalization("x", g.weights(3)),
        lambda g: g.LayerNormalization("x", *g.weights(2, 2, 3), axis=1, epsilon=0.1),
        lambda g: g.LayerNormalization("x", mixed(g), mixed(g)),
        lambda g: g.Concat(*g.LayerNormalization("x", *g.weights(2, 3), outputs=3), axis=2),
    ],
    "RMSNormalization": [
        lambda g: g.RMSNormalization("x", g.weights(3)),
        lambda g: g.RMSNormalization("x", g.weights(2, 3), axis=-2, epsilon=0.1),
    ],
}
CASES["Selu"].append(plain("Selu", alpha=1.0, gamma=0.7))


@pytest.mark.parametrize(
    ("op", "opset"), [(op, opset) for op in sorted(CASES) for opset in opsets_that_changed(op)]
)
def test_each_operator_in_each_opset_that_changed_it(op, opset, tmp_path):
    for place, build in enumerate(CASES[op]):
        g = Graph(SHAPE, opset, seed=place)
        model = g.model(build(g))
        network = read(model, tmp_path)
        states = states_for(network)
        model.opset_import[0].version = RUN_AS.get((op, opset), max(opset, OLDEST_RUN))
        expected = runtime_outputs(model, states, SHAPE)
        for found, row in zip(network(states), expected, strict=True):
            np.testing.assert_allclose(found, row, 0, 2e-5 * max(1, *abs(row)), err_msg=str(place))


@pytest.mark.parametrize("op", sorted(CASES))
@pytest.mark.parametrize("dtype", [np.float16, np.float64])
def test_the_comparison_holds_in_other_types(op, dtype, tmp_path):
    g = Graph(SHAPE, 24, dtype)
    assert read(g.model(CASES[op][-1](g)), tmp_path).is_smooth


@pytest.mark.parametrize("op", ENTRYWISE.split())
def test_a_signal_of_rank_0(op, tmp_path):
    g = Graph((2,), 24)
    assert read(g.model(getattr(g, op)(g.Gather("x", 1))), tmp_path).outputs == 1


def spelled_out_layer_norm(g):
    centred = g.Sub("x", g.ReduceMean("x", [1]))
    return g.Div(centred, g.Sqrt(g.Add(g.ReduceMean(g.Pow(centred, 2.0), [1]), 1e-5)))


def squares(g):
    return g.Mul("x", "x")


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda g: g.dense(g.Tanh(g.dense("x", 2, 5)), 5, 2), "5 tanh"),
        (lambda g: g.Add(g.Sigmoid("x"), g.Tanh("x")), "4 tanh"),
        (lambda g: g.Sum(g.Sin("x"), g.Relu("x"), g.Sin(g.Neg("x"))), "2 relu, 4 sin"),
        (lambda g: g.Elu("x"), "2 elu"),
        (lambda g: g.Celu("x", alpha=0.5), "2 elu"),
        (lambda g: g.Selu("x"), "2 relu, 2 elu"),
        (lambda g: g.Sinh("x"), "4 exp"),
        (lambda g: g.Gelu("x"), "2 erf, 2 product"),
        (lambda g: g.Add(g.Swish("x"), g.Mul(g.Tanh("x"), "x")), "4 tanh, 4 product"),
        (squares, "2 square"),
        (lambda g: g.Mul(g.Mul(h := g.dense("x", 2, 2), 0.3), h), "2 square"),
        (lambda g: g.Mul("x", g.Gather("x", [0, 0], axis=1)), "1 product, 1 square"),
        (lambda g: g.MatMul("x", g.Transpose("x")), "2 square"),
        (lambda g: g.Einsum("x", g.weights(2, 2), "x", equation="bi,ij,bj->b"), "2 product"),
        (lambda g: g.Pow("x", 4), "2 square, 2 square"),
        (lambda g: g.Pow("x", [1.0, 3.0]), "1 square, 1 product"),
        (lambda g: g.Pow("x", -0.5), "2 sqrt, 2 reciprocal"),
        (lambda g: g.Pow("x", 0.3), "2 log, 2 exp"),
        (lambda g: g.Div(2.0, "x"), "2 reciprocal"),
        (spelled_out_layer_norm, "2 square, 1 sqrt+, 1 reciprocal, 2 product"),
        (
            lambda g: g.LayerNormalization("x", [1.0, 2.0]),
            "2 square, 1 sqrt+, 1 reciprocal, 2 product",
        ),
        (lambda g: g.Gather(g.Mul(g.Sin("x"), g.Cos("x")), [1], axis=1), "1 cos, 1 sin, 1 product"),
        (lambda g: g.Sqrt(g.Add(g.Abs("x"), g.Exp("x"))), "2 abs, 2 exp, 2 sqrt+"),
        (lambda g: g.Sqrt(g.Relu("x")), "2 relu, 2 sqrt+"),
        (lambda g: g.Sqrt(g.LeakyRelu("x")), "2 leaky relu, 2 sqrt"),
        (lambda g: g.Sqrt(g.Min(g.Relu("x"), 1.0)), "4 relu, 2 sqrt"),
        (lambda g: g.Sqrt(g.Add(squares(g), [0.0, -1e-30])), "2 square, 1 sqrt, 1 sqrt+"),
        (lambda g: g.Sqrt(g.MatMul(squares(g), [1.0, -1e-30])), "2 square, 1 sqrt"),
        (lambda g: g.Sqrt(g.Sub(1.0, squares(g))), "2 square, 2 sqrt"),
        (lambda g: g.Sqrt(g.Add(squares(g), "x")), "2 square, 2 sqrt"),
        (lambda g: g.Sqrt(g.Mul(g.Relu("x"), "x")), "2 relu, 2 product, 2 sqrt"),
    ],
)
def test_the_layers(build, expected, tmp_path):
    g = Graph(opset=24)
    *hidden, last = read_controller(saved(g.model(build(g)), tmp_path)).describe()["layers"]
    assert ", ".join(f"{layer['width']} {layer['kind']}" for layer in hidden) == expected
    assert last["kind"] == "linear"


@pytest.mark.parametrize("op", ["Softmax", "ReduceL2", "Tanh", "Log"])
@pytest.mark.parametrize(("shape", "inputs"), [((4, 3), 3), ((3, 1), None)])
def test_a_fixed_first_axis_is_a_batch_only_if_its_rows_stay_apart(op, shape, inputs, tmp_path):
    g = Graph(shape, 13)
    axis = 1 if inputs else 0
    attributes = {"Softmax": {"axis": axis}, "ReduceL2": {"axes": [axis]}}.get(op, {})
    network = read(g.model(getattr(g, op)("x", **attributes)), tmp_path)
    assert network.inputs == (3 if inputs or attributes else 1)
