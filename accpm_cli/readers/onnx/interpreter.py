"""Run the nodes that one output needs, on a symbolic state."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import onnx

from ...errors import InputError
from .affine import Affine, Array, Tensor
from .attributes import attributes_of, constant_of, opset_of
from .call import Call, SignTest, Value
from .circuit import Circuit
from .families import RECURRENT
from .files import quoted, text
from .folding import Ledger, decides
from .inputs import ExtraInputError
from .legacy import aligned
from .limits import MAX_NODES, require_at_most
from .loops import Unrolling
from .operators import apply
from .operators.constants import require_fitting
from .recurrent import written_out
from .scopes import Name, Scope
from .steps import Step, Wire
from .tensors import TensorStore, Type, element_type, is_float, widened


class Interpreter:
    """Works back from an output, so the order of the nodes in the file does not matter."""

    def __init__(self, model: onnx.ModelProto, store: TensorStore, circuit: Circuit) -> None:
        self.steps: list[Step] = []
        self._store, self._circuit = store, circuit
        self._ledger = Ledger()
        self._nodes = 0
        self._count(len(model.graph.node))
        self._main = Scope.of_model(model)
        self._inputs = {item.name for item in model.graph.input}
        self._functions = {(f.domain, f.name, f.overload): f for f in model.functions}
        self._wires: dict[Name, Wire] = {}
        self._loops: dict[Name, Unrolling] = {}

    def run(self, state_name: str, state: Wire, output_name: str) -> Wire:
        if state_name in self._main.definitions:
            raise InputError(f"the tensor {quoted(state_name)} is defined twice; export it again")
        self._wires[Name(self._main, state_name)] = state
        output = Name(self._main, output_name)
        # The names that wait for the one after them: a stack with a quick test for cycles.
        waiting = {output: None}
        while waiting:
            needed = self._advance(next(reversed(waiting)))
            if needed is None:
                waiting.popitem()
            elif needed in waiting:
                raise InputError(f"the tensor {quoted(needed.text)} depends on itself")
            else:
                waiting[needed] = None
        return self._wires[output]

    def _advance(self, name: Name) -> Name | None:
        """Give `name` its wire, or return a name that must have one first."""
        while name not in self._wires:
            definition = name.scope.definitions.get(name.text)
            if definition is None:
                raise self._undefined(name)
            if isinstance(definition, Name):
                if definition not in self._wires:
                    return definition
                self._wires[name] = self._wires[definition]
            elif isinstance(definition, onnx.NodeProto):
                with _blaming(_label(definition)):
                    needed = self._node(name.scope, name.scope.bound(definition))
                    if needed is not None:
                        return needed
                    if name not in self._wires and name.scope.definitions[name.text] is definition:
                        raise InputError(f"its output {quoted(name.text)} is not supported")
            else:
                with _blaming(f"tensor {quoted(name.text)}"):
                    self._wires[name] = self._constant(self._store.array(definition))
        return None

    def _undefined(self, name: Name) -> InputError:
        if name.scope is self._main and name.text in self._inputs:
            return ExtraInputError(f"the extra input {quoted(name.text)} has no value")
        return InputError(
            f"no node computes the tensor {quoted(name.text)}; export the controller again"
        )

    def _node(self, scope: Scope, node: onnx.NodeProto) -> Name | None:
        function = self._functions.get((node.domain, node.op_type, node.overload))
        if function is not None:
            self._count(1 + len(function.node))
            self._forward(scope, node, scope.body(function, node), list(function.output))
            return None
        names = [scope.find(item) for item in node.input]
        for name in names:
            if name is not None and name not in self._wires:
                return name
        wires = [name and self._wires[name] for name in names]
        call = self._call(scope, node, wires)
        if call.op == "If":
            branch = call.attributes["then_branch" if call.constant(0).item() else "else_branch"]
            self._count(len(branch.node))
            self._forward(scope, node, scope.branch(branch), [item.name for item in branch.output])
            return None
        if call.op == "Loop":
            if (key := Name(scope, node.output[0])) not in self._loops:
                self._loops[key] = Unrolling(scope, call, self._count)
            if (needed := self._loops[key].needed(self._wires)) is None:
                self._forward(scope, node, *self._loops[key].results())
            return needed
        if call.op in RECURRENT:
            function = written_out(call)
            self._count(len(function.node))
            self._forward(scope, node, scope.body(function, node), list(function.output))
            return None
        if call.op == "Constant":
            results = [self._constant(constant_of(call.attributes))]
        else:
            results = self._step(call, wires)
        for output, wire in zip(node.output, results, strict=False):
            self._wires[Name(scope, output)] = wire
        return None

    def _call(self, scope: Scope, node: onnx.NodeProto, wires: list[Wire | None]) -> Call:
        opset = opset_of(node, scope.opsets)
        attributes = attributes_of(node, opset, self._store)
        values = [wire.value if wire else None for wire in wires]
        types = [wire.type if wire else None for wire in wires]
        return Call(node, _label(node), opset, attributes, values, types, self._circuit)

    def _step(self, call: Call, wires: list[Wire | None]) -> list[Wire]:
        for value in call.inputs:
            for tensor in _tensors_in(value):
                self._circuit.charge(tensor)
        lined_up = replace(call, inputs=aligned(call, call.inputs))
        decided = self._ledger.decide(lined_up, wires) if decides(call) else []
        values: list[Value] = [value for value, _ in decided] or self._apply(lined_up, wires)
        if isinstance(values[0], SignTest):
            self._ledger.require_settled(lined_up, wires, values[0])
        results = [self._result(call, value) for value in values]
        self.steps.append(Step(call, wires, results))
        self._ledger.record(self.steps[-1], [span for _, span in decided])
        return results

    def _apply(self, call: Call, wires: list[Wire | None]) -> list[Value]:
        kinds = (wire.type.kind for wire in wires if wire and isinstance(wire.value, Affine))
        if call.op in ("Div", "Mean", "ReduceMean") and set(kinds) & set("iub"):
            raise InputError("it divides whole numbers that depend on the state; cast them first")
        return apply(call)

    def _result(self, call: Call, value: Value) -> Wire:
        for tensor in _tensors_in(value):
            self._circuit.charge(tensor)
            _require_numbers(tensor)
        dtype = _result_type(call, value)
        if isinstance(value, Affine) and not value.blocks:
            if dtype.kind in "iu":
                require_fitting(value.bias, dtype)
            value = value.bias if is_float(dtype) else value.bias.astype(dtype)
        return Wire(widened(value) if isinstance(value, np.ndarray) else value, dtype)

    def _constant(self, array: Array) -> Wire:
        self._circuit.charge(array)
        return Wire(widened(array), array.dtype)

    def _forward(self, scope: Scope, node: onnx.NodeProto, inner: Scope, names: list[str]) -> None:
        """Let the node's outputs stand for names of the inner scope."""
        if len(names) < len(node.output):
            raise ValueError("it has more outputs than its body")
        for output, name in zip(node.output, names, strict=False):
            scope.definitions[output] = inner.find(name)

    def _count(self, nodes: int) -> None:
        self._nodes += nodes
        require_at_most(self._nodes, MAX_NODES, "nodes")


