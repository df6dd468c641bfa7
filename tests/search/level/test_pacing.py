"""The forecast of a proof's boxes, and the plans that rest on it."""

import math
from dataclasses import replace

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.search.equilibrium.locate import locate
from accpm_cli.search.level import ladder
from accpm_cli.search.level.pacing import Plan
from accpm_cli.search.level.sublevel import certified_below, likely_boxes, shape_of
from accpm_cli.search.lyapunov.shaping import Shaper
from accpm_cli.verifiers.boxes import forecast
from accpm_cli.verifiers.budget import Budget
from tests.certificate import cases


def chain(n, sharp=3):
    """Each state drags the next through a sine, so every axis needs splits."""
    steps = [
        f"0.7 * x{i + 1} + 0.29 / {sharp} * sin({sharp} * x{(i + 1) % n + 1})" for i in range(n)
    ]
    roi = {"lower": [-1] * n, "upper": [1] * n}
    return lyap.make_problem(plant={"next": steps}, roi=roi, lyapunov={"order": 0})


def prepared(budget, problem, variant=0):
    point, P = locate(budget, problem), np.eye(len(problem.near))
    shaper = Shaper(budget, point, 0, P[:, :0])
    return point, shape_of(budget, point, P, shaper.shells(P, 1), math.inf, variant)


@pytest.mark.parametrize("variant", range(3))
def test_a_forecast_is_near_the_count_of_the_proof_and_far_cheaper(variant, monkeypatch):
    monkeypatch.setattr(forecast, "_KEPT", 64)
    with Budget() as budget:
        point, shape = prepared(budget, chain(9, 6), variant)
        before = budget.boxes
        likely = likely_boxes(budget, point, shape, (0.5, 0.9), 1e-4, math.inf)
        between = budget.boxes
        result = certified_below(budget, point, shape, (0.5, 0.9), 1e-4, math.inf, probe=False)
        taken = budget.boxes - between
        assert likely_boxes(budget, point, shape, (0.5, 0.9), 1e-4, taken / 3) == math.inf
    assert likely == pytest.approx(taken, rel=0.35)
    assert between - before < taken / 4
    assert lyap.check(result)


def test_a_forecast_returns_the_states_at_which_v_does_not_fall():
    """The other fixed points are at x^2 = 1/2."""
    with Budget() as budget:
        point, shape = prepared(budget, cases.equations("0.5 * x + x^3", -1, 1, 0))
        found = likely_boxes(budget, point, shape, (0.9, 1.0), 0.0, math.inf)
    assert found.size
    assert (point.frame.states(found) ** 2 >= 0.5).all()


LAWS = {
    "exponential": lambda r: 1e3 * math.exp(10 * r),
    "power": lambda r: 3e6 * r**4,
    "wall": lambda r: 2e4 * math.exp(r) if r < 0.62 else math.inf,
}


@pytest.mark.parametrize("guess", [0.35, 0.6, 1.0])
@pytest.mark.parametrize("law", LAWS)
def test_a_plan_comes_close_to_its_boxes_and_keeps_to_them(law, guess):
    cost = LAWS[law]
    plan = Plan(12, math.inf, guess, 1e6, planned=5e5, proved=((0.3, cost(0.3)),))
    radius = plan.forecast(cost).radius
    assert cost(radius) <= 5e5 < cost(radius + 0.08)


def test_a_plan_with_no_room_gains_nothing_and_may_then_cost_more():
    plan = Plan(12, math.inf, 0.6, 1e6, planned=5e4, proved=((0.3, 1e4),))
    assert not plan.forecast(lambda _: 1e9).gains_on(0.0)
    assert not plan.gains_on(0.7)
    costlier = plan.costlier(0.7)
    assert costlier.gains_on(0.7)
    assert costlier.planned > plan.planned
    assert plan.costlier(1.0) is None


def test_a_ladder_of_forecast_rungs_reaches_the_region_of_a_plain_one(monkeypatch):
    problem = replace(chain(7), order=0)
    monkeypatch.setattr(Shaper, "largest", lambda self, _: self.fitted(np.eye(7)))
    monkeypatch.setattr(Shaper, "dare_more", lambda _: False)
    monkeypatch.setattr(ladder, "_LONG", math.inf)
    plain, variants = lyap.roa_level(problem), set()

    def spy(*arguments):
        variants.add(arguments[-1])
        return shape_of(*arguments)

    monkeypatch.setattr(ladder, "shape_of", spy)
    monkeypatch.setattr(ladder, "_LONG", 0)
    monkeypatch.setattr(ladder, "_BOXES_PER_CHART", 1)
    monkeypatch.setattr(ladder, "_CHARTS", 3)
    result = lyap.roa_level(problem)
    assert variants == {0, 1, 2}
    assert result.roa_volume > 0.9**7 * plain.roa_volume
    assert lyap.check(result)
