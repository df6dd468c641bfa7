"""The stored problem is the typed one, however large its terms are beside each other."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.maths.balls import Balls
from accpm_cli.maths.rational import Rational
from accpm_cli.model.layers import controller_layers, gate_inputs
from accpm_cli.readers import assemble
from accpm_cli.readers.expressions.graph import Graph
from accpm_cli.readers.expressions.typed import Typed
from tests.readers.onnx.graphs import Graph as OnnxGraph
from tests.readers.onnx.graphs import saved
from tests.readers.specs import box, of_equations


def scalar(text, half=1.0, **sections):
    plant = {"next": [text], **sections.pop("plant", {})}
    return lyap.make_problem(states=["x"], plant=plant, roi=box(-half, half), **sections)


def exactly(network, *inputs):
    """The first output in real arithmetic, which a graph with large terms needs."""
    at = Rational.of(np.array([*inputs, *[0.0] * (network.inputs - len(inputs))]))
    return gate_inputs(controller_layers(network, None, None), Balls(at))[-1].mid.fractions()[0]


def status(problem):
    result = lyap.verify(problem)
    assert lyap.check(result, spec=problem)
    assert lyap.check(result, exact=True)
    return result.status


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((f"x * min({big} - x, 1.5 + 0.5 * sin(x))", "unstable") for big in ("1e12", "1e20")),
        ("x * max(x - 1e20, 1.5)", "unstable"),
        ("0.5 * tanh(x) + 0.3 - clip(x - 1e20, 0, 1)", "no-equilibrium"),
        ("1.5 * tanh(x) - 0.9 * x + clip(1e17 * (x - 5), 0, 1)", "certified"),
        ("x * (0.5 + 1e300 * exp(-691)) - 0.1 * x^3", "unstable"),
        ("x * (0.5 + exp(-1e8))", "certified"),
        ("x * (0.5 + 1e20 * (exp(1e-20) - 1))", "unstable"),
        ("0.5 * x + 0.1 * (exp(30) * exp(x - 30) - 1) * 0.5", "certified"),
        ("0.5 * x + 0.1 * x / (1 + exp(-100 * (x - 0.5)))", "certified"),
        ("0.5 * x - 0.1 * max(x - 0.3, 0)^1.5", "certified"),
    ],
)
def test_the_verdict_is_that_of_the_text(text, expected):
    assert status(scalar(text)) == expected


def test_rounding_beside_a_large_term_is_stored_as_typed():
    network = scalar("0.1 * round(4 * x) + x * min(1e20 - x, 0.25)").dynamics
    assert float(exactly(network, 0.7)) == pytest.approx(0.3 + 0.175, rel=1e-12)


def test_a_constant_that_many_factors_restore_is_refused_and_not_dropped():
    """exp(-7000) is 8.7e-3041, so the loop's factor is 1.37."""
    with pytest.raises(lyap.InputError, match="stored faithfully"):
        scalar("0.5 * x + x * exp(-7000)" + " * 1e300" * 10 + " * 1e40")


@pytest.mark.parametrize(
    ("rate", "half", "substeps"), [("-x - 100 * x^3", 0.1, 1), ("-x - 100 * x * abs(x)", 0.01, 2)]
)
def test_factors_do_not_compound_over_the_stages_of_rk4(rate, half, substeps):
    sampling = {"sample_time": 0.1, "method": "rk4", "substeps": substeps}
    plant = {"rates": [rate], "continuous": sampling}
    result = lyap.verify(lyap.make_problem(states=["x"], plant=plant, roi=box(-half, half)))
    assert result.status == "certified"
    assert lyap.check(result)


def test_a_root_that_moves_from_0_has_no_slope():
    """The slope at the origin is 0.5 on one side and 1.3 on the other."""
    assert lyap.verify(scalar("0.9 * x + 0.4 * sqrt(x^2)")).status != "certified"


def test_a_small_square_is_simulated():
    result = lyap.roa_level(scalar("0.5 * x + 1e-4 * (x / 1e-4)^4", 1.4e-4, lyapunov={"order": 2}))
    assert result.contains(np.array([[1e-5], [8e-5], [1.3e-4]])).tolist() == [True, False, False]