def _label(node: onnx.NodeProto) -> str:
    op = text(node.op_type)
    name = quoted(node.name) if node.name else f"that computes {quoted(node.output[0])}"
    return f"node {name} ({op if op.isidentifier() else quoted(op)})"


@contextmanager
def _blaming(label: str) -> Iterator[None]:
    """Name the node or tensor in an error. NumPy finds most malformed shapes and axes for us."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{label}: {error}") from error
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise InputError(f"{label} is malformed: {str(error).strip()[:200]}") from error


def _tensors_in(value: Value | None) -> tuple[Tensor, ...]:
    if isinstance(value, SignTest):
        return (value.margin,)
    if value is None:
        return ()
    return value if isinstance(value, tuple) else (value,)


def _require_numbers(tensor: Tensor) -> None:
    """An infinite constant may yet serve as a bound; no other value that is not finite can."""
    if isinstance(tensor, Affine):
        parts = [tensor.bias, *(block.scale for block in tensor.blocks.values())]
        if not all(np.isfinite(part).all() for part in parts):
            raise InputError("it gives infinite or NaN weights; look for a division by 0")
    elif is_float(tensor.dtype) and np.isnan(tensor).any():
        raise InputError("it gives NaN; look for a division by 0 or the root of a negative number")


def _result_type(call: Call, value: Value) -> Type:
    if call.op in ("Cast", "CastLike"):
        return call.cast_type
    if isinstance(value, SignTest):
        return np.dtype(bool)
    if call.op in ("ArgMax", "ArgMin"):
        return np.dtype(np.int64)
    if call.op in ("LinearRegressor", "Scaler"):
        return np.dtype(np.float32)
    if call.op in ("DequantizeLinear", "EyeLike"):
        code = call.attributes.get("output_dtype") or call.attributes.get("dtype")
        return element_type(code) if code else np.dtype(call.types[call.op != "EyeLike"])
    if isinstance(value, np.ndarray) and (
        call.op in ("ConstantOfShape", "QuantizeLinear") or not is_float(value.dtype)
    ):
        return value.dtype
    given = [dtype for dtype in call.types if dtype is not None]
    return next((dtype for dtype in given if is_float(dtype)), given[0])
