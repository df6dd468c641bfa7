"""Saturations without Clip, several inputs, old batch normalisation, and NNet files."""

import numpy as np
import pytest
from onnx import helper

from accpm_cli.readers.onnx import read_controller
from tests.readers.onnx.graphs import (
    FLOAT,
    Graph,
    assert_matches_runtime,
    read,
    refusal,
    runtime_session,
    saved,
    states_for,
)

CONTINUOUS = {
    "nested": lambda g, v: g.Where(g.Greater(v, 0.3), 0.3, g.Where(g.Less(v, -0.7), -0.7, v)),
    "nested the other way": lambda g, v: g.Where(
        g.Greater(v, -1.0), g.Where(g.Less(v, [1.0, 2.0]), v, [1.0, 2.0]), -1.0
    ),
    "sign times min": lambda g, v: g.Mul(g.Sign(v), g.Min(g.Abs(v), 0.5)),
    "a dead zone": lambda g, v: g.Mul(g.Relu(g.Sub(g.Abs(v), 0.2)), g.Neg(g.Sign(v))),
    "the bound times sign": lambda g, v: g.Where(
        g.Greater(g.Abs(v), 0.5), g.Mul(g.Sign(v), 0.5), v
    ),
}
JUMPING = {
    "nested": lambda g, v: g.Where(g.Greater(v, 0.3), 0.3, g.Where(g.Less(v, -0.7), -0.7001, v)),
    "a far jump": lambda g, v: g.Where(g.Greater(v, 1e4), 0.0, g.Relu(v)),
    "sign times max": lambda g, v: g.Mul(g.Sign(v), g.Max(g.Abs(v), 1e-6)),
    "sign squared": lambda g, v: g.Mul(g.Sign(v), g.Sign(v)),
    "another signal": lambda g, v: g.Mul(g.Sign(v), g.Abs("x")),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_continuous_choice_is_read(name, tmp_path):
    g = Graph()
    network = assert_matches_runtime(g, CONTINUOUS[name](g, g.mlp(2, 5, 2)), tmp_path)
    assert not network.is_smooth


@pytest.mark.parametrize("name", JUMPING)
def test_a_choice_that_jumps_is_not_read_as_continuous(name, tmp_path):
    g = Graph()
    assert assert_matches_runtime(g, JUMPING[name](g, g.mlp(2, 5, 2)), tmp_path).has_jumps


@pytest.mark.parametrize("batch", [1, "open", 4])
def test_several_inputs_are_read_in_their_order(batch, tmp_path):
    g = Graph((batch, 2))
    model = g.model(g.mlp(3, 4, 1, x=g.Concat("y", "x", axis=1)))
    model.graph.input.append(helper.make_tensor_value_info("y", FLOAT, (batch, 1)))
    network = read(model, tmp_path)
    rows = 4 if batch == 4 else 1
    states = states_for(network)[-rows:].astype(np.float32)
    (expected,) = runtime_session(model).run(None, {"x": states[:, :2], "y": states[:, 2:]})
    assert network(states.astype(float)) == pytest.approx(expected, rel=1e-4)


def test_a_constant_that_keras_has_dropped_is_refused_by_name(tmp_path):
    g, name = Graph(), "sequential/normalization/Sub/y:0"
    model = g.model(g.mlp(2, 1, x=g.Sub("x", name)))
    model.graph.input.append(helper.make_tensor_value_info(name, FLOAT, (1, 2)))
    assert name in refusal(saved(model, tmp_path))


def test_a_batch_normalisation_of_each_entry_is_read(tmp_path):
    g = Graph((1, 2, 3), opset=7)
    numbers = [g.weights(2, 3) for _ in range(3)]
    output = g.BatchNormalization("x", *numbers, np.abs(g.weights(2, 3)), spatial=0)
    assert_matches_runtime(g, output, tmp_path)


NNET = """\
// a comment
2,2,1,3,
2,3,1,
0,
-1,-2,
1.5,2,
0.5,-0.25,7,
2,4,10,
1,2,
-3,4,
5,-6e-1,
0.1,
0.2,
-0.3,
1,-2,3,
0.5,
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_nnet_file_is_read_with_its_clipping_and_normalisation(encoding, tmp_path):
    (path := tmp_path / "controller.NNET").write_text(NNET, encoding, newline="\r\n")
    network = read_controller(path).network
    x = states_for(network)
    normal = (np.clip(x, [-1, -2], [1.5, 2]) - [0.5, -0.25]) / [2, 4]
    hidden = np.maximum(normal @ [[1, -3, 5], [2, 4, -0.6]] + np.array([0.1, 0.2, -0.3]), 0)
    assert network(x)[:, 0] == pytest.approx((hidden @ [1, -2, 3] + 0.5) * 10 + 7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-3,4,", "-3,", "line 10: expected 2 numbers (weights of layer 1)"),
        ("3,\n0.5,\n", "3,\n", "found the end of the file"),
        ("3,\n0.5,\n", "3,\n0.5\n1\n", "line 17: expected the end"),
        ("2,4,10", "2,0,10", "a range of 0"),
    ],
)
def test_a_damaged_nnet_file_is_named(old, new, message, tmp_path):
    (path := tmp_path / "controller.nnet").write_text(NNET.replace(old, new))
    assert message in refusal(path)
