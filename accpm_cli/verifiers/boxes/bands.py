"""The band of each kind of gate: a line that its output stays close to, over its input's range."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...maths.arrays import Floats
from ...maths.functions import FUNCTIONS, JUMPS
from ...model.gates import Curves, Gates, Kinks, Products
from .rounding import TINY

_WHOLE_WAVE = 6.0
"""Over a longer range, just short of its period, a periodic gate gets a level band."""
_OF_STAIR = 0.125
"""The outcomes of a floor are not worth following apart over a range of a larger radius."""
_CLOSE = 1e-3
"""Within this share of its reach a gate may do better with the band about its centre."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """One layer's inputs, which are within an error of A @ (1, e). Arrays are (rows, count)."""

    A: Floats
    pull: Floats
    """(rows, generators, count): the sizes of the coefficients."""
    radius: Floats
    """A bound on how far they are from A[:, 0]."""
    size: Floats
    """A bound on their size, but for its own rounding."""
    reach: Floats
    """A bound on the sizes of the terms that they are summed from."""
    ball: slice | None
    """The generators whose e keeps to the unit ball."""

    @staticmethod
    def of(
        A: Floats, error: Floats, reach: Floats, gamma: float, ball: slice | None = None
    ) -> Inputs:
        pull = np.abs(A[:, 1:])
        radius = pull.sum(axis=1)
        radius += error
        size = np.abs(A[:, 0])
        size += radius
        if ball is not None:
            part = pull[:, ball]
            length = np.sqrt(np.einsum("rgb,rgb->rb", part, part)) + TINY
            radius -= np.maximum(part.sum(axis=1) - length, 0.0)
        radius += gamma * size
        return Inputs(A, pull, radius, size, reach, ball)


@dataclass(frozen=True, eq=False)
class Band:
    """One layer: its output is within width + noise of slope * input + offset. (rows, count)."""

    slope: Floats
    offset: Floats
    width: Floats
    noise: Floats
    """A bound on every rounding error that either pass commits at this gate."""


def jumps(gates: Gates) -> bool:
    return isinstance(gates, Curves) and gates.function in JUMPS


def band_of(gates: Gates, a: Inputs, gamma: float, known: Floats | None = None) -> Band:
    """Where a gate may be undefined, its band is not finite.

    For gates that jump, `known` (2, rows, count) bounds their outputs, and is narrowed in place.
    """
    if isinstance(gates, Kinks):
        return _of_kinks(gates, a, gamma)
    if isinstance(gates, Products):
        return _of_products(gates, a, gamma)
    if jumps(gates):
        return _of_jumps(gates, a, gamma, known)
    band = _of_curves(gates, a, gamma)
    return _about_centre(band, gates, a, gamma) if (a.size < _CLOSE * gates.reach).any() else band


def _of_kinks(gates: Kinks, a: Inputs, gamma: float) -> Band:
    """With p the input less the threshold, and low <= p <= high, any slope s in [0, 1] gives

        s p <= relu(p) <= s p + max(-s low, (1 - s) high),

    and the slope of the chord gives the thinnest band.
    """
    middle = a.A[:, 0] - gates.threshold
    high = middle + a.radius
    depth = a.radius - middle
    chord = np.maximum(high, 0.0)
    chord /= np.maximum(chord + np.maximum(depth, 0.0), TINY)
    half = np.maximum(chord * depth, (1 - chord) * high)
    half *= gates.kink / 2
    bent = gates.kink * chord
    # Each term that either pass rounds here is the slope or the kink times a part of the input, or
    # times the threshold. The kink enters only where the range reaches it, and there the threshold
    # is below `size`. TINY covers a product with the slope that underflows in the backward pass.
    straight = gamma * np.abs(gates.slope) + TINY
    noise = np.where(high < 0, straight, straight + gamma * np.abs(gates.kink))
    noise *= a.reach + a.size
    band = Band(gates.slope + bent, half - bent * gates.threshold, np.abs(half), noise)
    if gates.sector is None:
        return band
    return replace(band, width=band.width + gates.sector * a.size * (1 + gamma))


