"""What one forward pass of a module does: PyTorch's operators, and the memory that each touches.

PyTorch's own tracer follows tensors, so it misses a write through a view, `.data` or `detach()`.
Here a tensor is only a window on its memory.
"""

from __future__ import annotations

import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from ...errors import InputError

_EXPOSING = {"numpy", "__array__", "__dlpack__", "data_ptr", "storage", "untyped_storage"}
"""These hand out a tensor's memory, where reads and writes go unseen."""
_READING = {"tolist", "__float__", "__int__", "__index__", "apply_", "map_", "map2_"}
_BUILDING = {"tensor", "as_tensor", "asarray", "new_tensor", "new"}
"""These read values with no operator: the second kind, those of the tensors in a list."""
_SIZING = {"where.default", "nonzero_numpy.default", "argwhere.default", "one_hot.default"}
_SIZING |= {"narrow.Tensor", "tensor_split.tensor_indices_or_sections"}
"""Values decide the shape or place of these operators' results, and no tag of theirs says so."""
_DESCRIBING = {"_has_compatible_shallow_copy_type", "is_same_size", "result_type", "size", "stride"}
"""These give a Python value, but do not look at the entries."""


@dataclass(frozen=True)
class Window:
    """Which entries of which memory a tensor shows."""

    memory: int
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    kind: Any


@dataclass(frozen=True)
class Step:
    """A call of an operator, with windows in place of tensors."""

    operator: Any
    arguments: dict[str, Any]
    written: tuple[str, ...]
    """The names of the arguments that it changes."""
    results: tuple[Window | None, ...]
    """The new tensors that it returns. None stands for a view of an argument."""

    @property
    def outputs(self) -> list[Window]:
        return list(within([self.results, [self.arguments[name] for name in self.written]], Window))


@dataclass(frozen=True)
class Recording:
    """Only what the control needs."""

    state: Window
    constants: dict[Window, Any]
    steps: list[Step]
    control: Window


def within(value: Any, kind: Any) -> Iterator[Any]:
    """The things of this kind in nested arguments."""
    if isinstance(value, kind):
        yield value
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from within(item, kind)


