"""The arguments and flags that several commands share."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Verifier(StrEnum):
    BOXES = "boxes"
    GUROBI = "gurobi"
    SCIP = "scip"


class Learner(StrEnum):
    NEWTON = "newton"
    CLARABEL = "clarabel"
    MOSEK = "mosek"


def positive(value: float | None) -> float | None:
    """Refuse a flag's number unless it is finite and above 0."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"expected a positive number, found {value:g}")
    return value


def share(value: float | None) -> float | None:
    """Refuse a flag's number unless it is above 0 and at most 1."""
    if value is not None and not 0 < value <= 1:
        raise typer.BadParameter(f"expected a share above 0 and at most 1, found {value:g}")
    return value


Spec = Annotated[Path, typer.Argument(metavar="SPEC", help="The spec, in YAML or JSON.")]
Certificate = Annotated[Path, typer.Argument(metavar="FILE.h5", help="A file that lyap wrote.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "-o",
        "--output",
        metavar="FILE.h5",
        help="The certificate. Default: the spec's file name with .h5, in the current folder.",
    ),
]
Scale = Annotated[
    float | None,
    typer.Option(metavar="SCALE", callback=positive, help="Scale the ROI; replaces roi.scale."),
]
Order = Annotated[
    int | None, typer.Option(metavar="K", help="Future states in V; 0 is a quadratic V.")
]
TimeLimit = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Stop after this long."),
]
VerifierChoice = Annotated[
    Verifier | None, typer.Option(case_sensitive=False, help="What tests each candidate.")
]
LearnerChoice = Annotated[
    Learner | None, typer.Option(case_sensitive=False, help="What proposes each candidate.")
]
Jobs = Annotated[
    int | None,
    typer.Option(
        "-j", "--jobs", metavar="N", min=1, help="Cores to use. Default: the usable cores."
    ),
]
WarmStart = Annotated[
    Path | None,
    typer.Option(metavar="FILE.h5", help="Start from the samples of an earlier run."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Work on the Dask cluster of this scheduler."),
]
Failures = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.csv",
        help="Also write starts that fail in simulation, or states where the spec's own V does.",
    ),
]
