"""A proof or a witness, as a group of the file."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...claims.chart import Chart
from ...claims.proof import (
    FailingStart,
    Growth,
    InfeasibleWitness,
    LyapunovProof,
    Proof,
    RobustProof,
    RobustWitness,
    Settling,
    Staying,
    TargetProof,
    UnstableWitness,
)
from ...maths.rational import Rational
from ...maths.tree import Tree
from .container import encode_text

Group = dict[str, Any]
"""Names of subgroups, arrays, numbers and texts. None is left out of the file."""


def proof_group(proof: Proof) -> Group:
    group: Group = {"origin": exact_group(proof.origin), "unit": proof.unit}
    group["doubt"] = None if proof.doubt is None else exact_group(proof.doubt)
    if isinstance(proof, LyapunovProof):
        group["growth"] = proof.growth and _growth(proof.growth)
        trees = {"decrease": _tree(proof.decrease), "level": _tree(proof.level)}
        if haven := proof.haven:
            group["haven"] = _tree(haven.tree) | {"level": haven.level}
        if storey := proof.storey:
            walls = {"F": storey.walls.F, "h": storey.walls.h} if len(storey.walls.h) else None
            own = {name: getattr(storey, name) for name in ("P", "level", "centre", "top")}
            group["storey"] = _tree(storey.tree) | own | {"walls": walls}
            group["storey"]["chart"] = storey.chart and _chart(storey.chart)
        group["local"] = None if proof.local is None else _tree(proof.local)
        group["chart"] = None if proof.chart is None else _chart(proof.chart)
        end = _end(proof.end) if isinstance(proof, RobustProof) else {"kind": "lyapunov"}
        return group | trees | end | {"radius": proof.radius}
    if isinstance(proof, TargetProof):
        group["trap"] = proof.trap and {"F": proof.trap.F, "h": proof.trap.h}
        group["growth"], group["returns"] = (
            x and _growth(x) for x in (proof.growth, proof.returns)
        )
        return group | {"kind": "target", "deadline": proof.deadline}
    if isinstance(proof, RobustWitness):
        steps = {"states": proof.states, "values": proof.values, "weights": proof.weights}
        return group | steps | {"kind": "robust-infeasible"}
    if isinstance(proof, InfeasibleWitness):
        paths = {
            "starts": exact_group(proof.starts),
            "modes": proof.modes,
            "weights": proof.weights,
        }
        group["at_rest"] = None if proof.at_rest is None else exact_group(proof.at_rest)
        return group | paths | {"kind": "infeasible"}
    if isinstance(proof, FailingStart):
        path = {name: getattr(proof, name) for name in ("start", "values", "time", "breaks")}
        return group | path | {"kind": "failing-start"}
    if isinstance(proof, UnstableWitness):
        return group | {"kind": "unstable", "matrix": proof.matrix}
    return group | {"kind": "no-equilibrium", "movement": _tree(proof.tree)}


def exact_group(values: Rational) -> Group:
    # Hexadecimal, because Python limits the length of decimal numerals.
    numerators = encode_text([f"{value:x}" for value in values.num.flat])
    return {"numerators": numerators, "denominator": f"{values.den:x}"}


def _tree(tree: Tree) -> Group:
    axis = tree.axis.astype(np.int16)
    return {"lower": tree.lower, "upper": tree.upper, "axis": axis, "at": tree.at}


def _growth(growth: Growth) -> Group:
    ranks = {"rank": growth.rank, "steps": growth.steps, "slices": growth.slices or None}
    return _tree(growth.tree) | ranks


def _chart(chart: Chart) -> Group:
    return {"basis": chart.basis, "floor": chart.floor}


def _end(end: Settling | Staying) -> Group:
    if isinstance(end, Staying):
        shells = dict(enumerate(map(_tree, end.shells)))
        return {"kind": "robust", "cells": _tree(end.cells), "shells": shells}
    remainders = (
        _tree(each.tree) | {"model": each.model, "gauge": each.gauge, "doublings": each.doublings}
        for each in end.remainders
    )
    parts = {"inner": end.inner, "chart": _chart(end.chart)}
    return {"kind": "settling", "settling": parts | {"remainders": dict(enumerate(remainders))}}
