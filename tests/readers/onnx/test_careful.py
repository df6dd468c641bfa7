"""No reading loses a small term beside a large one. Networks are evaluated in rationals here."""

from fractions import Fraction as F
from functools import reduce

import numpy as np
import pytest

from accpm_cli.errors import InputError
from accpm_cli.readers.onnx import read_controller
from tests.readers.onnx.graphs import Graph, inputs_for, runtime_outputs, saved
from tests.readers.onnx.test_random import random_graph, random_smooth_graph

INPUTS = inputs_for(1)
FLT_MAX = float(np.finfo(np.float32).max)
BIG = 1e20
STAIRS = [1e16, 1e13, 1e10, 1e7, 1e4, 1e1]


def exactly(network, x):
    """The first output of a piecewise-linear network of one input."""
    rational = np.frompyfunc(F, 1, 1)
    signals = [np.array([F(x)])]
    for layer in network.layers:
        assert not layer.function
        a = rational(layer.bias) + sum(rational(W) @ signals[s] for s, W in layer.terms)
        signals.append(np.where(a < 0, rational(layer.below), rational(layer.above)) * a)
    return signals[-1][0]


def controller_of(build, folder):
    g = Graph((1, 1), dtype=np.float64)
    return read_controller(saved(g.model(build(g)), folder))


def line(g):
    return g.Add(g.Mul("x", 0.3), 1.5)


def on_line(x):
    return F(0.3) * x + F(1.5)


def steep(g, at):
    return g.Mul(g.Sub("x", at), 1e17)


def on_ramp(x, at, top=1):
    return min(max(F(1e17) * (x - F(at)), 0), top)


def pair(g):
    return g.Concat(g.Sub(BIG, "x"), line(g), axis=1)


def chosen(g, a, b):
    return g.Where(g.Less(a, b), a, b)


def cancelling(g):
    return g.Sub(g.Add([BIG], [1.5]), [BIG])


