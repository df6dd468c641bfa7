"""The claims about one step under uncertain values, on boxes of states and values.

For V of order k, a tube holds the start, its k nominal successors, the true next state, and the k
nominal successors of that. The first half gives V now, and the second V after the step.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...claims.escapes import Escape
from ...claims.region import quadratic
from ...maths.arrays import Floats, Indices, Mask
from ...maths.polytope import Polytope
from ...model.cells import Cells
from ...model.disturbed_frames import Frames
from ..cuts import into
from .cells import may_meet
from .claim import Claim, Findings
from .conditions import Condition
from .decrease import Falling
from .forms import Forms
from .kernel import Bounds, blaming_bands, bound
from .level import TOUCHES, Lowering, crossings, within_walls
from .rounding import gamma_for
from .sublevel import Below
from .tube import Step, Tube

_INWARDS = np.array([1.0, 0.999, 0.0])
"""A maximiser may lie on a mode's boundary, so states nearer its box's centre are tried too."""
_OUTWARDS = 1.01


@dataclass(frozen=True, eq=False)
class _OneStep(Claim):
    """Its frame is the wide one."""

    frames: Frames
    roi: Polytope
    """A set of states."""
    P: Floats
    """In the frame's coordinates."""

    @property
    def _order(self) -> int:
        return len(self.P) // self.frames.n - 1

    @cached_property
    def _roi(self) -> Cells:
        return within_walls(self.frames.nominal, self.roi)

    def _tubes(self, lower: Floats, upper: Floats, steps: int) -> Iterator[Tube]:
        """The tube after each of so many steps."""
        nominal, order = self.frames.nominal, self._order
        gamma = sum(gamma_for(frame, 2 * order + 2) for frame in {self.frame, nominal})
        tube = Tube.of(self.frame, self.start(lower, upper, gamma), 0, gamma)
        for step in range(steps):
            tube = tube.extended(nominal) if step != order else tube.extended(self.frame, 0)
            if step == order > 0 and len(self.frame.step) > 1:
                # V is the largest over its paths, so the one that starts in this mode will do.
                same = _modes(tube.steps[0]) == _modes(tube.steps[-1])
                tube = tube.take(np.flatnonzero(same))
            yield tube

    def _states(self, tube: Tube, first: int, last: int) -> Forms:
        return Forms.stack([x.head(self.frames.n) for x in tube.states[first : last + 1]])

    def _in_roi(self, tube: Tube) -> Condition:
        return Condition(tube.states[0].head(self.frames.n), self._roi)

    def _suspects(self, tube: Tube, bounds: Bounds, lower: Floats, upper: Floats) -> Floats:
        """Cases to simulate, from the rows that fail."""
        rows = bounds.suspects(self.threshold)
        point, box = np.nan_to_num(bounds.point[:, rows]), tube.box[rows]
        cases = np.hstack([self.states(s * point, lower[:, box], upper[:, box]) for s in _INWARDS])
        if self.frame.gives_rates:
            # A flow leaves only from a facet, which a maximiser misses by a little.
            return into(self._roi, np.hstack([cases, cases * self._outwards]))
        return cases[:, self._roi.contain(cases[: self.frames.n])[0]]

    @property
    def _outwards(self) -> Floats:
        return np.where(np.arange(self.frame.n) < self.frames.n, _OUTWARDS, 1.0)[:, None]

    def value(self, cases: Floats) -> Floats:
        return quadratic(self.P, self.frames.ahead(cases[: self.frames.n], self._order))


def _modes(step: Step) -> Indices:
    return np.array([piece.mode for piece in step.frame.loop.pieces])[step.piece]


@dataclass(frozen=True, eq=False)
class RobustDecrease(_OneStep, Falling):
    """Only the steps that end at `inner` or above count; of rates, only those at such a state."""

    inner: float = field(default=0.0, kw_only=True)

    def _examine(self, lower: Floats, upper: Floats) -> Findings:
        order, P = self._order, self.P
        *_, tube = self._tubes(lower, upper, 2 * order + 1)
        if not len(tube.box):
            return Findings.uniform(lower, -np.inf)
        now, later = self._states(tube, 0, order), self._states(tube, order + 1, 2 * order + 1)
        rates = self.frame.gives_rates
        sides = [Below(now if rates else later, -P, -self.inner)] if self.inner else []
        sides += [Below(now, P, self.level)] if self.level < np.inf else []
        both, matrix = Forms.stack([now, later]), self.changing(P, 2 * len(P))
        bounds = bound(tube, both, matrix, [self._in_roi(tube)], self.threshold, sides)

        cases = self._suspects(tube, bounds, lower, upper)
        before, following = self.value(cases), self.frames.step(cases)
        if rates:
            change = quadratic(matrix[0], np.vstack([cases[: len(P)], following]))
            after = np.where(before >= self.inner, before + change, 0.0)
        else:
            after = self.value(following)
            after += self.decay * before * (after > self.inner)
        found = (after > (1 - self.thin) * np.maximum(before, self.inner)) & (before < self.level)
        excess = after[found] / np.maximum(before[found], self.inner)
        return Findings.of_rows(lower, tube.box, bounds, cases[:, found], excess)


