"""Call the kernel. Its structs have only fields of eight bytes, so a list of values fills one."""

from __future__ import annotations

import ctypes
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from .library import Supply

_MEMORY = 2**25
"""Bytes for each thread. Only those that a call uses are ever touched."""

_supply: ContextVar[Supply | None] = ContextVar("supply", default=None)
_threads = threading.local()


@contextmanager
def using(supply: Supply | None) -> Iterator[None]:
    """In this thread, for a while."""
    token = _supply.set(supply)
    try:
        yield
    finally:
        _supply.reset(token)


def is_on() -> bool:
    return (supply := _supply.get()) is not None and supply.library is not None


class Record:
    """A struct, or a list of pointers. None is a null pointer, and a list a pointer to a Record.

    An array is one of floats. It is copied unless it is contiguous, as one to be filled must be.
    """

    def __init__(self, *fields: Any) -> None:
        self._kept, codes, values = list[Any](), "", []
        for field in fields:
            if isinstance(field, list):
                field = Record(*field)
            if isinstance(field, np.ndarray):
                self._kept.append(field := np.ascontiguousarray(field, np.float64))
                field = field.ctypes.data
            elif isinstance(field, Record):
                self._kept.append(field)
                field = field.address
            codes += "d" if isinstance(field, float) else "q"
            values.append(field if isinstance(field, float) else int(field or 0))
        self._words = ctypes.create_string_buffer(struct.pack(codes, *values))
        self.address: int = ctypes.addressof(self._words)


_kept = WeakKeyDictionary[object, Record]()


def kept(owner: object, fields: Callable[[], list[Any]]) -> Record:
    """Made once, and kept beside its owner, which may be sent to another machine."""
    if (found := _kept.get(owner)) is None:
        found = _kept[owner] = Record(*fields())
    return found


def integers(array: NDArray[Any] | None) -> NDArray[np.float64] | None:
    """An array of integers, as a field."""
    return None if array is None else np.ascontiguousarray(array, np.int64).view(np.float64)


def call(name: str, *fields: Any) -> bool:
    """False if the work is too large for it, and so left to NumPy. The kernel must be on."""
    supply, arguments = _supply.get(), Record(*fields)
    assert supply is not None
    if not hasattr(_threads, "memory"):
        _threads.memory = np.empty(_MEMORY, dtype=np.uint8)
        _threads.place = ctypes.c_void_p(_threads.memory.ctypes.data), ctypes.c_int64(_MEMORY)
    return not getattr(supply.library, name)(ctypes.c_void_p(arguments.address), *_threads.place)
