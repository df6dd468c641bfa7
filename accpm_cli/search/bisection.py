"""Bisection on the ROI's scale.

Simulation alone narrows the bracket first: a scale that it refutes needs no boxes, and a scale
that survives it is proved only if no larger one does.

Each trial gets a fixed amount of work, and if some need more, the bisection is repeated with more.
The clock only ends that sequence of trials, so more time never gives a smaller scale.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..claims.result import Result, Status, Trial
from ..clock import OutOfTime
from ..maths.arrays import Floats
from ..verifiers.budget import Budget, OutOfEffort
from .answer import advised
from .cuts.witness import Impossible
from .dynamics.disturbed import DisturbedMap
from .dynamics.interface import Dynamics
from .equilibrium.verdicts import not_interior
from .orders import Finding, conclusion, lowest_order, orders_of
from .proof.certificate import Candidate, Falls

_FIRST_EFFORT = 40_000
"""In boxes. It decides most trials in up to four states."""
_EFFORT_FACTOR = 6
_FIRST_WIDTH = 0.2
"""Below a scale that only needs more work, the bracket is first narrowed to this share of it."""
_INNER_TOLERANCE = 0.2
"""An inner ROI's scale is found to within this share. Boxes make up the rest more cheaply."""
_NARROWEST_BRACKET = 1e-6
"""With nothing certified, the search ends at a bracket this share of the largest scale wide."""


AtScale = Callable[[float], Dynamics | Result]
"""The loop with its ROI at a scale, or why there is none."""


@dataclass(frozen=True, eq=False)
class Proved:
    """A scale's certificate, and what it was made from."""

    dynamics: Dynamics
    result: Result


def largest_scale(
    budget: Budget,
    at_scale: AtScale,
    samples: Floats,
    orders: Sequence[int],
    highest: float,
    tolerance: Callable[[float], float],
) -> tuple[Result, list[Proved]]:
    """The certificate of the largest scale that works, or else why the smallest tried failed.

    The second result has every scale that was certified, in rising order. `tolerance` gives the
    width at which a bracket with some upper end is narrow enough.
    """
    bracket = _Bracket(budget, at_scale, samples, orders, highest, highest, tolerance)
    interrupted = False
    try:
        bracket.search()
    except (KeyboardInterrupt, OutOfTime, MemoryError) as stop:
        if not bracket.proved and bracket.refusal is None:
            raise
        interrupted = isinstance(stop, KeyboardInterrupt)
    found = bracket.proved[-1].result if bracket.proved else bracket.refusal
    assert found is not None, "each trial sets one of the two"
    result = found if isinstance(found, Result) else conclusion(budget, found)
    if not bracket.proved and "smaller scale" in result.reason:
        order = "try another order, or " * (result.problem.hold is None)
        advice = f"no smaller ROI works either, so {order}check the controller"
        result = advised(result, advice if budget.remaining > 0 else "raise `--time-limit`")
    if isinstance(bracket.latest, Finding) and len(bracket.latest.samples):
        result = replace(result, samples=bracket.latest.samples)
    return replace(result, trials=bracket.decided, interrupted=interrupted), bracket.proved


def inner_certificate(budget: Budget, dynamics: Dynamics, samples: Floats) -> Result:
    """A certificate for the same loop on roughly the largest ROI within its own that works."""
    orders = orders_of(dynamics.problem)
    if dynamics.point is not None:
        dynamics.point.require_epsilon(dynamics.roi, orders[0])
    result, _ = largest_scale(
        budget,
        lambda scale: replace(dynamics, scale=scale),
        samples,
        orders,
        dynamics.scale,
        lambda high: _INNER_TOLERANCE * high,
    )
    return replace(result, trials=())


