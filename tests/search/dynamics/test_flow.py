"""The searches on differential equations, held against SciPy's integrators."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import accpm_cli as lyap
from accpm_cli.cli.output.summary import summary
from tests.support.flows import PENDULUM, STIFF, VAN_DER_POL, WALL, Ode, line

each_time = pytest.mark.parametrize("hold", [0, 0.05])
SWING = {"rates": ["x2", "-9.81 * sin(x1)"]}
SQUARE = {"lower": [-0.5, -0.5], "upper": [0.5, 0.5]}


def share(result):
    return result.roa_volume / result.roi_volume


def outermost(result, count=6):
    """The certified states, among many, that are furthest out by V."""
    x = np.random.default_rng(0).uniform(
        *result.problem.roi.bounds, (4000, len(result.equilibrium))
    )
    x = x[result.contains(x)]
    return x[np.argsort(-result.value(x))[:count]]


@pytest.mark.parametrize(
    ("ode", "hold", "search", "options", "least"),
    [
        (VAN_DER_POL, 0, lyap.roa, {"coverage": 0.8}, 0.31),
        (VAN_DER_POL, 0, lyap.roa_scale, {"tolerance": 0.1}, 0.3),
        (PENDULUM, 0, lyap.roa_level, {}, 0.4),
        (STIFF, 0, lyap.verify, {}, 0.5),
        (WALL, 0, lyap.roa_grow, {"coverage": 0.7}, 0.6),
        (PENDULUM, 0.05, lyap.roa_level, {}, 0.4),
        (WALL, 0.05, lyap.roa_grow, {"coverage": 0.7}, 0.6),
    ],
)
def test_what_is_certified_converges(ode, hold, search, options, least):
    result = search(ode.problem(hold), **options)
    assert result.status == "certified", result.reason
    assert share(result) > least
    assert lyap.check(result, spec=ode.problem(hold))
    for start in outermost(result, 3 if hold else 6):
        assert np.abs(ode.after(start, 6 if hold else 25, hold, 1e-7)).max() < 1e-2


@each_time
def test_the_result_says_what_was_proved(hold, tmp_path):
    result = lyap.verify(PENDULUM.problem(hold), scale=0.1)
    lyap.save_certificate(result, tmp_path / "file.h5")
    stored = lyap.load_certificate(tmp_path / "file.h5")
    assert json.dumps(stored.to_json()) == json.dumps(result.to_json())
    assert stored.to_json()["time"] == ("held" if hold else "continuous")
    assert "the differential equation itself" in " ".join(summary(stored, tmp_path))
    plant, gain = np.array([[0, 1, 0], [9.81, -0.1, 1], [0, 0, 0]]), np.r_[np.eye(2), [[-20, -5]]]
    matrix = (expm(hold * plant) if hold else plant)[:2] @ gain
    np.testing.assert_allclose(stored.local_matrix, matrix, rtol=1e-12)
    assert "plant.continuous" in lyap.check(stored, spec=PENDULUM.problem(0.04)).reason
    lyap.plot(stored).savefig(tmp_path / "figure.png")


@pytest.mark.parametrize(
    ("plant", "time"),
    [
        ({"A": 0.5}, "discrete"),
        ({"A": -1, "continuous": {"sample_time": 0.1}}, "held"),
        ({"A": -1, "continuous": "yes"}, "continuous"),
        ({"rates": "-x1"}, "continuous"),
        ({"rates": "-x1", "continuous": {"sample_time": 0.1}}, "held"),
        ({"rates": "-x1", "continuous": {"sample_time": 0.1, "method": "euler"}}, "approximated"),
    ],
)
def test_each_kind_of_time_has_its_name(plant, time):
    result = lyap.verify(lyap.make_problem(plant=plant, roi={"lower": -1, "upper": 1}))
    assert (result.to_json()["time"], result.whole_roi, result.problem.warnings) == (time, True, ())


@pytest.mark.parametrize("timing", [True, {"sample_time": 0.1}])
def test_a_pendulum_without_friction_is_not_certified(timing):
    result = lyap.verify(lyap.make_problem(plant=SWING | {"continuous": timing}, roi=SQUARE))
    assert result.status in ("unknown", "infeasible")
    assert "add damping" in result.reason


def test_a_method_that_damps_it_is_named():
    timing = {"sample_time": 0.1, "method": "rk4"}
    result = lyap.verify(lyap.make_problem(plant=SWING | {"continuous": timing}, roi=SQUARE))
    assert result.status == "certified"
    (warning,) = result.problem.warnings
    assert "rk4" in warning


def test_a_method_that_steps_over_a_second_equilibrium_is_named():
    timing = {"continuous": {"sample_time": 0.9, "method": "euler"}}
    rate = "-x1 - 0.2 * exp(-(20 * (x1 - 0.12))^2)^2 * (0 - 1) * 0.7"
    result = lyap.roa(line(rate, -0.1, 1, plant=timing), time_limit=20)
    assert result.contains([[0.6]])
    assert any("euler" in warning for warning in result.problem.warnings)


def test_an_input_that_is_held_too_long_is_unstable():
    ode = Ode({"rates": ["x2", "sin(x1) + u1"]}, None, (1, 1), {"gain": [-17, -8]})
    assert lyap.verify(ode.problem()).status == "certified"
    result = lyap.verify(ode.problem(0.3))
    assert result.status == "unstable"
    assert lyap.check(result)
    assert not lyap.check(replace(result, problem=ode.problem(0.1)))


@pytest.mark.parametrize("rate", ["-x1 + 2e-9 * tanh(1e9 * x1)", "1e-9 * x1", "1e9 * x1"])
def test_a_positive_real_part_is_unstable(rate):
    result = lyap.verify(line(rate, -1, 1))
    assert result.status == "unstable"
    assert "real part" in result.reason
    assert lyap.check(result)


@pytest.mark.parametrize("rate", ["-3 * x1", "-1e-12 * x1", "-1e12 * tanh(x1)"])
def test_the_unit_of_time_does_not_matter(rate):
    assert lyap.verify(line(rate, -1, 1)).whole_roi


def test_modes_that_slide_away_are_refuted():
    sides = [([[-1, -2], [4, 0.5]], -1), ([[-1, 2], [-4, 0.5]], 1)]
    modes = [{"A": A, "region": {"F": [[side, 0]], "h": [0]}} for A, side in sides]
    result = lyap.verify(lyap.make_problem(plant={"modes": modes, "continuous": True}, roi=SQUARE))
    assert result.status == "infeasible"
    assert "--order" not in result.reason
    assert lyap.check(result)


@each_time
def test_an_equilibrium_is_a_zero_of_the_rates(hold):
    moved = lyap.verify(line("0.01 - sin(x1)", -1, 1, hold))
    assert moved.status == "certified"
    assert moved.equilibrium[0] == pytest.approx(np.arcsin(0.01), rel=1e-14)
    for rate, status in (("0.5 - x1", "no-equilibrium"), ("-x1 * (1 - 2 * x1)", "infeasible")):
        result = lyap.verify(line(rate, -1, 0.6, hold))
        assert result.status == status
        assert lyap.check(result, exact=True)


def test_a_path_stays_in_the_domain_between_samples():
    """One turn for each sample, so the samples alone never leave."""
    plant = {
        "rates": ["-0.2 * x1 + 2 * pi * x2", "-2 * pi * x1 - 0.2 * x2"],
        "continuous": {"sample_time": 1},
        "domain": {"lower": [-2, -0.5], "upper": [2, 0.5]},
    }
    roi = {"lower": [-1, -0.4], "upper": [1, 0.4]}
    result = lyap.verify(lyap.make_problem(plant=plant, roi=roi))
    assert result.contains([[0.4, 0], [0.53, 0], [-0.53, 0]]).tolist() == [True, False, False]


def test_a_flow_may_cross_a_facet_of_its_domain_only_inwards():
    plant = {"rates": ["x2", "-x1 - 0.2 * x2"], "domain": {"lower": [-9, -9], "upper": [0.3, 9]}}
    result = lyap.verify(lyap.make_problem(plant=plant, roi=SQUARE))
    assert result.contains([[0, 0.25], [0, 0.36]]).tolist() == [True, False]


@each_time
def test_every_value_of_a_parameter_is_covered(hold):
    def problem(upper):
        ranges = {"parameters": {"a": {"lower": 0.5, "upper": upper}}}
        return line("-x1 + a * x1^2", -0.4, 0.9, hold, plant=ranges)

    assert lyap.verify(problem(1)).whole_roi
    result = lyap.roa(problem(2), coverage=0.9)
    assert result.contains([[-0.39], [0.4], [0.501]]).tolist() == [True, True, False]
    assert lyap.check(result)


@each_time
def test_a_disturbed_flow_settles(hold):
    """The disturbance is added to the rate, or to each sample."""
    pushed = {"disturbance": {"lower": -0.005, "upper": 0.005}}
    result = lyap.verify(line("-2 * x1", -1, 1, hold, plant=pushed, equilibrium={"settle": 0.1}))
    worst = 0.005 / (1 - np.exp(-2 * hold)) if hold else 0.0025
    assert result.status == "certified"
    assert worst <= result.settles_within[0] < 1.5 * worst
    assert lyap.check(result, exact=True)


def test_slow_convergence_settles_as_advised():
    assert "settle" in lyap.verify(line("-x1^3", -1, 1)).reason
    result = lyap.verify(line("-x1^3", -1, 1, equilibrium={"settle": 0.2}))
    assert result.whole_roi
    assert lyap.check(result)


def test_an_angle_arrives_up_to_whole_turns():
    problem = line("-sin(x1)", -1, 5, plant={"angles": ["x1"]})
    result = lyap.roa(problem, coverage=0.95)
    assert result.contains([[3.0], [np.pi], [4.5]]).tolist() == [True, False, True]
    with pytest.raises(lyap.InputError, match="only through sin or cos"):
        line("-x1", -1, 5, plant={"angles": ["x1"]})


@each_time
@pytest.mark.parametrize(
    ("sections", "key"),
    [
        ({"lyapunov": {"order": 1}}, "lyapunov"),
        ({"controller": {"keep_in_roi": True}}, "keep_in_roi"),
        ({"solver": {"verifier": "scip"}}, "differential equation"),
    ],
)
def test_what_needs_steps_is_refused_by_name(sections, key, hold):
    with pytest.raises(lyap.InputError, match=key):
        lyap.verify(WALL.problem(hold, **sections))


def test_so_is_a_higher_order_that_a_flag_asks_for():
    with pytest.raises(lyap.InputError, match="quadratic"):
        lyap.verify(WALL.problem(), order=2)
