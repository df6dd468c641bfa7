"""The two further readings of a file, and what their running bounds allow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import onnx

from ....errors import InputError
from ....maths.arrays import Floats
from ....model.network import Network
from ..affine import Affine
from ..call import Call, Value
from ..circuit import Circuit
from ..interpreter import Interpreter
from ..source import Source
from ..steps import Wire
from ..tensors import TensorStore
from ..trace import Trace
from .apart import Apart
from .constants import Rationals, loses_a_constant, nearest, underflows
from .measured import Measured

EPSILON = float(np.finfo(float).eps)

SMALL = 1e-10
"""Merging may round an output by this share of its variation."""

BEARABLE = 1e-7
"""The same share for what is left with the layers apart, where the only other course is to fail."""

OWN_ROUNDINGS = 1000
"""Or by so many roundings of the output itself, which may lie far from 0 and hardly vary."""

MOST_STATES = 48
"""The sizes of terms change slowly, so a few states show them."""

LOST = (
    "a large term in it cancels, and float64 cannot hold what is left; take the large constants "
    "out of the graph, or rescale them"
)


def is_lossy(source: Source, trace: Trace, states: Floats) -> bool:
    """Whether the plain reading, whose `trace` this is, may round by much beside its results."""
    if loses_a_constant(trace):
        return True
    circuit = Measured(_thinned(states))
    try:
        control, _ = source.read(circuit, _Measuring)
    except _VanishedError:
        return True
    return _exceeds(circuit, control, SMALL)


def apart_reading(source: Source, states: Floats) -> Network:
    """A network that has merged only what float64 holds exactly."""
    circuit = Apart(_thinned(states))
    try:
        control, _ = source.read(circuit, _Exact)
        network = circuit.network(control)
    except InputError as error:
        raise InputError(
            f"merging its layers may lose a small term, and with them apart, {error}"
        ) from error
    if _exceeds(circuit, control, BEARABLE):
        raise InputError(LOST)
    return network


def _thinned(states: Floats) -> Floats:
    """Some of the states: the first, the farthest from it, and others at even steps between."""
    offsets = np.abs(states - states[0])
    distances = (offsets / np.maximum(offsets.max(axis=0), np.finfo(float).tiny)).sum(axis=1)
    ranks = np.linspace(0, len(states) - 1, min(len(states), MOST_STATES)).round().astype(int)
    return np.asarray(states[np.argsort(distances, kind="stable")[ranks]])


def _exceeds(circuit: Measured, control: Affine, share: float) -> bool:
    values = circuit.values(control)
    defined = np.isfinite(values).all(axis=0)
    values, bulk = values[:, defined], circuit.bulk(control)[:, defined]
    if not values.size:
        return False
    allowed = share / EPSILON * np.ptp(values, axis=1)[:, None] + OWN_ROUNDINGS * np.abs(values)
    return not (bulk <= allowed).all()


class _VanishedError(InputError):
    """All the weights of a tensor have cancelled or underflowed."""


class _Measuring(Interpreter):
    def _result(self, call: Call, value: Value) -> Wire:
        # Without weights a tensor goes on as a constant, which has no bulk.
        if isinstance(value, Affine) and not value.blocks:
            allowed = OWN_ROUNDINGS * np.abs(value.bias.reshape(-1, 1))
            if value.bulk is not None and (value.bulk > allowed).any():
                raise _VanishedError(LOST)
        return super()._result(call, value)


class _Exact(_Measuring):
    def __init__(self, model: onnx.ModelProto, store: TensorStore, circuit: Circuit) -> None:
        super().__init__(model, store, circuit)
        self._rationals = Rationals()

    def _step(self, call: Call, wires: list[Wire | None]) -> list[Wire]:
        results = super()._step(call, wires)
        self._rationals.record(self.steps[-1])
        return results

    def _apply(self, call: Call, wires: list[Wire | None]) -> list[Value]:
        if call.is_constant:
            values, exact = super()._apply(call, wires), self._rationals.result(call, wires)
            return values if exact is None or len(values) > 1 else [nearest(exact)]
        rounded = [wire for wire in wires if wire and self._rationals.is_rounded(wire)]
        if not rounded:
            return super()._apply(call, wires)
        for wire in rounded:
            if underflows(np.asarray(self._rationals.of(wire)), np.asarray(wire.value)).any():
                raise InputError("one of its constants is too small for float64; rescale it")
        call = replace(call, inputs=[x if x is None else self._noted(x) for x in call.inputs])
        return [self._noted(x) for x in super()._apply(call, wires)]

    def _noted(self, value: Value) -> Value:
        return self._circuit.rounded(value) if isinstance(value, Affine) else value
