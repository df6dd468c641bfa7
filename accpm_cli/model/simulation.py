"""What becomes of states in simulation. It guides growing and draws plots, and proves nothing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..clock import tick
from ..maths.arrays import Floats, Indices, Mask
from .frame import Frame
from .integration import SHORT_STRIDE

MAX_STEPS = 20_000
_LOOK_EVERY = 4
_RETURNED = 1e-9
"""A state that comes back this close to an earlier one, relatively, is at rest or on a cycle."""
_SLOWED = 1e-5
"""So is one that moves by this share of what it once did."""
_AT_REST = 2e-3
"""So is a flow that moves by this share of its distance in its slowest time constant."""


class Behaviour(IntEnum):
    CONVERGES = 0
    DIVERGES = 1
    LEAVES_DOMAIN = 2
    SETTLES_ELSEWHERE = 3
    UNDECIDED = 4


@dataclass(frozen=True, eq=False)
class Simulator:
    """Follows states, each under the first mode that may act, until their behaviour is clear.

    Under continuous feedback its steps are those of an integrator.
    """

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
    """If given, this gives y+ in the frame's place, under some uncertain values."""
    draws: bool = False
    """Whether an integrator's steps are to be short enough for a figure."""
    rest: Floats | None = None
    """The last entries of the frame's state, for starts that are given without them."""
    from_step: int | None = None
    """If given, each step from this one on is looked at for an arrival, which may not last."""

    def behaviours(
        self, y: Floats, watch: Callable[[Indices, Floats], None] | None = None
    ) -> tuple[Indices, Indices]:
        """The behaviour of each state y (n, count), and the number of steps that decided it.

        `watch` is shown each step's states, with their places among the given ones.
        """
        frame, count = self.frame, y.shape[1]
        found, steps = np.full(count, Behaviour.UNDECIDED), np.full(count, MAX_STEPS)
        if self.rest is not None and len(y) < frame.n:
            y = np.vstack([y, np.repeat(self.rest[:, None], count, axis=1)])
        live, earlier, last_arrival = np.arange(count), np.full(y.shape, np.inf), 0
        latest, fastest = y, np.zeros(count)
        if not count:
            return found, steps
        following = self.push or frame.following
        integrator = frame.pace.integrator(following) if frame.gives_rates else None
        if integrator is not None and self.draws:
            integrator = replace(integrator, stride=SHORT_STRIDE)
        with np.errstate(all="ignore"):
            ahead, h, time = following(y), np.full(count, frame.pace.tick), np.zeros(count)
            for step in range(MAX_STEPS):
                tick()
                # Wandering for ever looks like being slow, so patience follows the slowest arrival.
                if step > max(3 * last_arrival, self.patience):
                    break
                if watch is not None:
                    watch(live, y)
                lost = np.isnan(ahead).any(axis=0)
                now = np.where(lost, Behaviour.LEAVES_DOMAIN, Behaviour.UNDECIDED)
                if step % _LOOK_EVERY == 0 and integrator is not None:
                    near = np.abs(y - earlier).max(axis=0) < _AT_REST * np.abs(y).max(axis=0)
                    earlier, time = np.where(near, earlier, y), near * time
                    self._look(y, time > frame.pace.slowest_time, now)
                elif step % _LOOK_EVERY == 0:
                    moved = np.abs(y - latest).max(axis=0)
                    latest, fastest = y, np.maximum(fastest, moved)
                    back = np.abs(y - earlier).max(axis=0) <= _RETURNED * np.abs(y).max(axis=0)
                    self._look(y, back | (moved < _SLOWED * fastest), now)
                    if step & (step - 1) == 0:
                        earlier = y
                if self.from_step is not None and step >= self.from_step:
                    now[~lost & self.has_arrived(y)] = Behaviour.CONVERGES
                if (ended := now != Behaviour.UNDECIDED).any():
                    found[live[ended]], steps[live[ended]] = now[ended], step
                    live, y, earlier = live[~ended], y[:, ~ended], earlier[:, ~ended]
                    latest, fastest = latest[:, ~ended], fastest[~ended]
                    ahead, h, time = ahead[:, ~ended], h[~ended], time[~ended]
                    last_arrival = step if (now == Behaviour.CONVERGES).any() else last_arrival
                if not len(live):
                    break
                if integrator is None:
                    y = self._wrapped(ahead)
                    ahead = following(y)
                else:
                    y, ahead, passed, h = integrator.attempt(y, ahead, h)
                    y, time = self._wrapped(y), time + passed
        return found, steps

    def _wrapped(self, y: Floats) -> Floats:
        return y - self.frame.whole_turns(y, self.mid_turn) if self.frame.loop.system.angles else y

    def _look(self, y: Floats, rests: Mask, now: Indices) -> None:
        size, going = np.abs(y).max(axis=0), now == Behaviour.UNDECIDED
        now[going & rests] = Behaviour.SETTLES_ELSEWHERE
        now[~(size < self.far)] = Behaviour.DIVERGES
        if self.from_step is None:
            now[going & self.has_arrived(y)] = Behaviour.CONVERGES
