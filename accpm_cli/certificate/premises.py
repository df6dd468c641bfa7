"""What both checkers settle by exact algebra before any box is bounded. See docs/guarantee.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..claims import tangent
from ..claims.infeasibility import cut_sum, rules_out
from ..claims.instability import is_unstable, of_one_step
from ..claims.invariance import stranded_state
from ..claims.neighbourhood import Neighbourhood, is_within
from ..claims.proof import (
    FailingStart,
    InfeasibleWitness,
    LyapunovProof,
    NoEquilibriumWitness,
    Parts,
    Proof,
    RobustProof,
    RobustWitness,
    Settling,
    TargetProof,
    UnstableWitness,
)
from ..claims.result import Result, Status
from ..maths.algebra import deepest_point
from ..maths.arrays import Floats
from ..maths.balls import Balls
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..model.disturbed import Disturbed
from ..model.frame import units_for
from ..model.loop import Loop
from ..model.periods import problem_period_fault
from ..model.problem import Problem
from ..wording import state_text
from .centres import require_centre, require_nearest
from .faults import Invalid, in_frame, require, require_cover
from .figures import require_consistent
from .lyapunov import lyapunov_obligations
from .obligations import Moves, Obligation, Subject
from .parts import require_margin, require_parts
from .robust import require_refutation, robust_obligations
from .starts import require_failing
from .storey import storey_obligations
from .targets import target_obligations

MAX_UNIT_EXPONENT = 400
"""Units lie within 2 to the plus or minus this, so the product of two is far from overflow."""
MATRIX_TOLERANCE = 1e-12
"""A smooth loop's stored matrix is a record, and may be off by this share of its size."""

_PROOFS = {
    Status.CERTIFIED: LyapunovProof | TargetProof | Parts,
    Status.INFEASIBLE: InfeasibleWitness | RobustWitness | FailingStart,
    Status.UNSTABLE: UnstableWitness,
    Status.NO_EQUILIBRIUM: NoEquilibriumWitness,
    Status.UNKNOWN: LyapunovProof | TargetProof | Parts | None,
}


def established(result: Result) -> list[Obligation]:
    """Establish every premise, and return what is left for boxes to show."""
    _require_fitting_status(result)
    _require_no_more_than_proved(result)
    if result.margin is not None:
        require_margin(result, result.margin)
    if result.proof is None:
        return []
    loop, claims = closed_loop(result.problem), []
    if isinstance(result.proof, Parts):
        claims = [claim for part in result.proof.results for claim in established(part)]
        require_parts(result, result.proof)
    else:
        claims = obligations(result, result.proof, loop)
    if result.has_region:
        require_consistent(result)
    return claims


def _require_fitting_status(result: Result) -> None:
    """The status must be the one that this kind of proof shows."""
    require(
        isinstance(result.proof, _PROOFS[result.status]),
        f"the status is {result.status}, but the file holds "
        + ("no proof" if result.proof is None else "a proof of something else"),
    )
    require(
        result.has_region or not result.whole_roi,
        "the file claims the whole ROI without a Lyapunov proof",
    )
    proof, problem = result.proof, result.problem
    converges = isinstance(proof, LyapunovProof) and problem.uncertainty is None
    require(
        proof is None
        or converges
        or isinstance(proof, RobustProof | RobustWitness | TargetProof | FailingStart | Parts)
        or not problem.is_robust,
        "the proof is about the nominal loop alone, or leaves `settle` out of account",
    )
    require(
        problem.goal is None or isinstance(proof, TargetProof | FailingStart | Parts | None),
        "the problem has a goal, and the proof is about an equilibrium",
    )
    require(
        result.settles_within is None
        or isinstance(proof, Parts | TargetProof)
        or (isinstance(proof, RobustProof) and isinstance(proof.end, Settling)),
        "the file gives a box that paths end in, but no proof of it",
    )


def _require_no_more_than_proved(result: Result) -> None:
    """What a summary would show, and no rule for this kind of proof looks at, must be absent."""
    proof = result.proof
    region = (result.P, result.level, result.inner_scale, result.roa_volume, result.coverage)
    require(
        result.has_region or all(part is None for part in region),
        "the file describes a region, but holds no proof of one",
    )
    absent = isinstance(proof, NoEquilibriumWitness)
    require(
        not (absent and result.equilibrium is not None)
        and not ((absent or result.is_only_centred) and result.local_matrix is not None),
        "the file describes an equilibrium, but holds no proof of one",
    )


