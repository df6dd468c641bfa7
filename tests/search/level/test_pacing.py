"""The forecast of a proof's boxes, and the plans that rest on it."""

import math

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.search.dynamics.aims import converging
from accpm_cli.search.level import ladder
from accpm_cli.search.level.pacing import Costs, next_size
from accpm_cli.search.level.shaping import Shaper
from accpm_cli.search.proof.certificate import Candidate
from accpm_cli.search.proof.charts import chart_for
from accpm_cli.search.proof.prove import Levels, Prover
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
    dynamics, P = converging(budget, problem), np.eye(len(problem.near))
    chart = chart_for(
        dynamics.frame, P, Shaper(budget, dynamics, 0, P[:, :0]).shells(P, 1), variant
    )
    return Prover.of(budget, dynamics, Candidate(P), chart, thin=1e-4)


@pytest.mark.parametrize("variant", range(3))
def test_a_forecast_is_near_the_count_of_the_proof_and_far_cheaper(variant, monkeypatch):
    monkeypatch.setattr(forecast, "_KEPT", 64)
    with Budget() as budget:
        prover, levels = prepared(budget, chain(9, 6), variant), Levels(0.9, 0.5)
        before = budget.boxes
        likely = prover.likely_boxes(levels, math.inf)
        between = budget.boxes
        result = prover.below(levels, math.inf)
        taken = budget.boxes - between
        assert prover.likely_boxes(levels, taken / 3) == math.inf
    assert likely == pytest.approx(taken, rel=0.35)
    assert between - before < taken / 4
    assert lyap.check(result)


def test_a_forecast_returns_the_states_at_which_v_does_not_fall():
    """The other fixed points are at x^2 = 1/2."""
    with Budget() as budget:
        prover = prepared(budget, cases.equations("0.5 * x + x^3", -1, 1, 0))
        found = prover.likely_boxes(Levels(1.0, 0.9), math.inf).cases
    assert found.size
    assert (prover.dynamics.frame.states(found) ** 2 >= 0.5).all()


LAWS = {
    "exponential": lambda r: 1e3 * math.exp(10 * r),
    "power": lambda r: 3e6 * r**4,
    "wall": lambda r: 2e4 * math.exp(r) if r < 0.62 else math.inf,
}


@pytest.mark.parametrize("law", LAWS)
def test_a_radius_comes_close_to_its_boxes_and_keeps_to_them(law):
    cost = LAWS[law]
    radius = Costs(cost).radius_for(lambda: 5e5, 0.3, 1.0)
    assert cost(radius) <= 5e5 < cost(radius + 0.04)


def test_a_radius_follows_the_boxes_that_its_forecasts_leave():
    cost, left = LAWS["exponential"], [6e5]

    def forecast(radius):
        left[0] -= 4e4
        return cost(radius)

    assert cost(Costs(forecast).radius_for(lambda: left[0], 0.3, 1.0)) <= left[0] < 5e5


def test_a_radius_keeps_between_its_ends():
    assert Costs(lambda _: 1e9).radius_for(lambda: 5e4, 0.3, 1.0) == 0.3
    assert Costs(lambda _: 10).radius_for(lambda: 5e4, 0.3, 0.8) == 0.8


@pytest.mark.parametrize("affordable", [3e4, 5e5, 1e7])
def test_the_rungs_end_with_all_that_is_affordable_and_cost_little_before(affordable):
    sizes = [1e4]
    while sizes[-1] < affordable:
        sizes.append(next_size(sizes[-1], affordable))
    assert sizes[-1] == affordable
    assert sum(sizes[1:-1]) < affordable / 3


def test_a_ladder_that_is_short_of_boxes_tries_charts_and_proves_a_part(monkeypatch):
    monkeypatch.setattr(ladder, "QUICK_BOXES", 500)
    monkeypatch.setattr(ladder, "_BOXES_PER_CHART", 1)
    monkeypatch.setattr(ladder, "_CHARTS", 3)
    variants = set()

    def spy(*arguments):
        variants.add(arguments[-1])
        return chart_for(*arguments)

    monkeypatch.setattr(ladder, "chart_for", spy)
    with Budget() as budget:
        shaper = Shaper(budget, converging(budget, chain(9, 6)), 0, np.zeros((9, 0)))
        results = list(ladder.Ladder(budget, shaper).rungs(Candidate(np.eye(9)), 5000))
    assert variants == {0, 1, 2}
    assert 0 < results[-1].level < 1
    assert lyap.check(results[-1])
