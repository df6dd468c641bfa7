"""Exact witnesses that no P exists: from the learner's multipliers, or a second equilibrium."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...claims.infeasibility import DELTA, cut_sum, rules_out
from ...claims.instability import hangs_on_rounding
from ...claims.proof import InfeasibleWitness
from ...clock import tick
from ...learners.learner import cut_matrices
from ...maths.arrays import Floats, Indices, Mask
from ...maths.balls import Balls
from ...maths.rational import Rational
from ...model.frame import Paths
from ...model.set_point import blur
from ...verifiers.budget import StalledAtEquilibrium
from ..equilibrium import fixed_points
from ..equilibrium.nearest import WITHIN_ROUNDING, is_blurred
from ..equilibrium.operating_point import OperatingPoint

EXACT_TRIES = 8
"""Exact simulation is slow, and a witness that failed so often will not pass."""
_SPARE = 0.9
"""The share of DELTA that the float test may use. The rest is for its rounding."""
_NUDGES = 0.25 ** np.arange(2, 16)


class WitnessFinder:
    """Tries weights for some paths: in floats first, and exactly only if they pass."""

    def __init__(self, point: OperatingPoint, paths: Paths) -> None:
        self._point, self._paths = point, paths
        self._tries = 0
        self.witness: InfeasibleWitness | None = None

    @cached_property
    def _cuts(self) -> Floats:
        z = self._paths.z
        return cut_matrices(z, len(z) - self._point.frame.n)

    def __call__(self, weights: Floats) -> bool:
        """Whether the search is over, with a witness or for want of tries."""
        cuts = self._cuts
        if len(alone := np.flatnonzero(self._alone)) > self._tries:
            self._try(alone[[self._tries]], np.ones(1))
        elif self._refutes(np.einsum("b,bij->ij", weights, cuts)):
            rows, columns = np.triu_indices(cuts.shape[1])
            self._try(*fewest(cuts[:, rows, columns], weights))
        return self.witness is not None or self._tries >= EXACT_TRIES

    @cached_property
    def _alone(self) -> Mask:
        """The paths that are a witness by themselves, such as a second fixed point."""
        return self._refutes(self._cuts)

    def _refutes(self, S: Floats) -> Mask:
        if not (passes := nearly_refutes(S)).any():
            return passes
        T = _natural_axes(self._point, S.shape[-1])
        return passes & nearly_refutes(T @ S @ T.T)

    def _try(self, chosen: Indices, weights: Floats) -> None:
        frame, paths = self._point.frame, self._paths.take(chosen)
        modes = np.array([piece.mode for piece in frame.loop.pieces])[paths.pieces.T]
        starts = frame.exact_states(paths.z[: frame.n])
        witness = InfeasibleWitness(frame.origin, frame.unit, starts, modes, weights, frame.doubt)
        self._tries += 1
        if _holds(self._point, witness):
            self.witness = witness


def second_equilibrium(point: OperatingPoint, order: int, y: Floats) -> InfeasibleWitness | None:
    """Another fixed point in the ROI, sought from the states y (n, count). No V falls there."""
    frame = point.frame
    # Newton's method finds a sharp one only from the right side, so it also starts all around.
    sides = np.hstack([np.eye(frame.n), -np.eye(frame.n)])
    around = y[:, :1, None] + sides[:, :, None] * _NUDGES
    y = fixed_points.approximate(frame, np.hstack([y, around.reshape(frame.n, -1)]))
    y = y[:, point.cells.contain(y)[0] & (np.abs(y) > point.radius(order)[:, None]).any(axis=0)]
    for other in fixed_points.exact(frame, y[:, np.argsort(np.square(y).sum(axis=0))]):
        staying = (p for p in other.pieces if p(other.w).mid.equals(other.x))
        modes = np.full((1, order + 1), next(staying, other.pieces[0]).mode)
        witness = InfeasibleWitness(
            frame.origin, frame.unit, other.x[None], modes, np.ones(1), frame.doubt, other.doubt
        )
        if _holds(point, witness):
            return witness
    return None


def _holds(point: OperatingPoint, witness: InfeasibleWitness) -> bool:
    """The checker's test, and the same in coordinates that suit the loop.

    A slow loop can need a P that is all but singular in the ROI's units, which the checker's
    allowance would rule out. Raises Stalled if a rounding of the input may have made the witness.
    """
    frame = point.frame
    S = cut_sum(frame.loop, point.roi, witness)
    if isinstance(S, str) or not rules_out(S):
        return False
    T = Rational.of(_natural_axes(point, len(S)))
    if not rules_out(Balls(T) @ S @ Balls(T.T)):
        return False
    nearest = np.abs((witness.starts - frame.origin).floats() / frame.unit).max(axis=1).min()
    close = nearest < blur(frame.origin.floats(), frame.unit)
    A = frame.slope_beside_origin if point.linearisation is None else point.linearisation
    if hangs_on_rounding(A) or (close and is_blurred(point.around, point.roi, frame.unit)):
        raise StalledAtEquilibrium(WITHIN_ROUNDING)
    return True


def _natural_axes(point: OperatingPoint, size: int) -> Floats:
    """The operating point's, for each state of a path."""
    return np.asarray(np.kron(np.eye(size // point.frame.n), point.natural_axes), np.float64)


def nearly_refutes(S: Floats) -> Mask:
    """The checker's test on sums of cuts (..., size, size), in floats."""
    trace = np.trace(S, axis1=-2, axis2=-1)
    least = np.linalg.eigvalsh(S)[..., 0]
    return np.asarray((trace >= 0) & (least >= -_SPARE * float(DELTA) * trace))


def fewest(vectors: Floats, weights: Floats) -> tuple[Indices, Floats]:
    """At most `size` of the vectors (count, size), with positive weights and the same sum.

    This is Caratheodory's construction: move along a combination that sums to zero until one
    weight vanishes. It runs on a few vectors at a time, which keeps the null spaces small.
    """
    size, weights = vectors.shape[1], weights.copy()
    while len(kept := np.flatnonzero(weights > 0)) > size:
        tick()
        block = kept[: 2 * size + 16]
        factors = np.ones(len(block))
        null = np.linalg.svd(vectors[block] * weights[block, None])[0][:, size:].T.copy()
        for index, direction in enumerate(null):
            rates = np.divide(direction, factors, out=np.zeros(len(block)), where=factors > 0)
            gone = np.abs(rates).argmax()
            factors = np.maximum(factors - direction / rates[gone], 0)
            null[index + 1 :] -= np.outer(null[index + 1 :, gone] / direction[gone], direction)
            factors[gone] = null[index + 1 :, gone] = 0
        weights[block] *= factors
    return kept, weights[kept]
