"""The open boxes of a branch and bound, and the tree of splits behind them."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from ...maths.arrays import Floats, Indices, Mask, joined
from ...maths.tree import LEAF, Tree, halves

_SHELL_RATIO = 2.0
"""Each shell around the equilibrium is this much wider than the one inside it."""
_BREADTH_FIRST_UP_TO = 2**18
"""Oldest boxes go first, which finds counterexamples early. Past this many the newest do, which
bounds the frontier by the tree's depth times the size of a wave."""
_NEARLY_LONGEST = 0.6
"""Sides within this share of the longest are halved together."""
_SPLITS_AT_ONCE = 6
_THINNEST = 2.0**-44
"""A side shorter than this share of its box's distance from the origin is not split again."""
_BLAME_LEFT = 0.5
"""The share of a side's blame that is left after it is halved."""
_GAIN = 2.0
"""Halving a side lowers the bound by at most about this many times its blame."""
_UNSEEN_SPLITS = 3
"""The most splits in a row on the word of that estimate alone."""


@dataclass(frozen=True, eq=False)
class Boxes:
    """Leaves of the tree being built: their numbers (count,) and corners (n, count)."""

    node: Indices
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, index: slice | Mask | Indices) -> Boxes:
        if isinstance(index, slice):
            return Boxes(self.node[index], self.lower[:, index], self.upper[:, index])
        # Unlike indexing, `take` keeps each coordinate contiguous.
        rows = np.flatnonzero(index) if index.dtype == bool else index
        return Boxes(self.node[rows], self.lower.take(rows, 1), self.upper.take(rows, 1))

    def splittable(self) -> Mask:
        """(n, count): the sides that are still long enough to cut."""
        distance = np.maximum(-self.lower.min(axis=0), self.upper.max(axis=0))
        return np.asarray(self.upper - self.lower > _THINNEST * distance)


