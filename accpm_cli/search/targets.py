"""Regions with no V: the starts that reach a goal, or a trap.

A **trap** is a set that every path from it returns to, without leaving the box `settle` on the way.
Simulation proposes it, around where paths end.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..claims.outlook import Outlook
from ..claims.proof import Ending, Growth, TargetProof
from ..claims.result import Result, Status
from ..claims.volume import evenly
from ..clock import OutOfTime, tick
from ..maths.arrays import Floats
from ..maths.functions import JUMPS
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..model.course import Course
from ..model.disturbed import Disturbed, widened
from ..model.disturbed_frames import Frames
from ..model.frame import units_for
from ..model.loop import Loop
from ..model.problem import Problem, Task
from ..model.uncertainty import Uncertainty
from ..verifiers.budget import Budget
from .dynamics.aims import fitted
from .grow.cover import Cover
from .grow.growing import Growing

_STARTS, _SHARES_OF_ROI = 256, (1.0, 0.3, 0.1, 0.02)
_FIRST_STEPS, _MOST_STEPS, _STILL_SHRINKING = 250, 4000, 0.8
_POINT = 1e-6
"""In units of the ROI: paths that end this close together converge."""
_TRAPS = ((1.3, 0.15), (1.2, 0.06), (1.1, 0.02), (1.03, 0.005))
"""Each is where paths end, stretched by a factor and widened by a share of `settle`."""
_ROOM, _OF_SETTLE = 1.25, 0.97
"""The box is that many times what simulated paths from a trap reach, which must be within this."""
_SHARE_OF_TRAP = 0.3
_LATER, _SPARE_STEPS = 1.3, 3
"""A box may take that many times the slowest simulated path to the goal, and so many steps more."""


@dataclass(frozen=True, eq=False)
class Ends:
    """Simulation about `near`. Each path holds one corner of the uncertain values, or jumps."""

    problem: Problem

    @cached_property
    def frames(self) -> Frames:
        problem, values = self.problem, self.problem.uncertainty or Uncertainty()
        loop, origin = Loop.of(problem.system), Rational.of(problem.near)
        wide = Loop.of(widened(problem.system, values)) if values.size else loop
        return Frames.of(
            Disturbed.between(loop, wide, values, origin, units_for(problem.unscaled_roi))
        )

    def paths(self, y: Floats) -> Iterator[tuple[Floats, Floats]]:
        """The states (n, count) at each step, and the times."""
        frames, rng, count = self.frames, np.random.default_rng(0), y.shape[1]
        values = frames.corners[:, rng.integers(frames.corners.shape[1], size=count)]
        z, time, wide = np.vstack([y, values]), np.zeros(count), frames.wide
        integrator = wide.pace.integrator(wide.following) if wide.gives_rates else None
        rates, h = wide.following(z), np.full(count, wide.pace.tick)
        while True:
            tick()
            yield z[: frames.n] - frames.nominal.whole_turns(z[: frames.n], 0.0), time
            if integrator is None:
                z, time = np.vstack([frames.step(z), values]), time + 1
                z[frames.n :, ::2] = values[:, rng.permutation(count)[::2]]
            else:
                z, rates, passed, h = integrator.attempt(z, rates, h)
                time = time + passed

    def starts(self, shares: tuple[float, ...]) -> Floats:
        frame, own = self.frames.nominal, self.problem.own
        lower, upper = frame.box_around(self.problem.starts)
        y = (lower + (upper - lower) * evenly(_STARTS, frame.n)).T
        y[:own] *= np.resize(shares, _STARTS)
        return np.asarray(y)

    @cached_property
    def allowed(self) -> Floats:
        """(n, 1): how far a path may end, in the frame."""
        problem = self.problem
        assert problem.settle is not None
        band = problem.settle if problem.require.band is None else problem.require.band
        return (np.minimum(problem.settle, band) / self.frames.nominal.unit)[:, None]

    @cached_property
    def attractor(self) -> Floats:
        """(n, count): the late states of the paths that end within `settle`."""
        paths, steps, size = self.paths(self.starts(_SHARES_OF_ROI)), _FIRST_STEPS, np.inf
        while True:
            late = np.array([next(paths)[0] for _ in range(steps)][-_FIRST_STEPS // 2 :])
            late = late[:, :, (np.abs(late) < self.allowed).all(axis=(0, 1))]
            y, before = late.transpose(1, 0, 2).reshape(len(self.allowed), -1), size
            size = float(np.ptp(y, axis=1).max()) if y.size else np.inf
            if steps >= _MOST_STEPS or size < _POINT or _STILL_SHRINKING * before < size < np.inf:
                return y
            steps *= 2

    @property
    def chatters(self) -> bool:
        return bool(self.attractor.size and np.ptp(self.attractor, axis=1).max() > _POINT)

    def traps(self) -> Iterator[tuple[Polytope, Floats]]:
        """Those that simulation confirms, in the user's coordinates, each with its box."""
        if not (y := self.attractor).size:
            return
        frame, rng, one = self.frames.nominal, np.random.default_rng(0), np.eye(len(y))
        centre = (y.max(axis=1) + y.min(axis=1))[:, None] / 2
        principal = np.linalg.eigh((y - centre) @ (y - centre).T)[1].T
        F = np.vstack([one, -one, principal, -principal])
        for stretch, share in _TRAPS:
            reach = stretch * (F @ (y - centre)).max(axis=1) + share * np.linalg.norm(
                F * self.allowed.T, axis=1
            )
            rays = rng.standard_normal((len(y), _STARTS)) * reach[: len(y), None]
            edge = centre + rays / (F @ rays / reach[:, None]).max(axis=0)
            paths = self.paths(edge)
            seen = np.array([next(paths)[0] for _ in range(2 * _FIRST_STEPS)])
            far = np.abs(seen).max(axis=(0, 2))
            returned = (
                (F @ (seen[1:] - centre) < reach[:, None]).all(axis=1)[_FIRST_STEPS:].any(axis=0)
            )
            if returned.all() and (far < _OF_SETTLE * self.allowed[:, 0]).all():
                rows = F / frame.unit
                trap = Polytope(rows, reach + F @ centre[:, 0] + rows @ self.problem.near)
                box = np.minimum(_ROOM * far, self.allowed[:, 0]) * frame.unit
                yield trap, np.append(box[: self.problem.own], [np.inf] * len(self.problem.memory))

    def deadline(self) -> float | None:
        """None if no simulated path reaches the goal."""
        assert self.problem.goal is not None
        goal, times = self.frames.nominal.cell(self.problem.goal), np.full(_STARTS, np.nan)
        last = 0
        for step, (y, time) in enumerate(self.paths(self.starts((1.0,)))):
            if (new := goal.contain(y)[0] & np.isnan(times)).any():
                times[new], last = time[new], step
            if (
                step > (3 * last + _FIRST_STEPS if last else _MOST_STEPS)
                or not np.isnan(times).any()
            ):
                break
        if np.isnan(times).all():
            return None
        late = _LATER * float(np.nanmax(times))
        return (
            late + _SPARE_STEPS * self.frames.nominal.pace.tick
            if self.problem.hold == 0
            else math.ceil(late) + _SPARE_STEPS
        )


