"""`previous`, an action that reads the state, and free states, against loops written in Python."""

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.maths.rational import Rational
from accpm_cli.model.frame import Frame
from accpm_cli.model.loop import Loop
from tests.support.loops import square

STEPS = 60
LIMITS = {"lower": -0.6, "upper": 0.5}
CART = {"next": ["p + 0.5 * v + u / 8", "v + 0.5 * u"]}
MATRICES = {"A": [[1, 0.5], [0, 1]], "B": [0.125, 0.5]}
FLOW = {"rates": ["v", "u"], "continuous": {"sample_time": 0.5}}


def cart(plant=CART, equilibrium=None, **controller):
    return lyap.make_problem(
        states=["p", "v"],
        inputs=["u"],
        plant=plant,
        controller=controller,
        roi=square(0.5),
        equilibrium=equilibrium,
    )


def stored_path(problem, starts, steps=STEPS):
    """The plant's states (steps, count, n) in the loop that is proved."""
    frame = Frame.of(Loop.of(problem.system), Rational.of(problem.near), np.ones(len(problem.near)))
    x, path = np.c_[starts, np.tile(problem.memory, (len(starts), 1))], []
    for _ in range(steps):
        path.append((x := frame.states(frame.following(frame.deviations(x))))[:, : problem.own])
    return np.array(path)


def cart_path(law, starts, delay=0, steps=STEPS):
    """`law` is a generator, which is sent each (p, v) and yields the input."""
    (p, v), waiting, path, controller = starts.T, [0.0] * delay, [], law()
    next(controller)
    for _ in range(steps):
        waiting.append(controller.send((p, v)))
        u = waiting.pop(0)
        p, v = p + 0.5 * v + u / 8, v + 0.5 * u
        path.append(np.c_[p, v])
    return np.array(path)


def last_input(shape=lambda u: u):
    u, kept = None, 0.3
    while True:
        p, v = yield u
        u = np.clip(-0.3 * p - 0.7 * v - 0.2 * kept, -0.6, 0.5)
        kept = shape(u)


def differences():
    u, one, two = None, 0.0, 0.1
    while True:
        p, _ = yield u
        u, one, two = -0.15 * p - 0.9 * (p - one) - 0.05 * (p - two), p, one


def filtered():
    u, f = None, 0.0
    while True:
        p, v = yield u
        f = 0.25 * f + 0.75 * np.tanh(v)
        u = -0.4 * p - f


def last_output():
    u, y = None, 0.0
    while True:
        p, v = yield u
        u, y = 0.5 * (-0.8 * p + 0.2 * y) - v, -0.8 * p + 0.2 * y


def recalling(text, **keys):
    return {"observation": ["p", "v", text], "gain": [-0.3, -0.7, -0.2], "limits": LIMITS} | keys


LAST, SHAPED = "previous(u, 0.3)", "previous(tanh(2 * u), 0.3)"
NESTED = ["p", "p - previous(p)", "p - previous(previous(p), 0.1)"]
FILTER = {"let": {"f": "0.25 * previous(f) + 0.75 * tanh(v)"}}
LOOPS = {
    "an input": (CART, recalling(LAST), last_input),
    "matrices": (MATRICES, recalling(LAST), last_input),
    "a held input": (FLOW, recalling(LAST), last_input),
    "an offset": (CART, recalling(LAST, bias=0.25, remove_offset=True), last_input),
    "a delay": (CART, recalling(LAST, delay=1), last_input),
    "a held delay": (FLOW, recalling(LAST, delay=2), last_input),
    "a function of it": (CART, recalling(SHAPED), lambda: last_input(lambda u: np.tanh(2 * u))),
    "nested": (MATRICES, {"observation": NESTED, "gain": [-0.15, -0.9, -0.05]}, differences),
    "a filter": (FLOW | FILTER, {"observation": ["p", "f"], "gain": [-0.4, -1]}, filtered),
    "an output": (
        CART,
        {"observation": ["p", "previous(y1)"], "gain": [-0.8, 0.2], "action": "y1 / 2 - v"},
        last_output,
    ),
}
STARTS = np.random.default_rng(0).uniform(-0.5, 0.5, (200, 2))


