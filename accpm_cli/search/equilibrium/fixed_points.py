"""Fixed points of the loop, by Newton's method in floats and then in rationals or balls."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...claims.neighbourhood import Neighbourhood
from ...maths.algebra import solve
from ...maths.arrays import Floats
from ...maths.balls import Balls
from ...maths.rational import Rational
from ...model.frame import Frame
from ...model.loop import Loop
from .enclosure import enclosed

_NEWTON_STEPS = 24
_FULL_STEPS = 8
"""After these most steps are damped, since Newton's method can cycle between linear pieces."""
_DAMPING = 0.4
_LARGEST_STATE = 1e15
_LAST_MOVE = 1e-8
"""A state that moves by less than this share of its distance from the origin is solved for."""
_LEAST_DISTANCE = 1e-9
_EXACT_STEPS = 12
_EXACT_TRIES = 8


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


def exact(frame: Frame, y: Floats) -> Iterator[Neighbourhood]:
    """The loop around the fixed points at the first few distinct ones of these (n, count)."""
    for _ in range(_EXACT_TRIES):
        if not y.size:
            return
        start = frame.exact_states(y[:, :1])[0]
        if frame.loop.is_smooth:
            if around := enclosed(frame.loop, start, frame.unit):
                yield around
        elif (x := _solve_pieces(frame.loop, start)) is not None:
            yield Neighbourhood(frame.loop, x)
        y = y[:, np.abs(y - y[:, :1]).max(axis=0) > _LEAST_DISTANCE * np.abs(y[:, 0]).max()]


def _solve_pieces(loop: Loop, x: Rational) -> Rational | None:
    """Solve each linear piece exactly, until the solution lies in the piece that gave it."""
    identity = Rational.identity(loop.n)
    for _ in range(_EXACT_STEPS):
        inputs = loop.gate_inputs(Balls(x))
        w = Balls.join([Balls(x), inputs[-1]])
        piece = loop.likeliest_piece(w)
        move = piece(w).mid - x
        if not move.num.any():
            return x if piece.holds(w) else None
        signals = [identity]
        for layer, a in zip(loop.layers, inputs, strict=True):
            signals.append(layer.weigh(signals) * layer.slopes(a.mid)[:, None])
        J = piece.step @ Rational.join([identity, signals[-1]])
        change = solve(identity - J, move[:, None], unique=False)
        if change is None:
            return None
        x = (x + change[:, 0]).reduced()
    return None
