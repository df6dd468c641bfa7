"""`roa_level`: certify as large a sublevel set of V as can be found."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from ...claims.result import Result, Status
from ...clock import OutOfTime
from ...errors import Stalled
from ...maths.arrays import Floats
from ...model.problem import Problem
from ...verifiers.budget import Budget
from ..driver import fitted
from ..equilibrium.locate import locate
from ..equilibrium.operating_point import OperatingPoint
from ..equilibrium.verdicts import not_interior
from ..lyapunov.conclusion import conclusion
from ..lyapunov.orders import lowest_order, orders_of
from ..lyapunov.shaping import Shaper
from ..robust.searches import robust_level
from ..scale.bisection import inner_certificate
from ..undecided import STOPS, undecided
from .ladder import Ladder
from .pacing import QUICK

_NEARLY_ALL = 0.97
"""A set that fills this share of the ROI suggests that V can fall on all of it."""
_WORTH_AN_ORDER = 1.02
"""A higher order is proved only if it promises this factor in radius."""
_FULFILLED = 0.95
"""A proved set with this share of the radius that simulation promised is good enough."""
_CLIMBS = 4
_TIME_TO_DARE = 3
_MANY_WEIGHTS = 20_000
_LARGEST_EXTRA_P = 12
"""Once a set is proved, `auto` goes on to a higher order only if the loop has fewer weights than
that, and P at most this size."""


def stages(budget: Budget, problem: Problem, samples: Floats) -> Result:
    if problem.is_robust:
        return robust_level(budget, problem, lambda plain: stages(budget, plain, samples))
    point = locate(budget, fitted(problem))
    if isinstance(point, Result):
        return point
    if not point.around.is_interior(point.roi):
        return not_interior(point)
    return largest_set(budget, point, samples)


def largest_set(
    budget: Budget, point: OperatingPoint, samples: Floats, *, effort: float = math.inf
) -> Result:
    """The best certificate, or why there is none. With an `effort`, a proof takes at most so many
    boxes, and the first order that works is the last."""
    best = None
    try:
        for found in _sets(budget, point, samples, effort):
            best = found if best is None or _volume(found) > _volume(best) else best
    except STOPS as stop:
        if best is None:
            return point.described(undecided(budget, point.problem, stop))
        note = (
            "; the time limit was reached, so more may hold."
            if isinstance(stop, OutOfTime)
            else "."
        )
        reason = best.reason.removesuffix(".") + note
        return replace(best, reason=reason, interrupted=isinstance(stop, KeyboardInterrupt))
    # The paper's search ends in a witness, where the shaping can only fail.
    return best or inner_certificate(budget, point, samples)


def _sets(
    budget: Budget, point: OperatingPoint, samples: Floats, effort: float
) -> Iterator[Result]:
    """Certificates, each for a set that is likely larger than the last."""
    n, hard, P, last = point.frame.n, point.frame.deviations(samples), None, None
    promise, cheap = 0.0, True
    narrow = sum(W.size for gates in point.frame.gates for _, W in gates.terms) < _MANY_WEIGHTS
    for order in orders_of(point.problem):
        if last and not (cheap and math.isinf(effort) and (order + 1) * n <= _LARGEST_EXTRA_P):
            break
        shaper, boxes = Shaper(budget, point, order, hard), budget.boxes
        if P is None:
            yield from Ladder(budget, point, Shaper(budget, point, order, hard)).early_set()
        P = shaper.largest(shaper.padded(P) if last and P is not None else shaper.first_guess())
        share, hard = shaper.share(P), shaper.hard
        if last and not share > promise * _WORTH_AN_ORDER**n:
            break
        try:
            for found in _climbs(budget, point, shaper, P, 4 * QUICK if last else effort):
                yield (last := replace(found, samples=point.frame.states(shaper.hard)))
        except Stalled:
            if not last:
                continue
        promise, cheap = share, narrow and budget.boxes - boxes < QUICK
        if last and _volume(last) > _NEARLY_ALL * (last.roi_volume or math.inf):
            with budget.share(0.5):
                whole = conclusion(budget, lowest_order(budget, point, [order], samples))
            if whole.interrupted:
                raise KeyboardInterrupt
            if whole.status is Status.CERTIFIED:
                yield whole
            return


def _climbs(
    budget: Budget, point: OperatingPoint, shaper: Shaper, P: Floats, most: float
) -> Iterator[Result]:
    """The rungs for P. If counterexamples cost it much, P is shaped anew with them in view; and if
    its proof took little of the time, for more size."""
    best = 0.0
    for attempt in range(_CLIMBS):
        promise, reached, seconds = shaper.share(P), 0.0, budget.seconds
        held = (best / promise) ** (1 / point.frame.n) if promise else 0.0
        for found in Ladder(budget, point, shaper).rungs(P, most, held):
            reached = max(reached, _volume(found) / (found.roi_volume or math.inf))
            yield found
        best = max(best, reached)
        short = reached < _FULFILLED**point.frame.n * promise
        time_left = budget.remaining > (2 if short else _TIME_TO_DARE) * (budget.seconds - seconds)
        if attempt + 1 == _CLIMBS or not (time_left and math.isinf(most)):
            return
        if not (short or shaper.dare_more()):
            return
        P = shaper.largest(shaper.fitted(P))


def _volume(result: Result) -> float:
    return math.inf if result.whole_roi else result.roa_volume or 0.0
