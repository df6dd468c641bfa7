"""A result in words: a few lines after a run, and all of it for `lyap show`."""

from pathlib import Path
from typing import Any

from ...claims.proof import RobustProof, Settling
from ...claims.result import Result
from ...maths.arrays import Floats
from ...wording import (
    counted,
    in_full,
    number,
    rounded_down,
    rounded_up,
    vector,
)
from . import facts as said
from .facts import Facts
from .terminal import Prose, table

_INDENT = "  "


def as_json(result: Result, certificate: Path) -> dict[str, Any]:
    return result.to_json() | {"certificate": str(certificate)}


def warnings(result: Result) -> list[str]:
    return [f"warning: {warning}" for warning in result.problem.warnings]


def summary(result: Result, certificate: Path) -> list[str]:
    """The verdict, then one line for each fact that applies."""
    cost = f"{counted(result.iterations, 'iteration')}, {counted(result.boxes, 'box', 'boxes')}"
    facts = [
        ("problem", result.problem.name),
        ("plant", said.plant(result.problem)),
        *said.controller(result.problem),
        *said.uncertainty(result.problem),
        *said.requirements(result),
        *said.margin(result),
        *said.equilibrium(result),
        *said.region(result),
        *said.more(result),
        *said.failures(result),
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
    poles = [
        [_complex(z), *[f"modulus {abs(z):.6g}"] * (not rates)] for z in said.eigenvalues(result)
    ]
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


def _method_figures(result: Result) -> Facts:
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
