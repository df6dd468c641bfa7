"""Inputs, outputs, functions, branches and the other parts of a graph."""

import numpy as np
import pytest
from onnx import AttributeProto, helper, numpy_helper

from accpm_cli.readers.onnx import read_controller
from tests.readers.onnx.graphs import (
    FLOAT,
    Graph,
    assert_matches_runtime,
    read,
    refusal,
    runtime_outputs,
    saved,
    states_for,
    widths,
)


@pytest.mark.parametrize(
    "shape", [("batch", 3), (None, 3), (-1, 3), (7, 3), (4096, 3), (None, None), (1, "n"), None]
)
def test_the_batch_does_not_change_the_network(shape, tmp_path):
    plain, other = Graph((1, 3)), Graph(shape)
    expected, found = (read(g.model(g.mlp(3, 16, 2)), tmp_path) for g in (plain, other))
    states = states_for(expected)
    assert np.array_equal(found(states), expected(states))


def test_a_batch_size_that_is_built_into_the_graph(tmp_path):
    g = Graph((4, 2))
    model = g.model(g.mlp(2, 6, 1, x=g.Add(g.Reshape("x", [4, -1]), np.ones((4, 2), np.float32))))
    network = read(model, tmp_path)
    states = states_for(network, 4)
    assert widths(network) == [6, 1]
    expected = runtime_outputs(model, [states], (4, 2))
    np.testing.assert_allclose(network(states).T, expected, atol=1e-5)


@pytest.mark.parametrize(
    "build",
    [
        lambda g: g.MatMul(g.weights(1, 3), "x"),
        lambda g: g.MatMul(np.tri(3, dtype=np.float32), "x"),
        lambda g: g.Sub("x", g.ReduceMean("x")),
        lambda g: g.Mul("x", g.weights(3, 1)),
    ],
)
def test_a_column_of_states_is_not_taken_for_a_batch(build, tmp_path):
    g = Graph((3, 1))
    assert assert_matches_runtime(g, build(g), tmp_path).inputs == 3


def test_choosing_an_output(tmp_path):
    g = Graph()
    action, value = g.mlp(2, 4, 3), g.mlp(2, 5, 1)
    path = saved(g.model(action, value, g.Shrink(value), g.GRU("x", "x", "x")), tmp_path)
    for choice, expected in [(None, [4, 3]), (1, [5, 1]), (value, [5, 1]), ("1", [5, 1])]:
        assert widths(read_controller(path, choice).network) == expected
    assert "jump" in refusal(path, 2)
    for choice in (4, -1, "missing"):
        assert f"choose one of: 0 {action!r}, 1 {value!r}" in refusal(path, choice)


def test_describe(tmp_path):
    g = Graph(("batch", 2), 17)
    model = g.model(output := g.LeakyRelu(g.mlp(2, 4, 3)), other := g.Tanh("x"))
    model.producer_name, model.producer_version = "trainer", "1.0"
    path = saved(model, tmp_path)
    assert read_controller(path).describe() == {
        "inputs": 2,
        "outputs": 3,
        "input_name": "x",
        "input_shape": [1, 2],
        "input_type": "float32",
        "output_name": output,
        "output_names": [output, other],
        "opset": 17,
        "producer": "trainer 1.0",
        "layers": [
            {"width": 4, "kind": "relu", "sources": [0]},
            {"width": 3, "kind": "leaky relu", "sources": [1]},
            {"width": 3, "kind": "linear", "sources": [2]},
        ],
        "neurons": 7,
        "operators": {"Gemm": 2, "Relu": 1, "LeakyRelu": 1},
        "files": [str(path)],
    }


def test_nodes_may_come_in_any_order_and_in_long_chains(tmp_path):
    g, x = Graph(), "x"
    for _ in range(1100):
        x = g.Add(x, 1.0)
    g.nodes.reverse()
    assert read(g.model(x), tmp_path)(np.zeros((1, 2))).tolist() == [[1100, 1100]]


def function(name, inputs, nodes, **fields):
    opsets = [helper.make_opsetid("", 18), helper.make_opsetid("local", 1)]
    return helper.make_function("local", name, inputs, ["y"], nodes, opsets, **fields)


def referring(node, name, target):
    node.attribute.add(name=name, ref_attr_name=target, type=AttributeProto.FLOAT)
    return node


def test_nested_functions_with_attributes_and_omitted_inputs(tmp_path):
    g = Graph()
    leaky = referring(helper.make_node("LeakyRelu", ["x"], ["t"]), "alpha", "slope")
    inner = [leaky, helper.make_node("Clip", ["t", "", "top"], ["y"])]
    outer = referring(helper.make_node("Inner", ["x"], ["y"], domain="local"), "slope", "leak")
    default = helper.make_attribute("slope", 0.3)
    g.functions += [
        function("Inner", ["x", "top"], inner, attribute_protos=[default]),
        function("Outer", ["x"], [outer], attributes=["leak"]),
    ]
    first = g.Outer("x", leak=0.5, domain="local")
    network = read(g.model(g.Add(first, g.Inner("x", 1.0, domain="local"))), tmp_path)
    np.testing.assert_allclose(network(np.array([[-10.0, 4.0]])), [[-5 - 3, 4 + 1]], rtol=1e-6)


def test_a_function_that_calls_itself_is_refused(tmp_path):
    g = Graph()
    g.functions.append(function("F", ["x"], [helper.make_node("F", ["x"], ["y"], domain="local")]))
    assert "over the limit" in refusal(saved(g.model(g.F("x", domain="local")), tmp_path))


def branches(g, condition):
    then, otherwise = Graph(prefix="then_"), Graph(prefix="else_")
    hidden = g.dense("x", 2, 3)
    return g.If(
        condition,
        then_branch=then.graph(then.dense(then.Relu(hidden), 3, 1)),
        else_branch=otherwise.graph(otherwise.Abs(hidden)),
    )


@pytest.mark.parametrize(("size", "outputs"), [(2, 1), (3, 3)])
def test_if_on_a_constant(size, outputs, tmp_path):
    g = Graph()
    output = branches(g, g.Equal(g.Size("x"), size))
    assert assert_matches_runtime(g, output, tmp_path).outputs == outputs


def test_if_on_the_state_is_refused(tmp_path):
    g = Graph()
    model = g.model(branches(g, g.Greater(g.ReduceSum("x"), 0.0)))
    assert "(If): its input 0 depends on the state" in refusal(saved(model, tmp_path))


@pytest.mark.parametrize("places", [[1, 4], [[0, 1], [1, 1]]])
def test_sparse_initializer(places, tmp_path):
    g = Graph()
    model = g.model(g.MatMul("x", "w"))
    values = numpy_helper.from_array(np.float32([2, 3]), "w")
    indices = numpy_helper.from_array(np.array(places))
    model.graph.sparse_initializer.append(helper.make_sparse_tensor(values, indices, [2, 3]))
    assert read(model, tmp_path)(np.array([[1.0, 10.0]])).tolist() == [[0, 32, 0]]


def test_an_extra_input_is_read_only_if_the_output_needs_it(tmp_path):
    g = Graph()
    model = g.model(g.Relu("x"), g.Sub("x", "mean"))
    model.graph.input.append(helper.make_tensor_value_info("mean", FLOAT, [2]))
    assert widths(read(model, tmp_path)) == [2, 2]
    assert read(model, tmp_path, 1)(np.array([[5.0, 7, 1, 2]])).tolist() == [[4, 5]]
