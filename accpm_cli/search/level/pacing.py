"""How large a set to try next, and how many boxes its proof may take."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ...maths.arrays import Floats

Rung = tuple[float, float]
"""A radius, and the boxes that it takes."""

QUICK = 20_000
"""The boxes that a set may take at the first try. Most sets in few states need far fewer."""
GIVE = 0.85
"""A counterexample within this share of the radius calls for another P, and not a lower level."""
SHARE_OF_TIME = 0.65
"""A rung is planned to take at most this share of the time that is left."""
_SHARE_OF_START = 0.3
_SMALL = 0.4
"""The share of the radius at which the ladder starts, if the whole is not quick."""
_NEVER_QUICK = 6
"""Beyond so many states, the ladder does not try the whole first."""
_COSTLIER = 6.0
"""Each rung is to cost about this many times the last, which keeps their sum near the last one."""
_LAST_STEP = 12.0
"""But the last rung takes all the time that it may, if that is up to this many times."""
_LEAP = 4
"""A rung is given up at this many times the boxes that it was to take."""
_NARROW, _LEAST_RISE = 0.03, 0.01
_FORECASTS = 5
_AIM, _NEAR_ENOUGH = 0.87, 0.7
"""The forecasts aim at the first share of the planned boxes, and stop above the second."""


@dataclass(frozen=True)
class Plan:
    """The next rung. A method that returns None ends the ladder."""

    n: int
    most: float
    """The boxes of any rung."""
    radius: float
    allowed: float
    """The boxes at which this one is given up."""
    planned: float = 0.0
    """The boxes that it should take; 0 until a rung is proved."""
    top: float = 1.0
    """A forecast may raise the radius up to here."""
    proved: tuple[Rung, ...] = ()
    too_long: float = math.inf
    """A radius that took too many boxes."""

    @staticmethod
    def first(n: int, most: float) -> Plan:
        return Plan(n, most, _SMALL**2 if n > _NEVER_QUICK else 1.0, min(QUICK, most))

    @property
    def reached(self) -> float:
        return self.proved[-1][0] if self.proved else 0.0

    def at(self, radius: float, allowed: float = 0.0) -> Plan:
        """For this radius and no more, with at least so many boxes."""
        allowed = min(max(self.allowed, allowed), self.most)
        return replace(self, radius=radius, top=radius, allowed=allowed)

    def smaller(self) -> Plan:
        return self.at(max(GIVE * self.radius, (self.radius + self.reached) / 2))

    def after_too_long(self, in_time: float) -> Plan | None:
        """`in_time` is the boxes that the remaining time would hold."""
        radius, at_limit = self.radius, self.allowed == self.most
        if not self.proved:
            if radius < _LEAST_RISE:
                return None
            # Kinks beside the equilibrium cost as much in a small set, so allow much more.
            lower = radius == 1 or self.allowed > QUICK or at_limit
            allowed = max(2 * self.allowed, _SHARE_OF_START * in_time)
            plan = self.at(_SMALL * radius if lower else radius, allowed)
            return replace(plan, too_long=1.0) if radius == 1 else plan
        # The cost can leap at some radius. Close in on that before paying more.
        if radius - self.reached >= _NARROW:
            return replace(self.at((self.reached + radius) / 2), too_long=radius)
        if at_limit:
            return None
        return replace(self.at(radius, _LEAP * self.allowed), too_long=math.inf)

    def after_proof(self, cost: int, affordable: float) -> Plan | None:
        """The time allows a rung of `affordable` times this one's cost."""
        radius, allowed, too_long = self.radius, self.allowed, self.too_long
        proved, factor = (*self.proved, (radius, cost)), affordable
        if affordable >= _LAST_STEP:
            factor = min(_COSTLIER, 2 * affordable / _LAST_STEP)
        rise = _rise(proved, factor, self.n)
        if radius == 1 or rise < _LEAST_RISE:
            return None
        if too_long - radius < _NARROW:
            if 1 - radius < _NARROW or allowed == self.most:
                return None
            too_long, allowed = math.inf, _LEAP * allowed
        top = min(1.0, (radius + too_long) / 2)
        allowed = max(allowed if self.proved else 2 * QUICK, _LEAP * max(factor, _COSTLIER) * cost)
        return replace(
            self,
            radius=min(1.0 if radius + 1.2 * rise > 1 else radius + rise, top),
            allowed=min(allowed, self.most),
            planned=factor * cost,
            top=top,
            proved=proved,
            too_long=too_long,
        )

    def forecast(self, boxes: Callable[[float], float | Floats]) -> Plan | Floats:
        """With about the largest radius whose `boxes` are at most those planned, which may be the
        one already reached. Or the counterexamples that `boxes` returned."""
        radius, fitting, over = self.radius, [self.proved[-1]], None
        for _ in range(_FORECASTS):
            if not isinstance(cost := boxes(radius), float):
                return cost
            if cost > self.planned:
                over = radius, cost
            else:
                fitting.append((radius, cost))
                if radius >= self.top or cost > _NEAR_ENOUGH * self.planned:
                    break
            low, fewer = fitting[-1]
            factor = _AIM * self.planned / fewer
            if over is None:
                radius = min(low + max(_rise(fitting, factor, self.n), _LEAST_RISE), self.top)
            elif over[0] - low < _LEAST_RISE or factor <= 1:
                break
            else:
                share = math.log(factor) / math.log(over[1] / fewer)
                radius = low + (over[0] - low) * (min(max(share, 0.2), 0.9) if share else 0.5)
        return replace(self, radius=fitting[-1][0])

    def gains_on(self, radius: float) -> bool:
        return self.radius >= max(self.reached, radius) + _LEAST_RISE

    def settled(self) -> Plan:
        """For the radius that was forecast."""
        return self.at(self.radius, _LEAP * self.planned)

    def costlier(self, radius: float) -> Plan | None:
        """With more boxes planned, so as to gain on this radius."""
        least = max(self.reached, radius) + _LEAST_RISE
        plan = replace(self, radius=max(self.radius, least), planned=_COSTLIER * self.planned)
        return plan if least <= self.top else None


def _rise(costs: Sequence[Rung], factor: float, n: int) -> float:
    """How much more radius should cost this factor more boxes.

    Their number grows faster than a power of the radius and slower than an exponential, so this is
    the mean of the two guesses.
    """
    if factor <= 1:
        return 0.0
    if len(costs) == 1:
        return math.log(factor) / (0.7 * n)
    (smaller, fewer), (larger, more) = costs[-2:]
    if larger <= smaller:
        return 0.0
    growth = max(
        math.log(more / fewer), (0.4 if n > _NEVER_QUICK else 0.2) * n * (larger - smaller)
    )
    steps = math.log(factor) / growth
    return (
        float(steps * (larger - smaller) + larger * ((larger / smaller) ** min(steps, 9) - 1)) / 2
    )
