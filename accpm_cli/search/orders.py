"""Find a V that falls on the whole ROI, trying each order in turn until one works."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..claims.result import Result
from ..errors import Stalled
from ..learners.learner import LARGEST_P, most_cuts
from ..maths.arrays import Floats, Mask
from ..model.problem import AUTO_ORDERS, Problem
from ..verifiers.boxes.branch import Refuted
from ..verifiers.budget import Budget, OutOfEffort
from .cuts.candidates import Candidates, Zone
from .cuts.cutting_planes import Rounds, cutting_planes
from .cuts.verdicts import infeasible
from .cuts.witness import Impossible
from .dynamics.disturbed import DisturbedMap
from .dynamics.interface import Dynamics
from .level.sets import LARGEST_EXTRA_P, best_set
from .proof.certificate import Candidate, Falls
from .proof.prove import with_highest_level
from .undecided import STOPS, undecided

_LATEST_SAMPLES = 48
_SAMPLES_PER_ENTRY = 4
"""The next scale or order inherits the latest samples, and this many more for each entry of P."""
_SHARE_OF_ORDER = 0.5
"""The share of the remaining time that `auto` gives an order which is not its last."""
_BEYOND_REACH = 2.0
"""A witness is sought this far beyond where simulated paths end, since V need not fall there."""
_CLEAR_OF_BOX = 1.001


@dataclass(frozen=True, eq=False)
class Finding:
    """How far the search for V got on one ROI. A later search may start from it."""

    candidates: Candidates
    """Of the last order that was tried."""
    rounds: Rounds
    outcome: Candidate | Falls | Impossible | Result | BaseException
    """A candidate that awaits its proof, the verdict, or what stopped the search."""
    refuted: tuple[Impossible, ...] = ()
    """The witnesses against each order that failed."""

    @property
    def samples(self) -> Floats:
        """(count, n): where its cuts start, in the user's coordinates."""
        dynamics = self.candidates.dynamics
        return dynamics.frame.states(self.candidates.steps.cases[: dynamics.n])


def orders_of(problem: Problem) -> tuple[int, ...]:
    if problem.order is not None:
        return (problem.order,)
    if problem.hold is not None:
        return (0,)
    n, largest = len(problem.near), LARGEST_EXTRA_P if problem.is_robust else LARGEST_P
    return tuple(k for k in AUTO_ORDERS if not k or (k + 1) * n <= largest)


def lowest_order(
    budget: Budget,
    dynamics: Dynamics,
    orders: Sequence[int],
    start: Finding | Floats,
    *,
    prove: bool = True,
    effort: float | None = None,
) -> Finding:
    """The lowest order that works, or what became of the highest.

    It starts from an earlier finding, or from the user's states (count, n). Unless asked to prove,
    it may stop at the first candidate that survives simulation. With an `effort`, each order gets
    that much work in place of a share of the time, and one that needs more is the last.
    """
    if isinstance(dynamics, DisturbedMap) and dynamics.point is None:
        with budget.effort(np.inf if effort is None else effort * len(orders)):
            return _settling(budget, dynamics, orders, start)
    refuted: list[Impossible] = []
    for order in orders:
        last = order == orders[-1]
        share = 1.0 if last else _SHARE_OF_ORDER
        with budget.share(share) if effort is None else budget.effort(effort):
            start = found = _one_order(budget, dynamics, order, start, prove)
        if isinstance(outcome := found.outcome, Impossible):
            refuted.append(outcome)
            # A second equilibrium rules out the higher orders at once.
            if not last and (
                other := found.candidates.second_equilibrium(orders[-1], outcome.witness.states)
            ):
                return replace(found, outcome=other, refuted=(*refuted, other))
        elif not isinstance(outcome, Exception) or isinstance(outcome, OutOfEffort):
            break
    return replace(found, refuted=tuple(refuted))


