"""Cover the ROI with boxes that are proved to reach the certified region.

The largest boxes go first, or those that most paths pass, and among equals the nearest to arriving.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...claims.outlook import Outlook
from ...claims.proof import Growth
from ...maths.arrays import Floats, Indices, Mask, joined
from ...model.simulation import Simulator
from ...verifiers.boxes.cores import Storey
from ...verifiers.boxes.frontier import Boxes, Splits
from ...verifiers.boxes.reach import NEVER, Reach
from ...verifiers.budget import Budget
from .arrival import ArrivalTest
from .coverage import batch_for
from .slices import helpful_slices
from .traffic import Traffic

MAX_SPLITS = 1_000_000
"""The open boxes are kept in order of worth, which costs time and memory in their number."""
_FIRST_BOXES = 64
_WAVES = (256, 16384)


@dataclass(frozen=True, eq=False)
class _Open:
    """The boxes that are neither proved nor given up, with what is guessed of each."""

    boxes: Boxes
    share: Floats
    """How much of it converges, as far as the simulated states of its parent showed."""
    distance: Indices
    """The steps that the slowest of those took."""

    def __getitem__(self, index: Indices | Mask) -> _Open:
        return _Open(self.boxes[index], self.share[index], self.distance[index])

    def __add__(self, other: _Open) -> _Open:
        return _Open(
            joined([self.boxes, other.boxes]),
            np.concatenate([self.share, other.share]),
            np.concatenate([self.distance, other.distance]),
        )


class Cover:
    """The tree of boxes over the outer ROI of a certified region."""

    def __init__(
        self, budget: Budget, outlook: Outlook, charted: bool, falling: float | None
    ) -> None:
        """If a `falling` level is given, each box must start below it."""
        self._budget, frame, region, course = budget, outlook.frame, outlook.region, outlook.course
        core, (lower, upper) = region.frame, outlook.box
        outer, roi, P = frame.cell(course.starts), core.cell(region.roi), core.matrix_in(region.P)
        self._sides = np.flatnonzero(upper - lower > 2 * np.spacing(np.abs(lower)))
        self._widths, self._falling = (upper - lower)[:, None], falling
        self._splits = Splits(lower, upper)
        root = _Open(self._splits.root, np.ones(1), np.zeros(1, dtype=int))
        self._open = self._halves(root, self._widths, _FIRST_BOXES)
        self._proved: list[tuple[Indices, Indices]] = []
        tree = self._splits.finish()[0]
        self._reach = Reach(
            *(frame, outer, roi, P, region.level, tree, 0 * tree.axis, charted, outlook.frames),
            core=core,
            constants=len(course.constants.lower),
            ending=region.ending,
            storey=Storey(core, region.storey) if region.storey else None,
        )
        self._traffic: Traffic | None = None
        self.growth, self.examined = self._growth(), 0

    @property
    def exhausted(self) -> bool:
        return not len(self._open.boxes) or self._splits.count > MAX_SPLITS

    def slice_values(self, simulator: Simulator, states: Floats) -> None:
        """Before the first wave: where that lets more of these states (n, count) arrive."""
        slices = helpful_slices(ArrivalTest(self._reach, simulator, 1), states)
        self._reach = replace(self._reach, slices=slices)

    def wave(self, simulator: Simulator) -> None:
        """Try the boxes that promise most, and split those that fail. Raises OutOfTime."""
        boxes = self._open.boxes
        sides = (boxes.upper - boxes.lower)[self._sides] / self._widths[self._sides]
        tree, volume = self.growth.tree, sides.prod(axis=0)
        self._traffic = self._traffic or Traffic.of(simulator, tree.lower, tree.upper)
        passing = self._traffic.shares(self.growth)[tree.locate((boxes.lower + boxes.upper) / 2)]
        worth = np.round(np.log2(np.maximum(volume * self._open.share, passing)))
        order, best = np.lexsort((self._open.distance, -worth)), worth.max()
        # Up to one batch, a wave's time is mostly the overhead of its many steps.
        least = max(self.examined // 16, min(self.examined // 2, batch_for(self._reach.frame)))
        size = np.clip(max((worth == best).sum(), least), *_WAVES)
        # They are dealt alternately, so that two workers get alike ones.
        dealt = np.r_[order[:size:2], order[1:size:2]]
        tried, rest = self._open[dealt], self._open[order[size:]]

        reach = replace(self._reach, tree=self.growth.tree, rank=self.growth.rank)
        test = ArrivalTest(reach, simulator, len(self._proved) + 1, self._falling)
        outcome = joined(
            self._budget.map(test, (tried.boxes.lower, tried.boxes.upper), batch_for(reach.frame))
        )
        arrived = outcome.steps != NEVER
        self._proved.append((tried.boxes.node[arrived], outcome.steps[arrived]))

        again = ~arrived & tried.boxes.splittable().any(axis=0)
        failed = _Open(tried.boxes, outcome.share, outcome.distance)[again]
        fill = max(_WAVES[0] - len(rest.boxes), 0)
        children = self._halves(failed, outcome.blame[:, again], fill)
        self._open = rest + children
        self.examined += len(arrived)
        self._budget.boxes += len(arrived)
        self.growth = self._growth()

    def _halves(self, parents: _Open, blame: Floats, fill: int = 0) -> _Open:
        boxes = self._splits.halve(parents.boxes, blame, fill)
        each = len(boxes) // max(len(parents.boxes), 1)
        return _Open(boxes, parents.share.repeat(each), parents.distance.repeat(each))

    def _growth(self) -> Growth:
        tree, nodes = self._splits.finish()
        rank, steps = np.zeros((2, len(nodes)), dtype=np.int32)
        for wave, (proved, taken) in enumerate(self._proved, start=1):
            rank[proved], steps[proved] = wave, taken
        return Growth(tree, rank[nodes], steps[nodes], self._reach.slices)
