"""exp(A h) and its integral over [0, h], for many matrices at once, with bounds on their errors.

Matrices are (n, n, count). The norm is the largest row sum of sizes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import compiled
from .arrays import Floats, Indices

SHORT = 0.25
"""The series is summed over a time in which the norm of A h is at most this."""
_TERMS = 8
_TAIL = 1.1 / 3628800
"""The terms beyond those sum to less than this times the norm's next power."""
_MOST_DOUBLINGS = 40
_LONG, _FEW_TERMS = 0.5, 5
"""Those of a series that needs no bound."""


def product(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ijb,jkb->ikb", left, right))


def applied(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("ijb,jb->ib", matrices, vectors))


def transposed(matrices: Floats) -> Floats:
    return matrices.transpose(1, 0, 2)


def diagonal(matrices: Floats) -> Floats:
    """(n, count): a view, which may be written to."""
    return np.asarray(np.einsum("iib->ib", matrices))


def norms(matrices: Floats) -> Floats:
    return np.asarray(np.abs(matrices).sum(axis=1).max(axis=0))


@dataclass(frozen=True, eq=False)
class Exponentials:
    """They start over a short time, and are doubled in place until that is h."""

    exponent: Floats
    """A times the short time."""
    time: Floats
    """(count,): the short time."""
    doublings: Indices
    power: Floats
    integral: Floats
    power_error: Floats
    integral_error: Floats
    """(count,): bounds on the norms of the errors. They are NaN if A h is too large."""
    gamma: float

    @staticmethod
    def of(A: Floats, h: Floats, gamma: float) -> Exponentials:
        """`gamma` is many times the relative rounding error of a product of two such matrices."""
        doublings, time = _halved(A, h, SHORT)
        size = norms(X := A * time)
        error = np.where(size <= SHORT, _TAIL * size ** (_TERMS + 1) + gamma, np.nan)
        power, mean = _series(X, _TERMS)
        return Exponentials(X, time, doublings, power, mean * time, error, error * time, gamma)

    def doubling(self) -> Iterator[Indices]:
        """The matrices whose time is about to be doubled, round by round."""
        for done in range(self.doublings.max(initial=0)):
            yield (rows := np.flatnonzero(self.doublings > done))
            power, integral = _doubled(self.power, self.integral, rows)
            size, error = norms(power), self.power_error[rows]
            growth = 1 + size + error
            self.integral_error[rows] *= growth
            self.integral_error[rows] += (error + self.gamma * growth) * norms(integral)
            self.power_error[rows] = error * (2 * size + error) + self.gamma * size * size


def integrals(A: Floats, h: Floats) -> Floats:
    """The integral of exp(A t) from 0 to h, to about five digits."""
    if compiled.is_on() and compiled.call(
        "integrals", *A.shape[1:], A, h, found := np.empty(A.shape)
    ):
        return found
    doublings, time = _halved(A, h, _LONG)
    power, integral = _series(A * time, _FEW_TERMS)
    integral *= time
    for done in range(doublings.max(initial=0)):
        _doubled(power, integral, np.flatnonzero(doublings > done))
    return integral


def _halved(A: Floats, h: Floats, most: float) -> tuple[Indices, Floats]:
    doublings = np.frexp(norms(A) * h * (1.001 / most))[1].clip(0, _MOST_DOUBLINGS)
    return doublings, np.ldexp(h, -doublings)


def _series(X: Floats, terms: int) -> tuple[Floats, Floats]:
    """exp(X), and the mean of exp(X t) over [0, 1]."""
    mean = X / (terms + 1)
    for term in range(terms, 1, -1):
        diagonal(mean)[:] += 1
        mean = product(X, mean) / term
    diagonal(mean)[:] += 1
    diagonal(power := product(X, mean))[:] += 1
    return power, mean


def _doubled(powers: Floats, sums: Floats, rows: Indices) -> tuple[Floats, Floats]:
    """In place. The result is what those rows were."""
    power, integral = powers.take(rows, 2), sums.take(rows, 2)
    powers[:, :, rows] = product(power, power)
    sums[:, :, rows] = integral + product(power, integral)
    return power, integral
