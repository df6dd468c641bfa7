"""Hold a network against ONNX's own implementation of the file's nodes.

Both sides work in float64, so the file's precision raises no alarm, and the tolerance can be far
tighter than any misreading. Where the file cancels so badly that even float64 differs, we measure
how far small disturbances move it, and allow that much. A state at which both sides are undefined
is passed over.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...maths.arrays import Floats, Mask
from ...maths.balls import Balls, Undefined
from ...maths.rational import Rational
from ...model.layers import controller_layers, gate_inputs
from ...model.network import Network
from .trace import Noise, Trace, noise_of
from .undefined import faults, is_finite

DISTURBED_PAIRS = 3
"""Each disturbance is tried both ways, since a gate can hide one. One can cancel by chance."""

Judge = Callable[[Floats, Floats, Floats], Mask]
"""Which rows are wrong, given the network's error, the file's outputs and how far those may be off.
All are (count, size), and are NaN in the rows that show nothing."""


class Comparison:
    """The outputs `found` by a network and `expected` by the file, at states (count, inputs)."""

    def __init__(self, network: Network, trace: Trace, states: Floats, judge: Judge) -> None:
        self._network, self._trace, self._judge = network, trace, judge
        self.states, self.found, self.expected = states, network(states), trace.at(states)
        if self.expected.shape != self.found.shape:
            given, wanted = self.expected.size, self.found.size
            raise InputError(disagreement(f"it gives {given} numbers, not {wanted}"))
        outside, infinite = faults(network, states)
        # At an infinity the network has no value to be wrong about.
        self.void = network.is_smooth & (infinite | (outside & ~is_finite(self.expected)))
        """The states that show nothing."""
        self._doubt = np.zeros(self.found.shape)

    def wrong(self) -> Mask:
        usable = (~self.void & is_finite(self.found) & is_finite(self.expected))[:, None]
        arrays = (self.found - self.expected, self.expected, self._doubt)
        judged = self._judge(*(np.where(usable, x, np.nan) for x in arrays))
        return ~self.void & (~usable[:, 0] | judged)

    def allow_for_noise(self, size: float, *, in_network: bool) -> None:
        """Allow as much as relative noise of this size moves the file, and perhaps the network."""
        for seed in range(DISTURBED_PAIRS):
            for signed in (size, -size):
                if not self.wrong().any():
                    return
                noise = noise_of(signed, seed)
                self._allow(self._trace.at(self.states, noise), self.expected)
                if in_network:
                    self._allow(_disturbed(self._network, noise)(self.states), self.found)

    def _allow(self, moved: Floats, unmoved: Floats) -> None:
        self._doubt += np.nan_to_num(np.abs(moved - unmoved), nan=0.0)
        # Within a rounding of the domain's edge, a state may fall on either side.
        self.void |= self._network.is_smooth & (is_finite(moved) != is_finite(unmoved))

    def evaluate_exactly(self) -> None:
        """A network means what it gives in real arithmetic, which floats may miss.

        So the first state and the wrong ones are worked out again, until one stays wrong.
        """
        if not self.wrong().any():
            return
        layers, done = controller_layers(self._network, None, None), set[int]()
        while (wrong := self.wrong()).any() and (row := int(wrong.argmax())) not in done:
            for place in {0, row} - done:
                with suppress(Undefined, OverflowError):
                    exact = gate_inputs(layers, Balls(Rational.of(self.states[place])))[-1]
                    self.found[place] = exact.mid.floats()
                done.add(place)

    def fault(self) -> str | None:
        if not (wrong := self.wrong()).any():
            return None
        arrays = (self.states, self.expected, self.found)
        at, there, here = (_listed(array[wrong.argmax()]) for array in arrays)
        return f"at the input {at} the file gives {there}, and the graph as read {here}"


def disagreement(detail: str) -> str:
    return (
        f"ONNX's own evaluator disagrees with the graph as read: {detail}; export the controller "
        "with plainer operators, and please report this file"
    )


def _disturbed(network: Network, noise: Noise) -> Network:
    layers = [
        replace(layer, terms=tuple((s, noise(w)) for s, w in layer.terms), bias=noise(layer.bias))
        for layer in network.layers
    ]
    return replace(network, layers=tuple(layers))


def _listed(vector: Floats) -> str:
    shown = 12
    return f"[{', '.join(f'{x:.15g}' for x in vector[:shown])}{', ...' * (len(vector) > shown)}]"
