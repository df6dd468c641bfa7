"""The paper's loop: a learner proposes P, and a verifier accepts it or cuts it off."""

from __future__ import annotations

from collections.abc import Iterator

from ...verifiers.budget import Budget
from ..proof.certificate import Candidate, Falls
from .candidates import Candidates
from .counterexamples import Round, Verifier
from .witness import Impossible

Rounds = Iterator[Candidate | Falls | Impossible]


def cutting_planes(budget: Budget, candidates: Candidates) -> Rounds:
    """Yield each candidate that survives simulation, and last the verdict.

    A caller may pause at a candidate, since the proof that follows is the costly part.
    """
    verifier = Verifier(budget, candidates)
    while True:
        budget.require_time()
        started, budget.place = budget.seconds, None
        P = candidates.centre()
        if isinstance(P, Impossible):
            yield P
            return
        budget.iteration = len(budget.log) + 1
        budget.report("learning")
        this = Round(P, started)
        verifier.simulate(this)
        if this.against is None:
            yield Candidate(P)
        try:
            if this.against is None:
                verifier.decide(this)
        finally:
            this.record(budget, candidates.dynamics)
        if this.against is None:
            assert this.verdict is not None
            yield this.verdict
            return
        candidates.cut(this.P, this.against)
