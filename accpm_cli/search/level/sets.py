"""Shape P for each order in turn, and climb its ladder."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...claims.result import Result, Status
from ...clock import OutOfTime
from ...errors import Stalled
from ...maths.arrays import Floats
from ...verifiers.budget import Budget, OutOfEffort
from ..answer import merit, share_of
from ..dynamics.interface import Dynamics
from ..dynamics.map import Map
from ..proof.certificate import Candidate
from ..undecided import STOPS, OutOfIterations, undecided
from .ladder import Ladder
from .outline import FEW_STATES
from .pacing import QUICK_BOXES
from .shaping import NO_SET, Shaper
from .starts import starts

NEARLY_ALL = 0.97
"""A set that fills this share of the ROI suggests that V can fall on all of it."""
LARGEST_EXTRA_P = 12
_MANY_WEIGHTS = 20_000
"""Once a set is proved, `auto` goes on to a higher order only for a P of at most that size, and if
the loop is certain, with few states and fewer weights than this."""
_GAIN_OF_AN_ORDER = 1.02
"""A higher order is proved only if it promises this factor in radius."""
_KEPT_OF_PROMISE = 0.95
"""A proved set with this share of the radius that simulation promised is good enough."""
_CLIMBS = 4
_TIME_FOR_A_CLIMB = 3
"""P is shaped anew only if this many times the last climb's time is left."""


def best_set(
    budget: Budget,
    dynamics: Dynamics,
    orders: Iterable[int],
    hard: Floats,
    *,
    everywhere: bool = False,
    most: float = math.inf,
) -> Result:
    """The `best_of` the `rising_sets`."""
    return best_of(budget, dynamics, rising_sets(budget, dynamics, orders, hard, everywhere, most))


def best_of(budget: Budget, dynamics: Dynamics, sets: Iterable[Result]) -> Result:
    """The best certificate among those that come in time, or why there is none."""
    best, stop = None, None
    try:
        for found in sets:
            best = max(best or found, found, key=merit)
            if best.status is Status.CERTIFIED and best.decrease_on == "region":
                budget.certified = max(budget.certified or 0.0, share_of(best))
    except STOPS as error:
        stop = error
    if best is None:
        stop = stop or Stalled(NO_SET)
        usual = "check the controller" if dynamics.frame.loop.is_flow else "try another order"
        return undecided(budget, dynamics.problem, stop, remedy=dynamics.remedy or usual)
    if isinstance(stop, OutOfTime) and not isinstance(stop, OutOfEffort):
        note = "; the time limit was reached, so more may hold."
        best = replace(best, reason=best.reason.removesuffix(".") + note)
    return replace(best, interrupted=isinstance(stop, KeyboardInterrupt))


def rising_sets(
    budget: Budget,
    dynamics: Dynamics,
    orders: Iterable[int],
    hard: Floats,
    everywhere: bool = False,
    most: float = math.inf,
) -> Iterator[Result]:
    """Certificates, each for a set that is likely better than the last.

    If no proof may take more than `most` boxes, the first order that works is the last.
    """
    n, frame, shaped, promise = dynamics.n, dynamics.frame, None, 0.0
    small = isinstance(dynamics, Map) and n <= FEW_STATES and frame.weights < _MANY_WEIGHTS
    for order in orders:
        if shaped and (order + 1) * n > LARGEST_EXTRA_P:
            return
        shaper, boxes = Shaper(budget, dynamics, order, hard, everywhere=everywhere), budget.boxes
        guesses = [replace(shaped, P=shaper.padded(shaped.P))] if shaped else starts(budget, shaper)
        best = None
        for guess in guesses:
            try:
                found = shaper.largest(guess)
                if shaped and not shaper.share(found.P) > promise * _GAIN_OF_AN_ORDER**n:
                    return
                limit = 2 * QUICK_BOXES if shaped else most
                for result in _climbs(budget, shaper, found, limit, promise):
                    best = max(best or result, result, key=merit)
                    yield replace(result, samples=frame.states(shaper.hard[:n]))
            except (Stalled, OutOfIterations, np.linalg.LinAlgError):
                pass
            if best:
                break
        hard = shaper.hard
        if best and best.status is Status.CERTIFIED:
            shaped, promise = Candidate(found.P, found.inner), shaper.share(found.P)
            cheap = small and budget.boxes - boxes < QUICK_BOXES and math.isinf(most)
            if everywhere or not cheap or share_of(best) > NEARLY_ALL:
                return
        elif shaped or (best and _is_no_fault_of_v(dynamics)):
            return


def _is_no_fault_of_v(dynamics: Dynamics) -> bool:
    """If paths end too far out: they truly do, or a narrower slice of a constant would help."""
    return bool(dynamics.obstacle or dynamics.problem.constants)


def _climbs(
    budget: Budget, shaper: Shaper, found: Candidate, most: float, best: float
) -> Iterator[Result]:
    """The rungs for a candidate. It is shaped anew if paths end too far out, if counterexamples
    cost it much, or if its proof took little of the time. The share `best` is proved already."""
    n = shaper.dynamics.n
    for attempt in range(_CLIMBS):
        promise, reached, seconds = shaper.share(found.P), 0.0, budget.seconds
        held, too_wide = (best / promise) ** (1 / n) if promise else 0.0, False
        for result in Ladder(budget, shaper).rungs(found, most, held):
            paused = budget.seconds
            yield result
            # What the caller does meanwhile, such as a trial of growth, is no cost of the climb.
            seconds += budget.seconds - paused
            if too_wide := result.status is not Status.CERTIFIED:
                break
            best = max(best, reached := max(reached, share_of(result)))
        time_left = budget.remaining > _TIME_FOR_A_CLIMB * (budget.seconds - seconds)
        if too_wide:
            again = not _is_no_fault_of_v(shaper.dynamics) and shaper.end_nearer()
        else:
            again = time_left and math.isinf(most) and not shaper.everywhere and not found.inner
            again = again and (reached < _KEPT_OF_PROMISE**n * promise or shaper.dare_more())
        if attempt + 1 == _CLIMBS or not again:
            return
        found = shaper.largest(found if too_wide else shaper.fitted(found))