def by_any_means(
    budget: Budget, problem: Problem, coverage: float | None, with_function: Callable[[], Result]
) -> Result:
    """A V proves more where there is one, and a loop that chatters by itself seldom has one."""
    if problem.goal is not None:
        return towards_goal(budget, fitted(problem), coverage)
    never = problem.keep_in_roi or problem.require.decay or not problem.settings.are_own
    if problem.settle is None or never or not problem.settle[: problem.own].all():
        return with_function()
    ends = Ends(fitted(problem))
    # Rounding is a small disturbance, which a V bears well.
    switches = {x.function for graph in problem.graphs for x in graph.layers} & {*JUMPS} - {"floor"}
    if problem.uncertainty is None and switches and ends.chatters:
        return towards_trap(budget, ends, coverage) or with_function()
    found = with_function()
    has_core = found.has_region and (found.status is Status.CERTIFIED or found.is_grown)
    if has_core or found.interrupted or budget.remaining <= 0:
        return found
    with suppress(OutOfTime):
        return towards_trap(budget, ends, coverage) or found
    return found


def towards_goal(budget: Budget, problem: Problem, coverage: float | None) -> Result:
    budget.report("simulating")
    if (deadline := (ends := Ends(problem)).deadline()) is None:
        reason = "Undecided: no simulated path from the ROI enters the goal; check the controller."
        return Result(problem, Status.UNKNOWN, reason)
    frame = ends.frames.nominal
    proof = TargetProof(frame.origin, frame.unit, deadline=deadline)
    result = _grown(budget, Result(problem, Status.CERTIFIED, "", proof=proof), coverage)
    if isinstance(found := result.proof, TargetProof) and found.growth and problem.hold != 0:
        taken = min(deadline, float(found.growth.steps.max() + _SPARE_STEPS))
        result = replace(result, proof=replace(found, deadline=taken))
    return result


def towards_trap(budget: Budget, ends: Ends, coverage: float | None) -> Result | None:
    """None if no trap is proved."""
    problem, frame = ends.problem, ends.frames.nominal
    for trap, box in ends.traps():
        proof = TargetProof(frame.origin, frame.unit, trap=trap)
        core = Result(problem, Status.CERTIFIED, "", proof=proof, settles_within=box)
        if returns := _returns(budget, core, trap, box):
            return _grown(budget, replace(core, proof=replace(proof, returns=returns)), coverage)
    return None


def _returns(budget: Budget, core: Result, trap: Polytope, box: Floats) -> Growth | None:
    assert core.region is not None
    frame, end = core.region.frame, budget.seconds + _SHARE_OF_TRAP * budget.remaining
    course = Course.of_trap(core.problem, frame.loop, frame.origin, frame.unit, trap, box)
    outlook = Outlook.along(course, replace(core.region, ending=Ending.RETURN))
    cover, simulator = Cover(budget, outlook, True, None), outlook.simulators()[0]
    while not cover.exhausted and budget.seconds < end:
        budget.report("settling")
        cover.wave(simulator)
    return cover.growth if cover.growth.is_complete else None


def _grown(budget: Budget, core: Result, coverage: float | None) -> Result:
    growing = Growing(budget, core, coverage or Task.coverage)
    growing.extend()
    if (result := growing.result(required=coverage is not None)).is_grown and result.roa_volume:
        return result
    target = "goal" if core.problem.goal else "set that paths end in"
    reason = f"Undecided: no box of the ROI is proved to reach the {target}; raise `--time-limit`."
    return Result(core.problem, Status.UNKNOWN, reason, interrupted=result.interrupted)
