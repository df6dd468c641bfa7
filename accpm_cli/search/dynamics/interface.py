"""A loop about the centre of V, with an ROI: all that a search may ask of it.

Everything is in the frame's coordinates. A **case** is a column that holds a state, and below it
the uncertain values of one step, if there are any.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...claims.chart import Chart, View
from ...claims.escapes import Escape
from ...claims.proof import InfeasibleWitness, LyapunovProof, RobustWitness, Settling, Staying
from ...claims.result import Result
from ...maths.arrays import Floats, Mask
from ...maths.balls import Balls
from ...maths.polytope import Polytope
from ...maths.stability import contracting_axes, spectral_radius
from ...maths.tree import Tree
from ...model.cells import Cells
from ...model.frame import Frame
from ...model.problem import Problem
from ...verifiers.boxes import rules
from ...verifiers.boxes.level import TOUCHES, Lowering
from ...verifiers.cuts import Observed, gauge
from ...verifiers.falsifier import Box, Linear
from ..equilibrium.operating_point import OperatingPoint
from ..equilibrium.verdicts import not_interior

Witness = InfeasibleWitness | RobustWitness

_LEAST_DECAY, _ASSUMED_DECAY = 1e-7, 0.01
"""The second stands in where no slope of the loop is stable."""


@dataclass(frozen=True, eq=False)
class Steps:
    """One step from each of some cases, under the first mode that may act."""

    now: Floats
    later: Floats
    """V's argument before and after it."""
    leaving: Floats
    """How far it steps out of the ROI, as a share of that. It is infinite if the step leaves the
    domain, and NaN if V is infinite before it."""


