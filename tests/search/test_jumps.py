"""Relays, friction and goals: each region against paths that NumPy or onnxruntime follows."""

import json
from pathlib import Path

import numpy as np
import onnxruntime
import pytest

import accpm_cli as lyap
from tests.readers.test_memory import stored_path
from tests.support.jumps import climber, relay
from tests.support.loops import square

THRUSTERS = Path(__file__).parents[2] / "specs" / "thrusters"


def policy(folder):
    session = onnxruntime.InferenceSession(folder / "controller.onnx")
    name = session.get_inputs()[0].name
    return lambda *x: np.array(
        [session.run(None, {name: np.float32([row])})[0].item() for row in np.transpose(x)]
    )


def certified_starts(result, count=200):
    starts = np.random.default_rng(0).uniform(*result.problem.roi.bounds, (count, 2))
    assert result.contains(starts).mean() > 0.15
    return starts[result.contains(starts)].T


def _contact(a, w):
    pad = np.where(a > 0.3, -20 * (a - 0.3) - 2 * w, 0)
    return a + 0.02 * w, w + 0.02 * (-5 * np.sin(a) + pad - 2 * w)


def _small_cycle(a, b):
    u, flip = -0.164 * a - 0.06 * b, np.tanh(80 * b)
    first = 1.14 * a + 0.5 * b - 0.04 * u + 0.0013 * flip
    return first, -0.57 * a - 0.31 * b + 1.19 * u - 0.0373 * flip


@pytest.mark.parametrize("name", ["argmax", "relay", "encoder", "contact", "small_cycle"])
def test_certified_paths_end_where_it_is_claimed(name, shared):
    folder = shared / "field" / name
    choice = policy(folder) if name == "argmax" else None
    step = {
        "argmax": lambda p, v: (p + 0.05 * v, 0.98 * v + 0.05 * (2 * choice(p, v) - 1)),
        "relay": lambda p, v: (p + 0.05 * v, 0.98 * v - 0.05 * np.sign(p + v)),
        "encoder": lambda p, v: (p + 0.1 * v, v - 0.3 * (np.round(p, 2) + v)),
        "contact": _contact,
        "small_cycle": _small_cycle,
    }[name]
    case = json.loads((shared / "field" / "expected.json").read_text())[name]
    problem = lyap.load_spec(folder / "spec.yaml")
    result = getattr(lyap, case.get("command", "verify"))(problem)
    assert result.status in case["status"]
    assert result.roa_volume >= case["share"] * result.roi_volume
    assert lyap.check(result, spec=problem)
    x, late = certified_starts(result, 60), []
    for _ in range(1200):
        late.append(x := step(*x))
    assert result.claim == ("converges" if name == "contact" else "settles")
    box = 1e-6 if name == "contact" else result.settles_within
    assert (np.abs(late[-200:]).max(axis=(0, 2)) <= box).all()


def test_the_weak_cart_rocks_its_way_to_the_goal(shared):
    result = lyap.roa(lyap.load_spec(shared / "field" / "goal" / "spec.yaml"))
    (p, v), highest = certified_starts(result), -np.inf
    for _ in range(result.steps_to_goal):
        pull = 0.4 * np.tanh(10 * v + 0.5) - np.sin(p) - np.minimum(p, 0)
        p, v = p + 0.1 * v, v + 0.1 * pull
        highest = np.maximum(highest, p)
    assert result.whole_roi
    assert (highest >= 2).all()


def test_the_thrusters_reach_their_goal_in_time_and_within_their_limit():
    result = lyap.roa(lyap.load_spec(THRUSTERS / "spec.yaml"), coverage=0.2)
    torque, (angle, rate) = policy(THRUSTERS), certified_starts(result)
    for _ in range(result.steps_to_goal + 1):
        assert (np.abs(rate) <= 1.2).all()
        outside = np.maximum(np.abs(angle), np.abs(rate)) > 0.15
        angle, rate = angle[outside], rate[outside]
        angle, rate = angle + 0.1 * rate, rate + 0.1 * torque(angle, rate)
    assert (result.claim, len(angle)) == ("reaches", 0)


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("sign(x - 0.2)", lambda x: np.sign(x - 0.2)),
        ("floor(3 * x) + ceil(2 * x)", lambda x: np.floor(3 * x) + np.ceil(2 * x)),
        ("round(4 * x) + 2 % 3", lambda x: np.round(4 * x) + 2),
        ("mod(x, -0.3) + x % 0.4", lambda x: np.mod(x, -0.3) + x % 0.4),
        (
            "where(x > 0.1 and not x >= 0.6, x^2, 3)",
            lambda x: np.where((x > 0.1) & (x < 0.6), x**2, 3),
        ),
        (
            "where(x < -0.5 or x^2 <= 0.04, 1, x)",
            lambda x: np.where((x < -0.5) | (abs(x) < 0.2), 1, x),
        ),
    ],
)
def test_the_stored_jump_is_the_typed_one(text, formula):
    problem = lyap.make_problem(states=["x"], plant={"next": [text]}, roi=square(1, 1))
    x = np.random.default_rng(0).uniform(-1, 1, (100, 1))
    assert stored_path(problem, x, 1)[-1] == pytest.approx(formula(x), abs=1e-12)


