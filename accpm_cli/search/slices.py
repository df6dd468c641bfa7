"""A constant parameter needs no common V: cut its range into slices, and prove each by itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .. import clock
from ..claims.proof import Parts
from ..claims.result import Result, Status, ends_within
from ..claims.volume import roi_estimate, shared_estimate
from ..model.problem import Problem
from ..verifiers.budget import Budget
from .answer import answer, merit, share_of
from .starts.brackets import FURTHEST
from .undecided import STOPS, undecided

Search = Callable[[Problem], Result]

_DEEPEST = 6
"""A range is halved at most so many times."""
_SHARES_OF_TRY = (0.35, 0.7)
"""Of the time that is left, for the try to prove a slice whole: any but the last, and that."""
_WORTH_HALVING = 0.9
"""A range whose region has this share of the ROI is left whole."""
_FIRST_SLICE, _NARROWEST_SLICE, _MOST_OF_WAY = 1 / 6, 1 / 256, 0.98
"""As shares of the way to where simulation fails, or of the nominal value if that is less."""
_WIDER = 1.5


@clock.winding_up()
def in_slices(budget: Budget, problem: Problem, search: Search, uncut: int | None = None) -> Result:
    """The search's result for the whole ranges, or else for their halves, and so on."""
    places = [place for place in problem.constants if place != uncut]

    def halved(problem: Problem, depth: int, *, is_last: bool) -> Result:
        with budget.share(_SHARES_OF_TRY[is_last] if places else 1.0):
            whole = attempt(budget, problem, search)
        good = depth or whole.whole_roi or share_of(whole) > _WORTH_HALVING
        hopeless = not places or depth == _DEEPEST or whole.interrupted or budget.remaining <= 0
        if (whole.status is Status.CERTIFIED and good) or hopeless:
            return whole
        assert problem.uncertainty is not None
        ranges, place = problem.uncertainty.parameters, places[depth % len(places)]
        ends = np.linspace(ranges.lower[place], ranges.upper[place], 3).tolist()
        parts: list[Result] = []
        for half in (narrowed(problem, place, *ends[:2]), narrowed(problem, place, *ends[1:])):
            parts.append(
                part := halved(half, depth + 1, is_last=bool(parts) and (is_last or not depth))
            )
            if not part.has_region or part.interrupted:
                best = whole if whole.has_region else replace(part, problem=problem)
                return replace(best, interrupted=part.interrupted)
        return max(whole, together(problem, place, parts), key=lambda x: (x.has_region, merit(x)))

    return halved(problem, 0, is_last=False)


def attempt(budget: Budget, problem: Problem, search: Search) -> Result:
    """Within the budget's present deadline, and `unknown` if it is cut short."""
    started = budget.seconds
    try:
        with clock.until(budget.deadline):
            budget.require_time()
            result = search(problem)
    except STOPS as stop:
        result = undecided(budget, problem, stop)
        result = replace(budget.kept or result, interrupted=result.interrupted)
    budget.kept = budget.certified = None
    # A time beyond the problem's limit tells the checker that the estimates were hurried.
    overrun = problem.settings.time_limit - budget.remaining if budget.remaining < 0 else 0.0
    return replace(result, seconds=max(budget.seconds - started, overrun))


def narrowed(problem: Problem, place: int, lower: float, upper: float) -> Problem:
    assert problem.uncertainty is not None
    return replace(problem, uncertainty=problem.uncertainty.narrowed(place, lower, upper))


def together(problem: Problem, place: int | None, results: Sequence[Result]) -> Result:
    """One result for those about the slices of a parameter, or with no place about delays."""
    parts: list[Result] = []
    for each in results:
        proof = each.proof
        parts += proof.results if isinstance(proof, Parts) and proof.parameter == place else [each]
    short = next((part for part in parts if part.status is not Status.CERTIFIED), None)
    whole, volume = all(part.whole_roi for part in parts), roi_estimate(problem).volume
    result = Result(
        problem,
        Status.CERTIFIED if short is None else Status.UNKNOWN,
        "",
        whole_roi=whole,
        roa_volume=volume,
        roi_volume=volume,
        proof=Parts(place, tuple(parts)),
        settles_within=ends_within(problem, parts),
    )
    if not whole:
        shared = shared_estimate(problem, result.contains).volume
        result = replace(result, roa_volume=min(shared, *(x.roa_volume or 0.0 for x in parts)))
    caveat = "" if short is None else f"; in one slice, {short.reason[0].lower()}{short.reason[1:]}"
    return replace(result, reason=answer(result) + (caveat or "."))


@dataclass(eq=False)
class Side:
    """Slices that lead from a nominal value outwards: wider after a proof, narrower after none."""

    nominal: float
    sign: int
    end: float | None
    """Where simulation fails."""
    parts: list[Result] = field(default_factory=list)

    def __post_init__(self) -> None:
        size = abs(self.nominal) or 1.0
        self._way = FURTHEST * size if self.end is None else abs(self.end - self.nominal)
        self._unit = min(self._way, size)
        self.reached, self._width, self._done = self.nominal, _FIRST_SLICE * self._unit, 0.0

    @property
    def progress(self) -> float:
        return self._done / (self._done + self._unit if self.end is None else self._way)

    @property
    def is_open(self) -> bool:
        narrowest = _NARROWEST_SLICE * max(self._unit, self._done)
        return self._width > narrowest and self._done < _MOST_OF_WAY * self._way

    def next_end(self) -> float:
        """With few digits. Proofs get harder towards the end, so it goes at most halfway there."""
        left = self._way - self._done
        width = min(self._width, left if self.end is None else left / 2)
        return round(self.reached + self.sign * width, 2 - math.floor(math.log10(width)))

    def note(self, far: float, found: Result | None) -> None:
        self._width = abs(far - self.reached) * (_WIDER if found else _WIDER**-2)
        if found:
            self.reached, self._done = far, abs(far - self.nominal)
            self.parts.append(found)
