"""What the branch and bound asks of a claim, and what a claim answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ... import compiled
from ...claims.chart import View
from ...maths.arrays import Floats, Indices, Mask, joined
from ...model.frame import Frame
from .forms import Forms
from .gates import largest_array
from .kernel import Bounds
from .rounding import TINY
from .tube import TooManyPaths

NO_THRESHOLD = -float(np.finfo(float).max)
"""Only a box in which nothing counts has a bound below this."""
_BATCH_ENTRIES = 700_000
"""The entries in a batch's largest array. More spill from the cache; fewer cost call overhead."""
_BATCH_RANGE = (32, 2048)
_LARGER_COMPILED = 2
"""The compiled kernel keeps few arrays, and each call costs as much as many boxes."""
_FILL_ENTRIES = 50_000
"""With this few, a batch costs as much in call overhead as in arithmetic."""
_FILL_RANGE = (16, 512)
_FILL_OF_HELD = 64
"""The exact checker pays for each leaf with many validated steps."""
_TRIM_ALLOWANCE = 2.0**-40
"""Far above the rounding of a sum of 64 squares."""


@dataclass(frozen=True, eq=False)
class Findings:
    """The outcome of examining some boxes."""

    bound: Floats
    """(boxes,): an upper bound on the claim's objective; minus infinity where nothing counts."""
    blame: Floats
    """(n, boxes): how much splitting each axis should help."""
    states: Floats
    """(n, found): simulated states at which the objective reaches the threshold."""
    values: Floats
    """(found,): the objective there."""

    @property
    def worst_first(self) -> Floats:
        """The states, by falling objective."""
        return self.states[:, np.argsort(-self.values)]

    @staticmethod
    def uniform(lower: Floats, bound: float) -> Findings:
        """The same bound for every box, and nothing found."""
        return Findings(
            np.full(lower.shape[1], bound), np.zeros(lower.shape), lower[:, :0], np.zeros(0)
        )

    @staticmethod
    def of_rows(
        lower: Floats, box: Indices, bounds: Bounds, states: Floats, values: Floats
    ) -> Findings:
        """For each box, the worst of its rows."""
        if np.array_equal(box, np.arange(lower.shape[1])):
            return Findings(bounds.value, bounds.blame, states, values)
        order = np.argsort(bounds.value, kind="stable")
        worst = np.full(lower.shape[1], -np.inf)
        np.maximum.at(worst, box, bounds.value)
        blame = np.zeros(lower.shape)
        blame[:, box[order]] = bounds.blame[:, order]
        return Findings(worst, blame, states, values)


@dataclass(frozen=True, eq=False)
class Claim(ABC):
    """An objective is below the threshold at every state of a box that counts."""

    frame: Frame
    threshold: float
    view: View | None = field(default=None, kw_only=True)
    """The coordinates of the boxes, if they are not the frame's."""

    @abstractmethod
    def _examine(self, lower: Floats, upper: Floats) -> Findings:
        """Bound one batch of boxes with corners (n, count)."""

    @property
    def batch(self) -> int:
        """How many boxes to bound at once."""
        most = min(max(_BATCH_ENTRIES // self._entries, _BATCH_RANGE[0]), _BATCH_RANGE[1])
        return most * (_LARGER_COMPILED if compiled.is_on() else 1)

    @property
    def fill(self) -> int:
        """The fewest boxes that are worth a round of their own."""
        most = _FILL_RANGE[1] if self.frame.rates is None else _FILL_OF_HELD
        return min(max(_FILL_ENTRIES // self._entries, _FILL_RANGE[0]), most)

    @property
    def _entries(self) -> int:
        """Roughly, the entries for each box in the kernel's largest array."""
        return max(largest_array(self.frame), self.frame.guards.g.size)

    def revised(self, findings: Findings) -> Self:
        """The claim, with its threshold raised if it follows the worst state found."""
        return self

    def passes(self, findings: Findings) -> Mask:
        return np.asarray(findings.bound < self.threshold)

    def trimmed(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Mask]:
        """The boxes cut down to their parts in the view's ball, and which of them have one."""
        if self.view is None or self.view.ball == np.inf:
            return lower, upper, np.ones(lower.shape[1], dtype=bool)
        least = np.square(np.maximum(np.maximum(lower, -upper), 0))[: self.view.states]
        room = self.view.ball**2 * (1 + _TRIM_ALLOWANCE) + TINY - least.sum(axis=0)
        reach = np.full(lower.shape, np.inf)
        reach[: len(least)] = np.sqrt(np.maximum(room, 0) + least) * (1 + _TRIM_ALLOWANCE)
        return np.maximum(lower, -reach), np.minimum(upper, reach), ~(room < 0)

    def start(self, lower: Floats, upper: Floats, gamma: float) -> Forms:
        """The boxes' states, in the frame."""
        forms = Forms.of_boxes(lower, upper, gamma)
        return (
            forms if self.view is None else forms.mapped(self.view.basis, np.zeros((1, 1)), gamma)
        )

    def states(self, point: Floats, lower: Floats, upper: Floats) -> Floats:
        """The frame's states (n, count) that points (1, e) of a cube stand for in their boxes."""
        inside = lower + (upper - lower) / 2 * (1 + point[1 : 1 + len(lower)])
        return np.asarray(inside if self.view is None else self.view.basis @ inside)

    def examine(self, lower: Floats, upper: Floats) -> Findings:
        """Bound any number of boxes."""
        low, high, counts = self.trimmed(lower, upper)
        if counts.all():
            return self._in_batches(low, high)
        findings = Findings.uniform(lower, -np.inf)
        if not counts.any():
            return findings
        some = self._in_batches(low.compress(counts, 1), high.compress(counts, 1))
        findings.bound[counts], findings.blame[:, counts] = some.bound, some.blame
        return replace(some, bound=findings.bound, blame=findings.blame)

    def _in_batches(self, lower: Floats, upper: Floats) -> Findings:
        count = lower.shape[1]
        size = self.batch
        if count <= size:
            try:
                with np.errstate(all="ignore"):
                    return self._examine(lower, upper)
            except TooManyPaths:
                if count == 1:
                    return Findings.uniform(lower, np.inf)
                size = -(-count // 4)
        parts = [slice(first, first + size) for first in range(0, count, size)]
        return joined([self._in_batches(lower[:, part], upper[:, part]) for part in parts])
