"""Causes at the equilibrium that no scale or order can cure. This works in floats."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...claims.result import Result, Status
from ...clock import remaining
from ...maths.arrays import Floats
from ...maths.balls import Undefined
from ...maths.rational import Rational
from ...model.frame import Frame, units_for
from ...model.loop import Loop
from ...model.newton import approximate
from ...readers.equilibrium import jump_at
from ...wording import vector
from ..answer import advised
from .advice import CHATTERS, jumps_at

_ON_CIRCLE = 1e-7
"""A pole's modulus is taken for 1 if it is this close."""
_AT_REST = 1e-13
_DISTANCES = np.array([0.02, 0.1, -0.02, -0.1])
"""In units: where the loop is tried along a direction that it does not shorten."""
_STEPS, _KEPT_DISTANCE = 2000, 0.9999
_ATTEMPTS, _TOLERANCE = 200, 1e-4


def diagnosed(result: Result) -> Result:
    """A search that failed for such a cause, with advice on that in place of its own."""
    failed = result.status in (Status.UNKNOWN, Status.INFEASIBLE, Status.UNSTABLE)
    problem, x = result.problem, result.equilibrium
    if not failed or result.ground.P is not None or result.interrupted or problem.is_robust:
        return result
    if problem.goal is not None:
        return result
    if cause := jump_at(problem, problem.near if x is None else x):
        return advised(result, f"the {cause} jumps at its set point, {CHATTERS}")
    if x is not None and jumps_at(problem, x):
        return advised(result, f"the plant jumps at {vector(x)}, {CHATTERS}")
    if remaining() <= 0:
        return result
    try:
        centre = Rational.of(problem.near if x is None else x)
        frame = Frame.of(Loop.of(problem.system), centre, units_for(problem.unscaled_roi))
        advice = _on_poles(frame, converges=result.status is not Status.UNSTABLE)
    except (Undefined, OverflowError, np.linalg.LinAlgError):
        return result
    return result if advice is None else advised(result, advice)


def _on_poles(frame: Frame, *, converges: bool) -> str | None:
    """If the origin is at rest and its slowest pole is on the circle. It `converges` or may."""
    poles, vectors = np.linalg.eig(frame.pace.as_step(frame.slope_beside_origin))
    rests = np.abs(_stepped(frame, np.zeros((frame.n, 1)))).max() < _AT_REST
    if not (rests and abs(np.abs(poles).max() - 1) < _ON_CIRCLE):
        return None
    for direction in vectors[:, np.abs(poles - 1) < _ON_CIRCLE].real.T:
        y = approximate(frame, np.outer(direction, _DISTANCES))
        y = y[:, np.abs(_stepped(frame, y) - y).max(axis=0) < _AT_REST]
        lengths = np.linalg.norm(y, axis=0)
        if (lengths > _DISTANCES[0] / 2).sum() > 1 and np.ptp(lengths) > _DISTANCES[0]:
            along = direction * frame.unit
            along = np.round(along / along[np.abs(along).argmax()], 6) + 0.0
            return (
                f"it lies on a line of equilibria along {vector(along)}, so paths end at no one "
                "point, whatever the scale or the order. Write the plant without that direction, "
                "as by differences of angles, or let the controller act on it"
            )
    if not (converges and (frame.is_smooth or frame.gives_rates)):
        return None
    slow = "its slowest pole has " + ("the real part 0" if frame.gives_rates else "modulus 1")
    if _come_nearer(frame.unheld, np.outer(vectors[:, np.abs(poles).argmax()].real, _DISTANCES)):
        return (
            f"{slow}, so it converges more slowly than exponentially, which no scale or order can "
            "show. Ask that it end nearby, by `equilibrium.settle`"
        )
    return f"{slow} and simulated paths come no nearer, so add damping to the loop"


def _come_nearer(frame: Frame, starts: Floats) -> bool:
    """An integrator damps a little, so a flow must come much nearer, and stay there."""
    y, first = starts, np.abs(starts).max(axis=0)
    if not frame.gives_rates:
        for _ in range(_STEPS):
            y = _stepped(frame, y)
        return bool((np.abs(y).max(axis=0) < _KEPT_DISTANCE * first).all())
    integrator = replace(frame.pace.integrator(frame.following), tolerance=_TOLERANCE)
    rates, h = frame.following(y), np.full(len(first), frame.pace.tick)
    for attempt in range(_ATTEMPTS):
        y, rates, _, h = integrator.attempt(y, rates, h)
        if 2 * attempt > _ATTEMPTS and not (np.abs(y).max(axis=0) < first / 2).all():
            return False
    return True


def _stepped(frame: Frame, y: Floats) -> Floats:
    frame = frame.euler
    w = frame.lift(y)
    return frame.advance(w, frame.guards.contain(w).argmax(axis=0))
