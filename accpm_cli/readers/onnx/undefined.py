"""The states at which a network is undefined, by a root, a logarithm or a quotient."""

from __future__ import annotations

import numpy as np

from ...maths.arrays import Floats, Mask
from ...model.network import Network

SEARCH_SCALES = np.geomspace(1e-3, 1e6, 128)
"""The sizes of the states among which we look for some at which a network is defined."""

OTHER_UNITS = (1e-9, 1e9)
"""If it is defined at none of those, the search moves by these factors."""

SEARCH_SPREAD = 0.3
"""The entries of a state of one sign differ by about this share, so that they are told apart."""


def is_finite(values: Floats) -> Mask:
    """Which rows of (count, size) hold only finite numbers."""
    return np.asarray(np.isfinite(values).all(axis=1))


def faults(network: Network, states: Floats) -> tuple[Mask, Mask]:
    """The states at which the first gate to fail gives NaN, and those at which it gives infinity.

    NaN shows a state outside the domain. Infinity is a pole or an overflow, and then even the
    weights of 0 that follow give NaN.
    """
    outside, infinite = np.zeros(len(states), bool), np.zeros(len(states), bool)
    signals = [states]
    for layer in network.layers:
        a = layer.bias + sum(signals[source] @ weights.T for source, weights in layer.terms)
        signals.append(layer.gated(a))
        outside |= ~infinite & np.isnan(signals[-1]).any(axis=1)
        infinite |= ~outside & ~is_finite(signals[-1])
    return outside, infinite


def defined_states(network: Network) -> Floats:
    """Some states (count, inputs) at which all its gates are finite, from small to large."""
    draws = np.random.default_rng(0).standard_normal((len(SEARCH_SCALES), 2, network.inputs))
    one_sign = np.exp(SEARCH_SPREAD * draws) * [[1.0], [-1.0]]
    states = SEARCH_SCALES[:, None, None] * np.concatenate([draws, one_sign], axis=1)
    states = states.reshape(-1, network.inputs)
    for unit in (1.0, *OTHER_UNITS):
        outside, infinite = faults(network, unit * states)
        if (defined := ~outside & ~infinite).any():
            break
    return np.asarray(unit * states[defined])
