"""The half-spaces of the convex hull of some points."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from ...maths.rational import Rational, round_up
from ...model.set_point import COARSEST
from ..syntax.capacity import MAX_FACETS, MAX_SIMPLICES
from .ruler import NOISE, Ruler

_FLAT = 100
"""Points that lie within so many times their noise of one hyperplane span no volume."""

_Face = tuple[Floats, Floats]
"""An outward normal (n,), and the points (count, n) that lie on its facet."""


def convex_hull(points: Floats, *, holding: bool = False) -> Polytope:
    """The hull of points (count, n). It may be flat only if it is a box.

    A point may lie outside it by a rounding, unless it is asked to be `holding` all of them.
    """
    points = np.array(sorted(set(map(tuple, points.tolist()))))
    lower, upper = points.min(axis=0), points.max(axis=0)
    corners = ((points == lower) | (points == upper)).all(axis=1)
    if int(corners.sum()) == 2 ** int((lower < upper).sum()):
        return Polytope.box(lower, upper)
    ruler = Ruler.spanning(lower, upper)
    if _is_flat(points, ruler):
        raise InputError(
            f"expected points that span a volume in {len(lower)} dimensions, found a flat set"
        )
    faces = _edges(points, ruler) if len(lower) == 2 else _facets(points, ruler)
    rows = [_half_space(*face, ruler) for face in itertools.islice(faces, MAX_FACETS + 1)]
    if len(rows) > MAX_FACETS:
        raise InputError(
            f"expected a hull of at most {MAX_FACETS:,} facets (the limit), found more; "
            "give fewer vertices"
        )
    hull = Polytope(np.array([row for row, _ in rows]), np.array([bound for _, bound in rows]))
    return ruler.computed(_around(hull, points, ruler, 0 if holding else 1))


def _around(hull: Polytope, points: Floats, ruler: Ruler, margins: int) -> Polytope:
    """The hull, with each facet that cuts off a point by so many margins moved out to it."""
    h, allowed = hull.h.copy(), margins * ruler.margins(hull)
    doubtful = hull.h + allowed - ruler.resolution(hull)
    for row, normal in enumerate(hull.F):
        if len(close := points[points @ normal >= doubtful[row]]):
            highest = round_up(max((Rational.of(close) @ Rational.of(normal)).fractions()))
            h[row] = highest if highest > h[row] + allowed[row] else h[row]
    return Polytope(hull.F, h)


def _is_flat(points: Floats, ruler: Ruler) -> bool:
    if len(points) <= points.shape[1] or not ruler.half.all():
        return True
    spread = np.linalg.svd((points - points.mean(axis=0)) / ruler.half, compute_uv=False)
    return bool(spread[-1] <= _FLAT * ruler.relative_noise * math.sqrt(len(points)))


def _half_space(normal: Floats, points: Floats, ruler: Ruler) -> tuple[Floats, float]:
    """A row whose largest entry is 1 or -1. A facet along an axis or through 0 is exactly so."""
    weights = np.abs(normal) * ruler.half
    normal = np.where(weights > ruler.relative_noise * weights.max(), normal, 0.0)
    normal = normal / np.abs(normal).max()
    terms = normal * points
    heights = [math.fsum(row) for row in terms]
    bound = (min(heights) + max(heights)) / 2
    noise = min(NOISE * np.abs(terms).max(), COARSEST * np.abs(normal) @ ruler.half)
    return normal, 0.0 if abs(bound) <= noise else bound


def _edges(points: Floats, ruler: Ruler) -> Iterator[_Face]:
    """The edges around sorted points in the plane, by Andrew's monotone chain in integers."""
    exact = Rational.of(points).num.tolist()
    order = list(range(len(points)))
    corners = points[_chain(exact, order) + _chain(exact, order[::-1])]
    corners = corners[_true_corners((corners - ruler.centre) / ruler.half, ruler.relative_noise)]
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        yield np.array([end[1] - start[1], start[0] - end[0]]), np.array([start, end])


def _chain(points: list[list[int]], order: list[int]) -> list[int]:
    chain: list[int] = []
    for index in order:
        x, y = points[index]
        while len(chain) > 1:
            (ax, ay), (bx, by) = points[chain[-2]], points[chain[-1]]
            if (bx - ax) * (y - ay) > (by - ay) * (x - ax):
                break
            chain.pop()
        chain.append(index)
    return chain[:-1]


def _true_corners(corners: Floats, noise: float) -> list[int]:
    """The corners of a polygon, less those that only a rounding lifts off a straight edge."""
    points, kept = corners.tolist(), list(range(len(corners)))
    for position in reversed(range(len(kept))):
        (ax, ay), (bx, by), (cx, cy) = (
            points[kept[(position + i) % len(kept)]] for i in (-1, 0, 1)
        )
        area = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
        if len(kept) > 3 and area <= noise * math.hypot(cx - ax, cy - ay):
            del kept[position]
    return kept


def _facets(points: Floats, ruler: Ruler) -> Iterator[_Face]:
    """Qhull's facets, with the simplices that share a hyperplane merged."""
    scaled = (points - ruler.centre) / ruler.half
    planes = np.unique(_simplex_planes(scaled), axis=0)
    seen: set[frozenset[int]] = set()
    for plane in planes:
        heights = scaled @ plane[:-1] + plane[-1]
        on = frozenset(np.flatnonzero(heights >= heights.max() - ruler.relative_noise).tolist())
        if on not in seen:
            seen.add(on)
            yield plane[:-1] / ruler.half, points[sorted(on)]


def _simplex_planes(points: Floats) -> Floats:
    """The rows (normal, offset) of the simplices that bound points (count, n) in the unit cube.

    Qhull cannot be stopped, and its work may grow as count ** (n / 2). So it is given more and
    more of the points, the outermost first, for as long as the result stays small.
    """
    from scipy.spatial import ConvexHull, QhullError

    total, size = points.shape
    points = points[np.argsort(-np.linalg.norm(points, axis=1), kind="stable")]
    count = size
    while True:
        count = min(total, count + 1 + (count - size) // size)
        try:
            planes: Floats = ConvexHull(points[:count]).equations
        except QhullError:
            if count < total:
                continue
            raise InputError(
                "expected points with a clear hull, found some too nearly in one plane; "
                "give the set as F and h"
            ) from None
        if len(planes) > MAX_SIMPLICES:
            raise InputError(
                f"expected a hull of at most {MAX_SIMPLICES:,} simplices (the limit), found more; "
                "give the set as F and h"
            )
        if count == total:
            return planes