def closed_loop(problem: Problem) -> Loop:
    """The problem's loop, once it is shown to be well defined."""
    require(
        all(np.isfinite(array).all() for array in _numbers(problem)),
        "the problem holds a number that is not finite",
    )
    require(
        all(
            np.array_equal(mode.shift.floats(), mode.c)
            and np.array_equal(mode.region.exact[1].floats(), mode.region.h)
            for mode in problem.modes
        ),
        "a mode's exact c or h does not round to the stated one",
    )
    for graph in problem.graphs:
        require(graph.layers[-1].is_linear, "the last layer is not linear")
        require(
            all((x.below == 1).all() and (x.above == 1).all() for x in graph.layers if x.function),
            "a smooth layer has slopes other than 1",
        )
    for axis in problem.angles:
        fault = problem_period_fault(problem, axis)
        require(fault is None, f"the loop has no period 2 pi in state {axis + 1}: {fault}")
    require(problem.hold is None or problem.hold >= 0, "the sample time is negative")
    require(problem.scale > 0, "the scale is not positive")
    require((problem.within >= 0).all(), "`within` is negative")
    if problem.uncertainty is not None:
        ranges = problem.uncertainty.values
        require((ranges.lower <= ranges.upper).all(), "the range of an uncertain value is empty")
    require(
        problem.roi.equals(problem.unscaled_roi.scaled(problem.scale, problem.near)),
        "the stored ROI is not the unscaled ROI at the stored scale",
    )
    require(
        problem.unscaled_roi.interior_point() is not None and np.isfinite(problem.roi.bounds).all(),
        "the ROI is empty, flat or unbounded",
    )
    _require_requirements(problem)
    require(problem.limits is None or _has_point(problem.limits), "no input obeys the limits")
    if (state := stranded_state(problem.system)) is not None:
        raise Invalid(f"the state {state_text(state)} shows that `keep_in_roi` cannot be met")
    return Loop.of(problem.system)


def _require_requirements(problem: Problem) -> None:
    asked, memory = problem.require, problem.roi.F[:, problem.own :]
    require(
        all(
            limit.lower <= limit.upper and min(-limit.lower, limit.upper) > -np.inf
            for limit in asked.always
        )
        and (asked.band is None or ((asked.band > 0).all() and np.isfinite(asked.band).any()))
        and asked.deadline >= 0
        and 0 <= asked.decay < (np.inf if problem.hold == 0 else 1),
        "a requirement is out of range",
    )
    rows = problem.roi.F[memory.any(axis=1)]
    require(
        (np.abs(rows).sum(axis=1) == 1).all()
        and (np.count_nonzero(rows, axis=1) == 1).all()
        and not (len(problem.memory) and problem.hold == 0),
        "the memory has no box of its own in the ROI, or has no samples",
    )


def _numbers(problem: Problem) -> Iterator[Floats | float]:
    yield from (problem.near, problem.within, problem.scale, problem.hold or 0.0)
    yield from (problem.memory, problem.require.deadline, problem.require.decay)
    if problem.steady_input is not None:
        yield problem.steady_input
    if problem.settle is not None:
        yield problem.settle
    if problem.uncertainty is not None:
        yield from (problem.uncertainty.values.lower, problem.uncertainty.values.upper)
    sets = [problem.roi, problem.unscaled_roi, problem.limits, problem.goal]
    for mode in problem.modes:
        yield from (mode.A, mode.B, mode.c)
        sets += [mode.region, mode.guard]
    for polytope in filter(None, sets):
        yield from (polytope.F, polytope.h)
    for layer in (layer for graph in problem.graphs for layer in graph.layers):
        yield from (layer.bias, layer.below, layer.above, *(W for _, W in layer.terms))


def _has_point(polytope: Polytope) -> bool:
    return deepest_point(*polytope.exact)[1] >= 0


def obligations(result: Result, proof: Proof, loop: Loop) -> list[Obligation]:
    """Establish a proof's exact premises, and return what is left for boxes to show."""
    problem = result.problem
    fraction, exponent = np.frexp(proof.unit)
    require(
        (fraction == 0.5).all() and (np.abs(exponent - 1) <= MAX_UNIT_EXPONENT).all(),
        "the proof's units are not moderate powers of two",
    )
    if isinstance(proof, NoEquilibriumWitness):
        near, within = Rational.of(problem.near), Rational.of(problem.within)
        require_cover(
            "movement", proof.tree, in_frame(near - within, proof), in_frame(near + within, proof)
        )
        return [Moves(Subject.of(loop, proof), proof.tree)]
    if isinstance(proof, LyapunovProof) and proof.storey is not None:
        below = obligations(result.ground, replace(proof, storey=None, growth=None), loop)
        return [*below, *storey_obligations(result, proof, loop)]
    if isinstance(proof, TargetProof):
        return target_obligations(result, proof, loop)
    if isinstance(proof, FailingStart):
        require_failing(result, proof)
        return []
    if isinstance(proof, RobustProof | RobustWitness):
        return _robust(result, proof, loop)
    around = _equilibrium(result, proof, loop)
    if isinstance(proof, LyapunovProof):
        return lyapunov_obligations(result, proof, around)
    if isinstance(proof, InfeasibleWitness):
        _infeasible(result, proof, around)
    else:
        _unstable(proof, around)
        require_nearest(problem, loop, proof)
    return []


