"""The candidates that the cuts so far leave, and the next one to try."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import Stalled
from ..maths.arrays import Floats
from ..model.problem import Settings
from . import newton

LARGEST_P = 80
"""A Newton step takes memory with the fourth power of P's size: about 600 MB at this one."""
_MOST_ENTRIES = 2**25
_ENTRIES_AT_ONCE = 2**21
_ROUGHLY_CENTRED = 0.5
"""Enough for a candidate that simulation will test: the exact centre is no better a guess."""
_FAT = 0.3
"""A P that attains this share of the largest margin is a good start for the centre."""
_FLAT = 1e-6
"""A witness may rule out a P whose eigenvalues are this far apart, so one is sought."""
_THINNEST = 1e-13
"""A smaller margin may be rounding."""


class Learner:
    """Holds the steps z of an `Observed` as normalised cuts <D, P> < offset."""

    def __init__(self, settings: Settings, d: int) -> None:
        if d > LARGEST_P:
            raise Stalled(f"P has {d} rows, and the learner's memory allows {LARGEST_P}")
        self._settings = settings
        self._centre = np.eye(d) / 2
        self._cuts, self._offsets, self._norms = np.zeros((0, d, d)), np.zeros(0), np.zeros(0)

    def add(self, z: Floats) -> None:
        """Cut with the paths z (size, count)."""
        if self._cuts.size + z.shape[1] * self._centre.size > _MOST_ENTRIES:
            raise Stalled("the learner's cuts would take more memory than it is allowed")
        cuts = cut_matrices(z, len(self._centre))
        norms = np.sqrt(np.einsum("bij,bij->b", cuts, cuts))
        norms[norms == 0] = 1
        cuts /= norms[:, None, None]
        offsets = np.zeros(len(cuts))
        if self._settings.cuts == "neutral":
            offsets = np.maximum(np.einsum("bij,ij->b", cuts, self._centre), 0)
        self._cuts = np.concatenate([self._cuts, cuts])
        self._offsets = np.concatenate([self._offsets, offsets])
        self._norms = np.concatenate([self._norms, norms])

    def propose(self, refutes: Callable[[Floats], bool]) -> Floats | None:
        """The next candidate P, or None if there is none or the numerics cannot find one.

        When the cuts seem to leave nothing, `refutes` is offered weights for the paths until it
        accepts some as a witness.
        """
        # Neutral cuts never empty the set, so they cannot show that no P exists.
        found = None if self._offsets.any() else self._newton(self._centre)
        if found is None or is_flat(found):
            start = self._interior(refutes)
            if start is None:
                return None
            found = next(P for P in (found, self._newton(start), start) if P is not None)
        if self._settings.learner != "newton":
            from . import conic

            found = conic.centre(self._settings.learner, self._cuts, self._offsets)
            if found is None:
                return None
        self._centre = found
        return np.asarray((found + found.T) / 2)

    def _newton(self, start: Floats) -> Floats | None:
        tolerance = _ROUGHLY_CENTRED if self._settings.falsify else newton.CENTRED
        return newton.centre(self._cuts, self._offsets, start, tolerance)

    def _interior(self, refutes: Callable[[Floats], bool]) -> Floats | None:
        """A point that satisfies every cut strictly, unless there is a witness."""
        best = None
        for margin in newton.margins(self._cuts, np.zeros(len(self._cuts))):
            if margin.attained > _FAT * margin.ceiling > 0 and not is_flat(margin.P):
                return margin.P
            if refutes(margin.weights / self._norms):
                return None
            if margin.attained > _THINNEST:
                best = margin.P
        return best


def most_cuts(d: int) -> int:
    """How many to add at once for a P of this size. It matters from about 40 rows on."""
    return _ENTRIES_AT_ONCE // d**2


def is_flat(P: Floats) -> bool:
    """Whether the cuts have pressed a candidate nearly onto the cone's boundary."""
    eigenvalues = np.linalg.eigvalsh(P)
    return bool(eigenvalues[0] < _FLAT * eigenvalues[-1])


def cut_matrices(z: Floats, d: int) -> Floats:
    """(count, d, d): the matrices D with Delta V = <D, P> on the paths z."""
    now, later = z[:d].T, z[-d:].T
    return np.asarray(later[:, :, None] * later[:, None] - now[:, :, None] * now[:, None])
