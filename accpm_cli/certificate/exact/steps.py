"""The claims about one step, on one box of states and uncertain values.

For V of order k, a path here holds the start and its successors. Under uncertain values it holds
the start, its k nominal successors, the true next state, and the k nominal successors of that. The
start and the true next state then have the values below them. Under continuous feedback, the next
state is the start plus its rate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product

import numpy as np

from ...claims.escapes import crossing
from ...maths.balls import Undefined
from ...maths.rational import Rational
from ...model.loop import Loop
from ..obligations import Falls, Fits, Stays, Subject
from .bound import above, is_empty, is_negative, is_negative_where, lyapunov
from .boxes import Box
from .flow import stepped
from .forms import Paths, excess, shifted, stacked, widened, with_errors

_APART = 12
"""In a chart the verifier keeps some gates apart, so its leaves may need so many here."""


@dataclass(frozen=True, eq=False)
class StepTest:
    claim: Falls | Stays | Fits

    def holds(self, _node: int, box: Box) -> bool:
        claim, loops = self.claim, self.claim.subject.disturbed
        if claim.radius is not None and box.is_inside(claim.radius):
            return True
        roi = claim.roi if loops is None else loops.padded(claim.roi)
        if (start := box.starts(loops or claim.subject, claim.view, roi)) is None:
            return True
        try:
            return self._holds_from(start)
        except Undefined:
            # A step may be undefined where it does not count.
            return math.isfinite(claim.level) and all(
                map(self._is_above, self._paths(start, self._order))
            )

    def _holds_from(self, start: Paths) -> bool:
        claim = self.claim
        if isinstance(claim, Falls):
            paths = self._paths(start, self._next + self._order)
            return all(self._falls(claim, each) for each in paths)
        if isinstance(claim, Fits):
            return all(self._fits(claim, each) for each in self._paths(start, self._next))
        return self._stays(claim, start)

    @cached_property
    def _P(self) -> Rational:
        return Rational.of(self.claim.P)

    @property
    def _order(self) -> int:
        return len(self.claim.P) // self.claim.subject.loop.n - 1

    @property
    def _next(self) -> int:
        """The place of the next state in a path."""
        return 1 if self.claim.subject.disturbed is None else self._order + 1

    def _paths(self, start: Paths, steps: int) -> Iterator[Paths]:
        loop, loops, order = self.claim.subject.loop, self.claim.subject.disturbed, self._order
        if loops is None and loop.is_held:
            yield from _along(self.claim.subject, start, [(loop, -1)] * steps)
            return
        if loops is None:
            apart = self.claim.view is not None and loop.system.network.outputs > 2
            yield from replace(start, apart=_APART * apart).following(loop, steps)
            return
        # V is the largest over its paths, so the one that starts in the step's mode will do.
        modes = sorted({piece.mode for piece in loops.wide.pieces})
        for mode in modes if 0 < order < steps else [None]:
            route = [(loop, -1)] * (2 * order + 1)
            route[0] = _in_mode(loop, mode), 0
            route[order] = _in_mode(loops.wide, mode), 0
            yield from _along(self.claim.subject, start, route[:steps])

    def _without_values(self, paths: Paths) -> Paths:
        return replace(paths, states=tuple(X[: self.claim.subject.loop.n] for X in paths.states))

    def _value(self, paths: Paths, side: int = -1, first: int = 0) -> Rational:
        """A lower bound on V at the start; or with the `side` 1 an upper one, at any place."""
        centre = self.claim.subject.centre
        return lyapunov(self._P, centre, self._without_values(paths), side, first)

    def _is_above(self, paths: Paths) -> bool:
        """Whether none of these paths counts."""
        if math.isinf(self.claim.level):
            return is_empty(paths)
        return is_negative(-above(self._value(paths), self.claim.level), paths)

    def _falls(self, claim: Falls, paths: Paths) -> bool:
        now, later = self._value(paths), self._value(paths, 1, self._next)
        change = later - now * (1 - Fraction(claim.decay))
        if claim.subject.loop.is_continuous:
            later = self._value(paths, 1)
            change = self._rate_of_value(paths, now, later * Fraction(claim.decay))
        if is_negative(change, paths):
            return True
        sides = [above(later, claim.inner)] if claim.inner else []
        sides += [-above(now, claim.level)] if math.isfinite(claim.level) else []
        return any(is_negative_where(change, side, paths) for side in sides)

    def _rate_of_value(self, paths: Paths, now: Rational, more: Rational) -> Rational:
        """A positive multiple of a bound on V's rate plus `more`. V(x + f) - V(x - f) is twice that
        rate.

        It is scaled to the size of V, since a multiplier is sought among sizes near 1.
        """
        x, rate = self._with_rate(paths)
        ahead, behind = (replace(paths, states=(y,)) for y in (x + rate, x - rate))
        change = self._value(ahead, 1) - self._value(behind) + more * 2
        sizes = (Fraction(int(np.abs(Q.num[1:]).max(initial=1)), Q.den) for Q in (now, change))
        top, bottom = (
            size.numerator.bit_length() - size.denominator.bit_length() for size in sizes
        )
        return change * Fraction(2) ** (top - bottom - 3)

    def _with_rate(self, paths: Paths) -> tuple[Rational, Rational]:
        x, following = self._without_values(paths).states
        x = widened(x, following.shape[1])
        return x, following - x

    def _stays(self, claim: Stays, start: Paths) -> bool:
        endless, escapes = math.isinf(claim.level), claim.escapes
        if claim.subject.loop.is_continuous:
            parts = (
                paths.given(excess(crossing(escape.cell), stacked(self._with_rate(paths))))
                for paths in self._paths(start, 1)
                for escape in escapes
            )
            return all(map(self._is_above, filter(None, parts)))
        if endless and claim.subject.disturbed is None:
            escapes = [escape for escape in escapes if escape.step == 1]
        # A path goes as far as its escape, and as far as V looks if that decides whether it counts.
        lengths = [max(escape.step, 0 if endless else self._order) for escape in escapes]
        return all(
            self._is_above(part)
            for length in set(lengths)
            for paths in map(self._without_values, self._paths(start, length))
            for escape, own in zip(escapes, lengths, strict=True)
            if own == length
            for part in paths.entering(claim.subject.loop, escape.cell, escape.step)
        )

    def _fits(self, claim: Fits, paths: Paths) -> bool:
        loops, model = claim.subject.disturbed, Rational.of(claim.remainder.model)
        assert loops is not None
        scale, last = Rational.of(1 / loops.unit)[:, None], paths.states[-1]
        start, end = (
            shifted(widened(X, last.shape[1]), -loops.origin) * scale
            for X in (paths.states[0], last)
        )
        rest = shifted(end[: loops.n] - model[:, :-1] @ start, -model[:, -1])
        rest = Rational.of(claim.remainder.gauge) @ rest
        size = above(rest.T @ rest, 1.0)
        # The multiplier is sought among sizes near 1.
        room = -above(self._value(paths), claim.level) * Rational.of(
            2.0 ** -np.frexp(claim.level)[1]
        )
        return is_negative(size, paths) or is_negative_where(size, room, paths)


def _in_mode(loop: Loop, mode: int | None) -> Loop:
    if mode is None:
        return loop
    return replace(loop, pieces=tuple(piece for piece in loop.pieces if piece.mode == mode))


def _along(subject: Subject, paths: Paths, route: list[tuple[Loop, int]]) -> Iterator[Paths]:
    """The paths continued by one step of each loop, from the state with that number."""
    if not route:
        yield paths
        return
    (loop, start), *rest = route
    X = widened(paths.states[start][: loop.n], paths.states[-1].shape[1])
    for each in stepped(subject, loop, replace(paths, states=(X,))):
        yield from _along(subject, replace(each, states=(*paths.states, each.states[-1])), rest)


def disturbed_images(subject: Subject, paths: Paths, slices: Sequence[int] = ()) -> list[Paths]:
    """The next states under any values, which get new columns; apart for each of their slices."""
    loops = subject.disturbed
    assert loops is not None
    X, ranges, images = paths.states[-1], loops.uncertainty.values, list[Paths]()
    counts = slices or [1] * len(ranges.lower)
    lower, upper = Rational.of(ranges.lower), Rational.of(ranges.upper)
    half = (upper - lower) * Rational.from_fractions([Fraction(1, 2 * k) for k in counts])
    for place in product(*map(range, counts)):
        middle = lower + half * Rational.of(2.0 * np.array(place) + 1)
        middle = widened(middle[:, None], max(X.shape[1], paths.conditions.shape[1]))
        start = replace(paths, states=(stacked([X, with_errors(middle, half)]),))
        images += stepped(subject, loops.wide, start)
    return [replace(each, states=(each.states[-1][: loops.n],)) for each in images]
