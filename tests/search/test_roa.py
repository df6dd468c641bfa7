"""`roa`, against regions that are known and against independent simulation."""

from dataclasses import replace

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.search import roa
from tests.certificate import cases
from tests.cli.helpers import PROBLEMS
from tests.support.loops import autonomous
from tests.support.simulation import Simulation
from tests.support.uncertain import assert_holds, friction, friction_step, pendulum, pendulum_step


@pytest.mark.parametrize("name", ["double_integrator/quadratic", "pendulum_wall/piecewise"])
def test_it_holds_nearly_all_that_converges_and_nothing_else(name):
    path = PROBLEMS / f"{name}.yaml"
    result, loop = lyap.roa(path, scale=1), Simulation(path, 1)
    x = loop.sample(3000)
    inside, converges = result.contains(x), loop.converges(x, 1500)
    assert result.status == "certified"
    assert converges[inside].all()
    assert inside.sum() > 0.98 * converges.sum()
    assert inside.mean() == pytest.approx(result.roa_volume / result.roi_volume, abs=0.03)
    assert lyap.check(result)


def test_the_set_of_v_sticks_out_but_the_region_does_not():
    """A slow rotation: no sublevel set within the square holds its corners."""
    turn = 0.999 * np.array([[0.8, -0.6], [0.6, 0.8]])
    result = lyap.roa(autonomous(turn))
    assert result.whole_roi
    assert result.inner_scale > result.scale
    assert result.contains([[0.99, 0.99], [1.01, 0]]).tolist() == [True, False]
    assert lyap.check(result, exact=True)


def test_a_projected_loop_keeps_to_its_roi():
    result = lyap.roa(cases.solved("projected").problem)
    assert (result.status, result.inner_scale) == ("certified", result.scale)


@pytest.mark.parametrize(
    ("problem", "step", "ranges", "steps"),
    [
        (pendulum(0.01, 0.2, 0.8), pendulum_step, ([0.9, 0, -0.01], [1.1, 0.2, 0.01]), 400),
        (friction(), friction_step, ([], []), 1500),
    ],
)
def test_it_holds_under_uncertainty_and_settle(problem, step, ranges, steps):
    result = lyap.roa(problem, coverage=0.7)
    assert result.status == "certified"
    assert_holds(result, step, *ranges, steps)
    assert lyap.check(result)


def test_only_a_coverage_that_is_asked_for_can_be_missed():
    problem = cases.equations("0.5 * x + x^3", -1, 1, 0)
    assert lyap.roa(problem).status == "certified"
    assert lyap.roa(problem, coverage=0.9).coverage > 0.9
    missed = lyap.roa(problem, coverage=1)
    assert (missed.status, missed.whole_roi) == ("infeasible", False)
    assert abs(missed.failed_at[0]) == pytest.approx(0.5**0.5)
    with pytest.raises(lyap.InputError, match="coverage"):
        lyap.roa(problem, coverage=0)


def test_its_time_limit_is_a_minute_unless_one_is_given():
    def limit(problem, **options):
        return lyap.roa(problem, **options).problem.settings.time_limit

    problem = cases.integrator(controller=cases.saturated([0.3, -0.9]))
    assert limit(problem) == 60
    assert limit(problem, time_limit=600) == 600
    assert limit(cases.integrator(solver={"time_limit": 600})) == 600
    assert limit(replace(problem, settings=replace(problem.settings, time_limit=7))) == 7


def test_the_share_that_it_shows_rises_to_the_result():
    shares = []
    path = PROBLEMS / "pendulum_wall/piecewise.yaml"
    result = lyap.roa(path, progress=lambda progress: shares.append(progress.certified or 0))
    assert shares == sorted(shares)
    assert len(set(shares)) > 3
    assert shares[-1] == pytest.approx(result.roa_volume / result.roi_volume, abs=0.03)


def test_ctrl_c_keeps_the_best_so_far():
    shares = []

    def interrupt(progress):
        if progress.stage == "growing":
            shares.append(progress.certified)
            if len(shares) == 3:
                raise KeyboardInterrupt

    result = lyap.roa(PROBLEMS / "pendulum_wall/piecewise.yaml", progress=interrupt)
    assert (result.status, result.interrupted) == ("certified", True)
    assert result.roa_volume / result.roi_volume == pytest.approx(shares[-1], abs=0.03)
    assert result.coverage < 0.99
    assert lyap.check(result)


def test_where_growth_gains_little_the_ladder_goes_on(monkeypatch):
    monkeypatch.setattr(roa, "_gains_faster", lambda *_: False)
    monkeypatch.setattr(roa.Growing, "extend", lambda *_: None)
    problem = lyap.load_spec(PROBLEMS / "pendulum_wall/piecewise.yaml")
    result = lyap.roa(replace(problem, order=None))
    assert result.order > 0
    assert result.roa_volume > lyap.roa(problem, order=0).roa_volume
    assert lyap.check(result)


def test_a_state_at_which_the_loop_is_undefined_is_left_out():
    result = lyap.roa(cases.equations("0.5 * x + 1e-12 * x / (x - 0.7)", -1, 1, 0), order=0)
    assert (result.status, result.whole_roi) == ("certified", False)
    assert result.contains([[0.69], [0.7], [0.71]]).tolist() == [True, False, True]


def test_the_equilibrium_decides_as_for_verify():
    assert lyap.roa(autonomous(2 * np.eye(2))).status == "unstable"
