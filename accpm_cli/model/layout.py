"""A stage's graph, laid out for the compiled kernel. See compiled/c/graphs.h."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..compiled import Record, integers
from ..maths.arrays import Floats
from ..maths.functions import FUNCTIONS
from .gates import Curves, Gates, Kinks
from .network import PRODUCT, Terms

KINDS = ("", PRODUCT, *FUNCTIONS)
_PANEL, _NUMBERS = 4, 6
_NUDGE = 1e-4


def laid_out(gates: Sequence[Gates], output: Terms) -> Record:
    layers = [_layer(each.terms, *_numbers(each)) for each in gates]
    return Record(len(layers), [*layers, _layer(output, "", [])])


def _layer(terms: Terms, kind: str, numbers: list[Floats]) -> Record:
    rows = len(terms[0][1])
    table = np.hstack([*numbers, np.zeros((rows, _NUMBERS - len(numbers)))])
    own = [Record(source, *map(_matrix, (W, np.abs(W), W.T))) for source, W in terms]
    return Record(KINDS.index(kind), rows, len(terms), own, table)


@np.errstate(all="ignore")
def _numbers(gates: Gates) -> tuple[str, list[Floats]]:
    if isinstance(gates, Kinks):
        sector = [] if gates.sector is None else [gates.sector]
        return "", [gates.slope, gates.kink, gates.threshold, *sector]
    if not isinstance(gates, Curves):
        return PRODUCT, [gates.slope]
    g, centre, step = FUNCTIONS[gates.function], gates.centre, _NUDGE * gates.reach
    bend = np.nan_to_num((g.slope(centre + step) - g.slope(centre - step)) / (4 * step))
    bound = g.curvature(centre) / 2
    return gates.function, [gates.slope, centre, gates.value, gates.reach, bound, bend]


def _matrix(W: Floats) -> Record:
    rows, columns = W.shape
    panels = np.zeros((-(-rows // _PANEL) * _PANEL, columns))
    panels[:rows] = W
    panels = panels.reshape(len(panels) // _PANEL, _PANEL, columns).transpose(0, 2, 1)
    used = np.c_[panels.any(axis=2), np.zeros(len(panels), dtype=bool)]
    last = (columns + 1 - used[:, ::-1].argmax(axis=1)) * used.any(axis=1)
    return Record(rows, columns, panels, integers(np.c_[used.argmax(axis=1), last]))
