"""The first sentence of a result that holds a region: how much of the ROI does what."""

import math

from ..claims.result import Result
from ..model.problem import Problem
from ..wording import in_full, percent, rounded_down, rounded_up_all, vector


def answer(result: Result) -> str:
    """Without its full stop."""
    assert result.level is not None
    states = "Every state of the ROI"
    if not result.whole_roi:
        part = f"with V < {rounded_down(result.level)}"
        part = part if math.isfinite(result.level) else "in the plant's domain"
        if result.inner_scale not in (None, result.scale):
            part = f"of the ROI at scale {in_full(result.inner_scale)} {part}"
        share = (result.roa_volume or 0.0) / (result.roi_volume or math.inf)
        # An estimate of 100% would say more than is proved.
        size = f"About {percent(min(share, 0.999))}" if share else "A part"
        states = f"{size} of the ROI, the states {part},"
    return f"{states} is proved to {fate(result)}{whatever(result.problem)}"


def fate(result: Result) -> str:
    """What the certified states do, as a verb."""
    if result.settles_within is None:
        return "converge"
    return f"settle within {rounded_up_all(result.settles_within)} of {vector(result.problem.near)}"


def whatever(problem: Problem) -> str:
    return "" if problem.uncertainty is None else ", whatever the uncertain values are"
