"""Give a graph with several inputs one, which holds them all in their order."""

from __future__ import annotations

import math
import re

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ...errors import InputError
from .files import quoted, text
from .limits import checked_shape
from .signature import state_input

_DROPPED_CONSTANT = re.compile(r"/[xy]:0$|normalization.*/", re.IGNORECASE)
"""TensorFlow's name for a constant operand, which Keras's exporter can turn into an input."""
_JOINED = "all inputs"


class ExtraInputError(InputError):
    """The output needs an input other than the first."""


def join_inputs(
    graph: onnx.GraphProto, items: list[onnx.ValueInfoProto], *, batched: bool = True
) -> None:
    """In place. If it may be `batched`, a fixed first axis that all the inputs share is a batch."""
    for item in items[1:]:
        if _DROPPED_CONSTANT.search(text(item.name)):
            raise InputError(
                f"the extra input {quoted(item.name)} has no value: Keras's exporter has dropped "
                "the mean or variance of a Normalization layer; use Rescaling with the same numbers"
            )
    parts = [state_input(graph, item) for item in items]
    firsts = {part.shape[0] if len(part.shape) > 1 else 1 for part in parts}
    batch, start = firsts.pop() if batched and len(firsts) == 1 else 1, 0
    for part in parts:
        size = math.prod(part.shape) // batch
        shape = (-1, *part.shape[1:]) if batch > 1 else part.shape
        places, sizes, flat = (f"{_JOINED}: {start}: {x}" for x in ("places", "shape", "entries"))
        for name, values in ((places, range(start, start + size)), (sizes, shape)):
            graph.initializer.append(numpy_helper.from_array(np.array(values, np.int64), name))
        graph.node.append(helper.make_node("Gather", [_JOINED, places], [flat], axis=1))
        graph.node.append(helper.make_node("Reshape", [flat, sizes], [part.name]))
        start += size
    kind, shape = items[0].type.tensor_type.elem_type, checked_shape((batch, start))
    del graph.input[:]
    graph.input.append(helper.make_tensor_value_info(_JOINED, kind, shape))
