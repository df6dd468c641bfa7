"""Numbers as a person typed them. Where all have few digits, they say exactly what was meant."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ..maths.arrays import Floats

_TYPED_DIGITS = 14
"""A number with more may have been computed, or printed, from one that no decimal holds."""


def typed_sum(factors: Floats, values: Floats) -> Fraction | None:
    """The sum of the products, in decimals; None unless each has so few digits."""
    used = (factors != 0) & (values != 0)
    pairs = list(zip(factors[used].tolist(), values[used].tolist(), strict=True))
    # Two numbers that are only compared would have been printed alike, whatever their digits.
    compared = len(pairs) == 2 and all(1 in map(abs, pair) for pair in pairs)
    digits = _TYPED_DIGITS + compared
    if any(float(f"{number:.{digits}g}") != number for pair in pairs for number in pair):
        return None
    return sum((Fraction(repr(a)) * Fraction(repr(b)) for a, b in pairs), Fraction(0))


def typed_to_miss(row: Floats, bound: float, point: Floats) -> bool:
    """Whether the facet row @ x = bound plainly does not pass through a point."""
    return bool(typed_sum(np.r_[row, bound], np.r_[point, -1.0]))
