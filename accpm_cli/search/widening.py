"""Among the P that fall on the whole ROI, look for one whose region is larger."""

from __future__ import annotations

import math
from dataclasses import replace

from ..claims.proof import LyapunovProof
from ..claims.result import Result
from ..verifiers.budget import Budget
from .answer import merit, share_of
from .dynamics.interface import Dynamics
from .level.ladder import Ladder
from .level.shaping import Shaper
from .proof.certificate import Candidate
from .undecided import STOPS

_SMALL_SHARE = 0.1
"""A region that fills more of the ROI has little to gain, unless the loop is uncertain."""
_CHEAP_BOXES = 30_000
"""A certificate of more boxes is kept as it is, and a new one may take twice as many."""
_LARGEST_P = 5
"""Shaping a larger P takes several times as long as finding it: use `roa_level`."""
_ROUNDS = 8
_GAIN_OF_A_PROOF = 1.1
"""A new P is proved only if it promises this factor in volume."""


def reshaped(budget: Budget, dynamics: Dynamics, result: Result) -> Result:
    """The certificate, or one with the same claim and a larger region, if that comes cheaply."""
    proof, P, level, samples = result.proof, result.P, result.level, result.samples
    if not isinstance(proof, LyapunovProof) or P is None or level is None or samples is None:
        return result
    small = share_of(result) < _SMALL_SHARE or dynamics.values
    cheap = len(P) <= _LARGEST_P and len(proof.decrease.axis) < _CHEAP_BOXES
    if not (
        small
        and cheap
        and level < math.inf
        and dynamics.point
        and dynamics.problem.settings.are_own
    ):
        return result
    shaper = Shaper(budget, dynamics, result.order or 0, dynamics.cases(samples), everywhere=True)
    found = Candidate(dynamics.frame.matrix_in(P) / level)
    try:
        with budget.effort(2 * _CHEAP_BOXES):
            least = _GAIN_OF_A_PROOF * shaper.share(found.P)
            found = shaper.repaired(shaper.grown(found, _ROUNDS))
            rungs = Ladder(budget, shaper).rungs(found, 2 * _CHEAP_BOXES)
            best = max([result, *(rungs if shaper.share(found.P) > least else ())], key=merit)
    except STOPS as stop:
        return replace(result, interrupted=isinstance(stop, KeyboardInterrupt))
    return replace(best, samples=samples, trials=result.trials)
