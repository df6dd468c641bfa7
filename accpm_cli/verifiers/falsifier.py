"""Counterexamples from seeded simulation and from the linearisation. It proves nothing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..clock import tick
from ..learners.learner import most_cuts
from ..maths.arrays import Floats, Indices, joined
from ..model.cells import Cells
from .cuts import TOO_THIN, Observed, growth, into, usable

Box = tuple[Floats, Floats]
Score = Callable[[Floats], Floats]
"""How bad each of some cases is."""

CLIMBERS_PER_STATE = 12
_TRIES = 8
"""How many random neighbours each climber tries in a round."""
_STRIDES = (0.2, 0.01)
"""The neighbours' first and last distance, relative to the climber's from the equilibrium."""
_AT_AN_END = 0.8
"""The share of a value's tries that go to the other end of its range, and not inside it."""
_CUTS_BEYOND_ENTRIES = 12
"""An attack returns a path for each entry of P and this many more, the near misses included."""
_DEEPEST_CUT = 0.12
"""The worst paths lie close together, so some come from as far as this down the ranking."""


def spread_over(box: Box, radius: Floats, count: int, rng: Generator) -> Floats:
    """States (n, count) in a box around the origin: on its edges, in its bulk, at all scales."""
    lower, upper = box[0][:, None], box[1][:, None]
    share = rng.random((len(lower), count))
    third = count // 3
    share[:, :third] = np.clip(3 * share[:, :third] - 1, 0, 1)
    y = lower + share * (upper - lower)
    smallest = np.min(radius / (box[1] - box[0]))
    y[:, -third:] *= smallest ** (rng.random(third) ** 2)
    return np.asarray(y)


def climbers(scores: Floats, known: int, count: int) -> Indices:
    """Which states to climb from: the worst, and ever fewer of the next worst.

    The first `known` are peaks that were found earlier. They outscore the fresh states, and would
    leave no climber for a peak that is still unknown, so they get only a third.
    """

    def chosen(part: Floats, size: int) -> Indices:
        ranks = np.maximum(len(part) / 3, 1) ** np.linspace(0, 1, size) - 1
        return np.asarray(np.argsort(-part)[ranks.astype(int)])

    old = count // 3 if known else 0
    return np.concatenate(
        [chosen(scores[:known], old), known + chosen(scores[known:], count - old)]
    )


def climb(
    score: Callable[[Floats], tuple[Floats, Floats]], y: Floats, rng: Generator, rounds: int
) -> tuple[Floats, Floats]:
    """Random hill climbing from the states y (n, count): where it ends, and the scores there.

    `score` takes states, and returns them moved into the allowed set, with their scores.
    """
    n, count = y.shape
    for stride in _STRIDES[0] * (_STRIDES[1] / _STRIDES[0]) ** np.linspace(0, 1, rounds):
        tick()
        # Even steps with the same variance are far cheaper to draw than normal ones.
        steps = (rng.random((n, _TRIES, count)) - 0.5) * (12**0.5 * stride * np.abs(y).max(axis=0))
        steps[:, 0] = 0
        tried, scores = score((y[:, None] + steps).reshape(n, -1))
        best = scores.reshape(_TRIES, count).argmax(axis=0) * count + np.arange(count)
        y, values = tried[:, best], scores[best]
    return y, values


def at_corners(y: Floats, ranges: Box, rng: Generator) -> Floats:
    """Cases for the states y (n, count), each with a random corner of the values' ranges."""
    lower, upper = (end[:, None] for end in ranges)
    return np.vstack([y, np.where(rng.random((len(lower), y.shape[1])) < 0.5, lower, upper)])


def worsened(cases: Floats, score: Score, ranges: Box, rng: Generator) -> Floats:
    """The cases, after each of their values in turn has tried another place in its range."""
    if not len(ranges[0]):
        return cases
    count, scores = cases.shape[1], score(cases)
    for row, (low, high) in enumerate(zip(*ranges, strict=True), len(cases) - len(ranges[0])):
        tried, ends = cases.copy(), np.where(cases[row] > 0, low, high)
        tried[row] = np.where(rng.random(count) < _AT_AN_END, ends, rng.uniform(low, high, count))
        found = score(tried)
        cases, scores = np.where(found > scores, tried, cases), np.maximum(found, scores)
    return cases


