"""Expressions as they were typed, in Arb's balls. Nothing here is shared with their rewriting.

A value is an object array whose last axis has a ball for each sample, or one for all. Where it is
undefined it is not finite.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb, arb_mat

from ...maths.ball_functions import BALL_FUNCTIONS, Ball, precision
from ...model.network import PRODUCT, Network
from .forms import BeyondFloats, Undefined
from .limits import MAX_DECADES
from .parser import LIST, Expression
from .tokens import ExpressionError

BITS = 2200
"""Enough to add the least number that may be typed to the largest, and to keep its digits."""
_NEAR_JUMP = 2.0**-40
_MOST_EXPONENT = 40 * MAX_DECADES


def _power(base: Ball, exponent: Ball) -> Ball:
    whole = exponent.unique_fmpz()
    if whole is not None and exponent.rad() < 0.5:
        return base ** int(whole)
    return base if base.is_zero() and exponent > 0 else (exponent * base.log()).exp()


_SAME_NAME = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt"
_ON_BALLS: dict[str, Callable[..., Ball]] = {
    "+": lambda *terms: sum(terms),
    "-": lambda *terms: sum(terms[:-1]) - terms[-1],
    **dict.fromkeys("*·", operator.mul),
    "/": operator.truediv,
    **dict.fromkeys(("^", "pow"), _power),
    **{name: getattr(arb, name) for name in _SAME_NAME.split()},
    "atan2": arb.atan2,
    "log2": lambda a: a.log() / arb(2).log(),
    "log10": lambda a: a.log() / arb(10).log(),
    "hypot": lambda a, b: (a * a + b * b).nonnegative_part().sqrt(),
    "square": lambda a: a * a,
    "sinc": lambda a: (a * math.pi).sinc(),
    "sigmoid": lambda a: 1 / (1 + (-a).exp()),
    "softplus": lambda a: a.exp().log1p(),
    "relu": lambda a: a.max(0),
    "abs": abs,
    "min": arb.min,
    "max": arb.max,
    "clip": lambda a, low, high: a.max(low).min(high),
    "array": lambda a: a,
    **dict.fromkeys(("and", "&"), arb.min),
    **dict.fromkeys(("or", "|"), arb.max),
    "not": lambda a: 1 - a,
    "~": lambda a: 1 - a,
    "where": lambda test, a, b: test * a + (1 - test) * b,
}


def _dot(a: Any, b: Any) -> Any:
    columns = np.moveaxis(a[..., None, :] if b.ndim > 2 else a, a.ndim - 2, 0)
    return sum(column * row for column, row in zip(columns, b, strict=True))


def _transpose(a: Any) -> Any:
    return a.swapaxes(0, 1) if a.ndim > 2 else a


def _cross(a: Any, b: Any) -> Any:
    return a[[1, 2, 0]] * b[[2, 0, 1]] - a[[2, 0, 1]] * b[[1, 2, 0]]


def _norm(a: Any) -> Any:
    return _entrywise("hypot", [0 * a[0], *a])


def _solve(M: Any, f: Any) -> Any:
    count, found = max(M.shape[-1], f.shape[-1]), []
    M, f = (np.broadcast_to(x, (*x.shape[:-1], count)) for x in (M, f))
    for k in range(count):
        left, right = (arb_mat(x[..., k].reshape(len(M), -1).tolist()) for x in (M, f))
        found.append(np.array(left.solve(right, nonstop=True).tolist()).reshape(f.shape[:-1]))
    return np.stack(found, axis=-1)


def _interp(x: Any, knots: Any, values: Any) -> Any:
    total = values[0] + 0 * x
    for (a, b), (low, high) in zip(pairwise(knots), pairwise(values), strict=True):
        total = total + (_entrywise("clip", [x, a, b]) - a) / (b - a) * (high - low)
    return total


def _jumping(function: Callable[[Ball], Ball], a: Any) -> Any:
    """A jump may be stored a rounding off, so near it both sides count."""
    sizes = np.nan_to_num(np.abs(a.astype(float)), posinf=0).max(axis=-1, keepdims=True)
    blur = np.frompyfunc(arb, 2, 1)(0, _NEAR_JUMP * sizes * (a.shape[-1] > 1))
    return np.frompyfunc(function, 1, 1)(a + blur)


def _above(a: Any, b: Any) -> Any:
    return _jumping(lambda x: arb(x.sgn()).max(0), a - b)


def _floor(a: Any) -> Any:
    return _jumping(arb.floor, a)


def _mod(a: Any, b: Any) -> Any:
    return a - b * _floor(a / b)


_JUMPS: dict[str, Callable[..., Any]] = {
    ">": _above,
    "<": lambda a, b: _above(b, a),
    "<=": lambda a, b: 1 - _above(a, b),
    ">=": lambda a, b: 1 - _above(b, a),
    "sign": partial(_jumping, arb.sgn),
    "floor": _floor,
    "ceil": partial(_jumping, arb.ceil),
    "round": lambda a: _floor(a + arb(0.5, _NEAR_JUMP)),
    "mod": _mod,
    "%": _mod,
}
_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    LIST: lambda *entries: np.array(np.broadcast_arrays(*entries)),
    "transpose": _transpose,
    "@": _dot,
    "dot": _dot,
    "cross": _cross,
    "norm": _norm,
    "solve": _solve,
    "interp": _interp,
    **_JUMPS,
}


def _entrywise(what: str, operands: Sequence[Any]) -> Any:
    if what in ("min", "max", "hypot", "and", "or"):
        entries = operands if len(operands) > 1 else operands[0]
        return reduce(np.frompyfunc(_ON_BALLS[what], 2, 1), entries)
    return np.frompyfunc(_ON_BALLS[what], len(operands), 1)(*operands)


def ball(number: Fraction) -> Any:
    """As a value."""
    return np.array([arb(number.numerator) / number.denominator])


def value_of(expression: Expression, values: Mapping[str, Any], *, strict: bool = False) -> Any:
    """If `strict`, a singular matrix or 0 / 0 raises ExpressionError."""
    stack: list[Any] = []
    for what, count, column in expression.steps:
        if isinstance(what, Fraction):
            stack.append(ball(what))
        elif isinstance(what, tuple):
            stack[-1] = stack[-1][what]
        elif not count:
            stack.append(ball(Fraction(math.pi)) if what == "pi" else values[what])
        else:
            name, operands = what.removeprefix("."), stack[-count:]
            value = (
                _ON_ARRAYS[name](*operands) if name in _ON_ARRAYS else _entrywise(name, operands)
            )
            if strict and not _all(arb.is_finite, [value]) and _all(arb.is_finite, operands):
                _name_fault(expression, name, column, operands)
            stack[-count:] = [value]
    return stack[0]


def _all(test: Callable[[Ball], bool], values: Sequence[Any]) -> bool:
    return all(test(entry) for value in values for entry in value.flat)


def _name_fault(expression: Expression, what: str, column: int, operands: Sequence[Any]) -> None:
    wanted, text = "a value at the set point", expression.text
    if what == "solve":
        raise ExpressionError(text, column, wanted, "a singular matrix")
    if what == "/" and _all(arb.is_zero, operands):
        advice = "cancel the common factor; for sin(a) / a, write sinc(a / pi)"
        raise ExpressionError(text, column, wanted, "that it divides 0 by 0", advice)


def function_of(name: str, arguments: Sequence[Fraction], bits: int) -> Fraction:
    with precision(BITS):
        return rounded(_ON_BALLS[name](*(ball(x)[0] for x in arguments)), bits)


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
