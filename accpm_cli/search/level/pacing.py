"""How many boxes the next proof may take, and how large a set that buys."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ...verifiers.boxes.branch import MAX_SPLITS

QUICK_BOXES = 20_000
"""The boxes that a set may take at the first try. Most sets in few states need far fewer."""
LEAST_RISE = 0.01
"""Of the radius, which a rung must add."""
_SHARE_OF_TIME = 0.7
"""A rung is planned to take at most this share of the time that is left."""
_COST_OF_NEXT_RUNG = 6.0
"""As a multiple of the last one's, which keeps their sum near the last."""
_FORECASTS, _BOXES_PER_FORECAST = 6, 40_000
_AIMED_SHARE, _ENOUGH_SHARE = 0.92, 0.8
"""The forecasts aim at the first share of the planned boxes, and stop above the second."""


def in_time(rate: float, seconds: float, most: float) -> float:
    """The boxes that a rung may be planned to take, at this many in a second."""
    return min(_SHARE_OF_TIME * min(rate * seconds, most), MAX_SPLITS)


def next_size(last: float, affordable: float) -> float:
    """The boxes of the next rung. The one before the last leaves that most of the time."""
    if affordable < 2 * _COST_OF_NEXT_RUNG * last:
        return affordable
    return min(_COST_OF_NEXT_RUNG * last, affordable / _COST_OF_NEXT_RUNG)


@dataclass(frozen=True, eq=False)
class Costs:
    """The boxes that each radius would take, as far as they have been forecast."""

    forecast: Callable[[float], float]
    known: dict[float, float] = field(default_factory=dict)

    def at(self, radius: float) -> float:
        if radius not in self.known:
            self.known[radius] = self.forecast(radius)
        return self.known[radius]

    def radius_for(self, boxes: Callable[[], float], least: float, top: float) -> float:
        """About the largest radius up to `top` that takes so many boxes; `least` if none above it.

        They are asked for anew after each forecast, which uses up some of their time.
        """
        known, tries = self.known, min(2 + boxes() // _BOXES_PER_FORECAST, _FORECASTS)
        while True:
            planned = boxes()
            low = max([least, *(r for r, cost in known.items() if cost <= planned and r <= top)])
            high = min((r for r in known if low < r <= top), default=None)
            full = low >= top or known.get(low, 0) > _ENOUGH_SHARE * planned
            if full or (high and high - low < LEAST_RISE):
                return low
            share = None
            if high and low in known and known[high] < math.inf:
                # The boxes grow about exponentially with the radius.
                share = math.log(_AIMED_SHARE * planned / known[low], known[high] / known[low])
            if (tries := tries - 1) < 0:
                return low + (high - low) * share if high and share else low
            self.at(low + (high - low) * min(max(share or 0.5, 0.2), 0.9) if high else top)
