"""The loop over a tree's leaves, each of which is put to the test for its rule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...maths.balls import Undefined
from ...maths.rational import Rational
from ..obligations import Arrives, Descends, Failure, Moves, Obligation, OneStep, Report
from .bound import is_empty
from .boxes import Box, Leaves, failure_in
from .counterexample import is_false_at
from .descent import DescentTest
from .forms import stacked, widened
from .growth import Arrival
from .steps import StepTest
from .workers import answers

MAX_BOXES = 4096
"""The most boxes that are tried for one leaf: under a minute's work on a small network."""

_FIRST_BOXES = 32
"""A leaf that needs more waits for the others, one of which may show a false claim at once."""

_Test = Callable[[int, Box], bool]
"""Whether a claim is shown on a part of the leaf with this node number."""


class ExactChecker:
    """Proves the leaves in rational arithmetic, and splits those that it must."""

    def __init__(self, jobs: int = 1) -> None:
        self._jobs = jobs

    def failure(self, claim: Obligation, report: Report) -> Failure | None:
        """A leaf on which the claim is not proved, if there is one."""
        leaves, done = Leaves(claim.tree), 0
        holds, pending = _test(claim, leaves), iter(leaves)
        for budget in (_FIRST_BOXES, MAX_BOXES):
            hard = []
            for leaf, failure in answers(partial(_tried, holds, budget), pending, self._jobs):
                if failure is None:
                    done += 1
                    report(done / len(leaves))
                elif failure.state is None and budget < MAX_BOXES:
                    hard.append(leaf)
                else:
                    return _judged(claim, failure)
            pending = iter(hard)
        return None


def _judged(claim: Obligation, failure: Failure) -> Failure:
    if failure.state is None or claim.subject.disturbed is not None:
        return failure
    y = Rational.of(failure.state)
    if isinstance(claim, OneStep) and claim.view is not None:
        y = Rational.of(claim.view.basis) @ y
    x = claim.subject.origin + y * Rational.of(claim.subject.unit)
    return replace(failure, false=is_false_at(claim, x))


def _test(claim: Obligation, leaves: Leaves) -> _Test:
    if isinstance(claim, Moves):
        return partial(_moves, claim)
    if isinstance(claim, Arrives):
        return Arrival(claim, Rational.of(claim.P), leaves).holds
    if isinstance(claim, Descends):
        return DescentTest(claim).holds
    return StepTest(claim).holds


def _moves(claim: Moves, _node: int, box: Box) -> bool:
    for paths in box.paths(claim.subject).following(claim.subject.loop, 1):
        before, after = paths.states
        move = after - widened(before, after.shape[1])
        if not is_empty(paths.given(stacked([move, -move]))):
            return False
    return True


def _tried(
    test: _Test, budget: int, leaf: tuple[int, Box]
) -> tuple[tuple[int, Box], Failure | None]:
    def holds(box: Box) -> bool:
        try:
            return test(leaf[0], box)
        except Undefined:
            return False

    with np.errstate(all="ignore"):
        return leaf, failure_in(leaf[1], holds, budget)
