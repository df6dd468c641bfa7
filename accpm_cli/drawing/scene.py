"""What the panels draw: the loop's simulation, and the states that a result singles out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import Generator

from ..claims.proof import FailingStart, InfeasibleWitness, RobustWitness
from ..claims.result import Result, Status
from ..maths.arrays import Floats, Indices, Mask
from ..maths.rational import Rational
from ..model.disturbed import Disturbed
from ..model.disturbed_frames import Frames
from ..model.frame import Frame, units_for
from ..model.loop import Loop, projects
from ..model.simulation import Behaviour, Simulator
from ..wording import STRAYS
from . import style

MAX_STEPS = 3000
"""A trajectory is given up after this many steps, unless others are still arriving."""
_FLOW_STEPS = 1000

ARRIVED, ESCAPED = 1e-3, 1e2
"""A simulation ends this near to the equilibrium, or this far, in half-widths of the ROI."""

_SHOWN_STEPS = 100
"""A path that only settles is followed for at least so many steps, to show it stay."""
_JUST_OVER = 1.001

MARGIN = 0.06
"""The share of the view's width that is left free on each side."""


@dataclass(frozen=True, eq=False)
class Marks:
    """States (count, n) with their legend entry, and how Matplotlib draws them."""

    label: str
    states: Floats
    look: dict[str, Any]


