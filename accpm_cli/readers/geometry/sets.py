"""A convex set from its corners, its half-spaces or its vertices."""

from dataclasses import dataclass

import numpy as np

from ...maths.algebra import deepest_point
from ...maths.polytope import Polytope
from ..matrices.arrays import read_array
from ..matrices.shape import Matrix, Vector
from ..syntax import schema
from ..syntax.capacity import MAX_FACETS, MAX_INPUTS, MAX_MAGNITUDE, MAX_POINTS, MAX_STATES
from ..syntax.faults import Place
from ..syntax.files import Folder
from .hull import convex_hull

_FORMS = (("lower", "upper"), ("F", "h"), ("vertices",))
_ANY_FORM = "`lower` and `upper`, or `F` and `h`, or `vertices`"


@dataclass(frozen=True)
class Space:
    """The states or the inputs. The size is None if a fault has hidden it."""

    size: int | None
    axis: str

    @property
    def point(self) -> Vector:
        return Vector(self.size, f"one for each {self.axis}")

    @property
    def rows(self) -> Matrix:
        return Matrix(None, self.size, f"one for each {self.axis}")


def read_set(
    section: schema.Set,
    space: Space,
    place: Place,
    folder: Folder,
    *,
    may_be_flat: bool = False,
    holding: bool = False,
) -> Polytope | None:
    """A set that is not empty; None after a fault. `holding` is as for `convex_hull`."""
    given = [key for form in _FORMS for key in form if getattr(section, key) is not None]
    forms = [form for form in _FORMS if set(form) & set(given)]
    if len(forms) != 1:
        if given or place.sound:
            place.expected(_ANY_FORM, ", ".join(f"`{key}`" for key in given) or "none of them")
        return None
    if section.vertices is not None:
        polytope = _hull(section, space, place, folder, holding)
    else:
        polytope = (_half_spaces if "F" in forms[0] else _box)(section, space, place, folder)
    if polytope is None or space.size is None:
        return None
    is_full_hull = section.vertices is not None and not polytope.is_box
    room = 1 if is_full_hull else room_in(polytope)
    if room < 0:
        place.expected("a set with a point in it", "an empty one")
    elif room == 0 and not may_be_flat:
        place.expected("a set with an interior", "a flat one")
    else:
        return polytope
    return None


def _is_known(space: Space) -> bool:
    """A fault has been recorded of one that is not."""
    return space.size is not None and space.size <= MAX_STATES + MAX_INPUTS


def room_in(polytope: Polytope) -> int:
    """1 if a set has an interior, 0 if it is flat, and -1 if it is empty."""
    if (polytope.h > 0).all():
        return 1
    if polytope.is_box:
        ends = zip(*polytope.extent, strict=True)
        widths = (upper - lower for lower, upper in ends if lower is not None and upper is not None)
        depth = min(widths, default=1)
    else:
        depth = deepest_point(*polytope.exact)[1]
    return (depth > 0) - (depth < 0)


def _box(section: schema.Set, space: Space, place: Place, folder: Folder) -> Polytope | None:
    lower = read_array(section.lower, space.point, place / "lower", folder, infinite=True)
    upper = read_array(section.upper, space.point, place / "upper", folder, infinite=True)
    if lower is None or upper is None or len(lower) != len(upper) or not _is_known(space):
        return None
    for axis in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        found = f"{lower[axis]} and {upper[axis]} for {space.axis} {axis + 1}, so the set is empty"
        place.expected("`lower` below `upper`", found)
        return None
    return Polytope.box(lower, upper)


def _half_spaces(
    section: schema.Set, space: Space, place: Place, folder: Folder
) -> Polytope | None:
    F = read_array(section.F, space.rows, place / "F", folder)
    rows = Vector(None if F is None else len(F), "one for each row of F")
    h = read_array(section.h, rows, place / "h", folder, infinite=True)
    if F is None or h is None:
        return None
    varies = F.any(axis=1)
    if len(h) > MAX_FACETS:
        (place / "F").expected(f"at most {MAX_FACETS:,} rows (the limit)", f"{len(h):,}")
    elif (never := np.flatnonzero((h == -np.inf) | (~varies & (h < 0)))).size:
        found = "one that no point satisfies, so the set is empty"
        (place / "F" / int(never[0])).expected("a half-space", found)
    elif (tiny := F[(F != 0) & (np.abs(F) < 1 / MAX_MAGNITUDE)]).size:
        wanted = f"zero or a magnitude of at least {1 / MAX_MAGNITUDE:g} (the limit)"
        (place / "F").expected(wanted, f"{tiny[0]:g}")
    else:
        kept = varies & (h < np.inf)
        return Polytope(F[kept], h[kept])
    return None


def _hull(
    section: schema.Set, space: Space, place: Place, folder: Folder, holding: bool
) -> Polytope | None:
    place /= "vertices"
    points = read_array(section.vertices, space.rows, place, folder)
    if points is None or not _is_known(space):
        return None
    if len(points) > MAX_POINTS:
        place.expected(f"at most {MAX_POINTS:,} points (the limit)", f"{len(points):,}")
        return None
    with place.catching():
        return convex_hull(points, holding=holding)
    return None
