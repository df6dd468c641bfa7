"""A graph that knows how large its signals are on the ROI, and so keeps large terms from small."""

from __future__ import annotations

from fractions import Fraction
from functools import reduce

import numpy as np

from ...maths.arrays import Floats
from ...maths.functions import FUNCTIONS
from ...model.network import PRODUCT
from .forms import ONE, Form, Row, held
from .graph import SLOPES, Graph
from .limits import MAX_DECADES

_DWARFS = 2.0**10
"""Up to this ratio of sizes, which operand of a kink passes through costs few digits."""
_CONSTANT_BITS = 300
_FAR_OUT = 7.0
"""Beyond this a sigmoid is within a thousandth of 0 or 1."""


class CarefulGraph(Graph):
    """The sizes are hints: each choice that they make gives the same function."""

    is_careful = True

    def __init__(self, samples: Floats, states: int) -> None:
        """With no `samples` (count, inputs), each signal keeps the size that was typed."""
        super().__init__(samples.shape[1], states)
        self._values = {ONE: np.ones(len(samples)), **dict(enumerate(samples.T))}
        self._ratios: dict[Row, Fraction] = {}

    def held(self, number: Fraction) -> Fraction:
        """A later factor may restore a number that no float can hold."""
        return held(number, 10 * MAX_DECADES)

    @np.errstate(all="ignore")
    def gate(self, kind: str, *arguments: Form, ties: str = "") -> Form:
        output = super().gate(kind, *arguments, ties=ties)
        inputs = [self._at_samples(a) for a in arguments]
        if kind == PRODUCT:
            value = reduce(np.multiply, inputs)
        elif kind in SLOPES:
            value = np.where(inputs[0] < 0, *SLOPES[kind]) * inputs[0]
        else:
            value = FUNCTIONS[kind].value(inputs[0])
        self._values[next(iter(output.weights))] = value
        return output

    def factor(self, a: Form) -> Fraction:
        """The lead, times a power of two that leaves a size near 1. The lead alone compounds."""
        key = self.sum((1 / a.lead, a)).row
        if key not in self._ratios:
            sizes = np.abs(self._at_samples(a))
            sizes = sizes[(sizes > 0) & (sizes < np.inf)]
            ratio = Fraction(float(np.median(sizes)) if len(sizes) else 1) / abs(a.lead)
            bits = ratio.numerator.bit_length() - ratio.denominator.bit_length()
            self._ratios[key] = Fraction(2) ** bits
        return a.lead * self._ratios[key]

    def dwarfs(self, a: Form, b: Form) -> bool:
        first, second = (np.fmax.reduce(np.abs(self._at_samples(x)), initial=0) for x in (a, b))
        return bool(first / _DWARFS > second)

    def tail(self, a: Form) -> int:
        near = self._at_samples(a)[:1]
        return int(np.sign(near).sum()) if (np.abs(near) > _FAR_OUT).any() else 0

    def function_of(self, name: str, *arguments: Fraction) -> Form:
        from .balls import function_of

        value = function_of(name, arguments, _CONSTANT_BITS)
        return Form({ONE: self.held(value)} if value else {}, value >= 0)

    @np.errstate(all="ignore")
    def _at_samples(self, a: Form) -> Floats:
        terms = (float(weight) * self._values[signal] for signal, weight in a.weights.items())
        return np.asarray(sum(terms, 0 * self._values[ONE]))
