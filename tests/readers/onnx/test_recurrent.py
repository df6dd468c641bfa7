"""Recurrent nodes and exports, and scikit-learn's features, against onnxruntime."""

import warnings

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import helper, numpy_helper

import accpm_cli as lyap
from accpm_cli.readers.onnx import read_controller
from tests.readers.test_memory import MATRICES, STARTS, cart, stored_path
from tests.support.optional import pytorch

GATES = {"RNN": 1, "GRU": 3, "LSTM": 4}


def saved(path, nodes, inputs, outputs, weights):
    def ends(shapes):
        return [helper.make_tensor_value_info(*(x, onnx.TensorProto.FLOAT, s)) for x, s in shapes]

    stored = [numpy_helper.from_array(value, name) for name, value in weights.items()]
    graph = helper.make_graph(nodes, "g", ends(inputs), ends((x, None) for x in outputs), stored)
    opsets = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 1)]
    onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=8), path)
    return path


def one_node(path, op, length, attributes):
    rng, ways = np.random.default_rng(0), 1 + (attributes.get("direction") == "bidirectional")
    shapes = {"W": (3 * GATES[op], 2), "R": (3 * GATES[op], 3), "B": (6 * GATES[op],), "P": (9,)}
    weights = {x: rng.normal(size=(ways, *s)).astype(np.float32) for x, s in shapes.items()}
    hidden = "hc" if op == "LSTM" else "h"
    names = ["x", "W", "R", "B", "", *hidden, *"P" * (op == "LSTM")]
    outputs = ["y", *(f"{x}_out" for x in hidden)]
    node = helper.make_node(op, names, outputs, hidden_size=3, **attributes)
    inputs = [("x", (length, 1, 2)), *((x, (ways, 1, 3)) for x in hidden)]
    return saved(path, [node], inputs, outputs, weights), dict(inputs)


HARD = {"activation_alpha": [0.3], "activation_beta": [0.4]}


@pytest.mark.parametrize("length", [1, 3])
@pytest.mark.parametrize(
    ("op", "attributes"),
    [
        *[
            (op, {"direction": way})
            for op in GATES
            for way in ("forward", "reverse", "bidirectional")
        ],
        ("RNN", {"activations": ["Relu"]}),
        ("GRU", {"linear_before_reset": 1}),
        ("GRU", {"activations": ["HardSigmoid", "Softsign"], **HARD}),
        ("LSTM", {"activations": ["HardSigmoid", "Relu", "Tanh"], **HARD}),
    ],
)
def test_a_node_is_read_as_it_runs(op, attributes, length, tmp_path):
    path, shapes = one_node(tmp_path / "a.onnx", op, length, attributes)
    network = read_controller(path, memory={x: f"{x}_out" for x in shapes if x != "x"}).network
    session, rng = onnxruntime.InferenceSession(path), np.random.default_rng(1)
    for _ in range(5):
        feeds = {name: rng.normal(size=shape).astype(np.float32) for name, shape in shapes.items()}
        expected = np.concatenate([each.ravel() for each in session.run(None, feeds)])
        found = network(np.concatenate([each.ravel() for each in feeds.values()])[None])[0]
        assert found == pytest.approx(expected, abs=2e-5, rel=1e-5)


@pytest.mark.parametrize("kind", ["RNN", "GRU", "LSTM", "GRUCell", "LSTMCell"])
def test_a_torch_export_closes_the_loop_as_it_runs(kind, tmp_path):
    torch = pytorch()
    torch.manual_seed(0)
    is_cell, names = kind.endswith("Cell"), ["h", "c"][: 1 + kind.startswith("LSTM")]

    class Policy(torch.nn.Module):
        def __init__(self):
            super().__init__()
            options = {} if is_cell else {"num_layers": 2, "batch_first": True}
            self.core, self.head = getattr(torch.nn, kind)(2, 2, **options), torch.nn.Linear(2, 1)

        def forward(self, x, *hidden):
            found = self.core(x if is_cell else x[:, None], hidden if hidden[1:] else hidden[0])
            hidden = found if is_cell else found[1]
            hidden = hidden if isinstance(hidden, tuple) else (hidden,)
            return self.head(hidden[0] if is_cell else found[0][:, 0]), *hidden

    zeros, path = (
        [torch.zeros((1, 2) if is_cell else (2, 1, 2)) for _ in names],
        tmp_path / "a.onnx",
    )
    memory = {name: f"{name}_out" for name in names}
    labels = {"input_names": ["x", *memory], "output_names": ["u", *memory.values()]}
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(Policy(), (torch.zeros(1, 2), *zeros), path, dynamo=False, **labels)
    session, x, path_of_x = onnxruntime.InferenceSession(path), STARTS[:1], []
    hidden = [each.numpy() for each in zeros]
    for _ in range(10):
        feeds = dict(zip(labels["input_names"], [x.astype(np.float32), *hidden], strict=True))
        u, *hidden = session.run(None, feeds)
        path_of_x.append(x := x @ np.transpose(MATRICES["A"]) + u * MATRICES["B"])
    problem = cart(MATRICES, onnx=str(path), memory=memory)
    assert stored_path(problem, STARTS[:1], 10) == pytest.approx(np.array(path_of_x), abs=1e-5)


