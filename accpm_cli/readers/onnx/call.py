"""One node applied to its inputs, as the rules for operators see it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import onnx

from ...errors import InputError
from .affine import Affine, Array, Shape, Tensor
from .circuit import ANY_SIGN, POSITIVE, Circuit
from .families import PARTIAL
from .tensors import Type, element_type

JUMP = (
    "a comparison with the state is read only in Where, And, Or and Not, or as a number; write "
    "this with those"
)


@dataclass(frozen=True, eq=False)
class SignTest:
    """A comparison that depends on the state: true where `margin` > 0, false where it is < 0.

    At 0 it may be either.
    The margin is the first of the `sides` minus the second.
    """

    margin: Affine
    sides: tuple[Tensor, Tensor]


Value: TypeAlias = Tensor | SignTest | tuple[Tensor, ...]
"""A constant is an array, with floats as float64. A tuple is one of ONNX's sequences."""


@dataclass(frozen=True, eq=False)
class Call:
    """`attributes` include the defaults of the node's opset. An omitted input is None.

    `types` are the element types that the file gives the inputs. `partial` collects the signals
    that the rule has made and that may be undefined, in shapes that broadcast to the output's.
    """

    node: onnx.NodeProto
    label: str
    opset: int
    attributes: dict[str, Any]
    inputs: Sequence[Value | None]
    types: Sequence[Type | None]
    circuit: Circuit
    partial: list[Affine] = field(default_factory=list)

    @property
    def op(self) -> str:
        return self.node.op_type

    @property
    def is_constant(self) -> bool:
        return all(value is None or isinstance(value, np.ndarray) for value in self.inputs)

    @property
    def cast_type(self) -> Type:
        """The type that a Cast or CastLike gives."""
        return element_type(self.attributes["to"]) if self.op == "Cast" else np.dtype(self.types[1])

    def has(self, place: int) -> bool:
        return place < len(self.inputs) and self.inputs[place] is not None

    def tensor(self, place: int) -> Tensor:
        value = self.inputs[place]
        if isinstance(value, SignTest):
            return self.circuit.smooth("step", value.margin)
        if value is None or isinstance(value, tuple):
            raise ValueError(f"input {place} is not a tensor")
        return value

    def tensors(self) -> list[Tensor]:
        return [self.tensor(place) for place in range(len(self.inputs))]

    def affine(self, place: int) -> Affine:
        return Affine.of(self.tensor(place))

    def constant(self, place: int) -> Array:
        value = self.tensor(place)
        if isinstance(value, Affine):
            raise InputError(f"its input {place} depends on the state, and must be a constant")
        return value

    def indices(self, place: int) -> Array:
        array = self.constant(place)
        if array.dtype.kind not in "iu":
            raise ValueError(f"input {place} does not hold integers")
        return array.astype(np.int64)

    def integers(self, name: str, place: int) -> list[int]:
        """A list that is an attribute in old opsets and an input in new ones; empty if absent."""
        if self.has(place):
            return list(self.indices(place).ravel().tolist())
        return list(self.attributes.get(name, []))

    def smooth(self, function: str, argument: Affine) -> Affine:
        result = self.circuit.smooth(function, argument)
        if function in ("log", "reciprocal", "sqrt") and result.blocks:
            signs = self.circuit.signs(argument)
            safe = signs != ANY_SIGN if function == "sqrt" else signs == POSITIVE
            self.partial.append(result * np.asarray(~safe, float))
        return result

    def quotient(self, dividend: Affine, divisor: Affine) -> Affine:
        return self.circuit.product(dividend, self.smooth("reciprocal", divisor))

    def unreadable(self, shape: Shape, reason: str) -> Affine:
        result = self.circuit.unreadable(shape, f"{self.label}: {reason}")
        if self.op in PARTIAL:
            self.partial.append(result)
        return result


Rule: TypeAlias = Callable[[Call], Value | list[Value]]
"""What an operator gives: its output, or a list of its outputs."""
