"""Whether one result makes another needless. In doubt it does not, and the other's file is kept."""

import math
from dataclasses import replace

import numpy as np

from ...claims.result import Result, Status
from ...maths.polytope import Polytope


def supersedes(new: Result, old: Result) -> bool:
    if old.proof is None:
        return True
    if new.status is Status.UNKNOWN and (old.status is not Status.UNKNOWN or new.proof is None):
        return False
    if not old.has_region:
        return True
    return (
        new.has_region
        and _keeps_margin(new, old)
        and _is_same_loop(new, old)
        and _is_as_large(new, old)
        and _ends_as_close(new, old)
    )


def _keeps_margin(new: Result, old: Result) -> bool:
    if old.margin is None or old.proved is None:
        return True
    if new.margin is None or new.proved is None or new.margin.name != old.margin.name:
        return False
    return new.proved[0] <= old.proved[0] and old.proved[1] <= new.proved[1]


def _is_same_loop(new: Result, old: Result) -> bool:
    """The scale and the class may differ, and so may an ROI that now holds the old one."""
    from ...certificate.staleness import differences

    if len(new.problem.near) != len(old.problem.near):
        return False
    before, now = old.problem, replace(new.problem, source=old.problem.source)
    # With `keep_in_roi`, the ROI is a part of the controller.
    if not now.keep_in_roi and new.whole_roi and _holds(now.roi, before.roi):
        now = replace(
            now, unscaled_roi=before.unscaled_roi, scale=before.scale, within=before.within
        )
    return not differences(old, now)


def _holds(outer: Polytope, inner: Polytope) -> bool:
    """Whether it holds the box around the other."""
    lower, upper = inner.bounds
    return bool((np.maximum(outer.F * lower, outer.F * upper).sum(axis=1) <= outer.h).all())


def _is_as_large(new: Result, old: Result) -> bool:
    # Most volumes are estimates, so they decide only where the scales do not.
    if new.whole_roi and new.scale >= old.scale and _has_one_roi(new, old):
        return True
    if old.whole_roi and old.scale >= new.scale and _has_one_roi(new, old):
        return False
    return 0 < (old.roa_volume or 0) <= (new.roa_volume or 0) < math.inf


def _has_one_roi(new: Result, old: Result) -> bool:
    return new.problem.unscaled_roi.equals(old.problem.unscaled_roi)


def _ends_as_close(new: Result, old: Result) -> bool:
    if new.settles_within is None or old.settles_within is None:
        return new.settles_within is None
    return bool((new.settles_within <= old.settles_within).all())
