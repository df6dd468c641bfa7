"""Test whether boxes arrive in the certified region.

A few states of each box, its probes, are simulated first. Only if they all converge is the box
pushed through the loop as an enclosure, which costs far more.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...maths.arrays import Floats, Indices
from ...model.simulation import Behaviour, Simulator
from ...verifiers.boxes.reach import NEVER, Reach

_PROBES = np.array([0.5, 0.0, 1.0])
"""A box is probed at these shares of a diagonal."""
_LEAST_SHARE = 0.03
"""A box whose probes all fail is not given up: this share of it is guessed to converge."""
_MORE_STEPS = (1.5, 12)
"""A box may take this many times the steps of its slowest probe, and this many more."""
_MORE_OF_FLOW = (10, 100)
"""A validated step is shorter than a simulated one."""


@dataclass(frozen=True, eq=False)
class Arrivals:
    """For each box."""

    steps: Indices
    """The step at which it arrived, or NEVER."""
    blame: Floats
    """(n, boxes): how much each side widened its enclosures; 0 if it was not pushed."""
    share: Floats
    """A guess at how much of it converges."""
    distance: Indices
    """The steps that its slowest probe took."""


@dataclass(frozen=True, eq=False)
class ArrivalTest:
    reach: Reach
    simulator: Simulator
    rank: int
    falling: float | None = None
    """If given, a box must also start below this level."""

    def __call__(self, lower: Floats, upper: Floats) -> Arrivals:
        n, count = lower.shape
        # The diagonal varies from box to box, so that a corner missed once is met in a half.
        turned = np.random.default_rng(self.rank).random(lower.shape) < 0.5
        start, end = np.where(turned, upper, lower), np.where(turned, lower, upper)
        probes = (start[:, None] + _PROBES[:, None] * (end - start)[:, None]).reshape(n, -1)
        counts = self.reach.outer.contain(probes)[0]
        behaviour, taken = np.full(len(counts), Behaviour.UNDECIDED), np.zeros(len(counts), int)
        behaviour[counts], taken[counts] = self.simulator.behaviours(probes[:, counts])
        counts &= (behaviour != Behaviour.LEAVES_DOMAIN) | (taken > 0)
        converges = (behaviour == Behaviour.CONVERGES).reshape(-1, count)
        pushed = (converges | ~counts.reshape(-1, count)).all(axis=0)
        if self.falling is not None:
            within, none = replace(self.reach, level=self.falling), np.zeros(count, dtype=int)
            pushed &= within.arrivals(lower, upper, none + 1, none, none)[0] != NEVER
        distance = taken.reshape(-1, count).max(axis=0)
        steps, blame = np.full(count, NEVER), np.zeros(lower.shape)
        times, more = _MORE_OF_FLOW if self.reach.frame.gives_rates else _MORE_STEPS
        last = (times * distance[pushed] + more).astype(int)
        steps[pushed], blame[:, pushed] = self.reach.arrivals(
            lower[:, pushed], upper[:, pushed], np.full(len(last), self.rank), 0 * last, last
        )
        share = np.maximum(converges.mean(axis=0), _LEAST_SHARE)
        return Arrivals(steps, blame, share, distance)
