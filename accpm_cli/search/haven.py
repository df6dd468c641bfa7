"""Lower a certificate's level until every step from below it meets the requirements."""

from __future__ import annotations

import math
import sys
from dataclasses import replace

import numpy as np

from ..claims.chart import View
from ..claims.escapes import undefined_step
from ..claims.proof import Haven, LyapunovProof, RobustProof, Settling
from ..claims.region import worst_value
from ..claims.result import Result, Status
from ..claims.volume import region_volume
from ..clock import winding_up
from ..errors import Stalled
from ..maths.arrays import Floats
from ..maths.balls import Undefined
from ..maths.rational import Rational
from ..model.course import haven_loops
from ..model.disturbed_frames import Frames
from ..verifiers.boxes import rules
from ..verifiers.boxes.branch import Refuted, TooLong
from ..verifiers.budget import Budget
from ..verifiers.cuts import into
from ..verifiers.falsifier import at_corners
from .answer import answer
from .proof.level import Stays, lowered_until_proved

_RAYS, _RADII = 256, np.geomspace(1e-4, 1, 48)
_SHORT_OF_BREACH = 0.8
"""The level's share of the least V at which a requirement is seen to break."""
_MOST_BOXES, _LOWER, _TRIES = 5000, 0.5, 24
"""A level that takes more boxes is lowered by that factor, so many times."""


@winding_up()
def with_haven(budget: Budget, result: Result) -> Result:
    """The result for a lower level; or `unknown` with no region, if there is no such level.

    Its work is bounded by boxes and not by the clock, so that a time limit cannot cost the proof.
    """
    proof, region = result.proof, result.region
    if not isinstance(proof, LyapunovProof) or region is None or proof.haven is not None:
        return result
    loops = haven_loops(result.problem, region.frame.loop, proof.origin, proof.unit)
    if loops is None:
        return result
    own = Budget()
    try:
        stays = _highest(own, result, proof, Frames.of(loops))
    except (Stalled, Undefined, OverflowError):
        stays = None
    budget.boxes += own.boxes
    if stays is None:
        where = "the equilibrium" if result.settles_within is None else "the set that paths end in"
        reason = (
            f"Undecided: V is proved to fall, but the requirements are not shown to hold around "
            f"{where}; widen the limits or the band."
        )
        return Result(result.problem, Status.UNKNOWN, reason, result.order, samples=result.samples)
    kept = replace(
        result,
        level=stays.level,
        proof=replace(proof, haven=Haven(region.level, stays.tree)),
        paper_level=result.paper_level and min(result.paper_level, stays.level),
    )
    if stays.level < region.level:
        volume = min(
            region_volume(replace(region, level=stays.level)), result.roa_volume or math.inf
        )
        kept = replace(kept, whole_roi=False, roa_volume=volume, coverage=None)
    return replace(kept, reason=result.reason.replace(answer(result), answer(kept)))


def _highest(budget: Budget, result: Result, proof: LyapunovProof, frames: Frames) -> Stays | None:
    region, frame = result.region, frames.nominal
    assert region is not None
    P, level, ways = (
        frame.matrix_in(region.P),
        region.level,
        undefined_step(frame.n, result.order or 0),
    )
    end = proof.end if isinstance(proof, RobustProof) else None
    inner = end.inner if isinstance(end, Settling) else 0.0
    y = _states(frames, result, P)
    probe = rules.staying(frames, region.roi, P, None, sys.float_info.max / 2, ways)
    values = -probe.escaping(at_corners(y, frames.loops.ranges, np.random.default_rng(0)))[1]
    level = min(level, _SHORT_OF_BREACH * values.min(initial=np.inf))
    for _ in range(_TRIES):
        if level <= inner:
            return None
        view, root = None, frame.box_around(region.roi)
        if (chart := proof.chart) is not None:
            view = View(chart.basis, ball := chart.ball(level, frame.unit, proof.doubt))
            view = view.with_values(frames.loops.uncertainty.size)
            root = chart.root(Rational.of(root[0]), Rational.of(root[1]), ball)
        claim = rules.staying(frames, region.roi, P, view, level, ways)
        try:
            root = frames.loops.with_values(*root)
            found = lowered_until_proved(budget, root, claim, level, None, inner, _MOST_BOXES)
        except (TooLong, Stalled):
            seen = worst_value(frame, P, y)
            level = _LOWER * min(level, seen[np.isfinite(seen)].max())
        else:
            return None if isinstance(found, Refuted) else found
    return None


def _states(frames: Frames, result: Result, P: Floats) -> Floats:
    """Along rays from the centre, out to the level or to the ROI's edge."""
    frame, rng = frames.nominal, np.random.default_rng(0)
    e = rng.standard_normal((frame.n, _RAYS))
    axes = frame.round_axes(P)
    # Along the last few, one state rises fastest.
    rays = np.hstack([e, axes.T, -axes.T])
    rays = axes @ (rays / np.linalg.norm(rays, axis=0)) * math.sqrt(min(result.level or 0, 1e30))
    rays = into(frame.cell(result.inner_roi), rays)
    return np.asarray((rays[:, None] * _RADII[:, None]).reshape(frame.n, -1))
