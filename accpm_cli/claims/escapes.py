"""The ways in which a path can leave the ROI or the domain, less those that algebra rules out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice

import numpy as np

from ..maths.algebra import solve
from ..maths.arrays import Floats
from ..maths.balls import Balls
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..model.disturbed import Disturbed
from ..model.loop import Loop, Piece


@dataclass(frozen=True, eq=False)
class Escape:
    """A closed set that the state number `step` of a path with V < level must not enter.

    The cell is a set of states, or of a state with its input. Under continuous feedback the step
    is 1, and no state with its rate may lie in the cell's `crossing`.
    """

    step: int
    cell: Polytope


def undefined_step(n: int, order: int) -> list[Escape]:
    """An empty set, which only a step that may be undefined is not shown to miss."""
    return [Escape(order + 1, Polytope(np.zeros((1, n)), -np.ones(1)))]


def crossing(cell: Polytope) -> Polytope:
    """The pairs (x, rate) with x in the cell; if that is a half-space, only those whose rate does
    not point strictly out of it."""
    on_state = np.pad(cell.F, ((0, 0), (0, cell.size)))
    if len(cell.h) > 1:
        return Polytope.of(on_state, cell.levels)
    return Polytope.of(np.vstack([on_state, np.roll(on_state, cell.size)]), [*cell.levels, 0.0])


def escapes(loop: Loop, x: Balls, roi: Polytope, P: Floats, level: float) -> list[Escape]:
    """What boxes must rule out to prove the level, for P positive definite and V decreasing.

    The next state must stay in the ROI and the domain, and state number `order` in the domain.
    Three rules excuse a set without boxes:

    - The input is projected so that the next state lies in this very ROI. The caller has shown
      that ROI to be control invariant and within the domain.
    - Every piece maps one of the ROI's half-spaces into the half-space at stake, whatever v is.
    - V is quadratic and its sublevel set lies in the half-space: the paper's level.
    """
    if loop.system.keep_in is not None and loop.system.keep_in.equals(roi):
        return []
    order = len(P) // loop.n - 1
    cells = [cell for cell in (*roi.outsides(), *loop.exits) if not _never_crossed(loop, roi, cell)]
    if order == 0 and math.isfinite(level) and cells:
        reached = ellipsoid_levels(P, x, cells)
        cells = [cell for cell, least in zip(cells, reached, strict=True) if least < level]
    later = (*loop.exits, *loop.input_exits) if order > 1 else ()
    first = (*cells, *loop.input_exits)
    return [Escape(1, cell) for cell in first] + [Escape(order, cell) for cell in later]


def robust_escapes(loops: Disturbed, roi: Polytope, P: Floats, level: float) -> list[Escape]:
    """The same under uncertainty, where steps count along the path of `verifiers.boxes.robust`.

    For the order k that is the start, its k nominal successors, the true next state, and its
    nominal successors. An infinite level also claims that V is finite on the ROI.
    """
    nominal, order = loops.nominal, len(P) // loops.n - 1
    if nominal.system.keep_in is not None and nominal.system.keep_in.equals(roi):
        return []
    wide_roi, ways = loops.padded(roi), (*roi.outsides(), *nominal.exits)
    cells = [cell for cell in ways if not _never_crossed(loops.wide, wide_roi, loops.padded(cell))]
    if order == 0 and math.isfinite(level) and cells:
        reached = ellipsoid_levels(P, Balls(loops.origin[: loops.n]), cells)
        cells = [cell for cell, least in zip(cells, reached, strict=True) if least < level]
    later = [*range(1, order if math.isinf(level) else 0), *range(order + 2, 2 * order + 1)]
    first = [Escape(order + 1, cell) for cell in cells]
    return first + [Escape(step, cell) for step in later for cell in nominal.exits]


def ellipsoid_levels(P: Floats, x: Balls, cells: list[Polytope]) -> list[Fraction]:
    """For each cell, a level below which the ellipsoid (. - x)' P (. - x) does not reach it.

    It is exact for a half-space.
    """
    inverse = solve(Rational.of(P), Rational.identity(len(P)))
    assert inverse is not None, "P is positive definite"
    stacked = Polytope.everything(len(P)).intersect(*cells)
    F, h = stacked.exact
    pairs = zip(x.mapped(-F, h).high.fractions(), (F @ inverse * F).sum(1).fractions(), strict=True)
    levels = (slack**2 / norm if slack < 0 and norm else Fraction(0) for slack, norm in pairs)
    return [max(islice(levels, len(cell.h)), default=Fraction(0)) for cell in cells]


def _never_crossed(loop: Loop, roi: Polytope, cell: Polytope) -> bool:
    """Whether no state of the ROI steps into the interior of a half-space.

    A delay line maps a facet exactly onto another, which no bound with rounding in it can show.
    Most half-spaces depend on the input, and floats are enough to pass those over.
    """
    if loop.is_flow or len(cell.h) != 1 or (cell.F @ loop.system.modes[0].B).any():
        return False
    return all(_stays_out(piece, roi, cell) for piece in loop.pieces)


def _stays_out(piece: Piece, roi: Polytope, cell: Polytope) -> bool:
    row = -(cell.exact[0] @ piece.step)[0]
    if row.num[roi.size :].any():
        return False
    room = -cell.slack(piece.shift).fractions()[0]
    F, h = roi.exact
    normal = row[: roi.size]
    axis = int(np.abs(normal.num).argmax())
    parallel = (F.num * normal.num[axis] == F.num[:, axis, None] * normal.num).all(axis=1)
    return any(
        (normal[axis] * h[index]).fractions()[0] / F[index, axis].fractions()[0] <= room
        for index in np.flatnonzero(parallel & (F.num[:, axis] * normal.num[axis] > 0))
    )
