"""The commands and their flags. Each imports its work when it runs, so that help is quick.

`--json` is read in `dispatch`, which must honour it even when the line does not parse.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import accpm_cli as lyap

from .commands import options
from .output.report import Exit, Report

app = typer.Typer(
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="\b\nExample:\n  lyap init demo\n  lyap roa demo/spec.yaml\n\n"
    "Exit codes: 0 proved, 1 refuted, 2 bad input, 3 unknown, 70 a bug, 130 interrupted.",
)


def _command(name: str, example: str) -> Callable[[Callable[..., Report]], object]:
    """Register a command that parsing returns without running it.

    Inside Typer a broken pipe would end in exit code 1, which here is a verdict.
    """

    def register(command: Callable[..., Report]) -> object:
        @functools.wraps(command)
        def bind(**flags: Any) -> Callable[[], Report]:
            return functools.partial(command, **flags)

        return app.command(name, epilog=f"\b\nExample:\n  lyap {name} {example}")(bind)

    return register


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"lyap {lyap.__version__}")
        raise typer.Exit


@app.callback()
def _lyap(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Prove that a neural-network controller stabilises its plant."""


@_command("roa", "demo/spec.yaml --time-limit 10 -o demo.h5")
def _roa(
    spec: options.Spec,
    output: options.Output = None,
    coverage: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            callback=options.share,
            help="Require this share of the ROI's converging states; 1 asks for the whole ROI. "
            "Without it, any region passes, and the search stops at 0.99.",
        ),
    ] = None,
    failures: options.Failures = None,
    scale: options.Scale = None,
    order: options.Order = None,
    time_limit: options.TimeLimit = None,
    verifier: options.VerifierChoice = None,
    learner: options.LearnerChoice = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    warm_start: options.WarmStart = None,
    as_json: options.Json = False,
) -> Report:
    """Certify as much of the ROI as the time allows. Start here."""
    from .commands.prove import load, prove

    problem = load(spec, scale, order, time_limit, verifier, learner)
    search = functools.partial(lyap.roa, coverage=coverage)
    return prove(search, problem, spec, output, jobs, scheduler, warm_start, failures)


@_command("margin", "demo/spec.yaml gain -o gain.h5")
def _margin(
    spec: options.Spec,
    what: Annotated[
        str | None,
        typer.Argument(
            metavar="[WHAT]", help="scale, gain, delay, settling or a parameter's name."
        ),
    ] = None,
    peak: Annotated[
        str | None,
        typer.Option(metavar="EXPRESSION", help="In place of WHAT: bound this along the paths."),
    ] = None,
    output: options.Output = None,
    scale: options.Scale = None,
    order: options.Order = None,
    time_limit: options.TimeLimit = None,
    verifier: options.VerifierChoice = None,
    learner: options.LearnerChoice = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    warm_start: options.WarmStart = None,
    as_json: options.Json = False,
) -> Report:
    """Find how far something may go while the whole ROI holds."""
    from .commands.prove import load, prove

    problem = load(spec, scale, order, time_limit, verifier, learner)
    search = functools.partial(lyap.margin, what=what, peak=peak)
    return prove(search, problem, spec, output, jobs, scheduler, warm_start)


@_command("verify", "demo/spec.yaml --scale 0.8 -o demo.h5")
def _verify(
    spec: options.Spec,
    output: options.Output = None,
    failures: options.Failures = None,
    scale: options.Scale = None,
    order: options.Order = None,
    time_limit: options.TimeLimit = None,
    verifier: options.VerifierChoice = None,
    learner: options.LearnerChoice = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    warm_start: options.WarmStart = None,
    as_json: options.Json = False,
) -> Report:
    """Find one Lyapunov function that falls on the whole ROI."""
    from .commands.prove import load, prove

    problem = load(spec, scale, order, time_limit, verifier, learner)
    return prove(lyap.verify, problem, spec, output, jobs, scheduler, warm_start, failures)


@_command("roa-scale", "demo/spec.yaml --order 0 --tolerance 0.01")
def _roa_scale(
    spec: options.Spec,
    output: options.Output = None,
    tolerance: Annotated[
        float,
        typer.Option(metavar="SCALE", callback=options.positive, help="The last bracket's width."),
    ] = 0.005,
    maximum: Annotated[
        float,
        typer.Option(
            "--max", metavar="SCALE", callback=options.positive, help="The largest scale."
        ),
    ] = 1.0,
    order: options.Order = None,
    time_limit: options.TimeLimit = None,
    verifier: options.VerifierChoice = None,
    learner: options.LearnerChoice = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    warm_start: options.WarmStart = None,
    as_json: options.Json = False,
) -> Report:
    """Find the largest scale of the ROI that can be certified."""
    from .commands.prove import load, prove

    problem = load(spec, None, order, time_limit, verifier, learner)
    search = functools.partial(lyap.roa_scale, tolerance=tolerance, maximum=maximum)
    return prove(search, problem, spec, output, jobs, scheduler, warm_start)


