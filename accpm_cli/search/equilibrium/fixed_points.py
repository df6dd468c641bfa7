"""Fixed points of the loop, in rationals or balls, from those that floats have found."""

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

_LEAST_DISTANCE = 1e-9
_EXACT_STEPS = 12
_EXACT_TRIES = 8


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
