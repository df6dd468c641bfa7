"""Boxes in a proof's coordinates: the walk of a tree, and further splits of a leaf."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ...claims.chart import View
from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from ...maths.rational import Rational, root_up
from ...maths.tree import LEAF, Tree
from ...model.disturbed import Disturbed
from ..obligations import Failure, Subject
from .forms import Paths, excess, shifted, with_errors

_MAX_CHOICES = 4
"""Gates split by sign on one path. Halving alone gains little on a box that a kink runs through."""
_PROBE_EVERY = 4
"""Of the boxes that fail, one in so many is tried at its middle. Most leaves need one split."""


@dataclass(frozen=True, eq=False)
class Box:
    lower: Floats
    upper: Floats
    depth: int = 0
    """How many times its leaf was halved to make it."""

    def cut(self, axis: int, at: float, depth: int = 0) -> tuple[Box, Box]:
        """Two boxes that cover this one, wherever the cut is."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[axis] = upper[axis] = min(max(at, lower[axis]), upper[axis])
        return Box(self.lower, upper, depth), Box(lower, self.upper, depth)

    def is_inside(self, radius: Floats) -> bool:
        return bool((-radius <= self.lower).all() and (self.upper <= radius).all())

    def within(self, view: View | None) -> Box | None:
        """A box that holds this one's part in the view's ball; None if there is no such part."""
        if view is None or math.isinf(view.ball):
            return self
        nearest = np.maximum(np.maximum(self.lower, -self.upper), 0)[: view.states]
        least = [Fraction(x) ** 2 for x in nearest]
        if (room := Fraction(view.ball) ** 2 - sum(least)) < 0:
            return None
        reach = np.full(len(self.lower), np.inf)
        reach[: view.states] = [root_up(room + own) for own in least]
        return Box(np.maximum(self.lower, -reach), np.minimum(self.upper, reach), self.depth)

    def paths(self, axes: Subject | Disturbed, basis: Floats | None = None) -> Paths:
        """Its states in the user's coordinates, as paths of no steps."""
        lower, upper = Rational.of(self.lower), Rational.of(self.upper)
        X = with_errors((lower + upper)[:, None], upper - lower) * Fraction(1, 2)
        X = X if basis is None else Rational.of(basis) @ X
        X = shifted(X * Rational.of(axes.unit)[:, None], axes.origin)
        return Paths((X.reduced(),), Rational.zeros(0, 1))

    def starts(self, axes: Subject | Disturbed, view: View | None, roi: Polytope) -> Paths | None:
        """Those of its states that lie in the view's ball and the ROI; None if plainly none do."""
        if (part := self.within(view)) is None:
            return None
        start = part.paths(axes, None if view is None else view.basis)
        start = replace(start, choices=min(1 + self.depth, _MAX_CHOICES))
        return start.given(excess(roi, start.states[0]))


class Leaves:
    """The leaves of a tree. Split number s has the nodes 2s + 1 and 2s + 2 as its children."""

    def __init__(self, tree: Tree) -> None:
        self._tree, self._axes = tree, tree.axis.tolist()
        self._splits = list(itertools.accumulate((a != LEAF for a in self._axes), initial=0))

    def __len__(self) -> int:
        return len(self._axes) - self._splits[-1]

    def meeting(self, lower: Floats, upper: Floats) -> Iterator[tuple[int, Box]]:
        """The node number and the box of each leaf that the closed box may meet."""
        pending = [(0, Box(self._tree.lower, self._tree.upper))]
        while pending:
            node, box = pending.pop()
            axis, split = self._axes[node], self._splits[node]
            if axis == LEAF:
                yield node, box
                continue
            children = enumerate(box.cut(axis, self._tree.at[split]), start=2 * split + 1)
            for child, half in children:
                if half.lower[axis] <= upper[axis] and lower[axis] <= half.upper[axis]:
                    pending.append((child, half))

    def __iter__(self) -> Iterator[tuple[int, Box]]:
        return self.meeting(self._tree.lower, self._tree.upper)


def failure_in(leaf: Box, holds: Callable[[Box], bool], budget: int) -> Failure | None:
    """Halve a leaf until `holds` on every part, or fails at a state, for at most `budget` boxes."""
    # The axes take turns, which keeps the shape that the verifier chose for the leaf.
    widths = leaf.upper - leaf.lower
    # One value and its rounding, as where a memory starts, is no side to halve.
    is_long = widths > 2 * np.spacing(np.abs(leaf.lower))
    axes = [int(axis) for axis in np.argsort(-widths) if is_long[axis]] or [0]
    pending, failures = deque([leaf]), 0
    for _ in range(budget):
        box = pending.popleft()
        if not holds(box):
            middle = np.clip(box.lower / 2 + box.upper / 2, box.lower, box.upper)
            axis, failures = axes[box.depth % len(axes)], failures + 1
            if not failures % _PROBE_EVERY and not holds(Box(middle, middle, budget)):
                return Failure(leaf.lower, leaf.upper, middle)
            if not box.lower[axis] < middle[axis] < box.upper[axis]:
                break
            pending += box.cut(axis, middle[axis], box.depth + 1)
        if not pending:
            return None
    return Failure(leaf.lower, leaf.upper)
