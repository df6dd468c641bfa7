"""A loop in steps that is known exactly, and is to converge to its equilibrium."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from ...claims.chart import Chart
from ...claims.escapes import Escape, escapes
from ...claims.infeasibility import cut_sum
from ...claims.proof import InfeasibleWitness, LyapunovProof, Settling, Staying
from ...claims.result import Result
from ...claims.tangent import tangent_loop
from ...maths.arrays import Floats
from ...maths.balls import Balls
from ...maths.rational import Rational
from ...maths.tree import Tree
from ...model.frame import Frame
from ...verifiers.cuts import Observed
from ...verifiers.falsifier import Box, Linear
from ..equilibrium.operating_point import OperatingPoint
from .interface import Dynamics, Steps, Witness


@dataclass(frozen=True, eq=False)
class Map(Dynamics):
    point: OperatingPoint

    @property
    def stepper(self) -> Frame:
        return self.frame

    @property
    def matrix(self) -> Floats:
        A = self.point.linearisation
        return self.frame.pace.as_step(self.frame.slope_beside_origin) if A is None else A

    def linear(self, order: int) -> list[Linear]:
        if (A := self.point.linearisation) is None:
            return []
        powers = np.vstack(list(accumulate([A] * (order + 1), np.matmul, initial=np.eye(self.n))))
        return [Linear(powers[: -self.n], self.strain * powers[self.n :], np.zeros(0))]

    def steps(self, cases: Floats, order: int) -> Steps:
        states, (lost, *later) = self.follow(cases, order + 1)
        z = np.vstack(states)
        leaving = self._leaving(cases, states[1], lost, later)
        return Steps(z[: -self.n], self.strain * z[self.n :], leaving)

    def observe(self, cases: Floats, order: int) -> Observed:
        paths = self.frame.paths(cases, order + 1)
        z = paths.z
        if self.problem.require.decay:
            z = np.vstack([z[: -self.n], self.strain * z[self.n :]])
        return Observed(paths.start, z[: self.n], z, paths.pieces)

    def escapes(self, P: Floats, level: float) -> list[Escape]:
        frame = self.frame
        return escapes(frame.loop, frame.centre, self.roi, frame.matrix_out(P), level)

    def tangent(
        self, order: int, radius: Floats, values: Box, shell: Floats | None = None
    ) -> Frame | None:
        if self.point.room(self.roi, order, radius) <= 1:
            return None
        loop = tangent_loop(self.point.around, order, radius * self.frame.unit, shell)
        return Frame.of(loop, Rational.zeros(self.n), self.frame.unit)

    def proof(
        self,
        radius: Floats,
        falls: Tree,
        stays: Tree,
        chart: Chart | None,
        end: Staying | Settling | None,
    ) -> LyapunovProof:
        frame, local = self.frame, end.shells[0] if isinstance(end, Staying) else None
        return LyapunovProof(
            frame.origin, frame.unit, radius, falls, stays, None, frame.doubt, local, chart
        )

    def witness(self, steps: Observed, weights: Floats) -> InfeasibleWitness:
        frame = self.frame
        modes = np.array([piece.mode for piece in frame.loop.pieces])[steps.pieces.T]
        starts = frame.exact_states(steps.cases)
        return InfeasibleWitness(frame.origin, frame.unit, starts, modes, weights, frame.doubt)

    def cut_sum(self, witness: Witness, order: int) -> Balls | str:
        assert isinstance(witness, InfeasibleWitness)
        return cut_sum(self.frame.loop, self.roi, witness, self.problem.require.decay)

    def fails_at_any_scale(self, witness: Witness, order: int) -> bool:
        """Its states then lie where the loop is homogeneous."""
        if self.frame.is_smooth or self.problem.keep_in_roi:
            return False
        reach = np.abs(witness.states - self.frame.origin.floats()).max(axis=0)
        return self.point.around.steps(order, reach).factor >= 1

    def described(self, result: Result) -> Result:
        matrix = None if self.point.matrix is None else self.point.matrix.mid.floats()
        return replace(super().described(result), local_matrix=matrix)
