"""How far the signals of a loop can be from their values at one state, in exact arithmetic.

Near the state each gate's output changes by some slope times the change of its input. That slope
is known to within a sector: not at all wide at a straight piece, narrow for a smooth gate, and as
wide as the two slopes at a kink.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from operator import add

import numpy as np

from ..clock import tick
from ..maths.arrays import Mask
from ..maths.balls import Balls
from ..maths.rational import Rational
from ..model.layers import ExactLayer, Layers
from ..model.network import PRODUCT

ENDLESS = Fraction(2**200)
"""Stands for a factor that nothing limits; the ROI, being bounded, gives a smaller one."""
_SLOPE_BITS = 200
"""A slope below 2 to the minus this is taken for 0, and left to the sector."""
_SECTOR_BITS = 20
"""A sector is widened by 2 to the minus this of itself, which covers its rounding to a float."""


@dataclass(frozen=True, eq=False)
class Spread:
    """The deviations G e + r for e in the unit cube and |r| <= error."""

    G: Rational
    error: Rational

    @staticmethod
    def box(half_widths: Rational) -> Spread:
        G = Rational(np.diag(half_widths.num), half_widths.den)
        return Spread(G, Rational.zeros(len(half_widths)))

    def through(self, matrix: Rational) -> Spread:
        if not self.error.num.any():
            return Spread(matrix @ self.G, Rational.zeros(len(matrix)))
        return Spread(matrix @ self.G, abs(matrix) @ self.error)

    def then(self, other: Spread, first: int) -> Spread:
        """So many of these entries, and the other's from there on."""
        rest = Rational.zeros(len(self.G) - first, self.G.shape[1])
        error = Rational.join([self.error[:first], other.size[first:]])
        return Spread(Rational.join([self.G[:first], rest]), error)

    def __add__(self, other: Spread) -> Spread:
        return Spread(self.G + other.G, self.error + other.error)

    @property
    def size(self) -> Rational:
        return abs(self.G).sum(axis=1) + self.error


@dataclass(frozen=True, eq=False)
class Lifted:
    """A spread of states, through the graph."""

    w: Spread
    """Of (x, v)."""
    to_kink: Fraction
    """The factor on the spread at which a gate first meets a kink that is not at the state. All
    here holds only if that is above 1."""
    slopes: tuple[Balls, ...]
    """For each layer: its gates' slopes, each with its sector."""


def lifted(
    layers: Layers, inputs: list[Balls], y: Spread, *, tiny: bool = False, held: int | None = None
) -> Lifted:
    """Follow a spread about a state at which the gates have these inputs. Raises Undefined.

    If it is `tiny`, the slopes are only those that occur within the inputs' own balls. The output
    of the first `held` layers is that at another state of the spread; if `tiny`, at the centre.
    """
    signals, moving, factor, slopes = [y], [np.ones(len(y.G), dtype=bool)], ENDLESS, []
    for layer, a in zip(layers, inputs, strict=True):
        tick()
        spread = reduce(add, (signals[source].through(W) for source, W in layer.terms))
        size, bends = spread.size, layer.floats.below != layer.floats.above
        factor = min(factor, least_ratio(a.clearance[bends], size[bends]))
        moves = np.any([(W != 0) @ moving[source] for source, W in layer.floats.terms], axis=0)
        slope = _slopes(layer, a, size * 0 if tiny else size, moves)
        # Only a kink's flat side stays flat. A smooth gate of slope 0 still moves.
        moving.append(
            moves & ((slope.mid.num != 0) | (slope.doubt.num != 0) | bool(layer.function))
        )
        error = spread.error * abs(slope.mid)
        error = error if slope.radius is None else error + slope.radius * size
        signals.append(Spread(spread.G * slope.mid[:, None], error))
        slopes.append(slope)
        if len(slopes) == held:
            signals[-1] = Spread(spread.G * 0, signals[-1].size * int(not tiny))
    v = signals[-1]
    w = Spread(Rational.join([y.G, v.G]), Rational.join([y.error, v.error]))
    return Lifted(w, factor, tuple(slopes))


def at_kink(layer: ExactLayer, a: Balls) -> Mask:
    """Which gates may have their kink at this input."""
    return np.asarray((layer.floats.below != layer.floats.above) & (a.clearance.num <= 0))


def _slopes(layer: ExactLayer, a: Balls, size: Rational, moves: Mask) -> Balls:
    """Slopes that serve for any change of the inputs up to this size. Their mids ignore it.

    `moves` says which inputs can change at all.
    """
    if layer.function == PRODUCT:
        # p q changes by q dp + (p + dp) dq.
        half = len(a) // 2
        moved = a[:half] + Balls(size[:half] * 0, size[:half])
        return _about_floats(Balls.join([a[half:], moved]), Balls.join([a[half:], a[:half]]))
    if layer.function:
        from ..maths.ball_functions import slopes

        # Any slope serves for a root that rests at 0, where it has none. So it takes that at 1.
        idle = ~moves & (a.clearance.num <= 0) & (layer.function == "sqrt+")
        centre = Rational.of(np.ones(len(a))).where(idle, a.mid)
        wide = slopes(layer.function, Balls(centre, a.doubt + size))
        return _about_floats(wide, slopes(layer.function, Balls(centre)))
    slope = layer.slopes(a.mid)
    if not (kinked := at_kink(layer, a)).any():
        return Balls(slope)
    slope = ((layer.above + layer.below) * Fraction(1, 2)).where(kinked, slope)
    return Balls(slope, abs(layer.above - slope).where(kinked, slope * 0))


def _about_floats(slopes: Balls, central: Balls) -> Balls:
    """Balls that hold the slopes, about the floats nearest to the central ones."""
    floats = central.mid.floats()
    mid = Rational.of(np.where(np.abs(floats) < 2.0**-_SLOPE_BITS, 0.0, floats))
    radius = abs(slopes.mid - mid) + slopes.doubt
    coarse = Balls(radius).rounded(_SLOPE_BITS).high.floats() * (1 + 2.0**-_SECTOR_BITS)
    return Balls.of(mid, Rational.of(coarse))


def least_ratio(distance: Rational, size: Rational) -> Fraction:
    """The least distance / size, over the entries where the distance is positive."""
    least, per = 1, 0
    for gap, spread in zip(distance.num, size.num, strict=True):
        if gap > 0 and gap * per < least * spread:
            least, per = gap, spread
    return Fraction(least * size.den, per * distance.den) if per else ENDLESS
