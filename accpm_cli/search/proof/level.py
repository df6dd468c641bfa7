"""The level: the least V among the states that step out. P is in the frame's coordinates."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import default_rng

from ...claims.escapes import ellipsoid_levels
from ...claims.region import worst_value
from ...clock import winding_up
from ...errors import Stalled
from ...maths.arrays import Floats
from ...maths.rational import round_down
from ...maths.tree import Tree
from ...verifiers.boxes.branch import Branching, Refuted
from ...verifiers.boxes.decrease import SHOWN
from ...verifiers.boxes.frontier import Splits
from ...verifiers.boxes.level import Level, Lowering
from ...verifiers.budget import Budget
from ...verifiers.cuts import gauge, into
from ...verifiers.falsifier import Box, at_corners, climb, spread_over
from ..dynamics.interface import Dynamics

Seen = Callable[[Floats], None]
"""Is shown the cases that lower a level."""

_SAMPLES_PER_STATE = 200
_MULTIPLE_OF_TOP = 4.0
"""If V is infinite on every state that steps out, the level is this many times its sampled top."""
_LAST_SHARE_OF_TIME = 0.1
"""With this share of its time left, the search settles for a lower level."""
_JUST_INSIDE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Stays:
    """No step from below the level leaves the ROI or the domain."""

    level: float
    tree: Tree
    tight: bool = True
    """Whether it is known to be within 1% of the highest such level."""


def highest_level(
    budget: Budget, dynamics: Dynamics, P: Floats, inner: float, core: Floats | None
) -> Stays | Refuted:
    """On the whole ROI, less the box of half-widths `core`. It must lie above the inner level."""
    n, root = dynamics.n, dynamics.with_values(dynamics.box)

    def proved(level: float, claim: Lowering | None) -> Stays | Refuted:
        return lowered_until_proved(budget, root, claim, level, core, inner)

    if (finite := dynamics.staying(P, sys.float_info.max / 2)) is None:
        return proved(math.inf, dynamics.staying(P, math.inf))
    rng = default_rng(dynamics.problem.settings.seed)
    samples = spread_over(dynamics.box, np.ones(n), _SAMPLES_PER_STATE * n, rng)
    cases = at_corners(into(dynamics.cells, samples), dynamics.ranges, rng)
    cases, values = finite.escaping(np.hstack([cases, finite.likely_escapes(cases)]))
    if len(values):
        claim = finite.lowered(-float(values.max()))
        if claim.level <= inner:
            return Refuted(cases[:, np.argsort(-values)])
        if len(P) == n > 2:
            # The ellipsoid excuses most facets, each of which would cost a row in many boxes.
            claim = dynamics.staying(P, claim.level) or claim
        return proved(0.0, replace(claim, thorough=False) if isinstance(claim, Level) else claim)
    found = proved(math.inf, dynamics.staying(P, math.inf))
    if isinstance(found, Refuted) or math.isinf(found.level) or len(P) <= 2 * n:
        return found
    # That level was for one step of a longer V, and shows only that some state steps out.
    values = worst_value(dynamics.frame, P, samples)
    top = float(values[np.isfinite(values)].max(initial=np.trace(P)))
    return proved(0.0, finite.lowered(_MULTIPLE_OF_TOP * top))


def lowered_until_proved(
    budget: Budget,
    root: Box,
    claim: Lowering | None,
    level: float,
    core: Floats | None,
    inner: float,
    most: float = math.inf,
    seen: Seen = lambda _: None,
) -> Stays | Refuted:
    """Prove the claim, lowering its level to each case that steps out, but not to the inner one.

    No claim is left if algebra proves the `level`.
    """
    if claim is None:
        return Stays(level, Splits(*root).finish()[0])
    search, tight = Branching(budget, "level", root, core), True
    reserve = _LAST_SHARE_OF_TIME * budget.remaining
    while not search.done:
        search.require_fewer(most)
        claim, findings = search.wave(claim)
        if claim.level <= inner:
            return Refuted(findings.worst_first)
        seen(findings.worst_first[:, :SHOWN])
        least = -search.open[1]
        try:
            search.require_room()
            pressed = budget.remaining < reserve
        except Stalled:
            if least.min() <= inner:
                raise
            pressed = True
        if pressed and (least > 0).any():
            lower = claim.lowered(float(least[least > 0].min()))
            claim, tight = (lower, False) if lower.level > inner else (claim, tight)
    return Stays(claim.level, search.tree(), tight)


@winding_up()
def paper_level(dynamics: Dynamics, P: Floats) -> float:
    """The least V on the boundary of the ROI's part in the domain: exact for a quadratic V."""
    frame, roi = dynamics.frame, dynamics.roi
    if len(P) == frame.n:
        users_P, cells = frame.matrix_out(P), [*roi.outsides(), *frame.loop.exits]
        return round_down(min(ellipsoid_levels(users_P, frame.centre, cells)))
    for wall in frame.loop.exits:
        if len(wall.h) == 1:
            roi = roi.intersect(*wall.outsides())
    hull = frame.cell(roi)

    def score(y: Floats) -> tuple[Floats, Floats]:
        y = y * (_JUST_INSIDE / gauge(hull, y))
        return y, -worst_value(frame, P, y)

    rng = default_rng(dynamics.problem.settings.seed)
    y, values = score(rng.standard_normal((frame.n, _SAMPLES_PER_STATE * frame.n)))
    _, values = climb(score, y[:, np.argsort(-values)[: 4 * frame.n]], rng, frame.n**2)
    return -float(values.max())
