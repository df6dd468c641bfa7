"""What is checked on loading, when nothing is known of the states that matter."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from ...errors import InputError
from ...maths.arrays import Floats, Mask
from ...model.network import Network
from .careful import apart_reading
from .comparison import Comparison, disagreement
from .signature import Layout
from .source import Source
from .steps import Wire
from .trace import Trace
from .undefined import defined_states, is_finite

PROBE_SCALES = (0.0, 0.01, 0.3, 1.0, 3.0, 100.0)
"""The sizes of the states tried. They span the usual units, and both sides of a saturation."""

AGREEMENT = 1e-12
"""A difference of this share of an output's size is put down to rounding at once."""

DISTURBANCE = 1e-11
"""The relative noise that stands in for rounding, with a margin of 100,000."""

USUAL_SIZE = 0.25
"""The quantile of a smooth output's values that stands for its size. The largest, of a power or an
exponential, would hide a fault at all the other states."""


def require_domain(network: Network, trace: Trace) -> None:
    """Raise an error if a gate was dropped though the file's output is undefined where it is.

    A weight of 0 drops a gate, but 0 times NaN is NaN. So ONNX is run with NaN in its place.
    """
    spoiled: dict[Wire, Mask] = {}
    for step in trace.steps:
        for signals in step.call.partial:
            if (dropped := step.call.circuit.dropped(signals)).any():
                spoiled[step.outputs[0]] = spoiled.get(step.outputs[0], False) | dropped
    if not spoiled:
        return
    for state in defined_states(network)[:1]:
        feeds = np.resize(state, (1, *trace.layout.read))
        if np.isnan(trace.run(feeds, spoiled=spoiled)[0, : network.outputs]).any():
            label = next(step.call.label for step in trace.steps if step.outputs[0] in spoiled)
            raise InputError(
                f"{label} or a later node can be undefined, and though its result is multiplied "
                "by 0 or cancels, the output is then NaN; remove that part of the graph"
            )


def require_agreement(network: Network, trace: Trace, source: Source) -> None:
    """Raise an error if an operator or the layout was misread. Rounding is left to the guard.

    The states of a batch differ, so a graph that mixes them does not pass as batched.
    """
    states = _probes(network, trace.layout)
    comparison = _compared(network, trace, states)
    if not network.is_smooth and not np.isfinite(comparison.expected).all():
        raise InputError("its output is infinite or NaN at some states; rescale or retrain it")
    if fault := comparison.fault():
        # A weight that has underflowed leaves no sign of itself in the network.
        with suppress(InputError):
            if not _compared(apart_reading(source, states), trace, states).fault():
                return
        raise InputError(disagreement(fault))
    if (comparison.void | ~states.any(axis=1)).all():
        raise InputError(
            "its output is infinite or NaN at nearly all the states tried, so the reading cannot "
            "be checked; clip what goes into Log, Sqrt, Pow and Exp"
        )


def _compared(network: Network, trace: Trace, states: Floats) -> Comparison:
    usual = USUAL_SIZE if network.is_smooth else 1.0
    comparison = Comparison(network, trace, states, partial(_wrong, usual))
    comparison.allow_for_noise(DISTURBANCE, in_network=True)
    return comparison


def _wrong(usual: float, error: Floats, outputs: Floats, doubt: Floats) -> Mask:
    sizes = np.nan_to_num(np.abs(outputs))
    sizes = np.maximum(sizes, np.quantile(sizes, usual, axis=0))
    return np.asarray((np.abs(error) > AGREEMENT * sizes + doubt).any(axis=1))


def _probes(network: Network, layout: Layout) -> Floats:
    """The states to try (count, inputs), with more if the network is undefined at the usual."""
    random, shape = np.random.default_rng(0), (layout.batch, network.inputs)
    probes = np.concatenate([scale * random.standard_normal(shape) for scale in PROBE_SCALES])
    if not network.is_smooth or is_finite(network(probes)).all():
        return probes
    states = defined_states(network)
    if not len(states):
        return probes
    chosen = np.linspace(0, len(states), len(probes), endpoint=False).astype(int)
    return np.concatenate([probes, states[chosen]])
