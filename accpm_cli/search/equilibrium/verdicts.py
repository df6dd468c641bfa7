"""The verdicts that the equilibrium alone decides: why, where, and what to try next."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...claims.proof import NoEquilibriumWitness, UnstableWitness
from ...claims.result import Result, Status
from ...maths.arrays import Floats
from ...model.problem import Problem
from ...wording import listed, rounded_down, rounded_up, state_text, vector
from .advice import CHATTERS, jumps_at, remedy
from .operating_point import OperatingPoint


def unstable(point: OperatingPoint, spectral_radius: float) -> Result:
    assert point.matrix is not None
    frame, x = point.frame, point.frame.origin.floats()
    kind = "smooth at" if frame.loop.is_smooth else "linear around"
    matrix = point.matrix.mid.floats()
    pole, time = f"of modulus {rounded_down(max(spectral_radius, 1), 6)}", " and sample time"
    if frame.gives_rates:
        part = max(np.linalg.eigvals(matrix).real.max(), 0.0)
        pole, time = f"with the real part {rounded_down(part, 6)}", ""
    reason = (
        f"The loop is {kind} its equilibrium {vector(x)} and has an eigenvalue {pole} there, so no "
        f"scale or order can help; retrain the controller, or check the plant's signs{time}."
    )
    witness = UnstableWitness(frame.origin, frame.unit, matrix, frame.doubt)
    facts = Result(point.problem, Status.UNSTABLE, reason, None, x, local_matrix=matrix)
    return replace(facts, proof=witness, failed_at=x)


def no_equilibrium(
    problem: Problem, witness: NoEquilibriumWitness, nearest: Floats | None
) -> Result:
    """`nearest` is the nearest equilibrium that was found further out."""
    within = listed(rounded_down(distance, 6) for distance in problem.within)
    reason = f"The loop has no equilibrium within {within} of {state_text(problem.near)}"
    if jumps_at(problem, problem.near):
        reason += f": the plant jumps at that point, {CHATTERS}."
    elif nearest is None:
        reason += f", and none was found further out; {remedy(problem)}."
    else:
        away = listed(rounded_up(gap, 6) for gap in np.abs(nearest - problem.near))
        reason += (
            f"; the nearest found is {vector(nearest)}, off by {away}: {remedy(problem)}, or "
            "accept it by raising `equilibrium.within` past that or moving `near` to it."
        )
    return Result(problem, Status.NO_EQUILIBRIUM, reason, proof=witness, failed_at=nearest)


def not_fixed_by_all(problem: Problem, x: Floats) -> Result:
    reason = (
        f"{vector(x)} lies on a mode boundary and is shown to be fixed by only some of the modes "
        "that meet there; check their `c`, or move the boundary off the equilibrium."
    )
    if jumps_at(problem, x):
        reason = (
            f"The plant jumps at {vector(x)}, which only some of the modes there hold still, or "
            f"none, {CHATTERS}."
        )
    return Result(problem, Status.UNKNOWN, reason, failed_at=x)


def not_interior(problem: Problem, x: Floats) -> Result:
    reason = (
        f"The equilibrium {vector(x)} is not in the interior of the scaled ROI and the domain; "
        "try a larger scale, or move `equilibrium.near` to it."
    )
    return Result(problem, Status.UNKNOWN, reason, failed_at=x)
