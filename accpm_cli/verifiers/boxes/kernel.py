"""An upper bound on a quadratic form of a tube's states, over the paths that meet some conditions.

The quadratic is first bounded over the whole cube. Where that is not enough and its maximiser
violates a condition or is poor, it is bounded again with multipliers and a better maximiser. No
hint depends on the threshold or on the other rows, so a row that passes once passes again in any
batch and at a higher threshold.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ... import compiled
from ...compiled import integers
from ...maths.arrays import Floats, Indices
from ...model.layout import cells_of, matrix_of
from . import cube
from .conditions import Condition, always_positive, constraints, lagrangian, most_urgent
from .forms import Forms
from .multipliers import free_multipliers, multipliers, round_multipliers
from .sublevel import Below, weights
from .tube import Tube

_SUSPECTS = 192
_SURE = 32
_MORE_PASSES, _FEW_STATES = 2, 5
_MOST_ENTRIES = 2**21
"""Of the constraints that are formed at once. An ROI may have thousands of facets."""
_BANDS_EXPLAIN = 2.0
"""The bands can account for a gap of up to this many times the sizes of their terms."""
_ESCAPE_BLAME = 0.8
_CURVATURE_BLAME = 0.01
_SLOPE_BLAME = 0.1
"""Beside its share in the bands, an axis is blamed for these shares of the objective's terms.
The bound is nearly exact in a concave direction, so in many states a split there is wasted."""


@dataclass(frozen=True, eq=False)
class Bounds:
    """The result for each row of a tube."""

    value: Floats
    """(rows,): the upper bound; minus infinity if the row holds no path, never NaN."""
    point: Floats
    """(1 + d, rows): an approximate maximiser."""
    blame: Floats
    """(n, rows): how much splitting each axis of the box should help."""
    sure: Floats | None = None
    """(1 + n, rows): a point nearby that meets the conditions whatever the bands are. A hint."""

    def suspects(self, threshold: float) -> Indices:
        """The rows whose maximisers are worth simulating: the worst of those that fail."""
        return _worst(self.value, threshold, _SUSPECTS)


def _worst(value: Floats, threshold: float, most: int) -> Indices:
    """So many of the rows that fail, the worst first."""
    rows = np.flatnonzero(value >= threshold)
    if len(rows) > most:
        rows = np.sort(rows[np.argpartition(-value[rows], most)[:most]])
    return rows[np.argsort(-value[rows], kind="stable")]


def bound(
    tube: Tube,
    z: Forms,
    matrix: tuple[Floats, Floats],
    conditions: Sequence[Condition],
    threshold: float,
    below: Sequence[Below] = (),
    *,
    concave: bool = False,
    wedge: bool = False,
) -> Bounds:
    """Bound z' M z, where z has all of the tube's generators.

    `matrix` is M with the sizes of the terms that it was rounded from. The pieces' guards are
    conditions too. `concave` says that the form is so in the states, and free of the bands. `wedge`
    says that the conditions leave a thin wedge across the boxes' axes. Rough multipliers miss that
    however small a box is.
    """
    n, gamma = tube.frame.n, tube.gamma
    if compiled.is_on():
        every = _with_guards(tube, conditions)
        if found := _bound_compiled(tube, z, matrix, every, threshold, below, (concave, wedge)):
            return found
    Q, error = cube.quadratic(z, *matrix, gamma)
    value, point = cube.maximum(Q, n, gamma)
    value = sum_up(value, error, gamma)
    for _ in range(_MORE_PASSES if n > _FEW_STATES else 0):
        # A maximiser suggests better pivots, and those a better maximiser.
        rows = np.flatnonzero(value >= threshold)
        again, better = cube.maximum(Q.take(rows, 2), n, gamma, point.take(rows, 1))
        lower = (again := sum_up(again, error[rows], gamma)) < value[rows]
        value[rows[lower]], point[:, rows[lower]] = again[lower], better[:, lower]
    for side in below:
        _use_level(side, np.flatnonzero(value >= threshold), (Q, error, value, point), n, gamma)
    if (value < threshold).all():
        return Bounds(value, point, np.zeros((n, z.count)))

    conditions = _with_guards(tube, conditions)
    violated = np.any([condition.violated(point) for condition in conditions], axis=0)
    # Coordinate ascent crawls along a narrow valley. That shows as a gap which no band explains.
    attained = cube.value_at(Q, point)
    stuck = attained + _BANDS_EXPLAIN * np.abs(Q[1 + n :]).sum(axis=(0, 1)) < threshold
    rows = np.flatnonzero((violated | stuck) & (value >= threshold))
    sure = point[: 1 + n].copy() if concave else None
    each = len(point) * sum(condition.cells.g.shape[1] for condition in conditions)
    for first in range(0, len(rows), count := max(_MOST_ENTRIES // each, 1)):
        known = Q, error, value, point
        _use_conditions(
            tube, conditions, rows[first : first + count], known, threshold, sure, wedge
        )
    slopes = 2 * np.abs(np.einsum("ijb,jb->ib", Q[1:], point))
    return Bounds(value, point, _blame(tube, slopes, np.abs(Q[1 : 1 + n, 1:]).sum(axis=1)), sure)


def _with_guards(tube: Tube, conditions: Sequence[Condition]) -> list[Condition]:
    found = [*conditions, *(Condition(s.w, s.frame.guards, s.piece, s.source) for s in tube.steps)]
    if len(tube.frame.loop.system.modes) == 1 and not np.isfinite(tube.states[-1].error).all():
        # Where v is undefined so are the guards on w, though the state may be outside the domain.
        for step in tube.steps:
            domain = step.frame.cell(step.frame.loop.system.modes[0].region)
            found.append(Condition(step.w.head(step.frame.n), domain, None, step.source))
    return found


def objective_fields(
    matrix: tuple[Floats, Floats],
    n: int,
    gamma: float,
    threshold: float,
    levels: Sequence[tuple[Floats, float]],
    shape: tuple[bool, bool] = (False, False),
) -> list[object]:
    """For the compiled kernel. Each level has its P, and `shape` is `concave` and `wedge`."""
    sides = [[matrix_of(P), matrix_of(np.abs(P)), float(level)] for P, level in levels]
    return [*map(matrix_of, matrix), n, gamma, float(threshold), *shape, len(sides), sides]


def _bound_compiled(
    tube: Tube,
    z: Forms,
    matrix: tuple[Floats, Floats],
    conditions: Sequence[Condition],
    threshold: float,
    below: Sequence[Below],
    shape: tuple[bool, bool],
) -> Bounds | None:
    """None if it is too large for the kernel."""
    n, levels = tube.frame.n, [(side.P, side.level) for side in below]
    objective = objective_fields(matrix, n, tube.gamma, threshold, levels, shape)
    sets = [
        [
            x.forms.stored,
            cells_of(x.cells),
            integers(x.cell if len(x.cells) > 1 else None),
            integers(x.source),
        ]
        for x in conditions
    ]
    found = [np.empty((rows, z.count)) for rows in (1, z.columns, z.columns - 1, n, 1 + n)]
    sides = [side.z.stored for side in below]
    if not compiled.call("bound", objective, z.stored, sides, len(sets), sets, *found):
        return None
    (value,), point, slopes, curvature, sure = found
    return Bounds(value, point, _blame(tube, slopes, curvature), sure if shape[0] else None)


def blaming_bands(tube: Tube, bounds: Bounds, escape: Condition) -> Bounds:
    """The bounds, with most of the blame on the axes that widen the bands across an escape.

    V hardly depends on the step. Whether a box can escape hangs on those bands all the same.
    """
    assert escape.cell is not None
    normals = escape.cells.G[escape.cell].sum(axis=1).T
    slopes = np.abs(np.einsum("ib,igb->gb", normals, escape.forms.take(escape.source).Z[:, 1:]))
    shares = with_bands(tube, slopes, np.zeros(bounds.blame.shape))
    moved = _ESCAPE_BLAME * (shares / shares.sum(axis=0) * bounds.blame.sum(axis=0) - bounds.blame)
    return replace(bounds, blame=bounds.blame + np.nan_to_num(moved, nan=0.0))


def _use_conditions(
    tube: Tube,
    conditions: Sequence[Condition],
    rows: Indices,
    found: tuple[Floats, ...],
    threshold: float,
    sure: Floats | None,
    wedge: bool,
) -> None:
    """Bound some rows again with multipliers, in place. `sure` is given for a concave form."""
    (Q, error, value, point), n, gamma = found, tube.frame.n, tube.gamma
    every = constraints(conditions, rows, len(point), gamma)
    C = most_urgent(every, point.take(rows, 1))
    value[rows[always_positive(C, gamma).any(axis=0)]] = -np.inf
    if sure is not None and (left := value[rows] >= threshold).any():
        with suppress(np.linalg.LinAlgError):
            last, every = rows[left], every.compress(left, 2)
            some, factors, _ = free_multipliers(Q.take(last, 2), every, n)
            tilted = cube.tilted(Q.take(last, 2), lagrangian(factors, some, gamma))
            lowered = sum_up(cube.free_maximum(tilted, n, gamma), error[last], gamma)
            value[last] = np.minimum(value[last], lowered)
            if len(still := _worst(value[last], threshold, _SURE)):
                last, every = last[still], every.take(still, 2)
                sure[1:, last] = free_multipliers(Q.take(last, 2), every, n, surely=True)[2]
    left = value[rows] >= threshold
    rows, C = rows[left], C[:, :, left]
    if len(rows):
        if sure is not None and wedge:
            factors, point[:, rows] = round_multipliers(Q.take(rows, 2), C, n)
        else:
            factors, point[:, rows] = multipliers(Q.take(rows, 2), C, careful=wedge)
        linear = lagrangian(factors, C, gamma)
        Q[:, :, rows] = tilted = cube.tilted(Q.take(rows, 2), linear)
        lowered, _ = cube.maximum(tilted, n, gamma, point.take(rows, 1))
        value[rows] = np.minimum(value[rows], sum_up(lowered, error[rows], gamma))
        value[rows[always_positive(-linear[None], gamma)[0]]] = -np.inf


def _use_level(
    below: Below, rows: Indices, found: tuple[Floats, ...], n: int, gamma: float
) -> None:
    """Where the maximiser is above the level, bound again with a multiplier on V, in place."""
    Q, error, value, point = found
    if not len(rows):
        return
    W, doubt = below.room(rows, gamma)
    above = ~(cube.value_at(W, point[:, rows]) >= 0)
    rows, W, doubt, size = rows[above], W.compress(above, 2), doubt[above], len(W)
    if not len(rows):
        return
    tilted, hint = Q.take(rows, 2), np.nan_to_num(point.take(rows, 1))
    R, states = cube.over_states(tilted, n, hint), cube.over_states(W, n, hint[:size])
    tau = weights(R, states, hint[: 1 + n])
    tilted[:size, :size] += tau * W
    slack = error[rows] + tau * doubt + gamma * np.abs(Q.take(rows, 2)).sum(axis=(0, 1))
    lowered, hint = cube.maximum(tilted, n, gamma, hint)
    lowered = sum_up(lowered, slack, gamma)
    better = lowered < value[rows]
    kept = rows[better]
    Q[:, :, kept], point[:, kept] = tilted[:, :, better], hint[:, better]
    error[kept], value[kept] = slack[better], lowered[better]
    # A box that lies wholly above the level passes however wide its bands are.
    if (far := ~(cube.value_at(W, hint) >= 0) & ~(lowered < 0)).any():
        most, _ = cube.maximum(W.compress(far, 2), n, gamma)
        value[rows[far][sum_up(most, doubt[far], gamma) < 0]] = -np.inf


def sum_up(value: Floats, error: Floats, gamma: float) -> Floats:
    """value + error, rounded up; infinite if either overflowed."""
    total = value + error + gamma * (np.abs(value) + error)
    return np.where(np.isfinite(total), total, np.inf)


def _blame(tube: Tube, slopes: Floats, curvature: Floats) -> Floats:
    """Each band's effect on the objective, passed on to the axes that widen the band."""
    blame = _CURVATURE_BLAME * curvature + _SLOPE_BLAME * slopes[: tube.frame.n]
    return with_bands(tube, slopes, blame)


def with_bands(tube: Tube, slopes: Floats, blame: Floats) -> Floats:
    """The blame (n, rows), plus each axis's part in the bands, for these slopes (d, rows)."""
    first = tube.frame.n
    for step in tube.steps:
        shares = step.blame if step.source is None else step.blame[:, :, step.source]
        for stage, share in zip(step.frame.stages, shares, strict=True):
            more = tube.apart.count if tube.apart and stage is step.frame.stages[0] else 0
            blame += slopes[first : first + stage.outputs + more].sum(axis=0) * share
            first += stage.outputs + more
    return np.asarray(blame)
