"""The claim that no path with V below the level steps out."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...claims.chart import View
from ...claims.escapes import Escape
from ...claims.region import quadratic
from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from ...model.cells import Cells
from ...model.domain import with_inputs
from ...model.frame import Frame
from ..cuts import paths_from, usable
from .cells import may_meet
from .claim import NO_THRESHOLD, Claim, Findings
from .conditions import Condition
from .forms import Forms
from .gates import lift
from .kernel import blaming_bands, bound
from .rounding import TINY, gamma_for
from .tube import Tube

_BELOW_LEAST = 0.9925
"""The level's share of the least V found on a path that steps out. The promise is 99%."""
_ROWS_PER_BOX = 3
"""Beyond the plane, a box lies near about this many ways out, and gets a row for each."""
TOUCHES = 1e-9
"""A simulated path this close to stepping out counts as doing so: no bound could tell."""
_PUSHES = np.array([1.0, 1.002, 1.01, 1.04])
"""A maximiser lies on the verge of stepping out, so states a little further out are tried too."""
_ALONG_RAYS = np.geomspace(0.8, 1.25, 24)
"""The loop is not linear, so a ray is tried at these multiples of the predicted distance."""


def crossings(frame: Frame, escapes: Sequence[Escape]) -> Cells:
    """Their `crossing`s, as sets of a state and its rate in the frame."""
    cells = frame.cells([escape.cell for escape in escapes])
    on_rate = cells.G[:, :1] * np.array([len(e.cell.h) == 1 for e in escapes])[:, None, None]
    none = ((0, 0), (0, 0))
    rows = np.pad(cells.G, (*none, (0, frame.n))), np.pad(on_rate, (*none, (frame.n, 0)))
    return Cells(np.concatenate(rows, axis=1), np.pad(cells.g, ((0, 0), (0, 1))))


def within_walls(frame: Frame, roi: Polytope) -> Cells:
    """The ROI. For rates it is cut at the domain's outer facets, so that a state which is moved
    into it lands where a path could leave."""
    walls = [cell.outsides()[0] for cell in frame.loop.exits if len(cell.h) == 1]
    return frame.cell(roi.intersect(*walls) if frame.gives_rates and walls else roi)


@dataclass(frozen=True, eq=False)
class Lowering(Claim):
    """The objective is -V on the paths that escape, and the threshold is minus the level."""

    @property
    def level(self) -> float:
        return math.inf if self.threshold == NO_THRESHOLD else -self.threshold

    @abstractmethod
    def escaping(self, cases: Floats, /) -> tuple[Floats, Floats]:
        """Those of the cases that escape in simulation, and -V there."""

    def likely_escapes(self, samples: Floats) -> Floats:
        """More cases that are worth simulating, judging by these."""
        return samples[:, :0]

    def lowered(self, least: float) -> Self:
        return replace(self, threshold=max(self.threshold, -_BELOW_LEAST * least))

    def revised(self, findings: Findings) -> Self:
        return self.lowered(-float(findings.values.max(initial=-np.inf)))


