"""Volumes of the ROI and of the certified region. No claim depends on them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import default_rng

from .. import clock
from ..maths.arrays import Floats, Mask
from ..maths.polytope import Polytope
from ..model.cells import ON_BOUNDARY
from ..model.domain import without_last
from ..model.problem import Problem
from .region import Region

_POINTS = 2048
MOST_POINTS = 32 * _POINTS
_SAME_EDGE = 1e-10
_DENSE = 0.25
"""A set that fills this share of its box is measured well enough by points spread evenly."""
_ROUNDS = 40
_ENOUGH = 4000
"""So many effective samples leave an error of 1 or 2%."""
_HITS_PER_STATE = 20
"""With fewer hits than this a distribution cannot be fitted."""
_WIDER = 1.25
_LATE, _CLOSE, PART = 0.6, 3.0, 256
"""An estimate ends so many seconds past a time limit. This close to one, it goes in small parts."""
_FEWEST = 25
"""A round that counts is worth about so many samples, even if it is cut short."""
_DRAWS = 256
"""An ROI that is thin in its box gets fewer samples rather than more draws than this."""


@dataclass(frozen=True)
class Estimate:
    volume: float
    error: float = 0.0
    """The standard error; 0 if the volume is exact."""
    hurried_error: float = 0.0
    """What that can be if a time limit cuts the estimate short."""
    box: float = 0.0
    points: int = 0
    """The volume of the box around the set, and how many points were spread evenly over it."""


def evenly(count: int, n: int, skip: int = 0) -> Floats:
    """Points (count, n) of the unit cube that fill it more evenly than random ones.

    They are the multiples, modulo 1, of the powers of the generalised golden ratio.
    """
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (n + 1))
    points = 0.5 + np.arange(skip, skip + count)[:, None] * ratio ** -np.arange(1.0, n + 1)
    return np.asarray(points - np.floor(points))


def spread_over(region: Region, count: int) -> Floats:
    """About so many states (n, count) of the outer ROI and the domain, in the frame."""
    assert region.outer is not None
    frame, found = region.frame, []
    outer, (lower, upper) = frame.cell(region.outer), frame.box_around(region.outer)
    tolerance = ON_BOUNDARY * (region.own < frame.n)
    for draw in range(_DRAWS):
        y = (lower + (upper - lower) * evenly(count, frame.n, draw * count)).T
        y = y[:, outer.contain(y, tolerance)[0]]
        found.append(y[:, ~frame.is_outside(y)])
        if sum(y.shape[1] for y in found) >= count:
            break
    return np.hstack(found)


def volume_of(polytope: Polytope) -> float:
    return polytope_estimate(polytope).volume


def roi_estimate(problem: Problem) -> Estimate:
    """In the plant's own states."""
    return polytope_estimate(without_last(problem.roi, len(problem.memory)))


