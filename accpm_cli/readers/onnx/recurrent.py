"""RNN, GRU and LSTM, written out as functions of plain nodes by ONNX's own definitions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ...errors import InputError
from .affine import Affine
from .call import Call
from .limits import MAX_NODES, require_at_most

FORGETFUL = (
    "it is recurrent, and the file does not take its hidden state; export that as an input and an "
    "output, and name the two in `controller.memory`"
)
"""Read as it stands, it would pass for the policy with its memory wiped at each sample."""

_INPUTS = ("X", "W", "R", "B", "lengths", "H", "C", "P")
_DEFAULTS = {"RNN": ["Tanh"], "GRU": ["Sigmoid", "Tanh"], "LSTM": ["Sigmoid", "Tanh", "Tanh"]}
_GATES = {"RNN": 1, "GRU": 3, "LSTM": 4}
_PLAIN = ("Relu", "Sigmoid", "Softplus", "Softsign", "Tanh")
_OPSET = 17

_Activation = Callable[[str], str]


class _Body:
    """Nodes with fresh names. Calling it adds one, whose inputs are names or constants."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self._names = (f"t{number}" for number in count())

    def __call__(self, op: str, *inputs: Any, **attributes: Any) -> str:
        names = [
            x
            if isinstance(x, str)
            else self("Constant", value=numpy_helper.from_array(np.array(x)))
            for x in inputs
        ]
        require_at_most(len(self.nodes), MAX_NODES, "nodes")
        self.nodes.append(helper.make_node(op, names, [name := next(self._names)], **attributes))
        return name

    def parts(self, tensor: str, number: int, size: int) -> list[str]:
        """Along the first axis."""
        return [self("Slice", tensor, [k * size], [(k + 1) * size]) for k in range(number)]


def written_out(call: Call) -> onnx.FunctionProto:
    """The function that a recurrent node computes on a sequence of its length."""
    attributes, body, shape = call.attributes, _Body(), call.tensor(0).shape
    if [call.tensor(place).ndim for place in range(3)] != [3, 3, 3]:
        raise ValueError("its input and its weights must each have three axes")
    batch_first = bool(attributes.get("layout"))
    (length, batch), size = shape[1::-1] if batch_first else shape[:2], call.tensor(2).shape[-1]
    if attributes.get("input_forget") or (call.has(4) and (call.constant(4) != length).any()):
        raise InputError("`input_forget`, and sequences that end early, are not read")
    if length == 1 and not (call.has(5) and isinstance(call.inputs[5], Affine)):
        raise InputError(FORGETFUL)
    ways = {"forward": [1], "reverse": [-1], "bidirectional": [1, -1]}[attributes["direction"]]

    def by_time(name: str) -> str:
        return body("Transpose", name, perm=[1, 0, 2]) if batch_first else name

    def given(name: str, *shape: int) -> str:
        """For one direction, or else zeros."""
        if not call.has(_INPUTS.index(name)):
            return body("Identity", np.zeros(shape, call.types[0]))
        return body("Gather", by_time(name) if name in "HC" else name, side)

    activations, results, x = _activations(call, body, len(ways)), [], by_time("X")
    for side, way in enumerate(ways):  # noqa: B007
        gates = _GATES[call.op]
        weights = [body.parts(given(name), gates, size) for name in "WR"]
        biases = body.parts(given("B", 2 * gates * size), 2 * gates, size)
        cell = _Cell(call, body, weights, biases, [next(activations) for _ in _DEFAULTS[call.op]])
        peepholes = body.parts(given("P"), 3, size) if call.has(7) else []
        h, c, path = given("H", batch, size), given("C", batch, size), []
        for time in range(length)[::way]:
            h, c = cell.step(body("Gather", x, time), h, c, peepholes)
            path.append(body("Unsqueeze", h, [0]))
        results.append((body("Concat", *path[::way], axis=0), h, c))
    Y, H, C = (
        body("Concat", *(body("Unsqueeze", name, [axis]) for name in names), axis=axis)
        for axis, names in zip((1, 0, 0), zip(*results, strict=True), strict=True)
    )
    outputs = [
        body("Transpose", Y, perm=[2, 0, 1, 3]) if batch_first else Y,
        by_time(H),
        by_time(C),
    ]
    opsets = [helper.make_opsetid("", _OPSET)]
    return helper.make_function("", call.op, _INPUTS, outputs, body.nodes, opsets)


def _activations(call: Call, body: _Body, directions: int) -> Iterator[_Activation]:
    attributes = call.attributes
    names = [x.decode() for x in attributes.get("activations", [])]
    numbers = {key: iter(attributes.get(f"activation_{key}", ())) for key in ("alpha", "beta")}
    names = names or _DEFAULTS[call.op] * directions
    if len(names) < directions * len(_DEFAULTS[call.op]) or "clip" in attributes:
        raise InputError("it has a `clip`, or too few activations; export it with neither fault")
    for name in names:
        op = next((x for x in (*_PLAIN, "HardSigmoid") if x.lower() == name.lower()), None)
        if op is None:
            raise InputError(f"its activation {name!r:.40} is not read; use {', '.join(_PLAIN)}")
        own = {} if op in _PLAIN else {key: next(each, None) for key, each in numbers.items()}
        yield lambda a, op=op, own=own: body(op, a, **own)  # type: ignore[misc]


class _Cell:
    """One direction. The weights and the two halves of the biases are listed by gate."""

    def __init__(
        self,
        call: Call,
        body: _Body,
        weights: list[list[str]],
        biases: list[str],
        activations: list[_Activation],
    ) -> None:
        self._call, self._body, self._activations = call, body, activations
        self._weights, self._biases = weights, biases

    def _affine(self, side: int, gate: int, signal: str) -> str:
        bias = self._biases[side * len(self._weights[0]) + gate]
        return self._body("Gemm", signal, self._weights[side][gate], bias, transB=1)

    def step(self, x: str, h: str, c: str, peepholes: list[str]) -> tuple[str, str]:
        node, (f, *others) = self._body, self._activations

        def gate(index: int, cell: str = "") -> str:
            total = node("Add", self._affine(0, index, x), self._affine(1, index, h))
            if not (cell and peepholes):
                return total
            return node("Add", total, node("Mul", peepholes[index], cell))

        if self._call.op == "RNN":
            return f(gate(0)), c
        if self._call.op == "LSTM":
            kept, new = (
                node("Mul", f(gate(2, c)), c),
                node("Mul", f(gate(0, c)), others[0](gate(3))),
            )
            c = node("Add", kept, new)
            return node("Mul", f(gate(1, c)), others[1](c)), c
        update, reset = f(gate(0)), f(gate(1))
        if self._call.attributes.get("linear_before_reset"):
            recalled = node("Mul", reset, self._affine(1, 2, h))
        else:
            recalled = self._affine(1, 2, node("Mul", reset, h))
        new = others[0](node("Add", self._affine(0, 2, x), recalled))
        return node("Add", new, node("Mul", update, node("Sub", h, new))), c
