"""Arrays that are computed in float32: where their real values lie, and how far off they are.

Sums may be formed in any order, with or without fused multiply-adds, and tiny numbers may be
flushed to zero. A library function may be off by FUNCTION_ERROR times its size. For an activation
that is at least 1, since fast versions of tanh and the sigmoid are accurate only in that sense.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .functions import FUNCTIONS

UNIT = 2.0**-24
FUNCTION_ERROR = 16 * UNIT
_LARGEST = float(np.finfo(np.float32).max) / 2
_FLUSHED = 2.0**-126
_SPARE = 2.0**-20
"""This share covers the module's own rounding, in float64."""
_STEEPEST = {
    **dict.fromkeys(("tanh", "softplus", "softsign", "elu", "atan", "sin", "cos", "sinc"), 1.0),
    **{"erf": 1.13, "sigmoid": 0.25},
}
"""The activations' largest slopes."""


@dataclass(frozen=True, eq=False)
class Rounded:
    """The real values lie between `lower` and `upper`, and the computed ones within `error` of
    them. What is not finite is not known."""

    lower: Floats
    upper: Floats
    error: Floats
    terms: int = 0
    """If it is a product of matrices: the length of its sums, into which a runtime may put what
    is added next."""

    @staticmethod
    def stored(values: Floats) -> Rounded:
        off = np.abs(values - values.astype(np.float32)) + _FLUSHED * (np.abs(values) < _FLUSHED)
        return Rounded(values, values, np.where(np.isinf(values), 0.0, off))

    @property
    def size(self) -> Floats:
        """Of the real and of the computed values."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper)) + self.error

    def moved(self, move: Callable[[Floats], Floats]) -> Rounded:
        return Rounded(move(self.lower), move(self.upper), move(self.error), self.terms)

    def once_more(self) -> Rounded:
        return self._off_by(UNIT * self.size)

    def __neg__(self) -> Rounded:
        return Rounded(-self.upper, -self.lower, self.error, self.terms)

    def __add__(self, other: Rounded) -> Rounded:
        lower, upper = self.lower + other.lower, self.upper + other.upper
        total = Rounded(lower, upper, self.error + other.error)
        fused = _share(self.terms) * other.size + _share(other.terms) * self.size
        return total._off_by(UNIT * total.size + fused)

    def __mul__(self, other: Rounded) -> Rounded:
        ends = [a * b for a in (self.lower, self.upper) for b in (other.lower, other.upper)]
        error = self.error * other.size + self.size * other.error
        return Rounded(np.min(ends, axis=0), np.max(ends, axis=0), error, self.terms).once_more()

    def __matmul__(self, other: Rounded) -> Rounded:
        a, b = (x.lower / 2 + x.upper / 2 for x in (self, other))
        r, s = (x.upper / 2 - x.lower / 2 for x in (self, other))
        sizes, count = self.size @ other.size, self.lower.shape[-1] + 2
        reach = np.abs(a) @ s + r @ (np.abs(b) + s) + _SPARE * sizes
        error = self.error @ other.size + self.size @ other.error
        product = Rounded(
            a @ b - reach, a @ b + reach, np.where(sizes < _LARGEST, error, np.inf), count
        )
        return product._off_by(_share(count) * sizes + count * _FLUSHED)

    def choosing(self, pick: np.ufunc, other: Rounded) -> Rounded:
        """The larger or the smaller, which rounds nothing."""
        lower, upper = pick(self.lower, other.lower), pick(self.upper, other.upper)
        return Rounded(lower, upper, np.maximum(self.error, other.error))

    def through(self, name: str) -> Rounded:
        """One of the FUNCTIONS, or the sigmoid."""
        low, high = self.lower - self.error, self.upper + self.error
        slope: Floats | float | None = _STEEPEST.get(name)
        if name == "sigmoid":
            ends = [(1 + np.tanh(x / 2)) / 2 for x in (low, high)]
        elif (g := FUNCTIONS[name]).periodic or g.bend:
            ends = [np.full(np.shape(low), side) for side in (-1.0, 1.0)]
        else:
            # Each of the others is monotone on either side of 0, and so is its slope.
            points = low, high, np.clip(0, low, high)
            ends = [g.value(x) for x in points]
            steepest = np.max([np.abs(g.slope(x)) for x in points], axis=0)
            slope = np.inf if g.outcomes else slope
            slope = slope or np.where((name == "sqrt+") & (low <= 0), np.inf, steepest)
        error = np.where(self.error == 0, 0.0, self.error * (np.inf if slope is None else slope))
        found = Rounded(np.min(ends, axis=0), np.max(ends, axis=0), error)
        least = name in _STEEPEST or name == "log"
        return found._off_by(FUNCTION_ERROR * np.maximum(found.size, least))

    def _off_by(self, more: Floats) -> Rounded:
        spare, error = _SPARE * self.size, (self.error + more + _FLUSHED) * (1 + _SPARE)
        error = np.where(self.size < _LARGEST, error, np.inf)
        return Rounded(self.lower - spare, self.upper + spare, error, self.terms)


ZERO = Rounded(np.zeros(()), np.zeros(()), np.zeros(()))


def _share(terms: int) -> float:
    """A sum of so many products errs by at most this share of their sizes."""
    return terms * UNIT / (1 - terms * UNIT)