def conclusion(budget: Budget, found: Finding) -> Result:
    """The certificate, once its level is proved; or the refutation; or `unknown`."""
    outcome, dynamics, order = found.outcome, found.candidates.dynamics, found.candidates.order
    assert not isinstance(outcome, Candidate), "one that only survived simulation decides nothing"
    if isinstance(outcome, Result):
        return outcome
    if isinstance(outcome, Falls):
        try:
            proved = with_highest_level(budget, dynamics, outcome)
            outcome = Stalled("no level is found") if isinstance(proved, Refuted) else proved
        except STOPS as stop:
            outcome = stop
    if isinstance(outcome, Impossible):
        outcome = infeasible(dynamics, outcome)
    elif isinstance(outcome, BaseException):
        outcome = dynamics.described(undecided(budget, dynamics.problem, outcome, order))
    return replace(outcome, samples=found.samples)


def _one_order(
    budget: Budget,
    dynamics: Dynamics,
    order: int,
    start: Finding | Floats,
    prove: bool,
    zone: Zone | None = None,
) -> Finding:
    if isinstance(start, Finding) and _is_paused_at(start, dynamics.scale, order):
        candidates, rounds = start.candidates, start.rounds
    else:
        size = dynamics.n * (order + 1)
        inherited = min(
            _LATEST_SAMPLES + _SAMPLES_PER_ENTRY * size**2, _SAMPLES_PER_ENTRY * most_cuts(size)
        )
        cases = _cases(dynamics, start)[:, -inherited if isinstance(start, Finding) else 0 :]
        candidates = Candidates(dynamics, order, np.hstack([cases, dynamics.unstable_cases]), zone)
        rounds = cutting_planes(budget, candidates)
    try:
        outcome = next(each for each in rounds if not (prove and isinstance(each, Candidate)))
    except STOPS as stop:
        return Finding(candidates, rounds, stop)
    return Finding(candidates, rounds, outcome)


def _cases(dynamics: Dynamics, start: Finding | Floats) -> Floats:
    if not isinstance(start, Finding):
        return dynamics.cases(start)
    values = start.candidates.steps.cases[dynamics.n :]
    return np.vstack([dynamics.frame.deviations(start.samples), values])


def _is_paused_at(found: Finding, scale: float, order: int) -> bool:
    same = (found.candidates.dynamics.scale, found.candidates.order) == (scale, order)
    return same and isinstance(found.outcome, Candidate)


def _settling(
    budget: Budget, dynamics: DisturbedMap, orders: Sequence[int], start: Finding | Floats
) -> Finding:
    """Cuts cannot choose an inner level, so V is shaped. They refute it where paths do not end."""
    problem, frame, cases = dynamics.problem, dynamics.frame, _cases(dynamics, start)
    box = np.zeros(dynamics.n) if problem.settle is None else problem.settle
    box = box if dynamics.reach is None else np.maximum(box, _BEYOND_REACH * dynamics.reach)

    def beyond(y: Floats) -> Mask:
        distances = np.abs(frame.states(y) - problem.near)
        return np.asarray((distances > _CLEAR_OF_BOX * box).any(axis=1))

    refuting = cache(partial(_one_order, budget, dynamics, orders[-1], start, False, Zone(beyond)))
    result = None
    if dynamics.reach is not None or not isinstance(refuting().outcome, Impossible):
        # Cuts take little time, so they are asked whether a higher order is worth shaping.
        hopeful = (k for k in orders if k == orders[0] or isinstance(refuting().outcome, Candidate))
        result = best_set(budget, dynamics, hopeful, cases, everywhere=True)
    if result and (result.proof is not None or result.interrupted):
        return Finding(Candidates(dynamics, orders[0], cases[:, :0]), iter(()), result)
    if isinstance(outcome := refuting().outcome, Impossible):
        return replace(refuting(), refuted=(outcome,))
    if result is None or isinstance(outcome, KeyboardInterrupt | OutOfEffort):
        return refuting()
    return replace(refuting(), outcome=result)
