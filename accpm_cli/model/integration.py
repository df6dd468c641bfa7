"""Simulate a differential equation from many states, each with steps of its own. It proves nothing.

States are deviations (size, count), and errors count against their distance from the origin.
SciPy's integrators follow one state at a time, and a search follows thousands at once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..clock import tick
from ..maths.arrays import Floats, Indices
from ..maths.exponential import applied, integrals

_STIFF = 6.0
"""Beyond this many of the fastest time constants in a step, the exponential method is cheaper."""
SHORT_STRIDE = 0.06
"""It meets a facet in time, and draws a smooth curve."""
_SAMPLE_TOLERANCE, _SHORT_OF_SAMPLE = 2e-5, 1 / 64
"""A sample must show whether V falls, and a path only where it ends."""
_LEAST_STRIDE = 4e-3
"""A step this short is taken whatever its error, since none is small at a jump of the rates."""
_FACTORS = (0.25, 3.0)
_NUDGE = 2.0**-24
_TINY = 1e-290
_MOST_ATTEMPTS = 400


@dataclass(frozen=True, eq=False)
class Integrator:
    rates: Callable[[Floats], Floats]
    """Of the first entries of each column, or NaN. The entries below them do not change."""
    is_stiff: bool
    short: float
    """A time in which the loop changes little."""
    tolerance: float = 1e-3
    stride: float = 0.25
    """A step moves a state by at most this share of its size."""

    @staticmethod
    def for_sample(rates: Callable[[Floats], Floats], slopes: Floats, facets: bool) -> Integrator:
        """Over the time 1, for rates with about this matrix, which may jump or end at `facets`."""
        is_stiff = bool(np.linalg.eigvals(slopes).real.min() < -_STIFF)
        stride = SHORT_STRIDE if facets else 1.0
        return Integrator(rates, is_stiff, _SHORT_OF_SAMPLE, _SAMPLE_TOLERANCE, stride)

    def attempt(self, y: Floats, f: Floats, h: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """One step of at most h from states whose rates are f.

        The results are the states, their rates, the time that has passed and the next h. A step
        whose error is too large leaves its state where it was.
        """
        n = len(f)
        speed = np.abs(f).max(axis=0) + _TINY
        size = np.abs(y[:n]).max(axis=0) + self.short * speed
        least = np.minimum(_LEAST_STRIDE * size / speed, self.short)
        h = np.minimum(h, np.maximum(self.stride * size / speed, least))
        following, rates, error = (self._exponential if self.is_stiff else self._classic)(y, f, h)
        excess = np.abs(error).max(axis=0) / (self.tolerance * size)
        lost, taken = ~np.isfinite(excess), (excess <= 1) | (h <= least)
        if (ends := lost & taken).any():
            following[:, ends], rates[:, ends] = _moved(y, h * f)[:, ends], np.nan
        factor = np.where(lost, 0, 0.85 * (excess + _TINY) ** -0.3).clip(*_FACTORS)
        y, f = np.where(taken, following, y), np.where(taken, rates, f)
        return y, f, h * taken, np.maximum(h * factor, least / 2)

    def after(self, y: Floats, time: float) -> Floats:
        """The moving entries; NaN for a path that leaves the domain or cannot be followed."""
        live: Indices = np.arange(y.shape[1])
        f, left, h = self.rates(y), np.full(y.shape[1], time), np.full(y.shape[1], time)
        ends = np.full(f.shape, np.nan)
        for _ in range(_MOST_ATTEMPTS):
            tick()
            finite = np.isfinite(f).all(axis=0)
            done = finite & (left <= 0)
            ends[:, live[done]] = y[: len(f), done]
            if not (going := finite & ~done).all():
                live, y, f = live[going], y[:, going], f[:, going]
                left, h = left[going], h[going]
            if not len(live):
                break
            y, f, passed, h = self.attempt(y, f, np.minimum(h, left))
            left = left - passed
        return ends

    def _classic(self, y: Floats, f: Floats, h: Floats) -> tuple[Floats, Floats, Floats]:
        """Runge and Kutta's method. The rates at its end give one of the third order to compare."""
        second = self.rates(_moved(y, h / 2 * f))
        third = self.rates(_moved(y, h / 2 * second))
        fourth = self.rates(_moved(y, h * third))
        following = _moved(y, h / 6 * (f + 2 * (second + third) + fourth))
        rates = self.rates(following)
        return following, rates, h / 6 * (fourth - rates)

    def _exponential(self, y: Floats, f: Floats, h: Floats) -> tuple[Floats, Floats, Floats]:
        """The linearised equation is solved exactly, and then corrected to the third order."""
        n, nudge = len(f), _NUDGE * np.abs(y[: len(f)]).max(axis=0) + _TINY
        around = y[:, None] + np.eye(len(y), n)[:, :, None] * nudge
        changes = self.rates(around.reshape(len(y), -1)).reshape(n, n, -1) - f[:, None]
        slopes = np.nan_to_num(changes / nudge)
        integral = integrals(slopes, h)
        move = applied(integral, f)
        missed = self.rates(_moved(y, move)) - f - applied(slopes, move)
        correction = applied(integral, missed) / 3
        following = _moved(y, move + correction)
        rates = self.rates(following)
        return following, rates, correction + 0 * rates


def _moved(y: Floats, change: Floats) -> Floats:
    if len(change) == len(y):
        return y + change
    return np.concatenate([y[: len(change)] + change, y[len(change) :]])
