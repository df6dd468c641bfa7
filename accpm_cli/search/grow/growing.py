"""Grow a certified region towards a coverage, and say what has been reached."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from ...claims.outlook import Outlook
from ...claims.proof import LyapunovProof, TargetProof
from ...claims.result import Result, Status
from ...claims.volume import region_volume, roi_estimate
from ...clock import OutOfTime, winding_up
from ...maths.arrays import Floats
from ...model.domain import is_in_domain
from ...verifiers.budget import Budget
from ...wording import percent
from ..answer import fate, share_of, whatever
from .cover import Cover
from .coverage import Coverage

_NEARLY_ALL = 0.999
"""Where a stray rules out the whole ROI, asking for it stops at this coverage."""
_BOXES_PER_SAMPLE = 4
"""The estimate simulates one state for so many boxes, unless more could end the search."""
_FINISHING_FACTOR, _LEAST_TO_FINISH = 2, 0.9
"""If every sample converges, the boxes may grow by this factor past the target, to prove them all.
That needs at least this coverage to have a chance."""


class Growing:
    """A certified result, the core, and the boxes that have been added to it."""

    @winding_up()
    def __init__(
        self, budget: Budget, core: Result, target: float, failure: Floats | None = None
    ) -> None:
        """`failure` is a start that is known to fail in simulation."""
        assert core.region is not None
        assert isinstance(core.proof, LyapunovProof | TargetProof)
        problem, outlook, falling = core.problem, Outlook.of(core.problem, core.region), None
        if problem.require.decay and isinstance(core.proof, LyapunovProof):
            falling = core.proof.haven.level if core.proof.haven else core.level
            falling = None if core.holds_roi(falling) else falling
        self._budget, self.core, self._target, self._failure = budget, core, target, failure
        self._cover = Cover(budget, outlook, core.decrease_on != "roi", falling)
        self.coverage = Coverage(core.region, outlook.simulators(), target)
        self._in_domain = is_in_domain(problem.roi, problem.system)
        self._reached_at: int | None = None
        self.interrupted = core.interrupted

    @property
    def is_over(self) -> bool:
        """Whether more time would change nothing."""
        if self.interrupted or self._cover.exhausted or self._reached_at is None:
            return self.interrupted or self._cover.exhausted
        hopeful = self._in_domain and self.coverage.all_converge
        hopeful = hopeful and (self.coverage.share or 1) >= _LEAST_TO_FINISH
        return not (hopeful and self._cover.examined <= _FINISHING_FACTOR * self._reached_at)

    def extend(self, seconds: float = math.inf) -> None:
        """For about so long, or until the time limit or Ctrl-C."""
        budget, cover, coverage = self._budget, self._cover, self.coverage
        end, before = budget.seconds + seconds, self.coverage.of_all
        try:
            with suppress(OutOfTime, MemoryError):
                while not self.is_over and budget.seconds < end:
                    if _BOXES_PER_SAMPLE * coverage.simulated <= cover.examined:
                        coverage.simulate_more(budget)
                    self._look_at_target()
                    if self.is_over:
                        break
                    if not cover.examined:
                        cover.slice_values(coverage.simulators[0], coverage.converging)
                    cover.wave(coverage.simulators[0])
                    coverage.add(cover.growth)
                    if coverage.of_all > before and self._in_domain:
                        budget.certified = max(budget.certified or 0.0, coverage.of_all)
                    budget.report("growing", coverage.share)
                self._look_at_target()
        except KeyboardInterrupt:
            self.interrupted = True

    @winding_up()
    def result(self, *, required: bool) -> Result:
        """If the target is `required`, the status is `certified` only once that is reached."""
        core, whole = self.core, self._cover.growth.is_complete and self._in_domain
        assert isinstance(core.proof, LyapunovProof | TargetProof)
        assert core.region is not None
        if not (required or self._cover.growth.rank.any()):
            return replace(core, interrupted=self.interrupted)
        volume = roi_volume = roi_estimate(core.problem).volume
        if not whole:
            grown = region_volume(replace(core.region, growth=self._cover.growth))
            volume = min(max(grown, core.roa_volume or 0.0), roi_volume)
        reached = whole or (self._target < 1 and self._reached_at is not None)
        passes = not required or (reached and not self.interrupted)
        result = replace(
            core,
            status=Status.CERTIFIED if passes else Status.UNKNOWN,
            whole_roi=whole and passes,
            roa_volume=volume,
            roi_volume=roi_volume,
            proof=replace(core.proof, growth=self._cover.growth),
            inner_scale=None if core.ground.P is None else core.inner_scale or core.scale,
            coverage=1.0 if whole else self.coverage.share,
            strays=self._strays,
            failed_at=None if whole else self._failure,
            interrupted=self.interrupted,
        )
        return replace(result, reason=self._reason(result, reached, required))

    @property
    def _may_be_whole(self) -> bool:
        return self._in_domain and not self.coverage.strays and self._failure is None

    @property
    def _strays(self) -> dict[str, Floats]:
        """A path that breaks a requirement is lost to the simulation like one that leaves."""
        asked, strays = self.core.problem.require, self.coverage.strays
        if (asked.always or asked.band is not None) and "leaves_domain" in strays:
            strays["breaks_requirement"] = strays.pop("leaves_domain")
        return strays

    def _look_at_target(self) -> None:
        target = _NEARLY_ALL if self._target == 1 and not self._may_be_whole else self._target
        due = self._reached_at is None and target < 1
        if due and self.coverage.has_reached(self._budget, target):
            self._reached_at = self._cover.examined
            self.coverage.finish(self._budget)

    def _reason(self, result: Result, reached: bool, required: bool) -> str:
        share, problem, target = result.coverage, result.problem, self._target
        verb = result.verb
        turns = ", up to whole turns" * bool(problem.angles)
        end = f"proved to {fate(result)}{turns}{whatever(problem)}"
        if result.whole_roi:
            return f"Every state of the ROI is {end}."
        proved = f"A part of the ROI is {end}"
        if not required and share_of(result):
            proved = f"About {percent(min(share_of(result), 0.999))} of the ROI is {end}"
            proved += f": {percent(share or 0)} of its states that do so in simulation" * bool(
                share
            )
        elif share is not None:
            proved = f"About {percent(share)} of the states of the ROI that {verb} are {end}"
        if self.interrupted:
            return f"{proved}; the search was interrupted."
        if reached or (not required and self._cover.exhausted):
            return f"{proved}."
        if not required:
            return f"{proved}; a longer `--time-limit` may prove more."
        if target == 1 and not (self._in_domain or self.coverage.strays):
            return (
                f"{proved}, but the ROI is not shown to lie in the plant's domain, whatever the "
                "input is; try a smaller scale, `controller.limits`, or a lower `--coverage`."
            )
        if target == 1 and not self._may_be_whole:
            meeting = " and the requirements" * bool(problem.require)
            return (
                f"{proved}, but some of its states do not {verb} inside the domain{meeting}; "
                "try a smaller scale, or a lower `--coverage`."
            )
        goal = "a proof for the whole ROI" if target == 1 else f"a sure {100 * target:g}%"
        remedy = "lower" if self._cover.exhausted else "raise `--time-limit`, or lower"
        return f"{proved}, short of {goal}; {remedy} `--coverage` or the scale."