@_command("roa-level", "demo/spec.yaml --time-limit 60")
def _roa_level(
    spec: options.Spec,
    output: options.Output = None,
    failures: options.Failures = None,
    scale: options.Scale = None,
    order: options.Order = None,
    time_limit: options.TimeLimit = None,
    verifier: options.VerifierChoice = None,
    learner: options.LearnerChoice = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    warm_start: options.WarmStart = None,
    as_json: options.Json = False,
) -> Report:
    """Certify as large a sublevel set of V as can be found."""
    from .commands.prove import load, prove

    problem = load(spec, scale, order, time_limit, verifier, learner)
    return prove(lyap.roa_level, problem, spec, output, jobs, scheduler, warm_start, failures)


@_command("roa-grow", "demo/spec.yaml --coverage 0.95")
def _roa_grow(
    spec: options.Spec,
    output: options.Output = None,
    coverage: Annotated[
        float,
        typer.Option(
            metavar="SHARE",
            callback=options.share,
            help="The share of the ROI's converging states to prove; 1 asks for the whole ROI.",
        ),
    ] = 0.99,
    scale: options.Scale = None,
    order: options.Order = None,
    time_limit: options.TimeLimit = None,
    verifier: options.VerifierChoice = None,
    learner: options.LearnerChoice = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    warm_start: options.WarmStart = None,
    as_json: options.Json = False,
) -> Report:
    """Certify nearly all the states of the ROI that converge."""
    from .commands.prove import load, prove

    problem = load(spec, scale, order, time_limit, verifier, learner)
    search = functools.partial(lyap.roa_grow, coverage=coverage)
    return prove(search, problem, spec, output, jobs, scheduler, warm_start)


@_command("check", "spec.h5 --spec demo/spec.yaml")
def _check(
    certificate: options.Certificate,
    exact: Annotated[
        bool, typer.Option("--exact", help="Use the second checker, in exact arithmetic.")
    ] = False,
    spec: Annotated[
        Path | None,
        typer.Option(
            "--spec", metavar="SPEC", help="Require that it is about this spec and controller."
        ),
    ] = None,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
) -> Report:
    """Re-prove a certificate from the file alone."""
    from .commands.stored import check

    return check(certificate, exact=exact, spec=spec, jobs=jobs)


@_command("show", "spec.h5")
def _show(certificate: options.Certificate, as_json: options.Json = False) -> Report:
    """Print a stored result and its log, without checking it."""
    from .commands.stored import show

    return show(certificate)


@_command("plot", "spec.h5 -o region.png")
def _plot(
    certificate: options.Certificate,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FIGURE",
            help="A .png, .svg or .pdf file. Default: the file's name with .png.",
        ),
    ] = None,
    axes: Annotated[
        list[str] | None,
        typer.Option(
            metavar="I,J",
            help="Two states to draw, by name or counted from 0. Repeat it for more slices.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> Report:
    """Draw the region, trajectories, control law and history."""
    from .commands.plot import plot

    return plot(certificate, output, axes or [])


@_command("report", "spec.h5 gain.h5 -o review.html")
def _report(
    certificates: Annotated[
        list[Path], typer.Argument(metavar="FILE.h5...", help="Files that lyap wrote.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="FILE.html", help="Default: the first file's name with .html."
        ),
    ] = None,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
) -> Report:
    """Check certificates, and write one page for a reviewer."""
    from .commands.report import report

    return report(certificates, output, jobs)


@_command("export", "spec.h5 -o monitor.c")
def _export(
    certificate: options.Certificate,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="FILE", help="A .c or .py file. Default: the name with .c."
        ),
    ] = None,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
) -> Report:
    """Write a run-time monitor of the certified region."""
    from .commands.export import export

    return export(certificate, output, jobs)


@_command("inspect", "demo/controller.onnx --at 0.1,0.2")
def _inspect(
    controller: Annotated[Path, typer.Argument(metavar="FILE.onnx", help="The controller.")],
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y,...", help="Evaluate it at this state. May be repeated."),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The output to read, by name or index. Default: 0."),
    ] = None,
    as_json: options.Json = False,
) -> Report:
    """Say how a controller was read, and evaluate it."""
    from .commands.inspect import inspect

    return inspect(controller, at or [], output)


@_command("batch", "specs -o certificates --junit report.xml")
def _batch(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH", help="Specs, and folders to search for specs.")
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="The certificates' folder.")
    ] = Path("certificates"),
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a JUnit XML report too.")
    ] = None,
    time_limit: options.TimeLimit = None,
    force: Annotated[
        bool, typer.Option("--force", help="Verify even the specs whose certificate still holds.")
    ] = False,
    as_json: options.Json = False,
) -> Report:
    """Run many specs in parallel, with one certificate each."""
    from .batch.command import batch

    return batch(paths, output, jobs, scheduler, junit, time_limit, force=force)


@_command("init", "demo --example pendulum_wall")
def _init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write into.")],
    example: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="double_integrator, pendulum_wall, or the nonlinear pendulum.",
        ),
    ] = "double_integrator",
    as_json: options.Json = False,
) -> Report:
    """Write a commented example spec and its controller."""
    from .commands.init import init

    return init(folder, example)


@_command("schema", "> lyap.schema.json")
def _schema(as_json: options.Json = False) -> Report:
    """Print the spec's JSON Schema, for completion in editors."""
    import json

    from ..readers.spec import spec_schema

    schema = spec_schema()
    return Report(Exit.OK, schema, json.dumps(schema, indent=2).splitlines())
