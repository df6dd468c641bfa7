"""Prove a candidate: V falls, on the whole ROI or below a level, and no state below it leaves."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...claims.chart import Chart, View
from ...claims.result import Result
from ...maths.arrays import Floats
from ...maths.rational import Rational
from ...maths.tree import Tree
from ...verifiers.boxes import rules
from ...verifiers.boxes.branch import Refuted
from ...verifiers.boxes.decrease import Falling, branch_and_bound
from ...verifiers.boxes.forecast import forecast
from ...verifiers.budget import Budget
from ...verifiers.cuts import TOO_THIN
from ...verifiers.falsifier import Box
from ...verifiers.replay import failing_leaf
from ..dynamics.interface import Dynamics
from .certificate import Candidate, Falls, certificate
from .charts import require_exact
from .level import Seen, Stays, highest_level, lowered_until_proved
from .near_centre import Centre, near_centre

_LARGEST_CORE = 0.25
"""The box that the trees leave out spans at most this share of the set."""
_SMALL_INNER = 1e-4


@dataclass(frozen=True)
class Levels:
    """The level to prove, and how far counterexamples may lower it."""

    outer: float = math.inf
    lowest: float = math.inf


@dataclass(frozen=True, eq=False)
class Prover:
    """A candidate whose decrease around the equilibrium is proved."""

    budget: Budget
    dynamics: Dynamics
    candidate: Candidate
    centre: Centre | None
    """None if paths are only to settle."""
    chart: Chart | None
    """Without one, V is to fall on the whole ROI."""
    thin: float
    """A step on which V falls by less than this share is too costly to prove."""

    @staticmethod
    def of(
        budget: Budget,
        dynamics: Dynamics,
        candidate: Candidate,
        chart: Chart | None = None,
        most: float = math.inf,
        thin: float = TOO_THIN,
    ) -> Prover | Refuted:
        """Like each method, it raises TooLong as soon as it needs over `most` boxes."""
        centre, view = None, None
        if chart is not None:
            require_exact(dynamics.frame, candidate.P, chart)
            view = View(chart.basis).with_values(dynamics.values)
        if dynamics.point is not None:
            if isinstance(near := near_centre(budget, dynamics, candidate.P, view, most), Refuted):
                return near
            centre = near
        return Prover(budget, dynamics, candidate, centre, chart, thin)

    def likely_boxes(self, levels: Levels, most: float) -> float | Refuted:
        """The `forecast` for `below`."""
        claim, root, core, _ = self._layout(levels)
        boxes = forecast(self.budget, claim, root, core, most)
        staying = self.dynamics.staying(self.candidate.P, claim.level, claim.view)
        if isinstance(boxes, Refuted) or boxes > most or staying is None:
            return boxes
        more = forecast(self.budget, staying, root, None, most, self._level_weight)
        return more if isinstance(more, Refuted) else boxes + more

    @property
    def _level_weight(self) -> float:
        """A box of the level takes about this many times as long as one of the decrease."""
        return 1 + self.dynamics.n**2 / 12

    def below(self, levels: Levels, most: float, seen: Seen = lambda _: None) -> Result | Refuted:
        """The certificate for as high a level as holds."""
        assert self.chart is not None
        budget, (claim, root, core, centre) = self.budget, self._layout(levels)
        P, inner = self.candidate.P, self.candidate.proved_inner
        staying = self.dynamics.staying(P, claim.level, claim.view)
        fewer = most / self._level_weight
        stays = lowered_until_proved(budget, root, staying, claim.level, None, inner, fewer, seen)
        if isinstance(stays, Refuted):
            return stays
        claim, tree = self._decrease(replace(claim, level=stays.level), root, core, most, seen)
        if isinstance(tree, Refuted):
            return tree
        chart = self.chart.keeping_ball(levels.outer, claim.level)
        falls = Falls(self.candidate, tree, centre, chart)
        return certificate(budget, self.dynamics, falls, Stays(claim.level, stays.tree))

    def _layout(self, levels: Levels) -> tuple[Falling, Box, Floats | None, Centre | None]:
        """The claim, the trees' root, the half-widths of their core, and the proof on that."""
        dynamics, chart, centre, root = self.dynamics, self.chart, self.centre, self.dynamics.box
        frame, P, inner = dynamics.frame, self.candidate.P, self.candidate.proved_inner
        core, view = None if centre is None else centre.radius, None
        if chart is not None:
            ball = chart.ball(levels.outer, frame.unit, frame.doubt)
            view = View(chart.basis, ball).with_values(dynamics.values)
            root = chart.root(Rational.of(root[0]), Rational.of(root[1]), ball)
        if chart is not None and centre is not None:
            widest = _LARGEST_CORE * min(math.sqrt(levels.outer), *np.abs(root).min(axis=0))
            radius = centre.radius * min(1.0, widest / chart.inner(centre.radius)[0])
            centre, core = replace(centre, radius=radius), chart.inner(radius)
        if 0 < inner < _SMALL_INNER:
            # One wide leaf may pass here, but the exact checker needs leaves of each size.
            sizes = np.abs(frame.round_axes(P)).sum(axis=1) if chart is None else np.ones(frame.n)
            core = math.sqrt(inner) * sizes
        decay = dynamics.problem.require.decay
        claim = rules.falling(dynamics.stepper, dynamics.roi, P, view, levels.outer, inner, decay)
        claim = replace(claim, thin=self.thin, lowest=levels.lowest)
        core = None if core is None else dynamics.for_all_values(core)
        return claim, dynamics.with_values(root), core, centre

    def _decrease(
        self, claim: Falling, root: Box, core: Floats | None, most: float, seen: Seen
    ) -> tuple[Falling, Tree | Refuted]:
        """The claim at the level that is left, and a tree that holds there or counterexamples."""
        while True:
            claim = replace(claim, shut_out=())
            claim, found = branch_and_bound(
                self.budget, claim, root, core, most, bound_core=self.centre is None
            )
            for cases in claim.shut_out:
                seen(cases)
            if isinstance(found, Refuted) or not claim.shut_out:
                return claim, found
            # Some leaves passed at a higher level, where the checker's multipliers may differ.
            skipped = None if self.centre is None else core
            if failing_leaf(self.budget, claim, found, skipped, lambda _: None) is None:
                return claim, found


def falls_on_roi(
    budget: Budget,
    dynamics: Dynamics,
    candidate: Candidate,
    most: float = math.inf,
    thin: float = TOO_THIN,
) -> Falls | Refuted:
    """The decrease alone, since the paper's loop needs no more to accept a candidate."""
    if isinstance(prover := Prover.of(budget, dynamics, candidate, None, most, thin), Refuted):
        return prover
    claim, root, core, centre = prover._layout(Levels())
    tree = prover._decrease(claim, root, core, most, lambda _: None)[1]
    return tree if isinstance(tree, Refuted) else Falls(candidate, tree, centre, None)


def with_highest_level(
    budget: Budget, dynamics: Dynamics, falls: Falls | Refuted
) -> Result | Refuted:
    """The certificate, if V falls on the whole ROI."""
    if isinstance(falls, Refuted):
        return falls
    P, inner = falls.candidate.P, falls.candidate.proved_inner
    require_exact(dynamics.frame, P)
    core = None if falls.centre is None else dynamics.for_all_values(falls.centre.radius)
    stays = highest_level(budget, dynamics, P, inner, core)
    return stays if isinstance(stays, Refuted) else certificate(budget, dynamics, falls, stays)
