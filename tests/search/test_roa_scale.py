"""`roa_scale`, on loops whose largest scale is known."""

import json
import math

import numpy as np
import pytest

from accpm_cli import roa_scale
from accpm_cli.certificate.check import check
from accpm_cli.clock import OutOfTime
from accpm_cli.errors import InputError
from accpm_cli.readers.spec import load_spec, make_problem
from accpm_cli.search.cuts import counterexamples
from accpm_cli.verifiers.budget import Budget
from tests.support.loops import autonomous, needle, shaped, square, two_equilibria


@pytest.mark.parametrize("tolerance", [0.05, 0.005, 1e-4])
@pytest.mark.parametrize("make", [two_equilibria, needle])
def test_it_stops_just_short_of_the_next_fixed_point(make, tolerance):
    seen = []
    result = roa_scale(make(), tolerance=tolerance, progress=seen.append)
    assert result.status == "certified"
    assert 0.6 - tolerance - 1e-6 <= result.scale < 0.6
    assert check(result).valid
    assert tuple(p.trial for p in seen if p.stage == "trial") == result.trials
    assert all(
        (trial.status == "certified") == (trial.scale < 0.6 - 1e-6) for trial in result.trials
    )


def test_the_samples_come_within_a_hundredth_of_their_bounds(shared):
    for name, expected in json.loads((shared / "problems" / "expected.json").read_text()).items():
        if most := expected.get("scale_at_most"):
            result = roa_scale(load_spec(shared / "problems" / name))
            assert result.status == "certified"
            assert most - 0.01 <= result.scale <= most, name


def test_the_largest_scale_is_taken_if_it_holds():
    result = roa_scale(autonomous(0.5 * np.eye(2)), maximum=3)
    assert (result.scale, len(result.trials), result.roi_volume) == (3, 1, 36)


def test_a_region_smaller_than_the_tolerance_is_still_found():
    result = roa_scale(two_equilibria(roi={"lower": [-1000, -1000], "upper": [1000, 1000]}))
    assert result.status == "certified"
    assert 0 < result.scale < 0.0006


def test_a_scale_too_small_for_the_equilibrium_does_not_lower_the_bracket():
    # Stable at (0.6, 0), with the next fixed point at (0.8, 0).
    layers = [([[1.0, 0]], [-0.7]), ([[1.0], [0]], [0.3, 0])]
    result = roa_scale(shaped(layers, equilibrium={"within": 0.65}))
    assert 0.795 <= result.scale < 0.8
    assert result.equilibrium == pytest.approx([0.6, 0])


def test_an_undecided_trial_is_not_a_refutation(monkeypatch):
    prove = counterexamples.falls_on_roi

    def hard_above_half(budget, dynamics, *rest):
        if dynamics.scale > 0.5:
            raise OutOfTime
        return prove(budget, dynamics, *rest)

    monkeypatch.setattr(counterexamples, "falls_on_roi", hard_above_half)
    result = roa_scale(autonomous(0.5 * np.eye(2)))
    assert (result.status, result.scale) == ("certified", 0.5)
    assert {trial.status for trial in result.trials if trial.scale > 0.5} == {"unknown"}
    assert "undecided" in result.reason


def test_a_loop_that_fails_at_every_scale_is_refuted():
    assert roa_scale(autonomous(2 * np.eye(2))).status == "unstable"
    result = roa_scale(shaped([([[1.0, 0]], None), ([[1.0], [0]], None)]))
    assert result.status == "infeasible"
    assert check(result).valid


def test_an_roi_that_is_control_invariant_at_no_scale_is_refused():
    plant = {"A": [[1, 1], [0, 1]], "B": [[0], [1]]}
    controller = {"layers": [([[-0.5, -1]], None)], "keep_in_roi": True}
    with pytest.raises(InputError, match="admissible"):
        roa_scale(make_problem(plant=plant, controller=controller, roi=square(1)))


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"maximum": -1}, {"maximum": np.nan}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match="positive"):
        roa_scale(two_equilibria(), **options)


def test_the_reason_gives_the_scale_and_says_if_the_largest_was_reached():
    top, below = roa_scale(autonomous(0.5 * np.eye(2)), maximum=3), roa_scale(two_equilibria())
    assert top.reason.startswith("At scale 3, ")
    assert "`--max` was reached" in top.reason
    assert below.reason.startswith(f"At scale {below.scale}, ")
    assert "--max" not in below.reason


def test_a_trial_that_needs_more_work_gets_it_in_a_later_pass(monkeypatch):
    prove = counterexamples.falls_on_roi

    def costly_above_half(budget, dynamics, *rest):
        budget.boxes += 10**6 * (dynamics.scale > 0.5)
        return prove(budget, dynamics, *rest)

    monkeypatch.setattr(counterexamples, "falls_on_roi", costly_above_half)
    result = roa_scale(autonomous(0.5 * np.eye(2)))
    assert result.scale == 1
    assert {trial.status for trial in result.trials} == {"certified"}
    assert result.trials[0].scale <= 0.5


def test_more_time_never_gives_a_smaller_scale(monkeypatch):
    """The clock here counts work, so the test does not depend on the machine."""
    problem = needle()
    scales = []
    for limit in (*range(100, 3000, 250), math.inf):
        monkeypatch.setattr(
            Budget, "remaining", property(lambda self, most=limit: most - self.work)
        )
        result = roa_scale(problem)
        scales.append(result.scale if result.status == "certified" else 0)
    assert scales == sorted(scales)
    assert scales[0] < scales[-1]


def test_an_interrupt_keeps_the_largest_scale_so_far():
    def interrupt(progress):
        if progress.trial and progress.trial.status == "certified":
            raise KeyboardInterrupt

    result = roa_scale(needle(), progress=interrupt)
    assert (result.status, result.interrupted) == ("certified", True)
    assert check(result)
