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

from ...claims.proof import InfeasibleWitness
from ...claims.result import Result, Status, Trial
from ...clock import OutOfTime
from ...maths.arrays import Floats
from ...verifiers.budget import Budget, OutOfEffort
from ..equilibrium.operating_point import OperatingPoint
from ..equilibrium.verdicts import not_interior
from ..lyapunov.conclusion import conclusion
from ..lyapunov.decrease import Accepted
from ..lyapunov.orders import Finding, lowest_order, orders_of

_FIRST_EFFORT = 40_000
"""In boxes. It decides most trials in up to four states."""
_MORE_EFFORT = 6
_COARSE = 0.2
"""Below a scale that only needs more work, the bracket is first narrowed to this share of it."""
_PLANE = 2
_BACK_OFF = 4
"""Each refuted trial steps this many times further down than the last, at most to the middle."""
_ROUGH = 0.2
"""An inner ROI's scale is found to within this share. Boxes make up the rest more cheaply."""
_NARROWEST = 1e-6
"""With nothing certified, the search ends at a bracket this share of the largest scale wide."""


PointAt = Callable[[float], OperatingPoint | Result]
"""The operating point for a scale, or why that scale has none."""


@dataclass(frozen=True, eq=False)
class Proved:
    """A scale's certificate, and what it was made from."""

    point: OperatingPoint
    result: Result


def largest_scale(
    budget: Budget,
    point_at: PointAt,
    samples: Floats,
    orders: Sequence[int],
    highest: float,
    tolerance: Callable[[float], float],
) -> tuple[Result, list[Proved]]:
    """The certificate of the largest scale that works, or else why the smallest tried failed.

    The second result has every scale that was certified, in rising order. `tolerance` gives the
    width at which a bracket with some upper end is narrow enough.
    """
    bracket = _Bracket(budget, point_at, samples, orders, highest, highest, tolerance)
    interrupted = False
    try:
        bracket.search(samples.shape[1])
    except (KeyboardInterrupt, OutOfTime, MemoryError) as stop:
        if not bracket.proved and bracket.refusal is None:
            raise
        interrupted = isinstance(stop, KeyboardInterrupt)
    found = bracket.proved[-1].result if bracket.proved else bracket.refusal
    assert found is not None, "each trial sets one of the two"
    result = found if isinstance(found, Result) else conclusion(budget, found)
    if isinstance(bracket.latest, Finding):
        result = replace(result, samples=bracket.latest.candidates.states)
    return replace(result, trials=bracket.decided, interrupted=interrupted), bracket.proved


def inner_certificate(budget: Budget, point: OperatingPoint, samples: Floats) -> Result:
    """A certificate for the same loop on roughly the largest ROI within its own that works."""
    point.require_epsilon(orders_of(point.problem)[0])
    result, _ = largest_scale(
        budget,
        lambda scale: replace(point, scale=scale),
        samples,
        orders_of(point.problem),
        point.scale,
        lambda high: _ROUGH * high,
    )
    return replace(result, trials=())


