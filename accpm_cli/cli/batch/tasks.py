"""The steps of one spec that run in a worker."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import accpm_cli as lyap

from ...claims.proof import FailingStart, Parts, TargetProof
from ...claims.result import Result, Status
from ...errors import InputError
from ...model.problem import Problem
from ...readers.spec import load_spec, override


def load(spec: Path, time_limit: float | None) -> Problem:
    problem = override(load_spec(spec), time_limit=time_limit)
    return problem.timed_for_roa() if problem.batch.command == "roa" else problem


def search(problem: Problem) -> Result:
    """Run the search that the spec's `batch` key names."""
    task = problem.batch
    if task.command == "roa":
        return lyap.roa(problem, coverage=task.coverage if task.requires_coverage else None)
    if task.command == "roa-grow":
        return lyap.roa_grow(problem, coverage=task.coverage)
    searches: dict[str, Callable[[Problem], Result]] = {
        "verify": lyap.verify,
        "roa-scale": lyap.roa_scale,
        "roa-level": lyap.roa_level,
    }
    return searches[task.command](problem)


def earlier_answer(certificate: Path, problem: Problem) -> Result | None:
    """The stored verdict, if it answers the spec's search at this scale and order."""
    try:
        stored = lyap.load_certificate(certificate)
    except InputError:
        return None
    decided = stored.status is not Status.UNKNOWN and not stored.interrupted
    same = stored.problem.order == problem.order
    return stored if decided and same and _answers(stored, problem) else None


def _answers(stored: Result, problem: Problem) -> bool:
    command = problem.batch.command
    if stored.margin is not None:
        return False
    if isinstance(stored.proof, FailingStart):
        return command == "roa" and problem.batch.coverage == 1 and stored.scale == problem.scale
    if isinstance(stored.proof, Parts):
        return all(_answers(part, problem) for part in stored.proof.results)
    if command == "roa-scale":
        return max((trial.scale for trial in stored.trials), default=None) == 1
    if stored.scale != problem.scale:
        return False
    if isinstance(stored.proof, TargetProof):
        # Boxes alone prove it, and only `roa` and `roa-grow` look for a trap.
        fits = problem.goal is not None or command in ("roa", "roa-grow")
        return fits and stored.whole_roi
    if problem.lyapunov is not None and command in ("verify", "roa-level"):
        # Only `verify` shows V to fall inside lyap's own region.
        storey = stored.storey
        fits = storey is not None and (storey.centre < storey.level) == (command == "verify")
        return fits and stored.coverage is None
    if command == "verify":
        return stored.inner_scale is None and stored.decrease_on != "region"
    if stored.status is not Status.CERTIFIED:
        # That no V falls on the whole ROI says nothing of a part of it.
        return stored.status is not Status.INFEASIBLE
    task, wide = problem.batch, (stored.inner_scale or 0.0) > stored.scale
    reached = (stored.coverage or 0.0) >= task.coverage and (stored.whole_roi or task.coverage < 1)
    if command == "roa" and not task.requires_coverage:
        # Only `roa` lets V's set stick out, and with the same time it would get no further.
        timely = stored.problem.settings.time_limit >= problem.settings.time_limit
        return reached or stored.whole_roi or (wide and timely)
    if command in ("roa", "roa-grow"):
        return reached
    alone = stored.coverage is None and not wide
    return alone and (stored.whole_roi or stored.decrease_on == "region")


def still_holds(stored: Result, problem: Problem) -> bool:
    """Whether a stored verdict is about this problem, and is proved."""
    return lyap.check(stored, spec=problem).valid
