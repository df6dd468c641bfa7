"""The time limit, for code that knows nothing of searches.

Any loop that can take long calls `tick`. Outside a search that does nothing.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

GRACE = 0.25
"""Seconds past the limit. Most stages stop at a point of their own choice before that."""
_PULSE = 1.0


class OutOfTime(Exception):
    pass


@dataclass
class _Watch:
    deadline: float
    pulse: Callable[[], None] | None
    strict: bool
    next_pulse: float


_watch: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextmanager
def limited(
    deadline: float, pulse: Callable[[], None] | None = None, *, strict: bool = True
) -> Iterator[None]:
    """Until a `time.perf_counter()`, in this thread. `pulse` is called about once a second."""
    token = _watch.set(_Watch(deadline, pulse, strict, time.perf_counter() + _PULSE))
    try:
        yield
    finally:
        _watch.reset(token)


def until(deadline: float) -> AbstractContextManager[None]:
    """Another limit for a while, with the same pulse."""
    watch = _watch.get()
    return limited(deadline, watch.pulse if watch else None)


@contextmanager
def winding_up() -> Iterator[None]:
    """For the last steps to a result, which the limit must not cost."""
    watch = _watch.get() or _Watch(math.inf, None, False, 0.0)
    with limited(watch.deadline, watch.pulse, strict=False):
        yield


def remaining() -> float:
    watch = _watch.get()
    return math.inf if watch is None else watch.deadline - time.perf_counter()


def tick() -> None:
    """Raise OutOfTime if the limit has passed."""
    if (watch := _watch.get()) is None:
        return
    now = time.perf_counter()
    if now > watch.deadline + GRACE and watch.strict:
        raise OutOfTime
    if now > watch.next_pulse and watch.pulse is not None:
        watch.next_pulse = now + _PULSE
        watch.pulse()
