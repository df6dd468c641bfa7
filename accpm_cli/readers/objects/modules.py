"""A controller that is a `torch.nn.Module`: PyTorch exports what it does, which is read as ONNX."""

from __future__ import annotations

import copy
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import InputError
from ...maths.arrays import Floats
from ...model.network import Network

if TYPE_CHECKING:
    from ..onnx.controller import Controller

_OPSET = 17
_OTHER_INPUTS = "; see `observation` and `C`"
_REMEDY = "if it is a function of the state alone, export it yourself and give `onnx`"


@dataclass(frozen=True, eq=False)
class Module:
    """A `Part`: a module's export, and a copy of the module to hold readings against."""

    export: Controller
    original: Any
    kind: Any
    """The module's precision."""

    @property
    def network(self) -> Network:
        return self.export.network

    def careful(self, inputs: Floats) -> Network:
        return self.network

    def fault(self, network: Network, inputs: Floats) -> str | None:
        from .agreement import disagreement

        try:
            with _quietly():
                return disagreement(self.original, self.kind, network, inputs)
        except Exception as error:
            return f"the module fails near the ROI ({_brief(error)})"


def is_module(value: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.nn.Module)


def read_module(module: Any, sizes: list[int], advice: str = _OTHER_INPUTS) -> Module:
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
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "module.onnx"
        with _quietly():
            example = _example(
                module, [torch.full((1, size), 0.1, dtype=kind) for size in sizes], advice
            )
            _export(module, example, path)
        try:
            return Module(read_controller(path), module, kind)
        except InputError as error:
            raise InputError(str(error).removeprefix(f"{path}: ")) from None


@contextmanager
def _quietly() -> Iterator[None]:
    """With no warnings, no effect on the user's random numbers, and no operators fused unseen."""
    torch = sys.modules["torch"]
    with (
        warnings.catch_warnings(action="ignore"),
        torch.random.fork_rng(devices=[]),
        torch.jit.optimized_execution(False),
    ):
        yield


def _example(module: Any, examples: list[Any], advice: str) -> Any:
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
        raise InputError(f"the module does not take {', nor '.join(faults)}{advice}")
    if len(taken) > 1:
        raise InputError(
            "the module takes the system's outputs as well as its state; give `C` beside the "
            "system, to say which it reads: the system's own, or the identity"
        )
    return taken[0]


def _export(module: Any, example: Any, path: Path) -> None:
    """By tracing, which needs no further package."""
    from .recording import record
    from .replay import Replay

    try:
        replay = Replay(record(module, example))
        sys.modules["torch"].onnx.export(
            replay, (example,), str(path), dynamo=False, opset_version=_OPSET
        )
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"PyTorch cannot export it ({_brief(error)}); {_REMEDY}") from error


def _brief(error: Exception) -> str:
    return f"{' '.join(str(error).split()):.120}"
