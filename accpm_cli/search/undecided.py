"""The ways in which a search can end without a verdict, and what to try next."""

from __future__ import annotations

import numpy as np

from ..claims.result import Result, Status
from ..clock import OutOfTime
from ..errors import Stalled
from ..maths.balls import Undefined
from ..model.problem import Problem
from ..verifiers.budget import Budget, StalledAtEquilibrium
from ..wording import vector


class OutOfIterations(Exception):
    pass


STOPS = (
    KeyboardInterrupt,
    OutOfTime,
    OutOfIterations,
    Stalled,
    MemoryError,
    OverflowError,
    Undefined,
    np.linalg.LinAlgError,
)


def undecided(
    budget: Budget,
    problem: Problem,
    stop: BaseException,
    order: int | None = None,
    remedy: str | None = None,
) -> Result:
    """The result `unknown`, after one of the STOPS."""
    if isinstance(stop, KeyboardInterrupt):
        reason = "Interrupted; `--warm-start` continues from the samples so far."
        return Result(problem, Status.UNKNOWN, reason, interrupted=True)
    settings = problem.settings
    if isinstance(stop, StalledAtEquilibrium):
        remedy = "the ROI's scale has no part in that, so look at the loop there"
    elif problem.is_scale_free and problem.hold is None:
        remedy = "try another order, since the loop is the same at every scale"
    elif remedy is None:
        smaller = "narrower ranges" if problem.uncertainty else "a smaller scale"
        ways = (smaller, "another order") if problem.hold is None else ("`lyap roa`", smaller)
        remedy = f"try {' or '.join(ways)}"
    if isinstance(stop, OutOfTime):
        cause = f"the time limit of {settings.time_limit:g} s was reached"
        remedy = "raise `--time-limit`, or " + remedy
    elif isinstance(stop, OutOfIterations):
        cause = f"the limit of {settings.max_iterations} iterations was reached"
        remedy = "raise `solver.max_iterations`, or " + remedy
    elif isinstance(stop, MemoryError):
        cause = "the memory ran out"
        remedy = "allow about 2 GB, or use fewer `--jobs`, a lower order or a smaller network"
    elif isinstance(stop, Stalled):
        cause = str(stop)
    elif isinstance(stop, Undefined):
        cause, remedy = "the loop may be undefined at `equilibrium.near`", "move that"
    else:
        cause, remedy = "a number overflowed", "check the sizes of the weights and matrices"
    places = [budget.place, *(entry.counterexample for entry in reversed(budget.log))]
    place = next((place for place in places if place is not None), None)
    # A box under uncertainty has the values after the state.
    place = None if place is None else place[: len(problem.near)]
    where = "" if place is None else f" near {vector(place)}"
    reason = f"Undecided{where}: {cause}; {remedy}."
    return Result(problem, Status.UNKNOWN, reason, order, failed_at=place)
