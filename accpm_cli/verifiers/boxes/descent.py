"""The claim that the user's V falls below its level, outside the centre, and that no path leaves.

V changes by g'd. In a flow d is the rate and g the gradient. In a step d is the move, and g a mean
of the gradient along it; a long step does better with V's two values apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...claims.escapes import Escape
from ...maths.arrays import Floats, Mask
from ...model.cells import Cells
from ...model.disturbed_frames import Frames
from ...model.frame import Frame
from . import cube
from .cells import inside, misses
from .claim import Claim, Findings
from .cores import Gauge, Storey, below_level
from .flow import as_generators
from .forms import Forms
from .gates import largest_array
from .kernel import sum_up, with_bands
from .level import crossings
from .rounding import TINY, gamma_for
from .tube import Tube

_OF_WIDTH = 0.05
"""A box's sides take this share of the blame by length, so that none is left whole for ever."""
_OF_CURVATURE = 0.25


@dataclass(frozen=True, eq=False)
class Descent(Claim):
    """The objective is minus the height, on the states that fail. The frame is the wide one.

    The states found are not simulated: they are only the likeliest to fail in each open box.
    """

    frames: Frames
    storey: Storey
    escapes: Sequence[Escape]
    core: Frame
    roi: Cells
    P: Floats
    level: float
    """The centre is the states of `roi` with the core's V below this."""

    @cached_property
    def _slope(self) -> Gauge:
        return Gauge.of(self.storey.states.height.slope_loop, self.frames.nominal)

    @cached_property
    def _ways_out(self) -> Cells:
        frame = self.frames.nominal
        cells = [escape.cell for escape in self.escapes]
        return crossings(frame, self.escapes) if frame.gives_rates else frame.cells(cells)

    @cached_property
    def _gamma(self) -> float:
        steps = 4 + len(self.P) // self.core.n
        return max(gamma_for(frame, steps) for frame in (self.frame, self.core))

    @property
    def _entries(self) -> int:
        widest = max((len(gates.slope) for gates in self._slope.frame.gates), default=1)
        return max(largest_array(self.frame), 2 * widest * (2 + self.core.n))

    def _examine(self, lower: Floats, upper: Floats) -> Findings:
        found, n, gamma = Findings.uniform(lower, -np.inf), self.core.n, self._gamma
        start = self.start(lower, upper, gamma)
        if not len(boxes := np.flatnonzero(self._counts(start.head(n)))):
            return found
        tube = Tube.of(self.frame, start.take(boxes), 1, gamma)
        if not len(tube.box):
            return found
        x, after = (state.head(n) for state in tube.states)
        change, point, blame = self._change(tube, x.widened(after.columns), after)
        leaves = np.asarray(~np.isfinite(after.size).all(axis=0))
        if self.escapes:
            watched = Forms.stack([x, after]) if self.frame.gives_rates else after
            leaves |= ~misses(self._ways_out, watched, gamma)
        if not len(rows := np.flatnonzero(leaves | ~(change < 0))):
            return found
        box = boxes[tube.box[rows]]
        height, bands = self.storey.height(x.take(rows), n)
        np.maximum.at(found.bound, box, np.nan_to_num(-height.ends(gamma)[0][0], nan=np.inf))
        # A box that is likely above the level, or on the way out, needs a closer bound on V itself.
        is_high = leaves[rows] | (-height.Z[0, 0] < self.threshold)
        own = np.pad(np.abs(height.Z[0, 1 : 1 + n]) + bands, ((0, len(lower) - n), (0, 0)))
        widths = (upper - lower)[:, box]
        shares = _shares(np.where(is_high, own, blame[:, rows]))
        found.blame[:, box] = shares + np.where(leaves[rows], 1, _OF_WIDTH) * _shares(widths)
        cases = self.states(np.nan_to_num(point[:, rows]), lower[:, box], upper[:, box])
        return Findings(found.bound, found.blame, cases, found.bound[box])

    def _counts(self, x: Forms) -> Mask:
        """Which boxes may have a state in the set's ROI and the domain, outside the centre."""
        frame, gamma = self.frames.nominal, self._gamma
        counts = ~misses(frame.cell(self.storey.states.roi), x, gamma)
        if frame.loop.exits:
            counts &= ~misses(self._regions, x, gamma)
        rows = np.flatnonzero(counts & inside(self.roi, x, gamma))
        counts[rows] = ~below_level(self.core, self.P, self.level, x.take(rows), gamma)
        return counts

    @cached_property
    def _regions(self) -> Cells:
        frame = self.frames.nominal
        return frame.cells([mode.region for mode in frame.loop.system.modes])

    def _change(self, tube: Tube, x: Forms, after: Forms) -> tuple[Floats, Floats, Floats]:
        """For each row: a bound on the height's change, a likely maximiser, and the blame."""
        n, gamma, axes = len(x.Z), self._gamma, self.frame.n
        if self.frame.gives_rates:
            return self._along(tube, tube.states[0].head(n), after)
        (now, first), (later, second) = (self.storey.height(each, axes) for each in (x, after))
        change = Forms.stack([now, later]).mapped(np.array([[-1.0, 1.0]]), np.zeros((1, 1)), gamma)
        bound, slopes = change.ends(gamma)[1][0], np.abs(change.Z[0, 1:])
        point = np.r_[np.ones((1, x.count)), np.sign(change.Z[0, 1 : 1 + axes])]
        blame = with_bands(tube, slopes, slopes[:axes] + first + second)
        if len(rows := np.flatnonzero(~(bound < 0))):
            both, one = Forms.stack([x, after]).take(rows), np.eye(n)
            move = both.mapped(np.c_[-one, one], np.zeros((1, 1)), gamma)
            middle = both.mapped(np.c_[one, one] / 2, np.zeros((1, 1)), gamma)
            way = as_generators(
                Forms(np.c_["1", middle.Z, move.Z[:, :1] / 2], middle.error + move.radius / 2),
                gamma,
            )
            mean = self._along(tube.take(rows), way, move.widened(way.columns))
            better = mean[0] < bound[rows]
            for whole, part in zip((bound, point, blame), mean, strict=True):
                whole[..., rows[better]] = part[..., better]
        return bound, point, blame

    def _along(self, tube: Tube, x: Forms, d: Forms) -> tuple[Floats, Floats, Floats]:
        """The same for g'd, with g the gradient at x.

        For c the centre of d, it is g'c + g'(d - c). The first is bounded as one output, so that
        the gradient's errors cancel as they truly do, and the second is small.
        """
        n, gamma, axes = len(x.Z), self._gamma, self.frame.n
        unit, centre = self.core.unit[:, None, None], np.nan_to_num(d.Z[:, :1])
        weights = unit * np.c_["1", np.tile(np.eye(n)[:, :, None], x.count), centre]
        g, bands = self._slope(x, axes, weights)
        g = as_generators(g.widened(d.columns), gamma)
        rest = d.mapped(np.eye(n + 1, n), np.r_[-centre[:, 0], np.ones((1, x.count))], gamma)
        M = np.roll(np.eye(2 * n + 2), n + 1, axis=0) / 2
        Q, error = cube.quadratic(Forms.stack([g, rest]), M, M, gamma)
        value, point = cube.maximum(Q, axes, gamma)
        slopes = 2 * np.abs(np.einsum("ijb,jb->ib", Q[1:], point))
        blame = _OF_CURVATURE * np.abs(Q[1 : 1 + axes, 1:]).sum(axis=1) + slopes[:axes] / 2
        blame += _shares(bands) * slopes[-n - 1 :].sum(axis=0)
        return sum_up(value, error, gamma), point[: 1 + axes], with_bands(tube, slopes, blame)


def _shares(blame: Floats) -> Floats:
    return np.asarray(np.nan_to_num(blame / (blame.sum(axis=0) + TINY)))
