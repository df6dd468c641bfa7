"""Find the gaps between regions, and close those that typing with few digits has left.

Widths are shares of the ROI's half-widths: that of a set is the side of the largest cube in it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...maths.algebra import deepest_point, maximise
from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from ...maths.rational import Rational, round_up
from ...model.domain import hull_and_holes
from .ruler import Ruler

_ACROSS = 1.5
"""A region is sought this many widths from the middle of a gap, on either side."""
_REACH = 1.001


@dataclass(frozen=True, eq=False)
class Gap:
    cell: Polytope
    width: float
    point: Floats


def widest_point(cell: Polytope, ruler: Ruler) -> tuple[float, Floats]:
    """The width of a set, up to 2, and the middle of its largest cube."""
    weights = Rational.of(1 / _spans(cell, ruler))
    point, depth = deepest_point(cell.exact[0] * weights[:, None], cell.exact[1] * weights)
    return 2 * float(depth), point.floats()


def gaps(regions: Sequence[Polytope], roi: Polytope, ruler: Ruler, tolerance: float) -> list[Gap]:
    """The parts of the ROI that no region holds, and that have regions on both sides."""
    hull, holes = hull_and_holes(tuple(regions))
    found, grown = [], [_grown(region, tolerance, ruler) for region in regions] if holes else []
    for hole in holes:
        width, point = widest_point(cell := hole.intersect(hull, roi), ruler)
        if width > 0 and len(hole.h):
            wall = hole.F[((hole.h - hole.F @ point) / _spans(hole, ruler)).argmin()]
            step = _ACROSS * max(width, 2 * tolerance) * np.sign(wall) * ruler.half
            sides = np.array([point + step, point - step])
            if np.any([region.contains(sides) for region in grown], axis=0).all():
                found.append(Gap(cell, width, point))
    return found


def closed(regions: Sequence[Polytope], found: Sequence[Gap], ruler: Ruler) -> list[Polytope]:
    """The regions, each moved outwards over the gaps beside it. Outer facets stay."""
    hull, moved = hull_and_holes(tuple(regions))[0], []
    boxes = [gap.cell.bounds for gap in found]
    for region in regions:
        levels, (F, _) = region.levels, region.exact
        for gap, (lower, upper) in zip(found, boxes, strict=True):
            reach = _grown(region, _REACH * gap.width, ruler)
            if (np.minimum(reach.F * lower, reach.F * upper).sum(axis=1) > reach.h).any():
                continue
            part = gap.cell.intersect(reach, hull)
            for row in range(len(levels) if part.interior_point() is not None else 0):
                top = maximise(F[row], *part.exact)
                assert top is not None, "the part is bounded and not empty"
                if (level := (F[row] @ top).fractions()[0]) > levels[row]:
                    levels[row] = round_up(level)
        moved.append(region if levels == region.levels else Polytope.of(region.F, levels))
    return moved


def held_back(
    regions: Sequence[Polytope], moved: Sequence[Polytope], found: Sequence[Gap], rest: Floats
) -> list[Polytope]:
    """The moved regions, but that none has moved past the point of rest.

    A mode that acted all around the equilibrium would decide its stability alone. If the point lies
    in a gap or on its edge, a facet moves up to it; otherwise it does not move.
    """
    point, kept = Rational.of(rest), []
    in_a_gap = any(_holds(gap.cell, point) for gap in found)
    for old, new in zip(regions, moved, strict=True):
        if new is not old and _holds(new, point):
            stop = old.exact[0] @ point if in_a_gap else old.exact[1]
            levels = stop.where(old.slack(point).num <= 0, new.exact[1]).fractions()
            new = new if levels == new.levels else Polytope.of(old.F, levels)
        kept.append(old if new.equals(old) else new)
    return kept


def patches(
    regions: Sequence[Polytope], found: Sequence[Gap], rest: Floats, ruler: Ruler
) -> list[tuple[int, Polytope]]:
    """Each gap as a further part of each region beside it, with that region's index.

    This fills a wedge whose tip is the point of rest, which no facet covers without passing it.
    """
    point = Rational.of(rest)
    return [
        (index, gap.cell)
        for gap in found
        for index, region in enumerate(regions)
        if _grown(region, _ACROSS * gap.width, ruler).contains(gap.point[None])[0]
        and (_holds(region, point) or not _holds(gap.cell, point))
    ]


def _holds(polytope: Polytope, point: Rational) -> bool:
    return bool((polytope.slack(point).num >= 0).all())


def _spans(polytope: Polytope, ruler: Ruler) -> Floats:
    return np.asarray(np.abs(polytope.F) @ ruler.half)


def _grown(region: Polytope, width: float, ruler: Ruler) -> Polytope:
    return Polytope(region.F, region.h + width * _spans(region, ruler))
