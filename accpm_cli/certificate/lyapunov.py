"""The exact premises of a Lyapunov proof, and what they leave for boxes to show."""

from __future__ import annotations

import math

import numpy as np

from ..claims import tangent
from ..claims.chart import View
from ..claims.escapes import escapes
from ..claims.neighbourhood import Neighbourhood
from ..claims.proof import (
    MOST_SLICES,
    Growth,
    LyapunovProof,
    Proof,
)
from ..claims.result import Result
from ..maths.algebra import is_definite
from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..maths.tree import LEAF
from ..model.domain import is_in_domain, lies_within
from ..wording import state_text
from .faults import Invalid, in_frame, require, require_cover
from .obligations import Arrives, Falls, Obligation, Stays, Subject

MAX_STEPS = 100_000
"""The most steps of a grown box, which keeps a false count from stalling the check."""


def lyapunov_obligations(
    result: Result, proof: LyapunovProof, around: Neighbourhood
) -> list[Obligation]:
    (P, level, order), roi, loop = function_of(result), inner_roi(result), around.loop
    has_tangent = loop.is_smooth or loop.is_held or proof.chart is not None
    _require_small_box(result, proof, around, order, has_tangent)
    root, radius, view, below = corners(roi, proof), proof.radius, None, math.inf
    if (chart := proof.chart) is not None:
        require((fault := chart.fault(P, proof.unit)) is None, f"the chart fails: {fault}")
        view, below = View(chart.basis, chart.ball(level, proof.unit, proof.doubt)), level
        lower, upper = chart.root(*root, view.ball)
        root, radius = (Rational.of(lower), Rational.of(upper)), chart.inner(radius)
    require_cover("decrease", proof.decrease, *root)
    require_cover("level", proof.level, *root)
    subject = Subject.of(loop, proof)
    found: list[Obligation] = [Falls(subject, proof.decrease, roi, P, below, radius, view)]
    if has_tangent:
        found.append(_tangent(proof, around, P))
    if ways_out := escapes(loop, around.at, roi, P, level):
        found.append(Stays(subject, proof.level, roi, P, level, radius, view, ways_out))
    return [*found, *growth_obligations(result, proof, subject)]


def function_of(result: Result) -> tuple[Floats, float, int]:
    """P, the level and the order, once they are shown to be fit for a claim."""
    P, level, order, n = result.P, result.level, result.order, len(result.problem.near)
    if P is None or level is None or order is None:
        raise Invalid("P, its order or the level is missing")
    require(P.shape == ((order + 1) * n,) * 2, f"P is not of the stated order, {order}")
    require(not order or result.problem.hold is None, "a true flow takes only a quadratic V")
    require(np.isfinite(P).all(), "P holds a number that is not finite")
    require(is_definite(Rational.of(P)), "P is not symmetric and positive definite")
    require(level > 0, "the level is not positive")
    return P, level, order


def growth_obligations(result: Result, proof: LyapunovProof, subject: Subject) -> list[Obligation]:
    """What the grown boxes claim, if there are any. This settles `whole_roi` too."""
    found: list[Obligation] = []
    if proof.growth is not None:
        assert result.P is not None
        assert result.level is not None
        _require_ranks(proof.growth)
        slices, uncertainty = proof.growth.slices, result.problem.uncertainty
        require(
            len(slices) in (0, uncertainty.size if uncertainty else 0)
            and min(slices, default=1) > 0
            and math.prod(slices) <= MOST_SLICES,
            f"the growth proof does not cut the values into 1 to {MOST_SLICES} slices",
        )
        require(
            not (slices and result.problem.hold == 0),
            "values that may change at any time cannot be cut into slices",
        )
        outer = result.problem.roi
        require_cover("growth", proof.growth.tree, *corners(outer, proof))
        core = result.inner_roi, result.P, result.level
        found.append(Arrives(subject, proof.growth, outer, *core, proof.chart is not None))
    if result.whole_roi:
        _require_whole_roi(result, proof.growth)
    return found


def _tangent(proof: LyapunovProof, around: Neighbourhood, P: Floats) -> Falls:
    if proof.local is None:
        raise Invalid("the proof around the equilibrium is missing")
    n = around.loop.n
    outer, view, shell = proof.radius, None, None
    if proof.chart is not None:
        outer, view = np.ones(n), View(proof.chart.basis)
        shell = tangent.around_cube(proof.chart.basis, proof.unit)
    loop = tangent.tangent_loop(around, len(P) // n - 1, proof.radius * proof.unit, shell)
    require_cover("local", proof.local, Rational.of(-outer), Rational.of(outer))
    subject, everywhere = (
        Subject(loop, Rational.zeros(n), proof.unit, is_tangent=True),
        Polytope.everything(n),
    )
    return Falls(subject, proof.local, everywhere, P, math.inf, tangent.SHELL * outer, view)


def _require_small_box(
    result: Result, proof: LyapunovProof, around: Neighbourhood, order: int, has_tangent: bool
) -> None:
    half_widths = proof.radius * proof.unit
    require(
        ((half_widths > 0) & np.isfinite(half_widths)).all()
        and np.array_equal(half_widths / proof.unit, proof.radius),
        "the box around the equilibrium has no positive, finite size",
    )
    require(
        around.is_interior(result.inner_roi),
        "the equilibrium is not in the interior of the ROI and the domain",
    )
    require(
        not has_tangent or proof.radius.min() >= tangent.LEAST_RADIUS,
        "the box around the equilibrium is too small beside the doubt about where that is",
    )
    covering = tangent.covering(half_widths) if has_tangent else half_widths
    require(
        around.room(result.inner_roi, order, covering) > 1,
        f"the box around the equilibrium, of half-widths {state_text(half_widths)}, is too large: "
        "the loop is not shown to be homogeneous on it and to stay in the ROI",
    )
    require(
        result.epsilon is None or result.epsilon == half_widths.min(),
        "the stated epsilon is not that of the box around the equilibrium",
    )


def inner_roi(result: Result) -> Polytope:
    scale, outer = result.inner_scale, result.problem.roi
    require(scale is None or 0 < scale < math.inf, "the inner scale is not a positive number")
    roi = result.inner_roi
    require(
        not result.problem.keep_in_roi or (roi.h <= outer.h).all() or lies_within(roi, [outer]),
        "the inner ROI does not lie within the ROI, where alone the projection is defined",
    )
    return roi


def corners(roi: Polytope, proof: Proof) -> tuple[Rational, Rational]:
    lower, upper = ([end for end in side if end is not None] for side in roi.extent)
    return in_frame(Rational.from_fractions(lower), proof), in_frame(
        Rational.from_fractions(upper), proof
    )


def _require_ranks(growth: Growth) -> None:
    require(
        len(growth.rank) == len(growth.steps) == len(growth.tree.axis),
        "the growth proof is incomplete: it lacks a rank or a step count for some box",
    )
    require(
        (growth.rank >= 0).all() and ((growth.steps >= 0) & (growth.steps <= MAX_STEPS)).all(),
        f"the growth proof has a negative rank, or a step count outside 0 to {MAX_STEPS:,}",
    )


def _require_whole_roi(result: Result, growth: Growth | None) -> None:
    roi = result.problem.roi
    require(
        is_in_domain(roi, result.problem.system),
        "the file claims the whole ROI, but the ROI does not lie in the domain",
    )
    # Scaling keeps the facets' normals.
    require(
        (result.level == math.inf and (roi.h <= result.inner_roi.h).all())
        or (growth is not None and (growth.rank[growth.tree.axis == LEAF] > 0).all()),
        "the file claims the whole ROI, but proves only a part of it",
    )
