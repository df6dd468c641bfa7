"""Which states would belong to a region if all that holds in simulation were proved."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..maths.arrays import Floats
from ..model.course import Course
from ..model.disturbed_frames import Frames, corners_of
from ..model.frame import Frame
from ..model.problem import Problem
from ..model.simulation import Simulator
from .proof import Ending
from .region import Region

_FLOW_PATIENCE, _FLOW_FAR = 400, 1e3
"""An integrator's steps are long, and far out they are costly."""
_MOST_CORNERS = 4
"""Of the constants' ranges."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """A region's course, in floats."""

    region: Region
    course: Course
    frame: Frame
    frames: Frames | None
    """If some values may change."""

    @staticmethod
    def of(problem: Problem, region: Region) -> Outlook:
        core = region.frame
        place = core.loop, core.origin, core.unit, core.doubt
        return Outlook.along(Course.of(problem, *place, region.deadline), region)

    @staticmethod
    def along(course: Course, region: Region) -> Outlook:
        frame = core = region.frame
        if course.loop is not core.loop:
            frame = Frame.of(course.loop, course.origin, course.unit, course.doubt)
        return Outlook(
            region, course, frame, Frames.of(course.disturbed) if course.disturbed else None
        )

    @property
    def box(self) -> tuple[Floats, Floats]:
        """Around the starts."""
        return self.frame.box_around(self.course.all_starts)

    def simulators(self) -> list[Simulator]:
        """A start counts as converging if each of these takes it below the level.

        The first takes the worst values at each step, and the others hold a corner.
        """
        region, frame, frames, n = self.region, self.frame, self.frames, self.region.frame.n
        plain = Simulator(frame, region.is_below_level, mid_turn=frame.mid_turn(*self.box))
        if region.ending is not Ending.CORE:
            plain = replace(plain, from_step=int(region.ending is Ending.RETURN))
        if frame.gives_rates:
            plain = replace(plain, patience=_FLOW_PATIENCE, far=_FLOW_FAR)
        found = [plain]
        if frames is not None:
            now = region.frame.linear_path(len(region.P) // n - 1)
            P = np.pad(now.T @ region.frame.matrix_in(region.P) @ now, (0, frame.n - n))
            held = (partial(frames.held_step, corner) for corner in frames.corners.T)
            found = [replace(plain, push=push) for push in (partial(frames.worst_step, P), *held)]
        rests = np.unique(corners_of(self.box[0][n:], self.box[1][n:], _MOST_CORNERS), axis=1)
        return [replace(each, rest=rest) for rest in rests.T for each in found]
