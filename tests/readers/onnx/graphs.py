"""Build small ONNX files, and run them with onnxruntime."""

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import helper, numpy_helper

from accpm_cli.errors import InputError
from accpm_cli.readers.onnx import read_controller

FLOAT, DOUBLE, HALF = onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE, onnx.TensorProto.FLOAT16
ML = "ai.onnx.ml"


class Graph:
    """`g.Add("x", [1.0, 2.0])` adds a node and returns its output's name. The input is "x"."""

    def __init__(self, shape=(1, 2), opset=18, dtype=np.float32, seed=0, prefix=""):
        self.shape, self.opset, self.dtype, self.prefix = shape, opset, np.dtype(dtype), prefix
        self.random = np.random.default_rng(seed)
        self.nodes, self.initializers, self.functions = [], [], []

    def __getattr__(self, op):
        if not op[0].isupper():
            raise AttributeError(op)

        def add(*inputs, outputs=1, **attributes):
            name = f"{self.prefix}{op.lower()}{len(self.nodes)}"
            names = [f"{name}_{i}" for i in range(outputs)]
            inputs = [x if isinstance(x, str) else self.constant(x) for x in inputs]
            self.nodes.append(helper.make_node(op, inputs, names, name, **attributes))
            return names[0] if outputs == 1 else names

        return add

    def constant(self, values):
        """Python's floats take the graph's type; arrays keep theirs."""
        array = np.asarray(values)
        if array.dtype == float and not isinstance(values, np.ndarray):
            array = array.astype(self.dtype)
        name = f"{self.prefix}c{len(self.initializers)}"
        self.initializers.append(numpy_helper.from_array(array, name))
        return name

    def weights(self, *shape):
        return np.asarray(self.random.standard_normal(shape)).astype(self.dtype)

    def dense(self, x, inputs, outputs):
        return self.Gemm(x, self.weights(outputs, inputs), self.weights(outputs), transB=1)

    def mlp(self, *widths, x="x"):
        for place in range(len(widths) - 1):
            x = self.dense(self.Relu(x) if place else x, widths[place], widths[place + 1])
        return x

    def graph(self, *outputs, inputs=()):
        results = [onnx.ValueInfoProto(name=name) for name in outputs]
        return helper.make_graph(self.nodes, "controller", inputs, results, self.initializers)

    def model(self, *outputs):
        code = helper.np_dtype_to_tensor_dtype(self.dtype)
        graph = self.graph(*outputs, inputs=[helper.make_tensor_value_info("x", code, self.shape)])
        versions = {"": self.opset, ML: 1, "local": 1}
        opsets = [helper.make_opsetid(*item) for item in versions.items()]
        return helper.make_model(
            graph, opset_imports=opsets, functions=self.functions, ir_version=10
        )


def saved(model, folder):
    path = folder / "controller.onnx"
    path.write_bytes(model.SerializeToString())
    return path


def read(model, folder, output=None):
    return read_controller(saved(model, folder), output).network


def refusal(path, output=None):
    """The one line with which the file is refused, after its path."""
    with pytest.raises(InputError) as caught:
        read_controller(path, output)
    prefix, _, message = str(caught.value).partition(": ")
    assert prefix == str(path)
    assert "\n" not in message
    return message


def states_for(network, count=12):
    """States of several sizes that float16 holds exactly."""
    states = np.random.default_rng(1).standard_normal((count, network.inputs))
    return (states * np.geomspace(0.1, 5, count)[:, None]).astype(np.float16).astype(float)


def inputs_for(size, count=24):
    """As a `Part` gets them: 0, and others at every distance from it out to the unit box."""
    signs = np.random.default_rng(2).choice([-1.0, 1.0], (count // 2, size))
    half = signs * np.geomspace(1e-6, 1, count // 2)[:, None]
    return np.vstack([np.zeros(size), half, -half])


def runtime_session(model):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    return onnxruntime.InferenceSession(model.SerializeToString(), options)


def runtime_outputs(model, states, shape, dtype=np.float32):
    """The first output (count, size) by onnxruntime, one state at a time."""
    session = runtime_session(model)
    feeds = [{session.get_inputs()[0].name: x.reshape(shape).astype(dtype)} for x in states]
    return np.array([session.run(None, feed)[0].ravel() for feed in feeds], float)


def assert_matches_runtime(g, output, folder):
    model = g.model(output)
    network = read(model, folder)
    states = states_for(network)
    expected = runtime_outputs(model, states, g.shape, g.dtype)
    np.testing.assert_allclose(network(states), expected, atol=2e-5 * max(1, abs(expected).max()))
    return network


def widths(network):
    return [layer.width for layer in network.layers]
