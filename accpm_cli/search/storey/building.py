"""Put the highest storey of the user's V that can be proved on a certified region."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...claims.chart import View
from ...claims.escapes import robust_escapes
from ...claims.proof import LyapunovProof, RobustProof, Settling, Storey
from ...claims.result import Result, Status
from ...claims.storey import Sublevel
from ...claims.volume import region_volume, roi_estimate, spread_over
from ...clock import OutOfTime, winding_up
from ...maths.balls import Undefined
from ...maths.polytope import Polytope
from ...maths.rational import Rational
from ...model.domain import is_in_domain
from ...verifiers.boxes import rules
from ...verifiers.budget import Budget
from ..answer import answer, merit, share_of
from .charts import steep_chart
from .climb import Climb
from .trials import Failures, Fault, Trials
from .walls import wall

_MOST_WALLS = 12
_CENTRE, _OF_INNER, _SAMPLES = 0.01, 4.0, 256
"""For `verify`, V must fall outside that share of the core's level, or so many inner levels."""
_SHARES_OF_TIME = (0.1, 0.3, 0.6)
_WORTH_MORE_TIME = 1.5
"""`roa` gives V its next share of the time only if its set is this many times the core."""


def highest_storey(budget: Budget, core: Result) -> Result:
    """For `roa-level`. The result says what bounds the level."""
    return _Builder(budget, core).explained()


def verified(budget: Budget, core: Result) -> Result:
    """For `verify`: it is `unknown` if V is seen to fail anywhere but around the centre."""
    builder = _Builder(budget, core, _small_centre(core))
    if len(failures := builder.trials.rising()):
        result, clause = builder.trials.reported(core, failures)
    else:
        result = builder.explained(most_walls=0)
        failure = builder.failure
        if result.storey and builder.is_over and (not failure or failure.fault[0] == Fault.LEAVES):
            return result
        clause = result.reason.partition("; ")[2].removesuffix(".")
    reason = (
        f"Undecided: {clause}. That says nothing against the loop; `lyap roa-level` finds the "
        "highest level that holds."
    )
    return replace(result, status=Status.UNKNOWN, reason=reason, whole_roi=False, coverage=None)


def worthwhile_storey(budget: Budget, core: Result) -> Result:
    """For `roa`: the core itself unless V adds to it. Where V fails is only a warning."""
    builder, whole, found = _Builder(budget, core), budget.remaining, core
    for share in () if core.whole_roi else _SHARES_OF_TIME:
        with budget.at_most(builder.started + share * whole - budget.seconds):
            found = builder.build()
        if builder.is_over or share_of(found) < _WORTH_MORE_TIME * share_of(core):
            break
    found = replace(max(core, found, key=merit), interrupted=found.interrupted)
    if not len(failures := builder.failures()):
        return found
    warnings = (*found.problem.warnings, builder.trials.reported(found, failures)[1])
    return replace(found, problem=replace(found.problem, warnings=warnings))


def on_core(step: Callable[[Budget, Result], Result], budget: Budget, core: Result) -> Result:
    """One of the above, if there is a V to use and a region to put it on."""
    if core.problem.lyapunov is None or core.status is not Status.CERTIFIED or core.interrupted:
        return core
    return step(budget, core)


def _small_centre(core: Result) -> float:
    region, end = core.region, core.proof.end if isinstance(core.proof, RobustProof) else None
    assert region is not None
    values = region.value(region.frame.states(spread_over(region, _SAMPLES)))
    typical = min(region.level, float(np.median(values)))
    inner = end.inner if isinstance(end, Settling) else 0.0
    return min(max(_CENTRE * typical, _OF_INNER * inner), region.level)


