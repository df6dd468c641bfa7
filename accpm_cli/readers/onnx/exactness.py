"""Whether float64 holds sums and products without rounding."""

from __future__ import annotations

import numpy as np

from ...maths.arrays import Floats

_DIGITS = np.finfo(float).nmant + 1


def is_exact_sum(a: Floats, b: Floats) -> bool:
    # Taking the larger term off again is exact, and so shows what became of the smaller.
    total = a + b
    return bool(((total - a == b) & (total - b == a)).all())


def is_exact_product(a: Floats, b: Floats) -> bool:
    """It may deny a product that only just fits."""
    size, first, second = np.abs(a * b), _digits(a), _digits(b)
    is_short = (first + second <= _DIGITS) | (first == 1) | (second == 1)
    in_range = (size >= np.finfo(float).tiny) & (size < np.inf)
    return bool(((a == 0) | (b == 0) | (is_short & in_range)).all())


def _digits(x: Floats) -> Floats:
    """The number of binary digits from the first 1 to the last."""
    whole = np.ldexp(np.frexp(x)[0], _DIGITS).astype(np.int64)
    return np.asarray(_DIGITS - np.log2(np.maximum(whole & -whole, 1)))
