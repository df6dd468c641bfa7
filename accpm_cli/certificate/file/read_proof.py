"""The file's proof or witness. Only types and shapes are judged here."""

from __future__ import annotations

import math

import numpy as np

from ...claims.chart import Chart
from ...claims.proof import (
    FailingStart,
    Growth,
    Haven,
    InfeasibleWitness,
    LyapunovProof,
    NoEquilibriumWitness,
    Proof,
    Remainder,
    RobustProof,
    RobustWitness,
    Settling,
    Staying,
    Storey,
    TargetProof,
    UnstableWitness,
)
from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from ...maths.rational import Rational
from ...maths.tree import Tree
from ...model.problem import Problem
from ...model.uncertainty import Uncertainty
from ...readers.syntax.capacity import MAX_ORDER
from .container import Refused
from .fields import Fields

MAX_DIGITS = 2**16
"""Hexadecimal digits in an exact number. A deep network's equilibrium takes a few thousand."""


def read_proof(group: Fields, problem: Problem) -> Proof:
    n, q, constants = (
        len(problem.near),
        (problem.uncertainty or Uncertainty()).size,
        len(problem.constants),
    )
    kind, origin, unit = (
        group.text("kind"),
        read_exact(group / "origin", n),
        group.floats("unit", n),
    )
    smooth = "smooth" in group.features
    doubt = read_exact(group / "doubt", n) if smooth and "doubt" in group else None
    robust = "robust" in group.features
    if kind == "lyapunov" or (robust and kind in ("robust", "settling")):
        chart = _chart(group / "chart", n) if "chart" in group.features else None
        is_curved = smooth or chart or problem.hold is not None
        local = _tree(group / "local", n) if is_curved and "local" in group else None
        course = n + constants + (problem.require.band is not None)
        growth = _growth(group / "growth", course, q - constants) if "growth" in group else None
        haven = None
        if "require" in group.features and "haven" in group:
            haven = Haven((group / "haven").number("level"), _tree(group / "haven", n + q))
        storey = _storey(group / "storey", n, q) if "storey" in group.features else None
        axes = n if kind == "lyapunov" else n + q
        trees = _tree(group / "decrease", axes), _tree(group / "level", axes)
        parts = (origin, unit, group.floats("radius", n), *trees, growth, doubt, local, chart)
        if kind == "lyapunov":
            return LyapunovProof(*parts, haven=haven, storey=storey)
        end = _staying(group, n, q) if kind == "robust" else _settling(group / "settling", n, q)
        return RobustProof(*parts, end=end, haven=haven, storey=storey)
    if kind == "target" and kind in group.features:
        course = n + constants + (problem.require.band is not None or problem.goal is not None)
        growth = _growth(group / "growth", course, q - constants)
        returns = _growth(group / "returns", n, 0) if "returns" in group else None
        trap, deadline = (
            group.optional(group.polytope, "trap", n),
            group.optional(group.number, "deadline"),
        )
        return TargetProof(origin, unit, growth, deadline, trap, returns)
    if robust and kind == "robust-infeasible":
        steps = group.floats("states", None, n), group.floats("values", None, q)
        return RobustWitness(origin, unit, *steps, group.floats("weights", None))
    if kind == "infeasible":
        modes = group.indices("modes", None, None)
        starts = read_exact(group / "starts", len(modes), n)
        at_rest = read_exact(group / "at_rest", n) if smooth and "at_rest" in group else None
        weights = group.floats("weights", None)
        return InfeasibleWitness(origin, unit, starts, modes, weights, doubt, at_rest)
    if kind == "failing-start" and kind in group.features:
        path = group.floats("start", n), group.floats("values", None, q)
        return FailingStart(origin, unit, *path, group.number("time"), group.whole("breaks"))
    if kind == "unstable":
        return UnstableWitness(origin, unit, group.floats("matrix", n, n), doubt)
    if kind == "no-equilibrium":
        return NoEquilibriumWitness(origin, unit, _tree(group / "movement", n))
    raise group.damaged("kind", f"is {kind!r:.40}, which is no kind of proof")


def read_exact(group: Fields, *shape: int) -> Rational:
    numerals = [*group.texts("numerators", math.prod(shape)), group.text("denominator")]
    if max(map(len, numerals)) > MAX_DIGITS:
        raise Refused(f"holds an exact number of more than {MAX_DIGITS:,} digits in {group.path}")
    *numerators, denominator = (int(numeral, 16) for numeral in numerals)
    if denominator <= 0:
        raise group.damaged("denominator", "is not positive")
    return Rational(np.array(numerators, dtype=object).reshape(shape), denominator)


def _tree(group: Fields, n: int) -> Tree:
    lower, upper = group.floats("lower", n), group.floats("upper", n)
    return Tree(lower, upper, group.indices("axis", None), group.floats("at", None))


def _growth(group: Fields, n: int, q: int) -> Growth:
    slices = group.indices("slices", q).tolist() if q and "slices" in group.features else ()
    ranks = group.indices("rank", None), group.indices("steps", None)
    return Growth(_tree(group, n), *ranks, tuple(slices))


def _storey(group: Fields, n: int, q: int) -> Storey:
    levels = group.number("level"), group.number("centre"), group.number("top")
    walls = group.optional(group.polytope, "walls", n) or Polytope.everything(n)
    chart = _chart(group / "chart", n) if "chart" in group else None
    return Storey(read_matrix(group, n), *levels, walls, _tree(group, n + q), chart)


def read_matrix(group: Fields, n: int) -> Floats:
    """P."""
    P = group.floats("P", None, None)
    if P.shape not in [(k * n, k * n) for k in range(1, MAX_ORDER + 2)]:
        raise group.damaged("P", f"has the shape {P.shape}, which does not fit {n} states")
    return P


def _chart(group: Fields, n: int) -> Chart:
    return Chart(group.floats("basis", n, n), group.number("floor"))


def _staying(group: Fields, n: int, q: int) -> Staying:
    shells = tuple(_tree(each, n + q) for each in (group / "shells").numbered())
    return Staying(_tree(group / "cells", q), shells)


def _settling(group: Fields, n: int, q: int) -> Settling:
    remainders = (
        Remainder(
            each.floats("model", n, n + q + 1),
            each.floats("gauge", n, n),
            each.whole("doublings"),
            _tree(each, n + q),
        )
        for each in ((group / "remainders").numbered() if "remainders" in group else ())
    )
    return Settling(group.number("inner"), _chart(group / "chart", n), tuple(remainders))
