"""A loop in odd units gets the verdict and the share of its twin in round numbers."""

from functools import cache

import numpy as np
import pytest

import accpm_cli as lyap

LOOPS = {
    "cubic spring": {
        "rates": ["b", "-a - 2 * a^3 - 1.5 * b - b * abs(b) + v"],
        "method": "rk4",
        "gain": [[-1, -0.5]],
    },
    "reactor": {
        "rates": ["1 - a - 3e11 * exp(-9200 / b) * a", "340 - b + 3.6e13 * exp(-9200 / b) * a + v"],
        "gain": [[0, -6]],
        "bias": [1960],
        "near": [0.778, 332.4],
        "half": [0.12, 10],
    },
    "logistic": {
        "rates": ["b", "sin(a) - b + v + 0.3 * a / (1 + exp(-60 * (a - 0.5)))"],
        "gain": [[-3, -1]],
        "limit": 0.7,
    },
    "two inputs": {
        "rates": ["a + tanh(v) + a * b", "0.5 * b + w - a^2"],
        "gain": [[-3, 0], [0, -2]],
        "limit": 0.9,
    },
    "uncertain": {
        "rates": ["b", "k * sin(a) - b + v"],
        "parameters": {"k": {"lower": 0.9, "upper": 1.1}},
        "gain": [[-3, -1]],
        "limit": 0.7,
    },
    "unstable": {"rates": ["b", "4 * a - a^3 + v"], "gain": [[-1, -1]]},
    "no equilibrium": {"rates": ["b", "1 - a - a^3 + v"], "gain": [[-1, -1]]},
}
DRAWS = 2


def twin(loop, states, inputs, time):
    """The loop with each state and input multiplied by its factor, and its time by another."""
    gain = np.array(loop["gain"], dtype=float)
    inputs = inputs[: len(gain)]
    near, half = (np.array(loop.get(key, [x, x])) for key, x in (("near", 0), ("half", 1)))
    names, factors = ["x", "y", "u1", "u2"], [*states.tolist(), *inputs.tolist()]
    limits = (
        {"lower": -loop["limit"] * inputs, "upper": loop["limit"] * inputs}
        if "limit" in loop
        else None
    )
    return lyap.make_problem(
        states=names[:2],
        plant={
            "parameters": loop.get("parameters"),
            "let": {a: f"{x} / {k!r}" for a, x, k in zip("abvw", names, factors, strict=False)},
            "rates": [
                f"{k / time!r} * ({f})" for k, f in zip(factors, loop["rates"], strict=False)
            ],
            "continuous": {"sample_time": 0.05 * time, "method": loop.get("method", "euler")},
        },
        controller={
            "gain": inputs[:, None] * gain / states,
            "bias": inputs * loop.get("bias", 0),
            "limits": limits,
        },
        equilibrium={"near": near * states},
        roi={"lower": (near - half) * states, "upper": (near + half) * states},
        lyapunov={"order": 0},
    )


def outcome(problem):
    result = lyap.roa_level(problem)
    assert lyap.check(result, spec=problem)
    return result.status, (result.roa_volume or 0) / result.roi_volume


@cache
def in_round_numbers(name):
    return outcome(twin(LOOPS[name], np.ones(2), np.ones(2), 1.0))


@pytest.mark.parametrize("draw", range(DRAWS))
@pytest.mark.parametrize("name", LOOPS)
def test_units_change_neither_the_verdict_nor_the_share(name, draw):
    factors = 10 ** np.random.default_rng([draw, len(name)]).uniform(-6, 6, 5)
    status, share = outcome(twin(LOOPS[name], factors[:2], factors[2:4], float(factors[4])))
    expected, expected_share = in_round_numbers(name)
    assert status == expected != "unknown"
    assert share == pytest.approx(expected_share, rel=0.05)
