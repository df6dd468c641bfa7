"""Estimate how many boxes a proof takes, from a thinned copy of its search. It proves nothing."""

from __future__ import annotations

import math

import numpy as np

from ...maths.arrays import Floats, joined
from ..budget import Budget
from .branch import Refuted, trimmed
from .claim import Claim
from .frontier import Splits

_KEPT = 256
"""Each wave splits at most this many of its open boxes, which then stand for the rest."""
_DEEPEST = 400


def forecast(
    budget: Budget,
    claim: Claim,
    root: tuple[Floats, Floats],
    radius: Floats | None,
    most: float,
    cost: float = 1.0,
) -> float | Refuted:
    """The boxes that `Branching` would examine, within about a fifth; infinite once they are over
    `most`. Or counterexamples that the claim cannot shut out.

    Each box counts `cost` times, and the copy is so much thinner.
    """
    splits, rng = Splits(*root), np.random.default_rng(budget.boxes)
    first = splits.root if radius is None else splits.peel(radius)
    kept_boxes = math.ceil(_KEPT / cost)
    boxes, weight, total = splits.evened(first, claim.fill), 1.0, 0.0
    for _ in range(_DEEPEST):
        findings = joined(budget.map(claim.examine, (boxes.lower, boxes.upper), claim.batch))
        budget.boxes += len(boxes)
        budget.report("sizing")
        total += cost * weight * len(boxes)
        revised = claim.revised(findings)
        if len(findings.values) and revised is claim:
            return Refuted(findings.worst_first)
        if total > most:
            break
        claim = revised
        rows = np.flatnonzero(~claim.passes(findings))
        if not len(rows):
            return total
        if (stride := len(rows) / kept_boxes) > 1:
            # Even steps along the boxes in order of their bounds keep each kind in proportion.
            places = ((rng.random() + np.arange(kept_boxes)) * stride).astype(int)
            rows, weight = rows[np.argsort(findings.bound[rows])[places]], weight * stride
        kept = trimmed(claim, boxes[rows])
        if not kept.splittable().any(axis=0).all():
            break
        miss = findings.bound[rows] - claim.threshold
        boxes = splits.halve(kept, findings.blame[:, rows], claim.fill if weight == 1 else 0, miss)
    return math.inf
