"""The user's own V, as a second storey on a certified region.

V falls wherever it is below its level and the state is outside that region's centre, and no path
leaves from there. So every path reaches the centre. V need not be positive, nor least anywhere.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..maths.arrays import Floats, Mask
from ..maths.balls import Balls
from ..maths.polytope import Polytope
from ..maths.rational import Rational, round_down
from ..model.course import haven_loops
from ..model.disturbed import Disturbed
from ..model.gradient import WITHOUT_SLOPE, gradient
from ..model.loop import Loop
from ..model.network import Layer, Network
from ..model.problem import Mode, Problem, System

_RISING = ("tanh", "softplus", "softsign", "elu", "erf", "atan", "exp", "log", "sqrt", "sqrt+")
_BATCH = 4096


@dataclass(frozen=True, eq=False)
class Height:
    """V without a last gate that only rises, such as a sigmoid, which changes none of its sets."""

    V: Network

    @cached_property
    def _parts(self) -> tuple[Network, Network]:
        """The height, and V as a function of that."""
        *hidden, last = self.V.layers
        same = Layer.linear(((0, np.ones((1, 1))),), np.zeros(1))
        (source, weight), *others = last.terms
        is_single = hidden and source == len(hidden) and not others and weight.size == 1
        if not (is_single and hidden[-1].function in _RISING and weight.item() > 0):
            return self.V, Network(1, (same,))
        *hidden, gate = hidden
        outer = replace(same, function=gate.function), replace(last, terms=((1, weight),))
        inner = *hidden, Layer.linear(gate.terms, gate.bias)
        return Network(self.V.inputs, inner), Network(1, outer)

    @property
    def graph(self) -> Network:
        return self._parts[0]

    @cached_property
    def loop(self) -> Loop:
        return _as_loop(self.graph)

    @cached_property
    def slope(self) -> Network:
        return gradient(self.graph)

    @cached_property
    def slope_loop(self) -> Loop:
        return _as_loop(self.slope)

    def __call__(self, states: Floats) -> Floats:
        """At states (count, n)."""
        return evaluated(self.graph, states)[:, 0]

    def level(self, height: float) -> float:
        """Each state with V below the result is below this height. Raises Undefined."""
        if height == math.inf:
            return height
        value = _as_loop(self._parts[1]).gate_inputs(Balls(Rational.of(height)))[-1]
        return round_down(value.low.fractions()[0])


@dataclass(frozen=True, eq=False)
class Sublevel:
    """The states of `roi` below the height `top`."""

    height: Height
    top: float
    roi: Polytope

    def contains(self, states: Floats) -> Mask:
        inside = self.roi.contains(states)
        inside[inside] = self.height(states[inside]) < self.top
        return inside


@np.errstate(all="ignore")
def evaluated(graph: Network, states: Floats) -> Floats:
    """Its outputs, in parts that fit the cache."""
    return np.vstack([graph(part) for part in np.array_split(states, 1 + len(states) // _BATCH)])


def stepping_loops(problem: Problem, loop: Loop, origin: Rational, unit: Floats) -> Disturbed:
    """The wide loop takes the steps on which V falls. It is undefined where a limit is broken."""
    if (loops := haven_loops(problem, loop, origin, unit)) is not None:
        return loops
    return Disturbed.of(loop, problem.uncertainty, origin, unit)


def _as_loop(graph: Network) -> Loop:
    """One whose controller is the graph, so that all which bounds a loop can bound it."""
    n, m = graph.inputs, graph.outputs
    mode = Mode(np.zeros((n, n)), np.zeros((n, m)), np.zeros(n), Polytope.everything(n))
    return Loop.of(System((mode,), graph), exits=())


def obstacle(problem: Problem) -> str | None:
    """What the problem has that a V of the user's cannot go with."""
    functions = {layer.function for layer in problem.lyapunov.layers} if problem.lyapunov else ()
    present = {
        "a `goal`": problem.goal,
        "a memory or a delay": len(problem.memory),
        "`require.settling`": problem.require.band is not None,
        "`require.decay`": problem.require.decay,
        "regions that depend on the input": any(mode.guard for mode in problem.modes),
        "a jump or a sinc in it": any(name in functions for name in WITHOUT_SLOPE),
    }
    return next((name for name, is_there in present.items() if is_there), None)
