"""Uncertain loops, against closed forms and adversarial simulation."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import accpm_cli as lyap
from tests.support.loops import square
from tests.support.uncertain import (
    assert_holds,
    between,
    friction,
    friction_step,
    linear_worst_case,
    pendulum,
    pendulum_step,
    ranged,
    scalar,
)

SAMPLES = Path(__file__).resolve().parents[4] / "shared" / "uncertain"
CASES = json.loads((SAMPLES / "expected.json").read_text()) if SAMPLES.is_dir() else {}
SEARCHES = [lyap.verify, lyap.roa_level, lyap.roa_scale, lyap.roa_grow]


def proved(result, exact=False):
    assert result.status == "certified", result.reason
    assert (verdict := lyap.check(result, exact=exact)), verdict.reason
    return result


@pytest.mark.skipif(not CASES, reason="the sample folder is absent")
@pytest.mark.parametrize("name", CASES or ["none"])
def test_each_sample_gives_its_answer(name):
    problem, known = lyap.load_spec(SAMPLES / name / "spec.yaml"), CASES[name]
    result = lyap.verify(problem)
    assert result.status in known["status"], result.reason
    assert lyap.check(result, spec=problem)
    if known.get("converges"):
        assert result.settles_within is None
    if "reaches" in known:
        assert (result.settles_within >= known["reaches"]).all()
        assert (result.settles_within <= known["at_most"] * np.array(known["reaches"])).all()


@pytest.mark.parametrize("seed", range(10))
def test_a_linear_loop_ends_in_its_closed_form_worst_case(seed):
    rng = np.random.default_rng(seed)
    n = 1 + seed % 3
    closed, B, K = rng.normal(size=(n, n)), rng.normal(size=(n, 1)), rng.normal(size=(1, n))
    closed *= rng.uniform(0.3, 0.9) / np.abs(np.linalg.eigvals(closed)).max()
    lower, upper = np.sort(rng.uniform(-2e-3, 2e-3, (2, 2 * n)), axis=0)
    result = lyap.verify(
        lyap.make_problem(
            plant={
                "A": closed - B @ K,
                "B": B,
                "disturbance": {"lower": lower[:n], "upper": upper[:n]},
            },
            controller={"gain": K, "noise": {"lower": lower[n:], "upper": upper[n:]}},
            roi=square(1, n),
            equilibrium={"settle": 0.5},
        )
    )
    worst = linear_worst_case(closed, np.c_[np.eye(n), B @ K], lower, upper)
    box = proved(result, exact=n == 1).settles_within
    assert (box >= worst * (1 - 1e-9)).all()
    assert (box <= worst * 1.01).all()


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("push", [0, 0.01])
def test_a_pendulum_withstands_an_adversary(search, push):
    options = {"coverage": 0.85} if search is lyap.roa_grow else {}
    result = proved(search(pendulum(push, 0.2), **options))
    assert (result.settles_within is None) == (push == 0)
    late = assert_holds(result, pendulum_step, [0.9, 0, -push], [1.1, 0.2, push])
    if push:
        assert (result.settles_within < 3 * late).all()
        assert "converg" not in result.reason + lyap.check(result).reason


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("push", [0, 0.01])
def test_a_higher_order_looks_ahead_along_the_nominal_loop(order, push):
    result = proved(lyap.verify(pendulum(push, 0.2, 0.2, lyapunov={"order": order})))
    assert result.P.shape == (2 * order + 2,) * 2
    assert_holds(result, pendulum_step, [0.9, 0, -push], [1.1, 0.2, push])


@pytest.mark.parametrize("search", SEARCHES)
def test_a_loop_that_chatters_settles(search):
    result = proved(search(friction()))
    assert_holds(result, friction_step, [], [], steps=600)
    # Friction holds the mass still out to 0.1 / 4.
    assert 0.025 <= result.settles_within[0] < 0.04
    assert result.P is not None


def test_a_small_cycle_settles():
    result = proved(lyap.verify(scalar("0.3 * x - 0.1 * tanh(20 * x)", 0, 0.2)), exact=True)
    late = assert_holds(result, lambda x, _: 0.3 * x - 0.1 * np.tanh(20 * x), [], [])
    assert late > 0.05


@pytest.mark.parametrize("search", SEARCHES)
def test_settle_alone_keeps_convergence_where_that_holds(search):
    problem = scalar(push=0)
    result = proved(search(problem))
    assert result.settles_within is None
    assert lyap.check(result, spec=problem)


def test_an_equilibrium_beyond_settle_is_not_certified():
    result = lyap.verify(scalar("0.5 * x + 0.02", 0, 0.01))
    assert result.status == "unknown"
    assert result.settles_within == pytest.approx([0.04], rel=1e-2)


@pytest.mark.parametrize("search", SEARCHES)
def test_too_tight_a_box_is_not_certified_and_the_reason_has_the_proved_one(search):
    result = search(scalar(settle=0.198))
    assert result.status == "unknown"
    assert "within [0.2001]" in result.reason
    assert lyap.check(result)


@pytest.mark.parametrize("search", SEARCHES)
def test_a_refutation_names_the_values(search):
    problem = scalar("a * x", 0, None, parameters={"a": ranged(0.5, 0.2, 1.01)})
    result = search(replace(problem, order=0))
    assert result.status == "infeasible"
    assert "a = 1.01" in result.reason
    assert "smaller scale" not in result.reason
    assert result.to_json()["failed_with"] == [{"a": 1.01}]
    assert lyap.check(result)


@pytest.mark.parametrize(
    "expression",
    [
        "(0.5 + 0.6 / (1 + 1e10 * (p - 0.37)^2)) * x",
        "0.5 * x + 0.6 * x * exp(-1e8 * (p - 0.81)^2)",
        "0.5 * x + 0.6e-9 * p * tanh(1e9 * x)",
        "0.5 * x + 1e-9 * p",
        "0.5 * x + 1e-3 * max(0, 1e-7 - abs(p - 0.3))",
    ],
)
def test_convergence_is_not_claimed_past_a_hidden_value(expression):
    problem = scalar(expression, 0, None, parameters={"p": ranged(0, 0, 1)})
    result = lyap.verify(replace(problem, order=0))
    assert result.status != "certified" or result.settles_within is not None
    assert lyap.check(result)


def test_a_parameter_that_switches_is_not_taken_for_a_fixed_one():
    plant = {"parameters": {"p": ranged(0.5, 0, 1)}, "A": [[0, "1.2 * p"], ["1.2 * (1 - p)", 0]]}
    result = lyap.verify(lyap.make_problem(plant=plant, roi=square(1), lyapunov={"order": 0}))
    assert result.status == "infeasible"
    assert {round(step["p"]) for step in result.failed_with} == {0, 1}
    assert lyap.check(result)


@pytest.mark.parametrize("method", [None, "euler", "rk4"])
def test_a_set_point_that_every_value_keeps_is_converged_to(method):
    plant = {"parameters": {"k": ranged(0.3, 0.1, 0.7)}, "A": [["1 - k"]], "c": ["20.3 * k"]}
    if method:
        plant |= {"A": [["-k"]], "continuous": {"sample_time": 0.3, "method": method}}
    problem = lyap.make_problem(
        plant=plant, roi={"lower": [15], "upper": [25]}, equilibrium={"near": [20.3]}
    )
    result = proved(lyap.verify(problem), exact=True)
    assert result.settles_within is None
    assert lyap.check(result, spec=problem)


@pytest.mark.parametrize("order", [0, 1])
def test_modes_with_uncertain_entries_meet_at_the_equilibrium(order):
    def mode(side, slope):
        return {"A": [[slope, 0.2], [-0.1, 0.6]], "region": {"F": [[side, 0]], "h": [0]}}

    plant = {"parameters": {"k": ranged(0.5, 0.3, 0.7)}, "modes": [mode(1, "k"), mode(-1, "-k")]}
    problem = lyap.make_problem(plant=plant, roi=square(1), lyapunov={"order": order})
    result = proved(lyap.verify(problem), exact=not order)
    assert result.settles_within is None

    def step(x, k):
        return np.c_[-k[:, 0] * np.abs(x[:, 0]) + 0.2 * x[:, 1], x @ [-0.1, 0.6]]

    assert_holds(result, step, [0.3], [0.7])


def test_a_wide_range_is_split_until_the_slopes_agree():
    problem = scalar("(sin(p)^2 + cos(p)^2 - 0.2) * x", 0, None, parameters={"p": ranged(0, -2, 2)})
    result = proved(lyap.verify(problem), exact=True)
    assert result.settles_within is None
    assert len(result.proof.end.shells) > 1


def test_a_disturbance_keeps_the_region_clear_of_the_domain_s_edge():
    result = proved(lyap.verify(scalar("0.9 * x", 0.04, 0.5, domain=square(0.5, 1))), exact=True)
    assert not result.whole_roi
    assert result.settles_within == pytest.approx([0.4], rel=1e-2)
    assert lyap.verify(scalar("0.9 * x", 0.04, 0.5, domain=square(0.39, 1))).status != "certified"


def test_roa_scale_stops_below_a_second_equilibrium():
    result = proved(lyap.roa_scale(scalar("0.5 * x + x^3", 0.02), tolerance=0.02))
    edge = np.roots([1, 0, -0.5, 0.02]).max()
    assert 0.9 * edge < result.scale < edge


@pytest.mark.parametrize(
    ("problem", "key"),
    [
        (scalar(), "plant.disturbance"),
        (friction(), "equilibrium.settle"),
        (pendulum(), "such as l"),
    ],
)
def test_the_miqp_refuses_by_name(problem, key):
    with pytest.raises(lyap.InputError, match=f"scip takes no .*{key}"):
        lyap.verify(replace(problem, settings=replace(problem.settings, verifier="scip")))


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(("expression", "push"), [("x + 0.1", 0.01), ("2 * x + 1.5", 0)])
def test_a_loop_that_drifts_off_gets_no_empty_region(search, expression, push):
    """At order 1, V is positive at every state, so any low enough level would hold."""
    result = search(scalar(expression, push, 0.1), order=1)
    assert result.status != "certified"
    assert result.P is None


@pytest.mark.parametrize("push", [1e-9, 1e-17])
def test_a_tiny_disturbance_gives_a_tiny_box(push):
    assert 2 * push <= proved(lyap.verify(scalar(push=push)), exact=True).settles_within[0] < 1e-8


def test_noise_may_make_the_controller_undefined_outside_the_region():
    problem = lyap.make_problem(
        plant={"next": ["0.5 * x1 + u1"]},
        controller={"gain": 0.01, "observation": ["log(x1 + 1.05)"], "noise": between([0.2])},
        roi=square(1, 1),
        equilibrium={"settle": 0.3},
    )
    assert not proved(lyap.roa_level(problem), exact=True).contains([[-0.85]]).any()
