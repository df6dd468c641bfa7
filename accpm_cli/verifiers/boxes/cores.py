"""Whether enclosures lie in the sets that paths are to reach."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import compiled
from ...claims.region import worst_value
from ...claims.storey import Sublevel
from ...maths.arrays import Floats, Mask
from ...maths.balls import Undefined
from ...model.frame import Frame, scattered
from ...model.gates import nearest
from ...model.layout import matrix_of
from ...model.loop import Loop
from . import cube
from .cells import inside
from .flow import in_domain
from .forms import Forms
from .gates import lift_lean
from .rounding import gamma_for
from .tube import TooManyPaths, Tube

_OTHER_ORIGINS = 16


def below_level(frame: Frame, P: Floats, level: float, x: Forms, gamma: float) -> Mask:
    """Whether V < level on every path from each enclosure's part in the domain."""
    below = worst_value(frame, P, x.Z[:, 0]) < level
    if level < np.inf and len(rows := np.flatnonzero(below)):
        below[rows] = _surely_below(frame, P, level, x.take(rows), gamma)
    return below


def _surely_below(frame: Frame, P: Floats, level: float, x: Forms, gamma: float) -> Mask:
    order = len(P) // frame.n - 1
    try:
        tube = Tube.of(frame, x, order, gamma)
    except TooManyPaths:
        if x.count == 1:
            return np.zeros(1, dtype=bool)
        parts = np.array_split(np.arange(x.count), 2)
        return np.concatenate([_surely_below(frame, P, level, x.take(k), gamma) for k in parts])
    fine = _highest(Forms.stack(tube.states), P, gamma) < level
    below = np.ones(x.count, dtype=bool)
    below[tube.box[~fine]] = False
    # A path that leaves the domain early has no row in the tube, and an infinite V.
    for steps in range(1, order):
        shorter = Tube.of(frame, x, steps, gamma)
        below[shorter.box[~in_domain(frame, shorter.states[-1], gamma)]] = False
    return below


def _highest(z: Forms, P: Floats, gamma: float) -> Floats:
    most = np.empty(z.count)
    if compiled.is_on() and compiled.call(
        "highest", z.stored, matrix_of(P), matrix_of(np.abs(P)), gamma, most
    ):
        return most
    Q, error = cube.quadratic(z, P, np.abs(P), gamma)
    return np.asarray((np.abs(Q).sum(axis=(0, 1)) + error) * (1 + gamma))


@dataclass(frozen=True, eq=False)
class Gauge:
    """A graph of the state, to be bounded on enclosures in another frame's coordinates."""

    frame: Frame
    shift: Floats
    """(n, 1): its frame's origin is there in the other's. A norm has no slope at that one's own."""
    value: Floats
    """(outputs, 1), at its origin."""

    @staticmethod
    def of(loop: Loop, other: Frame) -> Gauge:
        """Raises Undefined."""
        for shift in np.c_[np.zeros(other.n), scattered(other.n, _OTHER_ORIGINS) / 4].T:
            try:
                frame = Frame.of(loop, other.exact_states(shift), other.unit)
                value = nearest(loop.gate_inputs(frame.centre)[-1])
            except (Undefined, OverflowError):
                continue
            return Gauge(frame, shift[:, None], value[:, None])
        raise Undefined

    def __call__(self, x: Forms, axes: int, weights: Floats | None = None) -> tuple[Forms, Floats]:
        """As `lift_lean`, for the outputs themselves and not their deviations."""
        gamma = gamma_for(self.frame, x.columns)
        if self.shift.any():
            x = x.mapped(np.eye(len(x.Z)), -self.shift, gamma)
        weights = np.eye(len(self.value))[:, :, None] if weights is None else weights
        found, blame = lift_lean(self.frame, x, gamma, axes, weights)
        terms = weights * self.value[:, None]
        error = found.error + gamma * (found.size + np.abs(terms).sum(axis=0))
        found.Z[:, 0] += terms.sum(axis=0)
        return Forms(found.Z, error), blame


@dataclass(frozen=True, eq=False)
class Storey:
    """A set of the user's V, in a frame."""

    frame: Frame
    states: Sublevel

    @cached_property
    def height(self) -> Gauge:
        return Gauge.of(self.states.height.loop, self.frame)

    def holds(self, x: Forms, gamma: float) -> Mask:
        found = inside(self.frame.cell(self.states.roi), x, gamma)
        found[found] = self.states.contains(self.frame.states(x.Z[:, 0, found]))
        if len(rows := np.flatnonzero(found)):
            found[rows] = self.height(x.take(rows), 0)[0].ends(gamma)[1][0] < self.states.top
        return found
