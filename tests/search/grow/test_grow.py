"""`roa_grow`, held against independent simulation and known basins."""

import numpy as np
import pytest

from accpm_cli import make_problem, roa_grow
from accpm_cli.certificate.check import check
from accpm_cli.clock import OutOfTime
from accpm_cli.errors import InputError
from accpm_cli.maths.rational import Rational
from accpm_cli.model.frame import Frame
from accpm_cli.model.loop import Loop
from accpm_cli.readers.spec import load_spec
from accpm_cli.search.grow.cover import Cover
from accpm_cli.verifiers.boxes.frontier import Splits
from accpm_cli.verifiers.boxes.reach import NEVER, Reach
from tests.support.loops import PROBLEMS, autonomous, needle, shaped, square, two_equilibria
from tests.support.simulation import Simulation

POINTS = np.random.default_rng(0).uniform(-1, 1, (20_000, 2))


def checked(problem, **options):
    result = roa_grow(problem, **options)
    verdict = check(result)
    assert verdict.valid, verdict.reason
    return result


@pytest.mark.parametrize(("name", "steps"), [("double_integrator", 80), ("pendulum_wall", 800)])
def test_all_it_contains_converges_and_it_contains_nearly_all_that_do(name, steps):
    path = PROBLEMS / name / "piecewise.yaml"
    result, loop = checked(load_spec(path)), Simulation(path)
    assert (result.status, result.whole_roi) == ("certified", False)
    x = loop.sample(8000)
    inside, converges = result.contains(x), loop.converges(x, steps)
    assert converges[inside].all()
    assert inside.sum() >= 0.99 * converges.sum()
    assert result.coverage == pytest.approx(inside.sum() / converges.sum(), abs=0.005)
    assert result.roa_volume == pytest.approx(inside.mean() * result.roi_volume, rel=0.03)
    assert not loop.converges(result.strays["leaves_domain"][None], steps).any()


def test_the_basin_of_a_second_equilibrium_is_left_out():
    result = checked(two_equilibria())
    assert (result.status, result.whole_roi) == ("certified", False)
    assert result.inner_scale < 0.6
    x = POINTS.copy()
    for _ in range(200):
        x = 0.5 * x + np.c_[1.5 * np.clip(x[:, 0] - 0.4, 0, 0.3), np.zeros(len(x))]
    inside, converges = result.contains(POINTS), np.abs(x).max(axis=1) < 1e-9
    assert converges[inside].all()
    assert inside.sum() >= 0.99 * converges.sum()
    assert not result.contains([[0.6, 0], [0.9, 0]]).any()
    assert result.strays["settles_elsewhere"][0] > 0.6


def test_states_that_diverge_are_shown_and_rule_out_the_whole_roi():
    result = checked(shaped([([[1.0, 0]], [-0.4]), ([[1.5], [0]], None)]), coverage=1)
    assert (result.status, result.whole_roi) == ("unknown", False)
    assert result.strays["diverges"][0] > 0.6
    assert result.contains([[0.55, 0.9], [0.61, 0]]).tolist() == [True, False]


@pytest.mark.parametrize("coverage", [0.99, 1])
def test_a_needle_that_sampling_misses_is_never_whole(coverage):
    result = checked(needle(solver={"time_limit": 3}), coverage=coverage)
    assert not result.whole_roi
    assert result.status == ("certified" if coverage < 1 else "unknown")
    assert not result.contains([[0.6 + 3e-7, -0.4 - 2e-7]]).any()


def test_the_sample_needle_is_never_whole(shared):
    assert not checked(load_spec(shared / "problems" / "hard" / "needle" / "spec.yaml")).whole_roi


def test_the_whole_roi_is_proved_where_no_sublevel_set_fills_it():
    result = checked(autonomous([[0.6, 0.7], [-0.7, 0.6]]), coverage=1)
    assert (result.status, result.whole_roi, result.coverage) == ("certified", True, 1)
    assert result.level < np.inf
    assert result.contains(POINTS).all()


def test_an_roi_beyond_the_domain_is_not_whole():
    problem = autonomous({"A": 0.5 * np.eye(2), "domain": square(0.7)})
    result = checked(problem, coverage=1)
    assert (result.status, result.whole_roi) == ("unknown", False)
    assert np.array_equal(result.contains(POINTS), np.abs(POINTS).max(axis=1) <= 0.7)


@pytest.mark.parametrize("stop", [OutOfTime, KeyboardInterrupt])
def test_a_run_cut_short_keeps_what_it_proved(stop):
    def cut(progress):
        if progress.stage == "growing":
            raise stop

    result = checked(load_spec(PROBLEMS / "pendulum_wall" / "piecewise.yaml"), progress=cut)
    assert (result.status, result.interrupted) == ("unknown", stop is KeyboardInterrupt)
    assert 0.3 < result.coverage < 0.99
    assert result.contains([[0.01, 0.01]]).all()


@pytest.mark.parametrize("coverage", [0, 1.5, np.nan])
def test_a_coverage_out_of_range_is_refused(coverage):
    with pytest.raises(InputError, match="coverage"):
        roa_grow(two_equilibria(), coverage=coverage)


def lagging_oscillator():
    """Van der Pol's in reverse, beside a state that follows it linearly."""
    rates = ["-x2", "x1 + (x1^2 - 1) * x2", "3 * (x1 - x3)"]
    return make_problem(
        plant={"rates": rates, "continuous": {"sample_time": 0.1, "method": "euler"}},
        roi={"lower": [-1] * 3, "upper": [1] * 3},
        lyapunov={"order": 0},
    )


def test_a_box_that_swells_is_blamed_on_the_states_that_the_loop_is_nonlinear_in():
    problem, one = lagging_oscillator(), np.ones(1, dtype=int)
    frame = Frame.of(Loop.of(problem.system), Rational.zeros(3), np.ones(3))
    cell, (tree, _) = frame.cell(problem.roi), Splits(-np.ones(3), np.ones(3)).finish()
    reach = Reach(frame, cell, cell, np.eye(3), 0.01, tree, 0 * one)
    lower, upper = -np.ones((3, 1)), np.ones((3, 1))
    steps, blame = reach.arrivals(lower, upper, one, 0 * one, 500 * one)
    assert steps == NEVER
    assert blame[2] < 0.1 * blame[:2].min()


def test_a_low_coverage_ends_the_search_though_no_state_strays(monkeypatch):
    monkeypatch.setattr(Cover, "wave", lambda *_: pytest.fail("the core has that coverage"))
    result = checked(lagging_oscillator(), coverage=0.1)
    assert (result.status, result.strays) == ("certified", {})
