"""The outside of the plant's domain, which is a union of regions and need not be convex."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from operator import mul

import numpy as np

from ..maths.algebra import maximise
from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..maths.vertices import inner_point
from .problem import Mode, System

_Bound = float | Fraction
_Cell = dict[tuple[float, ...], _Bound]
"""Half-spaces as normal -> bound, so that of two parallel ones only the tighter stays."""

_STICKS_OUT = 1e-10
"""A region that crosses a facet by this little, relatively, does not stop it being an outer one."""

_FEW_STATES = 3
"""Up to here a cell has few vertices, which give its interior sooner than the simplex method."""


def exits(regions: Sequence[Polytope]) -> tuple[Polytope, ...]:
    """Closed convex sets that hold every point outside the union of the regions.

    They are the half-spaces beyond the union's outer facets, then the holes and notches between
    those facets. The outside is open, so a cell with no interior can be dropped; that is decided
    exactly. Floats only choose where to cut.
    """
    hull, holes = hull_and_holes(tuple(regions))
    return (*hull.outsides(), *holes)


def lifted(mode: Mode) -> Polytope:
    """Where a mode acts, as a set of (x, u)."""
    region = with_inputs(mode.region, mode.B.shape[1])
    return region if mode.guard is None else region.intersect(mode.guard)


def with_inputs(states: Polytope, inputs: int) -> Polytope:
    """A set of states, as one of (x, u)."""
    return replace(states, F=np.pad(states.F, ((0, 0), (0, inputs))))


def without_last(polytope: Polytope, count: int) -> Polytope:
    """The set of the other entries, if no row reads both kinds."""
    if not count:
        return polytope
    rows = np.flatnonzero(~polytope.F[:, -count:].any(axis=1))
    return Polytope.of(polytope.F[rows, :-count], [polytope.levels[row] for row in rows])


def exits_of(system: System) -> tuple[tuple[Polytope, ...], tuple[Polytope, ...]]:
    """Closed sets of states, and of (x, u), that together cover the outside of the domain."""
    if all(mode.guard is None for mode in system.modes):
        return exits([mode.region for mode in system.modes]), ()
    n, limits = system.network.inputs, system.limits
    cells = exits([lifted(mode) for mode in system.modes])
    on_input = [cell for cell in cells if cell.F[:, n:].any()]
    if limits is not None and limits.interior_point() is not None:
        # The outside is open, so a cell that the limits only touch holds none of it.
        allowed = replace(limits, F=np.pad(limits.F, ((0, 0), (n, 0))))
        on_input = [c for c in on_input if c.intersect(allowed).interior_point() is not None]
    on_state = [replace(c, F=c.F[:, :n]) for c in cells if not c.F[:, n:].any()]
    return tuple(on_state), tuple(on_input)


def is_in_domain(roi: Polytope, system: System) -> bool:
    """Whether a mode is shown to act at every state of a set with an interior."""
    if all(mode.guard is None for mode in system.modes):
        return lies_within(roi, [mode.region for mode in system.modes])
    on_state, on_input = exits_of(system)
    return not on_input and all(roi.intersect(c).interior_point() is None for c in on_state)


@lru_cache(maxsize=2)
def hull_and_holes(regions: tuple[Polytope, ...]) -> tuple[Polytope, tuple[Polytope, ...]]:
    """The outer facets of the regions' union, and sets that cover what it leaves within them."""
    size = regions[0].size
    if any(not len(region.h) for region in regions):
        return Polytope.everything(size), ()
    cells, found = [_cell(region) for region in regions], []
    hull = cells[0] if len(cells) == 1 else _outer_facets(regions, cells)
    pending = [(hull, list(range(len(cells))))] if len(cells) > 1 else []
    while pending:
        cell, candidates = pending.pop()
        point = _interior_point(cell, size)
        if point is None:
            continue
        candidates = [index for index in candidates if not _apart(cell, cells[index])]
        excess = {i: (regions[i].F @ point - regions[i].h).max() for i in candidates}
        for index in sorted(candidates, key=excess.__getitem__):
            candidates.remove(index)
            if _interior_point(_meet(cell, cells[index]), size) is not None:
                pending += [(rest, candidates) for rest in _subtract(cell, cells[index])]
                break
        else:
            inner = {normal: bound for normal, bound in cell.items() if hull.get(normal) != bound}
            found.append(_polytope(inner, size))
    return _polytope(hull, size), tuple(found)


