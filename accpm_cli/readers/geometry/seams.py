"""Close the gaps of rounding size between regions that are meant to share a facet.

The model knows a shared facet only by rows that are exact negations, and takes any gap for the
outside of the domain, however thin it is.

A facet only ever moves outwards, so a mode acts wherever the spec lets it, and perhaps on a sliver
more. The exception is a facet that misses the intended equilibrium only by the rounding of its own
numbers: it is put exactly through that point, since regions that overlap there would let each mode
act all around it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np

from ...maths.arrays import Floats, Indices, Mask
from ...maths.polytope import Polytope
from ...maths.rational import Rational, round_up
from ...model.decimals import typed_to_miss
from .ruler import Ruler

HORIZON = 1000
"""A facet that is turned keeps every state of its region out to this many widths of the ROI."""


@dataclass(frozen=True, eq=False)
class _Family:
    """Parallel rows. Row `rows[i]` is signs[i] * normal @ x <= bounds[i]."""

    rows: Indices
    normal: Floats
    signs: Floats
    bounds: Floats
    through: Mask
    """Which rows are to pass exactly through the intended equilibrium."""
    shared: Mask
    """Which rows have a region on each side."""

    @property
    def oblique(self) -> bool:
        return bool(np.count_nonzero(self.normal) > 1)


def join_seams(
    regions: Sequence[Polytope], near: Floats, ruler: Ruler, horizon: int = HORIZON
) -> list[Polytope]:
    """The regions, with no gaps of rounding size. An unchanged one is the same object."""
    given = regions[0].intersect(*regions[1:])
    reach = 2 * horizon * ruler.half
    families = [_aligned(given, rows, near, ruler, reach) for rows in _parallel(given.F, ruler)]
    F, h = given.F.copy(), given.h.copy()
    for family in families:
        F[family.rows] = family.signs[:, None] * family.normal + 0.0
        h[family.rows] = family.bounds + 0.0
    leaky = _leaky_rows(families, ruler)
    h[leaky] += ruler.noise(Polytope(F, h))[leaky]
    levels: list[float | Fraction] = h.tolist()
    for row in (row for family in families for row in family.rows[family.through]):
        (levels[row],) = (Rational.of(F[row]) @ Rational.of(near)).fractions()
    ends = pairwise(accumulate((len(region.h) for region in regions), initial=0))
    joined = (Polytope.of(F[first:last], levels[first:last]) for first, last in ends)
    return [old if old.equals(new) else new for old, new in zip(regions, joined, strict=True)]


def _parallel(F: Floats, ruler: Ruler) -> Iterator[Indices]:
    """The rows that are multiples of each other but for a rounding, the plainest first."""
    if not len(F):
        return
    directions = ruler.directions(F)
    # Sorting by the height along an irrational vector brings equal directions together.
    heights = directions @ np.cos(np.arange(1, F.shape[1] + 1))
    directions[heights < 0] *= -1
    order = np.argsort(np.abs(heights), kind="stable")
    for run in np.split(order, 1 + np.flatnonzero(np.diff(np.abs(heights[order])) > ruler.angle)):
        rows = run[np.lexsort((run, np.abs(F[run]).max(axis=1) != 1, (F[run] != 0).sum(axis=1)))]
        while len(rows):
            alike = ruler.parallel(directions[rows], directions[rows[0]])
            yield rows[alike]
            rows = rows[~alike]


def _aligned(given: Polytope, rows: Indices, near: Floats, ruler: Ruler, reach: Floats) -> _Family:
    """Parallel rows with one normal, and with no gap between those that nearly coincide."""
    members = Polytope(given.F[rows], given.h[rows])
    normal = members.F[0]
    axis = int(np.abs(normal * ruler.half).argmax())
    signs, bounds = np.sign(members.F[:, axis] / normal[axis]), members.h.copy()
    turned = np.flatnonzero((signs[:, None] * normal != members.F).any(axis=1))
    rims = np.zeros(len(rows))
    for row in turned:
        old = members.F[row], members.h[row]
        bounds[row], rims[row] = _turned(*old, signs[row] * normal, axis, near, reach)
    through = np.abs(members.h - members.F @ near) <= ruler.noise(members)
    for row in np.flatnonzero(through):
        through[row] = not typed_to_miss(members.F[row], members.h[row], near)
    margins = ruler.margins(Polytope(normal[None], bounds))
    shared = np.zeros(len(rows), dtype=bool)
    outer = np.where(rims > 0, np.nextafter(bounds + rims, np.inf), bounds)
    for run in _runs(signs * bounds, margins):
        shared[run] = len(set(signs[run].tolist())) > 1
        beyond = signs[run] * (normal @ near) >= outer[run]
        # A gap that holds the equilibrium is closed there, from both sides.
        through[run] |= beyond & (through[run].any() or (shared[run].all() and beyond.all()))
        outer[run] = _closed(signs[run], outer[run])
    return _Family(rows, normal, signs, outer, through, shared)


def _turned(
    row: Floats, bound: float, normal: Floats, axis: int, pivot: Floats, reach: Floats
) -> tuple[float, float]:
    """The half-space row @ x <= bound under a normal that is nearly a multiple of the row.

    The results are the bound that keeps the pivot's distance, and how much more it takes to keep
    every state within `reach` of the pivot. Both are rounded up.
    """
    factor = Fraction(normal[axis]) / Fraction(row[axis])
    turn = Rational.of(normal) - Rational.of(row) * factor
    (at_pivot,) = (turn @ Rational.of(pivot)).fractions()
    (rim,) = (abs(turn) @ Rational.of(reach)).fractions()
    return round_up(Fraction(bound) * factor + at_pivot), round_up(rim)


def _runs(levels: Floats, margins: Floats) -> list[list[int]]:
    """The groups of levels that lie within a margin of their least."""
    runs: dict[int, list[int]] = defaultdict(list)
    order = np.argsort(levels).tolist()
    first = order[0]
    for index in order:
        if levels[index] - levels[first] > margins[first]:
            first = index
        runs[first].append(index)
    return list(runs.values())


def _closed(signs: Floats, bounds: Floats) -> Floats:
    """The bounds of coinciding facets, raised so that each side has one and no gap is left.

    A gap is closed at whichever of its two ends has the fewer digits.
    """
    upper, lower = (sign * float(bounds[signs == sign].max(initial=-np.inf)) for sign in (1, -1))
    if -np.inf < upper < lower < np.inf:
        upper = lower = min(upper, lower, key=lambda level: len(repr(level)))
    return np.where(signs > 0, upper, -lower)


def _leaky_rows(families: Sequence[_Family], ruler: Ruler) -> list[int]:
    """The shared facets to move outwards, so that those meant to meet in a corner leave no gap.

    The slight overlap is safe, since either mode may act on it. Facets through the equilibrium
    stay, or it would lie inside modes that it only touches.
    """
    shared = [family for family in families if family.shared.any()]
    normals = np.array([family.normal for family in shared])
    # Cuts in independent directions make boxes, in some coordinates, and boxes meet exactly.
    if not shared or np.linalg.matrix_rank(ruler.directions(normals), ruler.angle) == len(shared):
        return []
    # Moving the oblique facets is enough, unless one of them must stay.
    pinned = any(family.oblique and (family.shared & family.through).any() for family in shared)
    return [
        row
        for family in shared
        if family.oblique or pinned
        for row in family.rows[family.shared & ~family.through].tolist()
    ]
