"""The largest control-invariant subset of a polytope, for a linear plant.

This is the usual iteration: cut away the states from which no input leads back into the set, until
there are none. It asks for a little more, that the next state lies in the set shrunk about an
equilibrium, so that it ends and so that rounding cannot undo the result. It works in floats and
proves nothing: `claims.invariance` checks the result exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...maths.algebra import maximise
from ...maths.arrays import Floats, Indices, Mask
from ...maths.polytope import Polytope
from ...maths.rational import Rational
from ...maths.vertices import MAX_VERTICES
from ...model.problem import Mode
from .ruler import Ruler

CONTRACTION = 2e-4
"""The share by which a step must shrink the set. The paper's example loses 0.1% of its area."""

CONTRACTION_OF_MOVEMENT = 2e-3
"""With a short sample time less is asked: this share of how far the plant moves in a step."""

MAX_STATES = 8
"""Beyond this, a few more facets can multiply the vertices past any memory."""

MAX_FACETS = 1000
"""A double integrator sampled 450 times on its way across the set needs about 900."""

MAX_ITERATIONS = 1000
"""Each iteration looks one step further ahead."""

_LEAST_MOVEMENT = 1e-4
"""Keeps the contraction far above the rounding of the facets, however slow the plant."""

_NO_ROOM = 1e-9
"""A facet this close to the equilibrium, as a share of the candidate's size, passes through it."""

_CANCELLED = 1e-12
"""A sum that is this small a share of its terms is zero but for rounding."""

_DRIFT = 1e-12
"""How far a cut may turn from one machine to another: each iteration adds a rounding."""

_CUTS_AT_ONCE = 64
"""Cuts are added in batches, so that the limit on vertices is met before memory runs out."""


