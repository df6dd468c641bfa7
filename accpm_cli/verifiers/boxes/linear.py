"""How far y' = A y + d can go from 0 in a time h, for a d that varies at will in a zonotope.

The set is enclosed over a short time by an ellipsoid. Twice that time gives the sum of that
and its image, so a mode that dies out costs nothing, however long h is.

An ellipsoid {E e : |e| <= 1} is known by E E'.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...maths.arrays import Floats
from ...maths.exponential import Exponentials, applied, diagonal, norms, product, transposed
from .rounding import TINY


@dataclass(frozen=True, eq=False)
class Response:
    """Under q + d, for a constant q, y ends at `integral` @ q plus a point of the ellipsoid."""

    integral: Floats
    integral_error: Floats
    """(count,): a bound on its error's largest row sum."""
    ellipsoid: Floats
    error: Floats
    """(count,): how much further d may take each entry."""


def response(
    A: Floats, h: Floats, d: Floats, box: Floats, metric: Floats, gamma: float
) -> Response:
    """d is within `box` (n, count) of the zonotope of these generators (n, k, count).

    The `metric` (n, n, count) says in which directions the ellipsoid should be thin. It is a hint.
    """
    flow, n = Exponentials.of(A, h, gamma), len(A)
    X, sizes = flow.exponent, np.abs(flow.exponent)
    # Over the short time, exp(A t) is I + A t and a rest. Its mean acts on the mean of d.
    reach, turned = np.abs(d).sum(axis=1) + box, product(X, d)
    rest = applied(sizes, reach / 6 + norms(X) * reach.max(axis=0) / 20) + box / 2
    rest = applied(sizes, rest + gamma * reach) + gamma * reach
    axes = np.eye(n)[:, :, None] * ((box + rest) * (1 + gamma))
    generators = flow.time * np.concatenate([d + turned / 2, turned / 4, axes], axis=1)
    Q, error = _around(generators, metric, gamma), np.zeros(len(h))
    for rows in flow.doubling():
        power, off, before = flow.power.take(rows, 2), flow.power_error[rows], Q.take(rows, 2)
        halves = np.sqrt(diagonal(before))
        image = product(product(power, before), transposed(power))
        diagonal(image)[:] += n * gamma * applied(np.abs(power), halves) ** 2
        Q[:, :, rows] = summed(before, image, metric.take(rows, 2), gamma)
        error[rows] = error[rows] * (1 + norms(power) + off) + off * halves.max(axis=0)
    return Response(flow.integral, 2 * flow.integral_error, Q, 2 * error + TINY)


def summed(first: Floats, second: Floats, metric: Floats, gamma: float) -> Floats:
    """An ellipsoid around the sum of two. Any positive sizes serve, and lengths make it small."""
    a, b = (np.sqrt(np.abs(np.einsum("ijb,ijb->b", Q, metric))) + TINY for Q in (first, second))
    return rounded_out(first * (1 + b / a) + second * (1 + a / b), gamma)


def _around(generators: Floats, metric: Floats, gamma: float) -> Floats:
    lengths = np.sqrt(np.abs((product(metric, generators) * generators).sum(axis=0))) + TINY
    scaled = generators * np.sqrt(lengths.sum(axis=0) / lengths)
    return rounded_out(product(scaled, transposed(scaled)), gamma)


def rounded_out(Q: Floats, gamma: float) -> Floats:
    """Each rounding, here and in a factoring, is relative to the roots of two diagonal entries."""
    Q = (Q + transposed(Q)) / 2
    diagonal(Q)[:] = diagonal(Q) * (1 + len(Q) * gamma) + TINY**2
    return Q


def cholesky(M: Floats) -> Floats:
    """The factors (n, n, count). NumPy's would fail the whole batch for one NaN."""
    L = np.zeros(M.shape)
    for j in range(len(M)):
        column = M[j:, j] - np.einsum("ikb,kb->ib", L[j:, :j], L[j, :j])
        L[j:, j] = column / np.sqrt(column[0])
    return L
