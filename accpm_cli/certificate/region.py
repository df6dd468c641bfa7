"""The exact premises of what is built on a V that falls: requirements, and grown boxes."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..claims.chart import Chart, View
from ..claims.escapes import undefined_step
from ..claims.proof import MOST_SLICES, Growth, LyapunovProof, Proof
from ..claims.result import Result
from ..claims.storey import Sublevel
from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..maths.tree import Tree
from ..model.course import Course, haven_loops
from ..model.disturbed import Disturbed
from ..model.domain import is_in_domain
from ..model.loop import Loop
from ..model.problem import Problem
from .faults import Invalid, in_frame, require, require_cover
from .obligations import Arrives, Obligation, Stays, Subject

MAX_STEPS = 100_000
"""The most steps of a grown box, which keeps a false count from stalling the check."""


def region_obligations(result: Result, proof: LyapunovProof, loop: Loop) -> list[Obligation]:
    """P and the level must be fit for a claim. This settles `whole_roi` too."""
    found = _haven(result, proof, loop)
    if proof.growth is not None:
        found += growth_obligations(result, proof, proof.growth, loop)
    if result.whole_roi:
        require_whole_roi(result, proof.growth)
    return found


def _haven(result: Result, proof: LyapunovProof, loop: Loop) -> list[Obligation]:
    """No path leaves the set below the level, so each step from there settles the requirements."""
    P, level, roi = result.P, result.level, result.inner_roi
    assert P is not None
    assert level is not None
    if (loops := haven_loops(result.problem, loop, proof.origin, proof.unit)) is None:
        return []
    if proof.haven is None:
        raise Invalid("the problem has requirements, and the proof leaves them out of account")
    tree, root = proof.haven.tree, corners(roi, proof)
    view = covered_view("haven", tree, loops, root, proof.chart, P, level, proof.doubt)
    ways_out = undefined_step(loop.n, len(P) // loop.n - 1)
    return [Stays(Subject.under(loops, proof.doubt), tree, roi, P, level, None, view, ways_out)]


def growth_obligations(
    result: Result, proof: LyapunovProof, growth: Growth, loop: Loop, storey: Sublevel | None = None
) -> list[Obligation]:
    problem, P, level = result.problem, result.P, result.level
    assert P is not None
    assert level is not None
    course = Course.of(problem, loop, proof.origin, proof.unit, proof.doubt)
    subject = require_growth("growth", growth, course, problem)
    core = Subject.of(loop, proof), result.inner_roi, P, level
    charted, constants = proof.chart is not None, len(problem.constants)
    found: list[Obligation] = []
    found.append(
        arrives := Arrives(subject, growth, course.starts, *core, charted, constants, storey=storey)
    )
    falling = proof.haven.level if proof.haven else level
    if problem.require.decay and not result.holds_roi(falling):
        # V falls only below that level, so no box may start above it.
        alike = replace(growth, rank=np.minimum(growth.rank, 1))
        found.append(replace(arrives, growth=alike, level=falling, at_once=True))
    return found


def require_growth(name: str, growth: Growth, course: Course, problem: Problem) -> Subject:
    """Its tree must cover the course's starts."""
    _require_ranks(growth)
    slices = growth.slices
    require(
        len(slices) in (0, course.disturbed.uncertainty.size if course.disturbed else 0)
        and min(slices, default=1) > 0
        and math.prod(slices) <= MOST_SLICES,
        f"the growth proof does not cut the values into 1 to {MOST_SLICES} slices",
    )
    require(
        not (slices and problem.hold == 0),
        "values that may change at any time cannot be cut into slices",
    )
    require(len(growth.tree.lower) == course.loop.n, f"the {name} proof lacks an axis")
    require_cover(name, growth.tree, *corners(course.all_starts, course))
    return Subject(course.loop, course.origin, course.unit, course.doubt, course.disturbed)


def covered_view(
    name: str,
    tree: Tree,
    loops: Disturbed,
    box: tuple[Rational, Rational],
    chart: Chart | None,
    P: Floats,
    level: float,
    doubt: Rational | None = None,
) -> View | None:
    """The tree's view. Its root must hold a box's states below the level, with all the values."""
    view = None
    if chart is not None:
        unit = loops.unit[: loops.n]
        require((fault := chart.fault(P, unit)) is None, f"the chart fails: {fault}")
        view = View(chart.basis, chart.ball(level, unit, doubt)).with_values(loops.uncertainty.size)
        lower, upper = chart.root(*box, view.ball)
        box = Rational.of(lower), Rational.of(upper)
    ends = zip(box, map(Rational.of, loops.ranges), strict=True)
    require_cover(name, tree, *map(Rational.join, ends))
    return view


def corners(roi: Polytope, proof: Proof | Course) -> tuple[Rational, Rational]:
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


def require_whole_roi(result: Result, growth: Growth | None, *, covered: bool = False) -> None:
    """Another part of the proof may have `covered` its part in the domain."""
    roi, starts = result.problem.roi, result.problem.starts
    # At a small scale, the memory may start outside the box that it was given.
    roi = roi if starts is roi else Polytope(roi.F, np.maximum(roi.h, starts.h))
    require(
        is_in_domain(roi, result.problem.system),
        "the file claims the whole ROI, but the ROI does not lie in the domain",
    )
    require(
        covered or result.holds_roi(result.level) or (growth is not None and growth.is_complete),
        "the file claims the whole ROI, but proves only a part of it",
    )
