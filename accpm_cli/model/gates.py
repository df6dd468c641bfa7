"""A frame's layers. Each gives the change of its outputs for a change `a` of its inputs.

That change is the sum of weights @ source. Every array of a layer has shape (rows, 1).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..maths.arrays import Floats, Indices
from ..maths.balls import Balls, Undefined
from ..maths.functions import FUNCTIONS
from .layers import ExactLayer
from .network import PRODUCT, Terms

NEGLIGIBLE_BITS = 460
"""A frame's number may be off by 2 to the minus this, which the kernel's least allowance covers."""
_RELATIVE_BITS = 64
"""Or by 2 to the minus this of itself, which is far less than rounding it to a float costs."""
_WIDE = 30_000
"""From so many weights on, it pays to leave out the signals that are zero."""
_SHORT = 1e-6
"""Below this share of its reach a change is simulated by the slope halfway along it. That is right
to the second order, and errs less than a difference of two values would."""


@dataclass(frozen=True, eq=False)
class Kinks:
    """slope * a + kink * relu(a - threshold), with threshold >= 0, to within sector * |a|."""

    terms: Terms
    slope: Floats
    kink: Floats
    threshold: Floats
    sector: Floats | None = None

    def __call__(self, a: Floats) -> Floats:
        signal = np.maximum(a, self.threshold)
        signal -= self.threshold
        signal *= self.kink
        signal += self.slope * a
        return signal

    def slopes(self, a: Floats) -> Floats:
        return self.slope + self.kink * (a > self.threshold)


@dataclass(frozen=True, eq=False)
class Curves:
    """g(centre + a) - value, where `value` and `slope` are g and g' at the centre."""

    terms: Terms
    function: str
    centre: Floats
    value: Floats
    slope: Floats
    reach: Floats
    """How far from the centre the function's bound on its curvature holds."""

    def __call__(self, a: Floats) -> Floats:
        g = FUNCTIONS[self.function]
        signal = g.value(self.centre + a) - self.value
        if (short := np.abs(a) < _SHORT * self.reach).any():
            centre, change = np.broadcast_to(self.centre, a.shape)[short], a[short]
            signal[short] = g.slope(centre + change / 2) * change
        return signal

    def slopes(self, a: Floats) -> Floats:
        return FUNCTIONS[self.function].slope(self.centre + a)


@dataclass(frozen=True, eq=False)
class Products:
    """The change of p q, as the sum of (q + dq) dp and p dq. `slope` holds q above p."""

    terms: Terms
    slope: Floats

    def __call__(self, a: Floats) -> Floats:
        signal, half = self.slope * a, len(a) // 2
        signal[:half] += a[:half] * a[half:]
        return signal

    def slopes(self, a: Floats) -> Floats:
        return self.slope + np.roll(a, len(a) // 2, axis=0)


Gates = Kinks | Curves | Products


def gates_about(layer: ExactLayer, a: Balls, unit: Floats) -> Gates:
    """A layer in deviations from the input a of its gates, for a state in these units."""
    floats, centre = layer.floats, nearest(a)[:, None]
    terms = rescaled(floats.terms, unit)
    if layer.function == PRODUCT:
        return Products(terms, np.roll(centre, len(centre) // 2, axis=0))
    if layer.function:
        from ..maths.ball_functions import slopes

        slope, reach = np.zeros((2, *centre.shape))
        with suppress(Undefined):
            slope = nearest(slopes(layer.function, a))[:, None]
            reach = FUNCTIONS[layer.function].reach(centre)
        return Curves(terms, layer.function, centre, nearest(layer.gated(a))[:, None], slope, reach)
    # A gate that is above its kink at the origin is mirrored, so that every threshold lies on the
    # positive side.
    above = (a.mid.num > 0)[:, None] & (not floats.is_linear)
    return Kinks(
        tuple((source, np.where(above, -1.0, 1.0) * W) for source, W in terms),
        np.where(above, -floats.above[:, None], floats.below[:, None]),
        (floats.above - floats.below)[:, None],
        np.abs(centre),
        None if layer.sector is None else layer.sector[:, None],
    )


def nearest(values: Balls) -> Floats:
    """The floats nearest to balls, which must be narrow enough for the kernel to ignore that."""
    if values.radius is None:
        return values.mid.floats()
    mid, radius = values.mid.floats(), values.radius.floats()
    negligible = 2.0 ** -(NEGLIGIBLE_BITS + 1)
    if (radius > np.maximum(np.abs(mid) * 2.0**-_RELATIVE_BITS, negligible)).any():
        raise OverflowError("the loop magnifies an error beyond what its arithmetic allows for")
    return np.where(np.abs(mid) < negligible, 0.0, mid)


def weigh(terms: Terms, signals: Sequence[Floats]) -> Floats:
    """The sum of weights @ source, over the first axis of signals of any rank."""
    total = None
    for source, weights in terms:
        signal = signals[source]
        if weights.size > _WIDE and 3 * len(live := _live(signal)) < 2 * len(signal):
            weights, signal = weights[:, live], signal[live]
        if signal.ndim == 2:
            term = weights @ signal
        else:
            term = weights @ signal.reshape(len(signal), math.prod(signal.shape[1:]))
            term = term.reshape(len(weights), *signal.shape[1:])
        total = term if total is None else total + term
    assert total is not None, "a layer has a term"
    return total


def _live(signal: Floats) -> Indices:
    """The rows that are not all zero. In a wide trained network most ReLUs are off on a batch."""
    return np.flatnonzero(signal.reshape(len(signal), -1).any(axis=1))


def rescaled(terms: Terms, unit: Floats) -> Terms:
    return tuple((source, W * unit if source == 0 else W) for source, W in terms)
