"""Each operator that is folded, in each opset that changed it, against onnxruntime."""

import math

import numpy as np
import onnx
import pytest

from accpm_cli.readers.layers import INPUT
from accpm_cli.readers.onnx import implementations
from accpm_cli.readers.onnx.affine import Affine
from accpm_cli.readers.onnx.attributes import OLDEST_OPSET
from accpm_cli.readers.onnx.circuit import Circuit
from accpm_cli.readers.onnx.families import DECIDING, FOLDED, NEWEST_FOLDED_OPSET
from accpm_cli.readers.onnx.folding import decisions
from accpm_cli.readers.onnx.interpreter import Interpreter
from accpm_cli.readers.onnx.operators import constants
from accpm_cli.readers.onnx.steps import Wire
from accpm_cli.readers.onnx.tensors import TensorStore
from tests.readers.onnx.folded import CASES, graph_of
from tests.readers.onnx.graphs import (
    Graph,
    assert_matches_runtime,
    read,
    refusal,
    runtime_session,
    saved,
)

OLDEST_RUN = 7
"""onnxruntime runs nothing older. The cases of opset 6 mean the same in this one."""

RUN_AS = {
    ("DequantizeLinear", 28): 25,
    ("QuantizeLinear", 28): 25,
    ("MeanVarianceNormalization", 29): 13,
    ("Gemm", 29): 13,
}
"""onnxruntime lacks these forms, which only add the 6-bit floats, or name a default."""

NOT_RUN = {"Expm1": math.expm1, "Log1p": math.log1p}
"""onnxruntime has these in no form."""

HISTORY = [x for x in onnx.defs.get_all_schemas_with_history() if not x.domain]


def opsets_that_changed(op):
    versions = {max(x.since_version, OLDEST_OPSET) for x in HISTORY if x.name == op}
    return sorted(version for version in versions if version <= NEWEST_FOLDED_OPSET)


def folded(model, name, folder):
    """The value of a constant, and its span."""
    interpreter = Interpreter(model, TensorStore(folder), Circuit(1))
    with np.errstate(all="ignore"):
        wire = interpreter.run("x", Wire(Affine.source(INPUT, (1,)), np.dtype("f4")), name)
        return wire.value, interpreter._ledger._span(wire)


def assert_folds_as_the_runtime(g, names, folder, op=None):
    model, runnable = g.model(*names), g.model(*names)
    runnable.opset_import[0].version = max(RUN_AS.get((op, g.opset), g.opset), OLDEST_RUN)
    results = runtime_session(runnable).run(None, {"x": np.zeros(1, np.float32)})
    assert results
    # The runtime's value is a float32, or a float16 where a scale is one.
    tolerance = 0 if op in DECIDING - {"Range"} else 1e-3 if op == "DequantizeLinear" else 1e-5
    for name, expected in zip(names, results, strict=True):
        value, span = folded(model, name, folder)
        assert value.shape == expected.shape, name
        assert ((span.low <= expected) & (expected <= span.high)).all(), name
        np.testing.assert_allclose(
            value.astype("f4"), expected, tolerance, tolerance / 10, err_msg=name
        )


@pytest.mark.parametrize(
    ("op", "opset"), [(op, opset) for op in sorted(CASES) for opset in opsets_that_changed(op)]
)
def test_folded_operator(op, opset, tmp_path):
    g, names = graph_of(op, opset, CASES[op])
    assert any(node.op_type == op for node in g.nodes)
    assert_folds_as_the_runtime(g, names, tmp_path, op)


@pytest.mark.parametrize("op", NOT_RUN)
def test_a_folded_operator_that_the_runtime_lacks(op, tmp_path):
    g, values = Graph((1,), 29), np.float32([-0.5, 1e-9, 3])
    name = getattr(g, op)(values)
    value, span = folded(g.model(name), name, tmp_path)
    expected = np.array([NOT_RUN[op](x) for x in values.tolist()])
    np.testing.assert_allclose(value, expected, 1e-14)
    assert ((span.low < expected) & (expected < span.high)).all()


def test_the_cases_are_those_of_the_folded_operators():
    assert {*CASES, *NOT_RUN} == FOLDED
    assert set(decisions.RULES) == DECIDING | {"Cast", "CastLike", "Pow"}


