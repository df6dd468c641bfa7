"""Affine forms, and their images under the closed loop. No form is rounded here.

A form is a rational matrix X that stands for the vectors X (1, e), with e in the unit cube. Forms
share their e: a later one may have more columns, and a missing column is zero.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from ...maths.arrays import Indices, Integers
from ...maths.balls import Balls, Undefined
from ...maths.functions import JUMPS
from ...maths.polytope import Polytope
from ...maths.rational import Rational
from ...model.layers import ExactLayer
from ...model.loop import Loop
from ...model.network import PRODUCT

_MOST_FORKS = 4
_SLOPE_BITS = 10
"""Any slope through an undecided gate is sound. A coarse one keeps the numbers short."""


def widened(X: Rational, columns: int) -> Rational:
    """The same form with so many columns."""
    if X.shape[1] == columns:
        return X
    num = np.zeros((len(X), columns), dtype=object)
    num[:, : X.shape[1]] = X.num
    return Rational(num, X.den)


def stacked(forms: Sequence[Rational]) -> Rational:
    """The rows of all these forms, as one."""
    columns = max(X.shape[1] for X in forms)
    return Rational.join([widened(X, columns) for X in forms])


def shifted(X: Rational, vector: Rational) -> Rational:
    return X + widened(vector[:, None], X.shape[1])


def with_errors(X: Rational, radii: Rational) -> Rational:
    """The form with a new column for each row that may be off by its radius."""
    return Rational.join([X, Rational(np.diag(radii.num)[:, radii.num != 0], radii.den)], axis=1)


def ends(X: Rational) -> tuple[Integers, Integers]:
    """The numerators of each row's least and greatest value."""
    radius = np.abs(X.num[:, 1:]).sum(axis=1)
    return X.num[:, 0] - radius, X.num[:, 0] + radius


def excess(polytope: Polytope, X: Rational) -> Rational:
    """F x - h, which is at most zero where x is in the set."""
    F, h = polytope.exact
    return shifted(F @ X, -h)


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths under one sequence of pieces: the `states` at each e with `conditions` <= 0."""

    states: tuple[Rational, ...]
    conditions: Rational
    choices: int = 0
    """For how many more undecided gates both signs may be followed, which loses nothing."""
    apart: int = 0
    """How many of the controller's gates keep their own columns in its output."""
    forks: bool = False
    """Whether each outcome of a jump is followed apart. In a flow it may change within a step."""

    def given(self, rows: Rational) -> Paths | None:
        """Those of the paths on which these rows are <= 0 too; None if plainly there are none."""
        low, high = ends(rows)
        if (low > 0).any():
            return None
        if not (high > 0).any():
            return self
        return replace(self, conditions=stacked([self.conditions, rows[high > 0]]))

    def entering(self, loop: Loop, cell: Polytope, step: int) -> Iterator[Paths]:
        """Parts that cover the paths that are in a set at this step: one of x, or of (x, u)."""
        X = self.states[step]
        parts = [(self, X)]
        if cell.size > loop.n:
            # The input's columns are new, so they go after all that are in use.
            X = widened(X, max(each.shape[1] for each in (*self.states, self.conditions)))
            outputs = _outputs(loop, replace(self, states=(X,)))
            parts = [(replace(part, states=self.states), stacked([X, u])) for part, u in outputs]
        return filter(None, (part.given(excess(cell, w)) for part, w in parts))

    def inputs(self, loop: Loop) -> Iterator[tuple[Paths, Rational]]:
        """Parts that cover the paths, each with the controller's output at its end."""
        return _outputs(replace(loop, layers=loop.layers[: loop.cut]), self)

    def following(self, loop: Loop, steps: int, u: Rational | None = None) -> Iterator[Paths]:
        """The paths continued by so many steps, under every piece that may act.

        One step may be under the input u, in the controller's place.
        Raises Undefined if the loop may be so at one of their states in the domain.
        """
        if not steps:
            yield self
            return
        try:
            outputs = list(_outputs(loop, self, u))
        except Undefined:
            if any(self.given(excess(m.region, self.states[-1])) for m in loop.system.modes):
                raise
            return
        for part, v in outputs:
            w = stacked([self.states[-1], v])
            for piece in loop.pieces:
                if paths := part.given(shifted(piece.G @ w, -piece.g)):
                    states = (*self.states, shifted(piece.step @ w, piece.shift))
                    yield from replace(paths, states=states).following(loop, steps - 1)


def _outputs(
    loop: Loop, start: Paths, u: Rational | None = None
) -> Iterator[tuple[Paths, Rational]]:
    """Parts that cover the paths, each with a form that holds the graph's output at its end."""
    pending = [(start, [start.states[-1]], start.states[-1].shape[1])]
    if u is not None:
        u = widened(u, start.states[-1].shape[1])
        if loop.cut == len(loop.layers):
            yield start, u
            return
        # The plant's layers read only the state and the controller's last.
        pending[0][1].extend([u] * loop.cut)
    while pending:
        paths, signals, own = pending.pop()
        layer, columns = loop.layers[len(signals) - 1], signals[-1].shape[1]
        products = (_product(W, signals[source]) for source, W in layer.terms)
        a = _plus(reduce(add, (widened(term, columns) for term in products)), layer.bias)
        if len(signals) not in (loop.cut, len(loop.layers)):
            gated = _gates(layer, a, paths, a.shape[1] == own)
            pending += [(part, [*signals, signal], own) for part, signal in gated]
            continue
        # The gates' columns are needed no more, so one for each output takes their place.
        a = collapsed(a, own, paths.apart if len(signals) == loop.cut else 0)
        if len(signals) == len(loop.layers):
            yield paths, a
        else:
            pending.append((paths, [*signals, a], a.shape[1]))


