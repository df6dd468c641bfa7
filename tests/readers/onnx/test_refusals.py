"""Graphs that are not supported, not well formed, or too large."""

import tracemalloc

import numpy as np
import pytest
from onnx import TensorProto, helper

from accpm_cli.readers.onnx import limits
from tests.readers.onnx.graphs import Graph, refusal, saved


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda g: g.Asin("x"), "not supported on the state"),
        (lambda g: g.ReduceLogSum("x"), "not supported on the state"),
        (lambda g: g.LpNormalization("x"), "use layer, RMS or batch normalisation"),
        (lambda g: g.Pow("x", 65.0), "exponent is over the limit of 64"),
        (lambda g: g.Pow("x", -np.inf), "exponent is over the limit of 64"),
        (lambda g: g.Pow("x", "x"), "not a positive constant"),
        (lambda g: g.Pow([2.0, 0.0], "x"), "not a positive constant"),
        (lambda g: g.Pow(2, "x"), "this jump is not read"),
        (lambda g: g.Celu("x", alpha=-1.0), "alpha is not positive"),
        (lambda g: g.LayerNormalization("x", g.weights(3, 2)), "does not fit the shape [1, 2]"),
        (lambda g: g.PRelu("x", "x"), "must be a constant"),
        (lambda g: g.Cast("x", to=TensorProto.INT32), "casts to integers"),
        (lambda g: g.Cast("x", to=TensorProto.BOOL), "casts the state to bool"),
        (lambda g: g.ThresholdedRelu("x"), "this jump is not read"),
        (lambda g: g.Shrink("x"), "this jump is not read"),
        (lambda g: g.LSTM("x", "x", "x"), "three axes"),
        (lambda g: g.RandomNormalLike("x"), "random"),
        (lambda g: g.RandomUniform(shape=[1]), "random"),
        (lambda g: g.QuantizeLinear("x", 0.1), "before quantisation"),
        (lambda g: g.Dropout("x", 0.5, True), "model.eval()"),
        (lambda g: g.BatchNormalization("x", *g.weights(4, 2), training_mode=1), "model.eval()"),
        (lambda g: g.Det("x"), "not supported"),
        (lambda g: g.MaxPool(g.Unsqueeze("x", [0]), kernel_shape=[2], outputs=2)[1], "its output"),
        (lambda g: g.FusedGemm("x", domain="com.microsoft"), "custom domain 'com.microsoft'"),
        (lambda g: g.Magic("x"), "no such operator"),
        (lambda g: g.Relu("x", slope=0.1), "no attribute 'slope'"),
        (lambda g: g.LeakyRelu("x", alpha=1), "wrong type"),
        (lambda g: g.Concat("x", "x"), "lacks the attribute 'axis'"),
        (lambda g: g.Add("x"), "cannot take 1 inputs"),
        (lambda g: g.dense("x", 3, 1), "shapes [1, 2] and [3, 1] cannot be multiplied"),
        (lambda g: g.Reshape("x", [3]), "malformed"),
        (lambda g: g.Gather("x", 2, axis=1), "malformed"),
        (lambda g: g.ScatterElements("x", [[0, 0]], "x", axis=1), "one entry twice"),
        (lambda g: g.Div("x", 0.0), "infinite or NaN weights"),
        (lambda g: g.MatMul("x", [np.inf, 1.0]), "infinite or NaN weights"),
        (lambda g: g.Sqrt(-1.0), "gives NaN"),
    ],
)
def test_the_message_names_the_node_and_the_cause(build, cause, tmp_path):
    g = Graph()
    message = refusal(saved(g.model(build(g)), tmp_path))
    assert message.startswith(f"node {g.nodes[-1].name!r} ({g.nodes[-1].op_type})")
    assert cause in message


