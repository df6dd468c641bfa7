"""Stable plants whose modes meet at a set point that floats cannot hold."""

from decimal import Decimal
from fractions import Fraction

import h5py
import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.model.set_point import pinned

TURNS = [("0.6", "0.8"), ("0.28", "-0.96"), ("0.936", "0.352")]


def decimals(rng, low, high, *shape):
    """Numbers of two decimals, held exactly."""
    whole = rng.integers(round(100 * low), round(100 * high) + 1, shape)
    return np.vectorize(lambda entry: Fraction(int(entry), 100), otypes=[object])(whole)


def floats(array):
    return np.array(array, dtype=float)


def contraction(seed):
    """A spec's sections as a person would type them, and the set point that they mean.

    Each mode shrinks the Euclidean distance to the set point, exactly so in the decimals.
    """
    rng = np.random.default_rng(seed)
    n, kind = 1 + (seed % 4 > 0), seed % 5
    point, turn = decimals(rng, -30, 30, n), np.identity(n, dtype=int).astype(object)
    if n == 2 and rng.random() < 0.7:
        c, s = (Fraction(Decimal(text)) for text in TURNS[rng.integers(3)])
        turn = np.array([[c, -s], [s, c]])
    sides = [[1], [-1]] if n == 1 or seed % 3 else [[1, 1], [1, -1], [-1, 1], [-1, -1]]
    modes, B = [], decimals(rng, -1, 1, n, 1)
    for signs in sides:
        A = decimals(rng, -0.45, 0.45, n, n)
        if kind == 0:
            A = A - np.identity(n, dtype=int)
        c = -A @ point if kind == 0 else point - A @ point
        F = turn[: len(signs)] * np.array(signs)[:, None] * decimals(rng, 0.5, 3, 1)
        region = {"F": floats(F), "h": floats(F @ point)}
        modes.append({"A": floats(A), "B": floats(B), "c": floats(c), "region": region})
    near = floats(point) + (0.01 if kind == 1 else 0)
    sections = {
        "plant": {"modes": modes, "continuous": {"sample_time": 0.1} if kind == 0 else None},
        "controller": {"layers": [(np.zeros((1, n)), None)]},
        "equilibrium": {"near": near},
        "roi": {"lower": floats(point) - 2, "upper": floats(point) + 2},
        "solver": {"time_limit": 20},
    }
    return sections, floats(point)


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_every_contraction_is_certified_at_its_set_point(first):
    for seed in range(first, first + 50):
        sections, point = contraction(seed)
        problem = lyap.make_problem(**sections)
        result = lyap.verify(problem)
        assert result.status == "certified", (seed, result.reason)
        assert result.equilibrium == pytest.approx(point, abs=1e-12), seed
        assert not any("sticks out" in warning for warning in result.problem.warnings), seed
        if seed % 7 == 0:
            assert lyap.check(result, spec=problem), seed


def thermostat(c=0.3, point=1.0, **sections):
    low = {"A": 0.9, "B": 1, "c": 0.1 * point, "region": {"lower": -np.inf, "upper": point}}
    high = {"A": 0.7, "B": 1, "c": c * point, "region": {"lower": point, "upper": np.inf}}
    defaults = {
        "plant": {"modes": [low, high]},
        "controller": {"layers": [([[0.0]], None)]},
        "equilibrium": {"near": point},
        "roi": {"lower": point - 2, "upper": point + 2},
    }
    return lyap.make_problem(**defaults | sections)


@pytest.mark.parametrize("search", [lyap.verify, lyap.roa_scale, lyap.roa_grow])
@pytest.mark.parametrize("exact", [False, True])
def test_the_mending_is_announced_stored_and_checked(search, exact, tmp_path):
    problem = thermostat(point=0.1)
    lyap.save_certificate(search(problem), tmp_path / "c.h5")
    stored = lyap.load_certificate(tmp_path / "c.h5")
    assert stored.whole_roi
    (warning,) = stored.problem.warnings
    assert "made to agree there exactly" in warning
    assert lyap.check(stored, exact=exact, spec=problem)
    assert not lyap.check(stored, spec=thermostat(0.3 + 1e-9, 0.1))
    with h5py.File(tmp_path / "c.h5") as file:
        assert file.attrs["format_version"] == 2
        for mode in file["problem/plant"].values():
            top, bottom = mode["exact_c/numerators"][0], mode["exact_c/denominator"][()]
            c = Fraction(int(top, 16), int(bottom, 16))
            assert Fraction(mode["A"][0, 0]) * Fraction(0.1) + c == Fraction(0.1)


