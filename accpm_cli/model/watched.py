"""A loop that is undefined wherever a limit is broken.

Each limit becomes the square root of its slack: a gate of the plant that nothing reads. All that
bounds or simulates a loop fails where a gate may be undefined, between samples too. So limits need
no rule of their own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..errors import InputError
from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from .domain import with_inputs
from .loop import projects
from .network import Layer, Network
from .periods import period_fault
from .problem import Problem, System
from .requirements import Limit
from .wiring import Wiring, rewired

_End = Fraction | float


def watched(system: System, limits: Sequence[Limit], n: int, more: Sequence[int]) -> System:
    """The limits' graphs read the first n states, the inputs, and then the states `more`."""
    if not limits:
        return system
    size, m = system.network.inputs, system.network.outputs
    if projects(system) and any(limit.reads(slice(n, n + m)) for limit in limits):
        raise InputError("a limit cannot read an input that is projected")
    if system.limits and not projects(system):
        requests = any(limit.reads(slice(n + m, n + 2 * m)) for limit in limits)
        system = _with_requests(system) if requests else system
    wiring = Wiring(width := size + system.network.outputs)
    read = np.eye(width)[np.r_[:n, size : size + m, width - m : width, list(more)].astype(int)]
    for limit in limits:
        value = wiring.call(limit.graph, (0, read[: limit.graph.inputs]))
        ends = np.array(limit.closed)
        if len(signs := np.array([1.0, -1.0])[finite := np.isfinite(ends)]):
            slack = ((wiring.add(value), signs[:, None]),), -signs * ends[finite]
            wiring.add(Layer.smooth("sqrt", *slack))
    rows = size * len(system.modes)
    last = Layer.linear(((0, np.zeros((rows, width))),), np.zeros(rows))
    if system.dynamics is not None:
        last = wiring.call(system.dynamics, (0, np.eye(width)))
    system = replace(system, dynamics=wiring.finished(last))
    # A whole turn must not hide a limit on the angle itself.
    return replace(system, angles=tuple(a for a in system.angles if not period_fault(system, a)))


def open_limits(problem: Problem) -> list[Limit]:
    """Those of `always` that the input's own limits do not imply.

    A saturated input lies on such a limit, which no bound with a rounding in it could show.
    """
    n, m, found = len(problem.near), problem.network.outputs, []
    lower, upper = (problem.limits or Polytope.everything(m)).bounds
    for limit in problem.require.always:
        box = np.tile([-np.inf, np.inf], (limit.graph.inputs, 1))
        box[n : n + m] = np.c_[lower, upper]
        (low, high), (least, most) = _range(limit.graph, box), limit.closed
        found += [] if least <= low and high <= most else [limit]
    return found


def _range(graph: Network, box: Floats) -> tuple[_End, _End]:
    """Of a piecewise-affine graph's output, by exact intervals. The box is (inputs, 2)."""
    if graph.is_smooth:
        return -math.inf, math.inf
    signals = [[[Fraction(end) if math.isfinite(end) else end for end in row] for row in box]]
    for layer in graph.layers:
        signals.append([])
        for row, bias in enumerate(layer.bias.tolist()):
            terms = [
                sorted(Fraction(weight) * end for end in ends)
                for source, W in layer.terms
                for weight, ends in zip(W[row].tolist(), signals[source], strict=True)
                if weight
            ]
            low, high = (sum((each[side] for each in terms), Fraction(bias)) for side in (0, 1))
            points = [low, high, *[Fraction(0)] * bool(low < 0 < high)]
            slopes = (Fraction((layer.below if a < 0 else layer.above)[row]) for a in points)
            values = [slope and slope * a for slope, a in zip(slopes, points, strict=True)]
            signals[-1].append([min(values), max(values)])
    low, high = signals[-1][0]
    return low, high


def _with_requests(system: System) -> System:
    """The system with a second copy of its inputs, which has no limits and moves nothing."""
    assert system.limits is not None
    n, m = system.network.inputs, system.network.outputs
    modes = (
        replace(x, B=np.pad(x.B, ((0, 0), (0, m))), guard=x.guard and with_inputs(x.guard, m))
        for x in system.modes
    )
    return replace(
        system,
        modes=tuple(modes),
        network=rewired(system.network, np.eye(n), np.tile(np.eye(m), (2, 1))),
        limits=with_inputs(system.limits, m),
        steady=None if system.steady is None else np.tile(system.steady, 2),
        dynamics=system.dynamics and rewired(system.dynamics, np.eye(n + m, n + 2 * m)),
    )
