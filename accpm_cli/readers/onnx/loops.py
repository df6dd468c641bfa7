"""A `Loop` whose length does not depend on the state, unrolled one round at a time."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ...errors import InputError
from .affine import Affine
from .call import Call
from .recurrent import FORGETFUL
from .scopes import Name, Scope
from .steps import Wire

_OPSET = 11
"""Of the nodes that stack the rounds' results."""


class Unrolling:
    def __init__(self, scope: Scope, call: Call, count: Callable[[int], None]) -> None:
        self._scope, self._body, self._count = scope, call.attributes["body"], count
        self._most = call.constant(0).item() if call.has(0) else np.inf
        self._carried = [scope.find(name) for name in call.node.input[1:]]
        """The condition, and then each value that a round hands to the next."""
        self._stacked: list[list[Name | None]] = []
        self._carries_signals = any(isinstance(x, Affine) for x in call.inputs[2:])
        if len(self._body.input) != len(call.node.input):
            raise ValueError("its body does not take its inputs")

    def needed(self, wires: Mapping[Name, Wire]) -> Name | None:
        """Add rounds until the last, or until a condition must be computed first."""
        while len(self._stacked) < self._most:
            if (condition := self._carried[0]) is not None:
                if condition not in wires:
                    return condition
                if not isinstance(value := wires[condition].value, np.ndarray):
                    raise InputError("its length depends on the state; export it with a fixed one")
                if not value.item():
                    break
            self._add_round()
        if len(self._stacked) == 1 and not self._carries_signals:
            raise InputError(FORGETFUL)
        return None

    def _add_round(self) -> None:
        self._count(1 + len(self._body.node))
        inner, size = self._scope.branch(self._body), len(self._carried)
        number, true = (numpy_helper.from_array(np.array(x)) for x in (len(self._stacked), True))
        given = number, self._carried[0] or true, *self._carried[1:]
        inner.definitions |= {item.name: x for item, x in zip(self._body.input, given, strict=True)}
        results = [inner.find(item.name) for item in self._body.output]
        # Without a condition of its own, the loop ignores the body's.
        self._carried = [self._carried[0] and results[0], *results[1:size]]
        self._stacked.append(results[size:])

    def results(self) -> tuple[Scope, list[str]]:
        """A scope, and the names in it of the node's outputs."""
        scope, nodes = Scope({"": _OPSET}), list[onnx.NodeProto]()
        names = [f"last {index}" for index in range(len(self._carried) - 1)]
        scope.definitions |= dict(zip(names, self._carried[1:], strict=True))
        for index, values in enumerate(zip(*self._stacked, strict=True)):
            rounds = [f"{index}, {number}" for number in range(len(values))]
            scope.definitions |= dict(zip(rounds, values, strict=True))
            nodes += (helper.make_node("Unsqueeze", [x], [f"row {x}"], axes=[0]) for x in rounds)
            names.append(f"all {index}")
            nodes.append(
                helper.make_node("Concat", [f"row {x}" for x in rounds], names[-1:], axis=0)
            )
        scope.definitions |= {node.output[0]: node for node in nodes}
        return scope, names
