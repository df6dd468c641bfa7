"""The spans of the wires, worked out only when a decision needs them."""

from __future__ import annotations

import numpy as np

from ....errors import InputError
from ..affine import Affine
from ..call import Call, SignTest
from ..families import COMPARISONS
from ..legacy import aligned
from ..steps import Step, Wire
from ..tensors import is_float
from .decisions import decide
from .propagation import propagated
from .spans import Decided, Span, require_decided

ANY_SIGNAL = 1e30
"""Bounds an entry that depends on the state. Unlike infinity, it gives 0 when multiplied by 0."""


class Ledger:
    """The steps so far, and the spans that have been worked out."""

    def __init__(self) -> None:
        self._makers: dict[Wire, Step] = {}
        self._spans: dict[Wire, Span] = {}

    def record(self, step: Step, spans: list[Span]) -> None:
        """Note how the step's outputs came about, and those of their spans that are known."""
        self._makers.update(dict.fromkeys(step.outputs, step))
        self._spans.update(zip(step.outputs, spans, strict=False))

    def decide(self, call: Call, wires: list[Wire | None]) -> list[Decided]:
        """The outputs of a node that rounds or compares constants."""
        return decide(call, self._operands(call, wires))

    def require_settled(self, call: Call, wires: list[Wire | None], test: SignTest) -> None:
        """Entries of a comparison with the state can be constant, and then may jump."""
        if call.op not in COMPARISONS:
            return
        left, right = (call.affine(place).varying for place in (0, 1))
        fixed = ~left & ~right & (test.margin.bias != 0)
        if fixed.any():
            a, b = self._operands(call, wires)[:: 1 if call.op.startswith("Greater") else -1]
            require_decided(~fixed | np.where(test.margin.bias > 0, a.low > b.high, a.high < b.low))

    def _operands(self, call: Call, wires: list[Wire | None]) -> list[Span]:
        spans = [self._span(wire) for wire in wires if wire is not None]
        lows, highs = aligned(call, [x.low for x in spans]), aligned(call, [x.high for x in spans])
        return [Span(low, high) for low, high in zip(lows, highs, strict=True)]

    def _span(self, wire: Wire) -> Span:
        waiting = [wire]
        while waiting:
            last = waiting.pop()
            if last in self._spans:
                continue
            step = self._makers.get(last)
            if step is None or not is_float(last.type):
                self._spans[last] = _fitted(last, None if step else _stored(last))
            elif needed := [x for x in step.inputs if x is not None and x not in self._spans]:
                waiting += [last, *needed]
            else:
                found = dict(zip(step.outputs, self._propagated(step), strict=False))
                self._spans.update({x: _fitted(x, found.get(x)) for x in step.outputs})
        return self._spans[wire]

    def _propagated(self, step: Step) -> list[Span]:
        if any(isinstance(value, SignTest) for value in step.call.inputs):
            return []
        spans = [None if wire is None else self._spans[wire] for wire in step.inputs]
        try:
            return propagated(step.call, spans, step.outputs[0].type)
        except InputError:
            # A node on the state that would not be folded on constants.
            return []


def _stored(wire: Wire) -> Span | None:
    return Span.at(wire.value) if isinstance(wire.value, np.ndarray) else None


def _fitted(wire: Wire, span: Span | None) -> Span:
    """The span of a wire, given what the rules found."""
    value = wire.value
    if isinstance(value, SignTest):
        return Span.unknown(value.margin.shape)
    if not is_float(wire.type):
        return Span.unknown(value.shape) if isinstance(value, Affine) else Span.at(value)
    if isinstance(value, tuple):
        parts = [Span.unknown(x.shape) for x in value]
        return span or Span(tuple(x.low for x in parts), tuple(x.high for x in parts))
    span = (span or Span.unknown(value.shape)).unknown_where(False)
    if isinstance(value, Affine):
        free = value.varying
        return Span(np.where(free, -ANY_SIGNAL, span.low), np.where(free, ANY_SIGNAL, span.high))
    return span
