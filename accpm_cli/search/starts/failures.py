"""A start that fails: the verdict that it gives, and a list of such starts."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from ... import clock
from ...claims.proof import FailingStart
from ...claims.result import Result, Status, failure_of
from ...maths.arrays import Floats, Indices, joined
from ...maths.balls import Undefined
from ...maths.rational import Rational
from ...model.frame import units_for
from ...model.problem import Problem
from ...wording import vector
from .hunt import Hunt
from .paths import Cases, Fate, Paths

_MOST_LISTED, _LOOKS = 200, 4
_IN_WORDS = {
    Fate.SETTLES_ELSEWHERE: "does not end where the spec asks",
    Fate.DIVERGES: "diverges",
}


@contextmanager
def within(seconds: float) -> Iterator[None]:
    """Simulation that takes longer, or that cannot start, finds nothing."""
    limit = clock.until(time.perf_counter() + seconds - clock.GRACE)
    with suppress(clock.OutOfTime, Undefined, OverflowError), limit:
        yield


def failing_start(problem: Problem, seconds: float) -> tuple[Result, Floats] | None:
    """The verdict for the start that fails most plainly, and where its path ends.

    It is `infeasible` if the path could be a witness. The checker's premises then decide.
    """
    with within(seconds):
        hunt = Hunt.of(problem)
        cases, paths = hunt.climbed(hunt.risks, until_failure=True)
        if paths.fate.any():
            # A witness takes longer to follow the later it fails.
            plain = np.where(paths.depth > 0, paths.depth / np.sqrt(1 + paths.time), 0.0)
            worst = int(np.lexsort((-paths.time, paths.fate, plain))[-1])
            return _verdict(hunt, cases.take(np.array([worst])), paths, worst), paths.end[:, worst]
    return None


def _verdict(hunt: Hunt, case: Cases, paths: Paths, index: int) -> Result:
    problem, fate, start = hunt.simulation.problem, Fate(paths.fate[index]), case.states[:, 0]
    values = case.values[:, 0] if problem.uncertainty else None
    result = Result(problem, Status.UNKNOWN, "", failed_at=start, failed_values=values)
    if fate in _IN_WORDS:
        return only_simulated(result, _IN_WORDS[fate])
    kinds = {Fate.LEAVES_DOMAIN: FailingStart.DOMAIN, Fate.LATE: FailingStart.BAND}
    breaks, when = kinds.get(fate, int(paths.limit[index])), float(paths.time[index])
    steps = 0 if problem.hold == 0 else math.floor(when)
    rest = when if problem.hold == 0 else (when - steps) * (problem.hold or 0.0)
    if problem.hold and steps and not rest and fate is Fate.BREAKS_LIMIT and paths.is_held[index]:
        steps, rest = steps - 1, problem.hold
    rows = np.array([hunt.simulation.values_at(case, step)[:, 0] for step in range(steps + 1)])
    origin, unit = Rational.of(problem.near), units_for(problem.unscaled_roi)
    at = f"at the time {when:.4g}" if problem.hold == 0 else f"at step {when:g}"
    reason = (
        f"The path from {_place(result)} is proved to fail: {at} it {failure_of(problem, breaks)}; "
        f"{_ADVICE}."
    )
    witness = FailingStart(origin, unit, start, rows, rest, breaks)
    return replace(result, status=Status.INFEASIBLE, reason=reason, proof=witness)


_ADVICE = "`lyap margin SPEC scale` finds how large the ROI may be, and `lyap roa` a part of it"


def only_simulated(result: Result, failure: str) -> Result:
    """`unknown`, for a start whose path does this in simulation."""
    reason = f"Undecided: in simulation the path from {_place(result)} {failure}; {_ADVICE}."
    return replace(result, status=Status.UNKNOWN, reason=reason, proof=None)


def _place(result: Result) -> str:
    assert result.failed_at is not None
    place = vector(result.failed_at[: result.problem.own])
    for values in (result.failed_with or ())[:1]:
        place += f" with {', '.join(f'{name} = {x + 0.0:.6g}' for name, x in values.items())}"
    return place


def failing_starts(problem: Problem, seconds: float) -> list[tuple[Floats, str]]:
    """States of the plant, each far from those before it, with how their paths fail."""
    tried = []
    with within(seconds):
        hunt = Hunt.of(problem)
        tried.append(hunt.climbed(hunt.risks, until_failure=True))
        for _ in range(_LOOKS if tried[0][1].fate.any() else 0):
            failing = joined([cases for cases, _ in tried]).states[: problem.own]
            failing = failing[:, joined([paths for _, paths in tried]).fate > 0]
            cases = hunt.cases(np.hstack([hunt.shapes(), _beside(hunt, failing)]))
            tried.append((cases, hunt.simulation(cases)))
    if not tried:
        return []
    cases, paths = (joined(part) for part in zip(*tried, strict=True))
    rows = np.flatnonzero(paths.fate)
    rows = rows[np.argsort(-paths.depth[rows], kind="stable")]
    x = cases.states[: problem.own, rows]
    rows = rows[_spread_out(x / units_for(problem.unscaled_roi)[: problem.own, None])]
    return [(cases.states[: problem.own, row], _label(problem, paths, int(row))) for row in rows]


def _beside(hunt: Hunt, states: Floats) -> Floats:
    """Shapes near some of these states (own, count), since few may fail."""
    problem = hunt.simulation.problem
    lower, upper, near = (x[: problem.own, None] for x in (*problem.roi.bounds, problem.near))
    shapes = hunt.shapes(0.1)
    x = states[:, hunt.rng.integers(states.shape[1], size=shapes.shape[1])]
    shapes[: problem.own] = (x - near) / np.where(x > near, upper - near, near - lower)
    return hunt.around(shapes, 10 ** hunt.rng.uniform(-2.5, -1))


def _spread_out(y: Floats) -> Indices:
    distances, chosen = np.full(y.shape[1], np.inf), list[int]()
    while len(chosen) < _MOST_LISTED and distances.max(initial=0) > 0:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(y - y[:, chosen[-1:]], axis=0))
    return np.array(chosen, dtype=int)


def _label(problem: Problem, paths: Paths, row: int) -> str:
    if (fate := Fate(paths.fate[row])) is Fate.BREAKS_LIMIT:
        return f"breaks {problem.require.always[paths.limit[row]]}"
    return "settles late" if fate is Fate.LATE else fate.name.lower().replace("_", " ")
