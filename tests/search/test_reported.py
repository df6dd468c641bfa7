"""A search reports what it proved, and about the ROI that was asked for."""

from dataclasses import replace

import pytest

import accpm_cli as lyap
from accpm_cli.certificate import premises
from accpm_cli.claims.outlook import Outlook
from accpm_cli.search import verify
from accpm_cli.search.dynamics.aims import with_each_aim
from accpm_cli.search.grow.coverage import Coverage
from accpm_cli.search.level import sets
from accpm_cli.verifiers.budget import Budget
from tests.certificate.cases import solved
from tests.support.loops import square
from tests.support.uncertain import scalar


@pytest.mark.parametrize("slope", [0.5, -0.5], ids=["invariant", "below a level"])
@pytest.mark.parametrize("settle", [None, 0.01])
def test_an_inner_roi_is_reported_as_a_part_of_the_whole(monkeypatch, slope, settle):
    """Shaping finds nothing, so the search falls back on a smaller ROI. Beyond 1, paths diverge."""
    monkeypatch.setattr(sets, "rising_sets", lambda *_: iter(()))
    problem = lyap.make_problem(
        plant={"next": [f"{slope} * x1 + 1000 * (x1 - clip(x1, -1, 1))"]},
        roi={"lower": -0.5, "upper": 1.6},
        equilibrium={"settle": settle},
        lyapunov={"order": 0},
    )
    result = lyap.roa_level(problem)
    assert result.status == "certified"
    assert not result.whole_roi
    assert result.roi_volume == pytest.approx(2.1)
    assert result.roa_volume < 1.51
    assert result.inner_scale is None or f"at scale {result.inner_scale}" in result.reason
    assert lyap.check(result)


@pytest.mark.parametrize(
    ("name", "slip"),
    [
        ("chart", {"whole_roi": True}),
        ("chart", {"roi_volume": 3.0}),
        ("infeasible", {"order": 1}),
        ("unstable", {"proof": None}),
    ],
)
def test_a_result_that_fails_the_premises_is_withdrawn(monkeypatch, name, slip):
    wrong = replace(solved(name), **slip)
    monkeypatch.setattr(verify, "stages", lambda *_: wrong)
    result = lyap.verify(wrong.problem)
    assert result.status == "unknown"
    assert "fails the checker's premises" in result.reason
    assert (result.proof, result.P, result.roa_volume, result.whole_roi) == (
        None,
        None,
        None,
        False,
    )
    assert lyap.check(result)


def test_ctrl_c_during_the_premises_keeps_the_proof(monkeypatch):
    established = premises.established

    def interrupted(_):
        monkeypatch.setattr(premises, "established", established)
        raise KeyboardInterrupt

    monkeypatch.setattr(premises, "established", interrupted)
    result = lyap.verify(scalar(push=0, settle=None))
    assert (result.status, result.interrupted) == ("certified", True)


def test_an_interrupted_refutation_of_convergence_is_none_of_settling():
    refuted = replace(solved("smooth-infeasible"), interrupted=True)
    result = with_each_aim(Budget(), replace(refuted.problem, settle=1), lambda *_: refuted)
    assert (result.status, result.interrupted) == ("unknown", True)


def test_a_box_that_is_too_large_is_reported_with_its_scale():
    result = lyap.roa_scale(scalar("0.5 * x + x^3", 0.02, 0.01), order=0)
    assert result.status == "unknown"
    assert result.reason.startswith(f"At scale {result.scale}, every state")
    assert result.scale < 1


def test_one_converging_sample_is_no_coverage():
    """The basin is a square of half-width 0.001, of which the region holds a hundredth."""
    update = [f"0.5 * {x} + 1000 * ({x} - clip({x}, -0.001, 0.001))" for x in ("x1", "x2")]
    problem = lyap.make_problem(plant={"next": update}, roi=square(1))
    region = replace(lyap.verify(problem, scale=1e-4).region, outer=problem.roi)
    coverage = Coverage(region, Outlook.of(problem, region).simulators(), 0.99)
    while coverage.simulate_more(Budget()):
        assert coverage.share is None
    assert not coverage.has_reached(Budget(), 0.99)
