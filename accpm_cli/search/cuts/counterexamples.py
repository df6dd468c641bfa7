"""The verifier's side of the loop: steps on which a candidate fails, or a proof that none does."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import default_rng

from ...claims.result import Iteration
from ...learners.learner import most_cuts
from ...maths.arrays import Floats
from ...verifiers.boxes.branch import Refuted, TooLong
from ...verifiers.boxes.maximum import maximise_decrease
from ...verifiers.budget import Budget
from ...verifiers.cuts import TOO_THIN, Observed, changes, growth, usable
from ...verifiers.falsifier import Falsifier, Terrain, spread_over
from ..dynamics.interface import Dynamics
from ..dynamics.map import Map
from ..proof.certificate import Candidate, Falls
from ..proof.prove import falls_on_roi
from .candidates import Candidates
from .polish import polished
from .witness import Impossible

if TYPE_CHECKING:
    from ...verifiers.miqp import Miqp

_POOL_PER_STATE = 400
_NEAREST_SAMPLE = 1e-5
"""In units, where there is no box around an equilibrium to go by."""
_PILOT_BOXES = 6000
"""A proof of this many boxes takes about as long as polishing its candidate does."""
_HARD_FROM_STATES = 5
"""From so many states on, proofs are longer than that as a rule."""
_POLISHES = 6
"""After so many polished candidates have failed, the plain centres, which converge, take over."""


@dataclass
class Round:
    """One candidate, and what the verifiers have said of it so far."""

    P: Floats
    started: float
    found_by: str = ""
    against: Observed | None = None
    verdict: Falls | Impossible | None = None
    optimum: float | None = None
    maximiser: Floats | None = None

    def record(self, budget: Budget, dynamics: Dynamics) -> None:
        """Add it to the log, in the user's coordinates."""
        frame, state, change = dynamics.frame, None, None
        if self.against is not None and len(self.against.start):
            differences, _ = changes(self.P, self.against.z)
            state = frame.states(self.against.z[: frame.n, differences.argmax()])
            change = float(differences.max())
        order, P = len(self.P) // frame.n - 1, frame.matrix_out(self.P)
        peak = self.optimum, None if self.maximiser is None else frame.states(self.maximiser)
        answer = state, change, self.found_by, budget.seconds - self.started
        budget.log.append(Iteration(order, dynamics.scale, P, *answer, *peak))


class Verifier:
    """The tests of a candidate, from the cheapest to the complete one."""

    def __init__(self, budget: Budget, candidates: Candidates) -> None:
        self._budget, self._candidates = budget, candidates
        self._dynamics, self._order = dynamics, order = candidates.dynamics, candidates.order
        self._settings = settings = dynamics.problem.settings
        near = dynamics.point is not None
        self._radius = dynamics.radius(order) if near else np.full(dynamics.n, _NEAREST_SAMPLE)
        # The paper's verifier, and the polishing, know nothing of uncertain values.
        self._falsify = settings.falsify or not isinstance(dynamics, Map)
        self._polishes = _POLISHES if settings.are_own and isinstance(dynamics, Map) else 0

    def simulate(self, this: Round) -> None:
        """Look for counterexamples among simulated steps, if the settings allow that."""
        if self._falsify:
            this.against = self._falsifier.attack(this.P, self._candidates.steps)
            this.found_by = "" if this.against is None else "falsifier"

    def decide(self, this: Round) -> None:
        """Find counterexamples, or else a verdict. Raises Stalled or OutOfTime."""
        self._maximise(this)
        if this.against is None:
            self._prove(this)

    def _maximise(self, this: Round) -> None:
        """The paper's verifier, where the settings ask for it: the state where Delta V peaks."""
        dynamics = self._dynamics
        if self._settings.verifier != "boxes":
            optimum = self._miqp.maximise(this.P, self._budget.remaining)
            this.optimum, this.maximiser = optimum.value, optimum.y
        elif not self._falsify:
            this.optimum, _, this.maximiser = maximise_decrease(
                dynamics.frame, dynamics.roi, this.P, self._radius, self._budget.deadline
            )
        if this.maximiser is not None:
            steps = self._observed(this.maximiser[:, None])
            rates = growth(this.P, steps.z)
            if rates.max(initial=-math.inf) >= -TOO_THIN:
                this.against = steps.take(np.argsort(rates)[-1:])
                this.found_by = self._settings.verifier

    def _prove(self, this: Round) -> None:
        """The complete search. It has the last word, whichever verifier accepted the candidate."""
        budget, dynamics, most = self._budget, self._dynamics, math.inf
        if self._polishes:
            most = _PILOT_BOXES if dynamics.n < _HARD_FROM_STATES else 0
        try:
            outcome = falls_on_roi(budget, dynamics, Candidate(this.P), most)
        except TooLong:
            if budget.place is not None:
                # Boxes pile up around a fixed point that is too sharp for simulation to land on.
                this.verdict = self._candidates.second_equilibrium(self._order, budget.place[None])
                if this.verdict is not None:
                    return
            self._polishes -= 1
            this.P = polished(this.P, dynamics.frame, self._falsifier, self._candidates.steps)
            outcome = falls_on_roi(budget, dynamics, Candidate(this.P))
        if isinstance(outcome, Refuted):
            count = min(this.P.size, most_cuts(len(this.P))) if self._falsify else 1
            cases = dynamics.with_kin(outcome.cases[:, :count])
            this.against, this.found_by = self._observed(cases), "boxes"
        else:
            this.verdict, this.found_by = outcome, self._settings.verifier

    def _observed(self, cases: Floats) -> Observed:
        return self._candidates.observe(usable(self._dynamics.cells, cases))

    @cached_property
    def _falsifier(self) -> Falsifier:
        dynamics, zone = self._dynamics, self._candidates.zone
        rng, states = default_rng(self._settings.seed), None if zone is None else zone.states
        if states is None:
            states = spread_over(dynamics.box, self._radius, _POOL_PER_STATE * dynamics.n, rng)
        terrain = Terrain(dynamics.cells, dynamics.box, dynamics.ranges, rng)
        linear = dynamics.linear(self._order)
        return Falsifier(self._candidates.observe, terrain, states, linear, self._radius)

    @cached_property
    def _miqp(self) -> Miqp:
        from ...verifiers.miqp import Miqp

        frame, roi = self._dynamics.frame, self._dynamics.roi
        return Miqp(self._settings.verifier, frame, roi, self._order, self._radius)