@pytest.mark.parametrize("name", LOOPS)
def test_the_stored_loop_is_the_typed_one(name):
    plant, controller, law = LOOPS[name]
    true = cart_path(law, STARTS, controller.get("delay", 0), 12)
    assert stored_path(cart(plant, **controller), STARTS, 12) == pytest.approx(true, abs=1e-7)


@pytest.mark.parametrize("name", ["an offset", "a held input", "nested", "an output"])
def test_a_region_is_about_the_memory_as_it_starts(name, tmp_path):
    plant, controller, law = LOOPS[name]
    lyap.save_certificate(lyap.roa(cart(plant, **controller)), tmp_path / "a.h5")
    result = lyap.load_certificate(tmp_path / "a.h5")
    assert lyap.check(result, spec=cart(plant, **controller))
    assert (result.roi_volume, result.to_json()["states"]) == (1, ["p", "v"])
    assert result.contains(STARTS).mean() > 0.95
    assert np.abs(cart_path(law, STARTS, steps=400)[-1]).max() < 1e-6


def test_a_first_value_from_which_paths_diverge_is_not_certified():
    """x+ = x / 2 + previous(x)^3 converges from 0.3 only if the memory starts small."""
    for first, inside in ((0, True), (1.2, False)):
        plant = {"next": [f"x1 / 2 + previous(x1, {first})^3"]}
        result = lyap.roa(lyap.make_problem(plant=plant, roi=square(0.4, 1)), time_limit=2)
        assert lyap.check(result)
        assert result.contains([[0.3]]).tolist() == [inside]
        assert (result.status == "certified") == inside


def test_another_first_value_makes_a_certificate_stale():
    result = lyap.roa(cart(**recalling(LAST)))
    assert "the memory" in lyap.check(result, spec=cart(**recalling("previous(u, 0.2)"))).reason


@pytest.mark.parametrize("method", ["rk4", "exact"])
def test_the_plant_recalls_the_last_sample(method):
    """Its actuator is half a sample late. The rates are constant within a sample."""
    plant = {"rates": ["(u1 + previous(u1, 2)) / 2 - previous(x1) / 4"]}
    plant["continuous"] = {"sample_time": 0.5, "method": method}
    problem = lyap.make_problem(plant=plant, controller={"gain": -1}, roi=square(1, 1))
    x, old, u, path = 0.8, 0, 2, []
    for _ in range(8):
        x, old, u = x + 0.5 * ((u - x) / 2 - old / 4), x, -x
        path.append(x)
    assert stored_path(problem, [[0.8]], 8).ravel() == pytest.approx(path)


def test_a_memory_rests_at_a_set_point_that_needs_an_input():
    """A PI law holds x+ = 0.9 x + u at 1 with its sum at 1."""
    problem = lyap.make_problem(
        plant={"let": {"total": "previous(total) + 1 - x1"}, "A": 0.9, "B": 1},
        controller={"observation": ["1 - x1", "total"], "gain": [0.5, 0.1]},
        equilibrium={"near": 1},
        roi={"lower": 0, "upper": 2},
    )
    assert (problem.near.tolist(), problem.memory.tolist()) == ([1, 1], [0])
    assert lyap.check(result := lyap.roa(problem, coverage=1))
    assert result.whole_roi


def test_noise_enters_what_the_controller_recalls():
    """x+ = -previous(x + noise) / 2 ends within the noise's bound, and reaches it."""
    problem = lyap.make_problem(
        plant={"A": 0, "B": 1},
        controller={"observation": "previous(x1)", "gain": -0.5, "noise": square(0.1, 1)},
        equilibrium={"settle": 0.2},
        roi=square(1, 1),
    )
    assert lyap.roa(problem).settles_within[0] == pytest.approx(0.1, rel=0.02)


