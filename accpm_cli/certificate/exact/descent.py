"""The claim about the user's V, on one box of states and uncertain values."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from ...claims.escapes import crossing
from ...maths.balls import Undefined
from ...maths.rational import Rational
from ..obligations import Descends
from .bound import above, is_empty, is_negative, linear, stays_in
from .boxes import Box
from .cores import columns_of, is_below_level, output_at
from .flow import stepped
from .forms import Paths, collapsed, excess, shifted, stacked, widened, with_errors

_EVERY_GATE = 2**30


@dataclass(frozen=True, eq=False)
class DescentTest:
    claim: Descends

    def holds(self, _node: int, box: Box) -> bool:
        claim, loops = self.claim, self.claim.subject.disturbed
        assert loops is not None
        if (start := box.starts(loops, claim.view, loops.padded(claim.storey.roi))) is None:
            return True
        own = replace(start, states=(start.states[0][: loops.n],))
        with suppress(Undefined):
            if stays_in(claim.roi, own) and is_below_level(claim.core, self._P, claim.level, own):
                return True
        regions = (excess(mode.region, own.states[0]) for mode in loops.nominal.system.modes)
        if all(is_empty(own.given(rows)) for rows in regions):
            return True
        now = output_at(claim.storey.height.loop, own.states[0], columns_of(own))
        if math.isfinite(top := claim.storey.top) and is_negative(-above(linear(now), top), own):
            return True
        # The height's own column keeps its meaning.
        start = replace(start, states=(widened(start.states[0], now.shape[1]),))
        steps = stepped(claim.subject, loops.wide, start)
        return all(is_empty(paths) or self._descends(paths, now) for paths in steps)

    @cached_property
    def _P(self) -> Rational:
        return Rational.of(self.claim.P)

    def _descends(self, paths: Paths, now: Rational) -> bool:
        """Under continuous feedback, the next state is the start plus its rate."""
        claim, loop, columns = self.claim, self.claim.subject.loop, columns_of(paths)
        x, after = (widened(X[: loop.n], columns) for X in paths.states)
        move, cells = after - x, [escape.cell for escape in claim.escapes]
        if loop.is_continuous:
            ways_out = (excess(crossing(cell), stacked([x, move])) for cell in cells)
            return all(is_empty(paths.given(rows)) for rows in ways_out) and self._points_down(
                paths, x, move
            )
        if not all(is_empty(paths.given(excess(cell, after))) for cell in cells):
            return False
        with suppress(Undefined):
            later = output_at(claim.storey.height.loop, after, columns)
            if is_negative(linear(later - widened(now, later.shape[1])), paths):
                return True
        # By the mean value of the gradient between the two states.
        half = move * Fraction(1, 2)
        way = with_errors(Rational.join([x + half, half[:, :1]], axis=1), abs(half[:, 1:]).sum(1))
        return self._points_down(paths, way, move)

    def _points_down(self, paths: Paths, x: Rational, move: Rational) -> bool:
        """Whether g' move < 0 for the gradient g at x. With c the move's centre, that is the sum of
        g' c, in which the gates' errors cancel, and g' (move - c)."""
        n, own, centre = len(x), x.shape[1], move[:, 0]
        g = output_at(self.claim.storey.height.slope_loop, x, own, _EVERY_GATE)
        g = collapsed(stacked([g, centre[None] @ g]), own, 0)
        Q = g[:n].T @ widened(shifted(move, -centre), g.shape[1])
        return is_negative((Q + Q.T) * Fraction(1, 2) + linear(g[n:]), paths)