def test_a_jump_that_is_never_met_changes_no_claim():
    plant = {"next": ["0.5 * x + where(x > 2, 9, 0)"]}
    result = lyap.verify(lyap.make_problem(states=["x"], plant=plant, roi=square(1, 1)))
    assert (result.status, result.claim, result.whole_roi) == ("certified", "converges", True)


@pytest.mark.parametrize(
    ("trouble", "start"),
    [
        ("where(abs(x - 0.7) < 1e-9, 0.45, 0)", 0.7),
        ("0.5 * (1 - sign(x - 0.75)^2) * 0.95", 0.75),
        ("0.475 * (floor(x - 0.25 + 0.5) - round(x - 0.25))", 0.75),
    ],
)
def test_a_second_cycle_is_never_certified_however_thin(trouble, start):
    """Each has a fixed point there, which no simulated start finds."""
    result = lyap.roa(relay(trouble), time_limit=1)
    assert result.contains([[0.3], [start]]).tolist() == [True, False]
    assert not result.whole_roi


def test_a_cycle_beyond_settle_is_not_certified():
    assert lyap.roa(relay(settle=0.06), time_limit=0.5).status != "certified"


def test_the_steps_to_the_goal_bound_the_slowest_start():
    result = lyap.verify(climber())
    assert result.whole_roi
    assert 6 <= result.steps_to_goal <= 12


def test_a_limit_holds_up_to_the_goal_and_not_after_it():
    assert lyap.roa(climber(require={"always": ["x <= 2.6"]}), coverage=1).whole_roi
    crossing = lyap.roa(climber(require={"always": ["abs(x - 1.6) >= 0.05"]}), coverage=1)
    assert crossing.status == "infeasible"
    assert lyap.check(crossing, exact=True)


def test_a_peak_on_the_way_to_the_goal():
    result = lyap.margin(climber(), peak="x")
    assert 2.5 <= result.proved[1] <= 2.7
    assert lyap.check(result)


VARIANTS = {
    "disturbed": {"plant": {"A": 1, "B": 1, "disturbance": {"lower": -0.02, "upper": 0.02}}},
    "constant": {
        "plant": {
            "parameters": {"b": {"lower": 0.8, "upper": 1.2, "constant": True}},
            "next": ["x + b * u1"],
        }
    },
    "delayed": {"controller": {"observation": ["sign(1 - x)"], "gain": 0.2, "delay": 1}},
    "memory": {"controller": {"observation": ["sign(1 - previous(x, 0))"], "gain": 0.2}},
    "held": {"plant": {"rates": ["u1"], "continuous": {"sample_time": 0.5}}},
    "continuous": {"plant": {"rates": ["u1"]}},
}


@pytest.mark.parametrize("name", VARIANTS)
def test_each_kind_of_loop_takes_a_goal(name, tmp_path):
    sections = {
        "states": ["x"],
        "plant": {"A": 1, "B": 1},
        "controller": {"observation": ["sign(1 - x)"], "gain": 0.2},
        "roi": {"lower": -0.5, "upper": 0},
    } | VARIANTS[name]
    problem = lyap.make_problem(**sections, goal={"lower": 0.6, "upper": 2})
    lyap.save_certificate(result := lyap.roa(problem, coverage=1), tmp_path / "goal.h5")
    assert result.whole_roi
    assert result.steps_to_goal >= {"held": 11, "disturbed": 7, "constant": 7}.get(name, 5.5)
    assert all(lyap.check(tmp_path / "goal.h5", spec=problem, exact=x) for x in (False, True))
    beyond = lyap.make_problem(**sections, goal={"lower": 1.9, "upper": 2})
    assert lyap.roa(beyond, time_limit=0.5).status != "certified"


def test_a_trap_bears_a_disturbance():
    plant = {"disturbance": {"lower": -0.02, "upper": 0.02}}
    result = lyap.roa(relay(plant=plant), coverage=1)
    assert result.whole_roi
    assert result.settles_within[0] >= 0.12
    assert lyap.check(result, exact=True)


@pytest.mark.parametrize("section", [{"equilibrium": {"settle": 1}}, {"require": {"decay": 0.1}}])
def test_a_goal_takes_no_other_ending(section):
    with pytest.raises(lyap.InputError, match="either `goal` or"):
        climber(**section)
