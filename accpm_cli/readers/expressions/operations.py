"""Each operator and function of an expression, as a step on linear forms."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial, reduce

from .curves import PARITY, sigmoid, smooth, times
from .forms import Form, Undefined
from .graph import Graph
from .kinks import clip, extreme, two_slope
from .limits import MAX_EXPONENT
from .parser import Expression
from .quotients import divide, log, reciprocal
from .tokens import ExpressionError


def evaluate(expression: Expression, graph: Graph, values: Mapping[str, Form]) -> Form:
    """The expression's value, given those of its names. Raises ExpressionError or TooLargeError."""
    graph.count(len(expression.steps))
    stack: list[Form] = []
    for what, count, column in expression.steps:
        try:
            if isinstance(what, Fraction):
                stack.append(Form.of(what))
            elif not count:
                stack.append(Form.of(math.pi) if what == "pi" else values[what])
            else:
                stack[-count:] = [_OPERATIONS[what](graph, *stack[-count:])]
        except Undefined as error:
            raise ExpressionError(expression.text, column, error.wanted, error.found) from None
    return stack[0]


def _add(graph: Graph, *terms: Form) -> Form:
    return graph.sum(*((1, term) for term in terms))


def _subtract(graph: Graph, *terms: Form) -> Form:
    """a - b, or -b."""
    return graph.sum(*((1, term) for term in terms[:-1]), (-1, terms[-1]))


def _power(graph: Graph, base: Form, exponent: Form) -> Form:
    value, p = base.constant, exponent.constant
    if p is not None and abs(p) > MAX_EXPONENT:
        wanted = f"an exponent from -{MAX_EXPONENT} to {MAX_EXPONENT} (the limit)"
        raise Undefined(wanted, f"{float(p):g}")
    if p is not None and p.denominator == 1:
        return _whole_power(graph, reciprocal(graph, base) if p < 0 else base, abs(int(p)))
    if value is not None and (value < 0 or (value == 0 and (p is None or p < 0))):
        raise Undefined("a positive base for this exponent", f"{float(value):g}")
    if p is not None and p.denominator == 2:
        size = times(graph, _whole_power(graph, base, int(abs(p))), _sqrt(graph, base))
        return Form((reciprocal(graph, size) if p < 0 else size).weights, True)
    if value is not None and p is not None:
        return graph.function_of("^", value, p)
    return smooth("exp", graph, times(graph, exponent, log(graph, base)))


def _whole_power(graph: Graph, base: Form, exponent: int) -> Form:
    if exponent < 2:
        return base if exponent else Form.of(1)
    root = _whole_power(graph, base, exponent // 2)
    square = times(graph, root, root)
    return times(graph, square, base) if exponent % 2 else square


def _sqrt(graph: Graph, a: Form) -> Form:
    if (value := a.constant) is not None:
        if value < 0:
            raise Undefined("an argument of 0 or more", f"{float(value):g}")
        root = Fraction(math.isqrt(value.numerator), math.isqrt(value.denominator))
        return Form.of(root) if root * root == value else graph.function_of("sqrt", value)
    if max(a.weights) < graph.states:
        graph.facets[a.row] = None
        return graph.gate("sqrt+", a)
    return graph.gate("sqrt+" if a.nonnegative else "sqrt", a)


def _tan(graph: Graph, a: Form) -> Form:
    if (value := a.constant) is not None:
        return graph.function_of("tan", value)
    return times(graph, smooth("sin", graph, a), reciprocal(graph, smooth("cos", graph, a)))


_OPERATIONS: dict[str, Callable[..., Form]] = {
    "+": _add,
    "-": _subtract,
    "*": times,
    "/": divide,
    "^": _power,
    **{name: partial(smooth, name) for name in (*PARITY, "exp")},
    "log": log,
    "tan": _tan,
    "sqrt": _sqrt,
    "sigmoid": sigmoid,
    "abs": partial(two_slope, "abs"),
    "min": lambda graph, *forms: reduce(partial(extreme, -1, graph), forms),
    "max": lambda graph, *forms: reduce(partial(extreme, 1, graph), forms),
    "clip": clip,
}
