"""What could give a loop the equilibrium that it lacks. It works in floats, and proves nothing."""

from __future__ import annotations

import numpy as np

from ...maths.arrays import Floats
from ...maths.balls import Undefined
from ...maths.rational import Rational
from ...model.frame import Frame, units_for
from ...model.loop import Loop
from ...model.problem import Problem
from ...wording import vector

_LEAST_MOVE = 1e-9
"""A step below this share of the ROI's half-width is taken for none."""
_LEAST_JUMP = 1e-7
"""Far more than continuous modes can differ by, that near to their boundary."""
_NEWTON_STEPS = 30
_DIFFERENCE_STEP = 1e-6

CHATTERS = (
    "so no scale or order can show convergence. If that is a slip, "
    "correct the modes' `c` or their boundary; if it is meant, as under Coulomb friction, ask "
    "that the loop end nearby, by `equilibrium.settle`"
)


def jumps_at(problem: Problem, x: Floats) -> bool:
    """Whether modes that meet at this state, but for a rounding, take it to different ones."""
    if len(problem.modes) == 1:
        return False
    try:
        loop, unit = Loop.of(problem.system), units_for(problem.unscaled_roi)
        frame = Frame.of(loop, Rational.of(x), unit).euler
    except (Undefined, OverflowError):
        return False
    G, g = frame.guards.G, frame.guards.g
    steps = frame.shift[(g >= -_LEAST_MOVE * np.abs(G).sum(axis=2)).all(axis=1)]
    return len(steps) > 1 and bool((np.ptp(steps, axis=0) > _LEAST_JUMP).any())


def remedy(problem: Problem) -> str:
    """How to make `near` an equilibrium."""
    u = None if problem.inputs == () else _needed_input(problem)
    if u is None:
        cause = "the plant moves" if problem.inputs == () else "no input holds the plant still"
        return f"{cause} at `equilibrium.near`, so check that and the plant's constant terms"
    if problem.limits is not None and not problem.limits.contains(u[None])[0]:
        return f"the set point needs the input {vector(u)}, which `controller.limits` rules out"
    if not u.any() and problem.steady_input is None:
        if problem.remove_offset:
            return "check `equilibrium.near` and `controller.limits`"
        return "set `controller.remove_offset`"
    both = "" if problem.remove_offset else "`controller.remove_offset` with "
    return (
        f"the set point needs the input {vector(u)}, so set {both}`steady_input: {vector(u, 15)}`"
    )


def _half(problem: Problem) -> Floats:
    lower, upper = problem.unscaled_roi.bounds
    return (upper - lower) / 2


def _needed_input(problem: Problem) -> Floats | None:
    """An input under which `near` stays, by the Gauss-Newton method; 0 if that will do."""
    x, half, m = problem.near, _half(problem), problem.network.outputs
    for mode in (mode for mode in problem.modes if mode.region.contains(x[None])[0]):
        # A plant's slope in its input may vanish at 0, as that of a rotor's thrust does.
        for u in (np.zeros(m), np.ones(m)):
            for _ in range(_NEWTON_STEPS):
                step = _DIFFERENCE_STEP * max(np.abs(u).max(), 1.0)
                inputs = u + step * np.eye(1 + m, m, -1)
                moves = inputs @ mode.B.T + mode.A @ x + mode.c - x * (problem.hold is None)
                if problem.dynamics is not None:
                    moves += problem.dynamics(np.hstack([np.tile(x, (1 + m, 1)), inputs]))
                if not np.isfinite(moves := moves / half).all():
                    break
                slope = mode.B / half[:, None]
                slope = slope if problem.dynamics is None else (moves[1:] - moves[0]).T / step
                change = np.linalg.lstsq(slope, moves[0])[0]
                if np.abs(moves[0]).max() < _LEAST_MOVE:
                    u = u - change if u.any() else u
                    near_enough = mode.guard is None or mode.guard.contains(np.r_[x, u][None])[0]
                    if near_enough:
                        return np.asarray(
                            np.where(np.abs(u) > _LEAST_MOVE * np.abs(u).max(), u, 0.0)
                        )
                    break
                u = u - change
    return None