class _Builder:
    """One climb after another, each with one more wall."""

    @winding_up()
    def __init__(self, budget: Budget, core: Result, centre: float | None = None) -> None:
        self._budget, self._core, self._best, self.started = budget, core, core, budget.seconds
        trials = Trials.of(core)
        self.trials = replace(
            trials, centre=replace(trials.centre, level=centre or trials.centre.level)
        )
        self._walls = Polytope.everything(trials.frames.n)
        self._chart = steep_chart(trials)
        self._climb: Climb | None = None
        self.failure: Failures | None = None
        self.is_over = False

    def build(self, most_walls: int = _MOST_WALLS) -> Result:
        """The best so far, once that is all or the time is up."""
        interrupted = False
        while not (self.is_over or interrupted or self._budget.remaining <= 0):
            try:
                climb = self._climb = self._climb or self._started()
                with suppress(OutOfTime, MemoryError):
                    while not climb.is_over:
                        climb.wave()
            except (Undefined, OutOfTime):
                break
            except KeyboardInterrupt:
                interrupted = True
            if self._climb is None or not self._keep(self._climb):
                break
            self.is_over = not self._walled(self._climb, most_walls)
        return replace(self._best, interrupted=interrupted)

    def explained(self, most_walls: int = _MOST_WALLS) -> Result:
        result = self.build(most_walls)
        clauses = ["no level of the spec's V is proved"] * (result.storey is None)
        if len(failures := self.failures()):
            result, clause = self.trials.reported(result, failures)
            clauses.append(clause)
        if not self.is_over:
            clauses.append("the search was cut short, so more may hold")
        elif self.failure and self.failure.fault[0] == Fault.LEAVES:
            clauses.append(
                "above that level, paths leave the ROI or the domain"
                + " or break a limit" * bool(result.problem.require)
            )
        return replace(result, reason="; ".join([answer(result), *clauses]) + ".")

    @winding_up()
    def failures(self) -> Failures:
        """Of V itself: the one that bounds the level, or else any others."""
        if self.failure and self.failure.fault[0] != Fault.LEAVES:
            return self.failure
        return self.trials.rising()

    def _started(self) -> Climb:
        trials, roi = self.trials, self._core.problem.roi
        frames, centre = trials.frames, trials.centre
        states = Sublevel(trials.height, math.inf, roi.intersect(self._walls))
        ways_out = robust_escapes(frames.loops, states.roi, np.eye(frames.n), math.inf)
        core = centre.frame, centre.roi, centre.frame.matrix_in(centre.P), centre.level
        view, root = None, frames.nominal.box_around(roi)
        if (chart := self._chart) is not None:
            view = View(chart.basis).with_values(frames.loops.uncertainty.size)
            root = chart.root(Rational.of(root[0]), Rational.of(root[1]), math.inf)
        claim = rules.descending(frames, states, ways_out, view, *core)
        root = frames.loops.with_values(*root)
        return Climb(self._budget, claim, replace(trials, roi=states.roi), root)

    @winding_up()
    def _keep(self, climb: Climb) -> bool:
        """Note what it has proved, and say whether it has ended."""
        found, best = self._result(climb), self._best
        if found is not None and (best.storey is None or _rank(found) >= _rank(best)):
            self._best = found
        if self._best is found or self._best.storey is None:
            self.failure = climb.failure
        return climb.is_over

    @winding_up()
    def _walled(self, climb: Climb, most: int) -> bool:
        if not climb.failure or len(self._walls.h) >= most or self._best.whole_roi:
            return False
        roi = self._core.problem.roi.intersect(self._walls)
        if (found := wall(replace(self.trials, roi=roi), climb.failure)) is not None:
            self._walls, self._climb = self._walls.intersect(found), None
        return found is not None

    def _result(self, climb: Climb) -> Result | None:
        core, top, centre = self._core, climb.top, self.trials.centre
        assert isinstance(core.proof, LyapunovProof)
        assert core.region is not None
        try:
            level = self.trials.height.level(top) if top > self.trials.bottom else None
        except Undefined:
            level = None
        if level is None:
            return None
        storey = Storey(
            centre.P, core.region.level, centre.level, top, self._walls, climb.tree(), self._chart
        )
        covered = top == math.inf and not len(self._walls.h)
        whole = core.whole_roi or (covered and is_in_domain(core.problem.roi, core.problem.system))
        result = replace(
            core,
            P=None,
            order=None,
            paper_level=None,
            level=level,
            whole_roi=whole,
            proof=replace(core.proof, storey=storey),
        )
        assert result.region is not None
        volume = roi_volume = roi_estimate(core.problem).volume
        if not whole:
            volume = min(max(region_volume(result.region), core.roa_volume or 0.0), roi_volume)
        result = replace(result, roa_volume=volume, roi_volume=roi_volume)
        return replace(result, reason=answer(result) + ".")


def _rank(result: Result) -> tuple[float, float]:
    return share_of(result), result.level or 0.0