def collapsed(X: Rational, own: int, apart: int) -> Rational:
    """The form with its first columns, the longest few of the others, and one for each row."""
    if not apart:
        return with_errors(X[:, :own], abs(X[:, own:]).sum(axis=1))
    order = own + np.argsort(-np.abs(X.num[:, own:]).sum(axis=0), kind="stable")
    return with_errors(X[:, np.r_[:own, order[:apart]]], abs(X[:, order[apart:]]).sum(axis=1))


def _plus(X: Rational, values: Balls) -> Rational:
    X = shifted(X, values.mid)
    return X if values.radius is None else with_errors(X, values.radius)


def _gates(
    layer: ExactLayer, a: Rational, paths: Paths, lasting: bool
) -> Iterator[tuple[Paths, Rational]]:
    """Parts that cover the paths, each with a form that holds the layer's output.

    A condition may be put on a only if its columns are `lasting`, and not about to be replaced.
    """
    if layer.function in JUMPS:
        yield from _jumps(layer.function, a, paths, lasting)
        return
    if layer.function:
        from . import smooth

        if layer.function == PRODUCT:
            slopes, rest = smooth.product_lines(a)
        else:
            slopes, rest = smooth.curve_lines(layer.function, *ends(a), a.den)
        yield paths, _plus(a * slopes[:, None], rest)
        return
    for part, gated in _kinks(layer, a, paths, lasting):
        if layer.sector is not None:
            gated = with_errors(gated, Rational.of(layer.sector) * abs(a).sum(axis=1))
        yield part, gated


def _jumps(name: str, a: Rational, paths: Paths, lasting: bool) -> Iterator[tuple[Paths, Rational]]:
    """At a jump, each whole number from one side's value to the other's may come out."""
    low, high = ends(a)
    if name == "floor":
        least, most = -(-low // a.den) - 1, high // a.den
    else:
        below = -(name == "sign")
        least, most = (np.where(x, 1, below).astype(object) for x in (low > 0, high >= 0))
    narrow = (4 * (high - low) <= a.den) | (name != "floor")
    apart = np.flatnonzero((most > least) & narrow)[: _MOST_FORKS * paths.forks]
    for values in itertools.product(*(range(least[row], most[row] + 1) for row in apart)):
        part: Paths | None = paths
        bottom, top = least.copy(), most.copy()
        bottom[apart] = top[apart] = values
        for row, value in zip(apart if lasting else (), values, strict=False):
            # The input is at or beyond each jump that it has passed, and not beyond the next.
            start, end = (value, value + 1) if name == "floor" else (0, 0)
            for side, at in [(-1, start)] * (value > least[row]) + [(1, end)] * (value < most[row]):
                part = part and part.given(shifted(a[row : row + 1], Rational.of([-at])) * side)
        # Across several stairs, floor(a) is from a - 1 to a.
        sloped = (top - bottom > 1) & (name == "floor")
        middle, radius = np.where(sloped, -1, top + bottom), np.where(sloped, 1, top - bottom)
        if part is not None:
            line = a * Rational(sloped.astype(int).astype(object))[:, None]
            yield part, with_errors(shifted(line, Rational(middle, 2)), Rational(radius, 2))


def _kinks(
    layer: ExactLayer, a: Rational, paths: Paths, lasting: bool
) -> Iterator[tuple[Paths, Rational]]:
    low, high = ends(a)
    undecided = np.flatnonzero((low < 0) & (high > 0) & (layer.floats.above != layer.floats.below))
    if len(undecided) > (paths.choices if lasting else 0):
        yield paths, _relaxed(layer, a, undecided)
        return
    paths, on = replace(paths, choices=paths.choices - len(undecided)), high > 0
    for signs in itertools.product((-1, 1), repeat=len(undecided)):
        on[undecided] = np.array(signs) > 0
        flips = Rational(-np.array(signs, dtype=object))[:, None]
        if part := paths.given(a[undecided] * flips) if signs else paths:
            yield part, a * layer.above.where(on, layer.below)[:, None]


def _relaxed(layer: ExactLayer, a: Rational, undecided: Indices) -> Rational:
    """The gates, as below * a + (above - below) * relu(a), with a column for each undecided one.

    For a slope s in [0, 1], relu(a) - s a lies between 0 and its larger value at a's two ends.
    """
    low, high = ends(a)
    one, kink = 1 << _SLOPE_BITS, layer.above - layer.below
    s, gap = np.where(high > 0, one, 0).astype(object), np.zeros(len(a), dtype=object)
    low, high = low[undecided], high[undecided]
    s[undecided] = one * high // (high - low)
    gap[undecided] = np.maximum(-s[undecided] * low, (one - s[undecided]) * high)
    half = kink * Rational(gap, 2 * one * a.den)
    slope = layer.below + kink * Rational(s, one)
    return with_errors(shifted(a * slope[:, None], half), abs(half))


def _product(W: Rational, X: Rational) -> Rational:
    """W @ X, skipping the zeros of columns with a single entry."""
    used = X.num != 0
    single = used.sum(axis=0) == 1
    only = used[:, single].argmax(axis=0)
    num = np.zeros((len(W), X.shape[1]), dtype=object)
    num[:, ~single] = (W @ X[:, ~single]).num
    num[:, single] = W.num[:, only] * X.num[only, single]
    return Rational(num, W.den * X.den)
