"""Choices, rounding and discrete actions, against onnxruntime."""

import numpy as np
import pytest

from tests.readers.onnx.graphs import FLOAT, Graph, assert_matches_runtime, refusal, saved


def positive(g):
    return g.Greater("x", 0.0)


def best(g, op="ArgMax", actions=4, **attributes):
    return getattr(g, op)(g.mlp(2, 6, actions), axis=1, **attributes)


CASES = {
    "sign": lambda g: g.Sign(g.mlp(2, 4, 2)),
    "floor": lambda g: g.Floor(g.Mul("x", 3.0)),
    "ceil": lambda g: g.Ceil("x"),
    "round": lambda g: g.Round(g.Mul("x", 3.0)),
    "relay": lambda g: g.Where(positive(g), 1.0, -1.0),
    "branches": lambda g: g.Where(positive(g), g.Tanh("x"), g.Gather("x", [1, 0], axis=1)),
    "mask": lambda g: g.Add("x", g.Cast(positive(g), to=FLOAT)),
    "and": lambda g: g.Where(g.And(positive(g), g.Less("x", 0.7)), 1.0, "x"),
    "or": lambda g: g.Where(g.Or(g.Not(positive(g)), g.Greater("x", 0.7)), 1.0, "x"),
    "threshold": lambda g: g.Where(g.Greater("x", 20.0), "x", g.Softplus("x")),
    "argmax": lambda g: g.Cast(best(g), to=FLOAT),
    "argmin": lambda g: g.Cast(best(g, "ArgMin", keepdims=0), to=FLOAT),
    "table": lambda g: g.Gather(g.weights(4, 2), best(g, keepdims=0)),
}


@pytest.mark.parametrize("name", CASES)
def test_a_jump_is_read(name, tmp_path):
    g = Graph()
    assert assert_matches_runtime(g, CASES[name](g), tmp_path).has_jumps


def first_only(g):
    return g.Mul("x", np.array([1, 0], np.float32))


def tied_scores(g):
    return g.MatMul("x", np.array([[0, 0, 1], [0, 0, 0]], np.float32))


@pytest.mark.parametrize(
    "tie",
    [
        lambda g: g.Round(g.Add(first_only(g), 0.5)),
        lambda g: g.Where(g.GreaterOrEqual(first_only(g), 0.0), 1.0, "x"),
        lambda g: g.Cast(g.ArgMax(tied_scores(g), axis=1, select_last_index=1), to=FLOAT),
    ],
)
def test_a_constant_at_a_tie_is_refused(tie, tmp_path):
    g = Graph()
    assert "exactly at a tie" in refusal(saved(g.model(tie(g)), tmp_path))


def test_a_table_with_too_few_rows_is_refused(tmp_path):
    g = Graph()
    output = g.Gather(np.float32([1, 2, 3]), best(g))
    assert "not an ArgMax over as many rows" in refusal(saved(g.model(output), tmp_path))


def test_a_policy_that_samples_is_told_to_be_greedy(tmp_path):
    g = Graph()
    output = g.Cast(g.Multinomial(g.mlp(2, 4, 3)), to=FLOAT)
    assert "ArgMax of its scores" in refusal(saved(g.model(output), tmp_path))
