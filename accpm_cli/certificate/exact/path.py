"""Follow a failing start, to show that its path does what the witness says."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import TypeVar

import numpy as np

from ...claims.proof import FailingStart
from ...maths.balls import Balls, Undefined
from ...maths.polytope import Polytope
from ...maths.rational import Rational
from ...model.disturbed import widened
from ...model.layers import controller_layers, gate_inputs
from ...model.loop import Loop
from ...model.problem import Problem
from ..obligations import Subject
from .enclosures import rounded
from .flow import Flow, stepped
from .forms import Paths, excess, stacked

T = TypeVar("T")

MOST_STEPS, _MOST_OF_FLOW = 20_000, 2048
"""Of a loop in steps, and validated ones of a flow. They bound the time that a check takes."""
_EXACT_BITS = 1024
_EFFORTS = (4, 16, 64, 256)
"""The validated steps in a sample, or in all of the time. Each is tried until one is enough."""


def is_shown_to_fail(problem: Problem, witness: FailingStart) -> bool:
    """The witness's numbers must be finite, and fit the problem."""
    samples = len(witness.values)
    efforts = [k for k in _EFFORTS if k * samples <= _MOST_OF_FLOW]
    for effort in _EFFORTS[:1] if problem.hold is None else efforts:
        with suppress(Undefined):
            if _Path(problem, witness, effort).fails():
                return True
    return False


class _Path:
    def __init__(self, problem: Problem, witness: FailingStart, effort: int) -> None:
        self._problem, self._witness, self._effort = problem, witness, effort
        system, values = problem.system, problem.uncertainty
        origin, unit = witness.origin, witness.unit
        if values is not None:
            system, unit = widened(system, values), np.r_[unit, values.unit]
            origin = Rational.join([origin, Rational.of(values.middle)])
        self._system = system
        if system.hold is not None and len(system.modes) == 1:
            # No validated step crosses the domain's edge. A path that does so has failed already.
            everywhere = replace(system.modes[0], region=Polytope.everything(len(unit)))
            system = replace(system, modes=(everywhere,))
        self._subject = Subject(Loop.of(system), origin, unit)

    def fails(self) -> bool:
        """Raises Undefined."""
        problem, witness, n = self._problem, self._witness, len(self._problem.near)
        last = end = self._after_steps()
        if witness.time:
            held = None
            if problem.hold:
                u = _single([u for part, u in last.inputs(self._subject.loop) if _is_sure(part)])
                held = stacked([last.states[0][self._subject.loop.moving :], u])
            X = last.states[0][: None if held is None else self._subject.loop.moving]
            columns = max(X.shape[1], 0 if held is None else held.shape[1])
            flow = Flow(self._subject, self._subject.loop, held, columns, self._effort)
            X = flow.over(_paths(stacked([X, Rational.zeros(0, columns)])), Fraction(witness.time))
            end = _paths(stacked([X, last.states[0][len(X) :]]))
        if witness.breaks == FailingStart.DOMAIN:
            return self._is_outside(end)
        x = _balls(end.states[0])
        if witness.breaks == FailingStart.BAND:
            return self._is_out_of_band(x[:n])
        return self._breaks_limit(x[:n], _balls((last if problem.hold else end).states[0]))

    def _after_steps(self) -> Paths:
        n, subject = len(self._witness.start), self._subject
        X = Rational.of(self._witness.start)[:, None]
        for values in self._witness.values[:-1]:
            start = _paths(stacked([X, Rational.of(values)[:, None]]))
            if (goal := self._problem.goal) and start.given(excess(goal, start.states[0][:n])):
                # Nothing is asked of a path once it has entered the goal.
                raise Undefined
            images = stepped(subject, subject.loop, start, self._effort)
            image = _single([each for each in images if _is_sure(each)])
            X = image.states[-1][:n]
            # While the numbers are short they stay exact, as a path along a facet needs.
            if X.num[:, 1:].any() or X.reduced().den.bit_length() > _EXACT_BITS:
                X = rounded(_paths(X), 1, subject.unit[:n], 4).states[0]
        return _paths(stacked([X, Rational.of(self._witness.values[-1])[:, None]]))

    def _is_outside(self, end: Paths) -> bool:
        modes = self._system.modes
        if any(mode.guard for mode in modes):
            return not list(end.following(self._subject.loop, 1))
        return not any(end.given(excess(mode.region, end.states[0])) for mode in modes)

    def _is_out_of_band(self, x: Balls) -> bool:
        problem, witness = self._problem, self._witness
        time = len(witness.values) - 1 + Fraction(witness.time) / Fraction(problem.hold or 1)
        if problem.require.band is None or time < problem.require.deadline:
            return False
        for axis in np.flatnonzero(np.isfinite(problem.require.band)).tolist():
            away = x[axis] - Balls(Rational.of(problem.near[axis]))
            half, turns = problem.require.band[axis], [away]
            if axis in problem.angles:
                from ...maths.ball_functions import whole_turn

                nearest = round(away.mid.floats()[0] / (2 * math.pi)) + np.array([-1.0, 0.0, 1.0])
                turns = [away - whole_turn() * Balls(Rational.of(each)) for each in nearest]
            if all(each.clearance.fractions()[0] > half for each in turns):
                return True
        return False

    def _breaks_limit(self, x: Balls, measured: Balls) -> bool:
        """At the state x, under the input for a state of the wide loop."""
        system, limit = self._system, self._problem.require.always[self._witness.breaks]
        u, requested = (
            gate_inputs(
                controller_layers(system.network, system.offset_at, box, system.steady), measured
            )[-1]
            for box in (system.limits if system.limits and system.limits.is_box else None, None)
        )
        values = Balls(Rational.of(self._witness.values[-1]))
        inputs = Balls.join([x, u, requested, values])[: limit.graph.inputs]
        value = gate_inputs(controller_layers(limit.graph, None, None), inputs)[-1]
        (low,), (high,) = value.low.fractions(), value.high.fractions()
        if limit.strict:
            return low >= limit.upper or high <= limit.lower
        return low > limit.upper or high < limit.lower


def _paths(X: Rational) -> Paths:
    return Paths((X,), Rational.zeros(0, 1))


def _is_sure(paths: Paths) -> bool:
    return not len(paths.conditions)


def _single(choices: list[T]) -> T:
    """Any piece that surely acts gives a path."""
    if not choices:
        raise Undefined
    return choices[0]


def _balls(X: Rational) -> Balls:
    return Balls.of(X[:, 0], abs(X[:, 1:]).sum(axis=1))
