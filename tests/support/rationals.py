"""Piecewise-affine loops in Python's fractions, by formulas of their own."""

import itertools
from fractions import Fraction

import numpy as np

exactly = np.vectorize(Fraction, otypes=[object])
HAIR = Fraction(1, 2**300)
"""Far less than a float can tell apart from the numbers in a test."""


def entries(array):
    """A `Rational` as an array of fractions."""
    return np.array(array.fractions(), dtype=object).reshape(array.shape)


def vertices(lower, upper):
    return exactly(list(itertools.product(*zip(lower, upper, strict=True))))


def output(network, x):
    signals = [x]
    for layer in network.layers:
        a = exactly(layer.bias) + sum(exactly(W) @ signals[source] for source, W in layer.terms)
        signals.append(a * exactly(np.where(a < 0, layer.below, layer.above)))
    return signals[-1]


def successor(system, x, noise=0, push=0):
    """Under the first mode that acts, and at most a box of limits. None outside the domain."""
    u = output(system.network, x + noise)
    if system.offset_at is not None:
        u = u - output(system.network, exactly(system.offset_at))
    if system.limits is not None:
        u = np.clip(u, *exactly(system.limits.bounds))
    for mode in system.modes:
        if not len(mode.region.h) or (exactly(mode.region.F) @ x <= mode.region.h).all():
            return exactly(mode.A) @ x + exactly(mode.B) @ u + exactly(mode.c) + push
    return None
