"""A differential equation: under continuous feedback, or under an input that is held.

The held loop is a map like any other, though one that only a validated step can bound. For the
other, cuts and shaping learn from the pair y - d f and y + d f: between them V changes by
4 d y'P f.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...claims.proof import InfeasibleWitness, RobustWitness
from ...maths.arrays import Floats
from ...verifiers.boxes.level import TOUCHES
from ...verifiers.cuts import Observed, gauge
from ...verifiers.falsifier import Linear
from .disturbed import DisturbedMap
from .interface import Dynamics, Steps
from .map import Map

_LONGEST_PAIR = 0.1
"""Where the rates are large, d f is cut to this share of y, so that V of either is near V of y."""
_ATTEMPTS = 300
_NO_POLE, _LONGEST_TICKS = 1e9, 8
"""Beside a time constant of so many ticks, steps take at most so many. Otherwise they would grow
without end, and take a path to where V falls too slowly to show."""


@dataclass(frozen=True, eq=False)
class _Continuous(Dynamics):
    def _pair(self, y: Floats, rates: Floats) -> tuple[Floats, Floats]:
        move = self._reach(y, rates) * (rates + self.problem.require.decay / 2 * y)
        return y - move, y + move

    def _reach(self, y: Floats, rates: Floats) -> Floats:
        """(count,): d."""
        sizes, speeds = (np.linalg.norm(self.natural_axes @ each, axis=0) for each in (y, rates))
        return np.asarray(np.fmin(self.frame.pace.tick / 4, _LONGEST_PAIR * sizes / speeds))

    def _steps(self, y: Floats, rates: Floats) -> Steps:
        """A state where there are no rates, as off the domain, must lie above the level."""
        lost = ~np.isfinite(rates).all(axis=0)
        now, later = self._pair(y, np.where(lost, y, rates))
        leaving = gauge(self.cells, later) - 1 - TOUCHES * self.decay
        return Steps(now, later, np.where(lost, np.inf, leaving))

    def _linear(self, slopes: Floats, values: Floats) -> Linear:
        slopes = slopes + self.problem.require.decay / 2 * np.eye(self.n)
        now, later = (np.eye(self.n) + side * self.frame.pace.tick / 4 * slopes for side in (-1, 1))
        return Linear(now, later, values)

    def _weights(self, steps: Observed, weights: Floats, rates: Floats) -> Floats:
        """Those of the pairs, as those of the checker's cuts."""
        return weights * self._reach(steps.cases[: self.n], rates) / self.frame.pace.tick


@dataclass(frozen=True, eq=False)
class Flow(_Continuous, Map):
    """Continuous feedback, known exactly."""

    def linear(self, order: int) -> list[Linear]:
        slopes = None if self.point is None else self.point.slopes
        return [] if slopes is None else [self._linear(slopes, np.zeros(0))]

    def steps(self, cases: Floats, order: int) -> Steps:
        return self._steps(cases, self.frame.following(cases))

    def observe(self, cases: Floats, order: int) -> Observed:
        paths = self.frame.paths(cases, 1)
        y, rates = np.split(paths.z, 2)
        return Observed(paths.start, y, np.vstack(self._pair(y, rates)), paths.pieces)

    def witness(self, steps: Observed, weights: Floats) -> InfeasibleWitness:
        rates = self.frame.advance(self.frame.lift(steps.cases), steps.pieces[0])
        return super().witness(steps, self._weights(steps, weights, rates))


@dataclass(frozen=True, eq=False)
class DisturbedFlow(_Continuous, DisturbedMap):
    """Continuous feedback, under values that may change at any time; or one that is to settle."""

    def linear(self, order: int) -> list[Linear]:
        if self.point is None or self.point.matrix is None:
            return []
        return list(map(self._linear, self.frames.slopes_at_corners, self.frames.corners.T))

    def steps(self, cases: Floats, order: int) -> Steps:
        steps = self._steps(y := cases[: self.n], self.frames.step(cases))
        steps.leaving[~y.any(axis=0)] = np.nan
        return steps

    def witness(self, steps: Observed, weights: Floats) -> RobustWitness:
        return super().witness(steps, self._weights(steps, weights, self.frames.step(steps.cases)))

    @cached_property
    def ends(self) -> Floats | None:
        frames, T, pace = self.frames, self.natural_axes, self.frame.pace
        y, late, corners = self._near_centre(), list[Floats](), frames.corners
        longest = _LONGEST_TICKS * pace.tick if pace.slowest_time > _NO_POLE * pace.tick else np.inf
        for integrator, cases in (
            (pace.integrator(frames.step), np.vstack([y, corners])),
            (pace.integrator(partial(frames.worst_step, T.T @ T)), y[:, :2]),
        )[: 1 + bool(corners.size)]:
            rates, h = integrator.rates(cases), np.full(cases.shape[1], pace.tick)
            for attempt in range(_ATTEMPTS):
                cases, rates, _, h = integrator.attempt(cases, rates, np.minimum(h, longest))
                if not (gauge(self.cells, cases[: self.n] + 0 * rates) <= 1).all():
                    return None
                late += [cases[: self.n]] * (4 * attempt > 3 * _ATTEMPTS)
        return np.hstack(late)