@dataclass(frozen=True, eq=False)
class Level(Lowering):
    """For a loop without uncertainty."""

    roi: Cells
    P: Floats
    """In the frame's coordinates."""
    escapes: Cells
    """Sets of the pair (the next state, the last state of V), each with its input if the domain
    depends on that. For rates, their `crossings`."""
    thorough: bool = field(default=True, kw_only=True)
    """Whether to bound an ellipsoid once more, without the box. That pays for a thin one."""

    @staticmethod
    def of(
        frame: Frame,
        roi: Polytope,
        P: Floats,
        level: float,
        escapes: Sequence[Escape],
        view: View | None = None,
    ) -> Level:
        if frame.gives_rates:
            sets = within_walls(frame, roi), P, crossings(frame, escapes)
            return Level(frame, max(-level, NO_THRESHOLD), *sets, view=view)
        if math.isinf(level):
            # Invariance is about one step. A state that leaves the domain at once has no longer
            # path, so a claim about longer ones would say nothing of it.
            P, escapes = P[: 2 * frame.n, : 2 * frame.n], [e for e in escapes if e.step == 1]
        ways = [escape.cell for escape in escapes]
        if lifted := bool(frame.loop.input_exits):
            ways = [with_inputs(cell, frame.n + frame.m - cell.size) for cell in ways]
        cells = frame.cells(ways, lifted=lifted)
        late = np.array([escape.step > 1 for escape in escapes], dtype=bool)[:, None, None]
        if len(P) > 2 * frame.n:
            cells = Cells(np.concatenate([cells.G * ~late, cells.G * late], axis=2), cells.g)
        return Level(frame, max(-level, NO_THRESHOLD), frame.cell(roi), P, cells, view=view)

    @property
    def batch(self) -> int:
        return super().batch // (_ROWS_PER_BOX if self.frame.n > 2 and self.view is None else 1)

    def _examine(self, lower: Floats, upper: Floats) -> Findings:
        frame, n = self.frame, self.frame.n
        order = len(self.P) // n - 1
        steps = max(order, 1)
        gamma = gamma_for(frame, steps + 2 * bool(frame.loop.input_exits))
        tube = Tube.of(frame, self.start(lower, upper, gamma), steps, gamma)
        watched = self._watched_forms(tube)
        in_roi = may_meet(self.roi, tube.states[0], gamma)
        source, cell = np.nonzero((in_roi & may_meet(self.escapes, watched, gamma)).T)
        if not len(source):
            return Findings.uniform(lower, -np.inf)
        tube = tube.take(source)
        z = Forms.stack(tube.states[: order + 1]).widened(watched.columns)
        conditions = [
            Condition(watched, self.escapes, cell, source),
            Condition(tube.states[0], self.roi),
        ]
        bounds = bound(
            tube,
            z,
            (-self.P, np.abs(self.P)),
            conditions,
            self.threshold,
            concave=self.thorough and n > 2 and not order,
            wedge=self.view is not None,
        )

        if n > 2 and not frame.loop.input_exits:
            bounds = blaming_bands(tube, bounds, conditions[0])

        rows = bounds.suspects(self.threshold)
        box = tube.box[rows]
        suspects = self.states(bounds.point[:, rows], lower[:, box], upper[:, box])
        suspects = (suspects[:, None] * _PUSHES[:, None]).reshape(n, -1)
        if bounds.sure is not None:
            sure = self.states(np.nan_to_num(bounds.sure[:, rows]), lower[:, box], upper[:, box])
            suspects = np.hstack([suspects, sure])
        found = self.escaping(suspects)
        return Findings.of_rows(lower, tube.box, bounds, *found)

    def likely_escapes(self, samples: Floats) -> Floats:
        """States along the rays on which a linear fit to the loop first meets each escape."""
        n, order = self.frame.n, len(self.P) // self.frame.n - 1
        z = paths_from(self.frame, self.roi, samples, max(order, 1)).z
        fit = np.asarray(np.linalg.lstsq(z[:n].T, z.T)[0].T, dtype=np.float64)
        held, rows = fit[: len(self.P)], -self.escapes.G[:, 0] @ self._watched(fit)
        rays = np.linalg.lstsq(held.T @ self.P @ held, rows.T)[0]
        rays *= -self.escapes.g[:, 0] / np.maximum(np.einsum("ci,ic->c", rows, rays), TINY)
        return np.asarray((rays[:, None] * _ALONG_RAYS[:, None]).reshape(n, -1))

    def _watched(self, z: Floats) -> Floats:
        if self.frame.gives_rates:
            return z
        n = self.frame.n
        states = [z[n : 2 * n], z[-n:]] if len(z) > 2 * n else [z[n:]]
        return np.vstack(
            list(map(self.frame.lift, states)) if self.frame.loop.input_exits else states
        )

    def _watched_forms(self, tube: Tube) -> Forms:
        if self.frame.gives_rates:
            return Forms.stack(tube.states)
        states = [tube.states[1], tube.states[-1]] if len(tube.states) > 2 else [tube.states[1]]
        if self.frame.loop.input_exits:
            columns = tube.states[-1].columns
            for index, x in enumerate(states):
                # Each input's generators are new, so they go after all that are in use.
                states[index] = lift(self.frame, x.widened(columns), tube.gamma)[0]
                columns = states[index].columns
        return Forms.stack(states) if len(states) > 1 else states[0]

    def escaping(self, y: Floats) -> tuple[Floats, Floats]:
        n = self.frame.n
        order = len(self.P) // n - 1
        z = paths_from(self.frame, self.roi, y, max(order, 1)).z
        z = z[:, self.escapes.contain(self._watched(z), TOUCHES).any(axis=0)]
        if self.frame.loop.is_held and self.frame.loop.exits:
            y = usable(self.roi, y)
            y = y[:, np.isnan(self.frame.following(y)).any(axis=0) & ~self.frame.is_outside(y)]
            z = np.hstack([z, np.vstack([y, y])])
        return z[:n], -quadratic(self.P, z[: len(self.P)])
