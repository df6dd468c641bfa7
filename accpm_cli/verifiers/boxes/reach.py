"""The claim that a box reaches the certified region, or boxes of lower rank, inside the domain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...claims.proof import Ending
from ...maths.arrays import Floats, Indices, Mask
from ...maths.tree import LEAF, Tree, just_inside
from ...model.cells import Cells
from ...model.disturbed_frames import Frames
from ...model.frame import Frame
from .cells import inside, misses
from .cores import Storey, below_level
from .flow import advance, forked, in_domain, sliced, with_ellipsoid, with_values, wrapped
from .forms import Forms
from .guesses import Moving
from .rounding import gamma_for
from .sweep import Field

NEVER = -1
_UNPROVED = np.iinfo(np.int64).max
_TEST_EVERY = ((4, 1), (24, 2), (math.inf, 4))
"""Up to each of these steps, arrival is tested at every so many: a test costs as much as a step."""
_SWOLLEN = 2.0
_SMALL = 0.1
"""An enclosure is given up when it is this many times wider than the box's own image ever was,
unless it is still this small a share of the ROI."""
_SPREAD = 1.0
"""That share under uncertainty, which spreads even a point."""
_OF_BANDS = 0.95
_MOST_BRANCHES = 16
"""A box with more enclosures at once is given up."""
_MOST_NODES = 256
"""An enclosure that is spread over more nodes of the tree at once has not arrived."""


@dataclass(frozen=True, eq=False)
class Reach:
    frame: Frame
    """Of the course."""
    outer: Cells
    """The ROI to be covered."""
    roi: Cells
    """The ROI of the certified region."""
    P: Floats
    """In the frame's coordinates."""
    level: float
    tree: Tree
    rank: Indices
    """(nodes,): positive at the proved leaves."""
    carries_ellipsoid: bool = False
    """Whether a piecewise-affine loop is followed as a smooth one always is."""
    disturbed: Frames | None = None
    """If given, each step is under any of its values."""
    slices: tuple[int, ...] = ()
    """Of each of their ranges, which are followed apart for one step at a time."""
    core: Frame | None = None
    """The frame of `roi` and P, if it is another. Its state is the course's first entries."""
    constants: int = 0
    """So many entries follow those, and never change."""
    ending: Ending = Ending.CORE
    storey: Storey | None = None
    """A further set in which a path has arrived. It is in the core's frame."""

    @property
    def forks(self) -> bool:
        """Whether the outcomes of a jump, and the images under several pieces, are kept apart."""
        return self.ending is not Ending.CORE or self.frame.loop.has_jumps

    @property
    def _core(self) -> Frame:
        return self.core or self.frame

    @cached_property
    def _values(self) -> tuple[Floats, Floats]:
        assert self.disturbed is not None
        return sliced(self.disturbed.loops.ranges, self.slices)

    @cached_property
    def _gamma(self) -> float:
        frames = {self.frame, self._core, self.disturbed.wide if self.disturbed else self.frame}
        return max(gamma_for(frame, 4 + len(self.P) // self._core.n) for frame in frames)

    @cached_property
    def _ranks(self) -> tuple[Indices, Indices]:
        """(nodes,) each: the lowest and the highest rank among the leaves below a node."""
        tree = self.tree
        lowest = np.where(self.rank > 0, self.rank.astype(np.int64), _UNPROVED)
        highest, depths, first, last = lowest.copy(), [], 0, 1
        while first < last:
            depths.append(first + np.flatnonzero(tree.axis[first:last] != LEAF))
            first, last = last, last + 2 * len(depths[-1])
        for nodes in reversed(depths):
            child = 2 * tree.split_number[nodes] + 1
            lowest[nodes] = np.minimum(lowest[child], lowest[child + 1])
            highest[nodes] = np.maximum(highest[child], highest[child + 1])
        return lowest, highest

    def arrivals(
        self, lower: Floats, upper: Floats, rank: Indices, first: Indices, last: Indices
    ) -> tuple[Indices, Floats]:
        """For boxes (n, count): a step from `first` to `last` at which each has arrived, or NEVER.

        The second result (n, count) says how much each side of a box widened its enclosures.
        """
        n, gamma = self.frame.n, self._gamma
        steps, blame, widest = np.full(len(rank), NEVER), np.zeros(lower.shape), np.zeros(len(rank))
        bands, (swollen, failed) = np.zeros(lower.shape), np.zeros((2, len(rank)), dtype=bool)
        small = _SMALL if self.disturbed is None else _SPREAD
        first = 0 * first + (self.ending is Ending.RETURN) if self.forks else first
        with np.errstate(all="ignore"):
            x = Forms.of_boxes(lower, upper, gamma)
            steps[misses(self.outer, x, gamma)] = 0
            # Each enclosure's box. One that has forked has arrived once all its enclosures have.
            boxes = np.flatnonzero(steps == NEVER)
            x, step = x.take(boxes), 0
            x = self._started(x)
            while len(boxes):
                own = np.abs(x.Z[: self._core.n, 1 : 1 + n])
                blame[:, boxes] += own.sum(axis=0)
                widest[boxes] = np.maximum(widest[boxes], own.sum(axis=1).max(axis=0))
                regular = any(step <= end and step % every == 0 for end, every in _TEST_EVERY)
                regular = regular or self.ending is not Ending.CORE
                due = np.flatnonzero(first[boxes] <= step if regular else first[boxes] == step)
                tested, done = boxes[due], np.zeros(len(boxes), dtype=bool)
                sides = lower[:, tested], upper[:, tested]
                done[due] = self._arrived(x.take(due), rank[tested], sides)
                steps[boxes[done]] = step
                allowed = np.maximum(_SWOLLEN * widest[boxes], small * self._extent)
                is_wide = ~(x.radius[: self._core.n].max(axis=0) < allowed)
                swollen[boxes[is_wide]] = True
                failed[boxes[~done & (is_wide | (step >= last[boxes]))]] = True
                failed |= np.bincount(boxes[~done], minlength=len(rank)) > _MOST_BRANCHES
                if not len(going := np.flatnonzero(~done & ~failed[boxes])):
                    break
                boxes, step, widened = boxes[going], step + 1, np.zeros((n, len(going)))
                x, source = self._advanced(x.take(going), widened)
                bands[:, boxes] += widened
                boxes = boxes[source]
                if isinstance(x, Moving):
                    failed[boxes[~(x.h > 0)]] = True
                elif not self._kept_in:
                    failed[boxes[~in_domain(self.frame, x, gamma)]] = True
                going = np.flatnonzero(~failed[boxes])
                x, boxes = x.take(going), boxes[going]
            steps[failed] = NEVER
            # An enclosure that swelled is narrowed best across the sides that widened its bands.
            shares = np.nan_to_num(bands / bands.sum(axis=0))
            blame += (
                _OF_BANDS * (swollen & shares.any(axis=0)) * (shares * blame.sum(axis=0) - blame)
            )
        return steps, blame

    def spread(self, y: Floats) -> Floats:
        """(count,): how wide one step makes the enclosure of each state (n, count)."""
        x = Forms.of_boxes(y, y, self._gamma)
        x, source = self._advanced(self._started(x), np.zeros(y.shape))
        return np.bincount(source, x.radius.sum(axis=0)) / np.bincount(source)

    def _started(self, x: Forms) -> Forms:
        if self.frame.gives_rates and x.count:
            return self._field.started(with_ellipsoid(x))
        return x if self._metric is None else with_ellipsoid(x)

    @cached_property
    def _field(self) -> Field:
        if self.disturbed is None:
            return Field(self.frame, self._gamma, self.frame.n)
        return Field(self.disturbed.wide, self._gamma, self.frame.n, self.disturbed.loops.ranges)

    def _advanced(self, x: Forms, blame: Floats) -> tuple[Forms, Indices]:
        """The next enclosures, and which of these each follows."""
        frame = stepping = self.frame
        source: Indices = np.arange(x.count)
        if isinstance(x, Moving):
            x = self._field.onwards(x, blame)
        else:
            if self.disturbed is not None:
                stepping = self.disturbed.wide
                x = with_values(x, self._values, self._gamma)
            blamed, copies = None if self._metric is None else blame, math.prod(self.slices)
            if self.forks and copies == 1 and (stepping.loop.has_jumps or len(stepping.step) > 1):
                x, source = forked(stepping, x, self._gamma, self._metric, frame.n)
            else:
                x = advance(stepping, x, self._gamma, self._metric, frame.n, blamed, copies)
        if frame.loop.system.angles:
            x = wrapped(frame, x, frame.mid_turn(self.tree.lower, self.tree.upper), self._gamma)
        return x, source

    @cached_property
    def _metric(self) -> Floats | None:
        """For the ellipsoid: a T with V near |T y|^2 around the equilibrium. It is a hint."""
        if not (self.frame.is_smooth or self.carries_ellipsoid):
            return None
        T, metric = np.linalg.inv(self._core.round_axes(self.P)), np.eye(self.frame.n)
        metric[: len(T), : len(T)] = T / np.abs(T).max()
        return metric

    @property
    def _kept_in(self) -> bool:
        """Whether the projection keeps every path in the outer ROI, and so in the domain."""
        return self.frame.loop.system.keep_in is not None and self.frame.n == self._core.n

    @cached_property
    def _extent(self) -> float:
        return float((self.tree.upper - self.tree.lower)[: self._core.n].max()) / 2

    def _arrived(self, x: Forms, rank: Indices, boxes: tuple[Floats, Floats]) -> Mask:
        """`boxes` are the corners of where they started."""
        arrived = np.zeros(x.count, dtype=bool)
        if not x.count:
            return arrived
        rows = np.flatnonzero(self._kept_in | inside(self.outer, x, self._gamma))
        if len(rows):
            lower, upper = x.take(rows).ends(self._gamma)
            fixed = slice(self._core.n, self._core.n + self.constants)
            lower[fixed], upper[fixed] = just_inside(*(end[fixed, rows] for end in boxes))
            arrived[rows] = self._in_lower_ranks(lower, upper, rank[rows])
        whole, x = x, x.head(self._core.n)
        rows = np.flatnonzero(~arrived & inside(self.roi, x, self._gamma))
        if len(rows) and self.ending is Ending.GOAL and not self.frame.loop.is_flow:
            # The limits and the deadline hold in the goal too if the loop is defined there.
            later, source = self._advanced(whole.take(rows), np.zeros((self.frame.n, len(rows))))
            rows = np.delete(rows, source[~np.isfinite(later.size).all(axis=0)])
        if len(rows):
            arrived[rows] = below_level(self._core, self.P, self.level, x.take(rows), self._gamma)
        if self.storey is not None and len(rows := np.flatnonzero(~arrived)):
            arrived[rows] = self.storey.holds(x.take(rows), self._gamma)
        return arrived

    def _in_lower_ranks(self, lower: Floats, upper: Floats, rank: Indices) -> Mask:
        """Whether each box meets only proved leaves of a lower rank."""
        tree, (lowest, highest) = self.tree, self._ranks
        fine = np.asarray(np.isfinite(upper - lower).all(axis=0))
        # Most fail, and a few corners show that sooner than the whole box does.
        odd = (np.arange(len(lower)) % 2 == 1)[:, None]
        corners = np.hstack(
            [lower, upper, np.where(odd, lower, upper), np.where(odd, upper, lower)]
        )
        fine &= highest[tree.locate(corners)].reshape(4, -1).max(axis=0) < rank
        query = np.flatnonzero(fine)
        node = np.zeros(len(query), dtype=np.intp)
        while len(query):
            fine[query[lowest[node] >= rank[query]]] = False
            undecided = highest[node] >= rank[query]
            query, node = query[undecided], node[undecided]
            if len(query) > _MOST_NODES:
                fine[np.bincount(query, minlength=len(fine)) > _MOST_NODES] = False
            query, node = query[fine[query]], node[fine[query]]
            axis, split = tree.axis[node], tree.split_number[node]
            left, right = lower[axis, query] <= tree.at[split], upper[axis, query] >= tree.at[split]
            query = np.concatenate([query[left], query[right]])
            node = np.concatenate([2 * split[left] + 1, 2 * split[right] + 2])
        return fine
