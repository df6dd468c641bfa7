"""`abs`, `min`, `max` and `clip`, written with two-slope gates."""

from .forms import Form, Undefined
from .graph import Graph


def two_slope(kind: str, graph: Graph, a: Form) -> Form:
    if (value := a.constant) is not None:
        return Form(a.weights if value > 0 else graph.sum((-(kind == "abs"), a)).weights, True)
    scale = a.lead if kind == "abs" else abs(a.lead)
    return graph.sum((abs(scale), graph.gate(kind, graph.sum((1 / scale, a)))))


def extreme(sign: int, graph: Graph, a: Form, b: Form) -> Form:
    """The greater for the sign 1, and the less for -1."""
    # Where the first is chosen it passes exactly. So that is the one that varies, unless one is 0.
    if not b.weights or (a.weights and a.constant is not None):
        a, b = b, a
    # Where the second is chosen the first cancels, which must not swamp it.
    if graph.dwarfs(a, b):
        a, b = b, a
    excess = two_slope("relu", graph, graph.sum((sign, b), (-sign, a)))
    nonnegative = (any if sign > 0 else all)((a.nonnegative, b.nonnegative))
    return Form(graph.sum((1, a), (sign, excess)).weights, nonnegative)


def clip(graph: Graph, v: Form, low: Form, high: Form) -> Form:
    width = graph.sum((1, high), (-1, low)).constant
    if width is not None and width < 0:
        raise Undefined("clip(x, low, high) with low at most high", "it above")
    if width is None or graph.dwarfs(v, low) or graph.dwarfs(v, high):
        # Bounds that vary may cross. The upper one then holds, as in NumPy.
        clipped = extreme(-1, graph, extreme(1, graph, v, low), high)
        return Form(clipped.weights, clipped.nonnegative or (width is not None and low.nonnegative))
    under = two_slope("relu", graph, graph.sum((1, low), (-1, v)))
    over = two_slope("relu", graph, graph.sum((1, v), (-1, high)))
    nonnegative = low.nonnegative or (v.nonnegative and high.nonnegative)
    return Form(graph.sum((1, v), (1, under), (-1, over)).weights, nonnegative)
