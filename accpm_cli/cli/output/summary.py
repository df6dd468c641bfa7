"""A result in words: a few lines after a run, and all of it for `lyap show`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...claims.proof import LyapunovProof, RobustProof, Settling
from ...claims.result import Result, Status
from ...maths.arrays import Floats
from ...model.problem import UNRECORDED
from ...wording import (
    STRAYS,
    counted,
    function_class,
    in_full,
    number,
    percent,
    rounded_down,
    rounded_up,
    rounded_up_all,
    vector,
)
from .terminal import Prose, table

_INDENT = "  "
_AS_INTENDED = 1e-12
"""An equilibrium that is off by this share of the ROI's width is off by rounding alone."""
_SHOWN = 4
_MOST = 0.9
"""A region with this share of the ROI leaves little to ask for."""

_Facts = Iterator[tuple[str, str]]


def as_json(result: Result, certificate: Path) -> dict[str, Any]:
    return result.to_json() | {"certificate": str(certificate)}


def warnings(result: Result) -> list[str]:
    return [f"warning: {warning}" for warning in result.problem.warnings]


def summary(result: Result, certificate: Path) -> list[str]:
    """The verdict, then one line for each fact that applies."""
    cost = f"{counted(result.iterations, 'iteration')}, {counted(result.boxes, 'box', 'boxes')}"
    facts = [
        ("problem", result.problem.name),
        ("plant", _plant(result)),
        *_controller(result),
        *_uncertainty(result),
        *_equilibrium(result),
        *_region(result),
        *_more(result),
        *_failures(result),
        ("work", f"{cost}, {result.seconds:.2f} s"),
        ("log" if result.proof is None else "certificate", str(certificate)),
    ]
    return [Prose(f"{result.status}: {result.reason}"), *_listed(facts)]


def _listed(facts: list[tuple[str, str]]) -> list[str]:
    hang = len(_INDENT) + max((len(label) for label, _ in facts), default=0) + 2
    return [Prose(line, hang) for line in table(facts, _INDENT)]


def details(result: Result) -> list[str]:
    """The matrices, the trials and the log, each under a heading."""
    rates = result.problem.hold == 0
    poles = [[_complex(z), *[f"modulus {abs(z):.6g}"] * (not rates)] for z in _eigenvalues(result)]
    sections = {
        "Figures of the method": list(map(list, _method_figures(result))),
        "P": _matrix(result.P),
        f"Closed-loop matrix{' of the rates' * rates} at the equilibrium": _matrix(
            result.local_matrix
        ),
        "Its eigenvalues": poles,
        "Trials": _trials(result),
        "Iterations": _log(result),
    }
    return [
        line
        for heading, rows in sections.items()
        if rows
        for line in ("", heading, *table(rows, _INDENT))
    ]


def _plant(result: Result) -> str:
    problem = result.problem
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
    angles = " and ".join(problem.states[axis] for axis in problem.angles)
    return time + (f"; whole turns of {angles} do not count" if angles else "")


def _controller(result: Result) -> _Facts:
    if (output := result.problem.source.output) is not None:
        yield "controller", f"the output {output!r} of its ONNX file"


def _uncertainty(result: Result) -> _Facts:
    if (uncertainty := result.problem.uncertainty) is None:
        return
    ends = (
        uncertainty.labels(result.problem.states),
        uncertainty.values.lower,
        uncertainty.values.upper,
    )
    ranges = (f"{name} from {in_full(a)} to {in_full(b)}" for name, a, b in zip(*ends, strict=True))
    when = "any time" if result.problem.hold == 0 else "every step"
    yield "uncertain", ", ".join(ranges) + f"; each may change at {when}"


def _equilibrium(result: Result) -> _Facts:
    near, box = result.problem.near, result.settles_within
    if box is not None:
        yield "ends within", f"{rounded_up_all(box)} of {vector(near)}, and stays there"
    if result.equilibrium is None or result.is_only_centred:
        return
    lower, upper = result.problem.roi.bounds
    if (np.abs(result.equilibrium - near) <= _AS_INTENDED * (upper - lower)).all():
        place = f"{vector(near)}, as intended"
    else:
        away = f"a distance of {rounded_up(math.dist(result.equilibrium, near))} away"
        place = f"{vector(result.equilibrium)}: not the intended {vector(near)}, but {away}"
    yield "equilibrium", place
    for largest in _eigenvalues(result)[:1]:
        if result.problem.hold == 0:
            yield "near it", f"the slowest pole has the real part {largest.real + 0.0:.6g}"
        else:
            yield "near it", f"the largest pole has modulus {rounded_down(abs(largest), 6)}"


