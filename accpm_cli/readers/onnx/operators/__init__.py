"""The meaning of each operator on symbolic tensors."""

import numpy as np

from ..affine import Affine
from ..call import Call, Rule, Value
from ..families import FOLDED
from . import (
    constants,
    features,
    jumps,
    linear,
    normalising,
    piecewise,
    refusals,
    selection,
    smooth,
    windows,
)
from . import rearranging as movement

RULES: dict[str, Rule] = (
    constants.RULES
    | features.RULES
    | jumps.RULES
    | linear.RULES
    | movement.RULES
    | normalising.RULES
    | piecewise.RULES
    | selection.RULES
    | smooth.RULES
    | windows.RULES
)


def apply(call: Call) -> list[Value]:
    """The outputs of a node, unless it is one that `folding` decides."""
    if call.is_constant and call.op in FOLDED:
        return constants.fold(call)
    if call.op == "Gather" and isinstance(places := call.inputs[1], Affine):
        return [jumps.looked_up(call, call.constant(0), places)]
    result = RULES.get(call.op, refusals.refuse)(call)
    results = result if isinstance(result, list) else [result]
    # NumPy hands back a scalar where ONNX has a tensor of rank 0.
    return [np.asarray(x) if isinstance(x, np.generic) else x for x in results]
