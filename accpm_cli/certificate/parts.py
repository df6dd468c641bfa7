"""What a result with several parts claims, and a margin: each must follow from the rest."""

from __future__ import annotations

import math
from dataclasses import replace

from ..claims.margin import KINDS, Margin
from ..claims.proof import Parts
from ..claims.result import Result, Status, ends_within
from ..model.deployment import GAIN, Line, with_delay
from ..model.problem import Problem
from .faults import Invalid, require
from .staleness import differences


def require_parts(result: Result, proof: Parts) -> None:
    """Together they must be about the whole problem, and show all that the result states."""
    problem, parts = result.problem, proof.results
    require(all(part.has_region and not part.margin for part in parts), "a part proves no region")
    wanted = _delays(result, parts) if proof.parameter is None else _slices(problem, proof)
    for index, (part, own) in enumerate(zip(parts, wanted, strict=True)):
        changed = differences(part, replace(own, source=part.problem.source, folded=frozenset()))
        require(
            not changed and part.scale == result.scale,
            f"part {index} is about another problem: it differs in {', '.join(changed) or 'scale'}",
        )
    require(
        result.status is not Status.CERTIFIED or all(x.status is result.status for x in parts),
        "the status is certified, but that of a part is not",
    )
    require(
        not result.whole_roi or all(part.whole_roi for part in parts),
        "the file claims the whole ROI, but a part proves less",
    )
    box, stated = ends_within(problem, parts), result.settles_within
    require(
        stated is None if box is None else stated is not None and (stated >= box).all(),
        "the stated box that paths end in does not hold those of the parts",
    )
    described = (result.P, result.level, result.equilibrium, result.local_matrix, result.coverage)
    require(all(each is None for each in described), "the file describes one V, but has several")


def _slices(problem: Problem, proof: Parts) -> list[Problem]:
    place, whole = proof.parameter, problem.uncertainty
    if whole is None or place is None or place not in whole.constant:
        raise Invalid("the proof cuts the range of a parameter that is not constant")
    reached, found = whole.parameters.lower[place], []
    for part in proof.results:
        own = part.problem.uncertainty
        if own is None or own.names != whole.names:
            raise Invalid("a part has other parameters than the problem")
        lower, upper = own.parameters.lower[place], own.parameters.upper[place]
        require(lower <= reached <= upper, f"the slices of {whole.names[place]} leave a gap")
        found.append(replace(problem, uncertainty=whole.narrowed(place, lower, upper)))
        reached = upper
    require(
        reached >= whole.parameters.upper[place],
        f"the slices of {whole.names[place]} end before its range does",
    )
    return found


def _delays(result: Result, parts: tuple[Result, ...]) -> list[Problem]:
    problem, delays = result.problem, [part.problem.delay for part in parts]
    require(
        delays == list(range(delays[0], delays[0] + len(parts))) and problem.delay in delays,
        "the parts do not have each delay from the problem's own outwards",
    )
    line, found = Line.of(problem), []
    for part in parts:
        own = Line.of(part.problem) if part.problem.delay else line
        require(line.is_like(own), "a delay line does not start with the equilibrium's input")
        found.append(with_delay(problem, part.problem.delay, own))
    return found


def require_margin(result: Result, margin: Margin) -> None:
    """The range that it states must be one that the problem, or the parts, are about."""
    require(margin.kind in KINDS, "the file has a margin of an unknown kind")
    if margin.proved is None:
        return
    require(
        result.status is Status.CERTIFIED and result.whole_roi,
        "the file states a margin, but does not certify the whole ROI",
    )
    require(
        margin.proved == _proved(result, margin),
        f"the stated margin of the {margin.name} is not the one that is proved",
    )


def _proved(result: Result, margin: Margin) -> tuple[float, float] | None:
    problem, proof, require = result.problem, result.proof, result.problem.require
    if margin.kind == "scale":
        return None if problem.keep_in_roi else (0, problem.scale)
    if margin.kind == "delay":
        delayed = (
            proof.results if isinstance(proof, Parts) and proof.parameter is None else [result]
        )
        return delayed[0].problem.delay, delayed[-1].problem.delay
    if margin.kind == "settling":
        return None if require.band is None else (require.deadline, require.deadline)
    if margin.kind == "peak":
        limits = (limit for limit in require.always[-1:] if limit.text == margin.subject)
        return next((x.closed for x in limits if math.isfinite(x.upper - x.lower)), None)
    name, values = GAIN if margin.kind == "gain" else margin.subject, problem.uncertainty
    if values is None or name not in values.names:
        return None
    place = values.names.index(name)
    return values.parameters.lower[place], values.parameters.upper[place]
