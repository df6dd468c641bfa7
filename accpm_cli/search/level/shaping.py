"""Choose P for the size of its sublevel set, by turns of simulation and optimisation.

Everything here is in the frame's coordinates, with the level at 1, and proves nothing.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...claims.region import quadratic
from ...errors import Stalled
from ...learners.sizing import LEAST_INNER, MOST_INNER, Demand, Evidence, enlarged
from ...maths.arrays import Floats, joined
from ...verifiers.boxes.rounding import TINY
from ...verifiers.budget import Budget
from ...verifiers.cuts import into, usable
from ...verifiers.falsifier import (
    CLIMBERS_PER_STATE,
    Terrain,
    at_corners,
    climbers,
    spread_over,
    worsened,
)
from ..dynamics.interface import Dynamics, Steps
from ..proof.certificate import Candidate
from .outline import FEW_STATES, OUTERMOST, SAMPLES_PER_STATE, Outline

_FIRST_PENALTY, _LAST_PENALTY = 3.0, 3000.0
_TRUST_IN_PASS, _TRUST_IN_REPAIR = 0.02, 4.0
"""How firmly P is held near the last one."""
_ROUNDS, _ROUNDS_PER_STATE = 10, 2
_PASSES, _IDLE_PASSES = 10, (4, 2)
"""The idle ones in a row that are borne: fewer where states are costly."""
_GAIN_OF_A_PASS = 1.015
"""A pass that gains less than this factor in radius is idle, and the next starts lighter."""
_SHARE_OF_TIME = 0.25
_REPAIRS, _ROUNDS_OF_REPAIR, _FITTINGS = 6, 3, 4
_FITTED_LEVELS = (0.97, 1.2)
"""A fitting that moves the level by a factor between these has found nothing new."""
_LOSS_OF_REPAIR = 1.02
_FIRST_MARGIN, _LEAST_MARGIN = 0.1, 0.003
"""The share of the loop's own decay that is asked for."""
_KEPT_MARGIN = 0.3
"""The penalty is soft, so a step fails only if it has less than this share of the margin."""
COSTLY_STATES, _MANY_STATES = 6, 8
_WIDE_MARGIN = 0.5
"""Where states are costly the boxes limit the set, and a wider margin saves more than it costs."""
_INWARD_STEP = 0.008
"""There a state on the ROI's edge must also step inwards, by this share of the ROI.
A level at which states all but step out is costly to prove."""
_OVERHANGS = (5.0, 1.3)
"""How far an ellipsoid may reach, as a multiple of the ROI, beyond few states. The second holds
beyond many, where a long set is costly to prove; and where paths only settle, since the inner set
is as long in proportion."""
_OVERHANG_GROWTHS = (1.25, 1.6)
"""After an easy proof: if the set ends at the ROI, and if it may stick out."""
_DEEPEST_FAILURE = 0.4
"""A step that fails below this level calls for another P, and not for a lower level."""
_SHORT_OF_LOST = 0.96
"""Of V where a held path leaves the domain. One that grazes its edge takes many validated steps."""
_KEPT_PER_STATE = 300
_WEIGHT_OF_LEAVING = 20.0
"""Of the share by which a successor is outside the ROI, beside a depth in the set."""
_WEIGHTS_OF_INNER = (0.3, 3.0)
"""Of the inner set's radius beside the outer one's: at first, and if the final box is too wide."""
_WIDE_GAP, _LEAST_GAP = 1.4, 1.05
"""A range of V as wide as the first, in which no sample fails, is taken to be no accident."""
NO_SET = "no V is found that falls on a set around the centre"
_NO_LEVELS = "no V is found that falls on a shell around a smaller set"


class NoLevels(Stalled):
    """Steps fail at every level of V, so there is no room for an inner and an outer one."""


