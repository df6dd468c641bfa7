"""Raise the proved level of the user's V by splitting the lowest open boxes first.

Each open box has a floor, below which it holds no state. So the least floor is proved at any time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...maths.arrays import Floats, Indices, Mask, joined
from ...maths.tree import Tree
from ...verifiers.boxes.branch import MAX_SPLITS
from ...verifiers.boxes.claim import NO_THRESHOLD
from ...verifiers.boxes.descent import Descent
from ...verifiers.boxes.frontier import Boxes, Splits
from ...verifiers.budget import Budget
from .trials import Failures, Fault, Trials

_GAP = 0.003
"""The level is high enough within this share of the way from the centre to the lowest failure."""
_SPARE = 1e-9
"""Another machine may find floors that are lower by less than this share."""
_WAVES, _OF_EXAMINED = (64, 2**16), 8
_TRIED = 512
_THINNEST = 2.0**-20
"""A box fails if the side to be split is below this share of its distance from the centre."""
_PATIENCE, _LONGER = 20_000, 4
"""After so many boxes, that many times as many must gain the gap."""


@dataclass(frozen=True, eq=False)
class _Open:
    node: Indices
    lower: Floats
    upper: Floats
    floor: Floats
    blame: Floats

    def __getitem__(self, index: Indices | Mask) -> _Open:
        return _Open(*(part[..., index] for part in vars(self).values()))


class Climb:
    def __init__(self, budget: Budget, claim: Descent, trials: Trials, root: tuple[Floats, Floats]):
        self._budget, self._claim, self._trials = budget, claim, trials
        self._splits = Splits(*root)
        whole = self._splits.root
        self._open = _Open(
            whole.node, whole.lower, whole.upper, np.full(1, -np.inf), whole.upper - whole.lower
        )
        self._dropped, self._examined, self._mark = math.inf, 0, (_PATIENCE, -math.inf)
        self.failure: Failures | None = None
        """The lowest that is known."""

    @property
    def top(self) -> float:
        """The height that is proved."""
        least = min(self._dropped, float(self._open.floor.min(initial=np.inf)))
        return least - _SPARE * self._above_bottom(least) if math.isfinite(least) else least

    @property
    def is_over(self) -> bool:
        return not len(self._open.node) or self._splits.count > MAX_SPLITS

    def tree(self) -> Tree:
        return self._splits.finish()[0]

    def wave(self) -> None:
        """If it is cut short, the halves keep the floors of their boxes. Raises OutOfTime."""
        budget, claim, open_ = self._budget, self._claim, self._open
        size = int(np.clip(self._examined // _OF_EXAMINED, *_WAVES))
        chosen = np.zeros(len(open_.node), dtype=bool)
        chosen[np.argpartition(open_.floor, min(size, len(chosen)) - 1)[:size]] = True
        parents = open_[chosen]
        boxes = Boxes(parents.node, parents.lower, parents.upper)
        boxes = self._splits.halve(boxes, parents.blame, claim.fill)
        claim = replace(claim, threshold=max(-self._goal, NO_THRESHOLD))
        found = joined(budget.map(claim.examine, (boxes.lower, boxes.upper), claim.batch))
        self._examined += len(boxes)
        budget.boxes += len(boxes)
        halves = _Open(boxes.node, boxes.lower, boxes.upper, -found.bound, found.blame)
        halves = halves[halves.floor < np.inf]
        # The lowest show what bounds the level soonest, and the others how high it could be.
        cases = found.worst_first
        spread = cases[:, _TRIED :: 1 + cases.shape[1] // _TRIED]
        self._note(self._trials.failures(np.c_[cases[:, :_TRIED], spread]))
        self._give_up(halves[self._is_thin(halves)])
        self._open = open_ = joined([open_[~chosen], halves])
        if self._examined >= self._mark[0]:
            if self.top - self._mark[1] < _GAP * self._above_bottom(self.top) < math.inf:
                self._give_up(open_)
            self._mark = _LONGER * self._examined, self.top
        high = open_.floor >= self._goal
        self._dropped = min(self._dropped, float(open_.floor[high].min(initial=np.inf)))
        self._open = open_[~high]
        budget.report("level")

    @property
    def _goal(self) -> float:
        if self.failure is None:
            return math.inf
        ceiling = float(self.failure.height[0])
        return ceiling - _GAP * self._above_bottom(ceiling)

    def _above_bottom(self, height: float) -> float:
        return abs(height - self._trials.bottom)

    def _note(self, failures: Failures) -> None:
        if len(failures) and failures.height[0] < (
            self.failure.height[0] if self.failure else np.inf
        ):
            self.failure = failures[:1]

    def _is_thin(self, boxes: _Open) -> Mask:
        sides = np.take_along_axis(boxes.upper - boxes.lower, boxes.blame.argmax(axis=0)[None], 0)
        return np.asarray(sides[0] < _THINNEST * np.abs(boxes.lower).max(axis=0, initial=_THINNEST))

    def _give_up(self, boxes: _Open) -> None:
        lowest = boxes[np.argsort(boxes.floor)[:1]]
        unproved = np.full(len(lowest.node), Fault.UNPROVED)
        self._note(Failures((lowest.lower + lowest.upper) / 2, lowest.floor, unproved))
