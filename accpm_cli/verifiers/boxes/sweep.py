"""One validated step of a differential equation: for a held input, and for a flow's growth.

1. **Guess** a set that holds the paths over a time h: each start, a generator along the chord, and
   some slack along axes that suit the loop's matrix.
2. Bound the rates on that set. **Confirm** the guess: along each axis, the rates must not carry a
   path through its slack. A rate that pulls back counts in the guess's favour, so a stiff loop can
   take long steps.
3. There the rates are affine to within a band. The **next enclosure** is that linear system's.

The band falls with the square of the length that is swept, so it vanishes at an equilibrium.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ... import compiled
from ...clock import tick
from ...maths.arrays import Floats, Mask
from ...maths.exponential import diagonal, product, transposed
from ...model.frame import Frame
from .cells import merged, misses
from .forms import Forms
from .gates import Apart, lift
from .guesses import Axes, Guess, Moving, Outcome, judged, least_slack
from .linear import cholesky, response, summed
from .rounding import TINY, gamma_for

_ERROR_OF_SAMPLE, _ERROR_OF_PATH = 0.02, 0.35
"""The error that is aimed at, as a share of the enclosure's radius: over one sample; and over a
path as long as its distance from the origin."""
_STEPS_OF_SAMPLE, _STEPS_OF_PATH = 48, 600
"""For the sake of their error alone, no more steps than these are taken."""
_PARTS_OF_SAMPLE = 2**12
"""A step takes a whole number of these, so that their times add up exactly."""
_MOST_ATTEMPTS = 400
_OF_WIDTH = 0.3
"""A box's sides take this share of the blame by length, as a smaller box takes more steps."""


