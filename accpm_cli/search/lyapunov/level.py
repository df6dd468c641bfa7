"""The level: the least V among the states that step out. P is in the frame's coordinates."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import default_rng

from ...claims.escapes import ellipsoid_levels, escapes
from ...claims.region import worst_value
from ...clock import winding_up
from ...errors import Stalled
from ...maths.arrays import Floats
from ...maths.rational import round_down
from ...maths.tree import Tree
from ...verifiers.boxes.branch import Branching
from ...verifiers.boxes.frontier import Splits
from ...verifiers.boxes.level import Level, Lowering
from ...verifiers.budget import Budget
from ...verifiers.cuts import gauge
from ...verifiers.falsifier import climb, spread_over
from ..equilibrium.operating_point import OperatingPoint

_SAMPLES_PER_STATE = 200
_ABOVE_ALL = 4.0
"""If V is infinite on every state that steps out, the level is this many times its sampled top."""
_LAST_SHARE = 0.1
"""With this share of its time left, the search settles for a lower level."""
_GIVEN_UP = 0.9
_SHOWN = 16
_JUST_INSIDE = 1 - 1e-9


def find_level(
    budget: Budget, point: OperatingPoint, P: Floats, radius: Floats
) -> tuple[float, Tree, bool]:
    """The level, its proof, and whether it is known to be within 1% of the best possible."""
    frame, roi = point.frame, point.roi
    users_P = frame.matrix_out(P)
    ways_out = escapes(frame.loop, frame.centre, roi, users_P, math.inf)
    if not ways_out:
        return math.inf, Splits(*point.box).finish()[0], True
    rng = default_rng(point.problem.settings.seed)
    samples = spread_over(point.box, np.ones(frame.n), _SAMPLES_PER_STATE * frame.n, rng)
    claim = Level.of(frame, roi, P, sys.float_info.max / 2, ways_out)
    _, values = claim.escaping(np.hstack([samples, claim.likely_escapes(samples)]))
    if len(values):
        claim = claim.lowered(-float(values.max()))
        if len(P) == frame.n > 2:
            # The ellipsoid excuses most facets, each of which would cost a row in many boxes.
            ways_out = escapes(frame.loop, frame.centre, roi, users_P, claim.level) or ways_out
            claim = Level.of(frame, roi, P, claim.level, ways_out)
        return lowered_until_proved(budget, point.box, replace(claim, thorough=False), radius)
    invariance = lowered_until_proved(
        budget, point.box, Level.of(frame, roi, P, math.inf, ways_out), radius
    )
    if math.isinf(invariance[0]) or len(P) <= 2 * frame.n:
        return invariance
    # That level was for one step of a longer V, and shows only that some state steps out.
    values = worst_value(frame, P, samples)
    ceiling = _ABOVE_ALL * float(values[np.isfinite(values)].max(initial=np.trace(P)))
    return lowered_until_proved(budget, point.box, claim.lowered(ceiling), radius)


def lowered_until_proved(
    budget: Budget,
    root: tuple[Floats, Floats],
    claim: Lowering,
    radius: Floats | None,
    most: float = math.inf,
    seen: Callable[[Floats], None] = lambda _: None,
    patience: float = math.inf,
) -> tuple[float, Tree, bool]:
    """Prove the claim, lowering its level to each state found that steps out, which is `seen`.

    After `patience` boxes it gives up a tenth of the level to finish, and more as it goes on.
    """
    search, tight = Branching(budget, "level", root, radius), True
    reserve = _LAST_SHARE * budget.remaining
    while not search.done:
        search.require_fewer(most)
        claim, findings = search.wave(claim)
        seen(findings.worst_first[:, :_SHOWN])
        least = -search.open[1]
        try:
            search.require_room()
            pressed = budget.remaining < reserve
        except Stalled:
            if least.min() <= 0:
                raise
            pressed = True
        lenient = _GIVEN_UP ** math.sqrt(search.examined / patience) * claim.level
        if patience < math.inf and len(least) and least.min() > lenient:
            pressed = True
        if pressed and (least > 0).any():
            claim, tight = claim.lowered(float(least[least > 0].min())), False
    return claim.level, search.tree(), tight


@winding_up()
def paper_level(point: OperatingPoint, P: Floats) -> float:
    """The least V on the boundary of the ROI's part in the domain: exact for a quadratic V."""
    frame, roi = point.frame, point.roi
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

    rng = default_rng(point.problem.settings.seed)
    y, values = score(rng.standard_normal((frame.n, _SAMPLES_PER_STATE * frame.n)))
    _, values = climb(score, y[:, np.argsort(-values)[: 4 * frame.n]], rng, frame.n**2)
    return -float(values.max())
