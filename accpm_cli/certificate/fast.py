"""The fast checker: each leaf once more through the verifier's own floating-point bounds."""

from __future__ import annotations

from ..model.disturbed_frames import Frames
from ..model.frame import Frame
from ..verifiers import replay
from ..verifiers.boxes import rules
from ..verifiers.boxes.claim import Claim
from ..verifiers.boxes.cores import Storey
from ..verifiers.boxes.movement import Movement
from ..verifiers.boxes.reach import Reach
from ..verifiers.boxes.robust import Deviation
from ..verifiers.budget import Budget
from .obligations import (
    Arrives,
    Descends,
    Failure,
    Falls,
    Fits,
    Moves,
    Obligation,
    Report,
    Stays,
    Subject,
)


class FastChecker:
    def __init__(self, jobs: int) -> None:
        self._jobs, self._steppers = jobs, dict[Subject, rules.Stepper]()

    def failure(self, claim: Obligation, report: Report) -> Failure | None:
        """A leaf on which the claim is not proved, if there is one."""
        with Budget(jobs=self._jobs) as budget:
            leaf = self._replay(budget, claim, report)
        return None if leaf is None else Failure(*leaf)

    def _replay(self, budget: Budget, claim: Obligation, report: Report) -> replay.Corners | None:
        stepper, tree = self._stepper(claim.subject), claim.tree
        frame, frames = (
            (stepper.nominal, stepper) if isinstance(stepper, Frames) else (stepper, None)
        )
        if isinstance(claim, Moves):
            return replay.failing_leaf(budget, Movement(frame, 0.0), tree, None, report)
        if not isinstance(claim, Arrives | Descends):
            bound = _bound(claim, stepper, frame)
            return replay.failing_leaf(budget, bound, tree, claim.radius, report)
        core = self._stepper(claim.core)
        assert isinstance(core, Frame)
        P = core.matrix_in(claim.P)
        if isinstance(claim, Descends):
            assert frames is not None
            centre = core, claim.roi, P, claim.level
            descent = rules.descending(frames, claim.storey, claim.escapes, claim.view, *centre)
            return replay.failing_leaf(budget, descent, tree, None, report)
        growth, sets = claim.growth, (frame.cell(claim.outer), core.cell(claim.roi))
        reach = Reach(
            *(frame, *sets, P, claim.level, tree, growth.rank),
            *(claim.charted, frames, growth.slices, core, claim.constants, claim.ending),
            Storey(core, claim.storey) if claim.storey else None,
        )
        return replay.failing_growth(budget, reach, None if claim.at_once else growth.steps, report)

    def _stepper(self, subject: Subject) -> rules.Stepper:
        if subject not in self._steppers:
            self._steppers[subject] = (
                Frame.of(subject.loop, subject.origin, subject.unit, subject.doubt)
                if subject.disturbed is None
                else Frames.of(subject.disturbed)
            )
        return self._steppers[subject]


def _bound(claim: Falls | Stays | Fits, stepper: rules.Stepper, frame: Frame) -> Claim:
    roi, P, view = claim.roi, frame.matrix_in(claim.P), claim.view
    if isinstance(claim, Falls):
        return rules.falling(stepper, roi, P, view, claim.level, claim.inner, claim.decay)
    if isinstance(claim, Stays):
        return rules.staying(stepper, roi, P, view, claim.level, claim.escapes)
    assert isinstance(stepper, Frames)
    model, gauge = claim.remainder.model, claim.remainder.gauge
    return Deviation(stepper.wide, 1.0, stepper, roi, P, claim.level, model, gauge, view=view)
