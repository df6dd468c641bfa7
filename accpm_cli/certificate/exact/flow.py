"""One validated step of a differential equation, in rationals and Arb's balls.

Paths are guessed to stay near their chords. On that guess the rates are A (x - start) plus a rest.
In a basis S, the distance from the chord then obeys a linear system without negative couplings,
whose solution confirms the guess. The same system bounds the end's error.

Floats only propose the time, the chord, A, S and the slack. States are scaled by the units here.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ...maths.algebra import solve
from ...maths.arrays import Floats
from ...maths.balls import Balls, Undefined
from ...maths.rational import Rational
from ...model.loop import Loop
from ..obligations import Subject
from . import hints
from .bound import is_empty
from .enclosures import merged, rounded
from .forms import Paths, shifted, stacked, widened, with_errors

_BITS = 120
_TRIES, _SHORTEST, _MOST_STEPS = 3, Fraction(1, 2**13), 800
"""A guess is widened so often before its time is halved, down to this share of the first."""
_SPARE_SLACK = 1.25
_ERROR_OF_SAMPLE, _ERROR_OF_PATH = 0.01, 0.4
"""As shares of the enclosure's radius: over a sample, and over a path as long as its distance."""
_STEPS_OF_SAMPLE, _STEPS_OF_PATH = 64, 400
"""For the sake of their error alone, no more steps than these are taken."""
_PROBE = 2.0**-20
_MOST_GROWTH = 8
"""A step in which errors would grow by this power of e is too long to try."""


def stepped(
    subject: Subject, loop: Loop, paths: Paths, finest: int = _STEPS_OF_SAMPLE
) -> Iterator[Paths]:
    """The paths continued by one step of a map, or by one sample. Raises Undefined.

    That is also raised unless a held loop is shown to keep to the domain until then.
    """
    if not loop.is_held:
        yield from paths.following(loop, 1)
        return
    n, X = loop.moving, paths.states[-1]
    for part, u in paths.inputs(loop):
        start = widened(X, max(u.shape[1], part.conditions.shape[1]))
        flow = Flow(subject, loop, stacked([start[n:], u]), start.shape[1], finest)
        end = flow.over(Paths((start[:n],), part.conditions), Fraction(loop.system.hold or 0))
        if (pushes := loop.system.pushes) is not None:
            end += widened(Rational.of(pushes) @ start[loop.n - pushes.shape[1] :], end.shape[1])
        w, piece = stacked([start, u]), loop.pieces[0]
        held = shifted(piece.step[n:, : len(w)] @ w, piece.shift[n:])
        yield replace(part, states=(*paths.states, stacked([end, held])))


