"""From a rough fixed point of a smooth loop to an exact one, or to a tiny box that holds one."""

from __future__ import annotations

import numpy as np

from ...claims.neighbourhood import Neighbourhood
from ...claims.spreads import Spread, lifted
from ...maths.arrays import Floats
from ...maths.balls import Balls, Undefined
from ...maths.rational import Rational
from ...model.loop import Loop

_DOUBT = 2.0**-580
"""In units: the half-width of the box that is tried first. The checker allows somewhat more."""
_LAST_MOVE = 2.0**-640
_KEPT_BITS = 610
_STEPS = 60
_GAIN_OF_A_STEP = 1e-7
"""A step that gains less than this factor has a stale Jacobian, or has crossed a kink."""
_RESHAPINGS = 12
_ROUND_BITS = (36, 300)
"""A fixed point that is a short binary number shows when it is rounded to so many places."""


def enclosed(loop: Loop, x: Rational, unit: Floats) -> Neighbourhood | None:
    """The loop around the fixed point that Newton's method reaches from x, if that is proved."""
    try:
        if around := _exactly(loop, x, unit, _ROUND_BITS[0]):
            return around
        if (refined := _refined(loop, x, unit)) is None:
            return None
        return _exactly(loop, refined, unit, _ROUND_BITS[1]) or _boxed(loop, refined, unit)
    except (Undefined, OverflowError, np.linalg.LinAlgError):
        return None


def _exactly(loop: Loop, x: Rational, unit: Floats, bits: int) -> Neighbourhood | None:
    around = Neighbourhood(loop, _rounded(x, unit, bits))
    return around if around.is_equilibrium() else None


def _rounded(x: Rational, unit: Floats, bits: int) -> Rational:
    """The nearest state with so many binary places in these units."""
    y = x * Rational.of(1 / unit)
    whole = ((y.num << (bits + 1)) + y.den) // (2 * y.den)
    return (Rational(whole, 1 << bits) * Rational.of(unit)).reduced()


def _refined(loop: Loop, x: Rational, unit: Floats) -> Rational | None:
    """Newton's method with residuals in balls. Each step gains about a float's digits."""
    system, previous = None, np.inf
    for _ in range(_STEPS):
        at = Neighbourhood(loop, x)
        piece = loop.likeliest_piece(at.w)
        move = (piece(at.w).mid - x).floats() / unit
        if (size := np.abs(move).max()) < _LAST_MOVE:
            return _rounded(x, unit, _KEPT_BITS)
        if system is None or size > _GAIN_OF_A_STEP * previous:
            w = lifted(loop.layers, at.gate_inputs, Spread.box(Rational.of(unit)), tiny=True).w
            system = (w.G[: loop.n] - piece.step @ w.G).floats() / unit[:, None]
        step, previous = np.linalg.solve(system, move) * unit, size
        if not np.isfinite(step).all():
            return None
        x = Balls(x + Rational.of(step)).rounded().mid
    return None


def _boxed(loop: Loop, x: Rational, unit: Floats) -> Neighbourhood | None:
    """A box that passes Krawczyk's test. At a kink its sides must have the right proportions."""
    doubt = least = _DOUBT * unit
    for _ in range(_RESHAPINGS):
        around = Neighbourhood(loop, x, Rational.of(doubt))
        if (reach := around.newton_reach()) is None:
            return None
        if (reach.floats() < doubt).all():
            return around
        doubt = least + 1.05 * reach.floats()
    return None
