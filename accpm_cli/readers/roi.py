"""The region of interest, and how it sits in the plant's domain."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..maths.rational import Rational, round_down
from ..model.domain import lies_within
from ..model.problem import Mode, Problem
from .geometry.ruler import Ruler
from .geometry.sets import Space, read_set
from .syntax import schema
from .syntax.capacity import MAX_MAGNITUDE
from .syntax.faults import Faults, Place
from .syntax.files import Folder

STICKS_OUT = (
    "the ROI sticks out of the plant's domain, so only its part inside the domain is certified"
)

_RANGE = f"a set that lies within {MAX_MAGNITUDE:g} and spans {1 / MAX_MAGNITUDE:g} (the limits)"
_RETREATS = (0.0, 2.0**-14, 2.0**-7, 2.0)
"""In margins, from an ulp or so upwards: how far facets may move to get into the domain."""


def read_roi(
    section: schema.Roi, states: Space, place: Place, folder: Folder, free: Mapping[int, float]
) -> Polytope | None:
    """The unscaled set, which is bounded and has an interior; None after a fault.

    Whatever it says of a `free` axis, it gets an interval around the value that is given.
    """
    roi = read_set(section, states, place, folder)
    if roi is not None and free:
        rows = ~roi.F[:, list(free)].any(axis=1)
        if np.delete(roi.F[~rows], list(free), axis=1).any():
            place.expected("no facet that ties a free state to another", "one")
            return None
        ends = np.array(list(free.values()))
        picks, half = np.eye(roi.size)[list(free)], 1 + np.abs(ends)
        roi = Polytope(
            np.r_[roi.F[rows], picks, -picks], np.r_[roi.h[rows], ends + half, half - ends]
        )
    return roi if roi is not None and require_bounded(roi, place) else None


def require_bounded(roi: Polytope, place: Place) -> bool:
    """Whether a set is bounded and of a size that floats can describe; if not, that is a fault."""
    for axis, (lower, upper) in enumerate(zip(*roi.extent, strict=True), start=1):
        if lower is None or upper is None:
            place.expected("a bounded set", f"one that is unbounded along state {axis}")
            return False
        if not _in_range(lower, upper):
            place.expected(_RANGE, f"one that does not along state {axis}")
            return False
    return True


def _in_range(lower: Fraction, upper: Fraction) -> bool:
    return max(-lower, upper) <= MAX_MAGNITUDE and upper - lower >= 1 / MAX_MAGNITUDE


def rescaled(problem: Problem, scale: float) -> Problem:
    """The problem at another scale, as `placed` leaves it. Raises InputError."""
    return placed(problem.at_scale(scale), Place(Faults()) / "roi" / "scale")


def placed(problem: Problem, place: Place) -> Problem:
    """The problem with its scaled ROI in the domain, or else with a warning that it is not.

    `place` is that of the scale.
    """
    near, scale = problem.near, problem.scale
    lower, upper = (near + scale * (corner - near) for corner in problem.unscaled_roi.bounds)
    ruler = Ruler.spanning(lower, upper)
    if not all(map(_in_range, lower, upper)) or not ruler.surrounds(problem.roi, near):
        wanted = "a scale at which floating point can still describe the ROI"
        place.expected(wanted, f"{problem.scale:g}")
        place.faults.raise_any()
    others = tuple(warning for warning in problem.warnings if warning != STICKS_OUT)
    problem = replace(problem, warnings=others)
    regions = [mode.region for mode in problem.modes]
    if lies_within(problem.roi, regions):
        return problem
    if lies_within(ruler.shrunk(problem.roi, max(_RETREATS)), regions):
        for roi in _retreats(problem, regions, ruler):
            if lies_within(roi.scaled(scale, near), regions):
                return replace(problem, unscaled_roi=roi)
    return replace(problem, warnings=(*others, STICKS_OUT))


def _retreats(problem: Problem, regions: Sequence[Polytope], ruler: Ruler) -> Iterator[Polytope]:
    """Unscaled ROIs with their facets on those of the domain, and ever further in elsewhere."""
    F, h = problem.unscaled_roi.F.copy(), problem.unscaled_roi.h.copy()
    walls = regions[0].intersect(*regions[1:])
    free = np.ones(len(h), dtype=bool)
    for row, wall in _flush(problem.roi, walls, problem.near, ruler):
        if not np.array_equal(F[row], walls.F[wall]) or problem.roi.h[row] > walls.h[wall]:
            F[row] = walls.F[wall]
            (at_near,) = (Rational.of(F[row]) @ Rational.of(problem.near)).fractions()
            slack = Fraction(walls.h[wall]) - at_near
            h[row] = round_down(at_near + slack / Fraction(problem.scale))
        free[row] = False
    margins = ruler.margins(Polytope(F, h).scaled(problem.scale, problem.near)) / problem.scale
    for retreat in _RETREATS:
        yield replace(problem.unscaled_roi, F=F, h=h - retreat * margins * free)
    yield replace(problem.unscaled_roi, F=F, h=h - max(_RETREATS) * margins)


def _flush(roi: Polytope, walls: Polytope, near: Floats, ruler: Ruler) -> Iterator[tuple[int, int]]:
    """The pairs of a row of the ROI and a wall that differ at most by a rounding."""
    directions, margins = ruler.directions(walls.F), ruler.margins(roi)
    for row, direction in enumerate(ruler.directions(roi.F)):
        alike = np.flatnonzero(ruler.parallel(directions, direction))
        # Each wall's bound, had it the row's normal and the same distance from `near`.
        axis = np.abs(direction).argmax()
        factors = roi.F[row, axis] / walls.F[alike, axis]
        levels = walls.h[alike] * factors + (roi.F[row] - walls.F[alike] * factors[:, None]) @ near
        for wall in alike[np.abs(levels - roi.h[row]) <= margins[row]][:1]:
            yield row, int(wall)


def invariant_subset(
    mode: Mode, limits: Polytope | None, roi: Polytope, near: Floats, place: Place
) -> Polytope:
    from .geometry.control_invariant import control_invariant_subset

    with place.catching():
        roi = control_invariant_subset(mode, limits, roi, near)
    place.faults.raise_any()
    return roi