@dataclass
class _Bracket:
    """The largest scale that the present pass can certify lies between `low` and `high`."""

    budget: Budget
    at_scale: AtScale
    latest: Finding | Floats
    """What the next trial starts from."""
    orders: Sequence[int]
    ceiling: float
    """No effort would certify a scale above this."""
    high: float
    tolerance: Callable[[float], float]
    low: float = 0.0
    proved: list[Proved] = field(default_factory=list)
    refusal: Finding | Result | None = None
    """The verdict on the smallest scale that failed."""
    _trials: list[Trial] = field(default_factory=list)
    _refuted_from: dict[int, float] = field(default_factory=dict)
    _passes: int = 0
    _tired: bool = False
    """Whether `high` is a scale that only needs more work."""
    _ceiling_failed: bool = False

    @property
    def decided(self) -> tuple[Trial, ...]:
        """The trials, less those left open that a later one has settled."""
        best = self.proved[-1].dynamics.scale if self.proved else 0.0
        return tuple(
            trial
            for index, trial in enumerate(self._trials)
            if trial.status != Status.UNKNOWN
            or not (
                trial.scale <= best
                or any(later.scale == trial.scale for later in self._trials[index + 1 :])
            )
        )

    def search(self) -> None:
        """Pass after pass, until the bracket is within the tolerance or the time is up."""
        narrowest = _NARROWEST_BRACKET * self.high
        while self.budget.remaining > 0:
            self.high, self._tired = max(self.low, self.ceiling), False
            if self._ceiling_failed or self._try(self.high, prove=True) is Status.INFEASIBLE:
                self._screen(narrowest)
            while self._is_open(self.low, narrowest):
                self._try(_round_between(self.low, self.high), prove=True)
            if not self._tired:
                return
            self._passes += 1

    def _is_open(self, low: float, narrowest: float) -> bool:
        width = self.tolerance(self.high) if low > 0 else narrowest
        if low > 0 and self._tired:
            width = max(width, _FIRST_WIDTH / 2**self._passes * self.high)
        return self.budget.remaining > 0 and self.high - low > width

    def _screen(self, narrowest: float) -> None:
        """Bisect by simulation alone, and then try to prove the largest scale that survives."""
        survivor = None
        while self._is_open(low := survivor or self.low, narrowest):
            scale = _round_between(low, self.high)
            if self._try(scale, prove=False) is None:
                survivor = scale
            elif survivor is not None and survivor >= self.high:
                survivor = None
        if survivor is None or self._try(survivor, prove=True) is not Status.INFEASIBLE:
            return
        # One that survived simulation and then failed is usually only just too large.
        if self._is_open(self.low, narrowest):
            below = max(self.low, self.high - 2 * self.tolerance(self.high))
            self._try(_round_between(below, self.high), prove=True)

    def _try(self, scale: float, *, prove: bool) -> Status | None:
        """Move an end of the bracket, or return None if the scale survived simulation unproved."""
        budget = self.budget
        started, iterations = budget.seconds, len(budget.log)
        status = self._decide(scale, prove)
        if status is not None:
            trial = Trial(scale, status, len(budget.log) - iterations, budget.seconds - started)
            self._trials.append(trial)
            budget.report("trial", trial=trial)
        return status

    def _decide(self, scale: float, prove: bool) -> Status | None:
        dynamics = self.at_scale(scale)
        if isinstance(dynamics, Result):
            self._fail(scale, dynamics)
            return dynamics.status
        orders, point = self.orders, dynamics.point
        if point is not None and not point.has_room(dynamics.roi, orders[0]):
            refusal = not_interior(dynamics.problem, dynamics.frame.origin.floats())
            self.low, self.refusal = scale, self.refusal or dynamics.described(refusal)
            return Status.UNKNOWN
        possible = [k for k in orders if scale < self._refuted_from.get(k, np.inf)] or orders[-1:]
        self.latest = found = lowest_order(
            self.budget,
            dynamics,
            possible,
            self.latest,
            prove=prove,
            effort=_FIRST_EFFORT * _EFFORT_FACTOR**self._passes,
        )
        for witness in found.refuted:
            self._note(dynamics, witness)
        if isinstance(found.outcome, Candidate):
            return None
        if isinstance(found.outcome, Falls | Result):
            return self._concluded(dynamics, conclusion(self.budget, found))
        hopeless = point is not None and point.is_too_slow
        self._fail(0 if hopeless else min(scale, self._refuted_from.get(orders[-1], scale)), found)
        return Status.INFEASIBLE if isinstance(found.outcome, Impossible) else Status.UNKNOWN

    def _concluded(self, dynamics: Dynamics, result: Result) -> Status:
        scale = dynamics.scale
        if result.status is Status.CERTIFIED:
            self.low = scale
            self.proved.append(Proved(dynamics, result))
        elif isinstance(dynamics, DisturbedMap) and not self.proved and dynamics.obstacle:
            # A smaller ROI would not bring the paths' ends any nearer.
            self.low, self.refusal = scale, result if result.proof else self.refusal or result
        else:
            self._fail(scale, result)
        if result.interrupted:
            raise KeyboardInterrupt
        return result.status

    def _fail(self, scale: float, refusal: Finding | Result) -> None:
        outcome = refusal.outcome if isinstance(refusal, Finding) else refusal
        self.high, self.refusal = max(self.low, scale), refusal
        self._tired = isinstance(outcome, OutOfEffort)
        if not self._tired:
            self.ceiling, self._ceiling_failed = self.high, True
        if isinstance(outcome, KeyboardInterrupt) or (
            isinstance(outcome, Result) and outcome.interrupted
        ):
            raise KeyboardInterrupt

    def _note(self, dynamics: Dynamics, found: Impossible) -> None:
        """A witness refutes every scale that holds its states, if the loop is the same there."""
        order, starts = found.order, found.witness.states
        y = np.abs(dynamics.frame.deviations(starts).T)
        if dynamics.problem.keep_in_roi:
            scale = dynamics.scale
        elif dynamics.fails_at_any_scale(found.witness, order) or (
            dynamics.point is not None and (y <= dynamics.radius(order)).all()
        ):
            scale = 0.0
        else:
            scale = dynamics.problem.scale_to_hold(starts)
        self._refuted_from[order] = min(scale, self._refuted_from.get(order, np.inf))


def _round_between(low: float, high: float) -> float:
    """A number near the middle, with few digits."""
    return round((low + high) / 2, 1 - int(np.floor(np.log10(high - low))))
