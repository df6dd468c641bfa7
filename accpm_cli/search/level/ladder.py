"""Prove ever larger sublevel sets, so that a time limit keeps the best so far."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...claims.result import Result
from ...errors import Stalled
from ...maths.arrays import Floats
from ...verifiers.boxes.branch import MAX_SPLITS, TooLong
from ...verifiers.boxes.decrease import FailsAtAPoint
from ...verifiers.budget import Budget
from ..equilibrium.operating_point import OperatingPoint
from ..lyapunov.shaping import Shaper
from .pacing import GIVE, SHARE_OF_TIME, Plan
from .sublevel import Shape, certified_below, likely_boxes, shape_of

_THIN = 0.1
"""A state where V falls by less than this share of what was asked is too costly: shut out."""
_EARLY, _EARLY_RADII = 3000, (0.3, 0.03, 1e-3, 1e-5, 1e-7)
"""The first small set may take so many boxes, and has one of these shares of the likely radius."""
_EARLY_ROUNDS = 5
_REPAIRS, _STUBBORN = 16, 4
"""After each so many repairs, a smaller set is tried."""
_SNUG, _LOOSELY = 0.985, 0.93
_POLISHES = 3
"""So many times, a set that the boxes cut to less than that share of its radius is shaped anew.
The second share is for a lower rung: the proof of a level gives up a few per cent to finish."""
_LONG, _HOPELESS = 50_000, 100
"""A rung that is to take more boxes is forecast first, up to that many times as many."""
_BOXES_PER_CHART, _CHARTS = 100_000, 12
"""It gets the cheapest of several charts: one for each so many boxes, up to that many."""


@dataclass(frozen=True, eq=False)
class Ladder:
    budget: Budget
    point: OperatingPoint
    shaper: Shaper

    def early_set(self) -> Iterator[Result]:
        """A small set for a P that suits the linearisation, if that is proved at once."""
        shaper = self.shaper
        with suppress(Stalled, np.linalg.LinAlgError):
            P = shaper.fitted(shaper.grown(shaper.first_guess(), _EARLY_ROUNDS), deepest=0.0)
            for radius in _EARLY_RADII:
                with suppress(TooLong):
                    found = self._attempt(P, (0.0, radius), _EARLY)
                    if isinstance(found, Result):
                        yield found
                        return

    def rungs(self, P: Floats, most: float = math.inf, held: float = 0.0) -> Iterator[Result]:
        """Certificates for ever more of the set V < 1, none of over `most` boxes.

        The radius `held` is as good as a set that is proved already, so no long proof stays below
        it. Raises Stalled if no P is found that falls around the equilibrium.
        """
        budget, repairs, polishes, rate = self.budget, 0, 0, 0.0
        plan: Plan | None = Plan.first(self.point.frame.n, most)
        while plan:
            shape = None
            if plan.planned > _LONG and math.isinf(most):
                plan, shape = self._forecast(P, plan, rate, held)
                if not plan:
                    return
            boxes, seconds, radius = budget.boxes, budget.seconds, plan.radius
            try:
                outcome = self._attempt(P, (GIVE * radius, radius), plan.allowed, shape)
            except TooLong:
                speed = (budget.boxes - boxes + 1) / (budget.seconds - seconds)
                plan = plan.after_too_long(speed * budget.remaining)
                continue
            if not isinstance(outcome, Result):
                if (repairs := repairs + 1) > _REPAIRS:
                    raise Stalled(
                        "no candidate is found that falls on a set around the equilibrium"
                    )
                self.shaper.note(outcome)
                P, plan = self.shaper.repaired(P), plan if repairs % _STUBBORN else plan.smaller()
                continue
            yield outcome
            assert outcome.level is not None
            spent, cost = budget.seconds - seconds, max(budget.boxes - boxes, 1)
            rate, affordable = cost / spent, SHARE_OF_TIME * budget.remaining / spent
            if outcome.level >= ((_SNUG if radius == 1 else _LOOSELY) * radius) ** 2:
                plan = plan.after_proof(cost, affordable)
            elif (polishes := polishes + 1) <= _POLISHES and affordable > 2:
                # The boxes have found what simulation missed, and another P may avoid it.
                P, plan = self.shaper.repaired(P), plan.at(radius, 3 * cost)
            else:
                return

    def _attempt(
        self, P: Floats, radii: tuple[float, float], most: float, seen: Shape | Floats | None = None
    ) -> Result | Floats:
        """A certificate for a radius between these two, or counterexamples. Raises TooLong.

        `seen` is what a forecast came to."""
        shape = self._shape(P, radii[1], most) if seen is None else seen
        if not isinstance(shape, Shape):
            return shape
        levels, note, probe = (radii[0] ** 2, radii[1] ** 2), self.shaper.note, seen is None
        try:
            return certified_below(
                self.budget, self.point, shape, levels, self._thin, most, note, probe=probe
            )
        except FailsAtAPoint:
            return self._place

    def _forecast(
        self, P: Floats, plan: Plan, rate: float, held: float
    ) -> tuple[Plan | None, Shape | Floats]:
        """The plan with a radius that fits it and the time; and its chart, or counterexamples."""
        while True:
            in_time = min(SHARE_OF_TIME * rate * self.budget.remaining, MAX_SPLITS)
            sized, shape = self._charted(P, replace(plan, planned=min(plan.planned, in_time)))
            if not isinstance(shape, Shape):
                return plan, shape
            if sized.gains_on(held):
                return sized.settled(), shape
            if plan.planned >= in_time or (costlier := plan.costlier(held)) is None:
                return None, shape
            plan = costlier

    def _charted(self, P: Floats, plan: Plan) -> tuple[Plan, Shape | Floats]:
        """The plan as forecast in the cheapest chart tried, and that chart; or counterexamples."""

        def boxes(shape: Shape, radius: float) -> float | Floats:
            levels, most = ((GIVE * radius) ** 2, radius**2), _HOPELESS * plan.planned
            return likely_boxes(self.budget, self.point, shape, levels, self._thin, most)

        if not isinstance(best := self._shape(P, plan.radius), Shape):
            return plan, best
        if not isinstance(sized := plan.forecast(partial(boxes, best)), Plan):
            return plan, sized
        charts = min(int(plan.planned / _BOXES_PER_CHART), _CHARTS)
        if charts < 2:
            return sized, best
        least = math.inf
        for variant in range(charts):
            shape = self._shape(P, sized.radius, variant=variant) if variant else best
            if not isinstance(shape, Shape):
                return plan, shape
            if not isinstance(cost := boxes(shape, sized.radius), float):
                return plan, cost
            if cost < least:
                least, best = cost, shape
        again = sized.forecast(partial(boxes, best))
        return (again, best) if isinstance(again, Plan) else (plan, again)

    def _shape(
        self, P: Floats, radius: float, most: float = math.inf, variant: int = 0
    ) -> Shape | Floats:
        try:
            samples = self.shaper.shells(P, radius)
            return shape_of(self.budget, self.point, P, samples, most, variant)
        except FailsAtAPoint:
            return self._place

    @property
    def _thin(self) -> float:
        return _THIN * self.shaper.margin * self.shaper.decay

    @property
    def _place(self) -> Floats:
        assert self.budget.place is not None
        return self.point.frame.deviations(self.budget.place[None])
