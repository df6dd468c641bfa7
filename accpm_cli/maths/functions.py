"""The functions of one variable that a graph may apply, in floating point.

To add one, give it an entry here and one in `ball_functions`. Others are written with these and
with products: a sigmoid is a shifted tanh, and a quotient a product with a reciprocal.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Mask

_Map = Callable[[Floats], Floats]
_TURN = 2 * math.pi
_ERF_SLOPE = 2 / math.sqrt(math.pi)


@dataclass(frozen=True)
class Function:
    """A function g, applied entry by entry. Where it is undefined its value is not finite."""

    value: _Map
    slope: _Map
    turning: Callable[[Floats, Floats], list[Floats]]
    """For a slope s and a start: every point where g(a) - s a can turn, or for a periodic g those
    of the period that follows the start. One that does not exist may be anything, or NaN."""
    curvature: _Map
    """A bound on |g''| within `reach` of a point."""
    reach: _Map = np.ones_like
    periodic: bool = False
    """Whether it has the period 2 pi, and values from -1 to 1."""
    breaks: Callable[[Floats, Floats], Mask] | None = None
    """Whether it is undefined somewhere between two points at which it is finite."""
    bend: float = 0.0
    """If given, `turning` lists no point. Instead |g| <= 1, and |g''| is well below this."""
    outcomes: Callable[[Floats, Floats], tuple[Floats, Floats]] | None = None
    """For one that jumps from whole number to whole number: its least and greatest value between
    two points. At a jump it may take any from one side's to the other's."""


def _erf(a: Floats) -> Floats:
    from scipy.special import erf

    return np.asarray(erf(a))


def _sinc(a: Floats) -> Floats:
    return np.divide(np.sin(a), a, out=np.ones(np.shape(a)), where=a != 0)


def _sinc_slope(a: Floats) -> Floats:
    """Near 0 the closed form cancels, and its series serves."""
    near, far = np.clip(a, -1, 1), np.where(np.abs(a) < 1, 1.0, a)
    terms = (2 * k * (-1) ** k / math.factorial(2 * k + 1) for k in range(10, 0, -1))
    series = near * np.polyval(list(terms), near * near)
    return np.where(np.abs(a) < 1, series, (np.cos(far) - _sinc(far)) / far)


def _both(point: Floats) -> list[Floats]:
    return [-point, point]


def _next(start: Floats, phase: float, angle: Floats) -> list[Floats]:
    """The first points from `start` on that equal phase -+ angle, but for whole turns."""
    return [a + _TURN * np.ceil((start - a) / _TURN) for a in (phase - angle, phase + angle)]


def _at_most(bound: float) -> _Map:
    return lambda a: np.full(a.shape, bound)


def _half(a: Floats) -> Floats:
    return np.abs(a) / 2


def _jumping(value: _Map, outcomes: Callable[[Floats, Floats], tuple[Floats, Floats]]) -> Function:
    return Function(
        value, lambda a: 0 * a, lambda *_: [], np.zeros_like, np.zeros_like, outcomes=outcomes
    )


FUNCTIONS: dict[str, Function] = {
    "tanh": Function(
        np.tanh,
        lambda a: np.cosh(a) ** -2.0,
        lambda s, _: _both(np.arcsinh(np.sqrt((1 - s) / s))),
        _at_most(0.8),
    ),
    "softplus": Function(
        lambda a: np.logaddexp(a, 0.0),
        lambda a: 1 / (1 + np.exp(-a)),
        lambda s, _: [np.log(s / (1 - s))],
        _at_most(0.25),
    ),
    "softsign": Function(
        lambda a: a / (1 + np.abs(a)),
        lambda a: (1 + np.abs(a)) ** -2.0,
        lambda s, _: _both(1 / np.sqrt(s) - 1),
        _at_most(2.0),
    ),
    "elu": Function(
        lambda a: np.maximum(a, 0.0) + np.expm1(np.minimum(a, 0.0)),
        lambda a: np.exp(np.minimum(a, 0.0)),
        lambda s, _: [np.log(s)],
        _at_most(1.0),
    ),
    "erf": Function(
        _erf,
        lambda a: _ERF_SLOPE * np.exp(-a * a),
        lambda s, _: _both(np.sqrt(np.log(_ERF_SLOPE) - np.log(s))),
        _at_most(1.0),
    ),
    "atan": Function(
        np.arctan,
        lambda a: 1 / (1 + a * a),
        lambda s, _: _both(np.sqrt(1 - s) / np.sqrt(s)),
        _at_most(0.7),
    ),
    "sin": Function(
        np.sin,
        np.cos,
        lambda s, start: _next(start, 0.0, np.arccos(s)),
        _at_most(1.0),
        periodic=True,
    ),
    "cos": Function(
        np.cos,
        lambda a: -np.sin(a),
        lambda s, start: _next(start, -math.pi / 2, np.arccos(s)),
        _at_most(1.0),
        periodic=True,
    ),
    # sin(a) / a is the mean of cos(a t) over 0 < t < 1, so its curvature is at most 1/3.
    "sinc": Function(_sinc, _sinc_slope, lambda *_: [], _at_most(0.34), bend=0.34),
    "exp": Function(np.exp, np.exp, lambda s, _: [np.log(s)], lambda a: 3 * np.exp(a)),
    "square": Function(np.square, lambda a: 2 * a, lambda s, _: [s / 2], _at_most(2.0), _half),
    "log": Function(np.log, lambda a: 1 / a, lambda s, _: [1 / s], lambda a: 4 / (a * a), _half),
    "sqrt": Function(
        np.sqrt,
        lambda a: 0.5 / np.sqrt(a),
        lambda s, _: [(0.5 / s) ** 2],
        lambda a: np.abs(a) ** -1.5,
        _half,
    ),
    # The root of max(a, 0), for an argument that the domain or its own form keeps from going below.
    "sqrt+": Function(
        lambda a: np.sqrt(np.maximum(a, 0.0)),
        lambda a: np.where(a > 0, 0.5 / np.sqrt(np.abs(a)), 0.0),
        lambda s, _: [(0.5 / s) ** 2, np.zeros(s.shape)],
        lambda a: np.abs(a) ** -1.5,
        _half,
    ),
    "reciprocal": Function(
        lambda a: 1 / a,
        lambda a: -1 / (a * a),
        lambda s, _: _both(1 / np.sqrt(-s)),
        lambda a: 16 / np.abs(a) ** 3,
        _half,
        breaks=lambda low, high: (low <= 0) & (high >= 0),
    ),
    "step": _jumping(
        lambda a: np.heaviside(a, 0.0), lambda a, b: (np.heaviside(a, 0.0), np.heaviside(b, 1.0))
    ),
    "sign": _jumping(
        np.sign, lambda a, b: (2 * np.heaviside(a, 0.0) - 1, 2 * np.heaviside(b, 1.0) - 1)
    ),
    "floor": _jumping(np.floor, lambda a, b: (np.ceil(a) - 1, np.floor(b))),
}
JUMPS = tuple(name for name, function in FUNCTIONS.items() if function.outcomes)