def _region(result: Result) -> _Facts:
    roi = f"the ROI at scale {in_full(result.scale)}"
    if result.level is None or result.order is None:
        tried = "" if result.order is None else f", with a {function_class(result.order)}"
        yield "tried on", roi + tried
        return
    at = result.inner_scale or result.scale
    inner = f", found at scale {in_full(at)}" if at < result.scale else ""
    below = ", proved to fall only below its level" if result.decrease_on == "region" else ""
    verb = "converge" if result.settles_within is None else "settle"
    yield "V", f"a {function_class(result.order)}{inner}{below}"
    if result.whole_roi:
        yield "region", f"the whole of {roi}: every state of it is proved to {verb}"
    elif _is_grown(result) and result.inner_scale is not None:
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
    if result.roa_volume is not None and result.roi_volume:
        share = percent(result.roa_volume / result.roi_volume)
        part = "" if result.whole_roi else f", about {share} of the ROI"
        yield "volume", rounded_down(result.roa_volume) + part
    if result.coverage is not None and not result.whole_roi:
        yield "coverage", f"{percent(result.coverage)} of the states that {verb} (an estimate)"


def _more(result: Result) -> _Facts:
    """The command that is likely to certify more, if much of the ROI is left."""
    if result.status is not Status.CERTIFIED or result.whole_roi or _is_grown(result):
        return
    if (result.roa_volume or 0.0) < _MOST * (result.roi_volume or 0.0):
        yield "for more", "`lyap roa` certifies as much of the ROI as it can"


def _is_grown(result: Result) -> bool:
    return isinstance(result.proof, LyapunovProof) and result.proof.growth is not None


def _failures(result: Result) -> _Facts:
    if result.failed_at is not None:
        label = "nearest" if result.status is Status.NO_EQUILIBRIUM else "failed at"
        yield label, _state(result, result.failed_at)
    for values in (result.failed_with or ())[:_SHOWN]:
        yield "failed with", ", ".join(f"{name} = {x + 0.0:.6g}" for name, x in values.items())
    for kind, start in result.strays.items():
        yield STRAYS.get(kind, kind), f"from {_state(result, start)}"


def _state(result: Result, state: Floats) -> str:
    pairs = zip(result.problem.states, state, strict=True)
    return ", ".join(f"{label} = {value + 0.0:.6g}" for label, value in pairs)


def _method_figures(result: Result) -> _Facts:
    if isinstance(result.proof, RobustProof) and isinstance(end := result.proof.end, Settling):
        yield "inner level", f"{rounded_up(end.inner)}, below which V need not fall"
        yield "centre of V", vector(result.equilibrium)
    if result.epsilon is not None:
        yield "epsilon", f"{rounded_down(result.epsilon)}, for the box around the equilibrium"
    if result.paper_level is not None:
        about = "about " if result.order else ""
        yield (
            "paper's level",
            f"{about}{rounded_down(result.paper_level)}, for a set inside the ROI",
        )


def _eigenvalues(result: Result) -> list[complex]:
    """The local matrix's eigenvalues, the largest first; for rates, by their real parts."""
    matrix = result.local_matrix
    if matrix is None or not np.isfinite(matrix).all():
        return []
    poles = map(complex, np.linalg.eigvals(matrix))
    return sorted(poles, key=lambda z: z.real if result.problem.hold == 0 else abs(z), reverse=True)


def _complex(z: complex) -> str:
    return f"{z.real:.6g}{z.imag:+.6g}i" if z.imag else f"{z.real:.6g}"


def _matrix(matrix: Floats | None) -> list[list[str]]:
    return [] if matrix is None else [[f"{entry: .6g}" for entry in row] for row in matrix]


def _trials(result: Result) -> list[list[str]]:
    rows = [
        [in_full(trial.scale), trial.status, str(trial.iterations), f"{trial.seconds:.3f}"]
        for trial in result.trials
    ]
    return [["scale", "status", "iterations", "seconds"], *rows] if rows else []


def _log(result: Result) -> list[list[str]]:
    """The log's table, without the columns that no iteration fills."""
    log = result.log
    columns = {
        "#": [str(index + 1) for index in range(len(log))],
        "order": [str(entry.order) for entry in log],
        "scale": [f"{entry.scale:.5g}" for entry in log],
        "answer by": [entry.found_by or "-" for entry in log],
        "seconds": [f"{entry.seconds:.3f}" for entry in log],
        "Delta V": [number(entry.delta_v) for entry in log],
        "counterexample": [vector(entry.counterexample) for entry in log],
        "MIQP optimum": [number(entry.optimum) for entry in log],
        "maximiser": [vector(entry.maximiser) for entry in log],
    }
    filled = [[name, *cells] for name, cells in columns.items() if set(cells) - {"-"}]
    return [list(row) for row in zip(*filled, strict=True)]
