"""The claim that V falls along every path from the ROI."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from ... import compiled
from ...claims.region import quadratic, worst_value
from ...clock import tick
from ...errors import Stalled
from ...maths.arrays import Floats, Indices
from ...maths.tree import Tree
from ...model.cells import Cells
from ...model.layout import cells_of
from ..budget import Budget
from ..cuts import TOO_THIN, changes, paths_from
from .branch import Branching, Refuted
from .claim import Claim, Findings
from .conditions import Condition
from .forms import Forms
from .gates import Apart, stage_fields
from .kernel import Bounds, bound, objective_fields
from .rounding import gamma_for
from .sublevel import Below
from .tube import Tube

_CENTRES = 16
_SHORT_OF = 0.96
"""A counterexample lowers the level to this share of its V. Just below it, V barely falls."""
SHOWN = 16
"""So many of a wave's counterexamples are passed on to the search."""
_UNDEFINED = "the loop is not defined there, and `plant.domain` does not say so"
_LOST = "the path from there is not shown to last, inside the domain, until the next sample"


@dataclass(frozen=True, eq=False, kw_only=True)
class Falling(Claim):
    """The objective is Delta V, on the steps from below the level."""

    level: float = np.inf
    thin: float = TOO_THIN
    """A simulated step on which V falls by less than this share counts as a counterexample."""
    lowest: float = np.inf
    """The level may be lowered as far as this, to shut counterexamples out."""
    shut_out: tuple[Floats, ...] = ()
    decay: float = 0.0
    """The share of V that is added to the objective; for rates, in a unit of time."""

    @abstractmethod
    def value(self, cases: Floats) -> Floats:
        """V where these steps start."""

    def changing(self, P: Floats, size: int) -> tuple[Floats, Floats]:
        """Delta V as a quadratic form of a path with so many entries, and its terms' sizes.

        V's arguments are the path's first and last entries. If a state is followed by its rate,
        this is half the rate of V over one tick.
        """
        later, now = np.zeros((2, size, size))
        if self.frame.gives_rates:
            later[len(P) :, : len(P)] = later[: len(P), len(P) :] = self.frame.pace.tick / 2 * P
        else:
            later[-len(P) :, -len(P) :] = now[: len(P), : len(P)] = P
        share = self.decay * (self.frame.pace.tick / 2 if self.frame.gives_rates else 1)
        more = np.pad(share * P, (0, size - len(P)))
        return later - now + more, np.abs(later) + np.abs(now) + np.abs(more)

    def revised(self, findings: Findings) -> Self:
        if not (len(findings.values) and self.lowest < self.level):
            return self
        values = self.value(findings.states)
        level = _SHORT_OF * min(float(values.min()), self.level)
        shut_out = (*self.shut_out, findings.states[:, np.argsort(values)[:SHOWN]])
        return replace(self, level=level, shut_out=shut_out) if level >= self.lowest else self


