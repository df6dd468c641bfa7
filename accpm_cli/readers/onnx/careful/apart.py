"""A circuit that leaves layers apart wherever merging them would round."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....maths.arrays import Floats, Mask
from ....maths.functions import FUNCTIONS
from ..affine import Affine, positions
from ..layout import Gates
from .measured import Measured


class Apart(Measured):
    """Its arithmetic is exact, so a `bulk` comes only from a factor that floats cannot hold.

    Such a rounding moves a kink by a rounding of its place, so here the slope at each state counts.
    """

    def __init__(self, states: Floats) -> None:
        super().__init__(states)
        self._merged: dict[int, Affine] = {}

    def apart(self, tensor: Affine) -> Affine:
        where = tensor.nonzero
        signals = self._applied("", where, tensor, signs=self.signs(tensor)[where])
        return self._given(signals, self.bulk(tensor))

    def sizes(self, tensor: Affine) -> Floats:
        sizes = np.fmax.reduce(np.abs(self.values(tensor)), axis=1, initial=0.0)
        return np.asarray(sizes).reshape(tensor.shape)

    def rounded(self, tensor: Affine) -> Affine:
        return self._given(tensor, self.bulk(tensor) + np.abs(self.values(tensor)))

    def is_smaller(self, a: Affine, b: Affine) -> Mask:
        return np.asarray(self.sizes(a) <= self.sizes(b))

    def comparable(self, tensor: Affine) -> Affine:
        """With the layers that were left apart merged after all, and a bulk that says so."""
        gated = {s: block for s, block in tensor.blocks.items() if not self._is_apart(s)}
        terms = [Affine(tensor.bias, {})]
        terms += [Affine(np.zeros(tensor.shape), {s: block}) for s, block in gated.items()]
        bulk = sum((np.abs(self.values(term)) for term in terms), self.bulk(tensor))
        result = Affine(tensor.bias, gated, bulk=bulk)
        for source in sorted(tensor.blocks.keys() - gated.keys()):
            block = tensor.blocks[source]
            inner = self._merged_source(source)
            result += inner.combine(positions(inner.shape), block.dense(), [1]).reshape(
                tensor.shape
            )
        return result

    def kinked(self, source: int, place: int) -> tuple[Affine, float, float] | None:
        gate = super().kinked(source, place)
        return gate and (self.comparable(gate[0]), *gate[1:])

    def _is_apart(self, source: int) -> bool:
        gates = self._sources.get(source)
        return isinstance(gates, Gates) and gates.is_linear

    def _merged_source(self, source: int) -> Affine:
        if source not in self._merged:
            gates = self._sources[source]
            assert isinstance(gates, Gates)
            self._merged[source] = self.comparable(gates.operands[0])
        return self._merged[source]

    def _given(self, tensor: Affine, passed_on: Floats) -> Affine:
        return replace(tensor, bulk=passed_on, keeper=self, clipped=None)

    def _through_kink(self, argument: Affine, below: Floats, above: Floats) -> Floats:
        return self._through(lambda a: np.where(a < 0, below, above) * a, argument)

    def _through_curve(self, function: str, argument: Affine) -> Floats:
        return self._through(FUNCTIONS[function].value, argument)
