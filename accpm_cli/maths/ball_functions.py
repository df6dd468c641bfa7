"""The smooth functions in Arb's ball arithmetic, which bounds every error that it makes.

Only a loop with a smooth part imports this. `functions` has the same names, in floats.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from flint import arb, arb_mat, ctx

from .balls import GRID_BITS, Balls, Undefined
from .rational import Rational

Ball: TypeAlias = Any
"""An `arb`. A comparison of two holds only if it does for all their values."""

_SPARE_BITS = 256
"""Enough for the whole part of the largest number that a spec may hold."""
_LARGEST = 2.0**1000
_TURN = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work in so many bits, and then restore the caller's setting. All use of Arb goes in here.

    FLINT has one precision for the whole process, so threads take turns. That costs little, since
    Arb holds the interpreter's lock anyway. Inside, neither `yield` nor wait for another thread.
    """
    with _TURN:
        before = ctx.prec
        try:
            ctx.prec = bits
            yield
        finally:
            ctx.prec = before


@dataclass(frozen=True)
class BallFunction:
    """A function and its derivative. Where either may be undefined, its ball is not finite."""

    value: Callable[[Ball], Ball]
    slope: Callable[[Ball], Ball]
    inflections: Callable[[Ball, Ball], list[Ball]] = lambda *_: []
    """Points, in order, that cut an interval into parts on which it is convex or concave."""
    periodic: bool = False
    bend: float = 0.0
    """If given, no inflection is listed. Instead |g| <= 1, and |g''| is at most this."""


def _at_zero(low: Ball, high: Ball) -> list[Ball]:
    return [arb(0)] if low < 0 < high else []


def _every_pi(phase: float) -> Callable[[Ball, Ball], list[Ball]]:
    def points(low: Ball, high: Ball) -> list[Ball]:
        first = -_floor((phase - low / arb.pi()).upper())
        last = _floor((high / arb.pi() - phase).upper())
        return [(arb(k) + phase) * arb.pi() for k in range(first, last + 1)]

    return points


def _rising(function: Callable[[Ball], Ball]) -> Callable[[Ball], Ball]:
    """A rising function of a ball from its values at the ends, which suits a wide ball too."""
    return lambda a: function(a) if a.is_exact() else function(a.lower()).union(function(a.upper()))


_tanh = _rising(arb.tanh)


def _logistic(a: Ball) -> Ball:
    return (1 + _tanh(a / 2)) / 2


def _softplus(a: Ball) -> Ball:
    return a + (-a).exp().log1p() if a > 0 else a.exp().log1p()


def _square(a: Ball) -> Ball:
    return (a * a).nonnegative_part()


def _sinc_slope(a: Ball) -> Ball:
    x = a.mid()
    slope = (x.cos() - x.sinc()) / x if abs(x) > 1 else -x / 3 * (-x * x / 4).hypgeom_0f1(2.5)
    return slope + arb(0, a.rad()) / 3


def _flat_off_zero(a: Ball) -> Ball:
    return arb(0) if a > 0 or a < 0 else arb.nan()


def _flat_off_whole(a: Ball) -> Ball:
    return arb.nan() if a.contains_integer() else arb(0)