@pytest.mark.parametrize(
    ("settings", "build", "cause"),
    [
        ({}, lambda g: g.Add("x", [1.0, np.nan]), "tensor 'c0': it holds NaN"),
        ({}, lambda g: g.Clip("x", np.nan), "it holds NaN"),
        ({"opset": 9}, lambda g: g.Clip("x", min=np.nan), "NaN"),
        ({}, lambda g: g.LeakyRelu("x", alpha=np.nan), "NaN"),
        ({}, lambda g: g.Max("x", np.inf), "infinite"),
        ({"dtype": float}, lambda g: g.MatMul(g.Mul("x", 1e200), [1e200, 1.0]), "overflow"),
        ({"opset": 20}, lambda g: g.Gelu("x", approximate="fast"), "neither 'none' nor 'tanh'"),
        ({}, lambda g: g.Relu("lost"), "no node computes the tensor 'lost'"),
        ({}, lambda g: g.Relu("relu0_0"), "depends on itself"),
        ({}, lambda g: g.Shape("x"), "holds no floats"),
        ({"dtype": np.int64}, lambda g: g.Relu("x"), "not a tensor of floats"),
        ({"shape": None}, lambda g: g.Relu("x"), "no known size"),
        ({"opset": 999}, lambda g: g.Relu("x"), "pip install --upgrade onnx"),
        ({"shape": (8, 2)}, lambda g: g.Shrink(g.Reshape("x", [8, 2])), "this jump is not read"),
        ({"shape": (4096, 2)}, lambda g: g.mlp(2, 64, x=g.Reshape("x", [4096, 2])), "batch of 1"),
        ({"shape": (4096, 2)}, lambda g: g.Shrink(g.mlp(2, 64, 1)), "this jump is not read"),
    ],
)
def test_other_faults(settings, build, cause, tmp_path):
    g = Graph(**settings)
    assert cause in refusal(saved(g.model(build(g)), tmp_path))


def test_a_tensor_that_is_defined_twice(tmp_path):
    g = Graph()
    output = g.Relu("x")
    g.nodes.append(helper.make_node("Abs", ["x"], [output]))
    assert "defined twice" in refusal(saved(g.model(output), tmp_path))


def test_a_name_cannot_break_the_line_or_steer_the_terminal(tmp_path):
    g = Graph()
    output = g.Shrink("x")
    g.nodes[0].name = "\x1b[2J\n" + "a" * 10_000
    message = refusal(saved(g.model(output), tmp_path))
    assert message.isprintable()
    assert len(message) < 400


def chain(g, step, count, x="x"):
    for _ in range(count):
        x = step(x)
    return x


def claimed_size(g):
    name = g.constant([1.0])
    g.initializers[-1].dims[:] = [10**6, 10**6]
    return g.Add("x", name)


@pytest.mark.parametrize(
    ("build", "limit"),
    [
        (claimed_size, limits.MAX_ENTRIES),
        (lambda g: g.ConstantOfShape([10**6, 10**6]), limits.MAX_ENTRIES),
        (lambda g: g.ConstantOfShape([0, 10**12]), limits.MAX_ENTRIES),
        (lambda g: g.Range(0, 10**12, 1), limits.MAX_ENTRIES),
        (lambda g: g.Expand("x", [10**12, 1]), limits.MAX_ENTRIES),
        (lambda g: g.Tile("x", [10**6, 10**6]), limits.MAX_ENTRIES),
        (lambda g: g.Pad("x", [0, 0, 0, 10**12]), limits.MAX_ENTRIES),
        (lambda g: g.Add(g.weights(10**4, 1), g.weights(10**4)), limits.MAX_ENTRIES),
        (lambda g: g.MatMul(g.weights(10**4, 1), g.weights(1, 10**4)), limits.MAX_ENTRIES),
        (
            lambda g: g.Conv(g.Unsqueeze("x", [0]), [[[1.0]]], pads=[10**12, 0], strides=[10**12]),
            limits.MAX_ENTRIES,
        ),
        (lambda g: chain(g, lambda x: g.Concat(x, x, axis=1), 60), limits.MAX_SIGNALS),
        (lambda g: g.mlp(2, limits.MAX_NEURONS + 1, 1), limits.MAX_NEURONS),
        (lambda g: chain(g, g.Neg, limits.MAX_NODES + 1), limits.MAX_NODES),
        (lambda g: g.Tanh(g.dense("x", 2, limits.MAX_NEURONS + 1)), limits.MAX_NEURONS),
        (lambda g: g.Mul(g.Tile("x", [1, 10**4]), g.Transpose("x")), limits.MAX_NEURONS),
        (lambda g: chain(g, g.Sin, limits.MAX_ACTIVATIONS + 1), limits.MAX_ACTIVATIONS),
        (lambda g: chain(g, g.Relu, limits.MAX_ACTIVATIONS + 1), limits.MAX_ACTIVATIONS),
        (
            lambda g: g.MaxPool(g.Expand("x", [1, 10**4, 2]), kernel_shape=[2]),
            limits.MAX_POOL_TAPS,
        ),
        (
            lambda g: chain(g, g.Identity, 100, g.ConstantOfShape([2**20])),
            limits.MAX_TOTAL_ENTRIES,
        ),
    ],
)
def test_past_a_limit_the_file_is_refused_in_little_memory(build, limit, tmp_path):
    g = Graph()
    path = saved(g.model(build(g)), tmp_path)
    tracemalloc.start()
    try:
        message = refusal(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert f"over the limit of {limit:,}" in message
    assert peak < 50e6
