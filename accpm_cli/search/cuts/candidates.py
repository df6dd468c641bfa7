"""The learner's side of the loop: the steps that cut P off, and the next P that they leave."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...errors import Stalled
from ...learners.learner import Learner, is_flat
from ...maths.arrays import Floats, Mask, joined
from ...verifiers.cuts import Observed, changes, usable
from ..dynamics.interface import Dynamics
from ..undecided import OutOfIterations
from .witness import Impossible, WitnessFinder, second_equilibrium

_NEWTON_STARTS = 48
_THIN_ROUNDS = 8
"""After so many candidates that fell everywhere, but somewhere too slowly, none will do better."""


@dataclass(frozen=True, eq=False)
class Zone:
    """A part of the ROI, if V need fall only there."""

    holds: Callable[[Floats], Mask]
    states: Floats | None = None
    """(n, count): some in it, if it is too small a part to be found by chance."""


class Candidates:
    """The matrices P of one order that no step so far rules out."""

    def __init__(
        self, dynamics: Dynamics, order: int, cases: Floats, zone: Zone | None = None
    ) -> None:
        """Those of the cases that lie outside the ROI are moved into it."""
        self.dynamics, self.order, self.zone = dynamics, order, zone
        self.steps = self.observe(usable(dynamics.cells, cases))
        self._learner = Learner(dynamics.problem.settings, (order + 1) * dynamics.n)
        self._learner.add(self.steps.z)
        self._proposed = self._too_thin = 0

    def observe(self, cases: Floats) -> Observed:
        seen, n = self.dynamics.observe(cases, self.order), self.dynamics.n
        return seen if self.zone is None else seen.take(self.zone.holds(seen.cases[:n]))

    def centre(self) -> Floats | Impossible:
        """The next P, or a witness that none is left. Raises Stalled or OutOfIterations."""
        finder = WitnessFinder(self.dynamics, self.order, self.steps)
        P = self._learner.propose(finder)
        if finder.found is not None:
            return finder.found
        thin = self._too_thin >= _THIN_ROUNDS
        if (P is None or thin or is_flat(P)) and (other := self.second_equilibrium(self.order)):
            return other
        if P is None and self.dynamics.frame.loop.is_held:
            raise Stalled("simulated samples leave no quadratic V that falls on the whole ROI")
        if P is None:
            raise Stalled("the learner finds neither a candidate nor a proof that none exists")
        if thin:
            raise Stalled("V falls too slowly there to be told from rounding")
        if self._proposed >= self.dynamics.problem.settings.max_iterations:
            raise OutOfIterations
        self._proposed += 1
        return P

    def cut(self, P: Floats, against: Observed) -> None:
        """Rule out P, and all else that fails on these steps."""
        self._too_thin += bool(changes(P, against.z)[0].max(initial=-np.inf) < 0)
        self.steps = joined([self.steps, against])
        self._learner.add(against.z)

    def second_equilibrium(self, order: int, *first: Floats) -> Impossible | None:
        """Another fixed point, sought from the user's states (count, n) and the latest steps."""
        n, frame = self.dynamics.n, self.dynamics.frame
        latest = self.steps.cases[:n, ::-1][:, :_NEWTON_STARTS]
        y = np.hstack([*(frame.deviations(states[:, :n]) for states in first), latest])
        return second_equilibrium(self.dynamics, order, y)