class Shaper(Outline):
    """Holds the cases that have been found hard, from one P to the next."""

    def __init__(
        self,
        budget: Budget,
        dynamics: Dynamics,
        order: int,
        hard: Floats,
        *,
        everywhere: bool = False,
    ) -> None:
        """V is to fall `everywhere` in the ROI, or else only below its level."""
        super().__init__(dynamics, order)
        self._budget, self.everywhere, n = budget, everywhere, dynamics.n
        self.margin = _WIDE_MARGIN if n > COSTLY_STATES else _FIRST_MARGIN
        self._inwards = _INWARD_STEP if n > COSTLY_STATES else 0.0
        self._too_wide, self._walls = False, None
        if not (order or everywhere) and n > FEW_STATES:
            tight = n > _MANY_STATES or dynamics.point is None
            self._walls = self._counted.G[0] / self._counted.g.T / _OVERHANGS[tight]
        self._terrain = Terrain(self._cells, dynamics.box, dynamics.ranges, self._rng)
        self.hard = usable(self._cells, hard)

    def first_guess(self) -> Candidate:
        """One that suits the loop's matrix."""
        if self.dynamics.point is not None:
            return Candidate(self.halfway())
        with suppress(NoLevels):
            return self.fitted(Candidate(self.halfway(), LEAST_INNER))
        return Candidate(self.halfway() / 4, MOST_INNER / 2)

    def grown(
        self,
        found: Candidate,
        rounds: int,
        first_penalty: float = _FIRST_PENALTY,
        trust: float = _TRUST_IN_PASS,
    ) -> Candidate:
        """After so many rounds of simulation and optimisation, under a growing penalty.

        It takes fewer if time is short.
        """
        linear = [(each.now, each.later) for each in self.dynamics.linear(self.order)]
        budget, done = self._budget, -1.0
        started, allowed = budget.seconds, max(_SHARE_OF_TIME * budget.remaining, TINY)
        while done < 1:
            budget.report("sizing")
            hurried = min((budget.seconds - started) / allowed, 1)
            done = 0 if done < 0 else max(done + 1.001 / (rounds - 1), hurried)
            penalty = first_penalty * (_LAST_PENALTY / first_penalty) ** done
            demand = self._demand(found, self.margin)
            steps = self._hunted(found, demand)
            rays = self._rays(found.P)
            evidence = Evidence(steps.now, steps.later, steps.leaving > 0, *rays, linear)
            P, inner = enlarged(found.P, evidence, demand, self._n, float(penalty), trust)
            found = Candidate(self._rounded(P), inner)
        # To ask for more decay than the loop has would shrink the set to nothing.
        now, later = quadratic(found.P, steps.now), quadratic(found.P, steps.later)
        lacking = self._demand(found, self.margin * _KEPT_MARGIN).shortfall(now, later) > 0
        deep = (now < _DEEPEST_FAILURE) | self.everywhere
        if (lacking & deep).any() or found.inner > MOST_INNER:
            self.margin = max(self.margin / 2, _LEAST_MARGIN)
        return found

    def largest(self, found: Candidate) -> Candidate:
        """The best of several passes. Each starts with a light penalty, to get unstuck."""
        best, idle, reserve = None, 0, (1 - _SHARE_OF_TIME) * self._budget.remaining
        rounds, passes = _ROUNDS + _ROUNDS_PER_STATE * self._n, 1 if self.everywhere else _PASSES
        patience = min(
            max(self._n - 2, 2 * bool(self.order)), _IDLE_PASSES[self._n > COSTLY_STATES]
        )
        for done in range(passes):
            try:
                found = self.grown(found, rounds, _FIRST_PENALTY / 10**idle)
                found = self.repaired(found)
                # What this pass has found may cut into the best so far.
                best = best and self.fitted(best)
            except NoLevels:
                if best is None and (done or passes == 1):
                    raise
                if best is None:
                    continue
                break
            gain = math.inf if best is None else self.share(found.P) / max(self.share(best.P), TINY)
            best = found if best is None or gain > 1 else best
            idle = 0 if gain > _GAIN_OF_A_PASS**self._n else idle + 1
            if idle > patience or self._budget.remaining < reserve:
                break
        assert best is not None
        return best

    def dare_more(self) -> bool:
        """Trade an easy proof for size, where P was shaped for an easy one. False if it was not."""
        if self._n <= COSTLY_STATES or self.margin <= _FIRST_MARGIN:
            return False
        self.margin = max(self.margin / 2, _FIRST_MARGIN)
        has_room = self.dynamics.scale > self.dynamics.problem.scale
        self._walls = None if self._walls is None else self._walls / _OVERHANG_GROWTHS[has_room]
        return True

    def end_nearer(self) -> bool:
        """Trade size for a smaller inner set. False if that has been done."""
        before, self._too_wide = self._too_wide, True
        return not before

    def note(self, cases: Floats) -> None:
        """Remember these counterexamples."""
        self.hard = np.hstack([self.hard, cases[:, : CLIMBERS_PER_STATE * self._n]])

    def repaired(self, found: Candidate, *, gently: bool = False) -> Candidate:
        """Bent round the hard cases, again and again while fitting it finds worse ones.

        An inner level presses against what simulation misses, so `gently` only the levels move.
        """
        if gently and found.inner:
            with suppress(NoLevels):
                return self.fitted(found)
        best, most = None, 0.0
        for _ in range(_REPAIRS):
            found = self.grown(found, _ROUNDS_OF_REPAIR, _LAST_PENALTY / 10, _TRUST_IN_REPAIR)
            with suppress(NoLevels):
                fit = self.fitted(found)
                if fit.P[0, 0] < _LOSS_OF_REPAIR * found.P[0, 0]:
                    return fit
                if (share := self.share(fit.P)) > most:
                    best, most = fit, share
        return self.fitted(best or found)

    def fitted(self, found: Candidate, deepest: float = _DEEPEST_FAILURE) -> Candidate:
        """Scaled so that 1 is the highest level below which no step is found to fail.

        Steps from below `deepest` are passed over. With an inner level, it raises NoLevels.
        """
        for _ in range(_FITTINGS):
            P, demand = found.P, self._demand(found, self.margin * _KEPT_MARGIN)
            steps = self._hunted(found, demand)
            now, later = quadratic(P, steps.now), quadratic(P, steps.later)
            slow = replace(demand, inner=0.0).shortfall(now, later) > 0
            ceiling = 2 * now.max() if self.everywhere and found.inner else OUTERMOST**2
            inner, top = 0.0, now[steps.leaving > 0].min(initial=ceiling)
            if self._frame.loop.is_held:
                top = min(top, _SHORT_OF_LOST * now[np.isinf(steps.leaving)].min(initial=np.inf))
            if self._walls is not None:
                reach = (self._walls.T * np.linalg.solve(P, self._walls.T)).sum(axis=0)
                top = min(top, 0.9999 / reach.max())
            if found.inner:
                inner, top = self._gap(P, now[slow], later[slow], top)
            elif not self.everywhere:
                top = now[slow & (now > deepest)].min(initial=top)
            steady = inner <= _LEAST_GAP * found.inner and top > _FITTED_LEVELS[0]
            found, deepest = Candidate(P / top, inner / top), deepest / top
            if steady and top < _FITTED_LEVELS[1]:
                break
        # Near the centre the samples are sparse, and a gap there may be an accident.
        if found.inner and not steady:
            raise NoLevels(_NO_LEVELS)
        return found

    def _gap(self, P: Floats, now: Floats, later: Floats, top: float) -> tuple[float, float]:
        """An inner and an outer level up to `top`, for slow steps with V from `now` to `later`."""
        # At a higher order V is not 0 at a centre that moves, and no state may lie below that.
        least = quadratic(P, self._ahead(np.zeros((self._n, 1)))).max(initial=LEAST_INNER * top)
        order = np.argsort(now)
        lows = np.maximum.accumulate(np.r_[least, np.maximum(now, later)[order]])
        highs = np.minimum(np.r_[now[order], top], top)
        if self.everywhere:
            lows, highs = lows[-1:], highs[-1:]
        wide = np.flatnonzero(highs > _WIDE_GAP * lows)
        best = wide[-1] if len(wide) else (highs / lows).argmax()
        if not highs[best] > _LEAST_GAP * lows[best]:
            raise NoLevels(_NO_LEVELS)
        return float(lows[best]), float(highs[best])

    def _demand(self, found: Candidate, margin: float) -> Demand:
        decay, thrift = self.dynamics.decay, _WEIGHTS_OF_INNER[self._too_wide]
        return Demand(decay, margin, self.everywhere, self._walls, found.inner, thrift)

    def _hunted(self, found: Candidate, demand: Demand) -> Steps:
        """From fresh cases and the hard ones, after climbing from the worst to new hard ones."""
        self._budget.require_time()
        P, n, ranges, rng = found.P, self._n, self.dynamics.ranges, self._rng
        count, known = SAMPLES_PER_STATE * n, self.hard.shape[1]
        y = [self.inside(P / level, count) for level in (1.0, found.inner) if level]
        if self.everywhere:
            y.append(into(self._cells, spread_over(self._box, np.full(n, 1e-5), count, rng)))

        def violation(steps: Steps) -> Floats:
            now, later = quadratic(P, steps.now), quadratic(P, steps.later)
            leaving = _WEIGHT_OF_LEAVING * steps.leaving
            excess = demand.violation(now, demand.shortfall(now, later), leaving)
            return np.fmax(excess, -np.inf)

        def score(cases: Floats) -> Floats:
            return violation(self._steps(cases))

        fresh = worsened(at_corners(np.hstack(y), ranges, rng), score, ranges, rng)
        scores = violation(steps := self._steps(cases := np.hstack([self.hard, fresh])))
        starts = cases[:, climbers(scores, known, CLIMBERS_PER_STATE * n)]
        peaks = self._terrain.peaks(starts, score, self._frame.round_axes(P), 2 * n + 2)
        kept = np.argsort(-scores[:known])[: _KEPT_PER_STATE * n]
        self.hard = np.hstack([self.hard[:, kept], peaks])
        steps = joined([steps, self._steps(peaks)])
        return Steps(*(part[..., ~np.isnan(steps.leaving)] for part in vars(steps).values()))

    def _steps(self, cases: Floats) -> Steps:
        steps = self.dynamics.steps(cases, self.order)
        return replace(steps, leaving=steps.leaving + self._inwards)
