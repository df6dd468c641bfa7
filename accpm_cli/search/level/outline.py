"""The set V < 1 within the ROI, by sampling: its size, and states in it. It proves nothing."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import default_rng

from ...claims.region import quadratic
from ...maths.arrays import Floats
from ...model.cells import Cells
from ...verifiers.cuts import gauge, into
from ..dynamics.interface import Dynamics

SAMPLES_PER_STATE = 150
OUTERMOST = 1.25
"""States are sampled out to this multiple of the set's radius, where it may grow in one round."""
_SHELL_SAMPLES, _INNERMOST_DECADE = 2048, -4
FEW_STATES = 4
_ROUNDNESS = (1e-4, 0.03)
"""At a higher order, this share of V on each single state keeps P well inside the cone. Beyond few
states it is larger, so that the ball which holds the set is not many times too wide."""
_OFF_CENTRE = 0.5
"""Where a constant puts the centre beyond this share of the ROI, a larger ROI counts."""
_LONGEST_AXIS = 12.0
"""The set's longest axis is at most about this multiple of the ROI's."""


class Outline:
    """For each P of one order, in the frame's coordinates."""

    def __init__(self, dynamics: Dynamics, order: int) -> None:
        self.dynamics, self.order = dynamics, order
        self._frame, self._n = dynamics.frame, dynamics.n
        self._rng = default_rng(dynamics.problem.settings.seed)
        self._cells, self._powers = dynamics.cells, dynamics.frame.linear_path(order + 1)
        # Only the problem's own ROI counts, though V may work on a larger one.
        counted = dynamics.problem.roi if dynamics.scale > dynamics.problem.scale else dynamics.roi
        if (
            away := dynamics.problem.scale_to_hold(self._frame.origin.floats()[None])
        ) > _OFF_CENTRE * dynamics.problem.scale and dynamics.problem.constants:
            counted = dynamics.problem.at_scale(min(away / _OFF_CENTRE, dynamics.scale)).roi
        self._counted, self._box = self._frame.cell(counted), self._frame.box_around(counted)

    def halfway(self, P: Floats | None = None) -> Floats:
        """A multiple of P whose set reaches halfway to the ROI's edge.

        By default it sums the squares along the path, in the loop's natural axes.
        """
        if P is None:
            T = self.dynamics.natural_axes
            P = np.asarray(np.kron(np.eye(self.order + 1), T.T @ T), np.float64)
        facets = self._counted.G[0] / self._counted.g.T
        return np.asarray(P * 4 * np.square(facets @ self._frame.round_axes(P)).sum(axis=1).max())

    def padded(self, P: Floats) -> Floats:
        """A P of a lower order, as one of this."""
        return self._rounded(np.pad(P, (0, (self.order + 1) * self._n - len(P))))

    def share(self, P: Floats) -> float:
        """An estimate of the share of the ROI's box in which V < 1."""
        rays, weights, limits = self._rays(P, 8)
        radii = np.minimum(quadratic(P, rays) ** -0.5, limits)
        n, (lower, upper) = self._n, self._box
        ball = np.pi ** (n / 2) / math.gamma(n / 2 + 1)
        ball *= abs(np.linalg.det(self._frame.round_axes(P)))
        return float(ball * (weights * radii**n).mean() / np.prod(upper - lower))

    def inside(self, P: Floats, count: int) -> Floats:
        """States (n, count) in and around the set: most near its edge, and some at every scale."""
        radii = OUTERMOST * self._rng.random(count) ** (1 / max(self._n, 3))
        radii[: count // 4] = 10.0 ** self._rng.uniform(-4, 0, count // 4)
        return into(self._cells, self._edge(P, count)[0] * radii)

    def shells(self, P: Floats, radius: float) -> Floats:
        """States (n, count) out to this share of the set's radius, where its boxes will be.

        A small set has as many at each scale, and a large one most in its outer shells.
        """
        depths = _INNERMOST_DECADE * self._rng.random(_SHELL_SAMPLES) ** (1 + 3 * radius)
        return self._edge(P, _SHELL_SAMPLES)[0] * (radius * 10.0**depths)

    def _edge(self, P: Floats, count: int, roi: Cells | None = None) -> tuple[Floats, Floats]:
        """States on random rays where V is about 1, or at the ROI's edge; and their radii in e."""
        e = self._rng.standard_normal((self._n, count))
        rays, radii = self._frame.round_axes(P) @ (e / np.linalg.norm(e, axis=0)), np.ones(count)
        limits = 1 / gauge(roi or self._cells, rays)
        for _ in range(2 if self.order else 0):
            radii = np.minimum(radii, limits)
            radii *= np.clip(quadratic(P, self._ahead(rays * radii)) ** -0.5, 0.5, 2)
        radii = np.minimum(radii, limits)
        return rays * radii, radii

    def _rays(self, P: Floats, times: int = 1) -> tuple[Floats, Floats, Floats]:
        y, radii = self._edge(P, times * SAMPLES_PER_STATE * self._n, self._counted)
        z = self._ahead(y)
        return z, radii**self._n, 1 / gauge(self._counted, y)

    def _rounded(self, P: Floats) -> Floats:
        """P, kept clear of being singular where the volume in the ROI would not mind."""
        n, now = self._n, self._powers[: len(P)]
        length = _LONGEST_AXIS * np.abs(self._box).max(axis=0)
        values, axes = np.linalg.eigh(now.T @ P @ now * np.outer(length, length))
        root = axes * np.sqrt(np.maximum(1 - values, 0)) / length[:, None]
        P = P + np.pad(root @ root.T, (0, len(P) - n))
        if self.order:
            P = P + _ROUNDNESS[n > FEW_STATES] * np.kron(np.eye(self.order + 1), now.T @ P @ now)
        return np.asarray((P + P.T) / 2)

    def _ahead(self, y: Floats) -> Floats:
        return np.vstack(self.dynamics.follow(y, self.order)[0])
