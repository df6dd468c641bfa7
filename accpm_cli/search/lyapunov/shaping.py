"""Choose P for the size of its sublevel set, by turns of simulation and optimisation.

Everything here is in the frame's coordinates, with the level at 1, and proves nothing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...claims.region import quadratic
from ...learners.sizing import Demand, Evidence, enlarged
from ...maths.arrays import Floats
from ...verifiers.boxes.rounding import TINY
from ...verifiers.budget import Budget
from ...verifiers.cuts import gauge, into
from ...verifiers.falsifier import climb, climbers
from ..equilibrium.operating_point import OperatingPoint
from .outline import FEW_STATES, OUTERMOST, SAMPLES_PER_STATE, Outline

_PENALTIES = (3.0, 3000.0)
_TRUST = (0.02, 4.0)
"""How firmly P is held near the last one, in a pass and in a repair."""
_ROUNDS = 10
"""A pass has this many rounds, and two more for each state."""
_PASSES, _IDLE_PASSES = 10, 2
_WORTH_A_PASS = 1.015
"""A pass that gains less than this factor in radius is idle, and the next starts lighter."""
_REPAIRS = 6
_SNUG = 1.02
"""Fitting that costs less than this factor in the level has found nothing new."""
_MARGINS = (0.1, 0.003)
"""The share of the loop's own decay that is asked for at first, and at least."""
_COSTLY_STATES, _MANY_STATES = 6, 8
_WIDE_MARGIN = 0.5
"""Where states are costly the boxes limit the set, and a wider margin saves more than it costs."""
_INWARDS = 0.008
"""There a state on the ROI's edge must also step inwards, by this share of the ROI.
A level at which states all but step out is costly to prove."""
_OVERHANGS = (5.0, 1.3)
"""How far an ellipsoid may reach, as a multiple of the ROI, beyond few states and beyond many.
Reaching further gains little volume, and leaves large faces on which no state may step out."""
_FURTHER = 1.25
_SHARE_OF_TIME = 0.2
_DEEPEST = 0.4
_KEPT_MARGIN = 0.3
"""The penalty is soft, so a path fails only if it has less than this share of the margin."""
_CLIMBERS_PER_STATE = 12
_KEPT_PER_STATE = 300
_LEAVING = 20.0
"""The weight of the share by which a successor is outside the ROI, beside a depth in the set."""
_TOUCHING = 1e-9
"""A successor this little outside the ROI lies on its facet, as in a delay line."""
_DECAYS = (1e-7, 1.0)


@dataclass(frozen=True, eq=False)
class _Paths:
    """One path from each state, under the first mode that may act."""

    z: Floats
    """((order + 2) n, count)."""
    leaving: Floats
    """Positive if it steps out of the ROI or the domain; NaN if it starts outside the domain."""


