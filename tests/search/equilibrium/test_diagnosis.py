"""Advice names the cause where no scale or order can help."""

import pytest

import accpm_cli as lyap
from tests.support.loops import square
from tests.support.uncertain import ranged, scalar

CAUSES = {
    "cubic": (["x1 - 0.2 * x1^3", "0.5 * x2 + x1"], "`equilibrium.settle`"),
    "cubic turn": (
        ["0.6 * x1 - 0.8 * x2 - 0.1 * x1^3", "0.8 * x1 + 0.6 * x2"],
        "equilibrium.settle",
    ),
    "growing": (["x1 + 0.2 * x1^3", "0.5 * x2"], "add damping"),
    "line": (["x1 - 0.3 * sin(x1 - 2 * x2)", "x2"], "line of equilibria along [1, 0.5]"),
    "curve": (["0.5 * x1 + x2^2", "x2"], "line of equilibria along [0, 1]"),
    "integrator": (["x1 + x2", "0.5 * x2"], "line of equilibria along [1, 0]"),
}


@pytest.mark.parametrize("search", [lyap.verify, lyap.roa, lyap.roa_scale])
@pytest.mark.parametrize("name", CAUSES)
def test_the_cause_is_named_and_no_scale_is_suggested(name, search):
    update, words = CAUSES[name]
    result = search(lyap.make_problem(plant={"next": update}, roi=square(0.5)), order=0)
    assert result.status != "certified"
    assert words in result.reason
    assert not any(advice in result.reason for advice in ("smaller scale", "another order"))


def test_settle_does_help_where_it_is_suggested():
    plant = {"next": CAUSES["cubic"][0]}
    problem = lyap.make_problem(plant=plant, roi=square(0.5), equilibrium={"settle": 0.3})
    assert lyap.roa(problem, coverage=0.5).status == "certified"


@pytest.mark.parametrize("settle", [None, 0.1])
@pytest.mark.parametrize("search", [lyap.verify, lyap.roa])
def test_an_unstable_end_of_a_range_is_refuted_without_boxes(search, settle):
    result = search(scalar("a * x", 0, settle, parameters={"a": ranged(0.5, 0.2, 1.3)}))
    assert (result.status, result.failed_with) == ("infeasible", [{"a": 1.3}])
    assert "smaller scale" not in result.reason
    assert result.boxes == 0
