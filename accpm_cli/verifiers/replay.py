"""Bound the leaves of a stored tree again, with no search.

Each function returns the corners of a leaf that fails, in the frame's coordinates, or None.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..maths.arrays import Floats, Indices, Mask, joined
from ..maths.tree import Tree, halves
from .boxes.claim import Claim
from .boxes.reach import NEVER, Reach
from .budget import Budget

Corners = tuple[Floats, Floats]
Report = Callable[[float], None]

_LEAVES_AT_ONCE = 2**15
_GROWTH_BATCH = 2048
_RETRIES = 3
"""Hints are computed afresh, and another batch or BLAS may round them into worse ones. So a leaf
that fails is halved this many times before it counts as a failure."""
_MOST_RETRIES, _FEW, _MOST_PIECES = 24, 1 / 32, 4096
"""Where a tie decides a hint, the halves can be as unlucky. So the halving goes on for as long as
the open pieces are few beside the tree's leaves."""
_SPARE_STEPS = 12
"""The halves of a grown box may take twice its steps, and this many more."""


def failing_leaf(
    budget: Budget, claim: Claim, tree: Tree, radius: Floats | None, report: Report
) -> Corners | None:
    """Leaves inside the box of this radius around the origin need no bound."""

    def counts(nodes: Indices, lower: Floats, upper: Floats) -> Mask:
        if radius is None:
            return np.ones(len(nodes), dtype=bool)
        return np.asarray(~(np.maximum(-lower, upper) <= radius[:, None]).all(axis=0))

    def examine(nodes: Indices, lower: Floats, upper: Floats, retry: bool) -> tuple[Mask, Floats]:
        findings = joined(budget.map(claim.examine, (lower, upper), claim.batch))
        return claim.passes(findings), findings.blame

    return _walk(tree, counts, examine, report)


def failing_growth(
    budget: Budget, reach: Reach, steps: Indices | None, report: Report
) -> Corners | None:
    """`steps` (nodes,) says when each leaf of positive rank arrives. With None it must at once."""

    def examine(nodes: Indices, lower: Floats, upper: Floats, retry: bool) -> tuple[Mask, Floats]:
        due = 0 * nodes if steps is None else steps[nodes].astype(np.int64)
        # A flow's steps are chosen anew, and a rounding may change their number.
        loose = steps is not None and (retry or reach.frame.gives_rates)
        first, last = (0 * due, 2 * due + _SPARE_STEPS) if loose else (due, due)
        boxes = lower, upper, reach.rank[nodes], first, last
        parts = budget.map(reach.arrivals, boxes, _GROWTH_BATCH)
        arrival, blame = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return arrival != NEVER, blame

    return _walk(reach.tree, lambda nodes, *_: reach.rank[nodes] > 0, examine, report)


def _walk(
    tree: Tree,
    counts: Callable[[Indices, Floats, Floats], Mask],
    examine: Callable[[Indices, Floats, Floats, bool], tuple[Mask, Floats]],
    report: Report,
) -> Corners | None:
    done, few = 0, min(_FEW * (len(tree.at) + 1), _MOST_PIECES)
    for nodes, lows, highs in tree.leaves(_LEAVES_AT_ONCE):
        leaves = np.flatnonzero(counts(nodes, lows, highs))
        lower, upper = lows.take(leaves, 1), highs.take(leaves, 1)
        for attempt in range(1 + _MOST_RETRIES):
            if not len(leaves) or (attempt > _RETRIES and len(leaves) > few):
                break
            passed, blame = examine(nodes[leaves], lower, upper, attempt > 0)
            lower, upper, axis = lower[:, ~passed], upper[:, ~passed], blame[:, ~passed].argmax(0)
            middle = (lower / 2 + upper / 2)[axis, np.arange(len(axis))]
            lower, upper = halves(lower, upper, axis, middle)
            leaves = leaves[~passed].repeat(2)
        if len(leaves):
            return lows[:, leaves[0]], highs[:, leaves[0]]
        done += len(nodes)
        report(done / (len(tree.at) + 1))
    return None