@dataclass(frozen=True, eq=False)
class Flow:
    subject: Subject
    loop: Loop
    held: Rational | None
    """The rest of the loop's state and the input. None under continuous feedback."""
    own: int
    """So many columns keep their meaning."""
    finest: int = _STEPS_OF_SAMPLE

    def over(self, paths: Paths, whole: Fraction) -> Rational:
        """The states after this time."""
        left = h = whole
        for _ in range(_MOST_STEPS):
            paths, passed, h = self.onwards(paths, min(h, left), whole)
            if not (left := left - passed):
                return paths.states[-1]
        raise Undefined

    def onwards(
        self, paths: Paths, h: Fraction | None, sample: Fraction | None = None
    ) -> tuple[Paths, Fraction, Fraction]:
        """One step of at most h: the paths, the time that it took, and the next h."""
        Y = paths.states[-1] * Rational.of(1 / self._unit)[:, None]
        centre = (Y[:, 0] - self.subject.origin[: len(Y)] * Rational.of(1 / self._unit)).floats()
        radius = float(abs(Y[:, 1:]).sum(axis=1).floats().max())
        size = float(np.abs(centre).max()) + radius
        A, rate = self._probed(paths, Y, size)
        if h is None:
            h = hints.power_of_two(np.sqrt(radius * size) / np.abs(rate).sum(axis=1).max())
        shortest = _SHORTEST * (sample or h)
        while h >= shortest or h == sample:
            if (found := self._attempt(paths, Y, A, rate, h, size)) is None:
                h /= 2
                continue
            end, sweep, error = found
            progress = float(h / sample) if sample else sweep / size
            allowed = (_ERROR_OF_SAMPLE if sample else _ERROR_OF_PATH) * radius * progress
            least = sweep < radius or progress * (self.finest if sample else _STEPS_OF_PATH) < 2
            if error > 3 * allowed and not least:
                h /= 2
                continue
            longer = error < allowed / 6 or sweep < radius / 4
            following = h * 2 if longer else h / 2 if error > allowed and not least else h
            paths = Paths((end * Rational.of(self._unit)[:, None],), paths.conditions)
            return rounded(paths, self.own, self._unit * size, 3), h, following
        raise Undefined

    @property
    def _unit(self) -> Floats:
        return self.subject.unit[: None if self.held is None else self.loop.moving]

    def _probed(self, paths: Paths, Y: Rational, size: float) -> tuple[Floats, Floats]:
        """Hints: the rates' matrix, and their form."""
        n, columns, nudge = len(Y), Y.shape[1], hints.power_of_two(_PROBE * size)
        try:
            rates = self._rates(paths, with_errors(Y, Rational.of(np.ones(n)) * nudge)).floats()
        except OverflowError:
            raise Undefined from None
        return rates[:, columns : columns + n] / float(nudge), rates

    def _attempt(
        self, paths: Paths, Y: Rational, slope: Floats, rate: Floats, h: Fraction, size: float
    ) -> tuple[Rational, float, float] | None:
        """The end of the paths, the length of their chord, and the error; None if h is too long."""
        from ...maths.ball_functions import exponential_integral

        n, columns = Y.shape
        basis, chord, slack = hints.flow_guess(slope, rate, float(h), size)
        S, half = Rational.of(basis), Rational.of(chord / 2)[:, None]
        if (inverse := solve(S, Rational.identity(n))) is None:
            return None
        for _ in range(_TRIES):
            axes = S * Rational.of(slack)
            moves = Rational.join([half, Rational.zeros(n, columns - 1), half, axes], axis=1)
            try:
                rates = self._rates(paths, widened(Y, moves.shape[1]) + moves)
                along = rates[:, columns + 1 : columns + 1 + n].floats() / slack
                A = Rational.of(along @ inverse.floats())
                coupled = _coupled(inverse @ A @ S)
                if not np.linalg.eigvals(coupled.floats()).real.max() * h < _MOST_GROWTH:
                    return None
                gain = abs(exponential_integral(Balls(coupled), h, _BITS).high)
            except (Undefined, OverflowError, ValueError):
                return None
            rest = rates - widened(A @ moves, rates.shape[1])
            on_chord = rest + widened(A @ moves[:, : columns + 1], rates.shape[1])
            needed = gain @ abs(inverse @ shifted(on_chord, half[:, 0] * (-2 / h))).sum(axis=1)
            if ((Rational.of(slack) - needed).num > 0).all():
                break
            if ((needed - Rational.of(np.full(n, 2.0**60 * size))).num > 0).any():
                return None
            slack = np.maximum(slack, _SPARE_SLACK * needed.floats())
        else:
            return None
        # A path keeps its e, so the first columns of the rest are constant in time.
        move = exponential_integral(Balls(A), h, _BITS) @ Balls(rest[:, :columns])
        errors = S * (gain @ abs(inverse @ rest[:, columns:]).sum(axis=1))
        end = with_errors(Rational.join([Y + move.mid, errors], axis=1), move.doubt.sum(axis=1))
        return end, float(np.abs(chord).max()), float(np.abs(errors.floats()).sum(axis=1).max())

    def _rates(self, paths: Paths, Y: Rational) -> Rational:
        """One form for the rates of all the pieces. Raises Undefined unless Y is in the domain."""
        loop, n = self.loop, len(Y)
        X, u = Y * Rational.of(self._unit)[:, None], None
        if self.held is not None:
            X, u = stacked([X, self.held[: loop.n - n]]), self.held[loop.n - n :]
        elif (loops := self.subject.disturbed) is not None:
            ranges = loops.uncertainty.values
            lower, upper = Rational.of(ranges.lower), Rational.of(ranges.upper)
            values = with_errors(widened((lower + upper)[:, None], X.shape[1]), upper - lower)
            X = stacked([X, values * Fraction(1, 2)])
        guess = Paths((X,), paths.conditions)
        if not all(is_empty(part) for cell in loop.exits for part in guess.entering(loop, cell, 0)):
            raise Undefined
        images = [
            replace(each, states=(each.states[-1] - widened(X, each.states[-1].shape[1]),))
            for each in guess.following(loop, 1, u)
        ]
        if len(images) > 1:
            images = merged(guess, [image for image in images if not is_empty(image)])
        if not images:
            raise Undefined
        return images[0].states[-1][:n] * Rational.of(1 / self._unit)[:, None]


def _coupled(A: Rational) -> Rational:
    """Each entry off the diagonal by its size. |z| then grows no faster under z' = A z."""
    return A.where(np.eye(len(A), dtype=bool), abs(A))
