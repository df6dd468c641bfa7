"""A grown box, followed for many steps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ...claims.proof import Ending
from ...maths.balls import Balls
from ...maths.polytope import Polytope
from ...maths.rational import Rational, round_down, round_up
from ...maths.tree import just_inside
from ...model.loop import Loop
from ..obligations import Arrives
from . import hints
from .bound import is_empty, stays_in
from .boxes import Box, Leaves
from .cores import in_domain, in_storey, is_below_level
from .enclosures import ERROR_COLUMNS, extent, merged, rounded
from .flow import Flow, stepped
from .forms import Paths, excess, shifted, with_errors
from .steps import disturbed_images

EXTRA_STEPS = 4
"""How far past the stated count a box is followed: these enclosures may arrive a little later."""

_LOST_BITS = 100
"""An enclosure this many bits larger than the largest unit has diverged."""
_PATIENCE = 4
"""Under uncertainty there are this many times the columns and the steps; in a flow, the steps."""
_MAX_FORKS = 128
"""The most paths that are kept apart where a merged one would be of no use."""
_MAX_BRANCHES = 16
"""The most paths that are kept apart where pieces meet. A smaller box is allowed more of them."""


@dataclass(frozen=True, eq=False)
class Arrival:
    """The claim of a grown region, on one box at a time."""

    claim: Arrives
    P: Rational
    leaves: Leaves

    @property
    def loop(self) -> Loop:
        return self.claim.subject.loop

    def holds(self, node: int, box: Box) -> bool:
        """Whether every path from a part of a leaf stays in the domain until it has arrived."""
        rank, steps = self.claim.growth.rank[node], int(self.claim.growth.steps[node])
        start = box.paths(self.claim.subject)
        first = start.given(excess(self.claim.outer, start.states[0]))
        if rank <= 0 or first is None or is_empty(first):
            return True
        travelling, own = [first], start.states[0].shape[1]
        if self.claim.at_once:
            return self._in_core(first, within=True)
        if self.loop.is_continuous:
            return self._flows_in(first, box, own, rank, _PATIENCE * (steps + EXTRA_STEPS))
        branches = min(1 + box.depth // self.loop.n, _MAX_BRANCHES)
        forks = self.claim.ending is not Ending.CORE or self.loop.has_jumps
        # No split makes the errors that uncertain values add any smaller.
        patience = _PATIENCE if self.claim.subject.disturbed else 1
        for step in range(patience * (steps + EXTRA_STEPS) + 1):
            # A part of a leaf may arrive early, so steps 0, 1, 2, 4, ... are looked at too.
            if forks or step >= steps or step.bit_count() <= 1:
                travelling = [p for p in travelling if not self._arrived(p, box, rank, step)]
            if not travelling:
                return True
            images = [self._images(replace(paths, forks=forks)) for paths in travelling]
            if not all(in_domain(self.loop, paths) for group in images for paths in group):
                return False
            if forks and sum(map(len, images)) > _MAX_FORKS:
                return False
            if (sum(map(len, images)) > branches and not forks) or self.claim.growth.slices:
                images = [merged(*pair) for pair in zip(travelling, images, strict=True)]
            travelling = [
                rounded(
                    self._wrapped(paths), own, self.claim.subject.unit, patience * ERROR_COLUMNS
                )
                for group in images
                for paths in group
            ]
            if any(map(self._is_lost, travelling)):
                return False
        return not travelling

    def _flows_in(self, paths: Paths, box: Box, own: int, rank: int, steps: int) -> bool:
        """Under continuous feedback, by steps of this checker's own choice."""
        loops, h = self.claim.subject.disturbed, None
        flow = Flow(self.claim.subject, self.loop if loops is None else loops.wide, None, own)
        for step in range(steps):
            if self._arrived(paths, box, rank, step):
                return True
            paths, _, h = flow.onwards(paths, h)
            if self._is_lost(paths := self._wrapped(paths)):
                break
        return False

    def _images(self, paths: Paths) -> list[Paths]:
        subject, slices = self.claim.subject, self.claim.growth.slices
        if subject.disturbed is None:
            images = list(stepped(subject, self.loop, paths))
        else:
            images = disturbed_images(subject, paths, slices)
        if len(images) > 1:
            images = [image for image in images if not is_empty(image)]
        return images

    def _wrapped(self, paths: Paths) -> Paths:
        """The last states, with whole turns taken from their angles to bring them into the ROI."""
        if not (angles := self.loop.system.angles):
            return paths
        from ...maths.ball_functions import whole_turn

        X, origin = paths.states[-1], self.claim.subject.origin.floats()
        turns = hints.whole_turns(X[:, 0].floats(), origin, self.claim.outer.bounds)
        turns = np.where(np.isin(np.arange(len(X)), angles), turns, 0.0)
        shift = whole_turn() * Balls(Rational.of(turns))
        return Paths((with_errors(shifted(X, -shift.mid), shift.doubt),), paths.conditions)

    def _is_lost(self, paths: Paths) -> bool:
        X = shifted(paths.states[-1], -self.claim.subject.origin)
        return bool(
            np.abs(X.num).max() >> _LOST_BITS > X.den * Fraction(self.claim.subject.unit.max())
        )

    def _arrived(self, paths: Paths, box: Box, rank: int, step: int) -> bool:
        kept_in = self.loop.system.keep_in is not None and self.loop.n == self.claim.core.loop.n
        within = not step or kept_in or stays_in(self.claim.outer, paths)
        if not step and self.claim.ending is Ending.RETURN:
            return False
        if within and self._among_lower_ranks(paths, box, rank):
            return True
        if not self._in_core(paths, within and self.claim.ending is Ending.CORE):
            return self.claim.storey is not None and in_storey(self.claim.storey, paths)
        # The limits and the deadline hold in the goal too if the loop is defined there.
        if self.claim.ending is Ending.GOAL and not self.loop.is_flow:
            self._images(replace(paths, forks=True))
        return True

    def _among_lower_ranks(self, paths: Paths, box: Box, rank: int) -> bool:
        y = (
            shifted(paths.states[-1], -self.claim.subject.origin)
            * Rational.of(1 / self.claim.subject.unit)[:, None]
        )
        low, high = extent(y, paths)
        lower, upper = np.array(list(map(round_down, low))), np.array(list(map(round_up, high)))
        fixed = slice(self.claim.core.loop.n, self.claim.core.loop.n + self.claim.constants)
        lower[fixed], upper[fixed] = just_inside(box.lower[fixed], box.upper[fixed])
        met = self.leaves.meeting(lower, upper)
        return all(0 < self.claim.growth.rank[node] < rank for node, _ in met)

    def _in_core(self, paths: Paths, within: bool) -> bool:
        """They may be known to lie `within` the outer set, whose first rows face as the core's."""
        roi, core = self.claim.roi, self.claim.core
        paths = replace(paths, states=(paths.states[-1][: core.loop.n],))
        doubted = roi.h < (self.claim.outer.h[: len(roi.h)] if within else np.inf)
        if not stays_in(Polytope(roi.F[doubted], roi.h[doubted]), paths):
            return False
        return is_below_level(core, self.P, self.claim.level, paths)
