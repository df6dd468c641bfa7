"""Prove one sublevel set: no state of it steps out, and V falls on it."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...claims.chart import Chart, View
from ...claims.escapes import escapes
from ...claims.proof import LyapunovProof
from ...claims.region import Region, worst_value
from ...claims.result import Result, Status
from ...claims.volume import region_volume, volume_of
from ...maths.arrays import Floats
from ...maths.rational import Rational
from ...maths.tree import Tree
from ...verifiers.boxes.branch import TooLong
from ...verifiers.boxes.claim import Findings
from ...verifiers.boxes.decrease import Decrease, settle
from ...verifiers.boxes.forecast import forecast
from ...verifiers.boxes.frontier import Splits
from ...verifiers.boxes.level import Level
from ...verifiers.budget import Budget
from ...verifiers.replay import failing_leaf
from ..answer import answer
from ..equilibrium.operating_point import OperatingPoint
from ..lyapunov.charts import chart_for, require_exact
from ..lyapunov.decrease import around_equilibrium
from ..lyapunov.level import lowered_until_proved, paper_level

_SHORT_OF = 0.96
"""A counterexample lowers the level to this share of its V. Just below it, V barely falls."""
_PROBE = 60_000
_PATIENCE, _SHARE_OF_MOST = 50_000, 0.01
_SHOWN = 16
_CORE = 0.25
"""The box that the trees leave out spans at most this share of the set."""


@dataclass(frozen=True, eq=False)
class Shape:
    """A P in the frame's coordinates, with its chart and its decrease around the equilibrium."""

    P: Floats
    chart: Chart
    radius: Floats
    local: Tree


def shape_of(
    budget: Budget, point: OperatingPoint, P: Floats, samples: Floats, most: float, variant: int = 0
) -> Shape | Floats:
    """Prepare to prove sets of P, or return counterexamples. `samples` lie in and around them."""
    frame = point.frame
    chart = chart_for(frame, P, samples, variant)
    require_exact(frame, P, chart)
    start = point.radius(len(P) // frame.n - 1)
    radius, found = around_equilibrium(budget, point, P, start, most, View(chart.basis))
    return Shape(P, chart, radius, found) if isinstance(found, Tree) else found


@dataclass(frozen=True, eq=False)
class _Yielding(Decrease):
    """Lowers its level to shut a counterexample out, but not below `lowest`."""

    lowest: float
    shut_out: tuple[Floats, ...] = ()

    def revised(self, findings: Findings) -> _Yielding:
        if not len(findings.values):
            return self
        values = worst_value(self.frame, self.P, findings.states)
        level = _SHORT_OF * min(float(values.min()), self.level)
        shut_out = (*self.shut_out, findings.states[:, np.argsort(values)[:_SHOWN]])
        return replace(self, level=level, shut_out=shut_out) if level >= self.lowest else self


def _decrease(
    budget: Budget,
    claim: _Yielding,
    root: tuple[Floats, Floats],
    inner: Floats,
    most: float,
    seen: Callable[[Floats], None],
) -> tuple[float, Tree | Floats]:
    """The level that is left, and a tree that holds at it or counterexamples."""
    while True:
        claim, found = settle(budget, replace(claim, shut_out=()), root, inner, most)
        for states in claim.shut_out:
            seen(states)
        if not (claim.shut_out and isinstance(found, Tree)):
            return claim.level, found
        # Some boxes passed at a higher level, and the checker's multipliers may differ at this.
        if failing_leaf(budget, claim, found, inner, lambda _: None) is None:
            return claim.level, found


def _layout(
    point: OperatingPoint, shape: Shape, levels: tuple[float, float], thin: float
) -> tuple[_Yielding, tuple[Floats, Floats], Floats]:
    """The decrease at the higher level, the trees' root, and the radius of the box left out."""
    frame, chart, (lowest, level) = point.frame, shape.chart, levels
    view = View(chart.basis, chart.ball(level, frame.unit, frame.doubt))
    root = chart.root(Rational.of(point.box[0]), Rational.of(point.box[1]), view.ball)
    core = _CORE * min(math.sqrt(level), *np.abs(root).min(axis=0))
    claim = _Yielding(frame, 0.0, point.cells, shape.P, lowest, level=level, thin=thin, view=view)
    return claim, root, shape.radius * min(1.0, core / chart.inner(shape.radius)[0])


def likely_boxes(
    budget: Budget,
    point: OperatingPoint,
    shape: Shape,
    levels: tuple[float, float],
    thin: float,
    most: float,
) -> float | Floats:
    """The `forecast` for the decrease in `certified_below`."""
    claim, root, radius = _layout(point, shape, levels, thin)
    return forecast(budget, claim, root, shape.chart.inner(radius), most)


def certified_below(
    budget: Budget,
    point: OperatingPoint,
    shape: Shape,
    levels: tuple[float, float],
    thin: float,
    most: float,
    seen: Callable[[Floats], None] = lambda _: None,
    *,
    probe: bool = True,
) -> Result | Floats:
    """The certificate for a level between these two, the higher if it can be; or counterexamples.

    V should fall by the share `thin`. The states that lower the level are `seen`. Raises
    TooLong if that takes more than `most` boxes. A forecast makes the `probe` needless.
    """
    frame, P, chart, level = point.frame, shape.P, shape.chart, levels[1]
    decrease, root, radius = _layout(point, shape, levels, thin)
    inner, users_P = chart.inner(radius), frame.matrix_out(P)

    def falling(level: float) -> _Yielding:
        return replace(decrease, level=level)

    stays, falls = Splits(*root).finish()[0], None
    if ways_out := escapes(frame.loop, frame.centre, point.roi, users_P, level):
        # Most candidates fail to fall somewhere, and that shows long before the level is proved.
        with suppress(TooLong):
            short = min(most, _PROBE) if probe else 0
            level, falls = _decrease(budget, falling(level), root, inner, short, seen)
            if not isinstance(falls, Tree):
                return falls
        patience = _PATIENCE if math.isinf(most) else max(_PATIENCE, _SHARE_OF_MOST * most)
        claim = Level.of(frame, point.roi, P, level, ways_out, decrease.view)
        level, stays, _ = lowered_until_proved(budget, root, claim, None, most, seen, patience)
        if isinstance(falls, Tree) and level < claim.level:
            failed = failing_leaf(budget, falling(level), falls, inner, lambda _: None)
            falls = None if failed else falls
    if falls is None:
        level, falls = _decrease(budget, falling(level), root, inner, most, seen)
    if not isinstance(falls, Tree):
        return falls

    chart = chart.keeping_ball(levels[1], level)
    order, whole = len(P) // frame.n - 1, volume_of(point.roi)
    result = Result(
        point.problem,
        Status.CERTIFIED,
        "",
        order,
        P=users_P,
        level=level,
        roa_volume=min(region_volume(Region(frame, point.roi, users_P, level)), whole),
        roi_volume=whole,
        proof=LyapunovProof(
            frame.origin, frame.unit, radius, falls, stays, None, frame.doubt, shape.local, chart
        ),
        epsilon=float((radius * frame.unit).min()),
        paper_level=min(paper_level(point, P), level),
    )
    return point.described(replace(result, reason=f"{answer(result)}."))