def column(*indices):
    return np.array(indices)[:, None]


@pytest.mark.parametrize(
    ("reduction", "opset"), [("add", 16), ("mul", 16), ("add", 18), ("max", 18), ("min", 18)]
)
def test_scattering_into_constants(reduction, opset, tmp_path):
    g = Graph((1,), opset)
    names = [
        g.ScatterElements(g.weights(2, 3), [[1, 0], [1, 1]], g.weights(2, 2), reduction=reduction),
        g.ScatterND(g.weights(3, 2), column(2, 0, 2), g.weights(3, 2), reduction=reduction),
    ]
    assert_folds_as_the_runtime(g, names, tmp_path)


def test_the_spans_of_rules_for_the_state_hold_the_runtime(tmp_path):
    g = Graph((1,))
    a, b = g.Tanh(g.weights(3, 40)), g.Exp(g.weights(40, 2))
    image = g.Reshape(a, [1, 3, 40])
    names = [
        g.MatMul(a, b),
        g.Gemm(a, b, g.weights(2), alpha=-0.3, beta=-2.0),
        g.Einsum(a, b, equation="ij,jk->k"),
        g.Conv(image, g.weights(2, 3, 5), g.weights(2)),
        g.GlobalAveragePool(image),
        g.MaxPool(image, kernel_shape=[3]),
        g.Split(g.Transpose(a), [10, 30], outputs=2)[1],
        g.SequenceAt(g.SplitToSequence(a), 1),
        g.Softmax(g.Div(g.Sin(a), g.ReduceL2(a, [1]))),
        g.LpNormalization(g.Abs(a)),
        g.ReduceProd(g.Pow(b, g.Cos(b)), [1]),
    ]
    assert_folds_as_the_runtime(g, names, tmp_path)
    for name in names:
        _, span = folded(g.model(name), name, tmp_path)
        assert (span.high - span.low < 1e-2).all()


@pytest.mark.parametrize(
    "build",
    [
        lambda g: g.Det(g.weights(2, 2)),
        lambda g: g.DynamicQuantizeLinear(g.weights(2), outputs=3)[1],
    ],
)
def test_other_operators_are_not_folded(build, tmp_path):
    g = Graph(opset=21)
    assert "not folded on constants" in refusal(saved(g.model(g.Mul("x", build(g))), tmp_path))


@pytest.mark.parametrize("op", ["Floor", "Exp"])
def test_a_form_newer_than_the_tests_is_not_folded(op, tmp_path, monkeypatch):
    monkeypatch.setattr(constants, "NEWEST_FOLDED_OPSET", 12)
    g = Graph()
    model = g.model(g.Mul("x", getattr(g, op)(1.5)))
    assert "opset 13, this operator is not folded" in refusal(saved(model, tmp_path))


@pytest.mark.parametrize(
    ("op", "fault", "build"),
    [
        ("Div", lambda a, b: a // b, lambda g: g.Cast(g.Div([-7, 7], 2), to=1)),
        ("LpNormalization", lambda x: x / x.sum(), lambda g: g.LpNormalization([-1.0, 3.0], p=1)),
        (
            "ReduceL1",
            lambda x, axes=None: x if axes is None else np.abs(x).sum(tuple(axes)),
            lambda g: g.ReduceL1([-1.0, 3.0], noop_with_empty_axes=1),
        ),
    ],
)
def test_the_faults_of_older_onnx_releases_are_not_inherited(
    op, fault, build, tmp_path, monkeypatch
):
    class Faulty:
        def __init__(self, *_):
            self.run = lambda *operands: [fault(*operands)]

    real = implementations._implementation
    monkeypatch.setattr(
        implementations, "_implementation", lambda *key: Faulty if key[1] == op else real(*key)
    )
    g = Graph()
    assert_matches_runtime(g, g.Mul("x", build(g)), tmp_path)


def test_erf_has_the_precision_of_a_float64_file(tmp_path):
    g = Graph(opset=20, dtype=np.float64)
    network = read(g.model(g.Mul("x", g.Concat(g.Erf([1.0]), g.Gelu([1.0]), axis=0))), tmp_path)
    expected = [[0.8427007929497149, 0.8413447460685429]]
    np.testing.assert_allclose(network(np.ones((1, 2))), expected, rtol=1e-15)
