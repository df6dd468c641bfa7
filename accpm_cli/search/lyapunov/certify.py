"""From a function that decreases to a certificate: the level, the region and its volume."""

from __future__ import annotations

import math
from dataclasses import replace

from ...claims.proof import LyapunovProof
from ...claims.region import Region
from ...claims.result import Result, Status
from ...claims.volume import region_volume, volume_of
from ...clock import winding_up
from ...model.domain import is_in_domain
from ...verifiers.budget import Budget
from ...wording import in_full
from ..answer import answer
from ..equilibrium.operating_point import OperatingPoint
from .charts import require_exact
from .decrease import Accepted
from .level import find_level, paper_level


def certified(budget: Budget, point: OperatingPoint, accepted: Accepted) -> Result:
    """The certificate for the operating point's ROI, reported against the problem's, which may be
    larger. Raises Stalled or OutOfTime."""
    frame, roi, problem = point.frame, point.roi, point.problem
    P, order = frame.matrix_out(accepted.P), len(accepted.P) // frame.n - 1
    require_exact(frame, accepted.P)

    level, tree, tight = find_level(budget, point, accepted.P, accepted.radius)
    papers = paper_level(point, accepted.P)
    if frame.loop.input_exits:
        papers = min(level, papers)
    elif order == 0:
        level = max(level, papers)
    inner_scale = None if point.scale == problem.scale else point.scale
    with winding_up():
        fills = math.isinf(level) and is_in_domain(roi, problem.system)
    region = volume_of(roi) if fills else region_volume(Region(frame, roi, P, level))
    roi_volume = region if fills and inner_scale is None else volume_of(problem.roi)
    caveat = "" if tight else "; a limit was reached, so a higher level may hold"
    if problem.keep_in_roi and problem.scale != problem.source.scale:
        caveat += (
            f"; the controller that was proved projects onto the ROI at scale "
            f"{in_full(problem.scale)}, so deploy that set and make it the spec's `roi.scale`"
        )
    result = Result(
        problem,
        Status.CERTIFIED,
        "",
        order,
        frame.origin.floats(),
        P,
        level,
        fills and inner_scale is None,
        min(region, roi_volume),
        roi_volume,
        proof=LyapunovProof(
            frame.origin,
            frame.unit,
            accepted.radius,
            accepted.tree,
            tree,
            None,
            frame.doubt,
            accepted.local,
        ),
        epsilon=float((accepted.radius * frame.unit).min()),
        paper_level=papers,
        inner_scale=inner_scale,
    )
    return replace(result, reason=f"{answer(result)}{caveat}.")
