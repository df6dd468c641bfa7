"""One sample time of a plant's rates, as more of their graph."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..expressions.forms import Form
from ..expressions.graph import Graph
from ..expressions.typed import Equations
from .sampling import Sampling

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
    """A `Scheme` that gives the next state. The inputs other than the state are held."""

    sampling: Sampling
    states: int

    def in_forms(self, graph: Graph, equations: Equations) -> list[Form]:
        x, held = graph.inputs[: self.states], graph.inputs[self.states :]
        h = self.sampling.time / self.sampling.substeps

        def moved(start: list[Form], time: Fraction, slopes: list[Form]) -> list[Form]:
            return [graph.sum((1, a), (time, b)) for a, b in zip(start, slopes, strict=True)]

        for _ in range(self.sampling.substeps):
            end = slopes = x
            for reach, weight in _STAGES[self.sampling.method]:
                slopes = equations([*(moved(x, reach * h, slopes) if reach else x), *held])
                end = moved(end, weight * h, slopes)
            x = end
        return x

    def in_balls(self, inputs: list[Any], equations: Equations) -> list[Any]:
        x, held = np.array(inputs[: self.states]), inputs[self.states :]
        h = self.sampling.time / self.sampling.substeps

        def change(y: Any) -> Any:
            rates = np.array([rate + 0 * x[0] for rate in equations([*y, *held])])
            return rates * h.numerator / h.denominator

        for _ in range(self.sampling.substeps):
            k1 = change(x)
            if self.sampling.method == "euler":
                x = x + k1
            else:
                k2 = change(x + k1 / 2)
                k3 = change(x + k2 / 2)
                x = x + (k1 + 2 * k2 + 2 * k3 + change(x + k3)) / 6
        return list(x)
