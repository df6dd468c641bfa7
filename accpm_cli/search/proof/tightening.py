"""Shrink the box that paths end in, by fitting affine steps and proving how far off they are."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.random import default_rng

from ...claims import settling
from ...claims.chart import Chart, View
from ...claims.proof import Remainder, Settling
from ...claims.region import quadratic
from ...claims.settling import Corners
from ...clock import OutOfTime, winding_up
from ...errors import Stalled
from ...maths.arrays import Floats
from ...maths.rational import Rational
from ...verifiers.boxes.branch import Refuted, TooLong
from ...verifiers.boxes.decrease import branch_and_bound
from ...verifiers.boxes.robust import Deviation
from ...verifiers.budget import Budget
from ...verifiers.cuts import into
from ..dynamics.disturbed import DisturbedMap
from .charts import chart_for, require_exact

_SHARE_OF_TIME, _ROUNDS = 0.3, 8
_WORTH_A_ROUND = 0.97
"""A remainder is proved only if it promises to leave less than this share of some side."""
_ALLOWANCES = (1.03, 1.15, 1.6, 8.0, 200.0)
"""The remainder's size over the largest that was seen. A wider one takes fewer boxes, and where
the loop is all but linear even the widest costs the box little."""
_BOXES_PER_AXIS = 2500
_REFITS = 6
_SAMPLES_PER_AXIS = 400
_THINNEST_AXIS, _SHORTEST_AXIS = 0.03, 1e-11
"""The remainder's shortest axis is at least this share of its longest, and this many units."""
_NEGLIGIBLE_TAIL = 1e-4


@dataclass(frozen=True, eq=False)
class End:
    """The box about `near` that paths end in."""

    proof: Settling
    half_widths: Floats


def tightened(budget: Budget, dynamics: DisturbedMap, P: Floats, inner: float) -> End:
    """For paths that end below the inner level. A time limit only leaves the box wider.

    Continuous feedback has no steps to fit, and keeps the first box.
    """
    frame = dynamics.frame
    rays = frame.round_axes(P) @ default_rng(0).standard_normal((frame.n, _SAMPLES_PER_AXIS))
    require_exact(frame, P, chart := chart_for(frame, P, rays * np.sqrt(inner / frame.n)))
    loops, roi, remainders = dynamics.frames.loops, dynamics.roi, []
    box = settling.first_box(loops, roi, dynamics.frame.matrix_out(P), inner)
    with budget.share(_SHARE_OF_TIME), suppress(OutOfTime, Stalled, np.linalg.LinAlgError):
        for _ in range(0 if frame.gives_rates else _ROUNDS):
            budget.report("settling")
            if (found := _Round(dynamics, P, inner, chart, box).remainder(budget)) is None:
                break
            remainders.append(found)
            box = settling.next_box(loops, box, found.model, found.gauge, found.doublings)
    end = Settling(inner, chart, tuple(remainders))
    with winding_up():
        return End(end, settling.half_widths(loops, box, dynamics.problem.near))


