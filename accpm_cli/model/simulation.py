"""What becomes of states in simulation. It guides growing and draws plots, and proves nothing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..clock import tick
from ..maths.arrays import Floats, Indices, Mask
from .frame import Frame

MAX_STEPS = 20_000
_LOOK_EVERY = 4
_RETURNED = 1e-9
"""A state that comes back this close to an earlier one, relatively, is at rest or on a cycle."""
_SLOWED = 1e-5
"""So is one that moves by this share of what it once did."""


class Behaviour(IntEnum):
    CONVERGES = 0
    DIVERGES = 1
    LEAVES_DOMAIN = 2
    SETTLES_ELSEWHERE = 3
    UNDECIDED = 4


@dataclass(frozen=True, eq=False)
class Simulator:
    """Follows states, each under the first mode that may act, until their behaviour is clear."""

    frame: Frame
    has_arrived: Callable[[Floats], Mask]
    """Which of some states y (n, count) count as converging."""
    patience: int = 2000
    """The steps after which a state is given up, unless others are still arriving."""
    far: float = 1e6
    """A state this many ROIs away has diverged."""
    mid_turn: Floats | float = 0.0
    """Angles are kept within half a turn of this."""
    push: Callable[[Floats], Floats] | None = None
    """If given, this takes each step in the loop's place, under some uncertain values."""

    def behaviours(
        self, y: Floats, watch: Callable[[Indices, Floats], None] | None = None
    ) -> tuple[Indices, Indices]:
        """The behaviour of each state y (n, count), and the number of steps that decided it.

        `watch` is shown each step's states, with their places among the given ones.
        """
        frame, count = self.frame, y.shape[1]
        found, steps = np.full(count, Behaviour.UNDECIDED), np.full(count, MAX_STEPS)
        live, earlier, last_arrival = np.arange(count), np.full(y.shape, np.inf), 0
        latest, fastest = y, np.zeros(count)
        with np.errstate(all="ignore"):
            for step in range(MAX_STEPS):
                tick()
                # Wandering for ever looks like being slow, so patience follows the slowest arrival.
                if not len(live) or step > max(3 * last_arrival, self.patience):
                    break
                if watch is not None:
                    watch(live, y)
                w = frame.lift(y)
                acts = frame.guards.contain(w)
                now = np.where(acts.any(axis=0), Behaviour.UNDECIDED, Behaviour.LEAVES_DOMAIN)
                if step % _LOOK_EVERY == 0:
                    moved = np.abs(y - latest).max(axis=0)
                    latest, fastest = y, np.maximum(fastest, moved)
                    self._look(y, earlier, moved < _SLOWED * fastest, now)
                    if step & (step - 1) == 0:
                        earlier = y
                y = frame.advance(w, acts.argmax(axis=0)) if self.push is None else self.push(y)
                if frame.loop.system.angles:
                    y -= frame.whole_turns(y, self.mid_turn)
                if (ended := now != Behaviour.UNDECIDED).any():
                    found[live[ended]], steps[live[ended]] = now[ended], step
                    live, y, earlier = live[~ended], y[:, ~ended], earlier[:, ~ended]
                    latest, fastest = latest[:, ~ended], fastest[~ended]
                    last_arrival = step if (now == Behaviour.CONVERGES).any() else last_arrival
        return found, steps

    def _look(self, y: Floats, earlier: Floats, slowed: Mask, now: Indices) -> None:
        size, going = np.abs(y).max(axis=0), now == Behaviour.UNDECIDED
        returned = np.abs(y - earlier).max(axis=0) <= _RETURNED * size
        now[going & (returned | slowed)] = Behaviour.SETTLES_ELSEWHERE
        now[~(size < self.far)] = Behaviour.DIVERGES
        now[going & self.has_arrived(y)] = Behaviour.CONVERGES
