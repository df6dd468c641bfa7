"""The guess of a validated step, and its length. `sweep` confirms each, and takes only the
orthogonality of its axes on trust. No choice for one enclosure depends on another.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import compiled
from ...maths.arrays import Floats, Indices, Mask
from ...maths.exponential import applied, diagonal, integrals, norms, product, transposed
from .forms import Forms
from .rounding import TINY

_SPARE_SLACK, _SPARE_BAND = 1.15, 2.0
"""The slack is this multiple of what the last step's rates would need, with this of their band."""
_LEAST_SLACK = 2.0**-30
_FEEDBACK = 0.2
"""A step is so short that slack along some axes calls for at most this share more along others."""
_TRUSTED_GUESS, _NEAR_GUESS = 1.5, 4.0
"""A guess that misses by less than the second factor, or has a thinner band, has shown better rates
than the last step's. Below the first, it needs little else."""
_WILD_BAND = 100
"""One whose band is this many times the rates has shown nothing about a shorter step."""
_SHORTEST_SWEEP = 0.12
"""In radii. The band of a shorter step is mostly due to the enclosure itself."""
_HOPELESS_SWEEP = 0.1
"""In radii. If so short a step may leave the domain or be undefined, the enclosure is given up."""


@dataclass(frozen=True, eq=False)
class Moving(Forms):
    """Enclosures on their way. The e of their last n generators keeps to the unit ball."""

    held: Forms | None
    """The rest of the frame's state, and the input, while those are constant."""
    h: Floats
    """(count,): the next step. It is 0 once an enclosure is given up. All below are hints too."""
    slope: Floats
    """(n, n, count): of the rates."""
    rate: Floats
    """(n, columns, count): the rates, as a form."""
    band: Floats
    """(n, count): how far they were from that."""

    def take(self, rows: Indices | None) -> Moving:
        if rows is None:
            return self
        hints = (part.take(rows, -1) for part in (self.h, self.slope, self.rate, self.band))
        held = self.held and self.held.take(rows)
        return Moving(self.Z.take(rows, 2), self.error.take(rows, 1), held, *hints)


@dataclass(frozen=True, eq=False)
class Guess:
    """At the time t, a path is its start + (t / h) chord + axes @ z, for some |z| <= slack."""

    h: Floats
    chord: Floats
    """(n, count)."""
    axes: Floats
    """(n, n, count), orthogonal but for rounding."""
    slack: Floats

    def moves(self, gamma: float) -> Forms:
        """A path less its start, in a generator for the time and then one for each axis."""
        half = self.chord[:, None] / 2
        Z = np.concatenate([half, half, self.axes * self.slack], axis=1)
        return Forms(Z, gamma * (np.abs(self.chord) + self.slack.sum(axis=0)) + TINY)


@dataclass(frozen=True, eq=False)
class Outcome:
    x: Moving
    """After the step. Unless the guess is confirmed, only its slope and band mean anything."""
    rate: Floats
    """Before the step, by that slope."""
    excess: Floats
    """(count,): below 1 only if the guess is confirmed; infinite if the rates have no bound."""
    error: Floats
    """(count,): the size of what the step adds to the enclosure."""
    blame: Floats
    """(axes, count): the share of that which is due to each of the first generators."""


def judged(
    x: Moving, guess: Guess, found: Outcome, tolerance: Floats, least: Floats | float
) -> tuple[Moving, Mask]:
    """The enclosures with their next steps, and which have taken this one.

    The error may be this share of the radius, unless that asks for a step below the least.
    """
    radius, sweep = x.radius.max(axis=0), np.abs(guess.chord).max(axis=0) + TINY
    factor = np.sqrt(tolerance * radius / found.error)
    factor = np.fmax(factor, np.maximum(_SHORTEST_SWEEP * radius / sweep, least / guess.h))
    confirmed, bounded = found.excess < 1, found.excess < np.inf
    taken = confirmed & (factor > 0.5)
    shorter = np.where(found.excess < _TRUSTED_GUESS, 0.8, 0.4)
    h = guess.h * np.where(confirmed, factor.clip(0.25, 2), shorter)
    h = np.where(bounded | (sweep > _HOPELESS_SWEEP * radius), h, 0.0)
    y = found.x
    speed = (np.abs(x.rate).sum(axis=1) + x.band).max(axis=0)
    sane = confirmed | (bounded & (y.band.max(axis=0) < _WILD_BAND * speed))
    band = np.where(sane, y.band, x.band) * np.minimum(h / guess.h, 1)
    near = (found.excess < _NEAR_GUESS) | (bounded & (y.band.max(axis=0) < x.band.max(axis=0)))
    Z, error = np.where(taken, y.Z, x.Z), np.where(taken, y.error, x.error)
    slope, rate = np.where(near, y.slope, x.slope), np.where(near, found.rate, x.rate)
    rate = np.where(taken, y.rate, rate)
    return Moving(Z, error, x.held, np.nan_to_num(h), slope, rate, band), taken