@dataclass(frozen=True, eq=False)
class _Round:
    dynamics: DisturbedMap
    P: Floats
    inner: float
    chart: Chart
    box: Corners

    def remainder(self, budget: Budget) -> Remainder | None:
        """None if none is proved that would shrink the box."""
        frames, loops = self.dynamics.frames, self.dynamics.frames.loops
        ball = self.chart.ball(self.inner, frames.nominal.unit, None)
        view = View(self.chart.basis, ball).with_values(loops.uncertainty.size)
        corners = self.chart.root(Rational.of(self.box[0]), Rational.of(self.box[1]), ball)
        states = self.dynamics.roi.intersect(settling.as_polytope(loops, self.box))
        cases, allowances = self._cases(), list(_ALLOWANCES)
        for _ in range(len(allowances) + _REFITS):
            if not allowances or not (fit := self._fit(cases, allowances[0])):
                break
            shared = frames, states, self.P, self.inner, *fit[:2]
            claim = Deviation(frames.wide, 1.0, *shared, view=view)
            most = _BOXES_PER_AXIS * len(cases)
            try:
                found = branch_and_bound(budget, claim, loops.with_values(*corners), None, most)[1]
            except TooLong:
                allowances.pop(0)
                continue
            if not isinstance(found, Refuted):
                return Remainder(*fit, found)
            cases = np.hstack([cases, found.cases])
        return None

    def _cases(self) -> Floats:
        """In the box and below the inner level, with many at the edge."""
        frames, n, rng = self.dynamics.frames, self.dynamics.n, default_rng(0)
        count, order = _SAMPLES_PER_AXIS * frames.wide.n, len(self.P) // n - 1
        lower, upper = (corner[:, None] for corner in frames.loops.with_values(*self.box))
        cases = lower + (upper - lower) * np.clip(rng.uniform(-0.6, 1.6, (len(lower), count)), 0, 1)
        rays = self.chart.basis @ rng.standard_normal((n, count // 2))
        rays *= np.sqrt(self.inner / quadratic(self.P, frames.nominal.linear_path(order) @ rays))
        cases[:n, : count // 2] = np.clip(
            rays * rng.uniform(0, 3, count // 2).clip(0, 1), lower[:n], upper[:n]
        )
        cases[:n] = into(self.dynamics.cells, cases[:n])
        for _ in range(3):
            excess = quadratic(self.P, frames.ahead(cases[:n], order)) / self.inner
            cases[:n] /= np.sqrt(np.fmax(excess, 1))
        inside = ((lower[:n] <= cases[:n]) & (cases[:n] <= upper[:n])).all(axis=0)
        return cases[:, inside & np.isfinite(frames.step(cases)).all(axis=0)]

    def _fit(self, cases: Floats, allowance: float) -> tuple[Floats, Floats, int] | None:
        """A remainder's model, gauge and doublings, if they promise a smaller box."""
        n, loops, basis = self.dynamics.n, self.dynamics.frames.loops, self.chart.basis
        known, following = (
            np.vstack([cases, np.ones(cases.shape[1])]),
            self.dynamics.frames.step(cases),
        )
        scales = np.abs(known).max(axis=1, keepdims=True, initial=0) + _SHORTEST_AXIS**2
        model = np.linalg.lstsq((known / scales).T, following.T)[0].T / scales.T
        e = np.linalg.solve(basis, following - model @ known)
        axes = np.linalg.eigh(np.atleast_2d(np.cov(e)))[1]
        e = axes.T @ e
        middle, half = (e.max(axis=1) + e.min(axis=1)) / 2, np.ptp(e, axis=1) / 2
        least = _SHORTEST_AXIS * np.linalg.norm(np.linalg.inv(basis), 2)
        half = np.maximum(half, max(_THINNEST_AXIS * half.max(), least))
        half *= allowance * max(np.linalg.norm((e.T - middle) / half, axis=1).max(), 1.0)
        model = np.c_[model[:, :-1], model[:, -1] + basis @ axes @ middle]
        W, (lower, upper) = basis @ axes * half, self.box
        terms = np.c_[model[:, -1], model[:, n:-1] * loops.ranges[1], W][None]
        power, doublings, sides = model[:, :n], 0, (upper - lower) / 2
        while True:
            reach = settling.effects(terms[:, :, 1:-n].swapaxes(0, 1), loops.uncertainty.constant)
            reach += np.linalg.norm(terms[:, :, -n:], axis=2).sum(axis=0)
            left = np.abs(power) @ sides
            if not (left > _NEGLIGIBLE_TAIL * reach).any() or doublings == settling.most_doublings(
                loops
            ):
                break
            terms, power = np.vstack([terms, power @ terms]), power @ power
            doublings += 1
        centre, reach = terms[:, :, 0].sum(axis=0) + power @ (lower + sides), reach + left
        kept = np.minimum(centre + reach, upper) - np.maximum(centre - reach, lower)
        worth = ((kept > 0) & (kept < _WORTH_A_ROUND * 2 * sides)).any()
        return (model, np.linalg.inv(W), doublings) if worth else None
