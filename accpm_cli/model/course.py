"""The loop that a grown box is followed through: the problem's own, with its requirements in it.

Its state is the problem's, then each constant parameter, and then a clock if there is a deadline.
So a box keeps one value of a constant on its whole way, and a deadline is one more limit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from .disturbed import Disturbed, widened
from .domain import with_inputs
from .loop import Loop
from .network import Layer, Network
from .problem import Mode, Problem, System
from .requirements import Limit
from .uncertainty import Range, Uncertainty
from .watched import open_limits, watched
from .wiring import Wiring, each_resized, picked, rewired

_CLOCK_UNITS = 64
"""A clock's unit is so many deadlines, which keeps it small beside the states."""
_EARLY_IN_STEPS, _EARLY_IN_FLOW = 1024.0, 4.0
"""Before the deadline a band's slack counts as so many bands for each step that is left, or for all
of the time. A flow passes the deadline gradually, and bounds would not follow a steep line."""


@dataclass(frozen=True, eq=False)
class Course:
    loop: Loop
    origin: Rational
    unit: Floats
    doubt: Rational | None
    disturbed: Disturbed | None
    """If given, its wide loop takes the steps, under the values that may change."""
    starts: Polytope
    """It leaves the constants free."""
    constants: Range

    @cached_property
    def all_starts(self) -> Polytope:
        """`starts`, with the constants in their ranges."""
        free = np.flatnonzero(~self.starts.F.any(axis=0))
        ranges = Polytope.box(self.constants.lower, self.constants.upper)
        return self.starts.intersect(Polytope(ranges.F @ np.eye(self.loop.n)[free], ranges.h))

    @staticmethod
    def of(
        problem: Problem,
        loop: Loop,
        origin: Rational,
        unit: Floats,
        doubt: Rational | None = None,
        deadline: float | None = None,
    ) -> Course:
        """The other arguments are the problem's own loop, the coordinates of its states, and for a
        goal the time until which the loop is defined."""
        whole, n = problem.uncertainty or Uncertainty(), loop.n
        fixed, varying = whole.split()
        k, clocks = fixed.size, int(problem.require.band is not None or deadline is not None)
        system, limits, size = problem.system, open_limits(problem), n + k + clocks
        starts = with_inputs(problem.starts, k + clocks)
        if size > n:
            system, varying = _carrying(system, whole, varying, clocks)
            origin = Rational.join([origin, Rational.of(np.r_[fixed.middle, [0.0] * clocks])])
            span = 2.0 ** np.frexp(_CLOCK_UNITS * (deadline or problem.require.deadline or 1))[1]
            unit = np.r_[unit, fixed.unit, [span] * clocks]
            doubt = None if doubt is None else Rational.join([doubt, Rational.zeros(size - n)])
        if clocks:
            starts = starts.intersect(Polytope(np.outer([1, -1], np.eye(size)[-1]), np.zeros(2)))
            limits.append(
                band_limit(problem, timed=True)
                if deadline is None
                else _time_limit(problem, deadline)
            )
        others = iter(range(size, size + len(varying.names)))
        places = [
            n + whole.constant.index(j) if j in whole.constant else next(others)
            for j in range(len(whole.names))
        ]
        stepping = widened(system, varying) if varying.size else system
        stepping = watched(stepping, limits, n, [*places, *[size - 1] * clocks])
        if not varying.size:
            own = loop if stepping is problem.system else extended(loop, stepping)
            return Course(own, origin, unit, doubt, None, starts, fixed.values)
        if size > n or limits:
            loop = extended(loop, replace(system, angles=stepping.angles))
        loops = Disturbed.between(loop, extended(loop, stepping), varying, origin, unit)
        return Course(loop, origin, unit, doubt, loops, starts, fixed.values)

    @staticmethod
    def of_trap(
        problem: Problem, loop: Loop, origin: Rational, unit: Floats, trap: Polytope, box: Floats
    ) -> Course:
        """It is undefined further than `box` from `near`, outside the band, and past a limit."""
        band = box if problem.require.band is None else np.minimum(box, problem.require.band)
        confined = replace(problem, require=replace(problem.require, band=band))
        loops = haven_loops(confined, loop, origin, unit)
        assert loops is not None
        if not loops.uncertainty.size:
            return Course(loops.wide, origin, unit, None, None, trap, Range())
        loop = extended(loop, replace(loop.system, angles=loops.wide.system.angles))
        return Course(loop, origin, unit, None, replace(loops, nominal=loop), trap, Range())


def _time_limit(problem: Problem, deadline: float) -> Limit:
    """On a clock, the last input. A loop in steps must still be defined where it has arrived."""
    parameters = len(problem.uncertainty.names) if problem.uncertainty else 0
    size = len(problem.near) + 2 * problem.network.outputs + parameters + 1
    clock = Network(size, (Layer.linear(((0, np.eye(size)[-1:]),), np.zeros(1)),))
    last = math.floor(deadline) + (0.5 if problem.hold is None else -0.5)
    return Limit("the time", clock, upper=deadline if problem.hold == 0 else last)


