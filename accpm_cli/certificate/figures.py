"""Hold the stored volumes and coverage against the region that the proof is about.

They are estimates, so a figure fails only by more than sampling can explain. It may understate.
"""

from __future__ import annotations

import math

import numpy as np

from ..claims.outlook import Outlook
from ..claims.proof import Parts
from ..claims.region import Region
from ..claims.result import Result
from ..claims.volume import (
    MOST_POINTS,
    PART,
    Estimate,
    region_estimate,
    roi_estimate,
    shared_estimate,
    spread_over,
)
from ..model.simulation import Behaviour
from ..wording import percent
from .faults import Invalid, require

_ROUNDING = 1e-6
_DEVIATIONS = 5
"""The standard errors by which two honest estimates may differ."""
_IMMATERIAL = 0.02
"""A further share, which also covers an error that was itself estimated too low."""
_STATES, _SIMULATED = 2048, 512
"""For the coverage: the states that are drawn, and the most of them that are simulated."""


def require_consistent(result: Result) -> None:
    """What takes no look at the region: the figures fit the ROI, the claim and each other."""
    part, whole, coverage = result.roa_volume, result.roi_volume, result.coverage
    if whole is not None:
        own = roi_estimate(result.problem)
        least, most = _plausible(own, result)
        require(
            least <= whole <= most or _is_count(whole, own, result),
            f"the stated volume of the ROI is {whole:.4g}, but the ROI has {own.volume:.4g}",
        )
    if part is not None:
        require(
            whole is not None and 0 <= part <= whole and (part == whole or not result.whole_roi),
            "the stated volume of the region does not fit that of the ROI",
        )
    if coverage is not None:
        grown = result.is_grown and not isinstance(result.proof, Parts)
        require(
            coverage == 1 if result.whole_roi else grown and 0 <= coverage <= 1,
            "the stated coverage does not fit the region",
        )


def require_not_overstated(result: Result) -> None:
    """Estimate the region's volume and coverage afresh."""
    if isinstance(result.proof, Parts) and result.roa_volume and not result.whole_roi:
        own = shared_estimate(result.problem, result.contains)
        require(
            result.roa_volume <= _plausible(own, result)[1]
            or _is_count(result.roa_volume, own, result),
            f"the stated volume of the region is more than sampling finds, about {own.volume:.4g}",
        )
    if result.whole_roi or (region := result.region) is None:
        return
    if stated := result.roa_volume:
        # Either start may find a part of the set that the other misses.
        for guided in (True, False):
            own = region_estimate(region, guided=guided)
            if stated <= _plausible(own, result)[1] or _is_count(stated, own, result):
                break
        else:
            own = region_estimate(region)
            raise Invalid(
                f"the stated volume of the region is {stated:.4g}, but sampling finds about "
                f"{own.volume:.4g}"
            )
    if result.coverage:
        _require_coverage(result, region, result.coverage)


def _was_hurried(result: Result) -> bool:
    """Whether the time limit may have cut the search's estimates short."""
    return result.seconds > result.problem.settings.time_limit


def _plausible(own: Estimate, result: Result) -> tuple[float, float]:
    """The range in which the search's estimate of the same volume may lie."""
    if not own.error:
        return own.volume * (1 - _ROUNDING), own.volume * (1 + _ROUNDING)
    theirs = own.hurried_error if _was_hurried(result) else own.error
    allowance = _DEVIATIONS * math.hypot(own.error, theirs) + _IMMATERIAL * own.volume
    return max(own.volume - allowance, 0.0), own.volume + allowance


def _is_count(stated: float, own: Estimate, result: Result) -> bool:
    """Whether it is a plausible number of hits among the points that were spread over the box.

    An estimate of a tiny set that gets no further ends with that. One hit may be the box's centre,
    and can stand for far more than the set.
    """
    if not (own.error and 0 < own.box < math.inf):
        return False
    points = np.arange(PART, MOST_POINTS + 1, PART) if _was_hurried(result) else own.points
    hits, expected = (volume / own.box * np.atleast_1d(points) for volume in (stated, own.volume))
    likely = np.abs(hits - expected) <= _DEVIATIONS * (np.sqrt(expected) + 1)
    return bool((likely & (hits >= 0) & (np.abs(hits - hits.round()) <= _ROUNDING * hits)).any())


def _require_coverage(result: Result, region: Region, stated: float) -> None:
    """Count the states that converge in simulation although the region lacks them."""
    y = spread_over(region, _STATES)
    lacking = ~region.contains(region.frame.states(y))
    counted = lacking.cumsum() <= _SIMULATED
    covered, missed = int((counted & ~lacking).sum()), y[:, counted & lacking]

    def too_many() -> bool:
        expected = (1 - stated) * (covered + missed.shape[1])
        return bool(len(missed.T) > expected + _DEVIATIONS * math.sqrt(expected * stated + 1))

    for simulator in Outlook.of(result.problem, region).simulators():
        if not too_many():
            return
        # A slower state counts in some runs only, depending on those simulated beside it.
        behaviour, steps = simulator.behaviours(missed)
        missed = missed[:, (behaviour == Behaviour.CONVERGES) & (steps <= simulator.patience)]
    if too_many():
        own = covered / (covered + missed.shape[1])
        raise Invalid(
            f"the stated coverage is {percent(stated)}, but simulation finds about {percent(own)}"
        )
