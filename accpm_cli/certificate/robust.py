"""The exact premises of a proof under uncertainty, or of one that a loop settles."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..claims import settling, staying, tangent
from ..claims.chart import View
from ..claims.escapes import robust_escapes
from ..claims.infeasibility import robust_cut_sum, rules_out
from ..claims.neighbourhood import Neighbourhood
from ..claims.proof import RobustProof, RobustWitness, Settling, Staying
from ..claims.result import Result, Status
from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..maths.tree import LEAF
from ..model.disturbed import Disturbed
from ..wording import state_text
from .faults import Invalid, require, require_cover
from .lyapunov import function_of, inner_roi
from .obligations import Falls, Fits, Obligation, Stays, Subject
from .region import corners, covered_view, region_obligations


def robust_obligations(
    result: Result, proof: RobustProof, loops: Disturbed, around: Neighbourhood | None
) -> list[Obligation]:
    """`around` is the nominal loop at its equilibrium, if the proof is of convergence."""
    (P, level, _), roi, q = function_of(result), inner_roi(result), loops.uncertainty.size
    root, core, subject = corners(roi, proof), None, Subject.under(loops)
    view = covered_view("decrease", proof.decrease, loops, root, proof.chart, P, level)
    if isinstance(proof.end, Settling):
        inner, found = proof.end.inner, list(_settling(result, proof.end, subject, P, level))
    else:
        assert around is not None
        inner, found = 0.0, list(_staying(result, proof, proof.end, loops, around))
        inside = proof.radius if proof.chart is None else proof.chart.inner(proof.radius)
        core = np.r_[inside, np.full(q, np.inf)]

    below = math.inf if proof.chart is None else level
    decay = result.problem.require.decay
    found.insert(0, Falls(subject, proof.decrease, roi, P, below, core, view, inner, decay))
    covered_view("level", proof.level, loops, root, proof.chart, P, level)
    if ways_out := robust_escapes(loops, roi, P, level):
        found.append(Stays(subject, proof.level, roi, P, level, core, view, ways_out))
    return [*found, *region_obligations(result, proof, loops.nominal)]


def _settling(
    result: Result, end: Settling, subject: Subject, P: Floats, level: float
) -> Iterator[Obligation]:
    problem, roi, stated = result.problem, result.inner_roi, result.settles_within
    loops = subject.disturbed
    assert loops is not None
    require(0 < end.inner < (result.level or 0), "the inner level is not between 0 and the level")
    require(
        settling.holds_centre(loops, roi, P, level),
        "the centre of V is not shown to lie in the region, which may be empty",
    )
    require(
        not (end.remainders and loops.nominal.is_continuous),
        "a remainder is about steps, and continuous feedback takes none",
    )
    box = settling.first_box(loops, roi, P, end.inner)
    for each in end.remainders:
        require(
            np.isfinite(each.model).all()
            and np.isfinite(each.gauge).all()
            and 0 <= each.doublings <= settling.most_doublings(loops),
            "a remainder holds a number that is not finite, or is summed over too many steps",
        )
        root = Rational.of(box[0]), Rational.of(box[1])
        view = covered_view("remainder", each.tree, loops, root, end.chart, P, end.inner)
        states = roi.intersect(settling.as_polytope(loops, box))
        yield Fits(subject, each.tree, states, P, end.inner, None, view, each)
        box = settling.next_box(loops, box, each.model, each.gauge, each.doublings)
    proved = settling.half_widths(loops, box, problem.near)
    if stated is None or not (stated >= proved).all():
        raise Invalid(f"the proof shows only that paths end within {state_text(proved)}")
    require(
        result.status is not Status.CERTIFIED
        or (problem.settle is not None and (stated <= problem.settle).all()),
        "the status is certified, but the box that paths end in is larger than `settle` allows",
    )


def _staying(
    result: Result, proof: RobustProof, end: Staying, loops: Disturbed, around: Neighbourhood
) -> Iterator[Obligation]:
    (P, _, order), n, q = function_of(result), loops.n, loops.uncertainty.size
    half_widths = proof.radius * proof.unit
    require(
        np.isfinite(half_widths).all()
        and proof.radius.min() >= tangent.LEAST_RADIUS
        and np.array_equal(half_widths / proof.unit, proof.radius),
        "the box around the equilibrium has no positive, finite size",
    )
    require_cover("values", end.cells, *map(Rational.of, loops.ranges))
    leaves = np.flatnonzero(end.cells.axis == LEAF).tolist()
    require(len(leaves) == len(end.shells), "the proof around the equilibrium is incomplete")
    shells, outer, view = dict(zip(leaves, end.shells, strict=True)), proof.radius, None
    roi, shell = result.inner_roi, None
    if proof.chart is not None:
        outer, view = np.ones(n), View(proof.chart.basis).with_values(q)
        shell = tangent.around_cube(proof.chart.basis, proof.unit)
    root, core = Rational.of(np.pad(outer, (0, q))), np.r_[tangent.SHELL * outer, [np.inf] * q]
    for nodes, lows, highs in end.cells.leaves():
        for node, lower, upper in zip(nodes.tolist(), lows.T, highs.T, strict=True):
            cell = staying.over_cell(loops, lower, upper)
            values = f"the values around {state_text(cell.x[n:].floats())}"
            require(staying.stays(cell, n), f"{values} are not shown to keep the equilibrium")
            near = staying.tangent_loops(loops, around, cell, roi, order, half_widths, shell)
            if near is None:
                raise Invalid(f"the box around the equilibrium is too large for {values}")
            require_cover("local", shells[node], -root, root)
            subject = Subject.under(near, is_tangent=True)
            falls = Falls(subject, shells[node], Polytope.everything(n), P, math.inf, core, view)
            yield replace(falls, decay=result.problem.require.decay)


def require_refutation(result: Result, witness: RobustWitness, loops: Disturbed) -> None:
    if result.order is None:
        raise Invalid("the witness has no order")
    require(
        len(witness.states) == len(witness.values) == len(witness.weights) > 0,
        "the witness is empty, or a part of it is missing",
    )
    S = robust_cut_sum(loops, result.problem, witness, result.order)
    if isinstance(S, str):
        raise Invalid(f"the witness fails: {S}")
    require(
        rules_out(S),
        "the witness fails: the weighted sum of its cuts is not positive semidefinite",
    )
