"""A controller that is a `torch.nn.Module`: PyTorch exports it, and that is read as ONNX."""

from __future__ import annotations

import copy
import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...maths.arrays import Floats
from ...model.network import Network

_SCALES, _STATES = (0.01, 0.3, 3.0, 100.0), 8
_TOLERANCE = 1e-3
"""Relative to the outputs' size. It allows for float32, and finds a wrong graph."""
_OPSET = 17
_REMEDY = "if it is a function of the state alone, export it yourself and give `onnx`"


def is_module(value: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.nn.Module)


@dataclass(frozen=True, eq=False)
class Module:
    """A `Part`: the reading of a module, with a copy of the module to hold readings against."""

    network: Network
    original: Any
    kind: Any

    def careful(self, inputs: Floats) -> Network:
        return self.network

    def fault(self, network: Network, inputs: Floats) -> str | None:
        """One state at a time, which also shows a module that remembers or draws random numbers."""
        torch = sys.modules["torch"]
        states = torch.tensor(inputs, dtype=self.kind)
        with torch.no_grad(), np.errstate(all="ignore"):
            outputs = [self.original(x[None].clone()) for x in states]
            firsts = (u[0] if isinstance(u, tuple | list) else u for u in outputs)
            theirs = np.array([u.double().flatten().tolist() for u in firsts])
            ours = network(np.array(states.double().tolist()))
            size = np.abs(ours[np.isfinite(ours)]).max(initial=0) + _TOLERANCE
            if theirs.shape != ours.shape or (np.abs(theirs - ours) > _TOLERANCE * size).any():
                return f"the module does not compute what its export does; {_REMEDY}"
        return None


def read_module(module: Any, sizes: list[int]) -> Module:
    """What it computes in evaluation mode, from the one of these numbers of inputs that it takes.

    The user's module is left as it is. Raises InputError.
    """
    from ..onnx import read_controller

    if not is_module(module):
        raise InputError(f"expected a torch.nn.Module, found a {type(module).__name__}")
    torch = sys.modules["torch"]
    try:
        module = copy.deepcopy(module).cpu().eval()
    except Exception as error:
        raise InputError(f"the module cannot be copied ({_brief(error)}); {_REMEDY}") from error
    kinds = (x.dtype for x in (*module.parameters(), *module.buffers()) if x.is_floating_point())
    kind = next(kinds, torch.get_default_dtype())
    example = _example(module, [torch.full((1, size), 0.1, dtype=kind) for size in sizes])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "module.onnx"
        _export(torch, module, example, path)
        try:
            network = read_controller(path).network
        except InputError as error:
            raise InputError(str(error).removeprefix(f"{path}: ")) from None
    part, rng = Module(network, module, kind), np.random.default_rng(0)
    for scale in _SCALES:
        if fault := part.fault(network, rng.uniform(-scale, scale, (_STATES, network.inputs))):
            raise InputError(fault)
    return part


def _example(module: Any, examples: list[Any]) -> Any:
    """The one that it takes. Of two, the first is a state and the second a system's outputs."""
    taken, faults = [], []
    for example in examples:
        try:
            module(example.clone())
        except Exception as error:
            faults.append(f"{example.shape[1]} numbers ({_brief(error)})")
        else:
            taken.append(example)
    if not taken:
        raise InputError(
            f"the module does not take {', nor '.join(faults)}; see `observation` and `C`"
        )
    if len(taken) > 1:
        raise InputError(
            "the module takes the system's outputs as well as its state; give `C` beside the "
            "system, to say which it reads: the system's own, or the identity"
        )
    return taken[0]


def _export(torch: Any, module: Any, example: Any, path: Path) -> None:
    """By tracing, which needs no further package. A branch on the state would be frozen by it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            torch.onnx.export(module, (example,), str(path), dynamo=False, opset_version=_OPSET)
        except Exception as error:
            raise InputError(f"PyTorch cannot export it ({_brief(error)}); {_REMEDY}") from error
    for warning in caught:
        if issubclass(warning.category, torch.jit.TracerWarning):
            raise InputError(
                f"its forward pass turns a tensor into a Python value at line {warning.lineno} of "
                f"{Path(warning.filename).name}, so an export could freeze a branch; write that "
                "with `torch.where` or `clamp`, and keep constants in buffers"
            )


def _brief(error: Exception) -> str:
    return f"{' '.join(str(error).split()):.120}"