KINKS = {
    "min": (lambda g: g.Min(g.Sub(BIG, "x"), line(g)), on_line),
    "min, swapped": (lambda g: g.Min(line(g), g.Sub(BIG, "x")), on_line),
    "max": (lambda g: g.Max(g.Sub("x", FLT_MAX), line(g)), on_line),
    "max of three": (lambda g: g.Max(g.Sub("x", 1e13), -BIG, line(g)), on_line),
    "moving limits": (lambda g: g.Clip(line(g), g.Sub("x", BIG), g.Add("x", BIG)), on_line),
    "constant limits": (lambda g: g.Clip(line(g), -BIG, BIG), on_line),
    "huge, clipped": (lambda g: g.Add(g.Min(g.Add("x", BIG), 1.5), "x"), lambda x: x + F(1.5)),
    "reduction": (lambda g: g.ReduceMin(pair(g)), on_line),
    "pool": (
        lambda g: g.Neg(g.MaxPool(g.Reshape(g.Neg(pair(g)), [1, 1, 2]), kernel_shape=[2])),
        on_line,
    ),
    "where": (lambda g: chosen(g, line(g), g.Sub(BIG, "x")), on_line),
    "where, swapped": (lambda g: chosen(g, g.Sub(BIG, "x"), line(g)), on_line),
    **{
        f"ramp at {at}": (
            lambda g, at=at: g.Add(g.Clip(steep(g, at), 0.0, 1.0), "x"),
            lambda x, at=at: on_ramp(x, at) + x,
        )
        for at in (-5.0, -0.3, 0.0, 0.3, 5.0)
    },
    "relu6": (lambda g: g.Min(g.Relu(steep(g, -5.0)), 6.0), lambda x: on_ramp(x, -5.0, 6)),
    "hard sigmoid": (
        lambda g: g.HardSigmoid(steep(g, -0.3), alpha=1.0, beta=0.0),
        lambda x: on_ramp(x, -0.3),
    ),
}
CASES = KINKS | {
    "bias": (lambda g: g.Sub(g.Add(line(g), BIG), BIG), on_line),
    "bias across a gate": (lambda g: g.Sub(g.Relu(g.Add(line(g), BIG)), BIG), on_line),
    "weight": (lambda g: g.Sub(g.Add(line(g), g.Mul("x", BIG)), g.Mul("x", BIG)), on_line),
    "matrices": (
        lambda g: g.MatMul(g.Gemm(line(g), [[0.1, 0.7]], [BIG, BIG]), [[-1.0], [1.0]]),
        lambda x: (F(0.7) - F(0.1)) * on_line(x),
    ),
    "normalisation": (
        lambda g: g.BatchNormalization(
            g.Add(line(g), BIG), [3.0], [0.0], [BIG], [4.0], epsilon=0.0
        ),
        lambda x: on_line(x) * F(1.5),
    ),
    "narrow notch": (
        lambda g: g.Sub("x", g.Relu(g.Sub(g.Sub(g.Sub(1e-7, g.Abs(g.Sub("x", 0.3))), BIG), -BIG))),
        lambda x: x - max(F(1e-7) - abs(x - F(0.3)), 0),
    ),
    "constants": (lambda g: g.Mul("x", cancelling(g)), lambda x: F(1.5) * x),
    "constants, moved": (
        lambda g: g.Mul("x", g.Sub(g.Unsqueeze(g.Add([BIG], [1.5]), [0]), BIG)),
        lambda x: F(1.5) * x,
    ),
    "constants, gradually": (
        lambda g: g.Mul("x", reduce(g.Sub, STAIRS, reduce(g.Add, STAIRS, 0.1))),
        lambda x: F(0.1) * x,
    ),
    "constant sum": (lambda g: g.Mul("x", g.ReduceSum([BIG, 1.5, -BIG])), lambda x: F(1.5) * x),
    "constant product": (
        lambda g: g.Mul("x", g.Gemm([[BIG, 1.5]], [[1.0], [1.0]], [-BIG])),
        lambda x: F(1.5) * x,
    ),
    "constant underflow": (
        lambda g: g.Mul("x", g.Mul(g.Mul(2.0**-600, 2.0**-600), 2.0**1000)),
        lambda x: x / 2**200,
    ),
    "underflow": (
        lambda g: g.Mul(g.Mul(g.Mul(g.Abs(g.Mul("x", 1e200)), 1e-200), 1e-200), 1e200),
        lambda x: abs(x) * (F(1e200) * F(1e-200)) ** 2,
    ),
    "underflow beside a weight": (
        lambda g: g.Add("x", g.Mul(g.Mul(g.MatMul(g.Mul("x", 1e-200), [[1e-200]]), 1e200), 1e200)),
        lambda x: x + x * (F(1e200) * F(1e-200)) ** 2,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_careful_reading_is_exact(name, tmp_path):
    build, formula = CASES[name]
    controller = controller_of(build, tmp_path)
    network = controller.careful(INPUTS)
    assert controller.fault(network, INPUTS) is None
    for x in map(F, (0.0, 1e-9, -1.0, 0.3, -0.3, 0.7, 9.0, -9.0, F(0.3) + F(1, 10**18))):
        assert exactly(network, x) == formula(x)


@pytest.mark.parametrize("name", KINKS)
def test_a_kink_is_well_conditioned_in_floats(name, tmp_path):
    build, formula = CASES[name]
    found = controller_of(build, tmp_path).careful(INPUTS)(10 * INPUTS)
    expected = [float(formula(F(x))) for x in 10 * INPUTS[:, 0]]
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize(
    "build",
    [
        lambda g: g.Sub(g.Mul(g.Div(g.Add("x", BIG), 3.0), 3.0), BIG),
        lambda g: g.Sub(g.Add("x", g.Add(BIG, 1.5)), BIG),
        lambda g: g.Sub(g.Mul("x", g.Add(BIG, 1.5)), g.Mul("x", BIG)),
        lambda g: g.BatchNormalization("x", [1.0], [BIG / 3], [BIG], [9.0], epsilon=0.0),
    ],
)
def test_a_rounded_factor_that_then_cancels_is_refused(build, tmp_path):
    with pytest.raises(InputError, match="a large term in it cancels"):
        controller_of(build, tmp_path).careful(INPUTS)


def test_the_sample_of_a_limit_that_is_switched_off(shared):
    controller = read_controller(shared / "field" / "large_limit_onnx" / "controller.onnx")
    assert "the file gives [1.5]" in controller.fault(controller.network, INPUTS)
    np.testing.assert_allclose(controller.careful(INPUTS)(INPUTS), 1.5 + 0.5 * np.tanh(INPUTS))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("make", [random_graph, random_smooth_graph])
def test_any_graph_may_hold_a_large_limit(make, seed, tmp_path):
    g, output = make(seed)
    ordinary = read_controller(saved(g.model(output), tmp_path))
    inputs = inputs_for(ordinary.network.inputs, 12).astype(np.float32).astype(float)
    assert ordinary.fault(ordinary.careful(inputs), inputs) is None

    model = g.model(g.Min(g.Sub(BIG, output), output))
    controller = read_controller(saved(model, tmp_path))
    network, expected = controller.careful(inputs), runtime_outputs(model, inputs, g.shape)
    np.testing.assert_allclose(network(inputs), expected, atol=2e-5 * max(1, abs(expected).max()))
    assert controller.fault(network, inputs) is None


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("op", ["Relu", "Elu", "Softplus", "Sigmoid", "Exp", "LogSoftmax"])
def test_an_ordinary_file_keeps_its_plain_reading_in_any_units(op, unit, tmp_path):
    g = Graph()
    hidden = g.dense(g.Div(g.Sub("x", 3 * unit), unit), 2, 8)
    hidden = g.BatchNormalization(hidden, *g.weights(3, 8), 1 + g.weights(8) ** 2)
    output = g.Mul(g.Clip(g.dense(getattr(g, op)(hidden), 8, 2), -30.0, 30.0), unit)
    controller, inputs = read_controller(saved(g.model(output), tmp_path)), inputs_for(2)
    inputs = (3 + inputs) * unit
    assert controller.careful(inputs) is controller.network
    assert controller.fault(controller.network, inputs) is None


def test_the_exports_keep_their_plain_reading(shared):
    paths = sorted((shared / "nonlinear").glob("**/*.onnx"))
    assert paths
    for path in paths:
        controller = read_controller(path)
        inputs = inputs_for(controller.network.inputs, 8)
        assert controller.careful(inputs) is controller.network, path
