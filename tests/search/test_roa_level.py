"""`roa_level`, against regions that are known and against independent simulation."""

from dataclasses import replace

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.clock import OutOfTime
from accpm_cli.search.dynamics.aims import converging
from accpm_cli.search.level.shaping import Shaper
from accpm_cli.verifiers.budget import Budget
from tests.certificate import cases
from tests.cli.helpers import PROBLEMS
from tests.support.loops import autonomous, needle
from tests.support.simulation import Simulation


@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_region_comes_close_to_the_next_fixed_point_and_stops_short(order):
    result = lyap.roa_level(replace(cases.bistable(), order=order))
    assert (result.status, result.decrease_on, result.order) == ("certified", "region", order)
    assert result.contains([[0.54, 0], [-0.54, 0.9]]).all()
    line = np.linspace(-1, 1, 201)
    assert not result.contains(np.c_[np.full(201, 0.6), line]).any()
    assert lyap.check(result)


def test_a_fixed_point_too_sharp_for_simulation_is_shut_out():
    result = lyap.roa_level(replace(needle(), order=0))
    assert result.contains([[0.3, -0.2], [0.6, -0.4]]).tolist() == [True, False]
    assert lyap.check(result)


@pytest.mark.parametrize(
    ("name", "scale", "share"),
    [
        ("double_integrator/quadratic", 1, 0.5),
        ("pendulum_wall/piecewise", 1, 0.3),
        ("masses_4/quadratic", 3, 0.05),
    ],
)
def test_simulation_holds_the_region(name, scale, share):
    path = PROBLEMS / f"{name}.yaml"
    result, loop = lyap.roa_level(lyap.load_spec(path).at_scale(scale)), Simulation(path, scale)
    x = loop.sample(20_000)
    inside = x[loop.value(result.P, x) < (result.level or np.inf)]
    assert len(inside) > share * len(x)
    assert len(inside) / len(x) == pytest.approx(result.roa_volume / result.roi_volume, rel=0.1)
    following = loop.step(inside)
    assert loop.in_roi(following).all()
    assert (loop.value(result.P, following) < loop.value(result.P, inside)).all()
    assert loop.converges(inside[:500], 1500).all()
    assert lyap.check(result)


def test_a_smooth_loop_gets_most_of_its_basin():
    """Van der Pol's oscillator in reverse, whose basin is the inside of its cycle."""

    def step(x):
        return x + 0.05 * np.c_[-x[:, 1], x[:, 0] + (x[:, 0] ** 2 - 1) * x[:, 1]]

    problem = lyap.make_problem(
        plant={"next": ["x1 - 0.05 * x2", "x2 + 0.05 * (x1 + (x1^2 - 1) * x2)"]},
        roi={"lower": [-4, -4], "upper": [4, 4]},
        lyapunov={"order": 0},
    )
    result = lyap.roa_level(problem)
    x = starts = np.random.default_rng(0).uniform(-4, 4, (4000, 2))
    for _ in range(1500):
        x = np.clip(step(x), -50, 50)
    converges, inside = np.abs(x).max(axis=1) < 1e-6, result.contains(starts)
    assert converges[inside].all()
    assert inside.sum() > 0.4 * converges.sum()


def test_the_size_of_the_roi_hardly_matters():
    for width in (1, 30, 1000):
        result = lyap.roa_level(cases.equations("0.5 * x + x^3", -width, width, 0))
        # The basin is x^2 < 1/2.
        assert 0.48 < result.level / result.P[0, 0] < 0.5


def test_an_roi_that_converges_whole_is_certified_whole():
    result = lyap.roa_level(autonomous(0.5 * np.eye(2)))
    assert (result.whole_roi, result.decrease_on) == (True, "roi")


def test_the_equilibrium_decides_as_for_verify():
    assert lyap.roa_level(autonomous(2 * np.eye(2))).status == "unstable"


@pytest.mark.parametrize("stop", [OutOfTime, KeyboardInterrupt])
def test_a_search_that_is_cut_short_keeps_what_it_has(stop):
    stages = []

    def cut(progress):
        stages.append(progress.stage)
        if progress.stage == "sizing" and "decrease" in stages:
            raise stop

    result = lyap.roa_level(replace(cases.bistable(), order=None), progress=cut)
    assert (result.status, result.interrupted) == ("certified", stop is KeyboardInterrupt)
    assert stages[-1] == "sizing"
    assert (result.order, result.roa_volume > 0) == (0, True)
    assert lyap.check(result)


def test_verify_picks_a_large_region_among_the_valid_ones():
    """A cart-pole under a linear law. With another learner, P is the analytic centre."""
    A = np.eye(4) + 0.05 * np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, 10, 0, 0], [0, 20, 0, 0]])
    B, K = 0.05 * np.array([[0], [0], [1], [1]]), np.array([[1.0, -50, 2.5, -12]])
    half = np.array([0.6, 0.2, 2.8, 2])
    sections = {"plant": {"A": A + B @ K}, "roi": {"lower": -half, "upper": half}}
    result = lyap.verify(lyap.make_problem(**sections))
    plain = lyap.verify(lyap.make_problem(**sections, solver={"learner": "clarabel"}))
    assert result.roa_volume > 2 * plain.roa_volume
    assert result.decrease_on == "roi"
    assert np.array_equal(result.log[-1].candidate, result.P)
    assert np.linalg.eigvalsh((A + B @ K).T @ result.P @ (A + B @ K) - result.P).max() < 0
    assert lyap.check(result)


def test_in_many_states_the_shaping_can_trade_an_easy_proof_for_size():
    A = 0.8 * np.eye(7) + 0.35 * np.eye(7, k=1) - 0.2 * np.eye(7, k=-1)
    problem = lyap.make_problem(plant={"A": A}, roi={"lower": [-1] * 7, "upper": [1] * 7})
    with Budget() as budget:
        shaper = Shaper(budget, converging(budget, problem), 0, np.zeros((7, 0)))

        def share():
            return shaper.share(shaper.fitted(shaper.grown(shaper.first_guess(), 12)).P)

        cautious = share()
        assert [shaper.dare_more() for _ in range(4)] == [True, True, True, False]
        assert share() > cautious
