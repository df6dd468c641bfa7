"""A graph that a reader made, together with what it was made from."""

from dataclasses import dataclass
from typing import Protocol

from ..maths.arrays import Floats
from ..model.network import Network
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

    def careful(self, inputs: Floats) -> Network:
        return self.network

    def fault(self, network: Network, inputs: Floats) -> str | None:
        return None
