"""Exact witnesses that no P exists: from the learner's multipliers, or a second equilibrium."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...claims.infeasibility import DELTA, rules_out
from ...claims.instability import hangs_on_rounding
from ...claims.proof import InfeasibleWitness
from ...learners.learner import cut_matrices
from ...maths.arrays import Floats, Indices, Mask
from ...maths.balls import Balls
from ...maths.caratheodory import fewest
from ...maths.rational import Rational
from ...model.newton import approximate
from ...model.set_point import blur
from ...verifiers.budget import StalledAtEquilibrium
from ...verifiers.cuts import Observed
from ..dynamics.interface import Dynamics, Witness
from ..dynamics.map import Map
from ..equilibrium import fixed_points
from ..equilibrium.nearest import WITHIN_ROUNDING, is_blurred

_EXACT_TRIES = 8
"""Exact simulation is slow, and a witness that failed so often will not pass."""
_SHARE_OF_DELTA = 0.9
"""What the float test may use. The rest is for its rounding."""
_NUDGES = 0.25 ** np.arange(2, 16)


@dataclass(frozen=True, eq=False)
class Impossible:
    """No V of this order falls on the ROI."""

    witness: Witness
    order: int


class WitnessFinder:
    """Tries weights for some steps: in floats first, and exactly only if they pass."""

    def __init__(self, dynamics: Dynamics, order: int, steps: Observed) -> None:
        self._dynamics, self._order, self._steps = dynamics, order, steps
        self._tries = 0
        self.found: Impossible | None = None

    @cached_property
    def _cuts(self) -> Floats:
        return cut_matrices(self._steps.z, (self._order + 1) * self._dynamics.n)

    def __call__(self, weights: Floats) -> bool:
        """Whether the search is over, with a witness or for want of tries."""
        cuts = self._cuts
        if len(alone := np.flatnonzero(self._alone)) > self._tries:
            self._try(alone[[self._tries]], np.ones(1))
        elif self._refutes(np.einsum("b,bij->ij", weights, cuts)):
            rows, columns = np.triu_indices(cuts.shape[1])
            self._try(*fewest(cuts[:, rows, columns], weights))
        return self.found is not None or self._tries >= _EXACT_TRIES

    @cached_property
    def _alone(self) -> Mask:
        """The steps that are a witness by themselves, such as one from a second fixed point."""
        return self._refutes(self._cuts)

    def _refutes(self, S: Floats) -> Mask:
        if not (passes := nearly_refutes(S)).any():
            return passes
        T = _natural_axes(self._dynamics, self._order)
        return passes & nearly_refutes(T @ S @ T.T)

    def _try(self, chosen: Indices, weights: Floats) -> None:
        self._tries += 1
        witness = self._dynamics.witness(self._steps.take(chosen), weights)
        self.found = upheld(self._dynamics, witness, self._order)


def second_equilibrium(dynamics: Dynamics, order: int, y: Floats) -> Impossible | None:
    """Another fixed point in the ROI, sought from the states y (n, count). No V falls there."""
    if not isinstance(dynamics, Map):
        return None
    frame, radius = dynamics.frame, dynamics.radius(order)[:, None]
    # Newton's method finds a sharp one only from the right side, so it also starts all around.
    sides = np.hstack([np.eye(frame.n), -np.eye(frame.n)])
    around = y[:, :1, None] + sides[:, :, None] * _NUDGES
    y = approximate(frame, np.hstack([y, around.reshape(frame.n, -1)]))
    y = y[:, dynamics.cells.contain(y)[0] & (np.abs(y) > radius).any(axis=0)]
    for other in fixed_points.exact(frame, y[:, np.argsort(np.square(y).sum(axis=0))]):
        staying = (p for p in other.pieces if p(other.w).mid.equals(other.x))
        modes = np.full((1, order + 1), next(staying, other.pieces[0]).mode)
        witness = InfeasibleWitness(
            frame.origin, frame.unit, other.x[None], modes, np.ones(1), frame.doubt, other.doubt
        )
        if found := upheld(dynamics, witness, order):
            return found
    return None


def upheld(dynamics: Dynamics, witness: Witness, order: int) -> Impossible | None:
    """If it passes the checker's test, and the same in coordinates that suit the loop.

    A slow loop can need a P that is all but singular in the ROI's units, which the checker's
    allowance would rule out. Raises Stalled if a rounding of the input may have made the witness.
    """
    frame, point, S = dynamics.frame, dynamics.point, dynamics.cut_sum(witness, order)
    if isinstance(S, str) or not rules_out(S):
        return None
    T = Rational.of(_natural_axes(dynamics, order))
    if not rules_out(Balls(T) @ S @ Balls(T.T)):
        return None
    blurred = False
    if isinstance(witness, InfeasibleWitness) and point is not None:
        nearest = np.abs((witness.starts - frame.origin).floats() / frame.unit).max(axis=1).min()
        close = nearest < blur(frame.origin.floats(), frame.unit)
        blurred = close and is_blurred(point.around, dynamics.roi, frame.unit)
    if blurred or hangs_on_rounding(dynamics.matrix):
        raise StalledAtEquilibrium(WITHIN_ROUNDING)
    return Impossible(witness, order)


def _natural_axes(dynamics: Dynamics, order: int) -> Floats:
    """The loop's, for each state of V's argument."""
    return np.asarray(np.kron(np.eye(order + 1), dynamics.natural_axes), np.float64)


def nearly_refutes(S: Floats) -> Mask:
    """The checker's test on sums of cuts (..., size, size), in floats."""
    trace = np.trace(S, axis1=-2, axis2=-1)
    least = np.linalg.eigvalsh(S)[..., 0]
    return np.asarray((trace >= 0) & (least >= -_SHARE_OF_DELTA * float(DELTA) * trace))
