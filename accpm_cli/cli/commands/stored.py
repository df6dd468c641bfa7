"""`lyap check` and `lyap show`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import accpm_cli as lyap

from ...claims.result import Result
from ...model.problem import Problem
from ..output.progress import reporter
from ..output.report import Exit, Report, no_result
from ..output.summary import as_json, details, summary, warnings
from ..output.terminal import Prose
from ..system.process import usable_cores

if TYPE_CHECKING:
    from ...certificate.check import Verdict


def check(certificate: Path, *, exact: bool, spec: Path | None, jobs: int | None) -> Report:
    result = lyap.load_certificate(certificate)
    problem = None if spec is None else lyap.load_spec(spec)
    verdict = checked(result, exact=exact, spec=problem, jobs=jobs)
    answer = as_json(result, certificate) | {"valid": verdict.valid}
    answer["check_seconds"] = verdict.seconds
    if not verdict.valid:
        answer |= {
            "status": "invalid",
            "reason": verdict.reason,
            "whole_roi": False,
            "proved": None,
        }
        return Report(Exit.REFUTED, answer, [Prose(f"invalid: {verdict.reason}")])
    lines = [
        Prose(f"valid: {verdict.reason}"),
        f"The stored status is {result.status}; the {'exact ' * exact}check took "
        f"{verdict.seconds:.2f} s.",
    ]
    return Report(Exit.of(result.status), answer, lines, warnings(result))


def checked(
    result: Result, *, exact: bool = False, spec: Problem | None = None, jobs: int | None
) -> Verdict:
    with reporter() as progress:
        return lyap.check(
            result, exact=exact, spec=spec, progress=progress, jobs=jobs or usable_cores()
        )


def refusal(certificate: Path, verdict: Verdict) -> Report:
    """For a command that builds on a certificate, and writes nothing if that is invalid."""
    reason = f"{certificate}: {verdict.reason}"
    answer = no_result("invalid", reason) | {"certificate": str(certificate)}
    return Report(Exit.REFUTED, answer, [Prose(f"invalid: {reason}")])


def show(certificate: Path) -> Report:
    result = lyap.load_certificate(certificate)
    lines = summary(result, certificate) + details(result)
    return Report(Exit.OK, as_json(result, certificate), lines, warnings(result))
