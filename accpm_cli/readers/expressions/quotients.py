"""Quotients and logarithms, and among them the logistic and the softplus as people write them out.

The kernel takes a sum such as 1 + exp(a) as a change from its value at the set point. Where it is
far smaller than there it drowns in rounding, so a careful graph writes these with bounded gates.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from ...model.network import PRODUCT
from .curves import sigmoid, smooth, times
from .forms import ONE, Form, Row, Undefined
from .graph import Graph


class _Exponentials(NamedTuple):
    """c exp(p) + d exp(q), where c and d have one sign, and p may be 0."""

    signals: tuple[int, int]
    c: Fraction
    d: Fraction
    p: Form
    gap: Form
    """The logarithm of the second term over the first."""


def reciprocal(graph: Graph, a: Form) -> Form:
    return divide(graph, Form.of(1), a)


def divide(graph: Graph, a: Form, b: Form) -> Form:
    if (value := b.constant) is not None:
        if not value:
            raise Undefined("a divisor other than 0", "0")
        return times(graph, a, Form.of(1 / value))
    if terms := _exponentials(graph, b):
        return Form(_over(graph, a.row, terms).weights, a.nonnegative and terms.c > 0)
    scale = 1 / graph.factor(b)
    inverse = graph.sum((scale, graph.gate("reciprocal", graph.sum((scale, b)))))
    return times(graph, a, Form(inverse.weights, b.nonnegative))


def log(graph: Graph, a: Form) -> Form:
    terms = _exponentials(graph, a)
    if terms is None or terms.c < 0 or terms.gap.constant is not None:
        return smooth("log", graph, a)
    softplus = graph.gate("softplus", terms.gap)
    return graph.sum((1, graph.function_of("log", terms.c)), (1, terms.p), (1, softplus))


def _exponentials(graph: Graph, a: Form) -> _Exponentials | None:
    if len(a.weights) != 2 or math.prod(a.weights.values()) < 0:
        return None
    if not all(s == ONE or _rows(graph, s, "exp") for s in a.weights):
        return None
    graph.is_rough = True
    if not graph.is_careful:
        return None
    (first, c), (second, d) = a.row
    p, q = (Form(dict(*_rows(graph, s, "exp"))) for s in (first, second))
    gap = graph.sum((1, q), (-1, p), (1, graph.function_of("log", d / c)))
    return _Exponentials((first, second), c, d, p, gap)


def _over(graph: Graph, row: Row, terms: _Exponentials) -> Form:
    """The row over the sum. Each of the sum's own terms gives a sigmoid, also within a product."""
    (first, second), parts, rest = terms.signals, [], {}
    for signal, weight in row:
        factors = sorted(_rows(graph, signal, PRODUCT), key=lambda r: _holds(graph, r, terms))
        if signal == second:
            parts.append((weight / terms.d, sigmoid(graph, terms.gap)))
        elif factors and _holds(graph, factors[1], terms):
            share = _over(graph, factors[1], terms)
            parts.append((weight, times(graph, Form(dict(factors[0])), share)))
        else:
            rest[signal] = weight
    own = Form.of(rest.pop(first, 0))
    others = times(graph, Form(rest), smooth("exp", graph, graph.sum((-1, terms.p))))
    share = sigmoid(graph, graph.sum((-1, terms.gap)))
    return graph.sum((1 / terms.c, times(graph, graph.sum((1, own), (1, others)), share)), *parts)


def _holds(graph: Graph, row: Row, terms: _Exponentials) -> bool:
    """Whether a row has one of the exponentials as a term, or as a factor of one."""
    graph.count(len(row))
    own = [signal for signal in terms.signals if signal != ONE]
    later = (_rows(graph, signal, PRODUCT) for signal, _ in row if signal > min(own))
    return any(signal in own for signal, _ in row) or any(
        _holds(graph, factor, terms) for factors in later for factor in factors
    )


def _rows(graph: Graph, signal: int, kind: str) -> tuple[Row, ...]:
    """The arguments of a signal's gate, if it has one of this kind."""
    gate = graph.gates.get(signal)
    return gate.rows if gate and gate.kind == kind else ()
