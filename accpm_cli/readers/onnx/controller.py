"""From a path to a controller."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from ...errors import InputError
from ...maths.arrays import Floats
from ...model.network import Layer, Network
from . import guard
from .careful import apart_reading, is_lossy
from .circuit import Circuit
from .dependence import ignores_state
from .files import load_model, quoted, text
from .inputs import ExtraInputError, join_inputs
from .limits import TooLargeError, checked_shape
from .loading import require_agreement, require_domain
from .memory import join_memory
from .scopes import opsets_of
from .signature import (
    StateInput,
    chosen_output,
    free_inputs,
    listed_outputs,
    state_input,
    traced_batches,
)
from .source import NoFloatsError, Source
from .tensors import TensorStore
from .trace import Trace


@dataclass(frozen=True, eq=False)
class Controller:
    """A network, and where it came from. It is a `Part`.

    `files` are the model and each external data file that was read. `operators` counts the nodes
    that the chosen output needs.
    """

    network: Network
    files: tuple[Path, ...]
    state: StateInput
    output_name: str
    output_names: tuple[str, ...]
    hidden: tuple[str, ...]
    """A label for each entry of a hidden state. Those are the last inputs and outputs."""
    opset: int | None
    producer: str
    operators: dict[str, int]
    source: Source = field(repr=False)
    trace: Trace = field(repr=False)

    def careful(self, inputs: Floats) -> Network:
        """`network` itself, unless merging may have lost something on these inputs."""
        with _reporting(self.files[0]):
            is_suspect = is_lossy(self.source, self.trace, inputs)
            if not is_suspect and not guard.fault(self.network, self.trace, inputs):
                return self.network
            network = apart_reading(self.source, inputs)
        return self.network if _is_same(network, self.network) else network

    def fault(self, network: Network, inputs: Floats) -> str | None:
        """How a reading differs from the file by more than a rounding, if it does."""
        with _reporting(self.files[0]):
            return guard.fault(network, self.trace, inputs)

    def describe(self) -> dict[str, Any]:
        """Plain facts, fit for JSON. In a layer's sources 0 is the state and i is layer i."""
        layers = [
            {"width": layer.width, "kind": _kind(layer), "sources": [s for s, _ in layer.terms]}
            for layer in self.network.layers
        ]
        return {
            "inputs": self.network.inputs,
            "outputs": self.network.outputs,
            "input_name": text(self.state.name),
            "input_shape": list(self.state.shape),
            "input_type": self.state.type.name,
            "output_name": self.output_name,
            "output_names": list(self.output_names),
            "opset": self.opset,
            "producer": self.producer,
            "layers": layers,
            "neurons": self.network.neurons,
            "operators": dict(self.operators),
            "files": [str(path) for path in self.files],
        }


def read_controller(
    path: Path, output: int | str | None = None, memory: Mapping[str, str] | None = None
) -> Controller:
    """Read the output with this name or index as a function of the state.

    The default is the first, which must depend on the state if there are others. `memory` maps
    each hidden input to the output that feeds it.
    """
    with _reporting(path):
        return _read(Path(path), output, memory)


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        # Overflows and NaNs are looked for where they matter, and reported as errors.
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _read(path: Path, output: int | str | None, memory: Mapping[str, str] | None) -> Controller:
    model, store = load_model(path), TensorStore(path.parent)
    names = tuple(text(item.name) for item in model.graph.output)
    control, hidden = join_memory(model.graph, memory, output) if memory else (None, [])
    state, name = state_input(model.graph), chosen_output(model.graph, None if memory else output)
    is_guess = output is None and len(model.graph.output) > 1
    try:
        try:
            network, trace, source = _first_reading(model, store, state, name)
        except ExtraInputError:
            join_inputs(model.graph, free_inputs(model.graph))
            state = state_input(model.graph)
            network, trace, source = _first_reading(model, store, state, name)
    except NoFloatsError as error:
        if is_guess:
            raise _not_the_control(model.graph, "holds no floats") from error
        raise
    if is_guess and ignores_state(network):
        raise _not_the_control(model.graph, "ignores the state")
    return Controller(
        network=network,
        files=(path, *store.files),
        state=state,
        output_name=text(control or name),
        output_names=names,
        hidden=tuple(hidden),
        opset=opsets_of(model.opset_import).get(""),
        producer=f"{text(model.producer_name)} {text(model.producer_version)}".strip(),
        operators=dict(Counter(step.call.op for step in trace.steps).most_common()),
        source=source,
        trace=trace,
    )


def _not_the_control(graph: onnx.GraphProto, fault: str) -> InputError:
    return InputError(
        f"its first output {quoted(graph.output[0].name)} {fault}; set `controller.output` (for "
        f"`lyap inspect`, `--output`) to the control. The others are: {listed_outputs(graph, 1)}"
    )


def _first_reading(
    model: onnx.ModelProto, store: TensorStore, state: StateInput, name: str
) -> tuple[Network, Trace, Source]:
    """The reading in the first layout of the input that ONNX agrees with."""
    fault: InputError | None = None
    for layout in state.layouts():
        source = Source(model, store, state, name, layout)
        try:
            return *_reading(source), source
        except ExtraInputError:
            raise
        except TooLargeError as error:
            if fault is None:
                raise
            raise InputError(
                f"its fixed batch of {state.shape[0]} is too large to read whole, so export it "
                f"with a batch of 1; taken one state at a time, {fault}"
            ) from error
        except InputError as error:
            fault = error
    for layout in traced_batches(model.graph, state):
        with suppress(InputError):
            return *_reading(source := Source(model, store, state, name, layout)), source
    assert fault is not None
    raise fault


def _reading(source: Source) -> tuple[Network, Trace]:
    layout, circuit = source.layout, Circuit(source.layout.inputs)
    control, trace = source.read(circuit)
    if layout.read != layout.fed:
        # ONNX's evaluator is about to run the whole batch.
        checked_shape((layout.batch, trace.entries))
    network = circuit.network(control)
    require_domain(network, trace)
    require_agreement(network, trace, source)
    return network, trace


def _is_same(first: Network, second: Network) -> bool:
    def parts(network: Network) -> list[Any]:
        return [
            part
            for layer in network.layers
            for part in (layer.function, layer.bias, layer.below, layer.above, *chain(*layer.terms))
        ]

    ours, theirs = parts(first), parts(second)
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))


def _kind(layer: Layer) -> str:
    if layer.function:
        return layer.function
    names = {(1.0, 1.0): "linear", (0.0, 1.0): "relu", (-1.0, 1.0): "abs"}
    slopes = set(zip(layer.below.tolist(), layer.above.tolist(), strict=True))
    kinds = {names.get(pair, "leaky relu" if pair[1] == 1 else "two-slope") for pair in slopes}
    return ", ".join(sorted(kinds))
