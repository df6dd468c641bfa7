"""The guard names a faulty rewrite that the comparison on loading cannot see."""

import numpy as np
import pytest

from accpm_cli.readers.onnx import read_controller
from accpm_cli.readers.onnx.operators import RULES
from tests.readers.onnx.graphs import Graph, inputs_for, saved

INPUTS = inputs_for(1)
BIG, SHIFT = np.array(1e20), np.array(100.0)


def relu(call, x):
    return call.circuit.gate(x, 0.0, 1.0)


def dead_zone(call, x):
    """Flat within 1e-9 of 0, so that only the slope there is much amiss."""
    return relu(call, x - np.array(1e-9)) - relu(call, -x - np.array(1e-9))


FAULTS = {
    "gain": lambda _, x: x * (1 + 1e-6),
    "offset": lambda _, x: x + np.array(1e-6),
    "slope at the set point": dead_zone,
    "beyond the inputs": lambda call, x: x - relu(call, x - np.array(2.0)),
    "lost term": lambda call, x: relu(call, relu(call, x + SHIFT + BIG) - BIG) - SHIFT,
}


@pytest.mark.parametrize("shape", [(1, 1), (1,), (3, 1)])
@pytest.mark.parametrize(("inward", "outward"), [(1.0, 1.0), (1e9, 1e-9), (1e-9, 1e9)])
@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_named_in_any_units(name, inward, outward, shape, tmp_path, monkeypatch):
    g, inputs = Graph(shape, dtype=np.float64), INPUTS / inward
    path = saved(g.model(g.Mul(g.Identity(g.Mul("x", inward)), outward)), tmp_path)
    controller = read_controller(path)
    assert controller.fault(controller.network, inputs) is None

    monkeypatch.setitem(RULES, "Identity", lambda call: FAULTS[name](call, call.affine(0)))
    monkeypatch.setattr("accpm_cli.readers.onnx.controller.require_agreement", lambda *_: None)
    faulty = read_controller(path)
    assert "the file gives" in faulty.fault(faulty.network, inputs)


def test_a_graph_that_takes_no_batch_raises_no_alarm(tmp_path):
    g = Graph()
    controller = read_controller(saved(g.model(g.Sub("x", g.ReduceMax("x"))), tmp_path))
    assert controller.fault(controller.network, inputs_for(2)) is None


def test_a_reading_is_held_to_its_exact_values_and_not_to_its_floats(tmp_path):
    g = Graph((1, 1), dtype=np.float64)
    controller = read_controller(saved(g.model(g.Clip(g.Mul("x", 2.0**60), 0.0, 1.0)), tmp_path))
    assert controller.network(np.ones((1, 1))) == 0
    assert controller.fault(controller.network, INPUTS) is None
