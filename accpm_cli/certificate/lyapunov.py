"""The exact premises of a Lyapunov proof, and what they leave for boxes to show."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..claims import tangent
from ..claims.chart import View
from ..claims.escapes import escapes
from ..claims.neighbourhood import Neighbourhood
from ..claims.proof import (
    LyapunovProof,
)
from ..claims.result import Result
from ..maths.algebra import is_definite
from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..model.domain import lies_within
from ..wording import state_text
from .faults import Invalid, require, require_cover
from .obligations import Falls, Obligation, Stays, Subject
from .region import corners, region_obligations


def lyapunov_obligations(
    result: Result, proof: LyapunovProof, around: Neighbourhood
) -> list[Obligation]:
    (P, level, order), roi, loop = function_of(result), inner_roi(result), around.loop
    decay = result.problem.require.decay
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
    found: list[Obligation] = [
        Falls(subject, proof.decrease, roi, P, below, radius, view, 0.0, decay)
    ]
    if has_tangent:
        found.append(replace(_tangent(proof, around, P), decay=decay))
    if ways_out := escapes(loop, around.at, roi, P, level):
        found.append(Stays(subject, proof.level, roi, P, level, radius, view, ways_out))
    return [*found, *region_obligations(result, proof, loop)]


def function_of(result: Result) -> tuple[Floats, float, int]:
    """P, the level below which V falls, and the order, once they are fit for a claim."""
    P, level, order, n = result.P, result.level, result.order, len(result.problem.near)
    if P is None or level is None or order is None:
        raise Invalid("P, its order or the level is missing")
    require(P.shape == ((order + 1) * n,) * 2, f"P is not of the stated order, {order}")
    require(not order or result.problem.hold is None, "a true flow takes only a quadratic V")
    require(np.isfinite(P).all(), "P holds a number that is not finite")
    require(is_definite(Rational.of(P)), "P is not symmetric and positive definite")
    require(level > 0, "the level is not positive")
    if isinstance(result.proof, LyapunovProof) and (haven := result.proof.haven):
        require(level <= haven.level, "the level is above the one that V is proved to fall below")
        level = haven.level
    return P, level, order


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