@dataclass(frozen=True, eq=False)
class Dynamics(ABC):
    problem: Problem
    frame: Frame
    """The nominal loop. Its origin is the centre of V."""
    point: OperatingPoint | None
    """The equilibrium there; None if paths are only to settle."""
    scale: float
    """Of the ROI that V works on, which need not be the problem's."""

    @property
    @abstractmethod
    def stepper(self) -> rules.Stepper:
        """What the boxes bound."""

    @property
    def ranges(self) -> Box:
        """The corners of the values' box."""
        return np.zeros(0), np.zeros(0)

    @property
    @abstractmethod
    def matrix(self) -> Floats:
        """(n, n): a matrix that the loop follows near the centre; a stable one if it can be."""

    @abstractmethod
    def linear(self, order: int) -> list[Linear]:
        """The loop's linearisations, under the values that are likely to be worst."""

    @abstractmethod
    def steps(self, cases: Floats, order: int) -> Steps:
        """What shaping learns from."""

    @abstractmethod
    def observe(self, cases: Floats, order: int) -> Observed:
        """What the cuts learn from."""

    @abstractmethod
    def escapes(self, P: Floats, level: float) -> list[Escape]:
        """The ways out that algebra does not rule out."""

    @abstractmethod
    def tangent(
        self, order: int, radius: Floats, values: Box, shell: Floats | None = None
    ) -> rules.Stepper | None:
        """A homogeneous loop that covers this one around the equilibrium, if one is found.

        `shell` is as for `tangent_loop`.
        """

    @abstractmethod
    def proof(
        self,
        radius: Floats,
        falls: Tree,
        stays: Tree,
        chart: Chart | None,
        end: Staying | Settling | None,
    ) -> LyapunovProof:
        """These parts, as the checker takes them."""

    @abstractmethod
    def witness(self, steps: Observed, weights: Floats) -> Witness:
        """These steps, as the checker takes them."""

    @abstractmethod
    def cut_sum(self, witness: Witness, order: int) -> Balls | str:
        """The checker's sum of its cuts, or what is wrong with it."""

    @abstractmethod
    def fails_at_any_scale(self, witness: Witness, order: int) -> bool:
        """Whether a smaller ROI would hold such a witness too."""

    @property
    def obstacle(self) -> str:
        """A clause on what simulation shows, if that rules the request out at every order."""
        return ""

    @property
    def remedy(self) -> str | None:
        """What to try if a search is undecided, where the usual advice is wrong."""
        return None

    def with_room(self, factor: float) -> Dynamics:
        """With V on an ROI that is larger by this factor."""
        return replace(self, scale=factor * self.scale)

    def described(self, result: Result) -> Result:
        """A result about this loop, with what is known of its centre."""
        return replace(result, equilibrium=self.frame.origin.floats())

    def outside_roi(self) -> Result | None:
        """The refusal, if the equilibrium is not in the interior of the ROI and the domain."""
        if self.point is None or self.point.around.is_interior(self.roi):
            return None
        return self.described(not_interior(self.problem, self.frame.origin.floats()))

    def cases(self, states: Floats) -> Floats:
        """The user's states (count, n), each under the values that take it furthest."""
        return self.frame.deviations(states)

    @property
    def unstable_cases(self) -> Floats:
        """Cases that are likely to refute every V by themselves."""
        return np.zeros((self.n + self.values, 0))

    def with_kin(self, cases: Floats) -> Floats:
        """These counterexamples, and others that are likely to fail alike."""
        return cases

    def radius(self, order: int) -> Floats:
        """The half-widths of a box around the equilibrium in which the loop is all but linear."""
        assert self.point is not None
        return self.point.radius(self.roi, order)

    def staying(self, P: Floats, level: float, view: View | None = None) -> Lowering | None:
        """The claim that no step from below the level leaves; None if algebra shows that."""
        if not (escapes := self.escapes(P, level)):
            return None
        return rules.staying(self.stepper, self.roi, P, view, level, escapes)

    @property
    def n(self) -> int:
        return self.frame.n

    @property
    def values(self) -> int:
        return len(self.ranges[0])

    @cached_property
    def roi(self) -> Polytope:
        if self.scale == self.problem.scale:
            return self.problem.roi
        return self.problem.unscaled_roi.scaled(self.scale, self.problem.near)

    @property
    def cells(self) -> Cells:
        return self.frame.cell(self.roi)

    @property
    def box(self) -> Box:
        """A box around the ROI."""
        return self.frame.box_around(self.roi)

    def with_values(self, box: Box) -> Box:
        """A box of states, times the ranges."""
        return np.r_[box[0], self.ranges[0]], np.r_[box[1], self.ranges[1]]

    def for_all_values(self, radius: Floats) -> Floats:
        """The half-widths of a box of states, as those of a box of cases."""
        return np.asarray(np.r_[radius, [np.inf] * self.values])

    @cached_property
    def natural_axes(self) -> Floats:
        """(n, n): a map to coordinates in which the matrix, if stable, shortens every state."""
        return contracting_axes(self.strain * self.matrix)

    @cached_property
    def decay(self) -> float:
        """The rate at which V could fall near the centre, on the slowest side of any kink."""
        sides = self.frame.pace.as_step(self.slopes)
        radii = (self.strain * spectral_radius(A) for A in (self.matrix, *sides))
        stable = [radius for radius in radii if radius < 1]
        return max(1 - max(stable) ** 2, _LEAST_DECAY) if stable else _ASSUMED_DECAY

    @property
    def slopes(self) -> Floats:
        """(count, n, n): the loop's on several sides of the centre."""
        return self.frame.slopes_around_origin

    @cached_property
    def strain(self) -> float:
        """V falls as `require.decay` asks if it falls on a step whose end is scaled by this."""
        decay = self.problem.require.decay
        return (
            math.exp(decay * self.frame.pace.tick / 4)
            if self.frame.gives_rates
            else (1 - decay) ** -0.5
        )

    def follow(self, y: Floats, steps: int) -> tuple[list[Floats], list[Mask]]:
        """The states of one nominal path from each, and at each step which are off the domain."""
        frame, states, outside = self.frame, [y], []
        for _ in range(steps):
            following = frame.following(states[-1])
            outside.append(lost := np.isnan(following[0]))
            # Where the loop has no next state, one far out stands in for it.
            states.append(np.where(lost, 4 * states[-1], following) if lost.any() else following)
        return states, outside

    def _leaving(self, y: Floats, following: Floats, lost: Mask, later: list[Mask]) -> Floats:
        """For steps from y, of which the `lost` have no next state. `later` is from `follow`."""
        # A successor that all but lies on a facet does lie on it, as in a delay line.
        leaving = gauge(self.cells, following) - 1 - TOUCHES
        if self.problem.keep_in_roi:
            leaving[:] = -1
        leaving[np.any(later or [self.frame.is_outside(following)], axis=0)] = np.inf
        # A state at which the loop is undefined must be shut out, unless the domain does that.
        if self.frame.loop.is_held:
            leaving[lost] = np.inf
        elif lost.any():
            leaving[lost] = np.where(self.frame.is_outside(y[:, lost]), np.nan, np.inf)
        return leaving
