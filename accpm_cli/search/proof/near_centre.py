"""Prove that V falls around the equilibrium, where no box can: by the tangent loop on a shell."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from ...claims.chart import View
from ...claims.proof import Staying
from ...claims.tangent import LEAST_RADIUS, SHELL, around_cube
from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from ...maths.tree import LEAF, Tree
from ...verifiers.boxes import rules
from ...verifiers.boxes.branch import Refuted
from ...verifiers.boxes.decrease import FailsAtAPoint, branch_and_bound
from ...verifiers.boxes.frontier import Splits
from ...verifiers.budget import Budget, StalledAtEquilibrium
from ...verifiers.falsifier import Box
from ..dynamics.interface import Dynamics
from ..dynamics.map import Map

_SHRINK_FACTOR, _SHRINKINGS = 2.0**-5, 7
"""A candidate that still fails has too little margin for any sector that floats can resolve."""
_FIRST_UNCERTAIN_RADIUS = 2.0**-16
_MOST_CELLS, _NARROWEST_CELL = 2048, 2.0**-36


@dataclass(frozen=True, eq=False)
class Centre:
    """V falls on the box of these half-widths around the equilibrium."""

    radius: Floats
    proof: Staying | None
    """None if the loop is homogeneous there, so that the boxes around it are the proof."""


def near_centre(
    budget: Budget, dynamics: Dynamics, P: Floats, view: View | None, most: float
) -> Centre | Refuted:
    """The box shrinks, and the values are split, until the tangent loops are close enough."""
    order = len(P) // dynamics.n - 1
    first = dynamics.radius(order)
    if not isinstance(dynamics, Map):
        first = np.minimum(first / 64, _FIRST_UNCERTAIN_RADIUS)
    elif view is None and not dynamics.frame.is_smooth:
        return Centre(first, None)
    fixed = dynamics.problem.settings.epsilon is not None and isinstance(dynamics, Map)
    for radius in (first * _SHRINK_FACTOR**power for power in range(1 if fixed else _SHRINKINGS)):
        if radius.min() < LEAST_RADIUS:
            break
        if dynamics.values and not all(
            dynamics.tangent(order, radius, (end, end)) for end in dynamics.ranges
        ):
            continue
        if found := _for_all_values(budget, dynamics, P, radius, view, most):
            return found
        if dynamics.values:
            break
    budget.place = dynamics.frame.origin.floats()
    raise StalledAtEquilibrium(
        "V is not shown to fall for every slope that the loop has around its equilibrium"
    )


def _for_all_values(
    budget: Budget, dynamics: Dynamics, P: Floats, radius: Floats, view: View | None, most: float
) -> Centre | Refuted | None:
    """None if the slopes' intervals stay too wide, however the values are split."""
    splits, widths = Splits(*dynamics.ranges), dynamics.ranges[1] - dynamics.ranges[0]
    pending, shells = deque([splits.root]), {}
    while pending:
        budget.require_time()
        cell = pending.popleft()
        values = cell.lower[:, 0], cell.upper[:, 0]
        found = _on_shell(budget, dynamics, P, radius, values, view, most)
        if isinstance(found, Refuted):
            return found
        if found is not None:
            shells[int(cell.node[0])] = found
            continue
        shares = (values[1] - values[0]) / np.where(widths > 0, widths, np.inf)
        if splits.count > _MOST_CELLS or shares.max(initial=0) < _NARROWEST_CELL:
            return None
        halves = splits.halve(cell, shares[:, None])
        pending += (halves[:1], halves[1:])
    cells, nodes = splits.finish()
    leaves = nodes[cells.axis == LEAF].tolist()
    return Centre(radius, Staying(cells, tuple(shells[node] for node in leaves)))


def _on_shell(
    budget: Budget,
    dynamics: Dynamics,
    P: Floats,
    radius: Floats,
    values: Box,
    view: View | None,
    most: float,
) -> Tree | Refuted | None:
    n = dynamics.n
    shell = None if view is None else around_cube(view.basis[:n, :n], dynamics.frame.unit)
    if (tangent := dynamics.tangent(len(P) // n - 1, radius, values, shell)) is None:
        return None
    outer = radius if view is None else np.ones(n)
    root, core = np.pad(outer, (0, dynamics.values)), dynamics.for_all_values(SHELL * outer)
    claim = rules.falling(
        tangent, Polytope.everything(n), P, view, decay=dynamics.problem.require.decay
    )
    try:
        found = branch_and_bound(budget, claim, (-root, root), core, most)[1]
    except FailsAtAPoint:
        return None
    finally:
        budget.place = None
    if isinstance(found, Refuted):
        # The tangent loop is the same at every scale, but it is the true one only in the box.
        found.cases[:n] *= 1 if view is None else radius.min() / np.abs(found.cases[:n]).max(axis=0)
        found.cases[n:] = (values[0] + values[1])[:, None] / 2
    return found