def lies_within(inner: Polytope, regions: Sequence[Polytope]) -> bool:
    """Whether a set with an interior lies in the union of the regions, exactly."""
    size, cells = inner.size, [_cell(region) for region in regions]
    pending = [(_cell(inner), cells)]
    while pending:
        cell, candidates = pending.pop()
        point = _interior_point(cell, size)
        if point is None:
            continue
        if not candidates:
            return False
        nearest = min(candidates, key=lambda other: _excess(other, point))
        others = [other for other in candidates if other is not nearest and not _apart(cell, other)]
        pending += [(rest, others) for rest in _subtract(cell, nearest)]
    return True


def _outer_facets(regions: Sequence[Polytope], cells: Sequence[_Cell]) -> _Cell:
    """The facets that have every region on their inner side."""
    facets = dict.fromkeys(facet for cell in cells for facet in cell.items())
    hull: _Cell = {}
    for normal, bound in facets:
        if (_opposite(normal), -bound) not in facets and all(
            cell.get(normal, np.inf) <= bound or _stays_below(region, np.array(normal), bound)
            for region, cell in zip(regions, cells, strict=True)
        ):
            hull = _meet(hull, {normal: bound})
    return hull


def _stays_below(region: Polytope, normal: Floats, bound: _Bound) -> bool:
    lower, upper = region.bounds
    corner = np.where(normal > 0, upper, np.where(normal < 0, lower, 0.0))
    if float(normal @ corner) <= bound:
        return True
    best = maximise(Rational.of(normal), *region.exact)
    if best is None:
        return False
    terms = normal * best.floats()
    return bool(terms.sum() <= bound + _STICKS_OUT * np.abs(terms).sum())


def _subtract(cell: _Cell, region: _Cell) -> list[_Cell]:
    """Cells that cover what the region leaves of the cell."""
    parts = []
    for normal, bound in region.items():
        parts.append(_meet(cell, {_opposite(normal): -bound}))
        cell = _meet(cell, {normal: bound})
    return parts


def _interior_point(cell: _Cell, size: int) -> Floats | None:
    if _apart(cell, cell):
        return None
    if size > _FEW_STATES:
        point = _polytope(cell, size).interior_point()
        return None if point is None else point.floats()
    ray = inner_point([_integer_row(*facet) for facet in cell.items()], size)
    return None if ray is None else np.array([entry / ray[-1] for entry in ray[:-1]])


@lru_cache(maxsize=4096)
def _integer_row(normal: tuple[float, ...], bound: _Bound) -> list[int]:
    row: list[int] = Rational.from_fractions([Fraction(x) for x in (*normal, -bound)]).num.tolist()
    return row


def _excess(cell: _Cell, point: Floats) -> float:
    x = point.tolist()
    excess = (sum(map(mul, x, normal)) - h for normal, h in cell.items())
    return float(max(excess, default=-np.inf))


def _apart(first: _Cell, second: _Cell) -> bool:
    """Whether two facing facets leave no room between them."""
    return any(first.get(_opposite(normal), np.inf) <= -bound for normal, bound in second.items())


def _meet(first: _Cell, second: _Cell) -> _Cell:
    return first | {normal: min(h, first.get(normal, h)) for normal, h in second.items()}


@lru_cache(maxsize=4096)
def _opposite(normal: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(-entry for entry in normal)


def _cell(polytope: Polytope) -> _Cell:
    cell: _Cell = {}
    for row, bound in zip(polytope.F.tolist(), polytope.levels, strict=True):
        # A row 0 <= h that always holds would read as a set with no interior.
        if any(row) or bound < 0:
            cell[tuple(row)] = min(bound, cell.get(tuple(row), bound))
    return cell


def _polytope(cell: _Cell, size: int) -> Polytope:
    return Polytope.of(np.array(list(cell)).reshape(-1, size), list(cell.values()))
