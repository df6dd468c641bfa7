"""Re-prove a stored result from its problem and its hints, trusting nothing that was derived."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import compiled
from ..claims.infeasibility import cut_sum, exception_to, robust_cut_sum
from ..claims.instability import survives_rounding
from ..claims.neighbourhood import Neighbourhood
from ..claims.proof import (
    Ending,
    FailingStart,
    InfeasibleWitness,
    RobustWitness,
    TargetProof,
    UnstableWitness,
)
from ..claims.result import (
    Progress,
    Reporter,
    Result,
    Status,
    failure_of,
    storey_in_words,
    time_to_goal,
)
from ..errors import InputError
from ..maths.arrays import Floats
from ..model.disturbed import Disturbed
from ..model.loop import Loop
from ..model.problem import Problem
from ..readers.margins import with_margin
from ..wording import in_full, rounded_down, rounded_up_all, state_text
from . import premises
from .exact.checker import ExactChecker
from .fast import FastChecker
from .faults import Invalid, fault_of
from .figures import require_not_overstated
from .obligations import (
    Arrives,
    Descends,
    Failure,
    Falls,
    Fits,
    Moves,
    Obligation,
    OneStep,
    Report,
    Stays,
)
from .staleness import differences

_RULES: dict[type, str] = {
    Falls: "the decrease of V",
    Stays: "the level (no state below it steps out of the ROI or the domain)",
    Fits: "the bound on a step from the states that paths end among",
    Descends: "the decrease of the spec's own V, with no state below its level stepping out,",
    Moves: "the absence of an equilibrium",
    Arrives: "the growth (a box reaches the certified region or boxes of a lower rank)",
}
_FLOWS = (", under continuous feedback", ", along the true flow under a held input")


@dataclass(frozen=True)
class Verdict:
    """Whether what a result claims is proved. A refutation can be valid, and so can `unknown`."""

    valid: bool
    reason: str
    seconds: float

    def __bool__(self) -> bool:
        """`valid`, so that `assert check(result)` means what it says."""
        return self.valid


def check(
    result: Result,
    *,
    exact: bool = False,
    spec: Problem | None = None,
    progress: Reporter | None = None,
    jobs: int = 1,
) -> Verdict:
    """The work of `accpm_cli.check`, which has the meaning of the arguments."""
    start = time.perf_counter()

    def report(share: float) -> None:
        if progress is not None:
            progress(Progress("checking", time.perf_counter() - start, share=share))

    checker = ExactChecker(jobs) if exact else FastChecker(jobs)
    with compiled.using(None):
        fault = None if spec is None else _staleness(result, spec)
        fault = fault or fault_of(lambda: _prove(result, checker, report))
    reason = fault or _what_holds(result) + ("" if spec is None else _about(result, spec))
    return Verdict(fault is None, reason[0].upper() + reason[1:] + ".", time.perf_counter() - start)


def _staleness(result: Result, spec: Problem) -> str | None:
    try:
        spec = spec if result.margin is None else with_margin(spec, result.margin)
    except InputError as error:
        return f"the certificate is stale: the spec has no such margin ({error})"
    if not (changed := differences(result, spec)):
        return None
    command = "margin" if result.margin else "roa" if result.coverage else "verify"
    remedy = f"run `lyap {command}` again"
    if changed == ["roi.scale"] and spec.keep_in_roi:
        scale = in_full(result.scale)
        remedy = (
            f"with `keep_in_roi` that makes it another controller, so deploy the set at scale "
            f"{scale} and write `roi.scale: {scale}`, or {remedy}"
        )
    return f"the certificate is stale: it differs from the spec in {', '.join(changed)}; {remedy}"


def _prove(result: Result, checker: ExactChecker | FastChecker, report: Report) -> None:
    if not (claims := premises.established(result)):
        return
    nodes = np.array([0, *(len(claim.tree.axis) for claim in claims)])
    marks = (nodes.cumsum() / nodes.sum()).tolist()
    for claim, first, last in zip(claims, marks, marks[1:], strict=False):
        if failure := checker.failure(claim, partial(_report_between, report, first, last)):
            raise Invalid(_where(claim, failure))
    for each in {result, *result.pieces}:
        require_not_overstated(each)
    report(1.0)


def _report_between(report: Report, first: float, last: float, share: float) -> None:
    report(first + (last - first) * share)


def _where(claim: Obligation, failure: Failure) -> str:
    subject, view = claim.subject, claim.view if isinstance(claim, OneStep | Descends) else None
    rule = _RULES[type(claim)] + " for every slope around the equilibrium" * subject.is_tangent
    if isinstance(claim, Stays) and not claim.escapes[0].cell.F.any():
        rule = "a requirement (each step from below the level meets it)"
    elif isinstance(claim, Arrives) and claim.ending is not Ending.CORE:
        rule = f"the claim that boxes reach {claim.ending.value}"
    elif isinstance(claim, Arrives) and claim.at_once:
        rule = "the decay (a box lies where V falls)"
    axes = (
        subject.disturbed
        if subject.disturbed and isinstance(claim, OneStep | Descends)
        else subject
    )
    kind = "box" if view is None else "slanted box"
    kind += " of states and values" * (len(axes.unit) > len(subject.unit))

    def text(y: Floats) -> str:
        return state_text(
            axes.origin.floats() + (y if view is None else view.basis @ y) * axes.unit
        )

    box = f"the {kind} from {text(failure.lower)} to {text(failure.upper)}"
    if failure.state is None or not failure.false:
        return f"{rule} is not proved on {box}"
    return f"{rule} fails at the state {text(failure.state)}, in {box}"


def _what_holds(result: Result) -> str:
    proof = result.proof
    if isinstance(proof, FailingStart):
        start = state_text(proof.start[: result.problem.own])
        values = ", under the stored values," * (result.problem.uncertainty is not None)
        return (
            f"the path from {start} in the ROI{values} {failure_of(result.problem, proof.breaks)}"
        )
    if result.has_region:
        turns = ", up to whole turns" if result.is_grown and result.problem.angles else ""
        end = "converges to the equilibrium"
        if result.settles_within is not None:
            box = result.settles_within[: result.problem.own]
            end = f"ends within {rounded_up_all(box)} of `equilibrium.near`"
        if result.steps_to_goal is not None:
            end = f"enters the goal within {time_to_goal(result)}"
        flow = "" if result.problem.hold is None else _FLOWS[bool(result.problem.hold)]
        always = "" if result.problem.uncertainty is None else ", whatever the uncertain values are"
        kept = result.problem.require.in_words(is_continuous=result.problem.hold == 0)
        also = f"; its path meets the requirements ({'; '.join(kept)})" * bool(kept)
        also += f"; {result.margin.in_words()}" if result.margin and result.proved else ""
        return f"{_region(result)} {end}{turns}{flow}{always}{also}"
    if isinstance(proof, RobustWitness):
        problem = result.problem
        loops = Disturbed.of(Loop.of(problem.system), problem.uncertainty, proof.origin, proof.unit)
        S = robust_cut_sum(loops, problem, proof, result.order or 0)
        assert not isinstance(S, str)
        return (
            f"no function of order {result.order} about {state_text(proof.origin.floats())} "
            f"decreases on the ROI outside `settle` under the stored values{exception_to(S)}"
        )
    if isinstance(proof, InfeasibleWitness):
        problem = result.problem
        S = cut_sum(Loop.of(problem.system), problem.roi, proof, problem.require.decay)
        assert not isinstance(S, str)
        fast = " as fast as `decay` asks" * bool(problem.require.decay)
        return f"no function of order {result.order} decreases{fast} on the ROI{exception_to(S)}"
    if isinstance(proof, UnstableWitness):
        around = Neighbourhood(Loop.of(result.problem.system), proof.origin, proof.doubt)
        caveat = ", for the stored numbers; the loop before they were rounded may be stable"
        return (
            f"the loop's matrix at {state_text(proof.origin.floats())} shows that it is not "
            f"asymptotically stable{'' if survives_rounding(around) else caveat}"
        )
    return {
        Status.NO_EQUILIBRIUM: "there is no equilibrium as close as `within` asks",
        Status.UNKNOWN: "the file holds no proof, and claims nothing",
    }[result.status]


def _region(result: Result) -> str:
    if result.whole_roi:
        return "every state of the ROI"
    if isinstance(result.proof, TargetProof):
        return "every state of the ROI and the domain in a grown box"
    if result.storey is not None and result.level is not None:
        grown = " in a grown box, or" * result.is_grown
        return f"every state of the ROI and the domain{grown} {storey_in_words(result)}"
    if result.level is None:
        return "every state of the ROI that each part's region holds"
    scale = min(result.inner_scale or result.scale, result.scale)
    roi = "the ROI" + ("" if result.inner_scale is None else f" at scale {in_full(scale)}")
    below = f" with V < {rounded_down(result.level, 6)}" if math.isfinite(result.level) else ""
    grown = ", or of the ROI in a grown box," * result.is_grown
    return f"every state of {roi} in the domain{below}{grown}"


def _about(result: Result, spec: Problem) -> str:
    """That the spec matches, with what a flag or a search has changed in it."""
    changes = []
    if result.scale != spec.source.scale:
        changes.append(
            f"at scale {in_full(result.scale)}, not its own {in_full(spec.source.scale)}"
        )
    if None not in (result.order, spec.source.order) and result.order != spec.source.order:
        changes.append(f"at order {result.order}, not its own {spec.source.order}")
    elif result.status is Status.INFEASIBLE and spec.source.order is None:
        changes += [f"at order {result.order} alone"] * (result.problem.order is not None)
    return "; the file is about this spec" + (f", but {' and '.join(changes)}" if changes else "")