def mapped(change: Any, value: Any) -> Any:
    """Nested arguments, with each one changed."""
    if isinstance(value, dict):
        return {name: mapped(change, item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [mapped(change, item) for item in value]
    return change(value)


def control_in(output: Any) -> Any:
    """The tensor that is the control, of all that a module returns."""
    if isinstance(output, Mapping):
        if len(output) != 1:
            raise InputError(
                f"it returns a dict with the keys {list(output)!s:.120}; give a module that calls "
                "it and returns only the control"
            )
        return control_in(*output.values())
    if isinstance(output, tuple | list) and output:
        return control_in(output[0])
    if not isinstance(output, torch.Tensor) or not output.numel():
        found = "an empty one" if isinstance(output, torch.Tensor) else f"a {type(output).__name__}"
        raise InputError(f"expected a module that returns a tensor, found {found}")
    return output


def record(module: Any, example: Any) -> Recording:
    """Raises InputError unless the steps would be the same for every state, and in every call."""
    first = _Recorder()
    before = first.run(module, example)
    second = _Recorder(first.varying_addresses())
    after = second.run(module, example * 3)
    if second.remembered.intersection(after.constants) or not _same(before, after):
        raise InputError(
            "its forward pass remembers something of earlier calls, or draws random numbers, so "
            "it is no function of the state alone"
        )
    return after


def _same(first: Recording, second: Recording) -> bool:
    def outline(recording: Recording) -> str:
        def shown(value: Any) -> Any:
            return (value.offset, value.shape) if isinstance(value, Window) else value

        constants = [
            value.flatten().view(torch.uint8).numpy().tobytes()
            for value in recording.constants.values()
        ]
        calls = [(str(step.operator), mapped(shown, step.arguments)) for step in recording.steps]
        return repr([calls, list(map(hash, constants)), shown(recording.control)])

    return outline(first) == outline(second)


class _Recorder(TorchDispatchMode):  # type: ignore[misc]
    def __init__(self, earlier: frozenset[int] = frozenset()) -> None:
        """`earlier` are the addresses of what an earlier call made of its state."""
        super().__init__()
        self.remembered: set[Window] = set()
        self._earlier = earlier
        self._steps: list[Step] = []
        self._constants: dict[Window, Any] = {}
        self._varying: set[int] = set()
        self._memories: dict[int, int] = {}
        # While a memory is held, no other can get its address.
        self._held: list[Any] = []
        self._refusal: InputError | None = None

    def run(self, module: Any, example: Any) -> Recording:
        # In inference mode an operator such as `layer_norm` arrives whole, as the export wants it.
        with torch.inference_mode():
            given = example.clone()
            state = self._window(given, is_new=True)
            self._varying.add(state.memory)
            try:
                with _Escapes(self), self:
                    output = module(given)
            finally:
                # The module may have caught it, or TorchScript have reworded it.
                if self._refusal:
                    raise self._refusal
            control = self._window(control_in(output))
        if isinstance(output, tuple | list) and output[1:] and control.memory not in self._varying:
            raise InputError("its first output ignores the state; return the control first")
        needed, steps = {control.memory}, []
        for step in reversed(self._steps):
            if any(window.memory in needed for window in step.outputs):
                needed.update(window.memory for window in within(step.arguments, Window))
                steps.append(step)
        constants = {w: value.clone() for w, value in self._constants.items() if w.memory in needed}
        return Recording(state, constants, steps[::-1], control)

    def varying_addresses(self) -> frozenset[int]:
        return frozenset(at for at, memory in self._memories.items() if memory in self._varying)

    def varies(self, value: Any) -> bool:
        """Whether a tensor in it was made from a state, or by chance."""
        addresses = (tensor.untyped_storage().data_ptr() for tensor in within(value, torch.Tensor))
        return any(
            self._memories.get(at) in self._varying or at in self._earlier for at in addresses
        )

    def refuse(self, name: str) -> None:
        ours = (Path(torch.__file__).parent, Path(__file__).parent)
        frames = traceback.extract_stack()
        line = [f for f in frames if not any(map(Path(f.filename).is_relative_to, ours))][-1]
        self._refusal = self._refusal or InputError(
            f"its forward pass turns a tensor into a Python value or a shape, by `{name}` at line "
            f"{line.lineno} of {Path(line.filename).name}, so an export could freeze a branch; "
            "write that with `torch.where`, `clamp` or `torch.stack`"
        )
        raise self._refusal

    def __torch_dispatch__(self, operator: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        # What we do with tensors here is no escape.
        with torch._C.DisableTorchFunction():
            return self._call(operator, args, kwargs or {})

    def _call(self, operator: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        declared, name = operator._schema.arguments, operator.overloadpacket.__name__
        given = dict(zip((argument.name for argument in declared), args, strict=False)) | kwargs
        varies, arguments = self.varies(given), mapped(self._window, given)
        answer = operator(*args, **kwargs)
        is_value = name not in _DESCRIBING and list(within(answer, int | float | complex))
        if varies and (is_value or self._sets_shape(operator, given)):
            self.refuse(name.replace("is_nonzero", "bool"))
        # The export lacks these. Of constants, their result is taken for one more.
        is_folded = not varies and (name.startswith("linalg_") or name in ("diag", "vdot"))
        if torch.Tag.inplace_view in operator.tags or (is_folded and "out" not in kwargs):
            return answer
        written = tuple(
            argument.name
            for argument in declared
            if argument.name in given and argument.alias_info and argument.alias_info.is_write
        )
        # An `out` may have been resized.
        arguments |= {n: mapped(self._resized, given[n]) for n in written if n in kwargs}
        known = {tensor.untyped_storage().data_ptr() for tensor in within(given, torch.Tensor)}
        results = tuple(
            None
            if not tensor.numel() or tensor.untyped_storage().data_ptr() in known
            else self._window(tensor, is_new=True)
            for tensor in within(answer, torch.Tensor)
        )
        self._steps.append(step := Step(operator, arguments, written, results))
        if varies or torch.Tag.nondeterministic_seeded in operator.tags:
            self._varying.update(window.memory for window in step.outputs)
        return answer

    def _sets_shape(self, operator: Any, given: dict[str, Any]) -> bool:
        if operator is torch.ops.aten.index.Tensor:
            masks = [i for i in within(given["indices"], torch.Tensor) if i.element_size() == 1]
            return self.varies(masks)
        return torch.Tag.dynamic_output_shape in operator.tags or operator.__name__ in _SIZING

    def _resized(self, tensor: Any) -> Any:
        return self._window(tensor, tensor.untyped_storage().data_ptr() not in self._memories)

    def _window(self, tensor: Any, is_new: bool = False) -> Any:
        """Anything but a tensor with entries stays as it is."""
        if not isinstance(tensor, torch.Tensor):
            return tensor
        if not tensor.numel():
            return torch.empty(tensor.shape, dtype=tensor.dtype)
        storage = tensor.untyped_storage()
        address = storage.data_ptr()
        if is_new or address not in self._memories:
            self._memories[address] = len(self._held)
            self._held.append(storage)
            if not is_new:
                self._note_constant(tensor, storage.nbytes() // tensor.element_size(), address)
        layout = tensor.storage_offset(), tuple(tensor.shape), tensor.stride(), tensor.dtype
        return Window(self._memories[address], *layout)

    def _note_constant(self, tensor: Any, size: int, address: int) -> None:
        """Keep all of its memory, as it is before the pass writes to it."""
        is_whole = tensor.numel() == size and tensor.is_contiguous()
        whole = tensor if is_whole else tensor.as_strided((size,), (1,), 0)
        self._constants[window := self._window(whole)] = whole.detach().clone()
        if address in self._earlier:
            self.remembered.add(window)


class _Escapes(TorchFunctionMode):  # type: ignore[misc]
    """Refuses the ways from a tensor to Python that pass no operator."""

    def __init__(self, recorder: _Recorder) -> None:
        super().__init__()
        self._recorder = recorder

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, kwargs = getattr(function, "__name__", ""), kwargs or {}
        lists = [value for value in (*args, *kwargs.values()) if isinstance(value, list | tuple)]
        read = args if name in _READING else lists if name in _BUILDING else ()
        if name in _EXPOSING or self._recorder.varies(read):
            self._recorder.refuse(name.strip("_"))
        return function(*args, **kwargs)
