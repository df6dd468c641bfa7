"""How fast a differential equation moves, so that nothing depends on its unit of time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..maths.arrays import Floats
from .integration import Integrator

_TICKS = 8
"""A tick is at most the fastest time constant over this."""
_STIFF_RATIO = 50
"""Of the fastest pole to the slowest."""


@dataclass(frozen=True, eq=False)
class Pace:
    """The defaults are those of a loop in steps. All of it is a hint."""

    tick: float = 1.0
    """A power of two, as a time in which the loop changes little."""
    poles: Floats | None = None
    """Their sizes."""

    @staticmethod
    def of(slopes: Floats, rates: Floats) -> Pace:
        """From matrices (count, n, n) around the origin, and rates (n, count) a unit from it."""
        poles = np.abs(np.linalg.eigvals(slopes))
        speeds = np.nan_to_num(np.abs(rates).max(axis=0), posinf=0)
        fastest = max(poles.max(), np.median(speeds) / _TICKS) or 1.0
        return Pace(float(np.ldexp(1.0, -np.frexp(_TICKS * fastest)[1].clip(-300, 300))), poles)

    @property
    def slowest_time(self) -> float:
        """The time constant of the smallest pole."""
        assert self.poles is not None
        return float(1 / self.poles.min()) if self.poles.all() else np.inf

    def as_step(self, slopes: Floats) -> Floats:
        """Slopes (..., n, n) of rates as those of a short step, by a rule that keeps stability."""
        if self.poles is None:
            return slopes
        half, identity = self.tick / 4 * slopes, np.eye(slopes.shape[-1])
        return np.asarray(np.linalg.solve(identity - half, identity + half))

    def integrator(self, rates: Callable[[Floats], Floats]) -> Integrator:
        assert self.poles is not None
        is_stiff = bool(self.poles.max() > _STIFF_RATIO * self.poles.min() > 0)
        return Integrator(rates, is_stiff, self.tick)
