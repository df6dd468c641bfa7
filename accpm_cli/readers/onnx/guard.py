"""Hold a reading against the file where it is used: on the ROI, and somewhat beyond."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from ...errors import InputError
from ...maths.arrays import Floats, Mask
from ...model.network import Network
from .comparison import Comparison
from .trace import Trace
from .undefined import is_finite

AGREEMENT = 1e-8
"""The share of an output's variation by which it may be off, and likewise of its slopes."""

ROUNDING = 1e-12
"""Or this share of its size, for an output that lies far from 0 and hardly varies."""

DISTURBANCE = 1e-13
"""The relative noise that stands in for the file's rounding in float64, with a margin of 1,000."""

BEYOND = (3.0, 10.0)
"""The ROI may be scaled up afterwards, so the farthest inputs are also tried at these scales."""

FARTHEST = 16

STEPS = (1e-3, 1e-6)
"""The slopes are taken over these shares of each input's range, to either side."""


def fault(network: Network, trace: Trace, inputs: Floats) -> str | None:
    """How the network differs from the file, if it does. The first input is the set point's."""
    if batched := trace.batched():
        # This is much quicker, but a difference may only mean that the graph takes no batches.
        with suppress(InputError):
            if not _fault(network, batched, inputs):
                return None
    return _fault(network, trace, inputs)


def _fault(network: Network, trace: Trace, inputs: Floats) -> str | None:
    centre, offsets = inputs[0], inputs - inputs[0]
    ranges = np.abs(offsets).max(axis=0)
    distances = (np.abs(offsets) / np.where(ranges > 0, ranges, 1.0)).sum(axis=1)
    far = offsets[np.argsort(distances)[-FARTHEST:]]
    axes = np.concatenate([np.diag(ranges), -np.diag(ranges)])
    near, beyond = [step * axes for step in STEPS], [scale * far for scale in BEYOND]
    states = np.concatenate([inputs, centre + np.concatenate(near + beyond)])
    comparison = Comparison(network, trace, states, partial(_wrong, len(inputs), len(axes)))
    outer = slice(len(inputs) + len(STEPS) * len(axes), None)
    comparison.void[outer] |= ~is_finite(comparison.expected[outer])
    comparison.allow_for_noise(DISTURBANCE, in_network=False)
    comparison.evaluate_exactly()
    return comparison.fault()


def _wrong(count: int, ring: int, error: Floats, outputs: Floats, doubt: Floats) -> Mask:
    """The rows are `count` inputs, then a `ring` about the first for each of the STEPS."""
    changes = np.nan_to_num(np.abs(outputs - outputs[0]))
    variation = np.nan_to_num(np.fmax.reduce(outputs[:count]) - np.fmin.reduce(outputs[:count]))
    doubt = doubt + ROUNDING * np.abs(outputs)
    wrong = np.abs(error) > AGREEMENT * np.maximum(variation, changes) + doubt
    for index, step in enumerate(STEPS):
        rows = slice(count + index * ring, count + (index + 1) * ring)
        slopes = np.maximum(changes[rows].max(axis=0), step * variation)
        wrong[rows] |= np.abs(error[rows] - error[0]) > AGREEMENT * slopes + doubt[rows] + doubt[0]
    return np.asarray(wrong.any(axis=1))