@pytest.mark.parametrize(
    ("memory", "message"),
    [
        ({"h": "hidden"}, "The inputs are 'x', 'h', and the outputs 0 'y', 1 'h_out'"),
        ({"h": "y", "x": "h_out"}, "no input for the state"),
        ({"x": "h_out"}, "h_out, which must fit x"),
        (None, "for a hidden state `memory`"),
    ],
)
def test_a_faulty_memory_is_named(memory, message, tmp_path):
    path, _ = one_node(tmp_path / "a.onnx", "GRU", 1, {})
    with pytest.raises(lyap.InputError, match=message):
        cart(MATRICES, onnx=str(path), memory=memory, action="y1")


def test_polynomial_features_after_an_imputer(tmp_path):
    filled = {"imputed_value_floats": [5.0, 6.0], "replaced_value_float": np.nan}
    nodes = [
        helper.make_node("Imputer", ["x"], ["a"], domain="ai.onnx.ml", **filled),
        helper.make_node("ArrayFeatureExtractor", ["a", "columns"], ["b"], domain="ai.onnx.ml"),
        helper.make_node("ReduceProd", ["b"], ["y"], axes=[1]),
    ]
    columns = {"columns": np.array([1, 0, 1])}
    path = saved(tmp_path / "a.onnx", nodes, [("x", ("count", 2))], ["y"], columns)
    expected = onnxruntime.InferenceSession(path).run(None, {"x": STARTS.astype(np.float32)})[0]
    assert read_controller(path).network(STARTS) == pytest.approx(expected, abs=1e-7)


def test_a_batch_that_was_traced_into_a_constant(tmp_path):
    nodes = [helper.make_node("Concat", ["x", "spread"], ["y"], axis=1)]
    for rows, is_read in ((np.full((8, 1), 3), True), (np.arange(8)[:, None], False)):
        weights = {"spread": rows.astype(np.float32)}
        path = saved(tmp_path / "a.onnx", nodes, [("x", ("count", 2))], ["y"], weights)
        if is_read:
            assert read_controller(path).network(np.array([[1.0, 2]])).tolist() == [[1, 2, 3]]
        else:
            with pytest.raises(lyap.InputError, match="Concat"):
                read_controller(path)


@pytest.mark.parametrize(("most", "below"), [(3, 9), (9, 1), (2, None)])
def test_a_loop_ends_at_its_count_or_its_condition(most, below, tmp_path):
    def value(name, kind=onnx.TensorProto.FLOAT, shape=(1, 2)):
        return helper.make_tensor_value_info(name, kind, shape)

    flags = [value(name, onnx.TensorProto.BOOL, ()) for name in ("on", "more")]
    rounds = [("Mul", ["h", "x"], "a"), ("Cos", ["a"], "new"), ("Less", ["i", "below"], "more")]
    body = helper.make_graph(
        [helper.make_node(op, inputs, [output]) for op, inputs, output in rounds],
        "round",
        [value("i", onnx.TensorProto.INT64, ()), flags[0], value("h")],
        [flags[1], value("new"), value("a")],
    )
    nodes = [
        helper.make_node(
            "Loop", ["most", "true" if below else "", "x"], ["last", "all"], body=body
        ),
        helper.make_node("Sub", ["all", "last"], ["y"]),
    ]
    weights = {"most": np.array(most), "below": np.array(below or 9), "true": np.array(True)}
    path = saved(tmp_path / "a.onnx", nodes, [("x", (1, 2))], ["y"], weights)
    (expected,) = onnxruntime.InferenceSession(path).run(None, {"x": np.float32([[0.5, -2]])})
    found = read_controller(path).network(np.array([[0.5, -2]]))[0]
    assert found == pytest.approx(expected.ravel(), abs=1e-6)
