"""Follow starts until it is clear whether they do all that the spec asks. It proves nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from ...clock import tick
from ...maths.arrays import Floats, Indices, Mask
from ...maths.polytope import Polytope
from ...maths.rational import Rational
from ...maths.stability import spectral_radius
from ...model.disturbed import widened
from ...model.domain import with_inputs
from ...model.frame import Frame, units_for
from ...model.integration import SHORT_STRIDE
from ...model.loop import Loop
from ...model.problem import Problem
from ...model.uncertainty import Uncertainty

_WINDOWS, _WINDOWS_OF_A_LENGTH, _MOST_STEPS = (8, 256), 4, 6000
"""A path is judged by its box over a window of steps: at first a time constant, but between those
lengths. After so many windows the length doubles."""
_WINDOW_OF_FLOW = 24
_PROGRESS, _IDLE_WINDOWS, _LEAST_WINDOWS = 0.02, 4, 12
"""A box must shrink, or come nearer, by that share in so many windows, or else its path is stuck.
None is before the last number of them."""
_AT_REST, _SMALL, _FAR = 1e-7, 0.02, 1e5
"""In units of the ROI."""
_STEPS_TO_GOAL = 3000
_TOUCHES = 1e-9
_PARTS_OF_SAMPLE = 4


class Fate(IntEnum):
    """The last three have a witness."""

    FINE = 0
    SETTLES_ELSEWHERE = 1
    DIVERGES = 2
    LEAVES_DOMAIN = 3
    LATE = 4
    BREAKS_LIMIT = 5


@dataclass(frozen=True, eq=False)
class Cases:
    """Each array has the count as its last axis, and is in the user's coordinates."""

    states: Floats
    values: Floats
    """Those of the first step."""
    dwell: Floats
    """After so many steps, each value that may change is mirrored in its range."""

    def take(self, index: Indices | Mask) -> Cases:
        return Cases(self.states[:, index], self.values[:, index], self.dwell[index])


@dataclass(frozen=True, eq=False)
class Paths:
    """What became of each case. Times are in steps, unless the feedback is continuous."""

    fate: Indices
    time: Floats
    """When it failed most plainly."""
    depth: Floats
    """By how much it did then, roughly as a share of the ROI."""
    limit: Indices
    """Which one it broke."""
    is_held: Mask
    """Whether that was under the input of an earlier sample."""
    extremes: Floats
    """(limits, 2, count): minus the least value of each limit's expression, and the greatest."""
    in_band: Floats
    """The time from which it stayed in the band."""
    cost: Floats
    """The sum of its squared distances, which soars beside a start that fails."""
    end: Floats

    @staticmethod
    def blank(count: int, limits: int, n: int) -> Paths:
        (fate, limit), (time, depth, in_band, cost) = (
            np.zeros((2, count), int),
            np.zeros((4, count)),
        )
        extremes, end = np.full((limits, 2, count), -np.inf), np.zeros((n, count))
        return Paths(fate, time, depth, limit, np.zeros(count, bool), extremes, in_band, cost, end)


