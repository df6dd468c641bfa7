"""Whether paths end in the domain, or in one of the sets that they are to reach."""

from __future__ import annotations

import math
from dataclasses import replace

from ...claims.storey import Sublevel
from ...maths.balls import Undefined
from ...maths.rational import Rational
from ...model.loop import Loop
from ..obligations import Subject
from .bound import above, is_empty, is_negative, linear, lyapunov, stays_in
from .forms import Paths, widened


def in_domain(loop: Loop, paths: Paths) -> bool:
    # With keep_in_roi no path leaves the ROI, and the ROI lies in the domain.
    return loop.system.keep_in is not None or all(
        is_empty(part)
        for cell in (*loop.exits, *loop.input_exits)
        for part in paths.entering(loop, cell, -1)
    )


def is_below_level(core: Subject, P: Rational, level: float, paths: Paths) -> bool:
    """For paths of one state, of the core's loop."""
    if math.isinf(level):
        return True
    ahead = [paths]
    for step in range(len(P) // core.loop.n - 1):
        if step and not all(in_domain(core.loop, each) for each in ahead):
            return False
        ahead = [image for each in ahead for image in each.following(core.loop, 1)]
    return all(is_negative(above(lyapunov(P, core.centre, each, 1), level), each) for each in ahead)


def output_at(graph: Loop, X: Rational, columns: int, apart: int = 0) -> Rational:
    """A form that holds a graph's output. Its own columns come after so many. Raises Undefined."""
    start = Paths((widened(X[: graph.n], columns),), Rational.zeros(0, 1), apart=apart)
    ((_, found),) = start.inputs(graph)
    return found


def columns_of(paths: Paths) -> int:
    return max(X.shape[1] for X in (*paths.states, paths.conditions))


def in_storey(storey: Sublevel, paths: Paths) -> bool:
    paths = replace(paths, states=(paths.states[-1][: storey.roi.size],))
    if not stays_in(storey.roi, paths):
        return False
    try:
        height = output_at(storey.height.loop, paths.states[0], columns_of(paths))
    except Undefined:
        return False
    return math.isinf(storey.top) or is_negative(above(linear(height), storey.top), paths)
