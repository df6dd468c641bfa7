"""A loop in steps under uncertain values, or one that is only to settle."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import default_rng

from ...claims import staying
from ...claims.chart import Chart
from ...claims.escapes import Escape, robust_escapes
from ...claims.infeasibility import robust_cut_sum
from ...claims.proof import RobustProof, RobustWitness, Settling, Staying
from ...clock import remaining
from ...maths.arrays import Floats
from ...maths.balls import Balls
from ...maths.rational import Rational
from ...maths.stability import spectral_radius
from ...maths.tree import Tree
from ...model.disturbed import Disturbed
from ...model.disturbed_frames import Frames
from ...model.frame import beside, units_for
from ...model.loop import Loop
from ...model.newton import approximate
from ...model.problem import Problem
from ...verifiers.budget import StalledAtEquilibrium
from ...verifiers.cuts import Observed, gauge
from ...verifiers.falsifier import Box, Linear
from ...wording import listed, rounded_down
from ..equilibrium.advice import jumps_at
from .interface import Dynamics, Steps, Witness

_FURTHEST_CENTRE, _SNAP_TO_NEAR = 0.8, 1e-12
"""A state at rest is the centre of V if it lies between these shares of the ROI from `near`."""
_FIT_RADII = (1e-6, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7)
_SIMULATED_STEPS, _TIME_CONSTANTS = (60, 1500), 10
_TINY_SCALE = 1e-3
"""A state at this share of its distance from the centre stands for those arbitrarily near."""


@dataclass(frozen=True, eq=False)
class DisturbedMap(Dynamics):
    frames: Frames

    @property
    def stepper(self) -> Frames:
        return self.frames

    @property
    def ranges(self) -> Box:
        return self.frames.loops.ranges

    @cached_property
    def matrix(self) -> Floats:
        """Around an unstable centre it is a fit, on the least radius that makes it stable."""
        found = [
            self.frame.pace.as_step(
                self.slopes[0] if self.problem.constants else self.frame.slope_beside_origin
            )
        ]
        y = default_rng(0).uniform(-1, 1, (self.n, 40 * self.n))
        y /= gauge(self.cells, y)
        for radius in _FIT_RADII:
            if spectral_radius(found[-1]) < 1:
                break
            cases = np.pad(radius * y, ((0, self.values), (0, 0)))
            steps = np.nan_to_num(self.frames.step(cases) - self.frames.step(-cases)) / 2
            fit = np.asarray(np.linalg.lstsq(cases[: self.n].T, steps.T)[0].T, np.float64)
            found.append(self.frame.pace.as_step(fit))
        return min(found, key=spectral_radius)

    @cached_property
    def slopes(self) -> Floats:
        """A slice of a constant's range may lie far from the nominal value."""
        if not self.problem.constants:
            return self.frame.slopes_around_origin
        y = np.pad(beside(self.n, 4), ((0, self.values), (0, 0)))
        return self.frames.wide.slopes_at(np.hstack([y, -y]))[:, : self.n, : self.n]

    def linear(self, order: int) -> list[Linear]:
        if self.point is None or self.point.matrix is None:
            return []
        now, frames = self.frame.linear_path(order), self.frames
        pairs = zip(frames.slopes_at_corners, frames.corners.T, strict=True)
        return [Linear(now, self.strain * now @ A, corner) for A, corner in pairs]

    def cases(self, states: Floats) -> Floats:
        T = self.natural_axes
        return self.frames.worst_cases(T.T @ T, self.frame.deviations(states))[0]

    @cached_property
    def unstable_cases(self) -> Floats:
        """Along the eigenvectors of each corner at which the loop does not contract."""
        found = [np.zeros((self.n + self.values, 0))]
        for A, corner in zip(self.frames.slopes_at_corners, self.frames.corners.T, strict=True):
            poles, vectors = np.linalg.eig(self.frame.pace.as_step(A))
            if abs(poles[largest := np.abs(poles).argmax()]) >= 1:
                y = np.c_[vectors[:, largest].real, vectors[:, largest].imag]
                found.append(np.vstack([_TINY_SCALE * y, np.tile(corner[:, None], 2)]))
        return self.with_kin(np.hstack(found))

    def with_kin(self, cases: Floats) -> Floats:
        """First the same at the ROI's edge, since a witness must keep out of `settle`."""
        far = cases[:, cases[: self.n].any(axis=0)]
        far[: self.n] /= gauge(self.cells, far[: self.n])
        return np.hstack([far, cases])

    def steps(self, cases: Floats, order: int) -> Steps:
        y, following = cases[: self.n], self.frames.step(cases)
        lost = np.asarray(np.isnan(following).any(axis=0))
        following = np.where(lost, 4 * y, following)
        (now, before), (later, after) = (self.follow(x, order) for x in (y, following))
        leaving = self._leaving(y, following, lost, after)
        leaving[np.any([~y.any(axis=0), *before[1:]], axis=0)] = np.nan
        return Steps(np.vstack(now), self.strain * np.vstack(later), leaving)

    def observe(self, cases: Floats, order: int) -> Observed:
        steps, start = self.steps(cases, order), np.arange(cases.shape[1])
        seen = Observed(start, cases, np.vstack([steps.now, steps.later]), start[None][:0])
        return seen.take(np.isfinite(steps.leaving))

    def escapes(self, P: Floats, level: float) -> list[Escape]:
        return robust_escapes(self.frames.loops, self.roi, self.frame.matrix_out(P), level)

    def tangent(
        self, order: int, radius: Floats, values: Box, shell: Floats | None = None
    ) -> Frames | None:
        assert self.point is not None
        loops, half_widths = self.frames.loops, radius * self.frame.unit
        if not staying.stays(cell := staying.over_cell(loops, *values), self.n):
            return None
        around = self.point.around
        near = staying.tangent_loops(loops, around, cell, self.roi, order, half_widths, shell)
        return None if near is None else Frames.of(near)

    def proof(
        self,
        radius: Floats,
        falls: Tree,
        stays: Tree,
        chart: Chart | None,
        end: Staying | Settling | None,
    ) -> RobustProof:
        assert end is not None
        frame = self.frame
        return RobustProof(frame.origin, frame.unit, radius, falls, stays, chart=chart, end=end)

    def witness(self, steps: Observed, weights: Floats) -> RobustWitness:
        ranges = self.frames.loops.uncertainty.values
        states, values = np.hsplit(self.frames.wide.states(steps.cases), [self.n])
        values = np.clip(values, ranges.lower, ranges.upper)
        return RobustWitness(self._centred.frame.origin, self.frame.unit, states, values, weights)

    def cut_sum(self, witness: Witness, order: int) -> Balls | str:
        assert isinstance(witness, RobustWitness)
        return robust_cut_sum(self.frames.loops, self.problem, witness, order)

    def fails_at_any_scale(self, witness: Witness, order: int) -> bool:
        """Its steps are then alike far nearer to the centre, or paths from there leave the ROI."""
        assert isinstance(witness, RobustWitness)
        cases = self.frames.wide.deviations(np.hstack([witness.states, witness.values]))
        steps = self.frames.step(cases)
        cases[: self.n] *= _TINY_SCALE
        bend = np.abs(self.frames.step(cases) / _TINY_SCALE - steps).max()
        return bool(bend < _TINY_SCALE * np.abs(steps).max()) or self.ends is None

    def with_room(self, factor: float) -> Dynamics:
        """A constant may put the state at rest outside the problem's own ROI."""
        if self.point is None and self.problem.constants:
            return centred(self.problem, type(self), factor)
        return super().with_room(factor)

    @property
    def obstacle(self) -> str:
        if self.point is not None:
            return ""
        if self.reach is None:
            return "simulated paths from the centre leave the ROI"
        settle, reach = self.problem.settle, listed(rounded_down(each, 3) for each in self.reach)
        hopeless = settle is None or bool((self.reach > settle).any())
        return f"simulated paths keep reaching {reach}" * hopeless

    @property
    def remedy(self) -> str | None:
        """Paths must have room to settle in, so a smaller scale is as likely to hurt."""
        if self.point is not None:
            return None
        change = "narrow the ranges" if self.values else "change the controller"
        if self.reach is None:
            return f"{self.obstacle}, so {change}, or try a larger scale"
        if self.obstacle:
            return f"{self.obstacle}, so raise `equilibrium.settle` past that, or {change}"
        return change if self.frame.loop.is_flow else f"try another order, or {change}"

    @cached_property
    def _centred(self) -> DisturbedMap:
        """The checker accepts a witness only about this centre."""
        return self if self.point is None else centred(self.problem)

    @cached_property
    def ends(self) -> Floats | None:
        """(n, count): late states of some paths from the centre; None if one leaves the ROI.

        Their values are held at a corner, or chosen at each step to push outwards.
        """
        frames, T, corners = self.frames, self.natural_axes, self.frames.corners
        held = self._near_centre()
        pushed, late = held[:, :2], list[Floats]()
        steps = int(np.clip(2 * _TIME_CONSTANTS / self.decay, *_SIMULATED_STEPS))
        for step in range(steps):
            if late and remaining() < 0:
                break
            held = frames.step(np.vstack([held, corners]))
            pushed = frames.worst_step(T.T @ T, pushed) if corners.size else held[:, :0]
            if not (gauge(self.cells, y := np.hstack([held, pushed])) <= 1).all():
                return None
            late += [y] * (4 * step > 3 * steps or remaining() < 0)
        return np.hstack(late)

    def _near_centre(self) -> Floats:
        """A start for each corner."""
        shape = self.n, self.frames.corners.shape[1]
        return np.asarray(
            default_rng(0).uniform(-_TINY_SCALE, _TINY_SCALE, shape) * self.box[1].min()
        )

    @property
    def reach(self) -> Floats | None:
        """How far those are from `near`, on each of the user's axes."""
        if self.ends is None:
            return None
        return np.asarray(np.abs(self.frame.states(self.ends) - self.problem.near).max(axis=0))


def centred(
    problem: Problem, kind: type[DisturbedMap] = DisturbedMap, room: float = 1.0
) -> DisturbedMap:
    """To settle: about the state that rests under the middle values, or else about `near`.

    V works on the ROI times the `room`.
    """
    loop, unit = Loop.of(problem.system), units_for(problem.unscaled_roi)

    def about(x: Floats) -> DisturbedMap:
        frames = Frames.of(Disturbed.of(loop, problem.uncertainty, Rational.of(x), unit))
        return kind(problem, frames.nominal, None, room * problem.scale, frames)

    first = about(problem.near)
    if not (first.cells.g > 0).all():
        raise StalledAtEquilibrium("`equilibrium.near` is not in the interior of the ROI")
    if jumps_at(problem, problem.near):
        return first
    wide = first.frames.wide
    y = approximate(wide, np.zeros((wide.n, 1)), loop.n if loop.is_flow else None)
    y = y[: loop.n]
    if y.size and np.abs(y).max() > _SNAP_TO_NEAR and gauge(first.cells, y)[0] < _FURTHEST_CENTRE:
        return about(first.frame.states(y)[0])
    return first
