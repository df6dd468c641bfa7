"""A circuit that follows its signals, and the rounding in them, at some states."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....maths.arrays import Floats
from ....maths.functions import FUNCTIONS
from ....model.network import PRODUCT
from ...layers import INPUT
from ..affine import Affine, Shape
from ..circuit import Circuit
from ..families import family
from ..layout import Gates

NUDGE = 1e-12
"""The share of its bulk by which a gate's input is moved, to see how the gate passes that on."""

_GENTLE = family("atan cos elu erf sin softplus softsign tanh")
"""Their slopes reach about 1, and may do so between any two states that are tried."""


class Measured(Circuit):
    """The plain reading, with the `bulk` of each tensor. Either side of a kink may act."""

    def __init__(self, states: Floats) -> None:
        super().__init__(states.shape[1])
        self._count = len(states)
        self._values = {INPUT: states.T}

    def values(self, tensor: Affine) -> Floats:
        """The entries (size, states)."""
        total = np.outer(tensor.bias, np.ones(self._count))
        for source, block in tensor.blocks.items():
            signals = self._values[source]
            rows = (signals if block.matrix is None else block.matrix @ signals)[block.index]
            total += np.where(block.scale[:, None] == 0, 0.0, block.scale[:, None] * rows)
        return total

    def bulk(self, tensor: Affine) -> Floats:
        return np.zeros((tensor.size, self._count)) if tensor.bulk is None else tensor.bulk

    def state(self) -> Affine:
        return self._given(super().state(), np.zeros(self._values[INPUT].shape))

    def gate(self, argument: Affine, below: Floats | float, above: Floats | float) -> Affine:
        result = super().gate(argument, below, above)
        low, high = (np.broadcast_to(x, result.shape).reshape(-1, 1) for x in (below, above))
        return self._given(result, self._through_kink(argument.expand(result.shape), low, high))

    def smooth(self, function: str, argument: Affine) -> Affine:
        result = super().smooth(function, argument)
        return self._given(result, self._through_curve(function, argument))

    def product(self, left: Affine, right: Affine) -> Affine:
        result = super().product(left, right)
        left, right = left.expand(result.shape), right.expand(result.shape)
        pairs = (left, right), (right, left)
        first, second = (np.abs(self.values(a)) * self.bulk(b) for a, b in pairs)
        return self._given(result, first + second)

    def standing_for(self, result: Affine, *branches: Affine) -> Affine:
        return self._given(result, sum(map(self.bulk, branches), self.bulk(result)))

    def _given(self, tensor: Affine, passed_on: Floats) -> Affine:
        """New signals, with the bulk that they inherit. Their own weights are yet to be merged."""
        return replace(tensor, bulk=passed_on + np.abs(self.values(tensor)))

    def _through_kink(self, argument: Affine, below: Floats, above: Floats) -> Floats:
        return np.asarray(np.maximum(np.abs(below), np.abs(above)) * self.bulk(argument))

    def _through_curve(self, function: str, argument: Affine) -> Floats:
        if function in _GENTLE:
            return self.bulk(argument)
        return self._through(FUNCTIONS[function].value, argument)

    def _through(self, function: Callable[[Floats], Floats], argument: Affine) -> Floats:
        """By differences, since a root has no slope at 0."""
        a, step = self.values(argument), NUDGE * self.bulk(argument)
        changes = [np.abs(function(a + sign * step) - function(a)) for sign in (-1, 1)]
        return np.asarray(np.fmax(*changes) / NUDGE)

    def _add(self, source: Gates | str, shape: Shape) -> Affine:
        signals = super()._add(source, shape)
        unread = np.zeros((signals.size, self._count))
        values = self._outputs(source) if isinstance(source, Gates) else unread
        self._values[len(self._sources)] = values
        return signals

    def _outputs(self, gates: Gates) -> Floats:
        a = self.values(gates.operands[0])
        if gates.function == PRODUCT:
            return a * self.values(gates.operands[1])
        if gates.function:
            return FUNCTIONS[gates.function].value(a)
        return np.where(a < 0, gates.below[:, None], gates.above[:, None]) * a
