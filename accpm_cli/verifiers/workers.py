"""Hand slices of a wave to threads, or to the caller's executor for as long as that works."""

from __future__ import annotations

import pkgutil
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..clock import OutOfTime, limited, tick
from ..compiled import Supply, using

T = TypeVar("T")
Parts = Sequence[tuple[Any, ...]]

MOST_THREADS = 8
"""NumPy releases the interpreter's lock for most of a batch. The rest allows about this many."""
VERSION = "accpm_cli:__version__"
"""For `pkgutil.resolve_name`, which a worker can run even if it lacks lyap."""
PATIENCE = 5.0
"""An executor that is silent for so many seconds is helped out by this process."""
_SILENT_WAVES = 2
"""One that has no part in so many waves in a row is given up, as a cluster with no worker left."""
_MOST_TASKS = 32
"""A wave is handed over in at most this many tasks, since a cluster pays for each."""
_POLL = 0.2
_LARGE_BLOCK = 31 * 2**20


class _Lost(Exception):
    """Why the executor is of no more use."""


class Workers:
    def __init__(self, jobs: int, executor: Executor | None, supply: Supply | None = None) -> None:
        self._supply = supply
        self._executor, self._greeted, self._silent = executor, False, 0
        self._threads = ThreadPoolExecutor(min(jobs, MOST_THREADS)) if jobs > 1 else None
        self.warnings: tuple[str, ...] = ()

    def close(self) -> None:
        if self._threads is not None:
            self._threads.shutdown(wait=False, cancel_futures=True)

    def spread(self, work: Callable[..., T], parts: Parts, deadline: float) -> list[T] | None:
        """The work on each part; None if there is nobody to hand it to. Raises OutOfTime."""
        size, work = -(-len(parts) // _MOST_TASKS), partial(_supplied, self._supply, work)
        tasks = [parts[first : first + size] for first in range(0, len(parts), size)]
        if self._executor is not None:
            try:
                return self._on_executor(self._executor, work, tasks, deadline)
            except _Lost as cause:
                self._executor = None
                self.warnings = (f"the cluster {cause}, so the search was finished locally",)
        if self._threads is None:
            return None
        try:
            futures = [self._threads.submit(_each, work, task, deadline) for task in tasks]
        except RuntimeError:
            # Under a cap on memory there may be no room for a thread's stack.
            self.close()
            self._threads = None
            return None
        try:
            while wait(futures, _POLL).not_done:
                _require_time(deadline)
            return [result for future in futures for result in future.result()]
        finally:
            for future in futures:
                future.cancel()

    def _on_executor(
        self, executor: Executor, work: Callable[..., T], tasks: list[Parts], deadline: float
    ) -> list[T]:
        if not self._greeted:
            self._greet(executor, deadline)
        pending: dict[Future[list[T]], int] = {}
        results: dict[int, list[T]] = {}
        heard, self._silent = time.perf_counter(), self._silent + 1
        try:
            for index, task in enumerate(tasks):
                pending[_submitted(executor, _remotely, work, task, deadline - heard)] = index
            while pending:
                _require_time(deadline)
                helping = time.perf_counter() > heard + PATIENCE
                wait(pending, 0 if helping else _POLL, FIRST_COMPLETED)
                # A future that its executor has cancelled is done, but `wait` may not say so.
                for future in [future for future in pending if future.done()]:
                    results[pending.pop(future)] = _answer(future)
                    heard, self._silent, helping = time.perf_counter(), 0, False
                if helping and pending:
                    future, index = pending.popitem()
                    future.cancel()
                    results[index] = _each(work, tasks[index], deadline)
        finally:
            for future in pending:
                future.cancel()
        if self._silent >= _SILENT_WAVES:
            self._executor = None
            self.warnings = ("the cluster stopped answering, so the search was finished locally",)
        return [result for index in range(len(tasks)) for result in results[index]]

    def _greet(self, executor: Executor, deadline: float) -> None:
        self._greeted, start, own = True, time.perf_counter(), pkgutil.resolve_name(VERSION)
        future = _submitted(executor, pkgutil.resolve_name, VERSION)
        while not future.done() and time.perf_counter() < start + PATIENCE:
            _require_time(deadline)
            wait([future], _POLL)
        if future.done() and (version := _answer(future)) != own:
            raise _Lost(f"has lyap {version!s:.20}, not {own}")


def _submitted(executor: Executor, work: Callable[..., T], *arguments: Any) -> Future[T]:
    try:
        return executor.submit(work, *arguments)
    except Exception as error:
        raise _Lost(f"was lost ({type(error).__name__})") from error


def _answer(future: Future[T]) -> T:
    """Dask cancels the futures of a lost scheduler. A true fault shows again in this process."""
    try:
        return future.result()
    except OutOfTime:
        raise
    except Exception as error:
        lacking = isinstance(error, ImportError)
        raise _Lost("lacks lyap" if lacking else f"was lost ({type(error).__name__})") from error


def _require_time(deadline: float) -> None:
    tick()
    if time.perf_counter() > deadline:
        raise OutOfTime


def _supplied(supply: Supply | None, work: Callable[..., T], *arguments: Any) -> T:
    with using(supply):
        return work(*arguments)


def _remotely(work: Callable[..., T], parts: Parts, seconds: float) -> list[T]:
    """Another machine has another clock, so it is told the seconds."""
    return _each(work, parts, time.perf_counter() + seconds)


def _each(work: Callable[..., T], parts: Parts, deadline: float) -> list[T]:
    keep_memory()
    with limited(deadline):
        return [work(*part) for part in parts]


def keep_memory() -> None:
    """Free one large block, untouched. From then on glibc's allocator keeps freed blocks up to
    that size, instead of returning every batch's arrays to the system and faulting them in again.
    """
    np.empty(_LARGE_BLOCK, dtype=np.uint8)