@dataclass
class _Bracket:
    """The largest scale that the present pass can certify lies between `low` and `high`."""

    budget: Budget
    point_at: PointAt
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
    _lowest_only: bool = False
    _effort: float = _FIRST_EFFORT
    _coarse: float = _COARSE
    _tired: bool = False
    """Whether `high` is a scale that only needs more work."""
    _ceiling_failed: bool = False

    @property
    def decided(self) -> tuple[Trial, ...]:
        """The trials, less those left open that a later one has settled."""
        best = self.proved[-1].point.scale if self.proved else 0.0
        return tuple(
            trial
            for index, trial in enumerate(self._trials)
            if trial.status != Status.UNKNOWN
            or not (
                trial.scale <= best
                or any(later.scale == trial.scale for later in self._trials[index + 1 :])
            )
        )

    def search(self, n: int) -> None:
        """Pass after pass, until the bracket is within the tolerance or the time is up."""
        narrowest = _NARROWEST * self.high
        # Beyond the plane the lowest order is far the cheapest, and gives a result to fall back on.
        costly = len(self.orders) > 1 and n > _PLANE
        while True:
            if costly:
                self._narrow(narrowest, lowest_only=True)
            tired = costly and self._tired
            self._narrow(narrowest)
            if not (tired or self._tired) or self.budget.remaining <= 0:
                return
            self._effort, self._coarse = _MORE_EFFORT * self._effort, self._coarse / 2

    def _is_open(self, low: float, narrowest: float) -> bool:
        width = self.tolerance(self.high) if low > 0 else narrowest
        if self._tired and low > 0:
            width = max(width, self._coarse * self.high)
        return self.budget.remaining > 0 and self.high - low > width

    def _narrow(self, narrowest: float, *, lowest_only: bool = False) -> None:
        self._lowest_only, self._tired = lowest_only, False
        lowest = self._refuted_from.get(self.orders[0], np.inf) if lowest_only else np.inf
        self.high = max(self.low, min(self.ceiling, lowest))
        status: Status | None = Status.INFEASIBLE
        if not self._ceiling_failed and self.low < self.ceiling < lowest:
            status = self._try(self.ceiling, prove=True)
        if status == Status.INFEASIBLE:
            status = self._screen(narrowest)
        # A scale that survived simulation and then failed is usually only just too large.
        stride = self.tolerance(self.high) if status == Status.INFEASIBLE else np.inf
        while self._is_open(self.low, narrowest):
            scale = _round_between(max(self.low, self.high - 2 * stride), self.high)
            refuted = self._try(scale, prove=True) == Status.INFEASIBLE
            stride = stride * _BACK_OFF if refuted else np.inf

    def _screen(self, narrowest: float) -> Status | None:
        """Bisect by simulation alone, and then try to prove the largest scale that survives."""
        survivor = None
        while self._is_open(low := survivor or self.low, narrowest):
            scale = _round_between(low, self.high)
            if self._try(scale, prove=False) is None:
                survivor = scale
            elif survivor is not None and survivor >= self.high:
                survivor = None
        return None if survivor is None else self._try(survivor, prove=True)

    def _try(self, scale: float, *, prove: bool) -> Status | None:
        """Move an end of the bracket, or return None if the scale survived simulation unproved."""
        budget = self.budget
        started, iterations = budget.seconds, len(budget.log)
        status = self._decide(scale, prove)
        if status is not None and (status == Status.CERTIFIED or not self._lowest_only):
            trial = Trial(scale, status, len(budget.log) - iterations, budget.seconds - started)
            self._trials.append(trial)
            budget.report("trial", trial=trial)
        return status

    def _decide(self, scale: float, prove: bool) -> Status | None:
        point = self.point_at(scale)
        if isinstance(point, Result):
            self._fail(scale, point, for_good=True)
            return point.status
        orders = self.orders[:1] if self._lowest_only else self.orders
        if not point.has_room(orders[0]):
            self.low, self.refusal = scale, self.refusal or not_interior(point)
            return Status.UNKNOWN
        possible = [k for k in orders if scale < self._refuted_from.get(k, np.inf)] or orders[-1:]
        self.latest = found = lowest_order(
            self.budget, point, possible, self.latest, prove=prove, effort=self._effort
        )
        for witness in found.refuted:
            self._note(point, witness)
        if found.outcome is None:
            return None
        if isinstance(found.outcome, Accepted):
            result = conclusion(self.budget, found)
            if result.status is not Status.CERTIFIED:
                self._fail(scale, result, for_good=not self._lowest_only)
                return result.status
            self.low = scale
            self.proved.append(Proved(point, result))
            return Status.CERTIFIED
        final = not (self._lowest_only or isinstance(found.outcome, OutOfTime))
        self._fail(min(scale, self._refuted_from.get(orders[-1], scale)), found, for_good=final)
        self._tired = isinstance(found.outcome, OutOfEffort)
        return Status.INFEASIBLE if isinstance(found.outcome, InfeasibleWitness) else Status.UNKNOWN

    def _fail(self, scale: float, refusal: Finding | Result, *, for_good: bool) -> None:
        self.high, self._tired = max(self.low, scale), False
        if for_good:
            self.ceiling, self._ceiling_failed = self.high, True
        stopped = isinstance(refusal, Result) and refusal.interrupted
        if isinstance(refusal, Finding):
            stopped = isinstance(refusal.outcome, KeyboardInterrupt)
            if self._lowest_only and isinstance(refusal.outcome, InfeasibleWitness):
                return
        self.refusal = refusal
        if stopped:
            raise KeyboardInterrupt

    def _note(self, point: OperatingPoint, witness: InfeasibleWitness) -> None:
        """A witness refutes every scale that holds its states, if the loop is the same there."""
        order, problem = witness.modes.shape[1] - 1, point.problem
        starts = witness.states
        if problem.keep_in_roi:
            scale = point.scale
        elif (np.abs(point.frame.deviations(starts).T) <= point.radius(order)).all():
            scale = 0.0
        else:
            scale = problem.scale_to_hold(starts)
        self._refuted_from[order] = min(scale, self._refuted_from.get(order, np.inf))


def _round_between(low: float, high: float) -> float:
    """A number near the middle, with few digits."""
    return round((low + high) / 2, 1 - int(np.floor(np.log10(high - low))))
