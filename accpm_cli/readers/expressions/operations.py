"""Each operator and function of an expression, as a step on linear forms."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial, reduce

from . import derived, jumps, matrices
from .curves import sigmoid, smooth, times
from .derived import sqrt
from .forms import Form, Undefined
from .graph import Graph
from .kinks import clip, extreme, two_slope
from .limits import MAX_EXPONENT
from .matrices import Value, each
from .parser import LIST, Expression
from .quotients import divide, log, reciprocal
from .shapes import shape_of
from .tokens import ExpressionError


def evaluate(expression: Expression, graph: Graph, values: Mapping[str, Value]) -> Value:
    """The expression's value, given those of its names. Raises ExpressionError or TooLargeError."""
    graph.count(len(expression.steps))
    shape_of(expression, {name: matrices.shape(values[name]) for name in expression.names})
    stack: list[Value] = []
    for what, count, column in expression.steps:
        try:
            if isinstance(what, Fraction):
                stack.append(Form.of(what))
            elif isinstance(what, tuple):
                stack[-1] = matrices.indexed(stack[-1], what)
            elif not count:
                stack.append(Form.of(math.pi) if what == "pi" else values[what])
            else:
                stack[-count:] = [_applied(what.removeprefix("."), graph, stack[-count:])]
        except Undefined as error:
            raise ExpressionError(expression.text, column, error.wanted, error.found) from None
    return stack[0]


def _applied(what: str, graph: Graph, operands: list[Value]) -> Value:
    if what in _OF_ARRAYS:
        return _OF_ARRAYS[what](graph, *operands)
    if what in ("min", "max") and len(operands) == 1:
        operands = operands[0]
    return each(partial(_OF_NUMBERS[what], graph), *operands)


def _interp(graph: Graph, x: Value, knots: Value, values: Value) -> Value:
    return each(lambda entry: derived.interp(graph, entry, knots, values), x)


def _joined(side: int, graph: Graph, *tests: Form) -> Form:
    return reduce(partial(jumps.joined, side, graph), tests)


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
        size = times(graph, _whole_power(graph, base, int(abs(p))), sqrt(graph, base))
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


def _tan(graph: Graph, a: Form) -> Form:
    if (value := a.constant) is not None:
        return graph.function_of("tan", value)
    return times(graph, smooth("sin", graph, a), reciprocal(graph, smooth("cos", graph, a)))


_OF_NUMBERS: dict[str, Callable[..., Form]] = {
    "+": _add,
    "-": _subtract,
    **dict.fromkeys("*·", times),
    "/": divide,
    **dict.fromkeys(("^", "pow"), _power),
    **{name: partial(smooth, name) for name in ("sin", "cos", "atan", "tanh", "exp", "softplus")},
    "log": log,
    "tan": _tan,
    "sqrt": sqrt,
    "square": lambda graph, a: times(graph, a, a),
    "sigmoid": sigmoid,
    **{name: partial(two_slope, name) for name in ("abs", "relu")},
    "min": lambda graph, *forms: reduce(partial(extreme, -1, graph), forms),
    "max": lambda graph, *forms: reduce(partial(extreme, 1, graph), forms),
    "clip": clip,
    **{name: partial(derived.arc, name) for name in ("asin", "acos")},
    **{f"log{base}": partial(derived.log_to, base) for base in (2, 10)},
    "sinh": partial(derived.hyperbolic, -1),
    "cosh": partial(derived.hyperbolic, 1),
    "atan2": derived.atan2,
    "hypot": derived.length,
    "sinc": derived.sinc,
    **{word: partial(jumps.compare, word) for word in ("<", "<=", ">", ">=")},
    **dict.fromkeys(("and", "&"), partial(_joined, -1)),
    **dict.fromkeys(("or", "|"), partial(_joined, 1)),
    **dict.fromkeys(("not", "~"), jumps.negated),
    **dict.fromkeys(("mod", "%"), jumps.mod),
    "where": jumps.where,
    "sign": jumps.sign,
    "floor": jumps.floor,
    "ceil": jumps.ceil,
    "round": jumps.nearest,
}
_OF_ARRAYS: dict[str, Callable[..., Value]] = {
    LIST: lambda _, *entries: list(entries),
    "array": lambda _, value: value,
    "transpose": matrices.transpose,
    **dict.fromkeys(("@", "dot"), matrices.dot),
    "cross": matrices.cross,
    "solve": matrices.solve,
    "norm": lambda graph, entries: derived.length(graph, *entries),
    "interp": _interp,
}
