"""Closing a gap between regions decides no verdict, and hides no edit from `check`."""

from dataclasses import replace

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.search.equilibrium.mending import needs_mending, upheld
from tests.readers.specs import box


def switch(left=-1e-6, right=0.0, sign=1, unit=1.0, at=0.0, **sections):
    """x+ = -2 x from `right` upwards, and 0.1 x up to `left`, about `at`. Only both are stable."""
    modes = [
        {"A": A, "c": (1 - A) * at, "region": {"F": side * sign, "h": side * (sign * at + end)}}
        for A, side, end in ((-2, -1, right * unit), (0.1, 1, left * unit))
    ]
    ends = sorted([at - 3 * unit * sign, at + unit * sign])
    defaults = {"plant": {"modes": modes}, "equilibrium": {"near": at}, "roi": box(*ends)}
    return lyap.make_problem(**defaults | sections)


def assert_certified(problem):
    result = lyap.verify(problem)
    assert result.status == "certified", result.reason
    assert lyap.check(result, spec=problem)
    return result


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("unit", "at"), [(1, 0), (1e-6, 0), (1e3, 300.1)])
@pytest.mark.parametrize(("left", "right"), [(-1e-6, 0), (0, 1e-6), (-1e-6, 1e-6), (-1e-12, 1e-12)])
def test_a_strict_guard_is_closed_at_the_equilibrium(left, right, sign, unit, at):
    assert assert_certified(switch(left, right, sign, unit, at)).whole_roi


def test_a_strict_guard_of_an_uncertain_loop():
    modes = [{"A": "a", "region": box(0, 5)}, {"A": 0.1, "region": box(-5, -1e-6)}]
    plant = {"parameters": {"a": box(-2, -1.9)}, "modes": modes}
    assert assert_certified(switch(plant=plant, equilibrium={"settle": 0})).whole_roi


def test_a_strict_guard_on_the_input():
    regions = {"F": [0, -1], "h": -2}, {"F": [0, 1], "h": 1.999999}
    modes = [{"A": A, "B": 0, "region": r} for A, r in zip((-2, 0.1), regions, strict=True)]
    assert_certified(switch(plant={"modes": modes}, controller={"gain": 1, "bias": 2}))


def test_a_strict_guard_of_an_explicit_law():
    regions = [{"gain": -2, "region": box(0, 5)}, {"gain": 0.1, "region": box(-5, -1e-6)}]
    problem = switch(plant={"A": 0, "B": 1}, controller={"regions": regions})
    assert assert_certified(problem).whole_roi


def test_the_offset_is_that_of_the_piece_typed_at_the_equilibrium():
    regions = [
        {"gain": 0.5, "bias": 7, "region": box(-5, -1e-6)},
        {"gain": 0.5, "bias": 1, "region": box(0, 5)},
    ]
    problem = switch(plant={"A": 0, "B": 1}, controller={"regions": regions, "remove_offset": True})
    assert [mode.c[0] for mode in problem.modes] == [6, 0]


@pytest.mark.parametrize(("normal", "bound"), [([0.6, 0.8], -1e-6), ([0.60001, 0.8], 0)])
def test_no_mode_gets_all_around_the_equilibrium_by_an_oblique_gap(normal, bound):
    regions = {"F": [-0.6, -0.8], "h": 0}, {"F": normal, "h": bound}
    modes = [{"A": A * np.eye(2), "region": r} for A, r in zip((0.5, 0.1), regions, strict=True)]
    problem = lyap.make_problem(plant={"modes": modes}, roi=box([-1, -1], [1, 1]))
    probes = 1e-9 * np.array([[0.6, 0.8], [-0.6, -0.8]])
    for mode in problem.modes:
        assert mode.region.contains(probes).tolist() != [True, True]
    assert assert_certified(problem).whole_roi


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("miss", "at"), [(1e-15, 0), (1e-8, 1e6), (5e-8, 1e6)])
def test_a_facet_typed_beside_the_equilibrium_stays_there(miss, at, sign):
    result = lyap.verify(switch(-miss, -miss, sign, at=at, solver={"time_limit": 5}))
    assert result.status in ("unstable", "unknown"), result.reason


def far_gap(tolerance, **sections):
    """The second mode would hold 0.93 still, which lies in the gap."""
    modes = [{"A": -21, "c": 20.5, "region": box(0.95, 5)}, {"A": 0.5, "region": box(-1, 0.9)}]
    plant = {"modes": modes, "tolerance": tolerance}
    return lyap.make_problem(plant=plant, roi=box(-1, 1), lyapunov={"order": 0}, **sections)


def test_a_witness_in_a_gap_refutes_nothing():
    problem = far_gap(0.1)
    result = lyap.verify(problem)
    assert (result.status, result.proof) == ("unknown", None)
    assert "`plant.tolerance`" in result.reason
    unguarded = lyap.verify(replace(problem, unmended=None))
    assert unguarded.status == "infeasible"
    assert "in the gaps between" in lyap.check(unguarded, spec=problem).reason


def test_a_witness_under_settle_is_held_to_the_typed_regions_too():
    problem = far_gap(0.1, equilibrium={"settle": 0.01})
    unguarded = lyap.verify(replace(problem, unmended=None))
    assert unguarded.status == "infeasible"
    assert upheld(replace(unguarded, problem=problem)).status == "unknown"


@pytest.mark.parametrize(
    ("inner", "outer", "status"), [(2, 0.5, "unstable"), (0.5, 1.1, "infeasible")]
)
def test_a_witness_beside_the_gap_still_refutes(inner, outer, status):
    modes = [{"A": inner, "region": box(-5, 0.499999)}, {"A": outer, "region": box(0.5, 5)}]
    problem = lyap.make_problem(plant={"modes": modes}, roi=box(-1, 1), lyapunov={"order": 0})
    result = lyap.verify(problem)
    assert result.status == status
    assert not needs_mending(result)
    assert lyap.check(result, spec=problem)


def test_another_tolerance_is_stale_only_if_it_changes_the_loop():
    result = assert_certified(far_gap(1e-4))
    assert lyap.check(result, spec=far_gap(1e-3))
    assert "in the plant's regions;" in lyap.check(result, spec=far_gap(0.1)).reason
    silent = replace(result, problem=replace(result.problem, warnings=()))
    assert not lyap.check(silent, spec=far_gap(0.1))


def halves(left, right, tolerance=1e-4):
    modes = [{"A": 0.5, "region": box(-5, left)}, {"A": 0.1, "region": box(right, 5)}]
    return lyap.make_problem(plant={"modes": modes, "tolerance": tolerance}, roi=box(-1, 1))


def test_a_gap_that_was_left_open_is_not_the_default_one():
    assert not lyap.check(assert_certified(halves(0.499999, 0.5, 1e-9)), spec=halves(0.499999, 0.5))


def test_a_proof_with_the_gap_closed_from_both_sides_stays_valid():
    assert lyap.check(assert_certified(halves(0, -1e-6)), spec=halves(-1e-6, 0))
