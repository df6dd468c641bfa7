"""A refutation must hold of the regions as they were typed, and not only in a closed gap.

Closing a gap adds paths. A proof covers them too, but a witness among them refutes nothing.
"""

from __future__ import annotations

from dataclasses import replace

from ...claims.infeasibility import cut_sum, robust_cut_sum, rules_out
from ...claims.neighbourhood import Neighbourhood
from ...claims.proof import InfeasibleWitness, RobustWitness, UnstableWitness
from ...claims.result import Result, Status
from ...model.disturbed import Disturbed
from ...model.loop import Loop

_IN_A_GAP = (
    "Undecided: the loop fails only as far as a mode acts in a gap between the regions, where the "
    "spec gives it none; make the regions meet, or lower `plant.tolerance` to leave the gap open."
)


def upheld(result: Result) -> Result:
    """The result, or `unknown` if it is a refutation that needs the mending."""
    if not needs_mending(result):
        return result
    return replace(result, status=Status.UNKNOWN, reason=_IN_A_GAP, proof=None)


def needs_mending(result: Result) -> bool:
    """Whether the result has a witness that fails once each mode acts only where it was typed."""
    problem, witness = result.problem, result.proof
    if problem.unmended is None:
        return False
    if not isinstance(witness, InfeasibleWitness | RobustWitness | UnstableWitness):
        return False
    pairs = zip(problem.modes, problem.unmended, strict=False)
    modes = tuple(replace(mode, region=typed.region, guard=typed.guard) for mode, typed in pairs)
    # A path needs a mode at each step, so the domain's outside has no part in this.
    loop = Loop.of(replace(problem.system, modes=modes), exits=())
    if isinstance(witness, UnstableWitness):
        return not Neighbourhood(loop, witness.origin, witness.doubt).is_equilibrium()
    if isinstance(witness, InfeasibleWitness):
        S = cut_sum(loop, problem.roi, witness)
    else:
        loops = Disturbed.of(loop, problem.uncertainty, witness.origin, witness.unit)
        S = robust_cut_sum(loops, problem, witness, result.order or 0)
    return isinstance(S, str) or not rules_out(S)
