"""Re-prove a stored result from its problem and its hints, trusting nothing that was derived."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..claims.infeasibility import cut_sum, exception_to, robust_cut_sum
from ..claims.instability import survives_rounding
from ..claims.neighbourhood import Neighbourhood
from ..claims.proof import InfeasibleWitness, LyapunovProof, Proof, RobustWitness, UnstableWitness
from ..claims.result import Progress, Reporter, Result, Status
from ..maths.arrays import Floats
from ..model.disturbed import Disturbed
from ..model.loop import Loop
from ..model.problem import Problem
from ..wording import in_full, rounded_down, rounded_up_all, state_text
from . import premises
from .exact.checker import ExactChecker
from .fast import FastChecker
from .faults import Invalid, fault_of
from .figures import require_not_overstated
from .obligations import (
    Decrease,
    Failure,
    Falls,
    Fits,
    Level,
    Local,
    Movement,
    Obligation,
    OneStep,
    Reach,
    Remains,
    Report,
)
from .staleness import differences

_Checker = Callable[[Loop, Proof], ExactChecker | FastChecker]

_CLAIMS: dict[type, str] = {
    Decrease: "the decrease of V",
    Local: "the decrease of V for every slope around the equilibrium",
    Level: "the level (no state below it steps out of the ROI or the domain)",
    Falls: "the decrease of V under every value",
    Remains: "the level (no state below it steps out of the ROI or the domain, under any value)",
    Fits: "the bound on a step from the states that paths end among",
    Movement: "the absence of an equilibrium",
    Reach: "the growth (a box reaches the certified region or boxes of a lower rank)",
}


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

    checker: _Checker = partial(ExactChecker if exact else FastChecker, jobs=jobs)
    fault = None if spec is None else _staleness(result, spec)
    fault = fault or fault_of(lambda: _prove(result, checker, report))
    reason = fault or _what_holds(result) + ("" if spec is None else _about(result, spec))
    return Verdict(fault is None, reason[0].upper() + reason[1:] + ".", time.perf_counter() - start)


def _staleness(result: Result, spec: Problem) -> str | None:
    if not (changed := differences(result, spec)):
        return None
    remedy = "run `lyap verify` again"
    if changed == ["roi.scale"] and spec.keep_in_roi:
        scale = in_full(result.scale)
        remedy = (
            f"with `keep_in_roi` that makes it another controller, so deploy the set at scale "
            f"{scale} and write `roi.scale: {scale}`, or {remedy}"
        )
    return f"the certificate is stale: it differs from the spec in {', '.join(changed)}; {remedy}"


def _prove(result: Result, checker: _Checker, report: Report) -> None:
    loop, claims = premises.established(result)
    if loop is None or (proof := result.proof) is None or not claims:
        return
    boxes = checker(loop, proof)
    nodes = np.array([0, *(len(claim.tree.axis) for claim in claims)])
    marks = (nodes.cumsum() / nodes.sum()).tolist()
    for claim, first, last in zip(claims, marks, marks[1:], strict=False):
        own = checker(claim.loop, claim.proof) if isinstance(claim, Local) else boxes
        if failure := own.failure(claim, partial(_report_between, report, first, last)):
            raise Invalid(_where(claim, failure, proof))
    require_not_overstated(result)
    report(1.0)


def _report_between(report: Report, first: float, last: float, share: float) -> None:
    report(first + (last - first) * share)


def _where(claim: Obligation, failure: Failure, proof: Proof) -> str:
    view = claim.view if isinstance(claim, Decrease | Level | OneStep) else None
    kind = "box" if view is None else "slanted box"
    axes = claim.loops if isinstance(claim, OneStep) else proof
    if len(axes.unit) > len(proof.unit):
        kind += " of states and values"

    def text(y: Floats) -> str:
        return state_text(
            axes.origin.floats() + (y if view is None else view.basis @ y) * axes.unit
        )

    box = f"the {kind} from {text(failure.lower)} to {text(failure.upper)}"
    if failure.state is None or not failure.false:
        return f"{_CLAIMS[type(claim)]} is not proved on {box}"
    return f"{_CLAIMS[type(claim)]} fails at the state {text(failure.state)}, in {box}"


def _what_holds(result: Result) -> str:
    proof = result.proof
    if isinstance(proof, LyapunovProof):
        turns = ", up to whole turns" if proof.growth and result.problem.angles else ""
        end = "converges to the equilibrium"
        if result.settles_within is not None:
            end = f"ends within {rounded_up_all(result.settles_within)} of `equilibrium.near`"
        always = "" if result.problem.uncertainty is None else ", whatever the uncertain values are"
        return f"{_region(result, proof)} {end}{turns}{always}"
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
        S = cut_sum(Loop.of(result.problem.system), result.problem.roi, proof)
        assert not isinstance(S, str)
        return f"no function of order {result.order} decreases on the ROI{exception_to(S)}"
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


def _region(result: Result, proof: LyapunovProof) -> str:
    if result.whole_roi:
        return "every state of the ROI"
    assert result.level is not None
    roi = "the ROI" + (
        "" if result.inner_scale is None else f" at scale {in_full(result.inner_scale)}"
    )
    below = f" with V < {rounded_down(result.level, 6)}" if math.isfinite(result.level) else ""
    grown = "" if proof.growth is None else ", or of the ROI in a grown box,"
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
