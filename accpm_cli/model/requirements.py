"""What must hold of a certified path, besides where it ends."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..maths.arrays import Floats, ReadOnly
from ..wording import in_full, listed
from .network import Network


@dataclass(frozen=True, eq=False)
class Limit:
    """An expression stays between two bounds, of which one may be infinite."""

    text: str
    graph: Network
    """From (x, u, u before `limits`, the uncertain parameters) to the expression's value."""
    lower: float = -math.inf
    upper: float = math.inf
    strict: bool = False

    def __str__(self) -> str:
        below, above = ("<", ">") if self.strict else ("<=", ">=")
        if self.upper == math.inf:
            return f"{self.text} {above} {in_full(self.lower)}"
        start = f"{in_full(self.lower)} {below} " * (self.lower > -math.inf)
        return f"{start}{self.text} {below} {in_full(self.upper)}"

    @property
    def closed(self) -> tuple[float, float]:
        """The ends of a closed interval in which the limit holds."""
        if not self.strict:
            return self.lower, self.upper
        lower, upper = math.nextafter(self.lower, math.inf), math.nextafter(self.upper, -math.inf)
        return (
            lower if math.isfinite(self.lower) else self.lower,
            upper if math.isfinite(self.upper) else self.upper,
        )

    def reads(self, inputs: slice) -> bool:
        terms = (term for layer in self.graph.layers for term in layer.terms)
        return any(W[:, inputs].any() for source, W in terms if not source)


@dataclass(frozen=True, eq=False)
class Requirements(ReadOnly):
    """The spec's `require` section."""

    always: tuple[Limit, ...] = ()
    band: Floats | None = None
    """How far from `near` a path may be from the deadline on. An entry may be infinite."""
    deadline: float = 0.0
    """In steps; under continuous feedback, a time."""
    decay: float = 0.0
    """The share by which V falls in a step; under continuous feedback, its rate."""

    def __bool__(self) -> bool:
        return bool(self.always or self.band is not None or self.decay)

    def in_words(self, *, is_continuous: bool) -> list[str]:
        """One phrase for each."""
        phrases = [f"always {limit}" for limit in self.always]
        if self.band is not None:
            band = listed("any" if np.isinf(half) else in_full(half) for half in self.band)
            start = f"{'the time' if is_continuous else 'step'} {in_full(self.deadline)}"
            phrases.append(f"within {band} of the set point from {start} on")
        if self.decay:
            pace = "at the rate {}" if is_continuous else "by the share {} in each step"
            phrases.append("V falls " + pace.format(in_full(self.decay)))
        return phrases
