"""Products and smooth functions, written with linear forms and the gates of a network.

A factor or a sign is taken out of a gate wherever that is exact, so that arguments which differ
only by it share the gate.
"""

from fractions import Fraction

from ...model.network import PRODUCT
from .forms import Form, Undefined
from .graph import Graph

PARITY = {"sin": -1, "cos": 1, "atan": -1, "tanh": -1, "sinc": 1}
"""f(-a) / f(a)."""
_HALF = Fraction(1, 2)


def times(graph: Graph, a: Form, b: Form) -> Form:
    for first, second in ((a, b), (b, a)):
        if (factor := first.constant) is not None:
            return graph.sum((factor, second))
    p, q = graph.factor(a), graph.factor(b)
    product = graph.sum((p * q, graph.gate(PRODUCT, graph.sum((1 / p, a)), graph.sum((1 / q, b)))))
    return Form(product.weights, product.nonnegative or (a.nonnegative and b.nonnegative))


def smooth(name: str, graph: Graph, a: Form) -> Form:
    if (value := a.constant) is not None:
        if name == "log" and value <= 0:
            raise Undefined("a positive argument", f"{float(value):g}")
        return graph.function_of(name, value)
    if name in PARITY and a.lead < 0:
        return graph.sum((PARITY[name], graph.gate(name, graph.sum((-1, a)))))
    return graph.gate(name, a)


def sigmoid(graph: Graph, a: Form) -> Form:
    if (value := a.constant) is not None:
        return graph.function_of("sigmoid", value)
    if side := graph.tail(a):
        # A shifted tanh would round the distance from 0 or 1 to nothing.
        gap = graph.gate("exp", graph.sum((-1, graph.gate("softplus", graph.sum((side, a))))))
        return gap if side < 0 else Form(graph.sum((1, Form.of(1)), (-1, gap)).weights, True)
    tanh = smooth("tanh", graph, graph.sum((_HALF, a)))
    return Form(graph.sum((_HALF, Form.of(1)), (_HALF, tanh)).weights, True)
