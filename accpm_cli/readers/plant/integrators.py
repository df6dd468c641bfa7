"""One sample time of a plant's rates, as more of their graph."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from ...maths.arrays import Floats
from ...model.network import Layer, Network
from ...model.wiring import Wiring
from .sampling import Sampling

if TYPE_CHECKING:
    from ..expressions.forms import Form
    from ..expressions.graph import Graph
    from ..expressions.typed import Equations

_STAGES = {
    "euler": ((Fraction(0), Fraction(1)),),
    "rk4": (
        (Fraction(0), Fraction(1, 6)),
        (Fraction(1, 2), Fraction(1, 3)),
        (Fraction(1, 2), Fraction(1, 3)),
        (Fraction(1), Fraction(1, 6)),
    ),
}
"""For each stage: how far it goes along the previous stage's rates, and the weight of its own."""


@dataclass(frozen=True)
class Integrator:
    """A `Scheme` that gives the next state. The inputs other than the state are held.

    Equations after the rates are a memory's, and are taken at the start.
    """

    sampling: Sampling
    states: int

    def in_forms(self, graph: Graph, equations: Equations) -> list[Form]:
        x, held = graph.inputs[: self.states], graph.inputs[self.states :]
        h = self.sampling.time / self.sampling.substeps

        def moved(start: list[Form], time: Fraction, slopes: list[Form]) -> list[Form]:
            return [graph.sum((1, a), (time, b)) for a, b in zip(start, slopes, strict=True)]

        memory = None
        for _ in range(self.sampling.substeps):
            end = slopes = x
            for reach, weight in _STAGES[self.sampling.method]:
                slopes = equations([*(moved(x, reach * h, slopes) if reach else x), *held])
                memory = slopes[self.states :] if memory is None else memory
                end = moved(end, weight * h, slopes := slopes[: self.states])
            x = end
        return [*x, *(memory or ())]

    def in_layers(self, rates: Network) -> Network:
        """The same for a graph from (x, u) to the rates. No weights are merged."""
        from ..expressions.limits import MAX_LAYERS, require_at_most

        wiring, one = Wiring(rates.inputs), np.eye(self.states)
        h, into = self.sampling.time / self.sampling.substeps, np.eye(rates.inputs, self.states)
        held, zero = (0, np.eye(rates.inputs) - into @ into.T), np.zeros(self.states)
        end: tuple[tuple[int, Floats], ...] = ((0, into.T),)
        for step in range(self.sampling.substeps):
            start, slopes = ((wiring.add(Layer.linear(end, zero)), one),) if step else end, 0
            end = start
            for reach, weight in _STAGES[self.sampling.method]:
                at = (*start, (slopes, float(reach * h) * one)) if reach else start
                state = wiring.add(Layer.linear(at, zero))
                slopes = wiring.add(wiring.call(rates, held, (state, into)))
                end = (*end, (slopes, float(weight * h) * one))
            require_at_most(slopes, MAX_LAYERS, "layers")
        return wiring.finished(Layer.linear(end, zero))

    def in_balls(self, inputs: list[Any], equations: Equations) -> list[Any]:
        x, held = np.array(inputs[: self.states]), inputs[self.states :]
        h = self.sampling.time / self.sampling.substeps

        def change(y: Any) -> Any:
            rates = np.array([rate + 0 * x[0] for rate in equations([*y, *held])[: self.states]])
            return rates * h.numerator / h.denominator

        for _ in range(self.sampling.substeps):
            k1 = change(x)
            if self.sampling.method == "euler":
                x = x + k1
            else:
                k2 = change(x + k1 / 2)
                k3 = change(x + k2 / 2)
                x = x + (k1 + 2 * k2 + 2 * k3 + change(x + k3)) / 6
        return [*x, *equations(inputs)[self.states :]]


@dataclass(frozen=True)
class Holding:
    """A `Scheme` for a true flow, whose memory gains its row at the end of a sample."""

    states: int

    def in_forms(self, graph: Graph, equations: Equations) -> list[Form]:
        rows = equations(graph.inputs)
        pairs = zip(rows[self.states :], graph.inputs[self.states :], strict=False)
        return [*rows[: self.states], *(graph.sum((1, new), (-1, old)) for new, old in pairs)]

    def in_balls(self, inputs: list[Any], equations: Equations) -> list[Any]:
        return [row - inputs[k] * (k >= self.states) for k, row in enumerate(equations(inputs))]