@dataclass(frozen=True, eq=False)
class Field:
    """The rates of a frame, which move the first entries of its state."""

    frame: Frame
    gamma: float
    axes: int
    """How many generators are to be blamed."""
    values: tuple[Floats, Floats] | None = None
    """The ranges of the other entries, if they may change at any time."""

    def started(self, x: Forms, held: Forms | None = None) -> Moving:
        """These enclosures, whose last n generators are zero, with the hints for a first step."""
        n, count = len(x.Z), x.count
        start = Moving(x.Z, x.error, held, np.ones(count), np.zeros((n, n, count)), x.Z, x.error)
        axes, slack = np.tile(np.eye(n)[:, :, None], count), 0 * x.error + least_slack(x)
        guess = Guess(start.h, 0 * x.error, axes, slack)
        slope, rest = self._linearised(guess, self._rates(start, guess)[0], x.columns)
        rate, band = rest.Z[:, : x.columns], np.abs(rest.Z[:, x.columns :]).sum(axis=1) + rest.error
        speed = np.abs(rate).sum(axis=1).max(axis=0) + TINY
        h = np.sqrt(x.radius.max(axis=0) * x.size.max(axis=0)) / speed / 2
        return replace(start, h=np.nan_to_num(h), slope=slope, rate=rate, band=band)

    def onwards(self, x: Moving, blame: Floats) -> Moving:
        """One attempt at a step of any length. To `blame` is added its error, by generators."""
        axes, h = Axes.of(x, x.h)
        guess = axes.guess(x, h)
        found = self._step(x, guess)
        progress = np.abs(guess.chord).max(axis=0) / x.size.max(axis=0)
        least = guess.h / (_STEPS_OF_PATH * progress + TINY)
        x, taken = judged(x, guess, found, _ERROR_OF_PATH * progress, least)
        blame += np.nan_to_num(found.blame * found.error * taken)
        return x

    def over_sample(self, x: Moving) -> tuple[Forms, Floats]:
        """The enclosures after the time 1, and the blame for their errors.

        They are NaN unless every path exists until then, and keeps clear of the domain's edge.
        """
        Z, error = np.full(x.Z.shape, np.nan), np.full(x.error.shape, np.nan)
        live, left, blame = np.arange(x.count), np.ones(x.count), np.zeros((self.axes, x.count))
        x = replace(x, h=left)
        for _ in range(_MOST_ATTEMPTS):
            tick()
            # Equal steps leave no short one for the end.
            axes, h = Axes.of(x, np.minimum(x.h, left))
            h = left / np.ceil(left / h)
            h = np.ceil(h * _PARTS_OF_SAMPLE) / _PARTS_OF_SAMPLE
            found = self._step(x, guess := axes.guess(x, h))
            x, taken = judged(x, guess, found, _ERROR_OF_SAMPLE * h, 1 / _STEPS_OF_SAMPLE)
            blame[:, live] += np.nan_to_num(found.blame * found.error * taken)
            left = np.where(taken, left - h, left)
            done = left == 0
            Z[:, :, live[done]], error[:, live[done]] = x.Z[:, :, done], x.error[:, done]
            going = np.flatnonzero((left > 0) & (x.h * _PARTS_OF_SAMPLE >= 1))
            if not len(going):
                break
            x, live, left = x.take(going), live[going], left[going]
        return Forms(Z, error), blame

    def _rates(self, x: Moving, guess: Guess) -> tuple[Forms, Floats, Mask]:
        """On the guess, under every piece that may act; the blame; and if it is in the domain."""
        frame, gamma, n, moves = self.frame, self.gamma, len(x.Z), guess.moves(self.gamma)
        Z = np.concatenate([x.Z, moves.Z[:, 1:]], axis=1)
        Z[:, 0] += moves.Z[:, 0]
        w = Forms(Z, x.error + moves.error + gamma * np.abs(x.Z[:, 0]))
        if x.held is not None:
            w = Forms.stack([w, x.held])
        elif self.values is not None:
            lower, upper = (np.repeat(end[:, None], x.count, axis=1) for end in self.values)
            values = Forms.of_boxes(lower, upper, gamma)
            later = np.insert(values.Z, [1] * (w.columns - 1), 0.0, axis=1)
            w = Forms.stack([w, Forms(later, values.error)])
        inside = np.ones(x.count, dtype=bool)
        if frame.loop.exits:
            inside = misses(frame.exits, w.head(frame.n), gamma)
        stages, ball = frame.stages[x.held is not None :], slice(x.columns - 1 - n, x.columns - 1)
        w, blame = lift(frame, w, gamma, self.axes, None, ball, stages)
        if len(frame.step) > 1:
            return merged(frame, w, gamma).head(n), blame.sum(axis=0), inside
        return w.mapped(frame.step[0, :n], frame.shift.T[:n], gamma), blame.sum(axis=0), inside

    def _linearised(self, guess: Guess, rates: Forms, columns: int) -> tuple[Floats, Forms]:
        """A matrix A, and the rates less A times a path's move from its start."""
        n, gamma = len(rates.Z), self.gamma
        along = rates.Z[:, columns + 1 : columns + 1 + n] / guess.slack
        A = np.nan_to_num(product(along, transposed(guess.axes)), posinf=0, neginf=0)
        pull, Z = guess.moves(gamma).mapped(A, np.zeros((1, 1)), gamma), rates.Z.copy()
        Z[:, 0] -= pull.Z[:, 0]
        Z[:, columns : columns + 1 + n] -= pull.Z[:, 1:]
        return A, Forms(Z, rates.error + pull.error + gamma * (rates.size + pull.size))

    def _step(self, x: Moving, guess: Guess) -> Outcome:
        n, columns, gamma, h = len(x.Z), x.columns, self.gamma, guess.h
        rates, blame, inside = self._rates(x, guess)
        if compiled.is_on():
            end, (excess, size) = Forms.empty(n, columns, x.count), np.empty((2, x.count))
            slope, ahead, band, q = (np.empty(a.shape) for a in (x.slope, x.Z, x.error, x.Z))
            given = x.stored, rates.stored, end.stored, h, guess.chord, guess.axes, guess.slack
            if compiled.call("step", *given, inside, gamma, slope, ahead, band, q, excess, size):
                y = Moving(end.Z, end.error, x.held, h, slope, ahead, band)
                return Outcome(y, q, excess, size, blame)
        # Until a path first uses up some slack, it lies in the guess. There z' = -D z + rest, so
        # |z| stays below the rest times both 1 / D and h / (1 + D h / 2).
        turn = transposed(guess.axes)
        drift = rates.mapped(np.eye(n), -guess.chord / h, gamma).mapped(
            turn, np.zeros((1, 1)), gamma
        )
        back = np.maximum(-drift.Z[range(n), range(columns + 1, columns + 1 + n)], 0.0)
        rest = drift.size * (1 + gamma) - back
        excess = (rest / np.maximum(guess.slack / h + back / 2, back)).max(axis=0) * (1 + gamma)
        excess = np.where(inside & np.isfinite(excess), excess, np.inf)

        slope, residue = self._linearised(guess, rates, columns)
        # A path keeps its e, so the first columns are constant in time. The others need not be.
        q, varying = residue.Z[:, :columns], residue.Z[:, columns:]
        box = np.abs(varying[:, 1 : 1 + n]).sum(axis=1) + residue.error
        d = np.delete(varying, slice(1, 1 + n), axis=1)
        # Nothing below counts where the guess fails, and a wild one would take many doublings.
        A = np.where(excess < 1, slope, 0.0)
        metric = np.eye(n)[:, :, None] + product(transposed(A), A) * (h * h)
        linear = response(A, h, d, box, metric, gamma)
        move = Forms(q, 0 * box).mapped(linear.integral, np.zeros((1, 1)), gamma)
        error = x.error + move.error + gamma * (x.size + move.size) + linear.error
        error += linear.integral_error * np.abs(q).sum(axis=1).max(axis=0)
        Z = x.Z + move.Z
        ball = product(Z[:, -n:], transposed(Z[:, -n:]))
        Z[:, -n:] = cholesky(summed(ball, linear.ellipsoid, metric, gamma))
        ahead = q + product(A, move.Z)
        ahead[:, -n:] = product(A, Z[:, -n:])

        band = np.abs(varying).sum(axis=1) + residue.error
        sound = np.isfinite(Z).all(axis=(0, 1)) & np.isfinite(error).all(axis=0)
        excess = np.where(sound, excess, np.inf)
        size = np.sqrt(diagonal(linear.ellipsoid).max(axis=0))
        return Outcome(Moving(Z, error, x.held, h, slope, ahead, band), q, excess, size, blame)


def lift_step(
    frame: Frame,
    x: Forms,
    gamma: float,
    axes: int = 0,
    apart: Apart | None = None,
    ball: slice | None = None,
    known: Floats | None = None,
) -> tuple[Forms, Floats]:
    """As `lift`. Under a held input, the state at the sample's end has n new generators, and only
    the controller's jumps are `known`, since the plant's may change within a sample."""
    if (rates := frame.rates) is None:
        return lift(frame, x, gamma, axes, apart, ball, known=known)
    n, gamma = frame.loop.moving, max(gamma, gamma_for(rates, 2))
    w, first = lift(rates, x, gamma, axes, apart, ball, rates.stages[:1], known)
    field = Field(rates, gamma, axes)
    start = field.started(w.head(n).widened(w.columns + n), Forms(w.Z[n:], w.error[n:]))
    end, blame = field.over_sample(start)
    widths = np.abs(x.Z[:, 1 : 1 + axes]).sum(axis=0)
    shares = sum(
        np.nan_to_num(weight * part / part.sum(axis=0))
        for weight, part in ((_OF_WIDTH, widths), (1 - _OF_WIDTH, blame))
    )
    return Forms.stack([w, end]), np.concatenate([first, np.asarray(shares)[None]])
