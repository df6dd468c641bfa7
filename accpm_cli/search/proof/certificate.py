"""From the parts of a proof to a result: its region, the volumes and the wording."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...claims.chart import Chart
from ...claims.proof import Settling, Staying
from ...claims.region import Region
from ...claims.result import Result, Status
from ...claims.settling import holds_centre
from ...claims.volume import region_volume, roi_estimate
from ...clock import winding_up
from ...errors import Stalled
from ...maths.arrays import Floats
from ...maths.tree import Tree
from ...model.domain import is_in_domain
from ...verifiers.budget import Budget
from ...wording import in_full, vector
from ..answer import answer
from ..dynamics.disturbed import DisturbedMap
from ..dynamics.interface import Dynamics
from .level import Stays, paper_level
from .near_centre import Centre
from .tightening import End, tightened

_ABOVE_SAMPLED = 1.25
"""The inner level over the one that simulation needs. Just above that, V barely falls."""


@dataclass(eq=False)
class Candidate:
    """A V in the frame's coordinates. Shaping keeps its level at 1."""

    P: Floats
    inner: float = 0.0
    """If positive, V falls in simulation only on the steps that end above this."""
    end: End | None = None
    """Where paths end. That is the same at every level, so the first proof leaves it here."""

    @property
    def proved_inner(self) -> float:
        return min(_ABOVE_SAMPLED * self.inner, math.sqrt(self.inner))

    def level(self, radius: float) -> float:
        """At this share of the way from the inner set to the level 1."""
        least = math.sqrt(self.proved_inner)
        return (least + radius * (1 - least)) ** 2


@dataclass(frozen=True, eq=False)
class Falls:
    """The decrease of a candidate: on the whole ROI, or with a chart below its level."""

    candidate: Candidate
    tree: Tree
    centre: Centre | None
    chart: Chart | None


def certificate(budget: Budget, dynamics: Dynamics, falls: Falls, stays: Stays) -> Result:
    """For the ROI of the dynamics, reported against the problem's. Raises Stalled."""
    problem, frame, roi, candidate = dynamics.problem, dynamics.frame, dynamics.roi, falls.candidate
    P, level = frame.matrix_out(candidate.P), stays.level
    papers = paper_level(dynamics, candidate.P)
    if falls.chart is not None or frame.loop.input_exits:
        papers = min(level, papers)
    elif len(P) == frame.n:
        level = max(level, papers)
    radius, box = np.zeros(frame.n), None
    end: Staying | Settling | None
    if falls.centre is None:
        assert isinstance(dynamics, DisturbedMap)
        if not holds_centre(dynamics.frames.loops, roi, P, level):
            raise Stalled("no set is found that holds the centre and that no path leaves")
        inner = candidate.proved_inner
        candidate.end = candidate.end or tightened(budget, dynamics, candidate.P, inner)
        end, box = candidate.end.proof, candidate.end.half_widths
    else:
        radius, end = falls.centre.radius, falls.centre.proof
    with winding_up():
        covers = dynamics.scale >= problem.scale and math.isinf(level)
        whole = covers and is_in_domain(problem.roi, problem.system)
        volume = roi_volume = roi_estimate(problem).volume
        if not whole:
            volume = min(region_volume(Region(frame, roi, P, level, problem.starts)), roi_volume)
    result = Result(
        *(problem, Status.CERTIFIED, "", len(P) // frame.n - 1, None, P, level),
        *(whole, volume, roi_volume),
        proof=dynamics.proof(radius, falls.tree, stays.tree, falls.chart, end),
        epsilon=float((radius * frame.unit).min()) or None,
        paper_level=papers,
        inner_scale=None if dynamics.scale == problem.scale else dynamics.scale,
        settles_within=box,
    )
    caveat = "" if stays.tight else "; a limit was reached, so a higher level may hold"
    if problem.keep_in_roi and problem.scale != problem.source.scale:
        caveat += (
            f"; the controller that was proved projects onto the ROI at scale "
            f"{in_full(problem.scale)}, so deploy that set and make it the spec's `roi.scale`"
        )
    if box is not None and (problem.settle is None or (box > problem.settle).any()):
        result = replace(result, status=Status.UNKNOWN)
        asked = vector(problem.settle)
        caveat = f", but `equilibrium.settle` asks for {asked}: raise that to accept it"
        caveat += f"; {dynamics.obstacle}" * bool(dynamics.obstacle)
    return dynamics.described(replace(result, reason=f"{answer(result)}{caveat}."))
