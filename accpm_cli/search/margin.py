"""`margin`: how far something may go while every state of the ROI stays certified.

Simulation says where it ends. Proofs then go from the nominal value towards that, and each is
about all that lies before it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ..claims.margin import Margin
from ..claims.result import Result, Status
from ..clock import until, winding_up
from ..maths.arrays import Floats
from ..model.deployment import GAIN, Line, with_delay
from ..model.problem import Problem
from ..readers.margins import nominal_value, with_margin
from ..readers.roi import rescaled
from ..readers.syntax.capacity import MAX_STATES
from ..verifiers.budget import Budget
from ..wording import rounded_down, rounded_up
from .answer import answer
from .roa import largest_region, refutation
from .slices import Side, in_slices, narrowed, together
from .starts import brackets

_SHARE_OF_SIMULATION, _SHARE_OF_TRY = 0.3, 0.35
"""Of the time that is left."""
_SLACKS = (0.12, 0.03, 0.008)
"""Proofs are tried at these shares from what simulation allows. The last is a polish."""
_LOOSER = (0.3, 0.75, 2.0, 5.0)
"""These are tried if the first of those fails."""
_SLOWER, _SPARE_SECONDS = 4.0, 1.0
"""A polish or a further slice may take so many times the slowest proof so far, and so much more."""
_SHARE_OF_SLICE = 0.1
"""Of the time limit, for the first slice. Until one is proved, each further one gets more."""

Range = tuple[float, float]


@winding_up()
def stages(budget: Budget, problem: Problem, samples: Floats, asked: Margin) -> Result:
    """Only the simulations and the proofs heed the time limit, so that it costs none of them."""
    search = _Search(budget, problem, samples, asked)
    kinds = {kind: getattr(search, kind) for kind in ("scale", "delay", "settling", "peak")}
    result: Result = kinds.get(asked.kind, search.constant)()
    margin = replace(asked, simulated=search.simulated, proved=search.proved)
    if search.proved is not None:
        result = replace(result, reason=f"{answer(result)}; {margin.in_words()}.")
    return replace(result, margin=margin, interrupted=search.interrupted or result.interrupted)


@dataclass(eq=False)
class _Search:
    """Each kind of margin is a method, which returns the certificate or why there is none."""

    budget: Budget
    problem: Problem
    samples: Floats
    asked: Margin
    proved: Range | None = None
    simulated: tuple[float | None, float | None] = (None, None)
    interrupted: bool = False
    slowest: float = 0.0
    """The seconds that a proof has taken."""

    def scale(self) -> Result:
        problem, best = self.problem, None
        if refuted := self._refuted(rescaled(problem, brackets.NEAREST * problem.scale)):
            return refuted
        top = brackets.least_failing_scale(problem, self._seconds_to_simulate())
        self.simulated, low, high = (None, top), 0.0, math.inf
        planned = [(1 - slack) * top for slack in _SLACKS] if top else []
        while self._may_go_on and (planned or top is None or high < math.inf):
            scale = planned.pop(0) if planned else 2 * low or problem.scale
            scale = float(rounded_down((low + high) / 2 if high < math.inf else scale))
            polishes = top is not None and low > (1 - 2 * _SLACKS[1]) * top
            if not (1 + _SLACKS[-1]) * low < scale <= brackets.FURTHEST * problem.scale:
                break
            if found := self._whole(rescaled(problem, scale), self._seconds(brief=polishes)):
                best, low, self.proved = found, scale, (0.0, scale)
            elif polishes or scale < brackets.NEAREST * problem.scale:
                break
            else:
                high, planned = scale, []
        return best or self._undecided()

    def settling(self) -> Result:
        endless = self._with((math.inf, math.inf))
        if refuted := self._refuted(endless):
            return replace(refuted, problem=replace(refuted.problem, require=self.problem.require))
        if (slowest := brackets.slowest_settling(endless, self._seconds_to_simulate())) is None:
            return self._undecided()
        self.simulated = (None, slowest)

        def deadline(slack: float) -> Range:
            late = float(math.floor(slowest * (1 + slack) + (slack >= _SLACKS[0])))
            late = float(rounded_up(slowest * (1 + slack))) if self.problem.hold == 0 else late
            return late, late

        return self._narrowest(deadline)

    def peak(self) -> Result:
        free = self._with((-math.inf, math.inf))
        if refuted := self._refuted(self.problem):
            return refuted
        if (seen := brackets.extremes(free, self._seconds_to_simulate())) is None:
            return self._undecided()
        self.simulated = low, high = seen
        # An end is measured against itself, unless it is near 0 or far from the other.
        width = (high - low) or abs(high) or 1.0
        below, above = (min(max(abs(end), width / 2), 4 * width) for end in seen)

        def bounds(slack: float) -> Range:
            least, most = rounded_down(low - slack * below, 6), rounded_up(high + slack * above, 6)
            return float(least), float(most)

        return self._narrowest(bounds)

    def delay(self) -> Result:
        problem, own = self.problem, self.problem.delay
        if refuted := self._refuted(problem):
            return refuted
        most = own + (MAX_STATES - len(problem.near)) // problem.actuated
        delayed = partial(with_delay, problem, line=Line.of(problem))
        sides, seconds = (
            (range(own - 1, -1, -1), range(own + 1, most + 1)),
            self._seconds_to_simulate(),
        )
        low, high = (brackets.last_delay(delayed, side, seconds / 2) for side in sides)
        self.simulated = low, high
        if (first := self._whole(problem, math.inf)) is None:
            return self._undecided()
        found = {own: first}
        for side, end in zip(sides, self.simulated, strict=True):
            for k in side:
                if k - side.step == end or not (part := self._whole(delayed(k), math.inf)):
                    break
                found[k] = part
        self.proved = float(min(found)), float(max(found))
        return (
            together(problem, None, [found[k] for k in sorted(found)]) if len(found) > 1 else first
        )

    def constant(self) -> Result:
        """The gain, or a parameter: slice after slice, on the side that has come less far."""
        name = self.asked.subject or GAIN
        nominal = 1.0 if name == GAIN else nominal_value(self.problem, name)
        half = (abs(nominal) or 1.0) * brackets.NEAREST / 4
        loose = self._with((nominal - half, nominal + half))
        assert loose.uncertainty is not None
        place = loose.uncertainty.names.index(name)
        if refuted := self._refuted(loose):
            # Its witness is about the range, which is no part of the spec.
            return self._refuted(self.problem) or replace(
                self._undecided(), failed_at=refuted.failed_at
            )
        ends = brackets.least_failing_values(loose, place, nominal, self._seconds_to_simulate())
        self.simulated, sides = ends, [Side(nominal, -1, ends[0]), Side(nominal, 1, ends[1])]
        started, first = self.budget.seconds, _SHARE_OF_SLICE * self.problem.settings.time_limit
        while self._may_go_on and (open_ := [side for side in sides if side.is_open]):
            side = min(open_, key=lambda each: each.progress)
            far, seconds = side.next_end(), first + (self.budget.seconds - started) / 2
            part = narrowed(loose, place, *sorted((side.reached, far)))
            side.note(
                far,
                self._whole(part, self._seconds(brief=True) if self.slowest else seconds, place),
            )
        if not (parts := [*reversed(sides[0].parts), *sides[1].parts]):
            return self._undecided()
        self.proved = sides[0].reached, sides[1].reached
        return together(narrowed(loose, place, *self.proved), place, parts)

    def _narrowest(self, bounds: Callable[[float], Range]) -> Result:
        """The certificate for the least slack that is proved."""
        best = None
        for slack in _SLACKS:
            if (ends := bounds(slack)) != self.proved:
                seconds = self._seconds(brief=slack == _SLACKS[-1]) * (1 if best is None else 2)
                if (found := self._whole(self._with(ends), seconds)) is None:
                    break
                best, self.proved = found, ends
        for ends in map(bounds, _LOOSER if best is None else ()):
            if best := self._whole(self._with(ends), self._seconds(brief=False)):
                self.proved = ends
                break
        return best or self._undecided()

    def _with(self, ends: Range) -> Problem:
        return with_margin(self.problem, replace(self.asked, proved=ends))

    @property
    def _may_go_on(self) -> bool:
        return self.budget.remaining > 0 and not self.interrupted

    def _seconds_to_simulate(self) -> float:
        self.budget.report("simulating")
        return _SHARE_OF_SIMULATION * self.budget.remaining

    def _seconds(self, *, brief: bool) -> float:
        return (
            _SLOWER * self.slowest + _SPARE_SECONDS
            if brief
            else _SHARE_OF_TRY * self.budget.remaining
        )

    def _refuted(self, problem: Problem) -> Result | None:
        with until(self.budget.deadline):
            return refutation(self.budget, problem)

    def _whole(self, problem: Problem, seconds: float, uncut: int | None = None) -> Result | None:
        """The certificate of the whole ROI, if one is found in time.

        The range of the constant `uncut` is a slice already.
        """
        budget, started = self.budget, self.budget.seconds
        if not self._may_go_on:
            return None
        is_alike, logged = problem.delay == self.problem.delay, len(budget.log)
        samples = self.samples if is_alike else problem.near[None][:0]
        search = partial(largest_region, budget, samples=samples, coverage=1.0)
        with budget.at_most(seconds):
            found = in_slices(budget, problem, search, uncut)
        if not is_alike:
            # A log is about one number of states.
            del budget.log[logged:]
        self.interrupted = found.interrupted
        if not (found.status is Status.CERTIFIED and found.whole_roi):
            return None
        self.slowest = max(self.slowest, budget.seconds - started)
        return found

    def _undecided(self) -> Result:
        reason = (
            "Undecided: no margin is proved, since the whole ROI is not; "
            "raise `--time-limit`, or see how far `lyap roa --coverage 1` gets."
        )
        return Result(self.problem, Status.UNKNOWN, reason)
