"""Hold a network against the text that it was made from, so that a faulty rewrite is an error."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb

from ...maths.arrays import Floats
from ...maths.ball_functions import precision
from ...model.network import Network
from ...wording import vector
from ..losses import UNNOTICED, variation
from .balls import BITS, outputs_of

_EVERY = 3
_BEYOND = (4.0, 32.0)
"""A flag may enlarge the ROI, and grown paths may leave it."""
_OFF_KINKS, _STEP = 2.0**-30, 2.0**-200
"""In widths of the ROI. Slopes are taken beside the set point, since a rounding may move a kink
that is typed to lie there, and over a step that no feature is narrower than."""
_OF_VALUE, _OF_SLOPE = 2.0**-46, 2.0**-20
"""The shares of a value and of a slope by which they may differ too."""
_OF_WEIGHTS = 2.0**-250
"""What the last remainder of a weight leaves, where a result should be exactly 0."""


@np.errstate(all="ignore")
def mismatch(
    network: Network, typed: Callable[[list[Any]], list[Any]], inputs: Floats
) -> str | None:
    """Where the two differ in a value or a slope. `typed` maps one row of balls for each input."""
    centre, inside = inputs[0], inputs[::_EVERY]
    beyond = [centre + times * (x - centre) for times in _BEYOND for x in inputs[-2:]]
    points = np.vstack([inside, beyond])
    ways = np.random.default_rng(0).uniform(-1, 1, (3, len(centre))) * np.ptp(inputs, axis=0)
    with precision(BITS):
        balls, way = np.frompyfunc(arb, 1, 1)(points), ways.astype(object)
        bases = balls[0] + way[:1] * np.array([[_OFF_KINKS], [-_OFF_KINKS]])
        at = np.vstack([balls, bases, bases + _STEP * way[1], bases + _STEP * way[2]]).T
        truth = np.array([value + 0 * at[0] for value in typed(list(at))]).T
        errors = outputs_of(network, at).T - truth
        true, wrong = (_with_slopes(each, len(points)) for each in (truth, errors))
        values = true.astype(float)
        misses = np.frompyfunc(arb.abs_lower, 1, 1)(wrong).astype(float)
    count, last = len(points), network.layers[-1]
    scale = variation(values[: len(inside)])
    far = np.fmax(np.abs(values[len(inside) : count]), scale.max(axis=0))
    allowed = UNNOTICED * np.vstack([scale, far]) + _OF_VALUE * np.abs(values[:count])
    allowed = np.vstack([allowed, _OF_SLOPE * (np.abs(values[count:]) + scale[0])])
    allowed += _OF_WEIGHTS * np.abs(np.column_stack([last.bias, *dict(last.terms).values()])).max(1)
    for row, output in np.argwhere((misses > allowed) & np.isfinite(values))[:1]:
        what, where = ("value", points[row]) if row < count else ("slope", centre)
        return (
            f"expected expressions that can be stored faithfully, found that the {what} of number "
            f"{output + 1} would be off by {misses[row, output]:.3g} at {vector(where)}; take out "
            "large terms that cancel, and if there are none, report this as a fault of lyap"
        )
    return None


def _with_slopes(values: Any, count: int) -> Any:
    """The values at the points, and then the four slopes."""
    return np.vstack(
        [values[:count], (values[count + 2 :] - values[[count, count + 1] * 2]) / _STEP]
    )