def test_a_real_miss_is_not_mended():
    result = lyap.verify(thermostat(0.3 + 1e-9))
    assert result.equilibrium == pytest.approx(1 + 1e-9 / 0.3, abs=1e-14)
    assert not result.problem.warnings


def test_an_exact_equilibrium_may_be_demanded_of_decimals():
    plant = {"A": 0.9, "B": 1, "c": 0.1}
    result = lyap.verify(thermostat(plant=plant, equilibrium={"near": 1, "within": 0}))
    assert (result.status, result.equilibrium.tolist()) == ("certified", [1.0])


@pytest.mark.parametrize("seed", range(8))
def test_a_rounding_too_coarse_to_mend_refutes_nothing(seed):
    point = 1e12 + 1e9 * seed + 0.1
    result = lyap.verify(thermostat(point=point, solver={"time_limit": 2}))
    assert result.status in ("certified", "unknown"), result.reason
    assert not result.problem.warnings


def about(point, plant, half=1.0, **equilibrium):
    point = np.atleast_1d(point)
    return lyap.make_problem(
        plant=plant,
        equilibrium={"near": point, **equilibrium},
        roi={"lower": point - half, "upper": point + half},
        solver={"time_limit": 5},
    )


@pytest.mark.parametrize(
    "plant",
    [
        {"A": 0.99999999, "c": 0.01000009},
        {"A": 0.99999999, "c": 0.00999991},
        {"A": 0.99999999, "c": 0.01 + 1e-7 / 3},
        {"next": ["0.99999999 * x1 + 0.01000009"]},
        {"A": -1e-8, "c": 0.01000009, "continuous": {"sample_time": 1}},
        {"A": 0.5, "c": 500000.00000004},
        {"next": ["0.5 * x1 + 500000.00000004"]},
    ],
)
def test_an_equilibrium_is_not_pinned_where_it_is_not(plant):
    assert lyap.verify(about(1e6, plant, within=0)).status in ("no-equilibrium", "unknown")


@pytest.mark.parametrize("unit", [(1, 1), (1e-5, 1e4)])
@pytest.mark.parametrize(("direction", "is_pinned"), [((0.6, 0.8), False), ((-0.8, 0.6), True)])
def test_a_miss_counts_by_how_far_it_moves_the_equilibrium(direction, is_pinned, unit):
    slow, unit = np.array([0.6, 0.8]), np.array(unit)
    A = np.eye(2) / 2 + (0.5 - 1e-4) * np.outer(slow, slow)
    point = np.array([1e3, 2e3]) / 3
    c = point - A @ point + 5e-11 * np.array(direction)
    problem = about(point * unit, {"A": A * unit[:, None] / unit, "c": c * unit}, unit)
    assert (pinned(problem, problem.near) is not None) == is_pinned


@pytest.mark.parametrize(("slowest", "is_pinned"), [(0.6, True), (0.99999999, False)])
def test_a_miss_counts_under_the_slowest_uncertain_value(slowest, is_pinned):
    plant = {
        "parameters": {"a": {"nominal": 0.5, "lower": 0.4, "upper": slowest}},
        "next": ["1000 + a * (x1 - 1000) + 1e-10"],
    }
    problem = about(1000.0, plant)
    assert (pinned(problem, problem.near) is not None) == is_pinned


def test_a_slow_loop_whose_decimals_rest_exactly_is_pinned():
    result = lyap.verify(about(3e5, {"A": 0.999999, "c": 0.3}, within=0))
    assert (result.status, result.equilibrium.tolist()) == ("certified", [3e5])
