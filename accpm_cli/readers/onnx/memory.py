"""A file that takes its hidden state and gives it back, as one with one input and one output."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ...errors import InputError
from .files import quoted, text
from .inputs import join_inputs
from .signature import chosen_output, free_inputs, listed_outputs, state_input

_JOINED = "the control and the memory"


def join_memory(
    graph: onnx.GraphProto, memory: Mapping[str, str], output: int | str | None
) -> tuple[str, list[str]]:
    """In place: the hidden state comes last on both sides, and the graph has no other output.

    `memory` maps inputs to outputs. Gives the control's name, and a label for each hidden entry.
    """
    inputs = {text(item.name): item for item in free_inputs(graph)}
    outputs = {text(item.name): item.name for item in graph.output}
    for name, source in memory.items():
        if name not in inputs or source not in outputs:
            raise InputError(
                f"`memory` must map an input to the output that feeds it, and has {quoted(name)}: "
                f"{quoted(source)}. The inputs are {', '.join(map(quoted, list(inputs)[:20]))}, "
                f"and the outputs {listed_outputs(graph)}"
            )
    seen = [item for name, item in inputs.items() if name not in memory]
    controls = [item for name, item in outputs.items() if name not in memory.values()]
    if not seen or not (controls or output is not None):
        raise InputError("`memory` leaves no input for the state, or no output for the control")
    control = controls[0] if output is None else chosen_output(graph, output)
    sizes = {name: math.prod(state_input(graph, inputs[name]).shape) for name in memory}
    parts = [(control, -1, "the control")]
    parts += [(outputs[memory[x]], n, f"{memory[x]}, which must fit {x}") for x, n in sizes.items()]
    kind = seen[0].type.tensor_type.elem_type
    flat = [f"{_JOINED}: {index}" for index in range(len(parts))]
    for (name, size, label), row in zip(parts, flat, strict=True):
        shape = numpy_helper.from_array(np.array([1, size], np.int64), f"{row}: shape")
        graph.initializer.append(shape)
        graph.node.append(helper.make_node("Cast", [name], [f"{row}: floats"], to=kind))
        graph.node.append(helper.make_node("Reshape", [f"{row}: floats", shape.name], [row], label))
    graph.node.append(helper.make_node("Concat", flat, [_JOINED], axis=1))
    join_inputs(graph, [*seen, *(inputs[name] for name in memory)], batched=False)
    del graph.output[:]
    graph.output.append(onnx.ValueInfoProto(name=_JOINED))
    return control, [f"{name}[{k}]" for name, size in sizes.items() for k in range(size)]