def _robust(result: Result, proof: RobustProof | RobustWitness, loop: Loop) -> list[Obligation]:
    require(proof.doubt is None, "the centre of V is not an exact state")
    loops = Disturbed.of(loop, result.problem.uncertainty, proof.origin, proof.unit)
    if isinstance(proof, RobustProof) and not isinstance(proof.end, Settling):
        return robust_obligations(result, proof, loops, _equilibrium(result, proof, loop))
    _require_origin(result, proof)
    if isinstance(proof, RobustProof):
        return robust_obligations(result, proof, loops, None)
    require(
        result.problem.is_robust,
        "the witness is for a problem with uncertainty or `settle`, and this one has neither",
    )
    _require_class(result, proof)
    require_refutation(result, proof, loops)
    require_centre(result.problem, proof)
    return []


def _require_origin(result: Result, proof: Proof) -> None:
    rounded = proof.origin.floats()
    require(
        result.equilibrium is not None and np.array_equal(result.equilibrium, rounded),
        f"the stated equilibrium is not the proof's, which is {state_text(rounded)}",
    )


def _require_class(result: Result, witness: Proof) -> None:
    """The functions that are ruled out depend on the order, and through DELTA on the units."""
    require(
        result.problem.order in (None, result.order),
        f"the witness is not of the order that the problem asks for, {result.problem.order}",
    )
    require(not result.order or result.problem.hold is None, "a true flow takes only a quadratic V")
    require(
        np.array_equal(witness.unit, units_for(result.problem.unscaled_roi)),
        "the witness's units are not those of the ROI",
    )


def _equilibrium(result: Result, proof: Proof, loop: Loop) -> Neighbourhood:
    around, rounded = Neighbourhood(loop, proof.origin, proof.doubt), proof.origin.floats()
    if proof.doubt is not None:
        most = Rational.of(proof.unit) * Fraction(tangent.MOST_DOUBT)
        require(
            loop.is_smooth
            and (proof.doubt.num > 0).all()
            and ((most - proof.doubt).num >= 0).all(),
            "the box that holds the equilibrium is empty or too wide, or the loop is not smooth",
        )
    _require_origin(result, proof)
    require(
        around.is_equilibrium(),
        f"{state_text(rounded)} is not {_shown(loop)}an equilibrium of the loop",
    )
    require(
        is_within(around.at, result.problem.near, result.problem.within),
        f"the equilibrium {state_text(rounded)} is not as close as `within` asks",
    )
    require(
        result.problem.settle is None
        or is_within(around.at, result.problem.near, result.problem.settle),
        f"the equilibrium {state_text(rounded)} is not as close as `settle` asks",
    )
    if result.local_matrix is not None:
        _local_matrix(around, result.local_matrix)
    return around


def _shown(loop: Loop) -> str:
    """Balls may fail to show what is true, where exact arithmetic decides."""
    return "shown to be " if loop.is_smooth else ""


def _local_matrix(around: Neighbourhood, stored: Floats) -> Balls:
    matrix = around.jacobian()
    if matrix is None:
        raise Invalid("the file gives a local matrix, but the loop has none there")
    rounded = matrix.mid.floats()
    inexact = around.loop.is_smooth or around.loop.is_held
    allowed = MATRIX_TOLERANCE * np.abs(rounded).max() if inexact else 0
    require(np.abs(stored - rounded).max() <= allowed, "the stored local matrix is not the loop's")
    return matrix


def _unstable(witness: UnstableWitness, around: Neighbourhood) -> None:
    smooth = around.loop.is_smooth or around.loop.is_flow
    require(
        is_unstable(of_one_step(around, _local_matrix(around, witness.matrix)), smooth=smooth),
        "the loop is not shown to be unstable at the equilibrium"
        if smooth
        else "the loop is asymptotically stable at the equilibrium",
    )


def _infeasible(result: Result, witness: InfeasibleWitness, around: Neighbourhood) -> None:
    _require_class(result, witness)
    require(
        len(witness.starts) == len(witness.modes) == len(witness.weights) > 0,
        "the witness is empty, or a part of it is missing",
    )
    require(
        witness.at_rest is None or (witness.at_rest.num > 0).all(),
        "the box of the second equilibrium is empty",
    )
    require(witness.modes.shape[1] - 1 == result.order, "the witness is not of the stated order")
    require(
        around.is_interior(result.problem.roi),
        "the witness's equilibrium is not in the interior of the ROI and the domain",
    )
    S = cut_sum(around.loop, result.problem.roi, witness, result.problem.require.decay)
    if isinstance(S, str):
        raise Invalid(f"the witness fails: {S}")
    require(
        rules_out(S),
        "the witness fails: the weighted sum of its cuts is not positive semidefinite",
    )