BALL_FUNCTIONS: dict[str, BallFunction] = {
    "tanh": BallFunction(_tanh, lambda a: 1 - _square(_tanh(a)), _at_zero),
    "softplus": BallFunction(_rising(_softplus), _logistic),
    "softsign": BallFunction(
        _rising(lambda a: a / (1 + abs(a))), lambda a: 1 / _square(1 + abs(a)), _at_zero
    ),
    "elu": BallFunction(
        _rising(lambda a: a if a > 0 else a.expm1()),
        _rising(lambda a: arb(1) if a > 0 else a.exp()),
    ),
    "erf": BallFunction(arb.erf, lambda a: 2 * (-_square(a)).exp() / arb.pi().sqrt(), _at_zero),
    "atan": BallFunction(arb.atan, lambda a: 1 / (1 + _square(a)), _at_zero),
    "sin": BallFunction(arb.sin, arb.cos, _every_pi(0), periodic=True),
    "cos": BallFunction(arb.cos, lambda a: -a.sin(), _every_pi(0.5), periodic=True),
    "sinc": BallFunction(arb.sinc, _sinc_slope, bend=0.34),
    "exp": BallFunction(arb.exp, arb.exp),
    "square": BallFunction(lambda a: a * a, lambda a: 2 * a),
    "log": BallFunction(arb.log, lambda a: 1 / a if a > 0 else arb.nan()),
    "sqrt": BallFunction(arb.sqrt, lambda a: a.rsqrt() / 2),
    "sqrt+": BallFunction(
        _rising(lambda a: a.sqrt() if a > 0 else arb(0)),
        lambda a: arb(0) if a < 0 else a.rsqrt() / 2,
        _at_zero,
    ),
    "reciprocal": BallFunction(lambda a: 1 / a, lambda a: -1 / (a * a), _at_zero),
    # At a jump each gives one of the values that it may take, and has no slope.
    "step": BallFunction(_rising(lambda a: arb(int(a > 0))), _flat_off_zero),
    "sign": BallFunction(_rising(arb.sgn), _flat_off_zero),
    "floor": BallFunction(_rising(arb.floor), _flat_off_whole),
}


def values(name: str, a: Balls) -> Balls:
    """The function of each entry. Raises Undefined."""
    with precision(GRID_BITS + _SPARE_BITS):
        return from_arb([BALL_FUNCTIONS[name].value(x) for x in _to_arb(a)], GRID_BITS)


def slopes(name: str, a: Balls) -> Balls:
    """Its derivative, wherever in each ball. Raises Undefined."""
    with precision(GRID_BITS + _SPARE_BITS):
        return from_arb([BALL_FUNCTIONS[name].slope(x) for x in _to_arb(a)], GRID_BITS)


def exponential_integral(A: Balls, time: Fraction, bits: int = GRID_BITS) -> Balls:
    """The integral of exp(A t) from 0 to this time, to so many binary places. Raises Undefined."""
    n = len(A)
    with precision(bits + _SPARE_BITS):
        block, h = arb_mat(2 * n, 2 * n), arb(time.numerator) / time.denominator
        for row in range(n):
            block[row, n + row] = h
            for column, entry in enumerate(_to_arb(A[row])):
                block[row, column] = entry * h
        power = block.exp()
        found = from_arb([power[i, n + j] for i in range(n) for j in range(n)], bits)
    mid, radius = (Rational(x.num.reshape(n, n), x.den) for x in (found.mid, found.doubt))
    return Balls.of(mid, radius)


def whole_turn() -> Balls:
    """2 pi."""
    with precision(_SPARE_BITS):
        return from_arb([2 * arb.pi()], _SPARE_BITS)


def _to_arb(a: Balls) -> Iterator[Ball]:
    doubt = a.doubt
    for mid, radius in zip(a.mid.num, doubt.num, strict=True):
        yield arb(mid) / a.mid.den + arb(0, arb(radius) / doubt.den)


def from_arb(entries: list[Ball], bits: int) -> Balls:
    """Rational balls of so many binary places that hold Arb's. Raises Undefined."""
    if not all(abs(entry) < _LARGEST for entry in entries):
        raise Undefined
    scaled = [entry * (1 << bits) for entry in entries]
    low = np.array([_floor(x.lower()) for x in scaled], dtype=object)
    high = np.array([-_floor(-x.upper()) for x in scaled], dtype=object)
    if (low == high).all():
        return Balls(Rational(low, 1 << bits).reduced())
    return Balls(Rational(low + high, 2 << bits), Rational(high - low, 2 << bits))


def _floor(exact: Ball) -> int:
    mantissa, exponent = map(int, exact.man_exp())
    return mantissa << exponent if exponent >= 0 else mantissa >> -exponent
