"""Find and prove a region: of convergence if every value allows that, and else of settling."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...claims.instability import hangs_on_rounding
from ...claims.proof import RobustWitness
from ...claims.result import Result, Status
from ...clock import OutOfTime
from ...errors import Stalled
from ...maths.arrays import Floats
from ...model.problem import Problem
from ...verifiers.boxes.branch import TooLong
from ...verifiers.budget import Budget, OutOfEffort
from ..lyapunov.orders import orders_of
from ..undecided import STOPS, OutOfIterations, undecided
from .candidates import first_candidate
from .certify import Prover
from .learning import beyond, learned, record
from .setting import Setting, at_rest, centred
from .shaping import RobustShaper
from .verdicts import fails_at_any_scale, infeasible, is_hopeless, simulated

_REPAIRS, _RESHAPE_EVERY = 16, 4
_QUICK = 30_000
"""The boxes that the whole set may take, before smaller ones are proved first."""
_RUNGS = (0.15, 0.45, 0.7, 0.87, 1.0)
"""Their radii, from that of the inner set to the whole."""
_SHARE_OF_CONVERGENCE = 0.7
_LARGEST_EXTRA_P = 12
"""`auto` goes on to a higher order only for a P of at most this size."""
_THRIFTY = 3.0
_BEYOND_REACH = 2.0
"""A witness is sought this far beyond where simulated paths end, since V need not fall there."""
_FAILURES = (Stalled, OutOfIterations, np.linalg.LinAlgError)


def region(budget: Budget, problem: Problem, *, everywhere: bool, most: float = math.inf) -> Result:
    """V falls `everywhere` in the ROI, or else only below its level.

    No proof of the second kind takes more than `most` boxes.
    """
    search, stop = _Search(budget, problem, everywhere, most), None
    try:
        for found in search.results():
            search.best = max(found, search.best or found, key=_merit)
    except STOPS as error:
        stop = error
    interrupted = isinstance(stop, KeyboardInterrupt)
    if (best := search.best) is None:
        return undecided(budget, problem, stop or search.failure)
    if isinstance(stop, OutOfTime) and not isinstance(stop, OutOfEffort) and best.P is not None:
        reason = best.reason.removesuffix(".") + "; the time limit was reached, so more may hold."
        best = replace(best, reason=reason)
    return replace(best, interrupted=interrupted)


def _merit(result: Result) -> tuple[bool, float]:
    if result.status is Status.CERTIFIED or result.settles_within is None:
        return result.status is Status.CERTIFIED, result.roa_volume or -math.inf
    settle = 1.0 if result.problem.settle is None else result.problem.settle
    excess = float((result.settles_within / np.maximum(settle, 1e-300)).max())
    return False, -excess + 1e-9 * (result.roa_volume or 0) / (result.roi_volume or 1)


class _Search:
    def __init__(self, budget: Budget, problem: Problem, everywhere: bool, most: float) -> None:
        self._budget, self._problem, self._everywhere, self._most = (
            budget,
            problem,
            everywhere,
            most,
        )
        self._hard = np.zeros(
            (len(problem.near) + (problem.uncertainty.size if problem.uncertainty else 0), 0)
        )
        self._against = self._hard
        self.best: Result | None = None
        self.failure: BaseException = Stalled("no candidate is found")

    def results(self) -> Iterator[Result]:
        budget, n, (first, *later) = self._budget, len(self._problem.near), orders_of(self._problem)
        orders = [first, *(order for order in later if (order + 1) * n <= _LARGEST_EXTRA_P)]
        if resting := at_rest(budget, self._problem):
            with budget.share(_SHARE_OF_CONVERGENCE), suppress(OutOfTime):
                for order in orders:
                    yield from self._of_order(resting, order)
                    if self.best:
                        return
            if self.best:
                raise OutOfTime
        setting = centred(self._problem)
        for order in orders:
            yield from self._of_order(setting, order)
            if self.best and self.best.status is Status.UNKNOWN and not is_hopeless(setting):
                yield from self._of_order(setting, order, _THRIFTY)
            if self.best and (self.best.status is Status.CERTIFIED or is_hopeless(setting)):
                return
        if not self.best:
            self.failure = Stalled(f"{self.failure}{simulated(setting)}")
            with suppress(*_FAILURES):
                yield from self._refutation(setting, orders[-1])

    def _shaper(self, setting: Setting, order: int) -> RobustShaper:
        shaper = RobustShaper(self._budget, setting, order, self._hard, everywhere=self._everywhere)
        shaper.note(self._against[:, ::-1])
        return shaper

    def _of_order(self, setting: Setting, order: int, thrift: float = 0.0) -> Iterator[Result]:
        shaper = self._shaper(setting, order)
        shaper.thrift = thrift or shaper.thrift
        try:
            found = first_candidate(self._budget, shaper, order)
            for attempt in range(_REPAIRS):
                if found is None:
                    break
                started, against = self._budget.seconds, None
                for outcome in self._rungs(Prover(self._budget, shaper, found)):
                    if isinstance(outcome, Result):
                        yield outcome
                    else:
                        against = outcome if outcome.size else None
                record(self._budget, shaper, found.P, against, "boxes", started)
                if against is None:
                    return
                shaper.note(against)
                self._against = np.hstack([self._against, against[:, :2]])
                # Shaping presses against what simulation misses, so mostly only the levels move.
                found = (
                    (shaper.fitted(found) if attempt % _RESHAPE_EVERY else None)
                    or shaper.fitted(shaper.grown(found, 3, repair=True))
                    or first_candidate(self._budget, shaper, order)
                )
            raise Stalled("no V is found that falls on a set, or on a shell around a smaller one")
        except _FAILURES as failure:
            flat = isinstance(failure, np.linalg.LinAlgError)
            self.failure = Stalled("the candidates for V become singular") if flat else failure
        finally:
            self._hard = shaper.hard

    def _rungs(self, prover: Prover) -> Iterator[Result | Floats]:
        """Results for ever higher levels, which may end in counterexamples."""
        if self._everywhere:
            yield prover.certified(math.inf)
            return
        with suppress(TooLong):
            yield prover.certified(1.0, min(_QUICK, self._most))
            return
        least = math.sqrt(prover.inner)
        for rung, share in enumerate(_RUNGS):
            try:
                level = (least + share * (1 - least)) ** 2
                yield (outcome := prover.certified(level, self._most if rung else math.inf))
            except TooLong:
                return
            if not isinstance(outcome, Result):
                return

    def _refutation(self, setting: Setting, order: int) -> Iterator[Result]:
        if hangs_on_rounding(setting.frames.nominal.slope_beside_origin):
            return
        settle = self._problem.settle
        outside = np.zeros(setting.n) if settle is None else settle
        if setting.reach is not None:
            outside = np.maximum(outside, _BEYOND_REACH * setting.reach)
        shaper = self._shaper(setting, order)
        witness = learned(self._budget, shaper, order, beyond(shaper, outside))
        # Steps far out say nothing against a V that need fall only below its level.
        if isinstance(witness, RobustWitness) and (
            self._everywhere or fails_at_any_scale(setting, witness)
        ):
            yield infeasible(setting, witness, order)
