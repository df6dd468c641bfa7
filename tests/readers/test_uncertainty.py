"""Ranges of parameters, noise, disturbances and `settle`, as a spec gives them."""

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.maths.rational import Rational
from accpm_cli.model.disturbed import Disturbed
from accpm_cli.model.disturbed_frames import Frames
from accpm_cli.model.loop import Loop
from tests.support.loops import square
from tests.support.uncertain import between, pendulum, pendulum_step, ranged

K = {"parameters": {"k": ranged(0.5, 0.4, 0.7)}}
GAIN = {"gain": [[-0.2, 0.1]]}
LINEAR = {"A": [[0.5, 0], [0, 0.5]], "B": [1, 0]}
VARYING = K | {"A": [["k", 0], [0, 0.5]], "B": [1, 0]}
PUSHED = LINEAR | {"disturbance": between([0.1, 0.1])}
NOISY = GAIN | {"noise": between([0.1, 0.1])}
LAW = {"regions": [GAIN | {"region": square(2)}]}


def read(plant, controller=GAIN, **sections):
    return lyap.make_problem(plant=plant, controller=controller, roi=square(1), **sections)


def stepped(problem, x, values):
    loop, near = Loop.of(problem.system), Rational.of(problem.near)
    frames = Frames.of(Disturbed.of(loop, problem.uncertainty, near, np.ones(2)))
    return frames.nominal.states(frames.step(frames.wide.deviations(np.c_[x, values])))


def test_equations_take_each_value():
    rng = np.random.default_rng(0)
    x, values = rng.uniform(-1, 1, (50, 2)), rng.uniform([0.9, 0, -0.1], [1.1, 0.2, 0.1], (50, 3))
    assert stepped(pendulum(0.1), x, values) == pytest.approx(pendulum_step(x, values), abs=1e-13)


@pytest.mark.parametrize(
    ("method", "substeps"), [(None, 1), ("euler", 1), ("euler", 3), ("rk4", 2)]
)
def test_matrices_take_each_value_with_noise_and_a_disturbance(method, substeps):
    plant = {
        "parameters": {"m": ranged(2, 1, 3), "twice": "2 * m", "k": {"lower": -1, "upper": "pi"}},
        "let": {"ratio": "k / twice"},
        "A": "[0.1 1; ratio -0.3]",
        "B": [0.2, "1 / m"],
        "c": ["sin(k)", 0.1],
        "disturbance": {"lower": [0, 0.1], "upper": [0, 0.2]},
        "continuous": method and {"sample_time": 0.3, "method": method, "substeps": substeps},
    }
    problem = read(plant, GAIN | {"noise": between([0.1, 0])}, equilibrium={"near": [0.3, -0.1]})
    assert problem.uncertainty.labels(problem.states) == [
        "m",
        "k",
        "noise on x1",
        "disturbance of x2",
    ]
    rng = np.random.default_rng(0)
    for _ in range(10):
        x, (m, k, noise, push) = (
            rng.uniform(-1, 1, 2),
            rng.uniform([1, -1, -0.1, 0.1], [3, 3, 0.1, 0.2]),
        )
        M = np.zeros((4, 4))
        M[:2] = [[0.1, 1, 0.2, np.sin(k)], [k / 2 / m, -0.3, 1 / m, 0.1]]
        if method:
            M *= 0.3 / substeps
            terms = [np.linalg.matrix_power(M, j) / f for j, f in enumerate((1, 1, 2, 6, 24))]
            M = np.linalg.matrix_power(sum(terms[: 5 if method == "rk4" else 2]), substeps)
        true = M[:2] @ [*x, -0.2 * (x[0] + noise) + 0.1 * x[1], 1] + [0, push]
        assert stepped(problem, [x], [[m, k, noise, push]])[0] == pytest.approx(true, abs=1e-12)


def test_settle_has_a_default_only_under_uncertainty():
    assert read(LINEAR).settle is None
    assert read(PUSHED).settle.tolist() == [0.05, 0.05]
    assert read(PUSHED, equilibrium={"within": [0.1, 0.2]}).settle.tolist() == [0.1, 0.2]
    assert read(LINEAR, equilibrium={"settle": "1/4"}).settle.tolist() == [0.25, 0.25]


def test_what_cannot_vary_is_certain():
    assert read(LINEAR | {"disturbance": between([0, 0])}).uncertainty is None
    assert read(VARYING | {"parameters": {"k": ranged(0.5, 0.5, 0.5)}}).uncertainty is None
    unread = read(LINEAR | K)
    assert unread.uncertainty is None
    assert "k has a range, but the plant does not read it" in unread.warnings[0]


@pytest.mark.parametrize(
    ("plant", "controller", "message"),
    [
        (VARYING | {"continuous": {"sample_time": 0.1}}, GAIN, "method: expected `exact`, `euler`"),
        (VARYING | {"parameters": {"k": ranged(0.9, 0.4, 0.7)}}, GAIN, "lower <= nominal <= upper"),
        (VARYING | {"parameters": {"k": {"nominal": 1, "lower": 0}}}, GAIN, r"k\.upper: expected"),
        (VARYING | {"parameters": {"k": ranged(0, 0, 1) | {"max": 2}}}, GAIN, "unknown key"),
        (LINEAR | {"parameters": K["parameters"] | {"j": ranged(0, 0, "k")}}, GAIN, "has a range"),
        (LINEAR | K | {"C": [["k", 0], [0, 1]]}, GAIN, "C.*has a range"),
        (
            LINEAR | K | {"domain": {"lower": [-9, -9], "upper": [9, "9 + k"]}},
            GAIN,
            "domain.*range",
        ),
        (LINEAR, NOISY | {"observation": ["sqrt(x1 + 1)", "x2"]}, "noise: .*square root"),
        (LINEAR | {"disturbance": {"lower": [0, 1], "upper": [0, 0]}}, GAIN, "at least the lower"),
        (LINEAR | {"disturbance": between([1, 1, 1])}, GAIN, r"disturbance\.lower"),
        (LINEAR | {"disturbance": between([1, np.inf])}, GAIN, "finite"),
        (LINEAR, GAIN | {"noise": {"upper": [1, 1]}}, r"noise\.lower"),
        (PUSHED, GAIN | {"keep_in_roi": True}, "keep_in_roi: expected an exact model"),
        (LINEAR, LAW | {"noise": between([1, 1])}, "regions: .*found noise"),
        (VARYING, LAW, "regions: .*uncertain k"),
        (PUSHED | {"domain": square(2, 3)}, GAIN, "depend on the input"),
    ],
)
def test_what_cannot_be_proved_is_refused_by_name(plant, controller, message):
    with pytest.raises(lyap.InputError, match=message):
        read(plant, controller)


def test_an_explicit_law_takes_a_disturbance():
    result = lyap.verify(read(PUSHED, LAW, equilibrium={"settle": 0.3}))
    assert result.settles_within == pytest.approx([0.12 / 0.7, 0.2], rel=1e-2)
