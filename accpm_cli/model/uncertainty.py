"""What may differ from step to step: parameters, measurement noise and a disturbance."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..maths.arrays import Floats, Indices, ReadOnly
from .network import Network


@dataclass(frozen=True, eq=False)
class Range(ReadOnly):
    """The closed box between two corners."""

    lower: Floats = field(default_factory=lambda: np.zeros(0))
    upper: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def used(self) -> Indices:
        """The entries that can be other than 0."""
        return np.flatnonzero((self.lower != 0) | (self.upper != 0))


@dataclass(frozen=True, eq=False)
class Uncertainty(ReadOnly):
    """The **values** of one step are the parameters, then the entries of the noise that are used,
    then those of the disturbance and of the rounding. Each may be anywhere in its range, and but
    for a constant parameter at each step anew."""

    names: tuple[str, ...] = ()
    parameters: Range = field(default_factory=Range)
    plant: Network | None = None
    """Present if there are parameters: a graph from (x, u, parameters) to one vector for each mode,
    which is added to that mode's A x + B u + c. It takes the place of the problem's `dynamics`."""
    noise: Range = field(default_factory=Range)
    """Added to the state that the controller reads. It has no entry, or one for each state."""
    disturbance: Range = field(default_factory=Range)
    """Added to the next state. Likewise."""
    rounding: Range = field(default_factory=Range)
    """Added to the controller's output, before its limits. No entry, or one for each input."""
    constant: tuple[int, ...] = ()
    """Which of the parameters never change, in rising order."""

    @cached_property
    def values(self) -> Range:
        added = (self.noise, self.disturbance, self.rounding)
        return Range(
            np.concatenate([self.parameters.lower, *(each.lower[each.used] for each in added)]),
            np.concatenate([self.parameters.upper, *(each.upper[each.used] for each in added)]),
        )

    @property
    def size(self) -> int:
        return len(self.values.lower)

    @property
    def middle(self) -> Floats:
        return self.values.lower / 2 + self.values.upper / 2

    @property
    def unit(self) -> Floats:
        """Powers of two near the ranges' half-widths."""
        half = (self.values.upper - self.values.lower) / 2
        return np.asarray(np.ldexp(1.0, np.frexp(half)[1].clip(-300, 300)))

    def labels(self, states: tuple[str, ...]) -> list[str]:
        """One for each of the values."""
        noise = (f"noise on {states[axis]}" for axis in self.noise.used)
        disturbance = (f"disturbance of {states[axis]}" for axis in self.disturbance.used)
        rounding = (f"rounding of input {axis + 1}" for axis in self.rounding.used)
        return [*self.names, *noise, *disturbance, *rounding]

    def split(self) -> tuple[Uncertainty, Uncertainty]:
        """The constant parameters, and all else. Neither has a plant unless it is this very one."""
        if not self.constant:
            return Uncertainty(), self

        def of(places: list[int], others: Uncertainty) -> Uncertainty:
            ends = Range(self.parameters.lower[places], self.parameters.upper[places])
            return replace(others, names=tuple(self.names[j] for j in places), parameters=ends)

        varying = [j for j in range(len(self.names)) if j not in self.constant]
        rest = replace(self, plant=None, constant=())
        return of(list(self.constant), Uncertainty()), of(varying, rest)

    def narrowed(self, place: int, lower: float, upper: float) -> Uncertainty:
        """With another range for one parameter."""
        lows, highs = self.parameters.lower.copy(), self.parameters.upper.copy()
        lows[place], highs[place] = lower, upper
        return replace(self, parameters=Range(lows, highs))

    def resized(self, states: int) -> Uncertainty:
        """For a state that has gained or lost last entries, with no noise and no disturbance."""

        def fitted(ends: Range) -> Range:
            rows = np.eye(states if len(ends.lower) else 0, len(ends.lower))
            return Range(rows @ ends.lower, rows @ ends.upper)

        return replace(self, noise=fitted(self.noise), disturbance=fitted(self.disturbance))