class Shaper(Outline):
    """Holds the states that have been found hard, from one P to the next."""

    def __init__(
        self,
        budget: Budget,
        point: OperatingPoint,
        order: int,
        hard: Floats,
        *,
        everywhere: bool = False,
    ) -> None:
        self._budget, self._point, self._everywhere = budget, point, everywhere
        super().__init__(point.frame, point.roi, order, point.problem.settings.seed)
        self.margin = _WIDE_MARGIN if self._n > _COSTLY_STATES else _MARGINS[0]
        self._inwards = _INWARDS if self._n > _COSTLY_STATES else 0.0
        self._walls = None
        if not order and self._n > FEW_STATES:
            self._walls = point.cells.G[0] / point.cells.g.T / _OVERHANGS[self._n > _MANY_STATES]
        self.hard = into(point.cells, hard[:, hard.any(axis=0)])

    @cached_property
    def decay(self) -> float:
        """The rate at which V could fall near the equilibrium."""
        return float(
            np.clip(
                1 - np.abs(np.linalg.eigvals(self._frame.slope_beside_origin)).max() ** 2, *_DECAYS
            )
        )

    def first_guess(self) -> Floats:
        """A P that suits the linearisation, whose set reaches halfway to the ROI's edge."""
        return self._halfway(self._point.natural_axes)

    def grown(
        self, P: Floats, rounds: int, first_penalty: float = _PENALTIES[0], trust: float = _TRUST[0]
    ) -> Floats:
        """P after so many rounds of simulation and optimisation, under a growing penalty."""
        for penalty in np.geomspace(first_penalty, _PENALTIES[1], rounds):
            demand = Demand(self.decay, self.margin, self._everywhere, self._walls)
            self._budget.require_time()
            self._budget.report("sizing")
            fresh = self._hunt(P, demand)
            paths = self._simulate(np.hstack([self.hard, fresh]))
            z = paths.z[:, ~np.isnan(paths.leaving)]
            leaves, n = paths.leaving[~np.isnan(paths.leaving)] > 0, self._n
            linear = None if self._point.matrix is None else (self._powers[:-n], self._powers[n:])
            evidence = Evidence(z[:-n], z[n:], leaves, *self._rays(P), linear)
            P = self._rounded(enlarged(P, evidence, demand, n, float(penalty), trust)[0])
        # To ask for more decay than the loop has would shrink the set to nothing.
        now, later = quadratic(P, evidence.now), quadratic(P, evidence.later)
        lacking = replace(demand, margin=self.margin * _KEPT_MARGIN).shortfall(now, later) > 0
        if (lacking & ((now < _DEEPEST) | self._everywhere)).any():
            self.margin = max(self.margin / 2, _MARGINS[1])
        return P

    def largest(self, P: Floats) -> Floats:
        """The best P of several passes. Each starts with a light penalty, to get unstuck."""
        best, idle, reserve = None, 0, (1 - _SHARE_OF_TIME) * self._budget.remaining
        for _ in range(_PASSES):
            P = self.repaired(self.grown(P, _ROUNDS + 2 * self._n, _PENALTIES[0] / 10**idle))
            # What this pass has found may cut into the best so far.
            best = best if best is None else self.fitted(best)
            gain = math.inf if best is None else self.share(P) / max(self.share(best), TINY)
            best = P if best is None or gain > 1 else best
            idle = 0 if gain > _WORTH_A_PASS**self._n else idle + 1
            if idle > min(self._n - 2, _IDLE_PASSES) or self._budget.remaining < reserve:
                break
        assert best is not None
        return best

    def dare_more(self) -> bool:
        """Trade an easy proof for size, where P was shaped for an easy one. False if it was not."""
        if self._n <= _COSTLY_STATES or self.margin <= _MARGINS[0]:
            return False
        self.margin = max(self.margin / 2, _MARGINS[0])
        self._walls = None if self._walls is None else self._walls / _FURTHER
        return True

    def note(self, states: Floats) -> None:
        """Remember these counterexamples (n, count)."""
        self.hard = np.hstack([self.hard, states[:, : _CLIMBERS_PER_STATE * self._n]])

    def repaired(self, P: Floats) -> Floats:
        """P bent round the hard states, again and again while fitting it finds worse ones."""
        best, most = P, 0.0
        for _ in range(_REPAIRS):
            P = self.grown(P, 3, _PENALTIES[1] / 10, _TRUST[1])
            fit = self.fitted(P)
            if (share := self.share(fit)) > most:
                best, most = fit, share
            if fit[0, 0] < _SNUG * P[0, 0]:
                return fit
        return self.fitted(best)

    def fitted(self, P: Floats, deepest: float = _DEEPEST) -> Floats:
        """P scaled so that 1 is the highest level below which no path is found to fail.

        Paths with V below `deepest` are passed over: they call for another P, not another level.
        """
        demand = Demand(self.decay, self.margin * _KEPT_MARGIN, self._everywhere)
        for _ in range(4):
            paths = self._simulate(np.hstack([self._hunt(P, demand), self.hard]))
            now, later = quadratic(P, paths.z[: len(P)]), quadratic(P, paths.z[self._n :])
            slow = (demand.shortfall(now, later) > 0) & ~np.isnan(paths.leaving)
            fails = (paths.leaving > 0) | (slow & (now > deepest) & (not self._everywhere))
            least = now[fails].min(initial=OUTERMOST**2)
            if self._walls is not None:
                least = min(
                    least,
                    0.9999 / (self._walls.T * np.linalg.solve(P, self._walls.T)).sum(axis=0).max(),
                )
            P, deepest = P / least, deepest / least
            if 0.97 < least < 1.2:
                break
        return P

    def _hunt(self, P: Floats, demand: Demand) -> Floats:
        """Fresh samples. From the worst of them and of the hard states, climb to new hard ones."""
        n, fresh = self._n, self.inside(P, SAMPLES_PER_STATE * self._n)
        if self._everywhere:
            lower, upper = (corner[:, None] for corner in self._point.box)
            anywhere = lower + (upper - lower) * np.clip(
                self._rng.uniform(-0.3, 1.3, fresh.shape), 0, 1
            )
            fresh = np.hstack([fresh, into(self._point.cells, anywhere)])
        y = np.hstack([self.hard, fresh])
        scores = self._violations(P, demand, y)
        axes = self._frame.round_axes(P)
        inverse = np.linalg.inv(axes)

        def score(e: Floats) -> tuple[Floats, Floats]:
            moved = into(
                self._point.cells, np.clip(axes @ e, *(c[:, None] for c in self._point.box))
            )
            return inverse @ moved, self._violations(P, demand, moved)

        starts = y[:, climbers(scores, self.hard.shape[1], _CLIMBERS_PER_STATE * n)]
        ends, _ = climb(score, inverse @ starts, self._rng, 2 * n + 2)
        kept = np.argsort(-scores[: self.hard.shape[1]])[: _KEPT_PER_STATE * n]
        self.hard = np.hstack([self.hard[:, kept], axes @ ends])
        return fresh

    def _violations(self, P: Floats, demand: Demand, y: Floats) -> Floats:
        paths = self._simulate(y)
        now, later = quadratic(P, paths.z[: len(P)]), quadratic(P, paths.z[self._n :])
        with np.errstate(all="ignore"):
            found = demand.violation(now, demand.shortfall(now, later), _LEAVING * paths.leaving)
        return np.nan_to_num(found, nan=-np.inf)

    def _simulate(self, y: Floats) -> _Paths:
        frame, (states, outside) = self._frame, self._follow(y, self._order + 1)
        if not self._order:
            outside.append(frame.is_outside(states[1]))
        leaving = gauge(self._point.cells, states[1]) - 1 - _TOUCHING + self._inwards
        if self._point.problem.keep_in_roi:
            leaving[:] = -1
        leaving[np.any(outside[1:], axis=0) if outside[1:] else []] = 1
        # A state at which the loop is undefined must be shut out, unless the domain does that.
        if outside[0].any():
            leaving[outside[0]] = np.where(frame.is_outside(y[:, outside[0]]), np.nan, 1)
        return _Paths(np.vstack(states), leaving)
