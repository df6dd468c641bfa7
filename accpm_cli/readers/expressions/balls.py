"""Expressions as they were typed, in Arb's balls. Nothing here is shared with their rewriting.

A value is an object array with a ball for each sample. Where it is undefined it is not finite.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
from flint import arb, arb_mat

from ...maths.ball_functions import BALL_FUNCTIONS, Ball, precision
from ...model.network import PRODUCT, Network
from .forms import BeyondFloats, Undefined
from .limits import MAX_DECADES
from .parser import Expression

BITS = 2200
"""Enough to add the least number that may be typed to the largest, and to keep its digits."""
_MOST_EXPONENT = 40 * MAX_DECADES


def _power(base: Ball, exponent: Ball) -> Ball:
    whole = exponent.unique_fmpz()
    if whole is not None and exponent.rad() < 0.5:
        return base ** int(whole)
    return base if base.is_zero() and exponent > 0 else (exponent * base.log()).exp()


_ON_BALLS: dict[str, Callable[..., Ball]] = {
    "+": lambda *terms: sum(terms),
    "-": lambda *terms: sum(terms[:-1]) - terms[-1],
    "*": operator.mul,
    "/": operator.truediv,
    "^": _power,
    **{name: getattr(arb, name) for name in ("sin", "cos", "tan", "atan", "tanh", "exp", "log")},
    "sqrt": arb.sqrt,
    "sigmoid": lambda a: 1 / (1 + (-a).exp()),
    "abs": abs,
    "min": lambda *terms: reduce(arb.min, terms),
    "max": lambda *terms: reduce(arb.max, terms),
    "clip": lambda a, low, high: a.max(low).min(high),
}


def ball(number: Fraction) -> Ball:
    return arb(number.numerator) / number.denominator


def value_of(expression: Expression, values: Mapping[str, Any]) -> Any:
    stack: list[Any] = []
    for what, count, _ in expression.steps:
        if isinstance(what, Fraction):
            stack.append(ball(what))
        elif not count:
            stack.append(arb(math.pi) if what == "pi" else values[what])
        elif count <= 3:
            stack[-count:] = [np.frompyfunc(_ON_BALLS[what], count, 1)(*stack[-count:])]
        else:
            stack[-count:] = [reduce(np.frompyfunc(_ON_BALLS[what], 2, 1), stack[-count:])]
    return stack[0]


def function_of(name: str, arguments: Sequence[Fraction], bits: int) -> Fraction:
    with precision(BITS):
        return rounded(_ON_BALLS[name](*map(ball, arguments)), bits)


def rounded(value: Ball, bits: int) -> Fraction:
    """A ball's value to so many bits. One that is 0 but for its own radius gives 0.

    So does one too small for any one factor to restore. If many do, the guard objects.
    """
    negligible = abs(value) < arb(10) ** (-10 * MAX_DECADES)
    if negligible or (value.contains(0) and value.rad() < arb(10) ** -MAX_DECADES):
        return Fraction(0)
    if not value.is_finite() or value.rel_accuracy_bits() < bits:
        raise Undefined("a constant that can be computed", "one that cancels or has no value")
    with precision(bits):
        mantissa, exponent = map(int, (+value).mid().man_exp())
    if abs(exponent) > _MOST_EXPONENT:
        raise BeyondFloats(large=exponent > 0)
    return Fraction(mantissa) * Fraction(2) ** exponent


def outputs_of(network: Network, points: Any) -> Any:
    """The network's outputs (size, count) at balls (size, count), with its weights as they are."""
    signals = [arb_mat(points.tolist())]
    for layer in network.layers:
        parts = (arb_mat(W.tolist()) * signals[source] for source, W in layer.terms)
        a = np.array(reduce(operator.add, parts).tolist()) + layer.bias.astype(object)[:, None]
        if layer.function == PRODUCT:
            a = a[: layer.width] * a[layer.width :]
        elif layer.function:
            a = np.frompyfunc(BALL_FUNCTIONS[layer.function].value, 1, 1)(a)
        elif not layer.is_linear:
            below, above = (side.astype(object)[:, None] for side in (layer.below, layer.above))
            a = below * a + (above - below) * np.frompyfunc(arb(0).max, 1, 1)(a)
        signals.append(arb_mat(a.tolist()))
    return a