@dataclass(frozen=True, eq=False)
class Terrain:
    """The cases that a climb may visit."""

    roi: Cells
    box: Box
    """Around the ROI."""
    ranges: Box
    """Of the uncertain values."""
    rng: Generator

    def peaks(self, starts: Floats, score: Score, axes: Floats, rounds: int) -> Floats:
        """Local maxima of the score, by steps from these cases that are round in the axes."""
        n, inverse = len(axes), np.linalg.inv(axes)
        values, (lower, upper) = np.tile(starts[n:], _TRIES), (end[:, None] for end in self.box)

        def moved(e: Floats) -> tuple[Floats, Floats]:
            y = into(self.roi, np.minimum(np.maximum(axes @ e, lower), upper))
            return inverse @ y, score(np.concatenate([y, values]))

        ends = axes @ climb(moved, inverse @ starts[:n], self.rng, rounds)[0]
        return worsened(np.concatenate([ends, starts[n:]]), score, self.ranges, self.rng)


@dataclass(frozen=True, eq=False)
class Linear:
    """The loop near its equilibrium, under some values."""

    now: Floats
    later: Floats
    """(size, n) each: V's argument before and after a step, as a map of the state."""
    values: Floats


@dataclass(frozen=True, eq=False)
class Falsifier:
    """A pool of simulated steps, on which each candidate is tried before any box is."""

    observe: Callable[[Floats], Observed]
    terrain: Terrain
    states: Floats
    """(n, count): where the pool starts."""
    linear: list[Linear]
    radius: Floats
    """Of a box in which those hold."""

    @cached_property
    def pool(self) -> Observed:
        return self._observed(at_corners(self.states, self.terrain.ranges, self.terrain.rng))

    def attack(self, P: Floats, cuts: Observed) -> Observed | None:
        """The steps on which V falls least, worst first; None if it falls on all that are tried.

        `cuts` are the steps that beat earlier candidates. The next weak spot is often near one.
        """
        steps, rates = self.pool, growth(P, self.pool.z)
        axes = self.linear_axes(P, rates.max(initial=-np.inf))
        if len(axes.start):
            steps, rates = joined([axes, steps]), np.concatenate([growth(P, axes.z), rates])
        if len(rates) and rates.max() < -TOO_THIN:
            peaks = self.peaks(P, joined([steps, cuts]))
            steps, rates = joined([peaks, steps]), np.concatenate([growth(P, peaks.z), rates])
        if rates.max(initial=-np.inf) < -TOO_THIN:
            return None
        count = min(P.size + _CUTS_BEYOND_ENTRIES, len(rates), most_cuts(len(P)))
        skipped = _DEEPEST_CUT * (len(rates) - count) * (np.arange(count) / count) ** 3
        ranks = np.arange(count) + skipped.astype(int)
        return steps.take(np.argsort(-rates)[ranks])

    def peaks(self, P: Floats, steps: Observed) -> Observed:
        """Local maxima of Delta V / V, climbed to from the worst steps and from some next worst."""
        n, rates = len(self.states), growth(P, steps.z)
        ranks = (len(rates) / 4) ** np.linspace(0, 1, CLIMBERS_PER_STATE * n) - 1
        starts = steps.cases[:, np.argsort(-rates)[np.maximum(ranks, 0).astype(int)]]

        def score(cases: Floats) -> Floats:
            seen, scores = self.observe(cases), np.full(cases.shape[1], -np.inf)
            np.fmax.at(scores, seen.start, growth(P, seen.z))
            return scores

        return self._observed(self.terrain.peaks(starts, score, np.eye(n), 2 * n - 1))

    def linear_axes(self, P: Floats, to_beat: float = -np.inf) -> Observed:
        """The steps along the axes of Delta V / V, in the box where the loop is linear.

        There are none if V falls along all of them, and faster than at the rate to beat.
        """
        found = []
        for each in self.linear:
            root = np.linalg.inv(np.linalg.cholesky(each.now.T @ P @ each.now)).T
            ratios, axes = np.linalg.eigh(root.T @ each.later.T @ P @ each.later @ root)
            if ratios[-1] - 1 >= min(to_beat, -TOO_THIN):
                y = root @ axes / np.abs(root @ axes / self.radius[:, None]).max(axis=0)
                found.append(np.vstack([y, np.tile(each.values[:, None], len(y))]))
        return self._observed(np.hstack(found)) if found else self.pool.take(np.zeros(0, dtype=int))

    def _observed(self, cases: Floats) -> Observed:
        return self.observe(usable(self.terrain.roi, cases))
