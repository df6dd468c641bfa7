"""Prove ever larger sublevel sets, so that a time limit keeps the best so far."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from ...claims.result import Result
from ...errors import Stalled
from ...model.disturbed_frames import Frames
from ...verifiers.boxes.branch import Refuted, TooLong
from ...verifiers.boxes.decrease import FailsAtAPoint
from ...verifiers.budget import Budget
from ..cuts.counterexamples import Round
from ..proof.certificate import Candidate
from ..proof.charts import chart_for
from ..proof.prove import Levels, Prover, falls_on_roi, with_highest_level
from .pacing import LEAST_RISE, QUICK_BOXES, Costs, in_time, next_size
from .shaping import COSTLY_STATES, NO_SET, Shaper

T = TypeVar("T")

_SHARE_OF_MARGIN = 0.1
"""A state where V falls by less than this share of what was asked is too costly: shut out."""
_LOWEST_RADIUS = 0.85
"""A counterexample within this share of the radius calls for another P, and not a lower level."""
_REPAIRS, _REPAIRS_PER_RADIUS = 16, 4
_KEPT_RADIUS, _RESHAPINGS = 0.985, 3
"""So many times, a set that the boxes cut to less than that share of its radius is shaped anew."""
_COSTLY_RADII = (0.03, 0.3)
"""The first rung, the whole set, has no forecast. Where states are costly these take its place."""
_OVERRUN = 4
"""A rung is given up at this many times the boxes that it was to take."""
_BOXES_PER_CHART, _CHARTS = 80_000, 12
"""The cheapest of several charts is used: one more for each so many boxes in the time."""


class _Fails(Exception):
    """Its argument is a `Refuted` that was met on the way to a proof."""


@dataclass(eq=False)
class Ladder:
    budget: Budget
    shaper: Shaper
    _best: tuple[Prover, Costs] | None = None
    """The cheapest chart so far, and its forecasts."""
    _last: dict[float, float] = field(default_factory=dict)
    """The boxes that the last rung took, by its radius."""

    def rungs(
        self, found: Candidate, most: float = math.inf, held: float = 0.0
    ) -> Iterator[Result]:
        """Certificates for ever more of the set V < 1, none of over `most` boxes.

        The radius `held` is as good as a set that is proved already. With that and a limit there is
        only the top rung, as for a V that falls everywhere. Raises Stalled if no V falls.
        """
        budget, shaper, top, repairs, reshapings = self.budget, self.shaper, 1.0, 0, 0
        once = shaper.everywhere or (held > 0 and most < math.inf)
        costly = shaper.dynamics.n > COSTLY_STATES and not once
        planned, rate, firsts = 0.0, math.inf, list(_COSTLY_RADII) if costly else [1.0]
        least = _OVERRUN * QUICK_BOXES if costly else QUICK_BOXES

        def affordable() -> float:
            return in_time(rate, budget.remaining, most)

        while True:
            budget.require_time()
            radius = top * firsts[0]
            try:
                if planned := min(planned, affordable()):
                    radius = self._sized(found, planned, affordable, held, top)
                if planned and radius < min(held + LEAST_RISE, top):
                    if planned >= affordable():
                        return
                    planned = next_size(planned, affordable())
                    continue
                boxes, seconds = budget.boxes, budget.seconds
                allowed = most if once else min(max(_OVERRUN * planned, least), most)
                outcome = self._attempt(found, _levels(found, radius), allowed)
            except _Fails as failure:
                outcome = failure.args[0]
            if isinstance(outcome, Refuted):
                if (repairs := repairs + 1) > _REPAIRS:
                    raise Stalled(NO_SET)
                shaper.note(outcome.cases)
                gently = bool(repairs % _REPAIRS_PER_RADIUS)
                found, self._best = shaper.repaired(found, gently=gently), None
                if not gently:
                    top = max(_LOWEST_RADIUS * radius, (radius + held) / 2)
                continue
            spent, cost = budget.seconds - seconds, max(budget.boxes - boxes, 1.0)
            if isinstance(outcome, Result):
                yield outcome
                self._last = {radius: cost}
                cost = max(cost, self._best[1].known.get(radius, 0) if self._best else 0)
            if once:
                return
            if isinstance(outcome, Result) and len(firsts) > 1 and not planned:
                held = max(held, firsts.pop(0))
                continue
            if isinstance(outcome, TooLong):
                top = (held + radius) / 2 if planned else top
            elif (outcome.level or 0.0) >= found.level(_KEPT_RADIUS * radius):
                held = max(held, radius)
            elif (reshapings := reshapings + 1) <= _RESHAPINGS and budget.remaining > 3 * spent:
                # The boxes have found what simulation missed, and another P may avoid it.
                found, self._best = shaper.repaired(found), None
                continue
            else:
                return
            if top < held + LEAST_RISE:
                return
            # A short proof is mostly overhead, so it understates the rate.
            rate = max(cost / spent, rate if cost < QUICK_BOXES and rate < math.inf else 0)
            last = max(cost, planned, QUICK_BOXES / 2)
            planned = next_size(last, affordable())

    def _attempt(self, found: Candidate, levels: Levels, most: float) -> Result | Refuted | TooLong:
        budget, shaper, dynamics = self.budget, self.shaper, self.shaper.dynamics
        this = Round(found.P, budget.seconds, "boxes")
        outcome: Result | Refuted
        try:
            if shaper.everywhere:
                falls = falls_on_roi(budget, dynamics, found, most, self._thin)
                outcome = with_highest_level(budget, dynamics, falls)
            else:
                prover = self._best[0] if self._best else self._prover(found, levels, most)
                outcome = prover.below(levels, most, shaper.note)
        except _Fails as failure:
            outcome = failure.args[0]
        except TooLong as too_long:
            return too_long
        except FailsAtAPoint:
            assert budget.place is not None, "it is where the loop is undefined"
            stepper = dynamics.stepper
            frame = stepper.wide if isinstance(stepper, Frames) else stepper
            outcome = Refuted(frame.deviations(budget.place[None]))
        if isinstance(outcome, Refuted):
            this.against = dynamics.observe(outcome.cases[:, :1], shaper.order)
        this.record(budget, dynamics)
        return outcome

    def _sized(
        self, found: Candidate, boxes: float, left: Callable[[], float], low: float, top: float
    ) -> float:
        """The radius that so many boxes buy, in the cheapest chart of several.

        `left` gives the boxes that the time still allows.
        """
        most = left()

        def planned() -> float:
            return min(boxes, left())

        def charted(variant: int, radius: float) -> tuple[Prover, Costs]:
            prover, cap = self._prover(found, _levels(found, radius), math.inf, variant), 2 * most
            return prover, Costs(lambda r: _unrefuted(prover.likely_boxes(_levels(found, r), cap)))

        best = self._best or charted(0, (3 * low + top) / 4)
        best[1].known.update(self._last | best[1].known)
        if (radius := best[1].radius_for(planned, low, top)) < top:
            radius = radius or LEAST_RISE
            # The first choice serves all the later rungs too.
            stake = min(best[1].at(radius), boxes) * (1 if self._best else most / boxes)
            others = (
                charted(k, radius) for k in range(min(int(stake / _BOXES_PER_CHART), _CHARTS))
            )
            best = min([best, *others], key=lambda chart: chart[1].at(radius))
        self._best = best
        return best[1].radius_for(planned, low, top)

    def _prover(self, found: Candidate, levels: Levels, most: float, variant: int = 0) -> Prover:
        dynamics, samples = self.shaper.dynamics, self.shaper.shells(found.P, levels.outer**0.5)
        chart = chart_for(dynamics.frame, found.P, samples, variant)
        return _unrefuted(Prover.of(self.budget, dynamics, found, chart, most, self._thin))

    @property
    def _thin(self) -> float:
        return _SHARE_OF_MARGIN * self.shaper.margin * self.shaper.dynamics.decay


def _levels(found: Candidate, radius: float) -> Levels:
    return Levels(found.level(radius), found.level(_LOWEST_RADIUS * radius))


def _unrefuted(outcome: T | Refuted) -> T:
    if isinstance(outcome, Refuted):
        raise _Fails(outcome)
    return outcome
