"""Hold a reading against the module itself, run in float64."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from ...maths.arrays import Floats
from ...model.network import Network
from .recording import control_in, mapped

_CLOSE = 1e-5
"""Of an output's size. An export folds some constants in float32, and a wrong graph is far off."""
_CLOSE_SLOPE = 1e-3
"""Of the steepest slope at the set point."""
_ROUNDINGS = 8
"""Where terms cancel, folding may cost this many times what the module's own rounding does."""
_FEW = 16
"""So many states show an output's size, or its rounding, though it is 0 at some."""
_BEYOND, _FARTHEST = (2.0, 8.0), 32
"""A search may scale the ROI up, so the farthest inputs are also tried these times as far."""
_STEPS = (1e-2, 1e-3, 1e-4, 1e-5)
"""For slopes, as shares of the inputs' range."""


def disagreement(module: Any, kind: Any, network: Network, inputs: Floats) -> str | None:
    """Where they differ, about inputs (count, size) whose first is the set point's."""
    original, centre = _Original(module, kind), inputs[0]
    reach = np.abs(inputs - centre).max(axis=0)
    distance = (np.abs(inputs - centre) / np.where(reach > 0, reach, 1)).max(axis=1)
    inside = inputs[np.argsort(distance, kind="stable")]
    outer = inside[-_FARTHEST:] - centre
    states = np.vstack([inside, *(centre + factor * outer for factor in _BEYOND)])
    with np.errstate(all="ignore"):
        theirs, ours = original(states), network(states)
        if theirs.shape != ours.shape:
            return f"the module has {theirs.shape[1]} outputs, and its export {ours.shape[1]}"
        # Either may overflow where the real function does not, and then says nothing.
        error, allowed = _finite(ours - theirs), _CLOSE * _so_far(theirs)
        if (error > allowed).any():
            allowed = allowed + _ROUNDINGS * _so_far(original.rounding(states))
        if (wrong := np.argwhere(error > allowed)).size:
            row, column = wrong[0]
            return (
                f"at {_shown(states[row])} the module gives {theirs[row, column]:.9g}, and its "
                f"export {ours[row, column]:.9g}"
            )
        size = _finite(theirs[: len(inside)]).max(axis=0)
        return _slopes(original, network, inside, np.diag(reach), size)


def _slopes(
    original: _Original, network: Network, inside: Floats, axes: Floats, size: Floats
) -> str | None:
    """Each is taken a little to one side, since the set point itself may lie on a kink."""
    centre, ways, rounding = inside[0], np.vstack([axes, -axes]), None
    for step in _STEPS:
        near, far = centre + step * ways, centre + 2 * step * ways
        theirs = (original(far) - original(near)) / step
        error = _finite((network(far) - network(near)) / step - theirs)
        allowed = _CLOSE_SLOPE * _finite(theirs).max(axis=0) + _CLOSE * size
        if rounding is None and (error > allowed).any():
            rounding = original.rounding(inside[-_FEW:]).max(axis=0)
        if rounding is not None and (error > allowed + _ROUNDINGS * rounding).any():
            return f"near {_shown(centre)} the module has another slope than its export"
    return None


def _finite(values: Floats) -> Floats:
    """Their sizes, with 0 for one that has none."""
    return np.where(np.isfinite(values), np.abs(values), 0)


def _so_far(values: Floats) -> Floats:
    """The largest size in each column, up to a few rows after each row."""
    rows = np.minimum(np.arange(len(values)) + _FEW, len(values) - 1)
    return np.asarray(np.maximum.accumulate(_finite(values))[rows])


def _shown(state: Floats) -> str:
    return f"[{', '.join(f'{x:.6g}' for x in state)}]"


class _Original:
    def __init__(self, module: Any, kind: Any) -> None:
        self._module, self._kind = module, kind

    def __call__(self, states: Floats, precision: Any = torch.float64) -> Floats:
        """One state at a time, as it is deployed. That also shows a module that remembers."""
        with torch.inference_mode():
            rows = [torch.tensor(state[None]).to(precision) for state in states]
            with _Precision(precision, is_single=self._kind != torch.float64):
                outputs = [control_in(self._module(row)).clone() for row in rows]
            return np.array([output.double().flatten().tolist() for output in outputs])

    def rounding(self, states: Floats) -> Floats:
        """What the module loses at these states in its own precision, or in float32 if finer."""
        coarse = torch.float32 if self._kind == torch.float64 else self._kind
        states = torch.tensor(states).to(coarse).double().numpy()
        return _finite(self(states, coarse) - self(states))


class _Precision(TorchDispatchMode):  # type: ignore[misc]
    """Every operator works in one precision. `module.double()` would miss casts and attributes."""

    def __init__(self, precision: Any, is_single: bool) -> None:
        super().__init__()
        self._precision, self._is_single = precision, is_single

    def __torch_dispatch__(self, operator: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        if operator.is_view and not args[0].is_inference():
            # A view of a weight must stay one. It is moved when it is used.
            return operator(*args, **kwargs or {})
        if operator.overloadpacket is torch.ops.aten.rms_norm and len(args) < 4 and self._is_single:
            # Its default epsilon is that of the precision.
            args = (*(*args, None)[:3], torch.finfo(torch.float32).eps)
        answer = operator(*mapped(self._moved, args), **mapped(self._moved, kwargs or {}))
        return self._moved(answer) if isinstance(answer, torch.Tensor) else answer

    def _moved(self, value: Any) -> Any:
        if isinstance(value, torch.Tensor) and value.is_floating_point():
            return value.to(self._precision)
        if isinstance(value, torch.dtype) and value.is_floating_point:
            return self._precision
        # To a float32 module, the 0.1 in its code is the nearest float32.
        return float(np.float32(value)) if isinstance(value, float) and self._is_single else value
