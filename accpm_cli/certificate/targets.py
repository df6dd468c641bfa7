"""The exact premises of a proof with no V: paths reach a goal, or a trap that they return to."""

from __future__ import annotations

import numpy as np

from ..claims.proof import Ending, Growth, TargetProof
from ..claims.result import Result, Status
from ..maths.polytope import Polytope
from ..model.course import Course
from ..model.loop import Loop
from .faults import Invalid, require
from .obligations import Arrives, Obligation, Subject
from .region import require_growth, require_whole_roi


def target_obligations(result: Result, proof: TargetProof, loop: Loop) -> list[Obligation]:
    problem, box, growth = result.problem, result.settles_within, proof.growth
    described = (result.P, result.level, result.order, result.equilibrium, result.inner_scale)
    require(
        all(each is None for each in (*described, result.epsilon, result.local_matrix)),
        "the file describes a V or an equilibrium, but holds no proof of one",
    )
    require(
        not (problem.keep_in_roi or problem.require.decay),
        "a proof with no V takes neither `keep_in_roi` nor `decay`",
    )
    if growth is None:
        raise Invalid("the boxes that reach the target are missing")
    core, found = Subject.of(loop, proof), list[Obligation]()
    if problem.goal is not None:
        require(
            box is None and proof.trap is None and problem.require.band is None,
            "a goal takes no box or band that paths end in",
        )
        require(0 <= (proof.deadline or 0) < np.inf, "the time to the goal is not a number")
        require(proof.deadline is not None, "the time to the goal is missing")
    elif proof.trap is None or proof.returns is None or box is None or problem.settle is None:
        raise Invalid("the trap, its proof, or the box that paths end in is missing")
    else:
        own = box[: problem.own]
        require(
            proof.deadline is None and (box > 0).all() and np.isfinite(own).all(),
            "the box that paths end in has no positive, finite size",
        )
        require(
            result.status is not Status.CERTIFIED or (own <= problem.settle[: problem.own]).all(),
            "the box that paths end in is larger than `settle`",
        )
        require(
            np.isfinite(np.c_[proof.trap.F, proof.trap.h]).all()
            and proof.trap.interior_point() is not None
            and np.isfinite(proof.trap.bounds).all(),
            "the trap is empty, flat or unbounded",
        )
        course = Course.of_trap(problem, loop, proof.origin, proof.unit, proof.trap, box)
        subject = require_growth("trap", proof.returns, course, problem)
        require(proof.returns.is_complete, "a part of the trap is not proved to return")
        found.append(_arrives(subject, proof.returns, course, core, proof.trap, Ending.RETURN))
    course = Course.of(problem, loop, proof.origin, proof.unit, deadline=proof.deadline)
    subject, region = require_growth("growth", growth, course, problem), result.region
    assert region is not None
    found.append(_arrives(subject, growth, course, core, region.roi, region.ending))
    if result.whole_roi:
        require_whole_roi(result, growth)
    return found


def _arrives(
    subject: Subject,
    growth: Growth,
    course: Course,
    core: Subject,
    target: Polytope,
    ending: Ending,
) -> Arrives:
    """A set is a core with an infinite level."""
    sets = course.starts, core, target, np.eye(core.loop.n), np.inf
    return Arrives(subject, growth, *sets, True, len(course.constants.lower), ending=ending)
