"""An estimate of how much of the ROI's converging states a grown region holds."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...claims.proof import Growth
from ...claims.region import Region
from ...claims.volume import spread_over
from ...maths.arrays import Floats
from ...model.frame import Frame
from ...model.simulation import Behaviour, Simulator
from ...verifiers.budget import Budget

_SAMPLES, _FIRST_SIMULATED, _SAMPLES_FOR_SLICING = (8192, 2**18), 256, 64
_MISSES = 80
"""Enough states are sampled that about this many lie in the share which may stay uncovered."""
_ERRORS_TO_PASS = 2.0
"""The estimate must pass the target by this many standard errors."""
_ERRORS_OF_CAUTION = 3.0
"""Until all are simulated, the states that it lacks are overrated by this many."""
_FEWEST_CONVERGING = 20
"""Fewer converging samples give no estimate."""
_PATIENCE = (2, 64)
"""A state may take this many times the steps of the slowest so far, and this many more."""
_BATCHES, _WEIGHTS_PER_BATCH = (256, 2048), 2**24


def batch_for(frame: Frame) -> int:
    """How many states or boxes one worker takes. A wide network keeps it busy with fewer."""
    return int(np.clip(_WEIGHTS_PER_BATCH / (1 + frame.weights), *_BATCHES))


class Coverage:
    """States spread evenly over the outer ROI's part in the domain, and what becomes of them.

    They are not used to choose boxes, which would bias the estimate. Simulation can cost more than
    the boxes do, so only the first of them are simulated, and more as they are needed.
    """

    def __init__(self, region: Region, simulators: list[Simulator], target: float) -> None:
        """A state converges if it does so under each of the simulators."""
        self._frame, self.simulators, self._slowest = region.frame, simulators, 0
        self._own = region.own
        wanted = _MISSES / (1 - target) if target < 1 else 0
        # The first is the ROI's centre, which even the tiniest region tends to hold.
        self._samples = spread_over(region, int(np.clip(wanted, *_SAMPLES)))[:, 1:]
        self._covered = region.contains(self._frame.states(self._samples))
        self._behaviour = np.full(len(self._covered), Behaviour.UNDECIDED)
        self.simulated = 0

    def simulate_more(self, budget: Budget) -> bool:
        """Twice as many as before. False if there are no more. Raises OutOfTime."""
        first, last = self.simulated, min(max(2 * self.simulated, _FIRST_SIMULATED), self._count)
        open_ = first + np.flatnonzero(~self._covered[first:last])
        for simulator in self.simulators:
            parts = budget.map(
                simulator.behaviours, (self._samples[:, open_],), batch_for(self._frame)
            )
            found, steps = (np.concatenate(part) for part in zip(*parts, strict=True))
            self._behaviour[open_], good = found, found == Behaviour.CONVERGES
            self._slowest, open_ = int(steps[good].max(initial=self._slowest)), open_[good]
        self.simulated = last
        if self._slowest:
            patience = _PATIENCE[0] * self._slowest + _PATIENCE[1]
            self.simulators = [replace(each, patience=patience) for each in self.simulators]
        return last > first

    def finish(self, budget: Budget) -> None:
        """Simulate the rest too, unless the network is wide. Raises OutOfTime."""
        while batch_for(self._frame) == _BATCHES[1] and self.simulate_more(budget):
            pass

    def add(self, growth: Growth) -> None:
        self._covered |= growth.holds(self._samples[: self._own])

    @property
    def of_all(self) -> float:
        """The share of all the samples that is covered."""
        return float(self._covered.sum() / max(self._count, 1))

    @property
    def all_converge(self) -> bool:
        """Of the samples that have been simulated."""
        return bool(
            ((self._behaviour == Behaviour.CONVERGES) | self._covered)[: self.simulated].all()
        )

    @property
    def converging(self) -> Floats:
        """(n, count): a few of the uncovered samples that are known to converge."""
        known = (self._behaviour == Behaviour.CONVERGES) & ~self._covered
        return self._samples[:, np.flatnonzero(known)[:_SAMPLES_FOR_SLICING]]

    @property
    def share(self) -> float | None:
        """None until enough samples are known to converge."""
        if self._covered.sum() + self._missed(0) < _FEWEST_CONVERGING:
            return None
        return float(self._covered.sum() / (self._covered.sum() + self._missed(_ERRORS_OF_CAUTION)))

    def has_reached(self, budget: Budget, target: float) -> bool:
        """It simulates more while that could decide. Raises OutOfTime."""
        covered = self._covered.sum()

        def passes(missed: float) -> bool:
            error = math.sqrt(target * (1 - target) / max(covered + missed, 1))
            return bool(covered >= min(target + _ERRORS_TO_PASS * error, 1.0) * (covered + missed))

        while not passes(self._missed(_ERRORS_OF_CAUTION)):
            if not (passes(self._missed(-1)) and self.simulate_more(budget)):
                return False
        return self.share is not None

    @property
    def strays(self) -> dict[str, Floats]:
        """For each bad behaviour, the sample nearest to the equilibrium that meets it."""
        found = {}
        for behaviour in (Behaviour.DIVERGES, Behaviour.LEAVES_DOMAIN, Behaviour.SETTLES_ELSEWHERE):
            if (y := self._samples[:, (self._behaviour == behaviour) & ~self._covered]).size:
                nearest = y[:, np.square(y).sum(axis=0).argmin()]
                found[behaviour.name.lower()] = self._frame.states(nearest)
        return found

    @property
    def _count(self) -> int:
        return len(self._covered)

    def _missed(self, errors: float) -> float:
        """The uncovered samples that converge, plus so many standard errors of that number."""
        known, rest = np.split(~self._covered, [self.simulated])
        seen = int((known & (self._behaviour[: len(known)] == Behaviour.CONVERGES)).sum())
        likely = (seen + errors * math.sqrt(seen + 1)) * len(rest) / max(len(known), 1)
        return float(seen + np.clip(likely, 0, rest.sum()))