@dataclass(frozen=True, eq=False)
class _Shape:
    """The set F y <= 1 with no redundant row, in scaled deviations y from the equilibrium."""

    F: Floats
    labels: Indices
    """(rows,): the index of the candidate's row that each row is, or -1 for a cut."""
    vertices: Floats
    """(count, n). A vertex on more than n facets appears several times."""
    corners: Indices
    """(count, n): the rows that meet at each vertex."""

    @staticmethod
    def of(F: Floats, labels: Indices) -> _Shape:
        """By polarity the rows that count are the vertices of the hull of all rows."""
        from scipy.spatial import ConvexHull, QhullError

        if F.shape[1] == 1:
            kept = np.array([F.argmin(), F.argmax()])
            return _Shape(F[kept], labels[kept], 1 / F[kept], np.array([[0], [1]]))
        try:
            hull = ConvexHull(F, qhull_options="Qx Q12")
        except QhullError:
            raise _gave_up("is too thin to compute") from None
        kept, corners = np.unique(hull.simplices, return_inverse=True)
        if len(kept) > MAX_FACETS or len(hull.simplices) > MAX_VERTICES:
            raise _gave_up(f"needs more than {MAX_FACETS:,} facets or {MAX_VERTICES:,} vertices")
        vertices = hull.equations[:, :-1] / -hull.equations[:, -1:]
        return _Shape(F[kept], labels[kept], vertices, corners.reshape(hull.simplices.shape))

    def reach(self, normals: Floats) -> Floats:
        """The greatest value of each normal (count, n) on the set."""
        batches = np.array_split(normals, 1 + len(normals) // 1000)
        return np.concatenate([(batch @ self.vertices.T).max(axis=1) for batch in batches])


def control_invariant_subset(
    mode: Mode, limits: Polytope | None, candidate: Polytope, near: Floats
) -> Polytope:
    """The largest part of a bounded candidate, within the mode's region, that can be kept forever.

    Every state of the result has an input within `limits` that leads into its interior. The rows
    of the candidate and of the region that still bound it are returned unchanged.
    """
    n, m = mode.B.shape
    if n > MAX_STATES:
        raise _gave_up(f"is computed for at most {MAX_STATES} states, and this plant has {n}")
    start, limits = candidate.intersect(mode.region), limits or Polytope.everything(m)
    if start.interior_point() is None:
        raise InputError("the control-invariant set is empty: the ROI does not overlap the domain")
    unit = (start.bounds[1] - start.bounds[0]) / 2
    x, u = _equilibrium(mode, limits, start, near, unit)
    room = start.h - start.F @ x
    bounding = np.flatnonzero(start.F.any(axis=1))
    if (room <= _NO_ROOM * (np.abs(start.F) @ unit))[bounding].any():
        raise InputError(
            f"the equilibrium nearest to `equilibrium.near`, {(x + 0.0).tolist()}, is on the "
            "edge of the ROI or the domain: `roi.control_invariant` needs it inside both"
        )
    shape = _Shape.of(start.F[bounding] * unit / room[bounding, None], bounding)
    A, B = mode.A * unit / unit[:, None], mode.B / unit[:, None]
    movement = max(np.abs(A - np.eye(n)).max(), _LEAST_MOVEMENT)
    margin = min(CONTRACTION, CONTRACTION_OF_MOVEMENT * movement)
    spare = Polytope(limits.F, np.maximum(limits.h - limits.F @ u, 0))
    shape = _thinned(_contractive(shape, A, B, spare, margin), shape, margin / 2)
    return Ruler(x, unit).computed(_in_user_terms(shape, start, x, unit), _DRIFT)


def _in_user_terms(shape: _Shape, start: Polytope, x: Floats, unit: Floats) -> Polytope:
    """The shape about the equilibrium x, as a set that lies in `start` exactly."""
    room = start.h - start.F @ x
    cuts = shape.F[shape.labels < 0] / unit
    own = shape.labels[shape.labels >= 0]
    result = Polytope(start.F[own], start.h[own]).intersect(Polytope(cuts, 1 + cuts @ x))
    # A row that Qhull dropped may still cut off a rounding's worth, and the domain is exact.
    touching = np.flatnonzero(shape.reach(start.F * unit) > room * (1 - _NO_ROOM))
    for row in np.setdiff1d(touching, own):
        half_space = Polytope(start.F[[row]], start.h[[row]])
        farthest = maximise(half_space.exact[0][0], *result.exact)
        if farthest is None or half_space.slack(farthest).num[0] < 0:
            result = result.intersect(half_space)
    return result


def _equilibrium(
    mode: Mode, limits: Polytope, start: Polytope, near: Floats, unit: Floats
) -> tuple[Floats, Floats]:
    """The state of the set nearest to `near` that an admissible input holds still, and the input.

    The programme is exact, so no scaling of the inputs can upset it. Its unknowns are x, u and
    the distance t in the maximum norm.
    """
    n, m = mode.B.shape
    identity, column = np.eye(n), unit[:, None]
    step = Rational.of(np.hstack([mode.A, mode.B, 0 * column]))
    moves = step - Rational.of(np.eye(n, n + m + 1))
    rows = np.block(
        [
            [start.F, np.zeros((len(start.h), m + 1))],
            [np.zeros((len(limits.h), n)), limits.F, np.zeros((len(limits.h), 1))],
            [identity, np.zeros((n, m)), -column],
            [-identity, np.zeros((n, m)), -column],
        ]
    )
    # An equilibrium of the user's decimals is one of the stored floats only to within rounding.
    rounding = _CANCELLED * (np.abs(mode.A) @ np.abs(near) + np.abs(mode.c))
    bounds = [start.h, limits.h, near, -near, rounding - mode.c, rounding + mode.c]
    best = maximise(
        -Rational.identity(n + m + 1)[-1],
        Rational.join([Rational.of(rows), moves, -moves]),
        Rational.of(np.concatenate(bounds)),
    )
    if best is None:
        raise InputError(
            "the control-invariant set is empty: no input within `limits` holds any state of the "
            "ROI still; widen the limits, or move the ROI"
        )
    return best[:n].floats(), best[n:-1].floats()


def _contractive(shape: _Shape, A: Floats, B: Floats, limits: Polytope, margin: float) -> _Shape:
    """Cut the set until y+ = A y + B u can shrink it by three quarters of the margin."""
    for _ in range(MAX_ITERATIONS):
        normals, of_set, of_limits = _predecessors(shape, A, B, limits)
        # A cut asks for more than the test does, so each one removes a finite slice.
        bounds = (1 - margin) * of_set + of_limits
        tested = bounds + margin / 4 * of_set
        needed = shape.reach(normals) > tested
        if not needed.any():
            return shape
        if (bounds <= _NO_ROOM * np.abs(normals).sum(axis=1))[needed].any():
            raise InputError(
                "the control-invariant set is empty on one side of the equilibrium: no input "
                "within `limits` steers back from there; check `limits`, B and `equilibrium.near`"
            )
        shape = _cut(shape, normals[needed] / bounds[needed, None])
    raise _gave_up(
        f"does not converge in {MAX_ITERATIONS:,} iterations (the sample time may be very short, "
        "or the inputs may not reach a state that does not decay by itself)"
    )


def _thinned(fine: _Shape, outer: _Shape, share: float) -> _Shape:
    """A set with fewer facets that lies between `fine` and `fine` shrunk by a share.

    It is contractive too, by that share less. A short sample time gives hundreds of nearly
    parallel facets, and each would be a case of the projection.
    """
    cuts = fine.F[fine.labels < 0]
    while len(cuts):
        excess = cuts @ outer.vertices.T
        deepest = np.unique(excess.argmax(axis=0)[excess.max(axis=0) > 1])
        if not len(deepest):
            break
        outer, cuts = _cut(outer, cuts[deepest] * (1 + share)), np.delete(cuts, deepest, axis=0)
    return outer


def _cut(shape: _Shape, cuts: Floats) -> _Shape:
    """The set under the further rows cuts @ y <= 1, added deepest first."""
    while len(cuts):
        depth = shape.reach(cuts)
        cuts = cuts[np.argsort(-depth, kind="stable")[: np.count_nonzero(depth > 1 + _CANCELLED)]]
        batch, cuts = cuts[:_CUTS_AT_ONCE], cuts[_CUTS_AT_ONCE:]
        labels = np.append(shape.labels, np.full(len(batch), -1))
        shape = _Shape.of(np.vstack([shape.F, batch]), labels)
    return shape


def _predecessors(
    shape: _Shape, A: Floats, B: Floats, limits: Polytope
) -> tuple[Floats, Floats, Floats]:
    """(N, a, b) such that N y <= s a + b are the states that can be led into s times the set.

    Fourier-Motzkin elimination of one input after another. Each new row is a sum of old ones, and
    counts only if the facets in that sum share a vertex, and if it has at most one more term than
    there are inputs gone (Chernikov's rule).
    """
    from scipy import sparse

    (n, m), facets, count = B.shape, len(shape.F), len(shape.vertices)
    ones, zeros = np.ones((facets, 1)), np.zeros((len(limits.h), 1))
    rows = np.block(
        [
            [_product(shape.F, B), _product(shape.F, A), ones, 0 * ones],
            [limits.F, np.tile(zeros, n), zeros, limits.h[:, None]],
        ]
    )
    touches = np.zeros((len(rows), count), dtype=bool)
    touches[shape.corners, np.arange(count)[:, None]] = touches[facets:] = True
    vertices, terms = sparse.csr_array(touches), sparse.eye_array(len(rows), dtype=bool).tocsr()
    for gone in range(1, m + 1):
        rows, vertices, terms = _eliminate(rows, vertices, terms, gone + 1)
    return rows[:, :n], rows[:, n], rows[:, n + 1]


def _eliminate(rows: Floats, vertices: Any, terms: Any, most_terms: int) -> tuple[Floats, Any, Any]:
    """Drop the first column. The sparse masks give each row's shared vertices and its terms."""
    lead = rows[:, 0]
    above, below, free = (np.flatnonzero(side) for side in (lead > 0, lead < 0, lead == 0))
    i, j = (vertices[above] @ vertices[below].T).nonzero()
    short: Mask = (terms[above[i]] + terms[below[j]]).sum(axis=1) <= most_terms
    i, j = above[i[short]], below[j[short]]
    first, second = rows[i] / lead[i, None], rows[j] / -lead[j, None]
    sums = _without_rounding(first + second, np.abs(first) + np.abs(second))
    # A row that is kept as it is counts as its own pair.
    i, j = np.append(i, free), np.append(j, free)
    return np.vstack([sums, rows[free]])[:, 1:], vertices[i] * vertices[j], terms[i] + terms[j]


def _product(left: Floats, right: Floats) -> Floats:
    return _without_rounding(left @ right, np.abs(left) @ np.abs(right))


def _without_rounding(sums: Floats, sizes: Floats) -> Floats:
    """Zero where terms cancel: an unlimited input would otherwise act through the rounding."""
    return np.where(np.abs(sums) <= _CANCELLED * sizes, 0.0, sums)


def _gave_up(cause: str) -> InputError:
    return InputError(
        f"the control-invariant set {cause}: start from a smaller ROI, or give a set of your own "
        "and drop `roi.control_invariant`"
    )