def extended(loop: Loop, system: System) -> Loop:
    """The loop of a system that has this one's domain, and perhaps further states."""
    if any(mode.guard for mode in system.modes):
        return Loop.of(system)
    more = system.network.inputs - loop.n
    return Loop.of(system, tuple(with_inputs(cell, more) for cell in loop.exits))


def haven_loops(problem: Problem, loop: Loop, origin: Rational, unit: Floats) -> Disturbed | None:
    """Its wide loop is undefined where a limit or the band is broken; None if there is neither."""
    limits = open_limits(problem)
    limits += [] if problem.require.band is None else [band_limit(problem, timed=False)]
    if not limits:
        return None
    values, n = problem.uncertainty or Uncertainty(), loop.n
    system = widened(problem.system, values) if values.size else problem.system
    wide = extended(loop, watched(system, limits, n, range(n, n + len(values.names))))
    return Disturbed.between(loop, wide, values, origin, unit)


def band_limit(problem: Problem, *, timed: bool) -> Limit:
    """Its graph is undefined outside the band. If it is `timed`, the last input is a clock, and
    that is so only from the deadline on."""
    band, n = problem.require.band, len(problem.near)
    assert band is not None
    parameters = len(problem.uncertainty.names) if problem.uncertainty else 0
    wiring = Wiring(n + 2 * problem.network.outputs + parameters + timed)
    axes, pick = np.flatnonzero(np.isfinite(band)), np.eye(wiring.inputs)
    one, half = np.eye(len(axes)), band[axes]
    away = wiring.add(
        Layer(((0, pick[axes]),), -problem.near[axes], -one.diagonal(), one.diagonal())
    )
    slack = Layer.linear(((away, -one),), half)
    if timed:
        # The larger of the slack and the time that is left.
        end, pace = math.floor(problem.require.deadline) - 0.5, _EARLY_IN_STEPS
        if problem.hold == 0:
            end, pace = problem.require.deadline, _EARLY_IN_FLOW / (problem.require.deadline or 1)
        left = wiring.add(Layer.linear(((0, -pick[-1:]),), np.array([end])))
        more = wiring.add(Layer.relu(((away, one), (left, pace * half[:, None])), -half))
        slack = Layer.linear(((away, -one), (more, one)), half)
    wiring.add(Layer.smooth("sqrt", slack.terms, slack.bias))
    nothing = Layer.linear(((0, np.zeros((1, wiring.inputs))),), np.zeros(1))
    return Limit("the band", wiring.finished(nothing))


def _carrying(
    system: System, whole: Uncertainty, varying: Uncertainty, clocks: int
) -> tuple[System, Uncertainty]:
    """The system with the constants and the clocks as states, and what is left uncertain."""
    n, m, k = system.network.inputs, system.network.outputs, len(whole.constant)
    size, more = n + k + clocks, k + clocks
    states = np.eye(n, size)
    states_and_inputs = np.eye(size + m)[np.r_[:n, size : size + m]]

    def longer(mode: Mode) -> Mode:
        A = np.pad(mode.A, (0, more)) + np.diag(np.arange(size) >= n) * (system.hold is None)
        c = Rational.join([mode.shift, Rational.of(np.r_[np.zeros(k), np.ones(clocks)])])
        guard = mode.guard and replace(mode.guard, F=mode.guard.F @ states_and_inputs)
        B, region = np.pad(mode.B, ((0, more), (0, 0))), with_inputs(mode.region, more)
        return Mode(A, B, c.floats(), region, mode.name, c, guard)

    def plant(graph: Network, *, at_middle: bool) -> Network:
        """From (state, u), and the parameters that vary unless those are `at_middle`."""
        wiring = Wiring(size + m + len(varying.names) * (not at_middle))
        loose = [n + m + j for j in range(graph.inputs - n - m) if j not in whole.constant]
        into, own = np.eye(graph.inputs), np.eye(wiring.inputs)
        read = into[:, : n + m] @ states_and_inputs @ own[: size + m]
        read += into[:, [n + m + j for j in whole.constant]] @ own[n : n + k]
        argument = [(0, read if at_middle else read + into[:, loose] @ own[size + m :])]
        if at_middle and loose:
            argument.append((wiring.constant(varying.middle[: len(loose)]), into[:, loose]))
        return wiring.finished(picked(wiring.call(graph, *argument), each_resized(graph, n, size)))

    graph = whole.plant or system.dynamics
    carrying = replace(
        system,
        modes=tuple(map(longer, system.modes)),
        network=rewired(system.network, states),
        offset_at=None if system.offset_at is None else np.pad(system.offset_at, (0, more)),
        keep_in=system.keep_in and with_inputs(system.keep_in, more),
        dynamics=graph and plant(graph, at_middle=True),
        moving=system.moving or n,
        memory=np.zeros(0),
    )
    loose_plant = plant(graph, at_middle=False) if graph and varying.names else None
    return carrying, replace(varying.resized(size), plant=loose_plant)
