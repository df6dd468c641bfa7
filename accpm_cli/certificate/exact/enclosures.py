"""Keep an enclosure short over many steps. Only here are forms rounded, and that outwards."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ...maths.arrays import Floats
from ...maths.rational import Rational
from . import hints
from .bound import linear, maximum
from .forms import Paths, ends, shifted, widened, with_errors

_GRID_BITS = 56
"""States are rounded to this many bits below the smallest unit."""
ERROR_COLUMNS = 2
"""Columns kept for each state, besides the box's own and those of the latest rounding."""


def rounded(paths: Paths, own: int, unit: Floats, columns: int = ERROR_COLUMNS) -> Paths:
    """The last states, in few columns of short numbers. The first `own` keep their meaning."""
    X, scale = paths.states[-1], Rational.of(1 / unit)[:, None]
    den = 1 << max(0, _GRID_BITS - math.frexp(unit.min())[1])
    # Rounding down moves each entry by less than 1 / den.
    num, error = X.num * den // X.den, np.full(len(X), X.shape[1], dtype=object)
    if X.shape[1] - own > (count := columns * len(X)):
        # E = K A + R for any A, so E e lies in K diag(|A| 1) e' + diag(|R| 1) e''.
        E = Rational(num[:, own:])
        kept, proposal = hints.merges((Rational(E.num, den) * scale).floats(), count)
        A = Rational.of(proposal)
        K, R = E[:, kept] * abs(A).sum(axis=1), abs(E - E[:, kept] @ A).sum(axis=1)
        num = np.hstack([num[:, :own], K.num // K.den])
        error += count + R.num // R.den + 1
    # The other columns have a new meaning now, so a condition that uses one is forgotten.
    C = paths.conditions
    conditions = C[~(C.num[:, own:] != 0).any(axis=1)][:, :own]
    return Paths((with_errors(Rational(num, den), Rational(error, den)),), conditions)


def extent(X: Rational, paths: Paths) -> tuple[list[Fraction], list[Fraction]]:
    """Bounds on each row of a form, on these paths."""
    low, high = (Rational(end, X.den).fractions() for end in ends(X))
    for row in range(len(X) if len(paths.conditions) else 0):
        q = linear(X[row : row + 1])
        low[row] = max(low[row], -maximum(-q, paths.conditions))
        high[row] = min(high[row], maximum(q, paths.conditions))
    return low, high


def merged(before: Paths, images: list[Paths]) -> list[Paths]:
    """One enclosure for the images under several pieces or slices: a middle, and each one's gap."""
    if len(images) < 2:
        return images
    width = max(image.states[-1].shape[1] for image in images)
    forms = [widened(image.states[-1], width) for image in images]
    den = math.lcm(*(form.den for form in forms))
    entries = np.array([form.num * (den // form.den) for form in forms])
    middle = Rational(entries.max(axis=0) + entries.min(axis=0), 2 * den)
    lows, highs = zip(*map(extent, (form - middle for form in forms), images), strict=True)
    low = Rational.from_fractions([min(row) for row in zip(*lows, strict=True)])
    high = Rational.from_fractions([max(row) for row in zip(*highs, strict=True)])
    centre, radius = (high + low) * Fraction(1, 2), (high - low) * Fraction(1, 2)
    return [Paths((with_errors(shifted(middle, centre), radius),), before.conditions)]
