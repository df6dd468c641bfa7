"""Branch and bound, wave by wave."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ...errors import Stalled
from ...maths.arrays import Floats, joined
from ...maths.tree import Tree
from ..budget import Budget
from .claim import NO_THRESHOLD, Claim, Findings
from .frontier import Boxes, Frontier, Splits

C = TypeVar("C", bound=Claim)

MAX_SPLITS = 15_000_000
"""The tree takes 13 bytes for each split while it grows, and about 50 when it is finished."""
_WAVE_BATCHES = 16
_LARGEST_WAVE = 2**17
"""A wave has at least that many batches for the workers, and grows with the search up to this."""


class TooLong(Exception):
    """The proof needs more boxes than it was allowed."""


@dataclass(frozen=True, eq=False)
class Refuted:
    """A claim fails in simulation."""

    cases: Floats
    """(n + values, count): where it does, the worst first."""


def trimmed(claim: Claim, boxes: Boxes) -> Boxes:
    """The boxes, cut down to their parts that count for the claim."""
    lower, upper, _ = claim.trimmed(boxes.lower, boxes.upper)
    return Boxes(boxes.node, np.minimum(lower, upper), upper)


class Branching:
    """One search over a box, less the box of `radius` around the origin if that is given.

    With `bound_core` that box is bounded too, and only says where to cut first.

    The waves, and so the tree, do not depend on how many workers there are.
    """

    def __init__(
        self,
        budget: Budget,
        stage: str,
        root: tuple[Floats, Floats],
        radius: Floats | None = None,
        *,
        bound_core: bool = False,
    ) -> None:
        self._budget, self._stage = budget, stage
        self._splits, self._frontier = Splits(*root), Frontier()
        self._first: Boxes | None = (
            self._splits.root if radius is None else self._splits.peel(radius, keep=bound_core)
        )
        self._widths = root[1] - root[0]
        self.examined = 0
        self.share = 0.0
        """The share of the root's volume that has passed."""
        self.open: tuple[Boxes, Floats] = self._first, np.full(len(self._first), np.inf)
        """The boxes that the last wave left open, and their bounds."""

    @property
    def done(self) -> bool:
        return self._first is None and not self._frontier

    def wave(self, claim: C) -> tuple[C, Findings]:
        """Examine the next boxes, and split those that fail the claim as the findings revise it."""
        fill = claim.fill
        if self._first is not None:
            self._frontier.push(self._splits.evened(self._first, fill))
            self._first = None
        most = min(max(_WAVE_BATCHES * claim.batch, self.examined // 8), _LARGEST_WAVE)
        boxes = self._frontier.pop(most)
        findings = joined(self._budget.map(claim.examine, (boxes.lower, boxes.upper), claim.batch))
        claim = claim.revised(findings)
        passed = claim.passes(findings)
        self.examined += len(boxes)
        self._budget.boxes += len(boxes)
        shares = passed.astype(float)
        for axis in np.flatnonzero(self._widths):
            shares *= (boxes.upper[axis] - boxes.lower[axis]) / self._widths[axis]
        self.share += float(shares.sum())
        stuck = trimmed(claim, boxes[~passed])
        self.open, lower, upper = (stuck, findings.bound[~passed]), stuck.lower, stuck.upper
        self._budget.place = None
        if not passed.all():
            least = [int((upper - lower).max(axis=0).argmin())]
            middle = claim.states(np.zeros((1 + len(lower), 1)), lower[:, least], upper[:, least])
            self._budget.place = claim.frame.states(middle[:, 0])
            spare = fill - len(self._frontier)
            miss = self.open[1] - claim.threshold if claim.threshold > NO_THRESHOLD else 0.0
            self._frontier.push(
                self._splits.halve(self.open[0], findings.blame.compress(~passed, 1), spare, miss)
            )
        self._budget.report(self._stage, 1.0 if self.done else self.share)
        return claim, findings

    def require_fewer(self, most: float) -> None:
        """Raise TooLong once it is clear that there will be more boxes than this."""
        # Each open box has two halves, and as a rule each of those has two more.
        if self.examined + 4 * len(self.open[0]) > most:
            raise TooLong

    def require_room(self) -> None:
        """Raise Stalled if splitting further is of no use, or the tree is too large."""
        boxes, _ = self.open
        thin = ~boxes.splittable().any(axis=0)
        if thin.any():
            raise Stalled("the bounds cannot decide even the smallest box")
        if self._splits.count > MAX_SPLITS and len(boxes):
            raise Stalled(f"the proof needs over {2 * MAX_SPLITS:,} boxes")

    def tree(self) -> Tree:
        return self._splits.finish()[0]
