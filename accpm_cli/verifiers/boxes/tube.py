"""Boxes pushed through the closed loop, with one row for each sequence of pieces that may act."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...maths.arrays import Floats, Indices
from ...model.frame import Frame
from .cells import may_meet
from .forms import Forms
from .gates import Apart
from .sweep import lift_step

MAX_ROWS = 8192
"""A tube with more rows is given up, and its boxes are tried in smaller batches or split."""


class TooManyPaths(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a tube. Its forms are stored once, however many rows branch from them later."""

    frame: Frame
    w: Forms
    """(x, v)."""
    blame: Floats
    """(stages, n, entries): each axis's share in the width of the bands of each stage of v."""
    source: Indices | None
    """(rows,): the entry of `w` that each row of the tube uses; None if its own."""
    piece: Indices
    """(rows,)."""

    def take(self, rows: Indices) -> Step:
        source = rows if self.source is None else self.source[rows]
        return replace(self, source=source, piece=self.piece[rows])


@dataclass(frozen=True, eq=False)
class Tube:
    """Every path from the boxes that stays in the domain lies in one of the rows."""

    frame: Frame
    gamma: float
    box: Indices
    """(rows,): the box that each row starts from."""
    states: tuple[Forms, ...]
    steps: tuple[Step, ...] = ()
    apart: Apart | None = None

    @staticmethod
    def of(
        frame: Frame, start: Forms, steps: int, gamma: float, apart: Apart | None = None
    ) -> Tube:
        tube = Tube(frame, gamma, np.arange(start.count), (start,), (), apart)
        for _ in range(steps):
            tube = tube.extended()
        return tube

    def take(self, rows: Indices) -> Tube:
        if len(rows) > MAX_ROWS:
            raise TooManyPaths
        states = tuple(state.take(rows) for state in self.states)
        steps = tuple(step.take(rows) for step in self.steps)
        return replace(self, box=self.box[rows], states=states, steps=steps)

    def extended(self, other: Frame | None = None, start: int = -1) -> Tube:
        """The tube one step longer. That may be a step of another loop, from an earlier state."""
        frame = other or self.frame
        x = self.states[start].head(frame.n).widened(self.states[-1].columns)
        w, blame = lift_step(frame, x, self.gamma, self.frame.n, self.apart)
        if len(frame.step) == 1:
            tube, source, piece = self, None, np.zeros(x.count, dtype=np.intp)
            following = w.mapped(frame.step[0], frame.shift.T, self.gamma)
        else:
            source, piece = np.nonzero(may_meet(frame.guards, w, self.gamma).T)
            tube = self.take(source)
            matrices = frame.step.transpose(1, 2, 0).take(piece, 2)
            following = w.take(source).mapped(matrices, frame.shift[piece].T, self.gamma)
        steps = (*tube.steps, Step(frame, w, blame, source, piece))
        return replace(tube, states=(*tube.states, following), steps=steps)
