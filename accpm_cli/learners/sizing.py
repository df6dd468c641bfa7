"""Move P so that the set V < 1 grows, and still shuts out every sampled path that fails.

A path may be put right in two ways: V falls on it, or V is above 1 on it. That choice makes the
problem non-convex, so it is solved locally, with a penalty on the nearer of the two. Whatever this
proposes is proved like any other candidate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import compiled
from ..clock import tick
from ..maths.arrays import Floats, Mask
from .bfgs import minimise

LEAST_INNER, MOST_INNER = 1e-12, 0.7
"""The range of an inner level, where the outer one is 1."""
_LEAST_LOG_INNER = float(np.log(LEAST_INNER))
_FIRMLY = 100.0
_STEPS, _LEAST_GAIN = 30, 1e-4
"""Of one minimisation. The gain is in log radius; a higher order creeps, and takes every step."""
_LARGEST_COMPILED = 32
"""The compiled kernel does not look at the clock, so it leaves a larger P to NumPy."""
_CORNER = 24
"""The nearer of the ROI's edge and the set's is found as a norm of this power, which is smooth."""
_SLOWNESS = 0.5
"""To lose all of the loop's own decay counts as much as to lie this far inside, in log radius."""


@dataclass(frozen=True, eq=False)
class Demand:
    """What is asked of a path below the level."""

    decay: float
    """The rate at which V could fall near the equilibrium. It scales a shortfall."""
    margin: float
    """The share of that rate which is asked for."""
    everywhere: bool = False
    """Whether V must fall above the level too."""
    walls: Floats | None = None
    """(count, size): rows w such that the set must lie in w z <= 1."""
    inner: float = 0.0
    """If positive, V need not fall on a step that ends below this level."""
    thrift: float = 0.0
    """The weight of that inner set's radius, as a share of the outer one's, against the size."""

    def shortfall(self, now: Floats, later: Floats) -> Floats:
        """Positive where V, with these values, does not fall fast enough."""
        slow = _SLOWNESS * (np.log(later / now) / self.decay + self.margin)
        return np.minimum(slow, self.height(later)) if self.inner else slow

    def height(self, later: Floats) -> Floats:
        """How far outside the inner set a step ends, in log radius."""
        return np.log(later / self.inner) / 2

    def violation(self, now: Floats, shortfall: Floats, leaving: Floats) -> Floats:
        """Positive for a path that fails. `leaving` is positive where it steps out."""
        depth = -np.log(now) / 2
        if self.everywhere:
            return np.maximum(shortfall, np.minimum(depth, leaving))
        return np.minimum(depth, np.maximum(shortfall, leaving))


@dataclass(frozen=True, eq=False)
class Evidence:
    """Simulated paths, each as V's argument (size, count) now and one step later."""

    now: Floats
    later: Floats
    leaves: Mask
    rays: Floats
    """V's argument on rays that are evenly spread, where they meet the set's edge."""
    weights: Floats
    """The volume that each ray stands for, out to there."""
    limits: Floats
    """How much further each can go in the ROI, as a factor."""
    linear: list[tuple[Floats, Floats]]
    """(size, n) each: `now` and `later` as maps of a state near the equilibrium."""


