"""Which input of a graph is the state, in what shape, and which output is the control."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import onnx

from ...errors import InputError
from .affine import Shape
from .files import quoted, text
from .limits import checked_shape
from .tensors import Type, element_type, is_float

LISTED_OUTPUTS = 20
"""A message that lists more is no longer read."""
_LARGEST_BATCH, _BATCHES = 1024, 3
"""So many traced batches are tried, up to that size."""


@dataclass(frozen=True)
class Layout:
    """The input has the shape `fed`, and holds `batch` states. We interpret it in shape `read`."""

    fed: Shape
    read: Shape
    batch: int

    @property
    def inputs(self) -> int:
        return math.prod(self.fed) // self.batch


@dataclass(frozen=True)
class StateInput:
    name: str
    shape: Shape
    type: Type

    def layouts(self) -> list[Layout]:
        """The ways to take the input, the likeliest first.

        A fixed first axis may be a batch, as in [32, 2], or part of the state, as in [2, 1]. A
        batch is cheapest to read as a batch of one, but the graph may have its size built in.
        """
        whole = Layout(self.shape, self.shape, 1)
        if len(self.shape) < 2 or self.shape[0] == 1:
            return [whole]
        batch, *rest = self.shape
        return [Layout(self.shape, (1, *rest), batch), Layout(self.shape, self.shape, batch), whole]


def free_inputs(graph: onnx.GraphProto) -> list[onnx.ValueInfoProto]:
    """The inputs that have no stored value. Old exporters list the weights as inputs too."""
    stored = {tensor.name for tensor in graph.initializer}
    stored |= {sparse.values.name for sparse in graph.sparse_initializer}
    return [item for item in graph.input if item.name not in stored]


def state_input(graph: onnx.GraphProto, item: onnx.ValueInfoProto | None = None) -> StateInput:
    """The given input, or the first that has no stored value."""
    item = next(iter(free_inputs(graph)), None) if item is None else item
    if item is None:
        raise InputError("the graph has no input for the state; export it with one")
    kind = item.type.tensor_type
    if not kind.elem_type or not is_float(dtype := element_type(kind.elem_type)):
        raise InputError(
            f"the input {quoted(item.name)} is not a tensor of floats; export the controller with "
            "a float32 or float64 example of the state"
        )
    sizes = [max(axis.dim_value, 0) for axis in kind.shape.dim]
    if not kind.HasField("shape") or (sizes and not any(sizes)) or sizes == [1, 0]:
        sizes = [*(sizes or [1, 0])[:-1], _first_layer_inputs(graph, item.name)]
    # An axis of any size is a batch.
    return StateInput(item.name, checked_shape(size or 1 for size in sizes), dtype)


def traced_batches(graph: onnx.GraphProto, state: StateInput) -> list[Layout]:
    """If the batch is open: the sizes that the exporter's example may have left in constants."""
    axes = free_inputs(graph)[0].type.tensor_type.shape.dim
    if len(axes) < 2 or axes[0].dim_value > 0:
        return []
    constants = {tensor.name: tensor for tensor in graph.initializer}
    for node in (node for node in graph.node if node.op_type == "Constant" and node.attribute):
        constants |= dict.fromkeys(node.output, node.attribute[0].t)
    sizes = []
    for node in graph.node:
        for tensor in (constants[name] for name in node.input if name in constants):
            is_shape = tensor.data_type == tensor.INT64 and list(tensor.dims) in ([2], [3])
            if is_shape and not tensor.external_data:
                with suppress(ValueError):
                    sizes.append(int(onnx.numpy_helper.to_array(tensor)[0]))
            elif node.op_type == "Concat":
                sizes += tensor.dims[:1]
    shapes = [
        (size, *state.shape[1:]) for size in dict.fromkeys(sizes) if 1 < size <= _LARGEST_BATCH
    ]
    return [Layout(shape, shape, shape[0]) for shape in shapes[:_BATCHES]]


def _first_layer_inputs(graph: onnx.GraphProto, name: str) -> int:
    """The size of a state whose own shape is left open, from the first dense layer."""
    matrices = {tensor.name: tensor.dims for tensor in graph.initializer if len(tensor.dims) == 2}
    for node in graph.node:
        if node.op_type in ("Gemm", "MatMul") and node.input[1:] and node.input[1] in matrices:
            transposed = any(item.name == "transB" and item.i for item in node.attribute)
            return int(matrices[node.input[1]][transposed])
    raise InputError(
        f"the input {quoted(name)} has no known size; export the controller with a fixed number "
        "of states, leaving only the batch open"
    )


def chosen_output(graph: onnx.GraphProto, choice: int | str | None) -> str:
    """The name of the output with this name or index; by default, of the first."""
    names = [item.name for item in graph.output]
    by_label = {str(place): name for place, name in enumerate(names)}
    if isinstance(choice, str):
        by_label |= {text(name): name for name in names}
    label = "0" if choice is None else str(choice)
    if label not in by_label:
        raise InputError(f"there is no output {choice!r}; choose one of: {listed_outputs(graph)}")
    name: str = by_label[label]
    return name


def listed_outputs(graph: onnx.GraphProto, start: int = 0) -> str:
    """The outputs from this index on, by index and name."""
    items = [f"{place} {quoted(item.name)}" for place, item in enumerate(graph.output)][start:]
    more = len(items) - LISTED_OUTPUTS
    return ", ".join(items[:LISTED_OUTPUTS]) + f" and {more:,} more" * (more > 0)
