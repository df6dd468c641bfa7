"""Fixed points of the loop, by Newton's method in floats. It proves nothing."""

import numpy as np

from ..maths.arrays import Floats
from ..maths.rational import Rational
from .frame import Frame, units_for
from .loop import Loop
from .problem import Problem

NEAR_ENOUGH = 1e-9
"""An equilibrium within this share of the ROI from `near` is taken to be there."""
_NEWTON_STEPS = 24
_FULL_STEPS = 8
"""After these most steps are damped, since Newton's method can cycle between linear pieces."""
_DAMPING = 0.4
_LARGEST_STATE = 1e15
_LAST_MOVE = 1e-8
"""A state that moves by less than this share of its distance from the origin is solved for."""


def resting_state(problem: Problem) -> Floats:
    """The nominal loop's equilibrium, if one is found within `within`; otherwise `near`."""
    unit = units_for(problem.unscaled_roi)
    frame = Frame.of(Loop.of(problem.system), Rational.of(problem.near), unit)
    y = approximate(frame, np.zeros((frame.n, 1)))
    y = y[:, (np.abs(y.T) * unit <= problem.within).all(axis=1)]
    return frame.states(y)[0] if np.abs(y).max(initial=0) > NEAR_ENOUGH else problem.near


def approximate(frame: Frame, y: Floats, moving: int | None = None) -> Floats:
    """The nearly fixed points (n, found) that the starts y (n, count) lead to.

    Only the first `moving` entries are changed.
    """
    frame, identity, found = frame.euler, np.eye(frame.n), [y[:, :0]]
    with np.errstate(all="ignore"):
        for step in range(_NEWTON_STEPS):
            y = y[:, np.abs(y).max(axis=0) < _LARGEST_STATE]
            if not y.size:
                break
            w = frame.lift(y)
            pieces = (frame.guards.G @ w - frame.guards.g[:, :, None]).max(axis=1).argmin(axis=0)
            move, J = frame.advance(w, pieces) - y, identity - frame.jacobians(y, pieces)
            move[:, ~np.isfinite(J).all(axis=(1, 2))] = np.nan
            J[:, :, moving or frame.n :] = 0
            # The pseudo-inverse takes the shortest step where a whole line of states is fixed.
            inverses = np.linalg.pinv(np.nan_to_num(J, posinf=0, neginf=0))
            change = (inverses @ move.T[:, :, None])[:, :, 0].T
            settled = np.abs(move).max(axis=0) <= _LAST_MOVE * np.abs(y).max(axis=0)
            found.append((y + change)[:, settled])
            share = 1.0 if step < _FULL_STEPS or step % 4 == 3 else _DAMPING
            y = (y + share * change)[:, ~settled]
    return np.hstack(found)