class Scene:
    def __init__(self, result: Result) -> None:
        self.result, self.problem = result, result.problem
        self.centre = self.problem.near if result.equilibrium is None else result.equilibrium
        self.centre_name = "intended equilibrium" if result.equilibrium is None else "equilibrium"
        if self.problem.is_robust and (result.is_only_centred or result.equilibrium is None):
            self.centre, self.centre_name = self.problem.near, "set point"
        self.good_end = f"ends near the {self.centre_name}"
        if self.problem.goal is not None:
            self.centre_name, self.good_end = "centre of the ROI", "enters the goal"
        loop = Loop.of(self.problem.system)
        self.frame = Frame.of(loop, Rational.of(self.centre), units_for(self.problem.roi))
        self.disturbed, self.path_name = None, "simulated"
        if (uncertainty := self.problem.uncertainty) is not None:
            loops = Disturbed.of(loop, uncertainty, self.frame.origin, self.frame.unit)
            self.disturbed, self.path_name = Frames.of(loops), "disturbed path"

    @cached_property
    def view(self) -> tuple[Floats, Floats]:
        """The corners of a box that holds the ROI and every mark."""
        points = np.vstack([*self.problem.roi.bounds, *(marks.states for marks in self.marks())])
        if (goal := self.problem.goal) is not None:
            points = np.vstack([points, np.clip(self.centre, *goal.bounds)])
        points = points[np.isfinite(points).all(axis=1)]
        lower, upper = points.min(axis=0), points.max(axis=0)
        return lower - MARGIN * (upper - lower), upper + MARGIN * (upper - lower)

    @property
    def failing(self) -> list[Floats]:
        """Starts whose paths are drawn, to show how they fail."""
        witness = self.result.proof
        return [
            *self.result.strays.values(),
            *([witness.start] if isinstance(witness, FailingStart) else []),
        ]

    def marks(self) -> Iterator[Marks]:
        result = self.result
        log = [entry.counterexample for entry in result.log if entry.counterexample is not None]
        # Those of a larger scale that was tried would set the axes.
        log = [x for x in log if self.problem.scale_to_hold(x[None]) <= _JUST_OVER * result.scale]
        if log:
            yield Marks("counterexample", np.array(log), _look("x", style.VERMILION, 5))
        if isinstance(witness := result.proof, InfeasibleWitness | RobustWitness):
            states = witness.states[witness.weights > 0]
            yield Marks("states that rule out such a V", states, _look("o", style.ORANGE, 6))
        for (kind, start), marker in zip(result.strays.items(), "^sD", strict=False):
            yield Marks(STRAYS.get(kind, kind), start[None], _look(marker, style.PURPLE, 8))
        if result.failed_at is not None:
            lost = result.status is Status.NO_EQUILIBRIUM
            ring = _look("o", "none", 15) | {"mec": style.VERMILION, "mew": 2.2}
            name = "nearest equilibrium" if lost else "where it failed"
            yield Marks(name, result.failed_at[None], ring)
        yield Marks(self.centre_name, self.centre[None], _look("*", "white", 12))

    def change(self, states: Floats, corner: Floats | None = None) -> Floats:
        """What one step adds to these states (count, n), or their rates; NaN outside the domain."""
        y, frames = self.frame.deviations(states), self.disturbed
        if frames is None or corner is None:
            ahead = self.frame.following(y)
        else:
            ahead = frames.held_step(corner, y)
        return (ahead if self.frame.gives_rates else ahead - y).T * self.frame.unit

    def trajectories(self, starts: Floats) -> tuple[Floats, Mask]:
        """The paths (count, steps, n) from these states, padded with NaN, and which converge."""
        paths = [starts]

        def record(live: Indices, y: Floats) -> None:
            paths.append(np.full_like(starts, np.nan))
            paths[-1][live] = self.frame.states(y)
            # A line is not drawn across the picture where an angle wraps.
            angles = list(self.problem.angles)
            if (wrapped := (np.abs(paths[-1] - paths[-2])[:, angles] > np.pi).any(axis=1)).any():
                paths.insert(-1, np.where(np.c_[wrapped], np.nan, paths[-2]))

        box = self.result.settles_within
        box = self.problem.settle if box is None and self.result.ground.P is None else box
        arrived = ARRIVED if box is None else np.maximum(box / self.frame.unit, ARRIVED)[:, None]
        simulator = Simulator(
            self.frame,
            lambda y: (
                np.asarray((np.abs(y) < arrived).all(axis=0))
                & (box is None or len(paths) > _SHOWN_STEPS)
            ),
            _FLOW_STEPS if self.frame.gives_rates else MAX_STEPS,
            ESCAPED,
            self.frame.mid_turn(*self.frame.box_around(self.problem.roi)),
            self._push,
            draws=True,
        )
        if self.problem.goal is not None:
            goal = self.frame.cell(self.problem.goal)
            simulator = replace(simulator, has_arrived=lambda y: goal.contain(y)[0], from_step=0)
        found, _ = simulator.behaviours(self.frame.deviations(starts), record)
        return np.stack(paths, axis=1), (found == Behaviour.CONVERGES) | self.result.contains(
            starts[:, : self.problem.own]
        )

    @property
    def _push(self) -> Callable[[Floats], Floats] | None:
        """Values that jump at random would defeat an integrator, so a flow holds one corner.

        So does a loop with a constant.
        """
        if (frames := self.disturbed) is None:
            return None
        if self.frame.gives_rates or self.problem.constants:
            return partial(frames.held_step, frames.corners[:, -1])
        return partial(_pushed, frames, np.random.default_rng(0))

    @cached_property
    def shows_applied_input(self) -> bool:
        """Whether `inputs` includes the projection, which is read off the next state."""
        ranks = (np.linalg.matrix_rank(mode.B) for mode in self.problem.modes)
        readable = self.problem.hold is None and all(rank == self.frame.m for rank in ranks)
        return not projects(self.problem.system) or readable

    def inputs(self, states: Floats) -> Floats:
        """The inputs (count, m) at these states; NaN outside the domain."""
        inputs, pieces, following = self._act(states)
        if projects(self.problem.system) and self.shows_applied_input:
            modes = np.array([piece.mode for piece in self.frame.loop.pieces])[pieces]
            for index, mode in enumerate(self.problem.modes):
                here = modes == index
                push = following[here] - states[here] @ mode.A.T - mode.c
                inputs[here] = push @ np.linalg.pinv(mode.B).T
        return np.where(np.isnan(following[:, :1]), np.nan, inputs)

    def law_title(self) -> str:
        return "Control law" if self.shows_applied_input else "Control law, before its projection"

    def input_name(self, index: int) -> str:
        if self.problem.inputs:
            return style.label(self.problem.inputs[index])
        return "u" if self.problem.network.outputs == 1 else f"u{index + 1}"

    @cached_property
    def _input_at_centre(self) -> Floats:
        return self.frame.loop.gate_inputs(self.frame.centre)[-1].mid.floats()

    def _act(self, states: Floats) -> tuple[Floats, Indices, Floats]:
        """The graph's outputs (count, m), the pieces that act, and the next states."""
        frame = self.frame.unheld
        w = frame.lift(frame.deviations(states))
        acts = frame.guards.contain(w)
        pieces = acts.argmax(axis=0)
        following = frame.states(frame.advance(w, pieces))
        following[~acts.any(axis=0)] = np.nan
        return (
            (self._input_at_centre + w[frame.n :].T)[:, : self.problem.network.outputs],
            pieces,
            following,
        )


def _pushed(frames: Frames, rng: Generator, y: Floats) -> Floats:
    """The next states, each under a random corner of the values."""
    values = frames.corners[:, rng.integers(frames.corners.shape[1], size=y.shape[1])]
    return frames.step(np.vstack([y, values]))


def _look(marker: str, colour: str, size: float) -> dict[str, Any]:
    edge = colour if marker == "x" else "black"
    return {"marker": marker, "mfc": colour, "mec": edge, "ms": size, "ls": "none", "zorder": 6}