def _of_curves(gates: Curves, a: Inputs, gamma: float) -> Band:
    """For any slope s, g(x) - s x is extreme at an end of the range or where it turns.

    The slope is the chord's. So the width falls with the square of the range, and stays bounded
    where the function does.
    """
    g, distance = FUNCTIONS[gates.function], np.abs(gates.centre)
    middle, span = gates.centre + a.A[:, 0], a.radius + gamma * distance
    low, high = middle - span, middle + span
    first, last = g.value(low), g.value(high)
    slope = (last - first) / (2 * span)
    slope[np.abs(slope) < TINY] = 0
    if g.periodic:
        slope[span > _WHOLE_WAVE / 2] = 0
    first += slope * span
    last -= slope * span
    least, most = np.minimum(first, last), np.maximum(first, last)
    for point in g.turning(slope, low):
        point = np.fmin(np.fmax(point, low), high)
        rest = g.value(point)
        rest -= slope * (point - middle)
        np.minimum(least, rest, out=least)
        np.maximum(most, rest, out=most)
    if g.bend:
        sag, bound = g.bend / 2 * span * span, 1 + np.abs(slope) * span
        least, most = np.maximum(least - sag, -bound), np.minimum(most + sag, bound)
    if g.breaks is not None:
        most[g.breaks(low, high)] = np.nan
    # Far out, the turning points of a periodic function are only as exact as its input is.
    noise = (np.abs(slope) + g.periodic) * (distance + a.size + a.reach)
    noise += np.abs(least) + np.abs(most) + np.abs(gates.value)
    offset = (most + least) / 2 - gates.value - slope * a.A[:, 0]
    return Band(slope, offset, (most - least) / 2, gamma * noise + TINY)


def _of_jumps(gates: Curves, a: Inputs, gamma: float, known: Floats | None) -> Band:
    """A level band over all its outcomes. Across several stairs, floor(x) is from x - 1 to x."""
    outcomes, distance = FUNCTIONS[gates.function].outcomes, np.abs(gates.centre)
    assert outcomes is not None
    middle, span = gates.centre + a.A[:, 0], a.radius + gamma * distance + TINY
    least, most = (end + 0 * span for end in outcomes(middle - span, middle + span))
    is_floor = gates.function == "floor"
    if known is not None:
        least = np.maximum(least, known[0])
        most = np.maximum(np.minimum(most, known[1]), least)
        known[0], known[1] = least, np.where(is_floor & (span > _OF_STAIR), known[1], most)
    sloped = is_floor & (most - least > 1)
    offset = np.where(sloped, gates.centre - 0.5, (least + most) / 2) - gates.value
    noise = (
        np.abs(offset)
        + sloped * (1 + distance + a.size + a.reach)
        + is_floor * (np.abs(most) + np.abs(gates.value))
    )
    radius = np.where(sloped, 0.5, (most - least) / 2)
    return Band(sloped.astype(float), offset, radius, gamma * noise + TINY)


def _about_centre(band: Band, gates: Curves, a: Inputs, gamma: float) -> Band:
    """Taylor's band about the centre, where that is thinner.

    Its rounding is relative to the input's change, so it serves however near the origin a box is.
    """
    width = FUNCTIONS[gates.function].curvature(gates.centre) / 2 * a.size * a.size
    noise = gamma * (np.abs(gates.slope) * (a.size + a.reach) + width) + TINY * (1 + a.reach)
    better = (a.size < gates.reach / 2) & (width + noise < band.width + band.noise)
    return Band(
        np.where(better, gates.slope, band.slope),
        np.where(better, 0.0, band.offset),
        np.where(better, width, band.width),
        np.where(better, noise, band.noise),
    )


def _of_products(gates: Products, a: Inputs, gamma: float) -> Band:
    """A product is its tangent plane at the middle, plus the product of the two offsets from there.

    In that last product each generator meets itself, and its square lies between 0 and 1. Only the
    sum of the two rows is ever read, so each takes half of the band.
    """
    half = len(a.A) // 2
    squares = a.A[:half, 1:] * a.A[half:, 1:]
    if a.ball is not None:
        # The radius counts a ball by its length, which has no room for these to be taken out.
        squares[:, a.ball] = 0
    offset = squares.sum(axis=1) / 2 - a.A[:half, 0] * a.A[half:, 0]
    width = a.radius[:half] * a.radius[half:] - np.abs(squares).sum(axis=1) / 2
    other = np.abs(gates.slope) + np.roll(a.size, half, axis=0)
    noise = (gamma * other + TINY) * (a.size + a.reach) + TINY
    slope = gates.slopes(a.A[:, 0])
    return Band(slope, np.tile(offset / 2, (2, 1)), np.tile(np.abs(width) / 2, (2, 1)), noise)