def least_slack(x: Forms) -> Floats:
    return np.asarray(_LEAST_SLACK * x.size.max(axis=0))


@dataclass(frozen=True, eq=False)
class Axes:
    """Orthogonal ones, among them the direction that the rates heed most."""

    basis: Floats
    pull: Floats
    """(n, count): how fast the rates pull back along each."""
    others: Floats
    """(n, n, count): the sizes of their other slopes."""

    @staticmethod
    def of(x: Moving, h: Floats) -> tuple[Axes, Floats]:
        """And a step of at most h that is short enough for them."""
        A, identity = x.slope, np.eye(len(x.Z))[:, :, None]
        if compiled.is_on():
            found, short = (np.empty(A.shape), np.empty(A.shape[1:]), np.empty(A.shape)), h.copy()
            if compiled.call("axes", *A.shape[1:], A, short, *found):
                return Axes(*found), short
        scaled = np.nan_to_num(A / (norms(A) + TINY))
        basis = _eigenvectors(product(transposed(scaled), scaled))
        # The kernel's allowance covers a basis that is orthogonal to within this.
        fine = norms(product(basis, transposed(basis)) - identity) < len(identity) * 2.0**-48
        basis = np.where(fine, basis, identity)
        turned = product(transposed(basis), product(A, basis))
        pull = np.maximum(-diagonal(turned), 0.0)
        axes = Axes(basis, pull, np.abs(turned + identity * pull))
        return axes, axes._short_enough(h)

    def _short_enough(self, h: Floats) -> Floats:
        power = self._spans(h)[:, None] * self.others
        power /= (size := norms(power) + TINY)
        for _ in range(3):
            power = product(power, power)
        feedback = size * (norms(product(power, power)) / (norms(power) + TINY)) ** (1 / 8)
        return np.asarray(h / np.fmax(feedback / _FEEDBACK, 1))

    def guess(self, x: Moving, h: Floats) -> Guess:
        if compiled.is_on():
            chord, slack = np.empty((2, *x.band.shape))
            hints = x.slope, x.rate, x.band, self.basis, self.pull, self.others, h, least_slack(x)
            if compiled.call("guess", *x.rate.shape, *hints, chord, slack):
                return Guess(h, chord, self.basis, slack)
        rate, turn = x.rate[:, :1], transposed(self.basis)
        chord = product(integrals(x.slope, h), rate)
        bend = product(x.slope, chord) / 2
        drift = np.concatenate([rate + bend - chord / h, bend, x.rate[:, 1:]], axis=1)
        needed = np.abs(product(turn, drift)).sum(axis=1)
        needed += _SPARE_BAND * applied(np.abs(turn), x.band)
        spans, least = self._spans(h), least_slack(x)
        slack = spans * needed + least
        for _ in range(6):
            slack = spans * (needed + applied(self.others, slack)) + least
        return Guess(h, chord[:, 0], self.basis, slack)

    def _spans(self, h: Floats) -> Floats:
        """(n, count): for how long a rate acts in effect."""
        damping = self.pull * h
        return np.asarray(_SPARE_SLACK * h / np.maximum(1 + damping / 2, damping))


def _eigenvectors(M: Floats) -> Floats:
    """Of symmetric matrices. In the plane they are a rotation, which LAPACK is slow to find."""
    if len(M) != 2:
        return np.ascontiguousarray(np.linalg.eigh(M.transpose(2, 0, 1))[1].transpose(1, 2, 0))
    angle = np.arctan2(2 * M[0, 1], M[0, 0] - M[1, 1]) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -sin], [sin, cos]])
