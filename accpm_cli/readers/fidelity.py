"""Once the ROI is known: read each graph again if it needs care, and hold it against its original.

The checkers guard the search, and this guards the readers. A graph that differs from what the user
gave is an error, and no verdict.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..errors import InputError
from ..maths.arrays import Floats
from ..model.network import Network
from ..model.problem import Problem
from .losses import UNNOTICED, merges_safely, variation
from .part import Placed

_DISTANCES = np.r_[0, np.geomspace(2.0**-20, 2.0**-4, 19), np.linspace(0.1, 1, 32), [1] * 8]
"""In widths of the ROI. The first third lie near the set point, and the last few at corners."""
_CORNERS = 8


@dataclass(frozen=True, eq=False)
class Parts:
    controller: Sequence[Placed]
    """Each reads the one before it. There are none for an explicit law."""
    plant: Placed | None
    varying: Placed | None
    """The plant with its uncertain parameters among its inputs."""
    limits: Sequence[Placed] = ()
    """Those of the last limits of `require.always`."""
    lyapunov: Placed | None = None


@np.errstate(all="ignore")
def faithful(problem: Problem, parts: Parts) -> Problem:
    """The problem with graphs that are true to their parts, unless a fault has been recorded."""
    rng = np.random.default_rng(0)
    x = _spread(problem.near, *problem.roi.bounds, rng)
    network = _read(parts.controller, x) or problem.network
    problem = replace(problem, network=network)
    if parts.lyapunov and (V := _read([parts.lyapunov], x)):
        problem = replace(problem, lyapunov=replace(V, earlier=None))
    if parts.plant is None and parts.varying is None and not parts.limits:
        return problem
    (requested, u), values = problem.system.inputs(x), np.zeros((len(x), 0))
    if parts.plant:
        problem = replace(problem, dynamics=_read([parts.plant], np.c_[x, u]) or problem.dynamics)
    if (uncertainty := problem.uncertainty) and uncertainty.names:
        lower, upper = uncertainty.parameters.lower, uncertainty.parameters.upper
        values = _spread(lower / 2 + upper / 2, lower, upper, rng)
    if parts.varying and uncertainty:
        plant = _read([parts.varying], np.c_[x, u, values]) or uncertainty.plant
        problem = replace(problem, uncertainty=replace(uncertainty, plant=plant))
    always = list(problem.require.always)
    for index, part in enumerate(parts.limits, len(always) - len(parts.limits)):
        graph = _read([part], np.c_[x, u, requested, values]) or always[index].graph
        always[index] = replace(always[index], graph=replace(graph, earlier=None))
    return replace(problem, require=replace(problem.require, always=tuple(always)))


def _spread(centre: Floats, lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """Points (count, size) of a box, ever further from the centre."""
    shares = rng.uniform(-1, 1, (len(_DISTANCES), len(centre)))
    shares[-_CORNERS:] = np.sign(shares[-_CORNERS:])
    shares[2::2] = -shares[1:-1:2]
    shares *= _DISTANCES[:, None] / np.abs(shares).max(axis=1, keepdims=True)
    return np.asarray(centre + shares * np.where(shares > 0, upper - centre, centre - lower))


def _read(chain: Sequence[Placed], inputs: Floats) -> Network | None:
    """The parts as one graph. None if there is none, or no value at the set point, or a fault."""
    whole, is_plain, was_right = None, True, True
    for part, place in chain:
        own = inputs if whole is None else whole(inputs)
        finite = np.asarray(np.isfinite(own).all(axis=1))
        if not finite[0]:
            return None
        with place.catching():
            network = part.careful(own[finite])
            if fault := part.fault(network, own[finite]):
                raise InputError(fault)
            if network is not part.network:
                is_plain = False
                was_right = was_right and not part.fault(part.network, own[finite])
        if not place.sound:
            return None
        if whole is None or merges_safely(whole, network, inputs[finite]):
            whole = network if whole is None else whole.then(network)
        else:
            is_plain, merged, whole = False, whole.then(network), whole.before(network)
            was_right = was_right and _agree(merged(inputs[finite]), whole(inputs[finite]))
    if whole is None or is_plain or not was_right:
        return whole
    return replace(whole, earlier=reduce(Network.then, (part.network for part, _ in chain)))


def _agree(merged: Floats, apart: Floats) -> bool:
    return not (np.abs(merged - apart) > UNNOTICED * variation(apart)).any()
