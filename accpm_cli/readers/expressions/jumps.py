"""Comparisons, choices and rounding, written with the gates that jump.

A test is a form that is 0 or 1. Tests that differ only at a tie get a gate each, since the
deployed loop may take either value of each there.
"""

import math
from fractions import Fraction

from .curves import times
from .forms import Form, Undefined
from .graph import Graph
from .kinks import extreme
from .quotients import divide

_ONE = Form.of(1)


def _tested(graph: Graph, test: Form) -> Form:
    graph.tests.add(test.row)
    return Form(test.weights, True)


def _require_tests(graph: Graph, *forms: Form) -> None:
    if not all(form.row in graph.tests or form.constant in (0, 1) for form in forms):
        raise Undefined("a test such as x > 0", "a number")


def compare(relation: str, graph: Graph, a: Form, b: Form) -> Form:
    if "=" in relation:
        return negated(graph, compare(">" if relation == "<=" else "<", graph, a, b))
    margin = graph.sum((1, a), (-1, b)) if relation == ">" else graph.sum((1, b), (-1, a))
    if (value := margin.constant) is not None:
        return Form.of(int(value > 0))
    return _tested(graph, graph.gate("step", graph.sum((1 / abs(margin.lead), margin))))


def negated(graph: Graph, test: Form) -> Form:
    _require_tests(graph, test)
    return _tested(graph, graph.sum((1, _ONE), (-1, test)))


def joined(side: int, graph: Graph, first: Form, second: Form) -> Form:
    """`or` for the side 1, and `and` for -1."""
    _require_tests(graph, first, second)
    return _tested(graph, extreme(side, graph, first, second))


def where(graph: Graph, test: Form, a: Form, b: Form) -> Form:
    _require_tests(graph, test)
    chosen = graph.sum((1, b), (1, times(graph, test, graph.sum((1, a), (-1, b)))))
    return Form(chosen.weights, a.nonnegative and b.nonnegative)


def sign(graph: Graph, a: Form) -> Form:
    if (value := a.constant) is not None:
        return Form.of((value > 0) - (value < 0))
    return graph.sum((1 if a.lead > 0 else -1, graph.gate("sign", graph.sum((1 / a.lead, a)))))


def floor(graph: Graph, a: Form) -> Form:
    return graph.gate("floor", a) if a.constant is None else Form.of(math.floor(a.constant))


def ceil(graph: Graph, a: Form) -> Form:
    return graph.sum((-1, floor(graph, graph.sum((-1, a)))))


def nearest(graph: Graph, a: Form) -> Form:
    if (value := a.constant) is not None:
        return Form.of(round(value))
    return graph.gate("floor", graph.sum((1, a), (Fraction(1, 2), _ONE)), ties="to even")


def mod(graph: Graph, a: Form, b: Form) -> Form:
    """With the divisor's sign, as in NumPy and MATLAB."""
    return graph.sum((1, a), (-1, times(graph, b, floor(graph, divide(graph, a, b)))))
