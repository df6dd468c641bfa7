"""The page: an overview, each loop once, and then what each certificate proves of it."""

from __future__ import annotations

import base64
import io
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path, PureWindowsPath

from ... import __version__
from ...claims.result import Result, Status
from ...drawing.figure import plot
from ...model.problem import Problem
from ...wording import counted, in_full, listed, percent
from ..output import facts as said
from .markup import Html, bullets, facts, joined, lines, table, tag

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_MODES, _MOST_ENTRIES = 12, 400
"""More matrices than these are left to the certificate."""
_DPI = 110


@dataclass(frozen=True)
class Checked:
    path: Path
    digest: str
    result: Result
    claim: str
    """In the checker's words. The file's own are only a note."""


def page(entries: Sequence[Checked]) -> str:
    loops: dict[object, list[Checked]] = {}
    for entry in entries:
        source = entry.result.problem.source
        loops.setdefault(
            (source.text, *source.hashes.values()) if source.text else id(entry), []
        ).append(entry)
    title = f"Stability review: {', '.join(dict.fromkeys(x.result.problem.name for x in entries))}"
    note = (
        f"lyap {__version__} checked {counted(len(entries), 'certificate')} before it wrote this."
    )
    if len(loops) > 1:
        note += f" They come from {len(loops)} different specs or controllers."
    body = [tag("h1", title), tag("p", note, class_="note"), _overview(entries)]
    for group in loops.values():
        body.append(tag("section", *_loop(group[0].result.problem)))
        for entry in group:
            number = entries.index(entry) + 1
            body.append(tag("section", *_certificate(entry, number), id=f"c{number}"))
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    head = (
        f'<meta charset="utf-8">\n<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    )
    parts = tag("head", Html(head), tag("title", title), tag("style", Html(style)))
    return "<!DOCTYPE html>\n" + tag("html", parts, tag("body", *body), lang="en")


def _overview(entries: Sequence[Checked]) -> Html:
    def row(number: int, result: Result) -> list[str]:
        link, status = (
            tag("a", f"{number}. {_question(result)}", href=f"#c{number}"),
            _status(result),
        )
        if result.margin:
            return [link, status, said.proved(result), said.simulated(result)]
        share = (result.roa_volume or 0.0) / (result.roi_volume or 1.0)
        part = "all" if result.whole_roi else f"about {percent(min(share, 0.999))}"
        proved = (
            "a start fails" if result.status is Status.INFEASIBLE and result.order is None else "-"
        )
        return [link, status, f"{part} of the ROI" if result.has_region else proved, "-"]

    rows = (row(number, entry.result) for number, entry in enumerate(entries, start=1))
    return table(("Question", "Answer", "Proved", "Simulation allows"), rows)


def _question(result: Result) -> str:
    if (margin := result.margin) is None:
        verb = result.verb
        return f"Which starts {verb}{' and meet the requirements' * bool(result.problem.require)}?"
    return {
        "scale": "How large may the ROI be?",
        "gain": "What is the gain margin?",
        "delay": "What is the delay margin?",
        "settling": "How soon is every path in the band?",
        "parameter": f"How far may {margin.subject} be off?",
        "peak": f"What is the peak of {margin.subject}?",
    }[margin.kind]


def _status(result: Result) -> Html:
    return tag("span", str(result.status), class_=f"status {result.status}")


def _loop(problem: Problem) -> Iterator[str]:
    yield tag("h2", f"The loop: {problem.name}")
    yield tag("h3", "Model")
    inputs = ", ".join(said.input_names(problem)) or "none"
    states = ", ".join(problem.states[: problem.own])
    rows = [("states", states), ("inputs", inputs), ("time", said.plant(problem))]
    yield facts([*rows, *said.domain(problem)])
    if equations := [*problem.source.equations, *_matrices(problem)]:
        yield lines(equations)
    yield tag("h3", "What must be deployed around the network")
    deployed = list(said.controller(problem))
    yield facts(deployed) if deployed else tag("p", "Nothing: its output is the plant's input.")
    yield tag("h3", "Files, by SHA-256")
    hashes = [(name, tag("code", digest)) for name, digest in problem.source.hashes.items()]
    yield facts(hashes) if hashes else tag("p", "None: the problem was put together in Python.")


def _matrices(problem: Problem) -> Iterator[str]:
    n, m, modes = problem.own, problem.actuated, problem.modes
    if problem.dynamics is not None:
        if not any(line.startswith(("rates", "next")) for line in problem.source.equations):
            yield f"The plant is a graph of {counted(problem.dynamics.neurons, 'gate')}."
        return
    yield f"{'The next x' if problem.hold is None else 'The rate of x'} is A x + B u + c."
    if len(modes) > _MOST_MODES or len(modes) * modes[0].A.size > _MOST_ENTRIES:
        yield f"The certificate holds the matrices, for {counted(len(modes), 'mode')}."
        return
    for index, mode in enumerate(modes):
        if len(modes) > 1:
            yield f"Mode {mode.name or index}, where {said.set_text(mode.region, problem.states)}:"
        B = mode.A[:n, -m:] if problem.delay else mode.B[:n, :m]
        for name, matrix in (("A", mode.A[:n, :n]), ("B", B)):
            yield f"{name} = {listed(listed(map(in_full, row)) for row in matrix)}"
        yield f"c = {listed(map(in_full, mode.c[:n]))}"


def _certificate(entry: Checked, number: int) -> Iterator[str]:
    result, problem = entry.result, entry.result.problem
    yield tag("h2", f"{number}. {_question(result)}")
    yield tag("p", _status(result), " ", entry.claim, class_="claim")
    own = said.set_text(problem.roi, problem.states[: problem.own])
    rows = [("starts (ROI)", own), *said.margin(result), *said.requirements(result)]
    rows += [*said.equilibrium(result), *said.region(result), *said.failures(result)]
    yield facts(rows)
    yield tag("h3", "What is assumed")
    yield bullets(_assumptions(result))
    image = io.BytesIO()
    plot(result).savefig(image, format="png", dpi=_DPI)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    yield tag("img", src=Html(source), alt="The region, simulated paths and the control law")
    yield tag("h3", "To check it again")
    spec = problem.source.path and PureWindowsPath(problem.source.path).name
    command = ["lyap", "check", entry.path.name, *(["--spec", spec] if spec else [])]
    yield lines([shlex.join(command), shlex.join([*command, "--exact"])])
    digest = tag("code", entry.digest)
    tie = " Only --spec ties the names and the equations above to what is proved." * bool(spec)
    yield tag(
        "p", joined([f"The SHA-256 of {entry.path.name} is ", digest, ".", tie]), class_="note"
    )


def _assumptions(result: Result) -> Iterator[str]:
    problem = result.problem
    yield f"The plant is exactly the model above: {said.plant(problem)}."
    if problem.time == "approximated":
        yield "Nothing is proved of the differential equation itself, or between samples."
    uncertain = [f"{label.capitalize()}: {text}." for label, text in said.uncertainty(problem)]
    yield from uncertain or ["There is no noise, no disturbance and no uncertain parameter."]
    if not (problem.uncertainty and len(problem.uncertainty.rounding.lower)):
        yield "The controller computes in real numbers: its rounding is not covered."
    if not (problem.delay or (result.margin and result.margin.kind == "delay")):
        yield "The plant gets each input without delay."
    yield from (f"Warning: {warning}." for warning in problem.warnings)