@dataclass(frozen=True, eq=False)
class Decrease(Falling):
    """For a loop without uncertainty."""

    roi: Cells
    P: Floats
    """In the frame's coordinates."""

    def value(self, cases: Floats) -> Floats:
        return worst_value(self.frame, self.P, cases)

    @cached_property
    def _apart(self) -> Apart | None:
        """Only in a chart, where the boxes are many."""
        return None if self.view is None else Apart.of(self.frame, self.view.basis)

    @cached_property
    def _gamma(self) -> float:
        return gamma_for(self.frame, len(self.P) // self.frame.n)

    @cached_property
    def _matrix(self) -> tuple[Floats, Floats]:
        return self.changing(self.P, len(self.P) + self.frame.n)

    def _examine(self, lower: Floats, upper: Floats) -> Findings:
        frame, n = self.frame, self.frame.n
        box, bounds = self._in_one_call(lower, upper) or self._bounded(lower, upper)
        rows = bounds.suspects(self.threshold)
        suspects = self.states(bounds.point[:, rows], lower[:, box[rows]], upper[:, box[rows]])
        z = paths_from(frame, self.roi, suspects, len(self.P) // n).z
        change, value = changes(self.P, z)
        if frame.gives_rates or self.decay:
            change = quadratic(self._matrix[0], z)
        found = (change >= self.threshold - self.thin * value) & (value < self.level)
        return Findings.of_rows(lower, box, bounds, z[:n, found], change[found])

    def _bounded(self, lower: Floats, upper: Floats) -> tuple[Indices, Bounds]:
        """Each row's box, and its bounds."""
        steps, gamma, below = len(self.P) // self.frame.n, self._gamma, []
        tube = Tube.of(self.frame, self.start(lower, upper, gamma), steps, gamma, self._apart)
        if self.level < np.inf:
            below.append(Below(Forms.stack(tube.states[:-1]), self.P, self.level))
        z, in_roi = Forms.stack(tube.states), Condition(tube.states[0], self.roi)
        return tube.box, bound(tube, z, self._matrix, [in_roi], self.threshold, below)

    def _in_one_call(self, lower: Floats, upper: Floats) -> tuple[Indices, Bounds] | None:
        """The same, if the compiled kernel can take the whole of it."""
        frame, (n, count) = self.frame, lower.shape
        if not compiled.is_on() or len(frame.step) > 1 or frame.rates is not None:
            return None
        tick()
        found = np.empty(count), np.empty((1 + n, count)), np.empty((n, count))
        done = compiled.call(
            "decrease", compiled.kept(self, self._fields), count, lower, upper, *found
        )
        return (np.arange(count), Bounds(*found)) if done else None

    def _fields(self) -> list[object]:
        frame, n, gamma = self.frame, self.frame.n, self._gamma
        stages = [
            stage_fields(frame, stage, gamma, n, None if index else self._apart)
            for index, stage in enumerate(frame.stages)
        ]
        levels = [(self.P, self.level)] * bool(self.level < np.inf)
        maps = self.view.basis if self.view else None, frame.step[0], frame.shift[0]
        cells = self.roi, frame.guards, frame.cell(frame.loop.system.modes[0].region)
        objective = objective_fields(self._matrix, n, gamma, self.threshold, levels)
        return [n, len(self.P) // n, len(stages), stages, *maps, objective, *map(cells_of, cells)]


D = TypeVar("D", bound=Claim)


class FailsAtAPoint(Stalled):
    """The bound fails on a single state, though simulation does not, so no split can help."""


def branch_and_bound(
    budget: Budget,
    claim: D,
    root: tuple[Floats, Floats],
    radius: Floats | None,
    most: float,
    *,
    bound_core: bool = False,
) -> tuple[D, Tree | Refuted]:
    """The claim as the findings have revised it, and its proof or counterexamples.

    Raises TooLong as soon as it is clear that there will be more than `most` boxes.
    """
    search = Branching(budget, "decrease", root, radius, bound_core=bound_core)
    while not search.done:
        search.require_fewer(most)
        revised, findings = search.wave(claim)
        if len(findings.values) and revised is claim:
            return claim, Refuted(findings.worst_first)
        claim = revised
        _require_hope(budget, claim, search)
        search.require_room()
    return claim, search.tree()


def _require_hope(budget: Budget, claim: Claim, search: Branching) -> None:
    """Try the centres of some open boxes, if the loop has sectors or may be undefined on them."""
    boxes, bounds = search.open
    sectors = any(layer.sector is not None for layer in claim.frame.loop.layers)
    if not (sectors or claim.frame.is_smooth):
        return
    rows = np.argsort(-bounds)[:_CENTRES]
    rows = rows if sectors else rows[np.isinf(bounds[rows])]
    if len(rows):
        centres = (boxes.lower[:, rows] + boxes.upper[:, rows]) / 2
        values = claim.examine(centres, centres).bound
        if (failing := values >= 0 if sectors else values == np.inf).any():
            budget.place = claim.frame.states(
                claim.states(np.zeros((1 + len(centres), 1)), centres, centres)[:, failing.argmax()]
            )
            raise FailsAtAPoint(_LOST if claim.frame.loop.is_held else _UNDEFINED)
