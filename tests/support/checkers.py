"""One claim on one box, put to either checker in the system's own coordinates.

A box is a pair of corners, which for one state may be numbers. `push` is such a pair too: the range
of a disturbance. Each method says whether the claim is proved.
"""

from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np

from accpm_cli.certificate import obligations
from accpm_cli.certificate.exact import checker, growth
from accpm_cli.certificate.exact.boxes import Box, Leaves
from accpm_cli.certificate.fast import FastChecker
from accpm_cli.claims.proof import Growth, Remainder
from accpm_cli.maths.rational import Rational
from accpm_cli.maths.tree import LEAF, Tree
from accpm_cli.model.disturbed_frames import Frames
from accpm_cli.model.loop import Loop
from accpm_cli.verifiers.boxes.reach import NEVER, Reach

from .lines import frame_of, interval, pushed

WIDE = interval(-64, 64)


def _corners(box):
    return np.array(box, dtype=float).reshape(2, -1)


def _leaf(lower, upper):
    return Tree(lower, upper, np.array([LEAF]), np.zeros(0))


@dataclass(frozen=True)
class Checker:
    exact: bool
    doubt: float = 0.0
    """How far the centre of V may be from 0."""
    boxes: int = 48
    """The most that the exact checker tries."""

    def falls(
        self, system, box, *, roi=WIDE, order=0, level=np.inf, radius=0, view=None, **uncertain
    ):
        """V, the sum of the squares of order + 1 states, falls. It takes `push` with `inner`."""
        shared = self._one_step(system, box, uncertain.get("push"), roi, order, level, radius, view)
        return self._proves(obligations.Falls(*shared, uncertain.get("inner", 0.0)))

    def stays(self, system, box, escapes, *, roi=WIDE, order=0, level=np.inf, radius=0, push=None):
        shared = self._one_step(system, box, push, roi, order, level, radius, None)
        return self._proves(obligations.Stays(*shared, escapes))

    def moves(self, system, box):
        return self._proves(obligations.Moves(self._subject(system), _leaf(*_corners(box))))

    def fits(self, system, box, push, centre, gauge, inner):
        """|gauge (x+ - centre)| < 1 wherever V is at most `inner`."""
        shared = self._one_step(system, box, push, WIDE, 0, inner, 0, None)
        rest = Remainder(np.array([[0.0, 0.0, centre]]), np.full((1, 1), gauge), 0, shared[1])
        return self._proves(obligations.Fits(*shared, rest))

    def arrives(
        self, system, box, steps, roi, *, outer=WIDE, order=0, level=np.inf, ranks=None, push=None
    ):
        """The box, of rank 2, arrives in so many steps, and gets no further ones.

        `ranks` maps cuts across the first axis to the rank of the leaf that ends there.
        """
        (lower, upper), ranks = _corners(box), ranks or {}
        ranks, n = ranks | {lower[0]: 0}, len(lower)
        axis = np.array([0, LEAF] * len(ranks) + [LEAF])
        tree = Tree(np.full(n, -99.0), np.full(n, 99.0), axis, np.array(list(ranks), dtype=float))
        rank = np.r_[np.ravel([(0, each) for each in ranks.values()]), 2]
        P, loops = np.eye((order + 1) * n), push and pushed(system, *push)
        if self.exact:
            grown = Growth(tree, rank, np.full(len(rank), steps))
            subject = self._subject(system, push)
            core = replace(subject, disturbed=None)
            claim = obligations.Arrives(subject, grown, outer, core, roi, P, level)
            arrival = growth.Arrival(claim, Rational.of(P), Leaves(tree))
            with patch.object(growth, "EXTRA_STEPS", 0):
                return arrival.holds(len(rank) - 1, Box(lower, upper))
        frame, due = frame_of(system), np.array([steps])
        sets, frames = (frame.cell(outer), frame.cell(roi)), loops and Frames.of(loops)
        reach = Reach(frame, *sets, P, level, tree, rank, disturbed=frames)
        return reach.arrivals(lower[:, None], upper[:, None], rank[-1:], due, due)[0][0] != NEVER

    def _one_step(self, system, box, push, roi, order, level, radius, view):
        subject, corners, core = self._subject(system, push), _corners(box), np.full(1, radius)
        if push:
            corners, core = subject.disturbed.with_values(*corners), np.array([radius, np.inf])
            view = view and view.with_values(1)
        return subject, _leaf(*corners), roi, np.eye(order + 1), level, core, view

    def _subject(self, system, push=None):
        if push:
            return obligations.Subject.under(pushed(system, *push))
        loop = Loop.of(system)
        doubt = Rational.of(np.full(loop.n, self.doubt)) if self.doubt else None
        return obligations.Subject(loop, Rational.zeros(loop.n), np.ones(loop.n), doubt)

    def _proves(self, claim):
        kind = checker.ExactChecker if self.exact else FastChecker
        with patch.object(checker, "MAX_BOXES", self.boxes):
            return kind(1).failure(claim, lambda _: None) is None
