"""Linear combinations of a graph's signals, with exact weights."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from ...errors import InputError
from .limits import MAX_DECADES, OutOfRange

ONE = -1
"""The signal that is always 1. The graph's inputs count from 0, and its gates follow them."""

Row = tuple[tuple[int, Fraction], ...]
"""A form's signals and weights, in order."""

_MOST_BITS, _KEPT_BITS = 1024, 256
"""Fractions lengthen with every substep. One that passes the first length is cut to the second,
which is still five times the precision of a float."""
_LARGEST = 10**MAX_DECADES
_SAFE_BITS = _LARGEST.bit_length() - 2


class Undefined(InputError):
    """An operation has no result."""

    def __init__(self, wanted: str, found: str) -> None:
        super().__init__(f"expected {wanted}, found {found}")
        self.wanted, self.found = wanted, found


class BeyondFloats(Undefined, OutOfRange):
    def __init__(self, *, large: bool) -> None:
        wanted = f"a result from 1e-{MAX_DECADES} to 1e{MAX_DECADES} (the limits)"
        super().__init__(wanted, "a larger one" if large else "a smaller one")


class Form(NamedTuple):
    """The sum of weight times signal. No weight is 0."""

    weights: Mapping[int, Fraction]
    nonnegative: bool = False
    """Whether the operations that made it keep it from being negative, wherever it is defined."""

    @staticmethod
    def of(number: Fraction | float) -> Form:
        return Form({ONE: held(Fraction(number))} if number else {}, number >= 0)

    @property
    def constant(self) -> Fraction | None:
        """Its value, if it reads no signal."""
        if len(self.weights) > (ONE in self.weights):
            return None
        return self.weights.get(ONE, Fraction(0))

    @property
    def row(self) -> Row:
        return tuple(sorted(self.weights.items()))

    @property
    def lead(self) -> Fraction:
        """The first of the largest weights of a form that is not constant."""
        return max((weight for signal, weight in self.row if signal != ONE), key=abs)


def held(number: Fraction, decades: int = MAX_DECADES) -> Fraction:
    """A number that is not 0, at a bounded length. It may lie so many `decades` below 1."""
    above, below = number.numerator.bit_length(), number.denominator.bit_length()
    if abs(above - below) > _SAFE_BITS and not Fraction(1, 10**decades) <= abs(number) <= _LARGEST:
        raise BeyondFloats(large=above > below)
    if min(above, below) <= _MOST_BITS:
        return number
    unit = Fraction(2) ** (above - below - _KEPT_BITS)
    return round(number / unit) * unit
