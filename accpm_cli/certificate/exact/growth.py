"""A grown box, followed for many steps. This is the one place where forms are rounded, outwards."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...maths.arrays import Floats
from ...maths.balls import Balls
from ...maths.polytope import Polytope
from ...maths.rational import Rational, round_down, round_up
from ...model.loop import Loop
from ..obligations import Arrives
from . import hints
from .bound import above, is_empty, is_negative, linear, lyapunov, maximum, stays_in
from .boxes import Box, Leaves
from .forms import Paths, ends, excess, shifted, widened, with_errors
from .steps import disturbed_images

EXTRA_STEPS = 4
"""How far past the stated count a box is followed: these enclosures may arrive a little later."""

_GRID_BITS = 56
"""States are rounded to this many bits below the smallest unit."""
_LOST_BITS = 100
"""An enclosure this many bits larger than the largest unit has diverged."""
_ERROR_COLUMNS = 2
"""Columns kept for each state, besides the box's own and those of the latest rounding."""
_PATIENCE = 4
"""Under uncertainty there are this many times the columns, and the steps."""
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
        branches = min(1 + box.depth // self.loop.n, _MAX_BRANCHES)
        # No split makes the errors that uncertain values add any smaller.
        patience = _PATIENCE if self.claim.subject.disturbed else 1
        for step in range(patience * (steps + EXTRA_STEPS) + 1):
            # A part of a leaf may arrive early, so steps 0, 1, 2, 4, ... are looked at too.
            if step >= steps or step.bit_count() <= 1:
                travelling = [p for p in travelling if not self._arrived(p, rank, step)]
            if not travelling:
                return True
            images = [self._images(paths) for paths in travelling]
            if not all(self._in_domain(paths) for group in images for paths in group):
                return False
            if sum(map(len, images)) > branches or self.claim.growth.slices:
                images = [merged(*pair) for pair in zip(travelling, images, strict=True)]
            travelling = [
                rounded(
                    self._wrapped(paths), own, self.claim.subject.unit, patience * _ERROR_COLUMNS
                )
                for group in images
                for paths in group
            ]
            if any(map(self._is_lost, travelling)):
                return False
        return not travelling

    def _images(self, paths: Paths) -> list[Paths]:
        loops, slices = self.claim.subject.disturbed, self.claim.growth.slices
        images = disturbed_images(loops, paths, slices) if loops else paths.following(self.loop, 1)
        if len(images := list(images)) > 1:
            images = [image for image in images if not is_empty(image)]
        return images

    def _wrapped(self, paths: Paths) -> Paths:
        """The last states, with whole turns taken from their angles to bring them into the ROI."""
        if not (angles := self.loop.system.angles):
            return paths
        from ...maths.ball_functions import whole_turn

        X, origin = paths.states[-1], self.claim.subject.origin.floats()
        turns = hints.whole_turns(X[:, 0].floats(), origin, self.claim.outer.bounds)
        shift = whole_turn() * Balls(Rational.of(turns * np.isin(np.arange(len(X)), angles)))
        return Paths((with_errors(shifted(X, -shift.mid), shift.doubt),), paths.conditions)

    def _in_domain(self, paths: Paths) -> bool:
        # With keep_in_roi no path leaves the ROI, and the ROI lies in the domain.
        return self.loop.system.keep_in is not None or all(
            is_empty(part)
            for cell in (*self.loop.exits, *self.loop.input_exits)
            for part in paths.entering(self.loop, cell, -1)
        )

    def _is_lost(self, paths: Paths) -> bool:
        X = shifted(paths.states[-1], -self.claim.subject.origin)
        return bool(
            np.abs(X.num).max() >> _LOST_BITS > X.den * Fraction(self.claim.subject.unit.max())
        )

    def _arrived(self, paths: Paths, rank: int, step: int) -> bool:
        outer, roi = self.claim.outer, self.claim.roi
        within = not step or self.loop.system.keep_in is not None or stays_in(outer, paths)
        if within and self._among_lower_ranks(paths, rank):
            return True
        # Of a state in the ROI, only the facets that the core's ROI has moved inwards are in doubt.
        doubted = (roi.h < outer.h) | (not within)
        return stays_in(Polytope(roi.F[doubted], roi.h[doubted]), paths) and self._below_level(
            paths
        )

    def _among_lower_ranks(self, paths: Paths, rank: int) -> bool:
        y = (
            shifted(paths.states[-1], -self.claim.subject.origin)
            * Rational.of(1 / self.claim.subject.unit)[:, None]
        )
        low, high = _range(y, paths)
        lower, upper = (list(map(round_down, low)), list(map(round_up, high)))
        met = self.leaves.meeting(np.array(lower), np.array(upper))
        return all(0 < self.claim.growth.rank[node] < rank for node, _ in met)

    def _below_level(self, start: Paths) -> bool:
        if math.isinf(self.claim.level):
            return True
        paths, centre = [start], self.claim.subject.centre
        for step in range(len(self.P) // self.loop.n - 1):
            if step and not all(map(self._in_domain, paths)):
                return False
            paths = [image for each in paths for image in each.following(self.loop, 1)]
        return all(
            is_negative(above(lyapunov(self.P, centre, each, 1), self.claim.level), each)
            for each in paths
        )


def rounded(paths: Paths, own: int, unit: Floats, columns: int = _ERROR_COLUMNS) -> Paths:
    """The last states, in few columns of short numbers. The first `own` keep their meaning."""
    X, scale = paths.states[-1], Rational.of(1 / unit)[:, None]
    den = 1 << max(0, _GRID_BITS - math.frexp(unit.min())[1])
    # Rounding down moves each entry by less than 1 / den.
    num, error = X.num * den // X.den, np.full(len(X), X.shape[1], dtype=object)
    if X.shape[1] - own > (count := columns * len(X)):
        # E = K A + R for any A, so E e lies in K diag(|A| 1) e' + diag(|R| 1) e''.
        E = Rational(num[:, own:])
        kept, proposal = hints.merges((Rational(E.num, den) * scale).floats(), count)
        A = Rational.of(proposal)
        K, R = E[:, kept] * abs(A).sum(axis=1), abs(E - E[:, kept] @ A).sum(axis=1)
        num = np.hstack([num[:, :own], K.num // K.den])
        error += count + R.num // R.den + 1
    # The other columns have a new meaning now, so a condition that uses one is forgotten.
    C = paths.conditions
    conditions = C[~(C.num[:, own:] != 0).any(axis=1)][:, :own]
    return Paths((with_errors(Rational(num, den), Rational(error, den)),), conditions)


def _range(X: Rational, paths: Paths) -> tuple[list[Fraction], list[Fraction]]:
    """Bounds on each row of a form, on these paths."""
    low, high = (Rational(end, X.den).fractions() for end in ends(X))
    for row in range(len(X) if len(paths.conditions) else 0):
        q = linear(X[row : row + 1])
        low[row] = max(low[row], -maximum(-q, paths.conditions))
        high[row] = min(high[row], maximum(q, paths.conditions))
    return low, high


def merged(before: Paths, images: list[Paths]) -> list[Paths]:
    """One enclosure for the images under several pieces or slices: a middle, and each one's gap."""
    if len(images) < 2:
        return images
    width = max(image.states[-1].shape[1] for image in images)
    forms = [widened(image.states[-1], width) for image in images]
    den = math.lcm(*(form.den for form in forms))
    entries = np.array([form.num * (den // form.den) for form in forms])
    middle = Rational(entries.max(axis=0) + entries.min(axis=0), 2 * den)
    lows, highs = zip(*map(_range, (form - middle for form in forms), images), strict=True)
    low = Rational.from_fractions([min(row) for row in zip(*lows, strict=True)])
    high = Rational.from_fractions([max(row) for row in zip(*highs, strict=True)])
    centre, radius = (high + low) * Fraction(1, 2), (high - low) * Fraction(1, 2)
    return [Paths((with_errors(shifted(middle, centre), radius),), before.conditions)]
