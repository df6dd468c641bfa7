"""A recording as a module that changes no tensor in place, which PyTorch exports rightly."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import torch

from ...errors import InputError
from .recording import Recording, Step, Window, mapped, within


class Replay(torch.nn.Module):  # type: ignore[misc]
    def __init__(self, recording: Recording) -> None:
        super().__init__()
        self._recording = recording
        for window, value in recording.constants.items():
            self.register_buffer(f"constant{window.memory}", value)

    def forward(self, state: Any) -> Any:
        recording, memory = self._recording, _Memory()
        memory.write(recording.state, state)
        for window in recording.constants:
            memory.write(window, getattr(self, f"constant{window.memory}"))
        for step in recording.steps:
            _run(step, memory)
        return memory.read(recording.control)


class _Memory:
    """For each memory, the values that were written to it, in their order."""

    def __init__(self) -> None:
        self._writes: dict[int, list[tuple[Window, Any]]] = defaultdict(list)

    def write(self, window: Window, value: Any) -> None:
        self._writes[window.memory].append((window, value))

    def read(self, window: Any) -> Any:
        """Each entry is taken from the last write to it. Anything but a window stays as it is."""
        if not isinstance(window, Window):
            return window
        writes = self._writes[window.memory]
        if writes[-1][0] == window:
            return writes[-1][1]
        if any(written.kind != window.kind for written, _ in writes):
            raise InputError("it views the bits of a tensor as another type")
        places = [place for written, _ in writes for place in _places(written)]
        latest = {place: index for index, place in enumerate(places)}
        wanted = torch.tensor([latest[place] for place in _places(window)])
        entries = torch.cat([value.reshape(-1) for _, value in writes])
        return entries.index_select(0, wanted).reshape(window.shape)


def _places(window: Window) -> list[int]:
    places = [window.offset]
    for size, stride in zip(window.shape, window.strides, strict=True):
        places = [place + index * stride for place in places for index in range(size)]
    return places


def _run(step: Step, memory: _Memory) -> None:
    operator, windows = step.operator, step.arguments
    declared = operator._schema.arguments
    outs = [a.name for a in declared if a.kwarg_only and a.name in step.written]
    arguments = mapped(memory.read, {n: w for n, w in windows.items() if n not in outs})
    name = operator.overloadpacket.__name__
    function = _WRITTEN_OUT.get(name, operator.overloadpacket if outs else operator)
    changed = [] if outs or name in _WRITTEN_OUT else step.written
    # A copy has no views, so the tracer follows a write to it.
    arguments |= {n: mapped(torch.clone, arguments[n]) for n in changed}
    positional = [arguments[a.name] for a in declared if not a.kwarg_only and a.name in arguments]
    named = {a.name: arguments[a.name] for a in declared if a.kwarg_only and a.name in arguments}
    answer = list(within(function(*positional, **named), torch.Tensor))
    for window, value in zip(step.results, answer, strict=False):
        if window:
            memory.write(window, value)
    values = within([arguments[n] for n in changed], torch.Tensor) if changed else answer
    for window, value in zip(
        within([windows[n] for n in step.written], Window), values, strict=False
    ):
        memory.write(window, value.to(window.kind))


def _copy(target: Any, source: Any, _non_blocking: bool = False) -> Any:
    return torch.as_tensor(source, dtype=target.dtype).expand(target.shape)


def _index_put(target: Any, indices: list[Any], values: Any, accumulate: bool = False) -> Any:
    if all(index is not None for index in indices):
        return target.index_put(indices, values, accumulate)
    # The export cannot skip an axis, as in `u[:, [0, 2]] = v`.
    places = torch.ops.aten.index(torch.arange(target.numel()).reshape(target.shape), indices)
    entries = values.expand(places.shape).reshape(-1)
    flat = target.reshape(-1).index_put([places.reshape(-1)], entries, accumulate)
    return flat.reshape(target.shape)


def _rms_norm(x: Any, shape: list[int], weight: Any = None, eps: float | None = None) -> Any:
    if eps is None:
        eps = torch.finfo(torch.promote_types(x.dtype, torch.float32)).eps
    scaled = x / ((x * x).mean(list(range(-len(shape), 0)), keepdim=True) + eps).sqrt()
    return scaled if weight is None else scaled * weight


_WRITTEN_OUT: dict[str, Any] = {
    "copy_": _copy,
    "fill_": _copy,
    "index_put_": _index_put,
    "log_sigmoid": lambda x: -torch.nn.functional.softplus(-x),
    "rms_norm": _rms_norm,
}
"""Operators that PyTorch does not export, or not in a form that can be read."""
