"""What there is to say of a problem and a result, as pairs of a label and some words."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...claims.proof import Parts, TargetProof
from ...claims.result import Result, Status, storey_in_words, time_to_goal
from ...maths.arrays import Floats
from ...maths.float32 import FUNCTION_ERROR
from ...maths.polytope import Polytope
from ...model.problem import UNRECORDED, Problem
from ...model.uncertainty import Uncertainty
from ...wording import (
    STRAYS,
    counted,
    function_class,
    in_full,
    listed,
    percent,
    rounded_down,
    rounded_up,
    rounded_up_all,
    vector,
)

_AS_INTENDED, _AS_TYPED = 1e-12, 1e-9
"""An equilibrium that is off by these shares of the ROI's width is off by rounding alone, or by
the digits that were typed."""
_SHOWN = 4
_MOST = 0.9
"""A region with this share of the ROI leaves little to ask for."""

_MOST_ROWS = 12

Facts = Iterator[tuple[str, str]]


def plant(problem: Problem) -> str:
    if problem.hold:
        time = f"the differential equation itself, with the input held for {in_full(problem.hold)}"
    elif problem.hold is not None:
        time = "the differential equation itself, under continuous feedback"
    elif problem.source.sampling == UNRECORDED:
        time = "as its spec gives it"
    elif problem.source.sampling is not None:
        kind = "matrices" if problem.dynamics is None else "equations"
        time = f"the verdict is about its {kind} as sampled {problem.source.sampling}"
    else:
        time = "in discrete time"
    free = " and ".join(problem.free.values())
    angles = " and ".join(problem.states[axis] for axis in problem.angles)
    return (
        time
        + (f"; whole turns of {angles} do not count" if angles else "")
        + (f"; nothing is claimed of {free}" if free else "")
    )


def input_names(problem: Problem) -> tuple[str, ...]:
    default = tuple(f"u{index + 1}" for index in range(problem.network.outputs))
    return default if problem.inputs is None else problem.inputs[: problem.actuated]


def set_text(polytope: Polytope, names: Sequence[str]) -> str:
    """In its first entries, which have these names."""
    if polytope.is_box:
        ends = zip(names, *polytope.bounds, strict=False)
        parts = [
            f"{low:.12g} <= " * bool(low > -np.inf)
            + name
            + f" <= {high:.12g}" * bool(high < np.inf)
            for name, low, high in ends
            if np.isfinite([low, high]).any()
        ]
        return ", ".join(parts) or "everywhere"
    if len(polytope.h) > _MOST_ROWS:
        return f"a polytope of {len(polytope.h):,} facets"
    sums = (
        (" + ".join(f"{a:.6g} {name}" for a, name in zip(row, names, strict=False) if a), bound)
        for row, bound in zip(polytope.F, polytope.h, strict=True)
    )
    return ", ".join(
        f"{terms.replace('+ -', '- ')} <= {bound:.6g}" for terms, bound in sums if terms
    )


def domain(problem: Problem) -> Facts:
    if len(problem.modes) == 1:
        yield "domain", set_text(problem.modes[0].region, problem.states[: problem.own])


def controller(problem: Problem) -> Facts:
    """What must be deployed around the network, in the order in which it acts."""
    if (output := problem.source.output) is not None:
        yield "controller", f"the output {output!r} of its ONNX file"
    if problem.remove_offset:
        with np.errstate(all="ignore"):
            offset = listed(
                map(in_full, problem.network(problem.near[None])[0, : problem.actuated])
            )
        steady = problem.steady_input
        steady = None if steady is None else steady[: problem.actuated]
        rest = " with its memory at rest" * bool(problem.recalled)
        added = (
            ""
            if steady is None or not steady.any()
            else f", and {listed(map(in_full, steady))} is added"
        )
        yield "offset", f"its value at the set point{rest}, {offset}, is subtracted{added}"
    if problem.limits is not None:
        verb = "clipped to" if problem.limits.is_box else "projected onto"
        yield "limits", f"the input is {verb} {set_text(problem.limits, input_names(problem))}"
    if problem.keep_in_roi:
        yield "projection", "the input is projected so that the next state is in the ROI"
    end = len(problem.memory) - problem.delay * problem.actuated
    if pairs := list(zip(problem.states[problem.own :], problem.memory[:end], strict=False)):
        first = ", ".join(f"{name} = {in_full(value)}" for name, value in pairs[:_MOST_ROWS])
        yield "memory", f"it starts with {first}" + ", ..." * (end > _MOST_ROWS)
    if problem.delay:
        first = vector(problem.memory[-problem.actuated :])
        late = counted(problem.delay, "sample")
        yield "delay", f"the plant gets the input after {late}, and before that {first}"


def uncertainty(problem: Problem) -> Facts:
    if problem.uncertainty is None:
        return
    fixed, varying = problem.uncertainty.split()
    rounding = len(varying.rounding.used)

    def ranges(values: Uncertainty, count: int) -> str:
        ends = values.labels(problem.states)[:count], values.values.lower, values.values.upper
        return ", ".join(
            f"{name} from {in_full(a)} to {in_full(b)}" for name, a, b in zip(*ends, strict=False)
        )

    if fixed.size:
        yield "constant", f"{ranges(fixed, fixed.size)}; unknown, but the same at all times"
    if varying.size > rounding:
        when = "any time" if problem.hold == 0 else "every step"
        yield "uncertain", f"{ranges(varying, varying.size - rounding)}; each may change at {when}"
    if rounding:
        moves = f"rounding moves the input by at most {rounded_up_all(varying.rounding.upper)}"
        right = f"right to {FUNCTION_ERROR:.1g} times its size or 1, whichever is larger"
        yield "float32", f"the network's {moves}, if each activation is {right}"


def requirements(result: Result) -> Facts:
    problem = result.problem
    for phrase in problem.require.in_words(is_continuous=problem.hold == 0):
        yield "meets" if result.has_region else "required", phrase


def margin(result: Result) -> Facts:
    if result.margin is not None:
        yield "margin", result.margin.name
        yield "proved", proved(result)
        yield "simulated", simulated(result)


def proved(result: Result) -> str:
    if result.proved is None:
        return "nothing"
    low, high = map(in_full, result.proved)
    return _range(result, low, high)


def simulated(result: Result) -> str:
    assert result.margin is not None
    if (ends := result.margin.simulated) == (None, None):
        return "no failure was found" if result.proved else "-"
    # Rounded outwards, so that it never seems to lie inside what is proved; a peak inwards.
    ways = (
        (rounded_up, rounded_down) if result.margin.kind == "peak" else (rounded_down, rounded_up)
    )
    low, high = (None if x is None else way(x, 5) for way, x in zip(ways, ends, strict=True))
    return _range(result, low or ("0" if result.margin.kind == "delay" else None), high)


def _range(result: Result, low: str | None, high: str | None) -> str:
    assert result.margin is not None
    if (kind := result.margin.kind) == "settling":
        return f"the time {high}" if result.problem.hold == 0 else f"{high} steps"
    if low is None or kind == "scale":
        return f"up to {high}"
    return (
        f"from {low} upwards"
        if high is None
        else f"{low} to {high}" + " samples" * (kind == "delay")
    )


def equilibrium(result: Result) -> Facts:
    own = result.problem.own
    near, box = result.problem.near[:own], result.settles_within
    if (goal := result.problem.goal) is not None:
        within = "" if result.steps_to_goal is None else f", entered within {time_to_goal(result)}"
        yield "goal", set_text(goal, result.problem.states[:own]) + within
    if box is not None:
        yield "ends within", f"{rounded_up_all(box[:own])} of {vector(near)}, and stays there"
    if result.equilibrium is None or result.is_only_centred:
        return
    lower, upper, found = (x[:own] for x in (*result.problem.roi.bounds, result.equilibrium))
    off = (np.abs(found - near) / (upper - lower)).max()
    if off <= _AS_INTENDED:
        place = f"{vector(near)}, as intended"
    elif off <= _AS_TYPED:
        place = f"{vector(near)}, to within {rounded_up(math.dist(found, near), 2)}"
    else:
        away = f"a distance of {rounded_up(math.dist(found, near))} away"
        place = f"{vector(found)}: not the intended {vector(near)}, but {away}"
    yield "equilibrium", place
    for largest in eigenvalues(result)[:1]:
        if result.problem.hold == 0:
            yield "near it", f"the slowest pole has the real part {largest.real + 0.0:.6g}"
        else:
            yield "near it", f"the largest pole has modulus {rounded_down(abs(largest), 6)}"


def region(result: Result) -> Facts:
    roi = f"the ROI at scale {in_full(result.scale)}"
    verb = result.verb
    whole = f"the whole of {roi}: every state of it is proved to {verb}"
    if isinstance(result.proof, Parts):
        count = len(result.pieces)
        each = (
            counted(count, "delay")
            if result.proof.parameter is None
            else f"{count} slices of the range"
        )
        yield "V" if result.pieces[0].ground.P is not None else "proof", f"one for each of {each}"
        yield "region", whole if result.whole_roi else f"the states of {roi} that all of them hold"
        yield from _volume(result)
        return
    if isinstance(result.proof, TargetProof):
        yield "region", whole if result.whole_roi else f"the states of {roi} in the proved boxes"
        yield from _volume(result)
        return
    if result.storey is not None:
        yield "V", "the spec's own, proved to fall below its level and outside lyap's own region"
        part = f"{'that are proved to reach those ' * result.is_grown}{storey_in_words(result)}"
        yield "region", whole if result.whole_roi else f"the states of {roi} {part}"
        yield from _volume(result)
        return
    if result.level is None or result.order is None:
        tried = "" if result.order is None else f", with a {function_class(result.order)}"
        yield "tried on", roi + tried
        return
    at = result.inner_scale or result.scale
    inner = f", found at scale {in_full(at)}" if at < result.scale else ""
    below = ", proved to fall only below its level" if result.decrease_on == "region" else ""
    yield "V", f"a {function_class(result.order)}{inner}{below}"
    if result.whole_roi:
        yield "region", whole
    elif result.is_grown and result.inner_scale is not None:
        core = f"V < {rounded_down(result.level)}"
        core = (
            core
            if math.isfinite(result.level)
            else f"the ROI at scale {in_full(result.inner_scale)}"
        )
        yield "region", f"the states of {roi} that are proved to reach {core}"
    else:
        roi = f"the ROI at scale {in_full(min(result.inner_scale or math.inf, result.scale))}"
        part = f"with V < {rounded_down(result.level)}"
        part = part if math.isfinite(result.level) else "that lie in the plant's domain"
        yield "region", f"the states of {roi} {part}"
    yield from _volume(result)


def _volume(result: Result) -> Facts:
    if result.roa_volume is not None and result.roi_volume:
        share = percent(result.roa_volume / result.roi_volume)
        part = "" if result.whole_roi else f", about {share} of the ROI"
        yield "volume", rounded_down(result.roa_volume) + part
    if result.coverage is not None and not result.whole_roi:
        share = percent(result.coverage)
        yield "coverage", f"{share} of the states that {result.verb} (an estimate)"


def more(result: Result) -> Facts:
    """The command that is likely to certify more, if much of the ROI is left."""
    if result.status is not Status.CERTIFIED or result.whole_roi or result.is_grown:
        return
    if (result.roa_volume or 0.0) < _MOST * (result.roi_volume or 0.0):
        yield "for more", "`lyap roa` certifies as much of the ROI as it can"


def failures(result: Result) -> Facts:
    if result.failed_at is not None:
        label = "nearest" if result.status is Status.NO_EQUILIBRIUM else "failed at"
        yield label, _state(result, result.failed_at)
    for values in (result.failed_with or ())[:_SHOWN]:
        yield "failed with", ", ".join(f"{name} = {x + 0.0:.6g}" for name, x in values.items())
    for kind, start in result.strays.items():
        yield STRAYS.get(kind, kind), f"from {_state(result, start)}"


def _state(result: Result, state: Floats) -> str:
    pairs = zip(result.problem.states[: result.problem.own], state, strict=False)
    return ", ".join(f"{label} = {value + 0.0:.6g}" for label, value in pairs)


def eigenvalues(result: Result) -> list[complex]:
    """The local matrix's eigenvalues, the largest first; for rates, by their real parts."""
    matrix = result.local_matrix
    if matrix is None or not np.isfinite(matrix).all():
        return []
    poles = map(complex, np.linalg.eigvals(matrix))
    return sorted(poles, key=lambda z: z.real if result.problem.hold == 0 else abs(z), reverse=True)