class Splits:
    """A tree under construction. Split number s makes the nodes 2s + 1 and 2s + 2."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.root = Boxes(np.zeros(1, dtype=np.int32), lower[:, None], upper[:, None])
        self.count = 0
        self._parts: list[tuple[Indices, Indices, Floats]] = []

    def cut(self, boxes: Boxes, axis: Indices, at: Floats) -> Boxes:
        """The children, each two side by side: the compiled kernel gains if its boxes are alike."""
        self._parts.append((boxes.node, axis.astype(np.int8), at))
        nodes = np.arange(2 * self.count + 1, 2 * (self.count + len(at)) + 1, dtype=np.int32)
        self.count += len(at)
        return Boxes(nodes, *halves(boxes.lower, boxes.upper, axis, at))

    def halve(
        self, boxes: Boxes, blame: Floats, fill: int = 0, miss: Floats | float = 0.0
    ) -> Boxes:
        """Halve each box across its most blamed side, and perhaps its halves too.

        They are halved again while there are fewer than `fill`, as a small batch costs as much as
        one of that size; and where a box's bound missed by so much that they are sure to fail.
        """
        usable = np.isfinite(blame).all(axis=0) & (blame.max(axis=0, initial=0) > 0)
        blame = np.where(usable, blame, boxes.upper - boxes.lower)
        miss = np.where(usable & np.isfinite(miss), miss, 0.0)
        blame = np.where(boxes.splittable(), blame, -1.0)
        done: list[Boxes] = []
        for depth in range(1, _SPLITS_AT_ONCE + 1):
            axis = blame.argmax(axis=0)
            side = axis, np.arange(len(boxes))
            boxes = self.cut(boxes, axis, (boxes.lower[side] + boxes.upper[side]) / 2)
            worst = blame[side]
            blame[side], miss = _BLAME_LEFT * worst, miss - _GAIN * worst
            if 2 * len(boxes) > fill:
                again = miss > 0
                if depth >= _UNSEEN_SPLITS or not again.any():
                    break
                done.append(boxes[~again.repeat(2)])
                boxes, blame, miss = boxes[again.repeat(2)], blame.compress(again, 1), miss[again]
                fill = 0
            blame, miss = blame.repeat(2, axis=1), miss.repeat(2)
        return joined([*done, boxes])

    def evened(self, boxes: Boxes, fill: int) -> Boxes:
        """Halve the longest sides for as long as that leaves at most `fill` boxes."""
        while True:
            widths = boxes.upper - boxes.lower
            longest = widths.max(axis=0)
            wide = longest > _NEARLY_LONGEST * longest.max()
            if not 0 < wide.sum() <= fill - len(boxes):
                return boxes
            axis = widths.argmax(axis=0)[wide]
            middle = (boxes.lower + boxes.upper)[axis, wide] / 2
            boxes = joined([boxes[~wide], self.cut(boxes[wide], axis, middle)])

    def peel(self, radius: Floats, *, keep: bool = False) -> Boxes:
        """Cut the root into shells of slabs around the box of this radius, and perhaps keep it."""
        lower, upper = self.root.lower[:, 0].tolist(), self.root.upper[:, 0].tolist()
        outermost = np.max(np.maximum(np.abs(lower), np.abs(upper)) / radius)
        shells = max(1, round(np.log(outermost) / np.log(_SHELL_RATIO)))
        cuts: list[tuple[int, int, float]] = []
        core, slabs = 0, []
        for factor in outermost ** (np.arange(shells)[::-1] / shells):
            for axis, reach in enumerate((factor * radius).tolist()):
                for side, at, far in ((0, -reach, upper), (1, reach, lower)):
                    if lower[axis] < at < upper[axis]:
                        first = 2 * (self.count + len(cuts)) + 1
                        cuts.append((core, axis, at))
                        kept, far[axis] = far[axis], at
                        slabs.append((first + side, lower.copy(), upper.copy()))
                        far[axis] = kept
                        (upper if side else lower)[axis] = at
                        core = first + 1 - side
        if not cuts and keep:
            return self.root
        slabs += [(core, lower, upper)] * keep
        node, axes, ats = (np.array(column) for column in zip(*cuts, strict=True))
        self._parts.append((node.astype(np.int32), axes.astype(np.int8), ats))
        self.count += len(cuts)
        node, lows, highs = (np.array(column).T for column in zip(*slabs, strict=True))
        return Boxes(node.astype(np.int32), lows, highs)

    def finish(self) -> tuple[Tree, Indices]:
        """The tree, and for each of its nodes the number that the node had here."""
        empty = (np.zeros(0, np.int32), np.zeros(0, np.int8), np.zeros(0))
        parent, axis, at = (np.concatenate(part) for part in zip(empty, *self._parts, strict=True))
        split_of = np.full(2 * self.count + 1, -1, dtype=np.int32)
        split_of[parent] = np.arange(self.count, dtype=np.int32)
        children = np.arange(1, 2 * self.count + 1, dtype=np.int32).reshape(-1, 2)
        levels = [self.root.node]
        while len(levels[-1]):
            split = split_of[levels[-1]]
            levels.append(children[split[split >= 0]].ravel())
        nodes = np.concatenate(levels)
        split = split_of[nodes]
        axes = np.append(axis, np.int8(LEAF))[split]
        return Tree(
            self.root.lower[:, 0], self.root.upper[:, 0], axes, at[split[split >= 0]]
        ), nodes


class Frontier:
    """The boxes that are still to be examined."""

    def __init__(self) -> None:
        self._parts: deque[Boxes] = deque()
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def push(self, boxes: Boxes) -> None:
        if len(boxes):
            self._parts.append(boxes)
            self._count += len(boxes)

    def pop(self, most: int) -> Boxes:
        oldest = self._count <= _BREADTH_FIRST_UP_TO
        taken: list[Boxes] = []
        while most and self._parts:
            part = self._parts.popleft() if oldest else self._parts.pop()
            if len(part) > most:
                (self._parts.appendleft if oldest else self._parts.append)(part[most:])
                part = part[:most]
            taken.append(part)
            most -= len(part)
            self._count -= len(part)
        return joined(taken)
