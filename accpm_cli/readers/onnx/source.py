"""One output of a file, ready to be read on any circuit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import onnx

from ...errors import InputError
from .affine import Affine, positions
from .call import SignTest
from .circuit import Circuit
from .files import quoted
from .interpreter import Interpreter
from .signature import Layout, StateInput
from .steps import Wire
from .tensors import TensorStore, is_float
from .trace import Trace


class NoFloatsError(InputError):
    """The output cannot be a control."""


@dataclass(frozen=True, eq=False)
class Source:
    model: onnx.ModelProto
    store: TensorStore
    state: StateInput
    output: str
    layout: Layout

    def read(self, circuit: Circuit, kind: type[Interpreter] = Interpreter) -> tuple[Affine, Trace]:
        """The control for one state, and the steps that lead to it."""
        layout, interpreter = self.layout, kind(self.model, self.store, circuit)
        start = Wire(circuit.state().take(positions(layout.read) % layout.inputs), self.state.type)
        end = interpreter.run(self.state.name, start, self.output)
        control = _control(end, self.output, circuit)
        if layout.read == layout.fed:
            control = control.take(np.arange(max(control.size // layout.batch, 1)))
        return control, Trace(start, interpreter.steps, end, layout)


def _control(wire: Wire, name: str, circuit: Circuit) -> Affine:
    if isinstance(wire.value, SignTest):
        return circuit.smooth("step", wire.value.margin)
    if isinstance(wire.value, Affine):
        return wire.value
    if isinstance(wire.value, tuple) or not is_float(wire.type) or not wire.value.size:
        raise NoFloatsError(f"the output {quoted(name)} holds no floats; choose another output")
    return Affine.of(wire.value)