@dataclass(frozen=True, eq=False)
class RobustLevel(_OneStep, Lowering):
    """No step from below the level takes one of the escapes."""

    escapes: Sequence[Escape]

    @cached_property
    def _cells(self) -> dict[int, Cells]:
        """The escapes of each step that has some."""
        if self.frame.gives_rates:
            return {1: crossings(self.frames.nominal, self.escapes)}
        return {
            step: self.frames.nominal.cells([e.cell for e in self.escapes if e.step == step])
            for step in {escape.step for escape in self.escapes}
        }

    def _examine(self, lower: Floats, upper: Floats) -> Findings:
        worst, n = Findings.uniform(lower, -np.inf), self.frames.n
        for step, whole in enumerate(self._tubes(lower, upper, max(self._cells)), start=1):
            # A look ahead that leaves the domain has an infinite V, which is above a finite level.
            if step not in self._cells or (step <= self._order and self.level < np.inf):
                continue
            cells, last = self._cells[step], whole.states[-1].head(n)
            last = self._states(whole, 0, 1) if self.frame.gives_rates else last
            in_roi = may_meet(self._roi, whole.states[0].head(n), whole.gamma)
            source, cell = np.nonzero((in_roi & may_meet(cells, last, whole.gamma)).T)
            if not len(source):
                continue
            tube = whole.take(source)
            z = self._states(tube, 0, min(self._order, step)).widened(last.columns)
            P = self.P[: len(z.Z), : len(z.Z)]
            conditions = [Condition(last, cells, cell, source), self._in_roi(tube)]
            wedge = self.view is not None
            bounds = bound(tube, z, (-P, np.abs(P)), conditions, self.threshold, wedge=wedge)
            bounds = blaming_bands(tube, bounds, conditions[0])
            found = self.escaping(self._suspects(tube, bounds, lower, upper))
            own = Findings.of_rows(lower, tube.box, bounds, *found)
            worst = Findings(
                np.maximum(own.bound, worst.bound),
                np.where(own.bound > worst.bound, own.blame, worst.blame),
                np.hstack([worst.states, own.states]),
                np.r_[worst.values, own.values],
            )
        return worst

    def escaping(self, cases: Floats) -> tuple[Floats, Floats]:
        """Those of the cases that escape, and -V there. Where V is infinite, a large one."""
        frames, n, order = self.frames, self.frames.n, self._order
        cases = into(self._roi, cases) if self.frame.gives_rates else cases
        now = frames.ahead(cases[:n], order)
        path = np.vstack([now, frames.ahead(frames.step(cases), order)])
        escapes: Mask = np.zeros(cases.shape[1], dtype=bool)
        for step, cells in self._cells.items():
            watched = path[(step + 1) * n - cells.G.shape[2] : (step + 1) * n]
            escapes |= cells.contain(watched, TOUCHES).any(axis=0)
        if self.frame.loop.is_held or not self.escapes[0].cell.F.any():
            lost = np.isnan(path[len(now) : len(now) + n]).any(axis=0)
            escapes |= lost & ~frames.nominal.is_outside(now[:n])
        values = quadratic(self.P, now)
        if self.level == np.inf:
            reach = np.abs(frames.nominal.box_around(self.roi)).max()
            values[np.isnan(values)] = np.abs(self.P).sum() * (4 * reach) ** 2
        escapes &= ~np.isnan(values)
        return cases[:, escapes], -values[escapes]


@dataclass(frozen=True, eq=False)
class Deviation(_OneStep):
    """The objective is the square of a `Remainder`'s norm, on the steps with V at most `inner`."""

    inner: float
    model: Floats
    gauge: Floats

    def _examine(self, lower: Floats, upper: Floats) -> Findings:
        n, order = self.frames.n, self._order
        *_, tube = self._tubes(lower, upper, order + 1)
        if not len(tube.box):
            return Findings.uniform(lower, -np.inf)
        both = Forms.stack([tube.states[0], tube.states[-1].head(n)])
        rest = both.mapped(np.c_[-self.model[:, :-1], np.eye(n)], -self.model[:, -1:], tube.gamma)
        rest = rest.mapped(self.gauge, np.zeros((1, 1)), tube.gamma)
        # Scaling by a power of two is exact, and gives the multiplier a size near 1.
        scale = np.ldexp(1.0, -np.frexp(self.inner)[1])
        side = Below(self._states(tube, 0, order), scale * self.P, scale * self.inner)
        bounds = bound(tube, rest, (np.eye(n),) * 2, [self._in_roi(tube)], self.threshold, [side])

        cases = self._suspects(tube, bounds, lower, upper)
        rests = self.frames.step(cases) - self.model[:, :-1] @ cases - self.model[:, -1:]
        sizes = np.square(self.gauge @ rests).sum(axis=0)
        found = (sizes >= self.threshold) & (self.value(cases) <= self.inner)
        return Findings.of_rows(lower, tube.box, bounds, cases[:, found], sizes[found])
