"""Functions that are written with the others: inverse angles, lengths and tables."""

import math
from fractions import Fraction
from itertools import pairwise

from .curves import smooth, times
from .forms import Form, Undefined
from .graph import Graph
from .kinks import two_slope
from .quotients import divide, log

_HALF, _ONE = Fraction(1, 2), Form.of(1)


def sqrt(graph: Graph, a: Form) -> Form:
    if (value := a.constant) is not None:
        if value < 0:
            raise Undefined("an argument of 0 or more", f"{float(value):g}")
        root = Fraction(math.isqrt(value.numerator), math.isqrt(value.denominator))
        return Form.of(root) if root * root == value else graph.function_of("sqrt", value)
    if max(a.weights) < graph.states:
        graph.facets[a.row] = None
        return graph.gate("sqrt+", a)
    return graph.gate("sqrt+" if a.nonnegative else "sqrt", a)


def length(graph: Graph, *entries: Form) -> Form:
    if len(varying := [a for a in entries if a.weights]) == 1:
        return two_slope("abs", graph, varying[0])
    return sqrt(graph, graph.sum(*((1, times(graph, a, a)) for a in varying)))


def atan2(graph: Graph, y: Form, x: Form) -> Form:
    """By the half angle. That is undefined on the half-line where the angle jumps, and at 0."""
    if x.constant is not None and y.constant is not None:
        return graph.function_of("atan2", y.constant, x.constant)
    if (x.constant or 0) > 0:
        return smooth("atan", graph, divide(graph, y, x))
    half = divide(graph, y, graph.sum((1, length(graph, x, y)), (1, x)))
    return graph.sum((2, smooth("atan", graph, half)))


def arc(name: str, graph: Graph, a: Form) -> Form:
    """asin or acos."""
    if (value := a.constant) is not None:
        if abs(value) > 1:
            raise Undefined("an argument from -1 to 1", f"{float(value):g}")
        return graph.function_of(name, value)
    cosine = sqrt(graph, graph.sum((1, _ONE), (-1, times(graph, a, a))))
    half = smooth("atan", graph, divide(graph, a, graph.sum((1, _ONE), (1, cosine))))
    if name == "asin":
        return graph.sum((2, half))
    return graph.sum((1, graph.function_of("acos", Fraction(0))), (-2, half))


def hyperbolic(sign: int, graph: Graph, a: Form) -> Form:
    """cosh for the sign 1, and sinh for -1."""
    if (value := a.constant) is not None:
        return graph.function_of("cosh" if sign > 0 else "sinh", value)
    rising, falling = (smooth("exp", graph, graph.sum((way, a))) for way in (1, -1))
    return graph.sum((_HALF, rising), (sign * _HALF, falling))


def log_to(base: int, graph: Graph, a: Form) -> Form:
    if (value := a.constant) is not None and value > 0:
        return graph.function_of(f"log{base}", value)
    return divide(graph, log(graph, a), graph.function_of("log", Fraction(base)))


def sinc(graph: Graph, a: Form) -> Form:
    angle = times(graph, a, Form.of(math.pi))
    if (value := angle.constant) is None:
        return smooth("sinc", graph, angle)
    return divide(graph, smooth("sin", graph, angle), angle) if value else _ONE


def interp(graph: Graph, x: Form, knots: list[Form], values: list[Form]) -> Form:
    """The first value, and a kink at each knot."""
    at = [knot.constant for knot in knots if knot.constant is not None]
    if len(at) < len(knots):
        raise Undefined("knots that are constant and certain", "one that varies")
    slopes = [Form.of(0)]
    for (a, b), (low, high) in zip(pairwise(at), pairwise(values), strict=True):
        if b <= a:
            raise Undefined("knots in increasing order", f"{float(b):g} after {float(a):g}")
        slopes.append(graph.sum((1 / (b - a), high), (1 / (a - b), low)))
    terms = [(1, values[0])]
    for knot, (before, after) in zip(knots, pairwise([*slopes, Form.of(0)]), strict=True):
        beyond = two_slope("relu", graph, graph.sum((1, x), (-1, knot)))
        terms.append((1, times(graph, graph.sum((1, after), (-1, before)), beyond)))
    return graph.sum(*terms)
