"""Proposals in floating point. The exact code is sound for any finite values that these return."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ...maths.arrays import Floats, Indices
from ...maths.functions import FUNCTIONS

_RIDGE = 1e-6
"""Curvature added so that the maximiser is unique. The bound is worse by about as much."""
_BISECTIONS = 9
_EMPTY = 1e-13
"""A residual this small means that no point meets the conditions."""
_WORST_BASIS, _LEAST_SLACK = 1e3, 2.0**-30


def multipliers(Q: Floats, C: Floats) -> tuple[Floats, Floats]:
    """Weights y (conditions,) and a matrix L (columns, any) for `bound.maximum`.

    They come from the maximiser p of q without its convex part, under C (1, e) <= 0: y are its
    Lagrange multipliers, and L'(1, e) = N'(e - p) where -N N' is the concave part.
    """
    y, p, N = _concave_maximum(Q, C)
    return np.nan_to_num(2 * y[: len(C)]), np.nan_to_num(np.vstack([-p @ N, N]))


def level_weight(Q: Floats, room: Floats, C: Floats) -> float:
    """A tau for which q + tau room has a low maximum: where `room` is about 0 at the maximiser."""
    logarithm, step = -3.0, 5.0
    for _ in range(_BISECTIONS if len(Q) > 1 else 0):
        tilted = Q + 2.0**logarithm * room
        point = np.r_[1.0, _concave_maximum(tilted / (np.abs(tilted[1:]).max() or 1), C)[1]]
        logarithm, step = logarithm + (step if point @ room @ point < 0 else -step), step / 2
    return float(2.0**logarithm)


def _concave_maximum(Q: Floats, C: Floats) -> tuple[Floats, Floats, Floats]:
    """The multipliers, the maximiser p and the matrix N."""
    from scipy.optimize import nnls

    size = len(Q) - 1
    curvature, axes = np.linalg.eigh(Q[1:, 1:])
    concave = np.maximum(-curvature, 0)
    # With e = free + T u the problem is to find the shortest u with G u >= h, and Lawson and
    # Hanson reduce that to non-negative least squares.
    T = axes / np.sqrt(concave + _RIDGE)
    free = T @ (T.T @ Q[1:, 0])
    A = np.vstack([C[:, 1:], np.eye(size), -np.eye(size)])
    h = A @ free + np.concatenate([C[:, 0], -np.ones(2 * size)])
    length = 1 + np.linalg.norm(T.T @ Q[1:, 0])
    system = np.vstack([-(A @ T).T, h / length])
    try:
        solution = nnls(system, np.eye(size + 1)[-1], maxiter=50 * len(h))[0]
    except RuntimeError:
        solution = np.zeros(len(h))
    y = solution * length / max(1 - system[-1] @ solution, _EMPTY)
    p = np.clip(free - T @ (T.T @ (A.T @ y)), -1, 1)
    return y, p, axes * np.sqrt(concave)


def merges(E: Floats, count: int) -> tuple[Indices, Floats]:
    """`count` columns of E to keep, and a matrix A such that E - E[:, kept] @ A is small.

    Each other column is projected on a longer one that is nearly parallel to it.
    """
    lengths = (E**2).sum(axis=0)
    along = (E.T @ E) / np.where(lengths > 0, lengths, 1)[:, None]
    cost = np.abs(E[:, None, :] - E[:, :, None] * along).sum(axis=0)
    cost[lengths[:, None] < lengths] = np.inf
    np.fill_diagonal(cost, np.inf)
    A, kept = np.eye(len(lengths)), np.ones(len(lengths), dtype=bool)
    for _ in range(len(lengths) - count):
        into, column = np.unravel_index(cost.argmin(), cost.shape)
        A[into] += along[into, column] * A[column]
        kept[column], cost[column], cost[:, column] = False, np.inf, np.inf
    return np.flatnonzero(kept), np.nan_to_num(A[kept])


def turning_points(name: str, slopes: Floats, starts: Floats) -> list[list[float]]:
    """For each gate, points where its function may have this slope."""
    with np.errstate(all="ignore"):
        found = FUNCTIONS[name].turning(slopes, starts)
    points: list[list[float]] = np.reshape(found, (-1, len(slopes))).T.tolist()
    return [[point for point in row if math.isfinite(point)] for row in points]


def power_of_two(value: float) -> Fraction:
    """One near a positive value; 1 near any other."""
    return Fraction(2) ** (math.frexp(value)[1] - 1 if 0 < value < math.inf else 0)


def flow_guess(A: Floats, rate: Floats, h: float, size: float) -> tuple[Floats, Floats, Floats]:
    """A basis, a chord and a slack for a step of the rates with this matrix and this form.

    Modes that die out within the step need their own axes, which a long step finds in Schur's form.
    """
    from scipy.linalg import expm, schur

    def integral(M: Floats) -> Floats:
        block = np.block([[M, np.eye(len(M))], [np.zeros((len(M), 2 * len(M)))]])
        return np.asarray(np.nan_to_num(expm(h * block)[: len(M), len(M) :], posinf=0, neginf=0))

    basis, (poles, vectors) = np.eye(len(A)), np.linalg.eig(A)
    if h * np.abs(poles).max() > 1:
        basis = np.where(poles.imag < 0, vectors.imag, vectors.real)
        basis = basis if np.linalg.cond(basis) < _WORST_BASIS else schur(A)[1]
    inverse, chord = np.linalg.inv(basis), integral(A) @ rate[:, 0]
    drift = np.c_[rate[:, 0] + A @ chord / 2 - chord / h, A @ chord / 2, rate[:, 1:]]
    turned = inverse @ A @ basis
    gain = integral(np.where(np.eye(len(A)), turned, np.abs(turned)))
    slack = 1.2 * np.abs(gain) @ np.abs(inverse @ drift).sum(axis=1) + _LEAST_SLACK * size
    return basis, np.nan_to_num(chord), np.nan_to_num(slack, nan=size, posinf=size)


def whole_turns(x: Floats, equilibrium: Floats, box: tuple[Floats, Floats]) -> Floats:
    """How many turns to take from each entry of x, if it is an angle, to bring it into the box."""
    middle, spare = (box[0] + box[1]) / 2, np.maximum((box[1] - box[0]) / 2 - math.pi, 0)
    return np.round((x - np.clip(equilibrium, middle - spare, middle + spare)) / (2 * math.pi))