@clock.winding_up()
def shared_estimate(problem: Problem, contains: Callable[[Floats], Mask]) -> Estimate:
    """Of a set of the plant's states in the ROI, around `near`."""
    lower, upper, near = (each[: problem.own] for each in (*problem.roi.bounds, problem.near))
    return _estimate(contains, lower, upper, near, _POINTS * max(1, problem.own // 2))


def region_volume(region: Region) -> float:
    return region_estimate(region).volume


@clock.winding_up()
def polytope_estimate(polytope: Polytope) -> Estimate:
    """Exact for a box or a polygon."""
    lower, upper = polytope.bounds
    if polytope.is_box or polytope.size == 1:
        return Estimate(math.prod((upper - lower).tolist()))
    if polytope.size == 2:
        return Estimate(_area(polytope))
    return _estimate(polytope.contains, lower, upper, (lower + upper) / 2, MOST_POINTS)


@clock.winding_up()
def region_estimate(region: Region, *, guided: bool = True) -> Estimate:
    """If `guided`, the search for a small sublevel set starts from the shape of V."""
    around = region.roi if region.outer is None else region.outer
    lower, upper = (corner[: region.own] for corner in around.bounds)
    points = _POINTS * max(1, len(lower) // 2)
    frame, spread = region.frame, None
    if guided and math.isfinite(region.level) and region.own == frame.n:
        # The set is about an ellipsoid, which may be far too thin to be found by chance.
        axes = frame.round_axes(frame.matrix_in(region.P)) * frame.unit[:, None]
        spread = axes * math.sqrt(_WIDER * region.level / (frame.n + 2))
        if not (np.linalg.norm(spread, axis=1) < upper - lower).all():
            # Where it is longer than the ROI, that cuts it short.
            rows = np.vstack(
                [np.linalg.inv(spread / (upper - lower)[:, None]), 3 * np.eye(frame.n)]
            )
            spread = (upper - lower)[:, None] * np.linalg.inv(np.linalg.qr(rows, mode="r"))
    centre = frame.origin.floats()[: region.own]
    return _estimate(region.contains, lower, upper, centre, points, spread)


def _area(polygon: Polytope) -> float:
    """Half the sum over the edges of length times distance from a point."""
    lower, upper = polygon.bounds
    F, h = polygon.F * (upper - lower), polygon.h - polygon.F @ lower
    norms = np.linalg.norm(F, axis=1)
    F, h = F[norms > 0] / norms[norms > 0, None], h[norms > 0] / norms[norms > 0]
    # Edge i is the points h[i] F[i] + t along[i]; each other row bounds t.
    rate, room = F[:, ::-1] * [-1, 1] @ F.T, h - h[:, None] * (F @ F.T)
    parallel = np.abs(rate) < _SAME_EDGE
    t = room / np.where(parallel, 1.0, rate)
    last = np.where(~parallel & (rate > 0), t, np.inf).min(axis=1)
    first = np.where(~parallel & (rate < 0), t, -np.inf).max(axis=1)
    repeated = np.tril(parallel & (np.abs(room) <= _SAME_EDGE), -1)
    hidden = ((parallel & (room < -_SAME_EDGE)) | repeated).any(axis=1)
    return float(np.where(hidden, 0, np.maximum(last - first, 0)) @ h / 2 * np.prod(upper - lower))


def _estimate(
    contains: Callable[[Floats], Mask],
    lower: Floats,
    upper: Floats,
    inside: Floats,
    count: int,
    spread: Floats | None = None,
) -> Estimate:
    """The volume of a set in a box that holds the point `inside`, and perhaps spreads so (n, n)."""
    n, widths = len(lower), upper - lower
    box, found = float(np.prod(widths)), _in_time(contains, lower + widths * evenly(count, n))

    def counted(share: float) -> Estimate:
        # One more hit or miss keeps the error from vanishing at either end.
        errors = (math.sqrt(share * (1 - share) * k + 1) / k for k in (len(found), PART))
        error, hurried = (box * each for each in errors)
        return Estimate(share * box, error, hurried, box, count)

    if found.mean() >= _DENSE:
        return counted(float(found.mean()))
    # The set is small in its box. Sample from a normal distribution that is refitted to the hits,
    # and weigh each round's estimate by its effective number of samples.
    rng, mean, root = default_rng(0), inside, np.diag(widths / 4) if spread is None else spread
    total = effective = 0.0
    for _ in range(_ROUNDS):
        if clock.remaining() < -_LATE:
            break
        normal = rng.standard_normal((count, n))
        inner = _in_time(contains, mean + normal @ root.T)
        hits = normal[: len(inner)][inner]
        if len(hits) < _HITS_PER_STATE * n:
            root = root / (1.3 if len(hits) else 3.0)
            continue
        weights = np.exp(np.square(hits).sum(axis=1) / 2)
        worth = weights.sum() ** 2 / np.square(weights).sum()
        volume = (2 * np.pi) ** (n / 2) * abs(np.linalg.det(root)) * weights.sum() / len(inner)
        total, effective = total + worth * volume, effective + worth
        if effective > _ENOUGH:
            break
        centre = weights @ hits / weights.sum()
        moments = (hits - centre).T * weights @ (hits - centre) / weights.sum()
        mean, root = (
            mean + root @ centre,
            root @ np.linalg.cholesky(_WIDER * moments + 1e-3 * np.eye(n)),
        )
    if not effective:
        # The first point is the box's centre, which even the tiniest region tends to hold.
        return counted(float(found[1:].sum() / len(found)))
    volume = float(total / effective)
    return Estimate(volume, volume / math.sqrt(effective), volume / math.sqrt(_FEWEST), box, count)


def _in_time(contains: Callable[[Floats], Mask], points: Floats) -> Mask:
    """Which of the first points lie in the set: all, if there is time."""
    if clock.remaining() > _CLOSE:
        return contains(points)
    parts = []
    for first in range(0, len(points), PART):
        parts.append(contains(points[first : first + PART]))
        if clock.remaining() < -_LATE:
            break
    return np.concatenate(parts)