def enlarged(
    P: Floats, evidence: Evidence, demand: Demand, n: int, penalty: float, trust: float
) -> tuple[Floats, float]:
    """A better P nearby, for n states, and its inner level.

    `trust` weighs its distance from where the samples are.
    """
    d, root = len(P), np.linalg.cholesky(P)
    # In the coordinates where the present P is the identity, no direction is stiffer than another.
    now, later, rays = (root.T @ z for z in (evidence.now, evidence.later, evidence.rays))
    linear = root.T @ np.array(evidence.linear).reshape(-1, 2, d, n)
    walls = None if demand.walls is None else np.linalg.solve(root, demand.walls.T)
    (rows, columns), sampled, enough = np.tril_indices(d), now.shape[1], _LEAST_GAIN * (d == n)
    # With an inner level, the last variable is its logarithm.
    start = np.r_[np.eye(d)[rows, columns], np.log([demand.inner] if demand.inner else [])]

    def unpacked(x: Floats) -> tuple[Floats, Demand]:
        L = np.zeros((d, d))
        L[rows, columns] = x[: len(rows)]
        inner = float(np.exp(np.clip(x[-1], _LEAST_LOG_INNER, 9)))
        return L, replace(demand, inner=inner) if demand.inner else demand

    def finished(x: Floats) -> tuple[Floats, float]:
        L, asked = unpacked(x)
        better = root @ L @ L.T @ root.T
        return np.asarray((better + better.T) / 2), asked.inner

    if compiled.is_on() and d <= _LARGEST_COMPILED:
        tick()
        sizes = d, n, sampled, rays.shape[1], len(linear), 0 if walls is None else walls.shape[1]
        paths = now, later, evidence.leaves, rays, evidence.weights, evidence.limits
        weights = map(float, (demand.decay, demand.margin, demand.thrift, penalty, trust, enough))
        kinds, maps = (demand.everywhere, bool(demand.inner)), linear.transpose(1, 3, 2, 0)
        if compiled.call("enlarge", *sizes, *kinds, *paths, maps, walls, *weights, start):
            return finished(start)

    # The last columns are for the linear loops' worst axes, which move with P.
    extra = ((0, 0), (0, n * len(linear)))
    now, later = np.pad(now, extra), np.pad(later, extra)
    leaving = np.where(np.pad(evidence.leaves, extra[1]), np.inf, -np.inf)

    def objective(x: Floats) -> tuple[float, Floats]:
        L, asked = unpacked(x)
        M = L @ L.T
        value, gradient = _smallness(M, rays, evidence, n)
        if len(linear):
            now[:, sampled:], later[:, sampled:] = _worst_axes(M, linear)
        cost, slope, by_inner = _failures(M, now, later, leaving, asked)
        parts = [(cost, slope)]
        if walls is not None:
            parts.append(_overhang(M, walls))
        value += penalty * sum(cost for cost, _ in parts) + trust * np.square(x - start).sum() / d
        gradient = 2 * (gradient + penalty * sum(slope for _, slope in parts)) @ L
        gradient = gradient[rows, columns]
        if demand.inner:
            over, thrift = max(x[-1] - np.log(MOST_INNER), 0), demand.thrift / 2
            value += thrift * max(x[-1], _LEAST_LOG_INNER) + _FIRMLY * penalty * over**2
            by_inner = penalty * (by_inner + 2 * _FIRMLY * over)
            gradient = np.r_[gradient, by_inner + thrift * (x[-1] > _LEAST_LOG_INNER)]
        return value, gradient + 2 * trust * (x - start) / d

    with np.errstate(all="ignore"):
        return finished(minimise(objective, start, _STEPS, enough))


def _values(M: Floats, z: Floats) -> Floats:
    return np.asarray(np.einsum("ib,ib->b", M @ z, z))


def _smallness(M: Floats, rays: Floats, evidence: Evidence, n: int) -> tuple[float, Floats]:
    """Minus the logarithm of the set's mean radius within the ROI, and its gradient in M."""
    values = _values(M, rays)
    beyond = np.minimum(values * evidence.limits**2, 1e6) ** (-_CORNER / 2)
    volumes = evidence.weights * values ** (-n / 2) * (1 + beyond) ** (-n / _CORNER)
    slopes = volumes / volumes.sum() / (1 + beyond) / (2 * values)
    return -float(np.log(volumes.sum())) / n, (rays * slopes) @ rays.T


def _failures(
    M: Floats, now: Floats, later: Floats, leaving: Floats, demand: Demand
) -> tuple[float, Floats, float]:
    """The sum of the squared violations, and its gradient in M and in the inner level's log."""
    first, second = _values(M, now), _values(M, later)
    shortfall = demand.shortfall(first, second)
    violation = demand.violation(first, shortfall, leaving)
    bad = np.flatnonzero(~(violation <= 0))
    excess, slow = violation[bad], violation[bad] == shortfall[bad]
    by_now = -2 * excess * np.where(slow, _SLOWNESS / demand.decay, 0.5) / first[bad]
    by_later = 2 * excess * slow * (_SLOWNESS / demand.decay) / second[bad]
    now, later, by_inner = now[:, bad], later[:, bad], 0.0
    if demand.inner:
        high = excess == demand.height(second[bad])
        by_now[high], by_later[high] = 0, (excess / second[bad])[high]
        by_inner = -float(excess[high].sum())
    return float(excess @ excess), (now * by_now) @ now.T + (later * by_later) @ later.T, by_inner


def _overhang(M: Floats, walls: Floats) -> tuple[float, Floats]:
    """The sum of the squares of how far the set reaches past each wall, and its gradient in M."""
    try:
        towards = np.linalg.solve(M, walls)
    except np.linalg.LinAlgError:
        return np.inf, M
    squares = np.einsum("ib,ib->b", towards, walls)
    excess = np.maximum(np.log(squares) / 2, 0)
    return float(excess @ excess), -(towards * (excess / squares)) @ towards.T


def _worst_axes(M: Floats, linear: Floats) -> Floats:
    """Paths along the axes of each linear loop's decay, far inside the set.

    From (loops, 2, size, n), to their `now` and `later`, (2, size, loops n).
    """
    forms = linear.swapaxes(2, 3) @ M @ linear
    try:
        root = np.linalg.inv(np.linalg.cholesky(forms[:, 0])).swapaxes(1, 2)
        axes = root @ np.linalg.eigh(root.swapaxes(1, 2) @ forms[:, 1] @ root)[1] * 1e-30
    except np.linalg.LinAlgError:
        axes = np.full(forms[:, 0].shape, np.nan)
    return np.asarray((linear @ axes[:, None]).transpose(1, 2, 0, 3).reshape(2, len(M), -1))
