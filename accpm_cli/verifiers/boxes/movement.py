"""The claim that no state of a box is a fixed point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...maths.arrays import Floats
from .claim import Claim, Findings
from .forms import Forms
from .kernel import bound
from .rounding import gamma_for
from .tube import Tube


@dataclass(frozen=True, eq=False)
class Movement(Claim):
    """The objective is -|y+ - y|^2. The states found are not fixed points, only likely places."""

    def _examine(self, lower: Floats, upper: Floats) -> Findings:
        frame = self.frame.euler
        gamma, identity = gamma_for(frame, 1), np.eye(frame.n)
        tube = Tube.of(frame, self.start(lower, upper, gamma), 1, gamma)
        difference = np.hstack([-identity, identity])
        move = Forms.stack(tube.states).mapped(difference, np.zeros((1, 1)), gamma)
        bounds = bound(tube, move, (-identity, identity), [], self.threshold)
        rows = bounds.suspects(self.threshold)
        point, box = bounds.point[:, rows], tube.box[rows]
        suspects = self.states(point, lower[:, box], upper[:, box])
        values = -np.square(move.take(rows).at(point)).sum(axis=0)
        return Findings.of_rows(lower, tube.box, bounds, suspects, values)
