"""A result that holds a region: how good it is, and the sentence that says what it proves."""

import math
from dataclasses import replace

import numpy as np

from ..claims.result import Result, Status, storey_in_words
from ..model.problem import Problem
from ..verifiers.boxes.rounding import TINY
from ..wording import in_full, percent, rounded_down, rounded_up_all, vector


def answer(result: Result) -> str:
    """Without its full stop."""
    states = "Every state of the ROI"
    if not result.whole_roi:
        part = "that all slices share" if result.region is None else "in proved boxes"
        if result.level is not None:
            part = f"with V < {rounded_down(result.level)}"
            part = part if math.isfinite(result.level) else "in the plant's domain"
        if result.storey is not None:
            part = storey_in_words(result)
        elif result.inner_scale is not None and result.inner_scale < result.scale:
            part = f"of the ROI at scale {in_full(result.inner_scale)} {part}"
        share = share_of(result)
        # An estimate of 100% would say more than is proved.
        size = f"About {percent(min(share, 0.999))}" if share else "A part"
        states = f"{size} of the ROI, the states {part},"
    return f"{states} is proved to {fate(result)}{whatever(result.problem)}"


def share_of(result: Result) -> float:
    """How much of the ROI's volume it holds."""
    return (result.roa_volume or 0.0) / (result.roi_volume or math.inf)


def merit(result: Result) -> tuple[bool, float, bool, float]:
    """Larger for the better of two regions: one that is certified, or else ends nearer to that."""
    excess, box, settle = 0.0, result.settles_within, result.problem.settle
    if result.status is not Status.CERTIFIED and box is not None:
        ratios = box / np.maximum(1.0 if settle is None else settle, TINY)
        excess = float(ratios[: result.problem.own].max())
    return result.status is Status.CERTIFIED, -excess, result.whole_roi, share_of(result)


def fate(result: Result) -> str:
    """What the certified states do, as a verb."""
    if result.settles_within is None:
        return result.verb
    box, near = (
        each[: result.problem.own] for each in (result.settles_within, result.problem.near)
    )
    return f"settle within {rounded_up_all(box)} of {vector(near)}"


def advised(result: Result, remedy: str) -> Result:
    """With this advice in place of its own."""
    finding = result.reason.partition("; ")[0].partition(", so no scale")[0].removesuffix(".")
    return replace(result, reason=f"{finding}; {remedy}.")


def whatever(problem: Problem) -> str:
    meeting = " and to meet the requirements" * bool(problem.require)
    return meeting + ", whatever the uncertain values are" * (problem.uncertainty is not None)