@pytest.mark.parametrize("seed", range(12))
def test_a_kink_between_any_sizes_keeps_the_smaller(seed):
    rng = np.random.default_rng(seed)
    big, steep = (Fraction(10) ** int(k) for k in rng.integers(0, 25, 2))
    a, b = (Fraction(int(k), 100) for k in rng.integers(1, 200, 2))
    forms = {
        f"min({big} - x, {float(a)} + {float(b)} * x)": lambda x: min(big - x, a + b * x),
        f"max({float(a)} * x, {steep} * (x - 3))": lambda x: max(a * x, steep * (x - 3)),
        f"x + clip(x - {big}, {float(a)}, 9)": lambda x: x + min(max(x - big, a), 9),
        f"abs(x + {big}) - {big} + {float(a)}": lambda x: abs(x + big) - big + a,
    }
    for text, function in forms.items():
        graph = scalar(text).dynamics
        for x in rng.uniform(-1, 1, 3):
            assert abs(exactly(graph, x) - function(Fraction(x))) < 1e-9, text


def test_a_constant_that_cancels_is_worked_out_in_a_matrix_too():
    plant = {"parameters": {"a": "exp(1e-20)"}, "A": [["0.5 + 1e20 * (a - 1)"]]}
    assert pytest.approx(1.5) == lyap.make_problem(plant=plant, roi=box(-1, 1)).modes[0].A


def test_an_observation_is_not_merged_into_a_bias_that_would_swallow_it():
    """The input is x + 0.3, so the equilibrium is at 0.6."""
    problem = lyap.make_problem(
        states=["x"],
        plant={"A": -0.5, "B": 1},
        controller={"observation": ["x + 0.3"], "gain": 1, "bias": 1e20, "action": ["y1 - 1e20"]},
        roi=box(-1, 1),
    )
    assert status(problem) == "no-equilibrium"


def test_a_residual_keeps_a_tiny_weight(tmp_path):
    g = OnnxGraph((1, 1), dtype=np.float64)
    path = saved(g.model(g.Mul("x", -(2.0**-70))), tmp_path)
    problem = lyap.make_problem(plant={"onnx": str(path), "residual": True}, roi=box(-1, 1))
    assert exactly(problem.dynamics, 1.0) == 1 - Fraction(1, 2**70)


@pytest.mark.parametrize(
    "faulty",
    [
        lambda graph, a: graph.sum((Fraction(100001, 100000), a)),
        lambda graph, a: graph.sum((1, a), (Fraction(1, 10**5), graph.inputs[1])),
    ],
)
def test_a_faulty_rewrite_is_an_error_and_no_verdict(monkeypatch, faulty):
    right = Graph.gate
    monkeypatch.setattr(Graph, "gate", lambda self, *parts: faulty(self, right(self, *parts)))
    with pytest.raises(lyap.InputError, match="of number 1 would be off"):
        of_equations("0.5 * sin(x)")


def test_the_guard_alone_stops_the_fault_of_a_large_limit(monkeypatch):
    monkeypatch.setattr(Typed, "careful", lambda self, _: self.network)
    with pytest.raises(lyap.InputError, match="stored faithfully"):
        scalar("x * min(1e20 - x, 1.5 + 0.5 * sin(x))")


@pytest.mark.parametrize(
    ("text", "was_right"),
    [
        ("0.5 * x + 0.1 * x / (1 + exp(-4 * (x - 0.5)))", True),
        ("x * min(1e20 - x, 1.5 + 0.5 * sin(x))", False),
    ],
)
def test_a_certificate_of_the_merged_graph_is_stale_only_if_that_was_wrong(
    monkeypatch, text, was_right
):
    spec = scalar(text)
    monkeypatch.setattr(assemble, "faithful", lambda problem, _: problem)
    merged = scalar(text).dynamics
    assert len(merged.layers) != len(spec.dynamics.layers) or not was_right
    result = lyap.verify(replace(spec, dynamics=merged))
    assert result.status == "certified"
    assert lyap.check(result, spec=spec).valid == was_right
