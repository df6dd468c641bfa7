"""What a policy with discrete actions ends in, and rounding."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from ....errors import InputError
from ..affine import Affine, Array, positions
from ..call import Call, Rule
from ..limits import MAX_NEURONS, require_at_most
from .kinks import larger


def _place_of_extreme(call: Call) -> Affine:
    """Each score challenges the best before it, so a tie gives one of the tied places."""
    data = call.affine(0) * (1.0 if call.op == "ArgMax" else -1.0)
    axis = normalize_axis_index(call.attributes["axis"], data.ndim)
    best, *others = map(data.take, np.moveaxis(positions(data.shape), axis, 0)[..., None])
    place = Affine.of(np.zeros(best.shape))
    for index, score in enumerate(others, start=1):
        wins = call.smooth("step", score - best)
        place += call.circuit.product(wins, -place + np.array(float(index)))
        best = larger(call.circuit, best, score)
    shape = [*data.shape[:axis], *[1] * bool(call.attributes["keepdims"]), *data.shape[axis + 1 :]]
    return place.reshape(shape)


def looked_up(call: Call, table: Array, places: Affine) -> Affine:
    """The rows of a table of actions, at places that an ArgMax gives."""
    if normalize_axis_index(call.attributes["axis"], table.ndim) or table.dtype.kind != "f":
        raise InputError("a table of actions must hold floats, with one row for each action")
    require_at_most(len(table), MAX_NEURONS, "actions")
    if not call.circuit.counts_below(places, len(table)):
        raise InputError("its indices depend on the state, and are not an ArgMax over as many rows")
    column = places.reshape([*places.shape, *[1] * (table.ndim - 1)])
    steps = (
        call.smooth("step", column - np.array(index + 0.5)) * (after - before)
        for index, (before, after) in enumerate(pairwise(table))
    )
    first: Affine = column * 0.0 + table[0]
    return sum(steps, first)


def _counted(call: Call) -> Affine:
    found = _place_of_extreme(call)
    call.circuit.places.append((found, call.tensor(0).shape[call.attributes["axis"]]))
    return found


RULES: dict[str, Rule] = {
    "ArgMax": _counted,
    "ArgMin": _counted,
    "Ceil": lambda call: -call.smooth("floor", -call.affine(0)),
    "Floor": lambda call: call.smooth("floor", call.affine(0)),
    "Round": lambda call: call.smooth("floor", call.affine(0) + np.array(0.5)),
}
