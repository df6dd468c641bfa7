"""Round each of a graph's weights once, and hand its gates to the builder."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ...maths.arrays import MAX_MAGNITUDE, Floats
from ...maths.polytope import Polytope
from ...model.network import Network
from ..layers import INPUT, PARTIAL, Bank, Operand, laid_out
from .forms import ONE, Form, Row
from .graph import SLOPES, Graph
from .limits import MAX_LAYERS, OutOfRange, require_at_most

PIECES = 6
"""A weight is at most the sum of so many floats, each the rounding of what the others have left."""


def network(graph: Graph, outputs: Sequence[Form], piece: int = 0) -> Network:
    """The network from the graph's inputs to these forms. Raises TooLargeError.

    With a later `piece`, its weights are what the earlier pieces have left of the exact ones.
    """
    size, last, banks = len(graph.inputs), [form.row for form in outputs], {}
    for signal in sorted(_needed(graph, last) & graph.gates.keys()):
        kind, rows, _ = graph.gates[signal]
        below, above = np.array(SLOPES.get(kind, (1.0, 1.0)))[:, None]
        operands = [_rounded([row], size, piece) for row in rows]
        banks[1 + signal] = Bank("" if kind in SLOPES else kind, operands, below, above)
    ones = np.ones(len(last))
    banks[-1] = Bank("", [_rounded(last, size, piece)], ones, ones)
    found = laid_out(size, banks)
    require_at_most(len(found.layers) - 1, MAX_LAYERS, "layers")
    return found


def domain(graph: Graph) -> Polytope:
    """The states at which no root of an affine function of the state is undefined.

    Each facet has the very floats of its gate's row.
    """
    bias, weights = _rounded(list(graph.facets), graph.states)
    return Polytope(0.0 - weights.get(INPUT, np.zeros((0, graph.states))), bias)


def require_range(network: Network, domain: Polytope) -> None:
    for layer in network.layers:
        arrays = (layer.bias, *(W for _, W in layer.terms))
        largest = max(np.abs(array).max(initial=0) for array in arrays)
        if largest > MAX_MAGNITUDE:
            wanted = f"coefficients of at most {MAX_MAGNITUDE:g} (the limit)"
            raise OutOfRange(f"expected {wanted}, found {largest:g}")
    sizes = np.abs(domain.F[domain.F != 0])
    if not ((sizes >= 1 / MAX_MAGNITUDE) & (sizes <= MAX_MAGNITUDE)).all():
        wanted = f"coefficients from {1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g} (the limits)"
        raise OutOfRange(f"expected {wanted} under a square root, found others")


def _needed(graph: Graph, outputs: Sequence[Row]) -> set[int]:
    needed = {signal for row in outputs for signal, _ in row}
    for gate, signal in reversed(graph.signals.items()):
        if signal in needed or gate.kind in PARTIAL:
            needed.update([signal], (source for row in gate.rows for source, _ in row))
    return needed


def _rounded(rows: Sequence[Row], inputs: int, piece: int = 0) -> Operand:
    """Each gate is a source of its own, whose number is one above its signal."""
    blocks: dict[int, Floats] = {}
    bias = np.zeros(len(rows))
    for index, row in enumerate(rows):
        for signal, weight in row:
            for _ in range(piece):
                weight -= Fraction(float(weight))
            if signal == ONE:
                bias[index] = float(weight)
                continue
            source, column, width = (
                (INPUT, signal, inputs) if signal < inputs else (1 + signal, 0, 1)
            )
            if source not in blocks:
                blocks[source] = np.zeros((len(rows), width))
            blocks[source][index, column] = float(weight)
    return bias, blocks
