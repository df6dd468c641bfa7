"""The verdict `infeasible`: why, where, and what to try next."""

from __future__ import annotations

import numpy as np

from ...claims.infeasibility import exception_to
from ...claims.proof import InfeasibleWitness, RobustWitness
from ...claims.result import Result, Status
from ...clock import winding_up
from ...model.problem import AUTO_ORDERS, Problem
from ...verifiers.cuts import gauge
from ...wording import function_class, vector
from ..dynamics.interface import Dynamics
from .witness import Impossible

_SHOWN_VALUES = 3


@winding_up()
def infeasible(dynamics: Dynamics, found: Impossible) -> Result:
    problem, witness, order = dynamics.problem, found.witness, found.order
    states, S = witness.states, dynamics.cut_sum(witness, order)
    assert not isinstance(S, str)
    outermost = states[gauge(dynamics.cells, dynamics.frame.deviations(states)).argmax()]
    where = " outside `equilibrium.settle`" * (problem.settle is not None)
    if problem.require.decay and isinstance(witness, InfeasibleWitness):
        where += " as fast as `require.decay` asks"
    finding = (
        f"No {function_class(order)} decreases on this ROI{where}{exception_to(S)}, as states out "
        f"to {vector(outermost)}{_values(problem, found)} show"
    )
    higher = f"`--order {order + 1}`" * (problem.hold is None)
    if isinstance(witness, InfeasibleWitness) and _is_at_rest(dynamics, witness):
        finding = f"The ROI holds a second equilibrium, at {vector(outermost)}"
        higher, finding = "", f"{finding}, so no function of any order decreases on it"
    if not dynamics.fails_at_any_scale(witness, order):
        remedy = "try `lyap roa` for a part of it, a smaller scale (`lyap roa-scale`)"
        remedy += f" or {higher}" * bool(higher and order < AUTO_ORDERS[-1])
    elif isinstance(witness, RobustWitness):
        remedy = "simulation fails near the centre too, so "
        remedy += "narrow the ranges or change" if dynamics.values else "check"
        remedy += " the controller"
    else:
        remedy = "the loop fails in this way however near its equilibrium, so no scale can help"
        remedy += f"; try {higher}, or check the controller" * bool(higher)
    result = Result(
        *(problem, Status.INFEASIBLE, f"{finding}; {remedy}.", order, witness.origin.floats()),
        proof=witness,
        failed_at=outermost,
    )
    return result if isinstance(witness, RobustWitness) else dynamics.described(result)


def _is_at_rest(dynamics: Dynamics, witness: InfeasibleWitness) -> bool:
    first = witness.starts[0]
    stays = any(x.equals(first) for x in dynamics.frame.loop.successors(first).values())
    return len(witness.weights) == 1 and (stays or witness.at_rest is not None)


def _values(problem: Problem, found: Impossible) -> str:
    """The uncertain values of the steps that weigh most."""
    if not isinstance(witness := found.witness, RobustWitness) or problem.uncertainty is None:
        return ""
    labels = problem.uncertainty.labels(problem.states)
    rows = (zip(labels, row, strict=True) for row in witness.values[np.argsort(-witness.weights)])
    sets = list(dict.fromkeys(", ".join(f"{k} = {v + 0.0:.6g}" for k, v in row) for row in rows))
    others = " and others" * (len(sets) > _SHOWN_VALUES)
    return f" with {' and with '.join(sets[:_SHOWN_VALUES])}{others}"
