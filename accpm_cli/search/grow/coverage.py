"""An estimate of how much of the ROI's converging states a grown region holds."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ...claims.proof import Growth
from ...claims.region import Region
from ...claims.volume import spread_over
from ...maths.arrays import Floats, Indices
from ...model.simulation import Behaviour, Simulator
from ...verifiers.budget import Budget

_SAMPLES = (8192, 2**18)
_MISSES = 80
"""Enough states are sampled that about this many lie in the share which may stay uncovered."""
_CONFIDENCE = 2.0
"""The estimate must pass the target by this many standard errors."""
_FEW = 20
"""Fewer converging samples give no estimate. The first is the ROI's centre, which any region tends
to hold, however little of a small basin it covers."""
_BATCH = 4096


class Coverage:
    """States spread evenly over the outer ROI's part in the domain, and what becomes of them.

    They are not used to choose boxes, which would bias the estimate.
    """

    def __init__(self, region: Region, target: float) -> None:
        self._frame = region.frame
        wanted = _MISSES / (1 - target) if target < 1 else 0
        self._samples = spread_over(region, int(np.clip(wanted, *_SAMPLES)))
        self._region, self._covered = region, np.zeros(self._samples.shape[1], dtype=bool)
        self._behaviour: Indices | None = None

    def simulate(self, budget: Budget, simulators: Iterable[Simulator]) -> int:
        """Find each sample's worst behaviour; return the most steps that one took to converge."""
        self._covered = self._region.contains(self._frame.states(self._samples))
        behaviour, slowest = np.full(self._samples.shape[1], Behaviour.CONVERGES), 0
        for simulator in simulators:
            good = behaviour == Behaviour.CONVERGES
            parts = budget.map(simulator.behaviours, (self._samples[:, good],), _BATCH)
            found, steps = (np.concatenate(part) for part in zip(*parts, strict=True))
            behaviour[good] = found
            slowest = int(steps[found == Behaviour.CONVERGES].max(initial=slowest))
        self._behaviour = behaviour
        return slowest

    def add(self, growth: Growth) -> None:
        self._covered |= growth.rank[growth.tree.locate(self._samples)] > 0

    @property
    def _converging(self) -> int:
        return (
            0
            if self._behaviour is None
            else int((self._covered | (self._behaviour == Behaviour.CONVERGES)).sum())
        )

    @property
    def share(self) -> float | None:
        """None until enough samples are known to converge."""
        return float(self._covered.sum() / self._converging) if self._converging >= _FEW else None

    def has_reached(self, target: float) -> bool:
        if self.share is None:
            return False
        error = math.sqrt(target * (1 - target) / self._converging)
        return self.share >= min(target + _CONFIDENCE * error, 1.0)

    @property
    def strays(self) -> dict[str, Floats]:
        """For each bad behaviour, the sample nearest to the equilibrium that meets it."""
        found = {}
        for behaviour in (Behaviour.DIVERGES, Behaviour.LEAVES_DOMAIN, Behaviour.SETTLES_ELSEWHERE):
            y = self._samples[:, (self._behaviour == behaviour) & ~self._covered]
            if y.size:
                found[behaviour.name.lower()] = self._frame.states(
                    y[:, np.square(y).sum(0).argmin()]
                )
        return found