def test_a_gain_does_not_change_what_the_controller_recalls():
    """x+ = x + g u and u = -x / 2 + previous(u) / 2 have poles inside the circle up to g = 6."""
    problem = lyap.make_problem(
        plant={"A": 1, "B": 1},
        controller={"observation": ["x1", "previous(u1)"], "gain": [-0.5, 0.5]},
        roi=square(1, 1),
    )
    result = lyap.margin(problem, "gain", time_limit=4)
    assert lyap.check(result, spec=problem)
    assert result.simulated[1] is None or result.simulated[1] == pytest.approx(6, rel=0.02)
    wide = result.problem.uncertainty
    assert wide is None or not wide.plant(np.array([[0, 0, 1.0, 0, 3]]))[0, 1]


ROAD = {"next": ["s + 0.3 * cos(a) / (1 + s^2)", "e + 0.3 * sin(a)", "a + 0.3 * u1"]}
OPEN_ROAD = {"lower": [5, -1, -0.5], "upper": [np.inf, 1, 0.5]}


def lane(plant=ROAD, gain=(0, -0.5, -1.5), **sections):
    return lyap.make_problem(
        states=["s", "e", "a"],
        plant=plant,
        controller={"gain": list(gain)},
        **{"equilibrium": {"free": ["s"]}, "roi": OPEN_ROAD} | sections,
    )


def test_a_free_state_is_left_out():
    result, x = lyap.verify(lane()), np.array([[7, 0.2, 0.1], [-1e9, 0.2, 0.1], [0, 3, 0]])
    assert result.to_json()["states"] == ["e", "a"]
    assert result.contains(x).tolist() == result.contains(x[:, 1:]).tolist() == [True, True, False]
    assert stored_path(result.problem, x[:1, 1:], 1).ravel() == pytest.approx(
        [0.2 + 0.3 * np.sin(0.1), 0.1 - 0.3 * 0.25]
    )
    assert lyap.margin(lane(), peak="e * a").proved[1] >= 0.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain": (1e-30, -0.5, -1.5)}, "'s', which enters the controller"),
        ({"plant": {"next": ["s + 1", "e + a * sin(s)", "a + u1"]}}, "other states' equations"),
        ({"plant": {"A": np.tri(3), "B": [0, 0, 1]}}, "other states' equations"),
        ({"plant": ROAD | {"domain": square(9, 3)}}, "the plant's domain"),
        ({"require": {"always": ["s < 100"]}}, "`require`"),
        ({"equilibrium": {"free": ["s", "e", "a"]}}, "a state that is not free"),
        ({"equilibrium": {"free": ["t"]}}, "the label of one state"),
    ],
)
def test_a_state_that_matters_cannot_be_free(changes, message):
    with pytest.raises(lyap.InputError, match=f"equilibrium.free.*{message}"):
        lane(**changes)


@pytest.mark.parametrize(
    ("plant", "controller", "message"),
    [
        ({"rates": ["v", "u"]}, recalling(LAST), "a memory counts samples"),
        (FLOW | {"rates": ["v", "previous(u^3)"]}, {"gain": [-1, -1]}, "must be affine"),
        (CART, recalling(SHAPED, remove_offset=True), r"write f\(previous\(u\)\)"),
        (CART, recalling("previous(q)"), r"observation\[2\]: .*found 'q'"),
        (CART, recalling("previous(u, p)"), "a number or a parameter"),
        (CART, recalling("previous([p, v])"), "expected a number"),
        (CART, recalling(LAST, arithmetic="float32"), "no memory"),
        (MATRICES, recalling(LAST, keep_in_roi=True), "keep_in_roi"),
        (CART, {"gain": [-1, -1], "memory": {"a": "b"}}, "only beside `onnx`"),
        (CART | {"let": {"f": "previous(f) + 1"}}, recalling("f", remove_offset=True), "to rest"),
    ],
)
def test_a_memory_that_cannot_be_read_is_named(plant, controller, message):
    with pytest.raises(lyap.InputError, match=message):
        cart(plant, **controller)
