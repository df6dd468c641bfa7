"""Sort a graph's gates into layers, and round each weight once."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ...maths.arrays import MAX_MAGNITUDE, Floats
from ...maths.polytope import Polytope
from ...model.network import Layer, Network, Terms
from .forms import ONE, Form, Row
from .graph import SLOPES, Gate, Graph
from .limits import MAX_LAYERS, OutOfRange, require_at_most

PIECES = 6
"""A weight is at most the sum of so many floats, each the rounding of what the others have left."""

_PARTIAL = ("log", "sqrt", "reciprocal")
"""Such a gate stays even if its weight has cancelled: where it is undefined, so is the loop."""

_Homes = dict[int, tuple[int, int]]
"""The source of each signal, and its position there."""


def network(graph: Graph, outputs: Sequence[Form], piece: int = 0) -> Network:
    """The network from the graph's inputs to these forms. Raises TooLargeError.

    With a later `piece`, its weights are what the earlier pieces have left of the exact ones.
    """
    size, last = len(graph.inputs), [form.row for form in outputs]
    groups = _groups(graph, _needed(graph, last))
    require_at_most(len(groups), MAX_LAYERS, "layers")
    homes = {signal: (0, signal) for signal in range(size)}
    widths, layers = [size], []
    for function, gates in groups:
        rows = [gate.rows[side] for side in range(len(gates[0].rows)) for gate in gates]
        terms, bias = _rounded(rows, homes, widths, piece)
        if function:
            layers.append(Layer.smooth(function, terms, bias))
        else:
            layers.append(Layer(terms, bias, *np.array([SLOPES[gate.kind] for gate in gates]).T))
        homes |= {graph.signals[gate]: (len(widths), index) for index, gate in enumerate(gates)}
        widths.append(len(gates))
    terms, bias = _rounded(last, homes, widths, piece)
    # The output reads with zeros what nothing else reads, so that an undefined value reaches it.
    read = {source for each in (terms, *(layer.terms for layer in layers)) for source, _ in each}
    zeros = {s: np.zeros((len(last), widths[s])) for s in range(1, len(widths)) if s not in read}
    return Network(size, (*layers, Layer.linear(tuple(sorted((*terms, *zeros.items()))), bias)))


def domain(graph: Graph) -> Polytope:
    """The states at which no root of an affine function of the state is undefined.

    Each facet has the very floats of its gate's row.
    """
    homes = {signal: (0, signal) for signal in range(graph.states)}
    ((_, weights),), bias = _rounded(list(graph.facets), homes, [graph.states])
    return Polytope(0.0 - weights, bias)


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
        if signal in needed or gate.kind in _PARTIAL:
            needed.update([signal], (source for row in gate.rows for source, _ in row))
    return needed


def _groups(graph: Graph, needed: set[int]) -> list[tuple[str, list[Gate]]]:
    """The gates of equal depth and function, in the order of evaluation."""
    depths: dict[int, int] = {}
    groups = defaultdict(list)
    for gate, signal in graph.signals.items():
        if signal in needed:
            depths[signal] = 1 + max(depths.get(s, 0) for row in gate.rows for s, _ in row)
            groups[depths[signal], "" if gate.kind in SLOPES else gate.kind].append(gate)
    return [(function, groups[depth, function]) for depth, function in sorted(groups)]


def _rounded(
    rows: Sequence[Row], homes: _Homes, widths: list[int], piece: int = 0
) -> tuple[Terms, Floats]:
    blocks: dict[int, Floats] = {}
    bias = np.zeros(len(rows))
    for index, row in enumerate(rows):
        for signal, weight in row:
            for _ in range(piece):
                weight -= Fraction(float(weight))
            if signal == ONE:
                bias[index] = float(weight)
                continue
            source, position = homes[signal]
            if source not in blocks:
                blocks[source] = np.zeros((len(rows), widths[source]))
            blocks[source][index, position] = float(weight)
    return tuple(sorted(blocks.items())) or ((0, np.zeros((len(rows), widths[0]))),), bias