class Simulation:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.n = problem, len(problem.near)
        self.values = values = problem.uncertainty or Uncertainty()
        self._system = widened(problem.system, values) if values.size else problem.system
        origin = Rational.of(np.r_[problem.near, values.middle])
        unit, loop = np.r_[units_for(problem.unscaled_roi), values.unit], Loop.of(self._system)
        self._frame = Frame.of(loop, origin, unit)
        self._goal = None
        if problem.goal is not None:
            cell = self._frame.cell(with_inputs(problem.goal, values.size))
            self._goal = replace(cell, G=cell.G[:, :, : self.n])
        self._exits, self._looks_between = self._frame.exits, bool(loop.exits or problem.require)
        if loop.is_flow and len(problem.modes) == 1 and loop.exits:
            # To see how far a path leaves the domain, it must go on outside.
            everywhere = replace(self._system.modes[0], region=Polytope.everything(loop.n))
            self._frame = Frame.of(
                Loop.of(replace(self._system, modes=(everywhere,))), origin, unit
            )

    @cached_property
    def changing(self) -> Mask:
        """(values,): which may be mirrored."""
        return ~np.isin(np.arange(self.values.size), self.values.constant)

    def values_at(self, cases: Cases, step: int) -> Floats:
        ranges = self.values.values
        mirrored = np.clip(
            (ranges.lower + ranges.upper) - cases.values.T, ranges.lower, ranges.upper
        )
        odd = self.changing[:, None] & (step // cases.dwell % 2 == 1)
        return np.where(odd, mirrored.T, cases.values)

    @np.errstate(all="ignore")
    def __call__(self, cases: Cases) -> Paths:
        """Raises OutOfTime."""
        frame, n, count = self._frame, self.n, len(cases.dwell)
        found = Paths.blank(count, len(self.problem.require.always), n)
        live, y = np.arange(count), frame.deviations(np.vstack([cases.states, cases.values]).T)
        time, h, rates = np.zeros(count), np.full(count, frame.pace.tick), frame.following(y)[:n]
        integrator = None
        if frame.gives_rates:
            integrator = frame.pace.integrator(lambda each: frame.following(each)[:n])
            integrator = replace(integrator, stride=SHORT_STRIDE)
        watch = _Windows(self, count)
        for step in range(_MOST_STEPS):
            tick()
            if self.values.size and integrator is None:
                values = self.values_at(cases.take(live), step)
                y[n:] = (values - self.values.middle[:, None]) / frame.unit[n:, None]
            ended = self._note(found, live, y, y, time)
            if frame.rates is not None and self._looks_between:
                for part, later in enumerate(frame.between_samples(y, _PARTS_OF_SAMPLE), start=1):
                    later[:, ended] = np.nan
                    ended |= self._note(found, live, later, y, time + part / _PARTS_OF_SAMPLE)
            if self._goal is not None:
                ended |= self._goal.contain(y[:n])[0]
            found.end[:, live], before = y[:n], time
            if integrator is None:
                y, time = np.vstack([frame.following(y)[:n], y[n:]]), time + 1
            else:
                y, rates, passed, h = integrator.attempt(y, rates, h)
                y[:, np.isnan(rates).any(axis=0)], time = np.nan, time + passed
            away = self._away(y)
            found.cost[live] += np.nan_to_num(np.square(away).sum(axis=0) * (time - before))
            fate = watch.judged(away, time, step)
            if self._goal is not None:
                fate[:] = Fate.SETTLES_ELSEWHERE if step >= _STEPS_TO_GOAL else -1
            fate[np.abs(away).max(axis=0) > _FAR] = Fate.DIVERGES
            fate[np.isnan(away).any(axis=0)] = Fate.LEAVES_DOMAIN
            new = ~ended & (fate > Fate.FINE) & (found.fate[live] == Fate.FINE)
            found.fate[live[new]], found.time[live[new]] = fate[new], before[new]
            if not (going := ~ended & (fate < Fate.FINE)).all():
                live, time, h = live[going], time[going], h[going]
                y, rates = y[:, going], rates[:, going]
                watch.keep(going)
            if not len(live):
                break
        found.end[:] = frame.states(np.pad(found.end, ((0, self.values.size), (0, 0))))[:, :n].T
        return found

    def _away(self, y: Floats) -> Floats:
        """The plant's states, but for whole turns."""
        return (y - self._frame.whole_turns(y, 0.0))[: self.problem.own]

    def _note(self, found: Paths, live: Indices, y: Floats, measured: Floats, time: Floats) -> Mask:
        """Record what the states y break, under the input for `measured`; and which have left."""
        require, frame, n = self.problem.require, self._frame, self.n

        def record(fate: Fate, depth: Floats, limit: int = 0) -> Mask:
            plainer = (depth > _TOUCHES) & (depth > found.depth[live])
            rows = live[plainer]
            found.fate[rows], found.limit[rows], found.is_held[rows] = (
                fate,
                limit,
                y is not measured,
            )
            found.time[rows], found.depth[rows] = time[plainer], depth[plainer]
            return np.asarray(depth > _TOUCHES)

        if require.always:
            states = frame.states(y)
            requested, u = self._system.inputs(frame.states(measured))
            inputs = np.hstack([states[:, :n], u, requested, states[:, n:]])
        for index, limit in enumerate(require.always):
            value = limit.graph(inputs[:, : limit.graph.inputs])[:, 0]
            found.extremes[index][:, live] = np.fmax(
                found.extremes[index][:, live], [-value, value]
            )
            excess = np.maximum(limit.lower - value, value - limit.upper)
            record(Fate.BREAKS_LIMIT, excess / (np.abs(value) + np.abs(excess)), index)
        if require.band is not None:
            half = (require.band / frame.unit[:n])[: self.problem.own, None]
            excess = (np.abs(self._away(y)) / half).max(axis=0) - 1
            # The fraction tells a climb which of two paths is nearer to taking a step more.
            slowest = time + (0 if frame.gives_rates else np.tanh(excess) / (2 * _PARTS_OF_SAMPLE))
            found.in_band[live[excess > 0]] = slowest[excess > 0] + math.ulp(0)
            record(Fate.LATE, np.where(time >= require.deadline, excess / (excess + 2), 0))
        if not len(self._exits):
            return np.zeros(len(live), dtype=bool)
        G, g = self._exits.G, self._exits.g[:, :, None]
        lengths = np.abs(G).sum(axis=2, keepdims=True)
        return record(Fate.LEAVES_DOMAIN, ((g - G @ y) / lengths).min(axis=1).max(axis=0))

    @cached_property
    def goal(self) -> Floats:
        """(own, 1): how far from `near` a path may end, in the frame."""
        problem = self.problem
        box = problem.within if problem.settle is None else problem.settle
        return (box / self._frame.unit[: self.n] + _TOUCHES)[: problem.own, None]

    @cached_property
    def calm(self) -> Floats:
        """The same, once nothing more can go wrong."""
        if (band := self.problem.require.band) is None:
            return self.goal
        return np.minimum(self.goal, (band / self._frame.unit[: self.n])[: self.problem.own, None])

    @cached_property
    def must_rest(self) -> bool:
        """Whether a cycle fails, however small it is."""
        problem, values = self.problem, self.values
        return problem.settle is None or (
            values.size == len(values.constant) and bool((problem.settle <= problem.within).all())
        )

    @cached_property
    def contraction(self) -> float | None:
        """The share that a small deviation loses in a step; None under continuous feedback."""
        if self._frame.gives_rates:
            return None
        return abs(1 - spectral_radius(self._frame.slope_beside_origin[: self.n, : self.n]))


class _Windows:
    """The box of each path over the latest steps, beside those of the windows before."""

    def __init__(self, simulation: Simulation, count: int) -> None:
        self._simulation, rate = simulation, simulation.contraction
        first = _WINDOW_OF_FLOW if rate is None else np.clip(1 / (rate + _TOUCHES), *_WINDOWS)
        self._length = self._end = int(first)
        # A slow loop must not pass for one that is stuck.
        self._kept = 1 - (_PROGRESS if rate is None else min(_PROGRESS, rate * first / 4))
        self._box = np.full((2, simulation.problem.own, count), -np.inf)
        self._history = np.zeros((0, 2, count))
        self._idle, self._shrunk = np.zeros((2, count), dtype=int)

    def keep(self, rows: Mask) -> None:
        self._box, self._history = self._box[..., rows], self._history[..., rows]
        self._shrunk, self._idle = self._shrunk[rows], self._idle[rows]

    def judged(self, y: Floats, time: Floats, step: int) -> Indices:
        """Each path's fate, or -1 if it must go on."""
        fate, simulation = np.full(len(time), -1), self._simulation
        box = self._box = np.maximum(self._box, [-y, y])
        if step < self._end:
            return fate
        sides, reach = box.sum(axis=0), box.max(axis=0)
        size, gap = sides.max(axis=0), (-box.min(axis=0) - simulation.goal).max(axis=0)
        least = self._kept * self._history[-_IDLE_WINDOWS:].min(axis=0, initial=np.inf)
        self._idle = (self._idle + 1) * ~np.where(gap > 0, gap < least[1], size < least[0])
        self._shrunk = (self._shrunk + 1) * (size < least[0])
        self._history = np.concatenate([self._history, [[size, np.where(gap > 0, gap, np.inf)]]])
        rests, windows = size < _AT_REST, len(self._history)
        is_over = rests | ((self._idle >= _IDLE_WINDOWS) & (windows >= _LEAST_WINDOWS))
        inside = (reach <= simulation.goal).all(axis=0) & (rests | (not simulation.must_rest))
        # One that ends outside the band is followed until it is late.
        early = time <= np.nan_to_num(simulation.problem.require.deadline, posinf=0)
        waits = (reach > simulation.calm).any(axis=0) & early
        fate[is_over & ~inside] = Fate.SETTLES_ELSEWHERE
        fate[is_over & inside & ~waits] = Fate.FINE
        calm = (reach + sides <= simulation.calm).all(axis=0)
        fate[calm & (self._shrunk > 2) & (size < _SMALL)] = Fate.FINE
        self._box = np.full(box.shape, -np.inf)
        self._length *= 1 if windows % _WINDOWS_OF_A_LENGTH else 2
        self._end += self._length
        return fate
