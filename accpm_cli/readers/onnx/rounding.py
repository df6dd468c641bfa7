"""How far a file's output in float32 can be from its real value, node by node.

The graph that is proved has merged nodes, whose terms may cancel. So this follows the file's own.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from ...errors import InputError
from ...maths.float32 import ZERO, Rounded
from .evaluator import evaluate
from .families import family
from .steps import Step, Wire
from .tensors import is_float
from .trace import Trace

_MOVES = family(
    "Concat Dropout Expand Flatten Gather Identity Reshape Slice Split Squeeze Tile Transpose "
    "Unsqueeze"
)
_FUNCTIONS = family("Atan Cos Erf Exp Log Reciprocal Sigmoid Sin Softplus Softsign Sqrt Tanh")
_Rule = Callable[[Step, list[Any]], Rounded]


def _attribute(step: Step, name: str) -> Rounded:
    return Rounded.stored(np.array(step.call.attributes.get(name, 1.0)))


def _gemm(step: Step, operands: list[Any]) -> Rounded:
    a, b = (
        x.moved(np.transpose) if step.call.attributes.get(flag) else x
        for x, flag in zip(operands, ("transA", "transB"), strict=False)
    )
    total: Rounded = (a @ b) * _attribute(step, "alpha")
    if len(operands) < 3 or operands[2] is None:
        return total
    bias: Rounded = operands[2]
    return total + bias * _attribute(step, "beta")


def _clip(step: Step, operands: list[Any]) -> Rounded:
    x: Rounded = operands[0]
    for place, name, pick in ((1, "min", np.maximum), (2, "max", np.minimum)):
        end = _attribute(step, name) if name in step.call.attributes else None
        if end := end or [*operands, None, None][place]:
            x = x.choosing(pick, end)
    return x


def _leaky(x: Rounded, slope: Rounded) -> Rounded:
    return x.choosing(np.maximum, ZERO) + x.choosing(np.minimum, ZERO) * slope


def _cast(step: Step, operands: list[Any]) -> Rounded:
    if step.call.cast_type not in (np.float32, np.float64):
        raise InputError(f"{step.call.label} casts to less than float32")
    return Rounded.once_more(operands[0])


_RULES: dict[str, _Rule] = {
    "Gemm": _gemm,
    "MatMul": lambda _, x: x[0] @ x[1],
    "Add": lambda _, x: x[0] + x[1],
    "Sub": lambda _, x: x[0] + -x[1],
    "Mul": lambda _, x: x[0] * x[1],
    "Div": lambda _, x: x[0] * x[1].through("reciprocal"),
    "Neg": lambda _, x: -x[0],
    "Abs": lambda _, x: x[0].choosing(np.maximum, -x[0]),
    "Relu": lambda _, x: x[0].choosing(np.maximum, ZERO),
    "Max": lambda _, x: reduce(lambda a, b: a.choosing(np.maximum, b), x),
    "Min": lambda _, x: reduce(lambda a, b: a.choosing(np.minimum, b), x),
    "Clip": _clip,
    "LeakyRelu": lambda step, x: _leaky(x[0], _attribute(step, "alpha")),
    "PRelu": lambda _, x: _leaky(x[0], x[1]),
    "Elu": lambda step, x: _leaky(x[0].through("elu"), _attribute(step, "alpha")),
    "Cast": _cast,
    "CastLike": _cast,
    **dict.fromkeys(_FUNCTIONS, lambda step, x: x[0].through(step.call.op.lower())),
}


def in_float32(trace: Trace, inputs: Rounded, outputs: int) -> Rounded:
    """The first outputs, for a vector of inputs that is cast to float32. Raises InputError."""
    known = {trace.state: inputs.once_more().moved(lambda a: np.resize(a, trace.layout.read))}

    def value(wire: Wire | None) -> Any:
        if wire is None or not _holds_floats(wire):
            return wire and wire.value
        if np.dtype(wire.type).itemsize < 4:
            raise InputError("its numbers have less precision than float32")
        return known[wire] if wire in known else Rounded.stored(np.asarray(wire.value))

    for step in trace.steps:
        operands, call = list(map(value, step.inputs)), step.call
        if not (_holds_floats(step.outputs[0]) and any(isinstance(x, Rounded) for x in operands)):
            if not all(isinstance(x.value, np.ndarray) for x in step.outputs):
                raise _unknown(step)
        elif call.op in _MOVES:
            known.update(zip(step.outputs, _moved(step, operands), strict=False))
        elif call.op in _RULES and "broadcast" not in call.attributes:
            known[step.outputs[0]] = _RULES[call.op](step, operands)
        else:
            raise _unknown(step)
    result: Rounded = value(trace.output)
    return result.moved(lambda array: np.ravel(array)[:outputs])


def _holds_floats(wire: Wire) -> bool:
    return not isinstance(wire.value, tuple) and is_float(wire.type)


def _unknown(step: Step) -> InputError:
    return InputError(f"the rounding of {step.call.label} is not known; use `arithmetic: real`")


def _moved(step: Step, operands: list[Any]) -> list[Rounded]:
    """An operator that only moves entries moves their bounds alike."""
    results = (
        evaluate(step.call, [getattr(x, part) if isinstance(x, Rounded) else x for x in operands])
        for part in ("lower", "upper", "error")
    )
    return [Rounded(*parts) for parts in zip(*results, strict=True)]
