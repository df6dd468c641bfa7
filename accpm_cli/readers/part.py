"""A graph that a reader made, together with what it was made from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from ..maths.arrays import Floats
from ..model.network import Layer, Network
from .syntax.faults import Place


class Part(Protocol):
    """Expressions, an ONNX file or a module.

    `inputs` (count, size) are what the graph reads on the ROI. The first is the set point's. The
    others lie ever further from it: a third of them near it, and the last at the ROI's corners.
    All are finite.
    """

    @property
    def network(self) -> Network:
        """The plain reading, which merges all that it can and knows nothing of the ROI."""

    def careful(self, inputs: Floats) -> Network:
        """`network` itself if its roundings are small beside its results, and otherwise a reading
        whose roundings are. Raises InputError."""

    def fault(self, network: Network, inputs: Floats) -> str | None:
        """How a reading differs from the original by more than a rounding, if it does.

        The original is evaluated by code that shares no rewriting with the reader.
        """


Placed = tuple[Part, Place]
"""A part, and where its faults go."""


@dataclass(frozen=True, eq=False)
class Weights:
    """A part that was given as its weights, so that no reader has rewritten it."""

    network: Network

    @staticmethod
    def affine(gain: Floats, bias: Floats | None = None) -> Weights:
        bias = np.zeros(len(gain)) if bias is None else bias
        return Weights(Network(gain.shape[1], (Layer.linear(((0, gain),), bias),)))

    def careful(self, inputs: Floats) -> Network:
        return self.network

    def fault(self, network: Network, inputs: Floats) -> str | None:
        return None


@dataclass(frozen=True, eq=False)
class Adapted:
    """A part within a larger graph, which is true if the part's reading is."""

    inner: Part
    read: Floats
    """The matrix that picks the inner part's inputs from this one's."""
    around: Callable[[Network], Network]
    _readings: dict[Network, Network] = field(default_factory=dict)
    """The inner reading behind each network that was given out."""

    @cached_property
    def network(self) -> Network:
        return self._given_out(self.inner.network)

    def careful(self, inputs: Floats) -> Network:
        reading = self.inner.careful(inputs @ self.read.T)
        return self.network if reading is self.inner.network else self._given_out(reading)

    def fault(self, network: Network, inputs: Floats) -> str | None:
        return self.inner.fault(self._readings[network], inputs @ self.read.T)

    def _given_out(self, reading: Network) -> Network:
        self._readings[network := self.around(reading)] = reading
        return network
