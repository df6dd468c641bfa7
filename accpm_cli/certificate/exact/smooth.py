"""Smooth gates and products on affine forms, in Arb's balls and in integers."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
from flint import arb

from ...maths.arrays import Integers
from ...maths.ball_functions import BALL_FUNCTIONS, Ball, BallFunction, from_arb, precision
from ...maths.balls import Balls, Undefined
from ...maths.rational import Rational
from . import hints

_BITS = (80, 400)
"""A band is rounded to this many bits below its range, and to at most this many places."""
_SPARE_BITS = 64
_WHOLE_WAVE = 6
_LEAST_SLOPE = 2.0**-200

Line = tuple[Rational, Balls]
"""Slopes, and balls that hold what is left of each output once slope * input is taken away."""


def curve_lines(name: str, low: Integers, high: Integers, den: int) -> Line:
    """Bands for a function of inputs between low / den and high / den. Raises Undefined."""
    narrowest = int((high - low).min()).bit_length() - den.bit_length()
    bits = min(_BITS[0] + max(-narrowest, 0), _BITS[1])
    largest = int(max(high.max(), -low.min())).bit_length() - den.bit_length()
    g = BALL_FUNCTIONS[name]
    with precision(bits + _SPARE_BITS + max(largest, 0)):
        ends = [
            ((arb(a) / den).lower(), (arb(b) / den).upper()) for a, b in zip(low, high, strict=True)
        ]
        values = [(g.value(a), g.value(b)) for a, b in ends]
        slopes = np.array([_chord(g, *pair) for pair in zip(ends, values, strict=True)])
        guesses = hints.turning_points(name, slopes, np.array([float(a) for a, _ in ends]))
        rests = map(_rest, [g] * len(ends), slopes.tolist(), ends, values, guesses)
        # A small value, as of exp(-100), keeps its digits too.
        least = min(max(map(_size, pair)) or 1.0 for pair in values)
        places = min(bits + max(-math.frexp(least)[1], 0), _BITS[1])
        return Rational.of(slopes), from_arb(list(rests), places)


def _chord(g: BallFunction, ends: tuple[Ball, Ball], values: tuple[Ball, Ball]) -> float:
    """Any slope is sound, and this one gives nearly the thinnest band."""
    width = ends[1] - ends[0]
    slope = float((values[1] - values[0]) / width) if width > 0 else 0.0
    usable = _LEAST_SLOPE < abs(slope) < np.inf and not (g.periodic and width > _WHOLE_WAVE)
    return slope if usable else 0.0


def _rest(
    g: BallFunction,
    slope: float,
    ends: tuple[Ball, Ball],
    values: tuple[Ball, Ball],
    guesses: list[float],
) -> Ball:
    """A ball that holds h(a) = g(a) - slope * a between the ends.

    Where h is convex or concave, it lies between its chord and any tangent. A bound on its
    curvature keeps it near the chord too.
    """
    if g.periodic and not ends[1] - ends[0] <= _WHOLE_WAVE:
        return arb(0, 1) - slope * ends[0].union(ends[1])
    if g.bend:
        sag = arb(0, g.bend * (ends[1] - ends[0]) ** 2 / 8)
        bent = (values[0] - slope * ends[0]).union(values[1] - slope * ends[1]) + sag
        return bent if sag < 1 else arb(0, 1) - slope * ends[0].union(ends[1])
    inner = [(a, g.value(a)) for a in g.inflections(*ends)]
    heights = []
    for (a, at_a), (b, at_b) in pairwise([(ends[0], values[0]), *inner, (ends[1], values[1])]):
        heights += [at_a - slope * a, at_b - slope * b]
        if not (b - a).is_zero():
            touch = [arb(guess) for guess in guesses if a < guess < b] or [a, b]
            tilts = [(g.slope(p) - slope, p) for p in touch]
            tilt, p = min(tilts, key=lambda pair: _size(pair[0]))
            height = g.value(p) - slope * p
            heights += [height + tilt * (a - p), height + tilt * (b - p)]
    if not all(height.is_finite() for height in heights):
        raise Undefined
    least, most = min(x.lower() for x in heights), max(x.upper() for x in heights)
    return (least + most) / 2 + arb(0, (most - least) / 2)


def _size(ball: Ball) -> float:
    return abs(float(ball)) if ball.is_finite() else np.inf


def product_lines(a: Rational) -> Line:
    """Bands for the products of a form's two halves, each as the sum of a row from either half.

    For any numbers s and t, p q = t p + s q - s t + (p - s) (q - t). In the last product each
    generator meets itself, and its square lies between 0 and 1.
    """
    half = len(a) // 2
    near = Rational.of(a[:, 0].floats())
    rest = Rational.join([a[:, :1] - near[:, None], a[:, 1:]], axis=1)
    squares, sizes = rest[:half] * rest[half:], abs(rest).sum(axis=1)
    shares = Rational.from_fractions([Fraction(1), *[Fraction(1, 2)] * (a.shape[1] - 1)])
    left = Balls(
        squares @ shares - near[:half] * near[half:],
        sizes[:half] * sizes[half:] - abs(squares) @ shares,
    )
    left = left.rounded(a.den.bit_length() + _BITS[0])
    return Rational.join([near[half:], near[:half]]), Balls.join(
        [left, Balls(Rational.zeros(half))]
    )
