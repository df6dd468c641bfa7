"""`controller.arithmetic: float32`: the network's rounding, as one more uncertain value.

The network is cast to float32 and run in it, and so may the removal of its offset be.
`observation` and `action` count as real.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..maths.arrays import Floats
from ..maths.float32 import UNIT, ZERO, Rounded
from ..maths.polytope import Polytope
from ..model.network import PRODUCT, Network
from ..model.problem import Problem
from ..model.uncertainty import Range, Uncertainty
from ..wording import vector
from .part import Adapted, Placed

_WALLS = 8.0
"""Where the plant's domain has no end, it is cut off at this multiple of the ROI."""
_MATRICES = ("gain", "layers")


@np.errstate(all="ignore")
def with_rounding(problem: Problem, chain: Sequence[Placed]) -> Problem:
    """`chain` is the controller's parts. Raises InputError."""
    if problem.inputs == () or problem.keep_in_roi or any(x.guard for x in problem.modes):
        raise InputError(
            "expected a network or a gain, with no `keep_in_roi` and no regions over the input"
        )
    if len(problem.memory) or any(isinstance(part, Adapted) for part, _ in chain):
        raise InputError("expected a loop with no memory, and an `action` that reads no state")
    if problem.hold == 0:
        raise InputError("expected a `sample_time`, since a rounded input jumps at every moment")
    corners = np.array([mode.region.bounds for mode in problem.modes])
    lower, upper = corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)
    old, warnings = problem.uncertainty or Uncertainty(), problem.warnings
    if not np.isfinite(error := _error(problem, chain, lower, upper, old.noise)).all():
        walls = problem.unscaled_roi.scaled(_WALLS * max(problem.scale, 1), problem.near).bounds
        turns = np.isin(np.arange(len(lower)), problem.angles)
        lower, upper = (
            np.where(np.isfinite(end) | turns, end, wall)
            for end, wall in zip((lower, upper), walls, strict=True)
        )
        error, box = _error(problem, chain, lower, upper, old.noise), Polytope.box(lower, upper)
        modes = tuple(replace(x, region=x.region.intersect(box)) for x in problem.modes)
        problem = replace(problem, modes=modes, unmended=None, earlier=())
        warnings += (
            f"float32's rounding grows with the state, so the plant's domain is cut off at "
            f"{vector(lower)} and {vector(upper)}; give `plant.domain` to choose that",
        )
    if not np.isfinite(error).all():
        raise InputError("the network's rounding has no bound on the plant's domain: narrow that")
    return replace(
        problem,
        uncertainty=replace(old, rounding=Range(-error, error)),
        settle=problem.within if problem.settle is None else problem.settle,
        warnings=warnings,
    )


def _error(
    problem: Problem, chain: Sequence[Placed], lower: Floats, upper: Floats, noise: Range
) -> Floats:
    """Of the input before its limits, for states between two corners."""
    if len(noise.lower):
        lower, upper = lower + np.minimum(noise.lower, 0), upper + np.maximum(noise.upper, 0)
    x = Rounded(lower, upper, np.zeros(len(lower)))
    for part, place in chain:
        if (trace := getattr(getattr(part, "export", part), "trace", None)) is not None:
            from .onnx.rounding import in_float32

            x = in_float32(trace, x, part.network.outputs)
        elif place.keys[-1] in _MATRICES:
            x = _rounded(part.network, x.once_more())
        else:
            x = _real(part.network, x)
    if not problem.remove_offset:
        return x.error
    steady = 0.0 if problem.steady_input is None else np.abs(problem.steady_input)
    return np.asarray(2 * x.error + 8 * UNIT * (x.size + steady))


def _rounded(network: Network, x: Rounded) -> Rounded:
    """A chain of matrices, with or without ReLUs."""
    for layer in network.layers:
        x = Rounded.stored(layer.terms[0][1]) @ x + Rounded.stored(layer.bias)
        x = x if layer.is_linear else x.choosing(np.maximum, ZERO)
    return x


def _real(network: Network, x: Rounded) -> Rounded:
    """A graph that only passes errors on. An entry that it does not read may be unbounded."""
    signals = [x]
    for layer in network.layers:
        low, high, error = layer.bias, layer.bias, np.zeros(len(layer.bias))
        for source, W in layer.terms:
            each = signals[source]
            ends = [np.where(W == 0, 0.0, W * end) for end in (each.lower, each.upper)]
            low, high = low + np.minimum(*ends).sum(axis=1), high + np.maximum(*ends).sum(axis=1)
            error = error + np.where(W == 0, 0.0, np.abs(W) * each.error).sum(axis=1)
        a = Rounded(low, high, error)
        if layer.function == PRODUCT:
            found = a.moved(lambda v: v[: len(v) // 2]) * a.moved(lambda v: v[len(v) // 2 :])
        elif layer.function:
            found = a.through(layer.function)
        else:
            values = [layer.gated(end) for end in (low, high, np.clip(0, low, high))]
            steepest = np.maximum(np.abs(layer.below), np.abs(layer.above))
            found = Rounded(np.min(values, axis=0), np.max(values, axis=0), steepest * error)
        signals.append(found if x.error.any() else replace(found, error=np.zeros(layer.width)))
    return signals[-1]
