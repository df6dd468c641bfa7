"""Prepare a candidate P, in the frame's coordinates, for its proof."""

from __future__ import annotations

import numpy as np

from ...claims.chart import Chart
from ...errors import Stalled
from ...maths.algebra import is_definite
from ...maths.arrays import Floats
from ...maths.rational import Rational
from ...model.frame import Frame

_FLOOR_SHARE = 0.9999
_NEIGHBOUR_DISTANCE = 0.3


def chart_for(frame: Frame, P: Floats, samples: Floats, variant: int = 0) -> Chart:
    """Axes in which V is round, turned to follow the directions in which the slope varies most.

    The variants measure that in other ways. None suits every loop, and one may halve the boxes.
    """
    n, basis = frame.n, frame.round_axes(P)
    with np.errstate(all="ignore"):
        changes = _changes(frame, basis, samples, variant)
    if len(changes := changes[np.isfinite(changes).all(axis=(1, 2))]):
        basis = basis @ np.linalg.eigh(np.einsum("bij,bik->jk", changes, changes))[1][:, ::-1]
    # The least V at a state, whatever the later states are, is a Schur complement.
    least = np.linalg.inv(np.linalg.inv(P)[:n, :n]) if len(P) > n else P
    floor = _FLOOR_SHARE * float(np.linalg.eigvalsh(basis.T @ least @ basis)[0])
    return Chart(basis, max(floor, 0.0) * (1 if len(P) == n else 0.9))


def _changes(frame: Frame, basis: Floats, samples: Floats, variant: int) -> Floats:
    """(count, n, n): each sample's slope less the mean one; that, scaled to length 1; or less the
    slope nearby."""

    def slopes_at(y: Floats) -> Floats:
        pieces = frame.guards.contain(frame.lift(y)).argmax(axis=0)
        return np.asarray(np.linalg.solve(basis, frame.jacobians(y, pieces) @ basis))

    slopes = slopes_at(samples)
    if variant % 3 == 2:
        reach = _NEIGHBOUR_DISTANCE * np.linalg.norm(np.linalg.solve(basis, samples), axis=0)
        moves = np.random.default_rng(variant).standard_normal(samples.shape) / np.sqrt(frame.n)
        return np.asarray(slopes - slopes_at(samples + basis @ (reach * moves)))
    slopes = slopes[np.isfinite(slopes).all(axis=(1, 2))]
    changes = slopes - slopes.sum(axis=0) / max(len(slopes), 1)
    lengths = np.linalg.norm(changes, axis=(1, 2), keepdims=True)
    return np.asarray(changes / lengths if variant % 3 else changes)


def require_exact(frame: Frame, P: Floats, chart: Chart | None = None) -> None:
    """Raise Stalled unless P, and its chart, pass the checker's tests."""
    users_P = frame.matrix_out(P)
    exact = np.array_equal(frame.matrix_in(users_P), P) and is_definite(Rational.of(users_P))
    if not exact or (chart is not None and chart.fault(users_P, frame.unit)):
        raise Stalled("the candidate is not positive definite in exact arithmetic")
