"""Graphs and matrices, laid out for the compiled kernel. See compiled/c/graphs.h."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..compiled import Record, integers
from ..maths.arrays import Floats
from ..maths.functions import FUNCTIONS
from .cells import Cells
from .gates import Curves, Gates, Kinks
from .network import PRODUCT, Terms

KINDS = ("", PRODUCT, *FUNCTIONS)
_PANEL, _NUMBERS = 4, 6
_NUDGE = 1e-4


def laid_out(gates: Sequence[Gates], output: Terms) -> list[object]:
    layers = [_layer(each.terms, *_numbers(each)) for each in gates]
    return [len(layers), [*layers, _layer(output, "", [])]]


def _layer(terms: Terms, kind: str, numbers: list[Floats]) -> Record:
    rows = len(terms[0][1])
    table = np.hstack([*numbers, np.zeros((rows, _NUMBERS - len(numbers)))])
    own = [Record(source, *map(matrix_of, (W, np.abs(W), W.T))) for source, W in terms]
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


def cells_of(cells: Cells) -> Record:
    return Record(cells.g.shape[1], cells.G, cells.g)


def matrix_of(W: Floats) -> Record:
    """In panels of rows, each with the range of its columns that are not zero."""
    rows, columns = W.shape
    panels = np.zeros((-(-rows // _PANEL) * _PANEL, columns))
    panels[:rows] = W
    panels = panels.reshape(len(panels) // _PANEL, _PANEL, columns).transpose(0, 2, 1)
    places = np.where(panels.any(axis=2), np.arange(columns), -1)
    first = np.where(places < 0, columns, places).min(axis=1, initial=columns)
    ranges = np.stack([first, places.max(axis=1, initial=-1) + 1], axis=1)
    return Record(rows, columns, panels, integers(ranges))
