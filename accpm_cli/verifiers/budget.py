"""The time and the cores that a command may use, and the record of what it has spent."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from functools import cache
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from .. import clock, compiled
from ..claims.result import Iteration, Progress, Reporter, Result, Trial
from ..clock import OutOfTime
from ..errors import Stalled
from ..maths.arrays import Floats
from .workers import Workers, keep_memory

T = TypeVar("T")

_BOXES_PER_ENTRY = 20
"""An iteration of the learner takes about as long as this many boxes for each entry of P."""


class OutOfEffort(OutOfTime):
    """A stage has done the work that it was allowed, however fast the machine is."""


class StalledAtEquilibrium(Stalled):
    """The cause lies at the equilibrium, so it is the same at every scale."""


class Budget:
    """The clock, the workers and the progress reports that all the stages of a command share."""

    def __init__(
        self,
        seconds: float = float("inf"),
        progress: Reporter | None = None,
        jobs: int = 1,
        executor: Executor | None = None,
        supply: compiled.Supply | None = None,
    ) -> None:
        """Only with a `supply` is the compiled kernel used."""
        self.started = time.perf_counter()
        self.deadline = self.started + seconds
        self.iteration = 0
        self.boxes = 0
        self.log: list[Iteration] = []
        self.certified: float | None = None
        """The share of the ROI that the best result so far holds."""
        self.kept: Result | None = None
        """What a search that is cut short between its stages returns."""
        self.place: Floats | None = None
        """A state in the smallest box that the last wave left open."""
        self._most_work = float("inf")
        self._progress, self._workers = progress, Workers(jobs, executor, supply)
        self._supply = supply
        self._latest: tuple[str, float | None] = "equilibrium", None
        self._held = ExitStack()

    def __enter__(self) -> Self:
        keep_memory()
        self._held.enter_context(_one_blas_thread())
        self._held.enter_context(compiled.using(self._supply))
        # An overflow fails its box or loses its path, which is all that needs to happen.
        self._held.enter_context(np.errstate(all="ignore"))
        self._held.enter_context(closing(self._workers))
        self._held.enter_context(clock.limited(self.deadline, lambda: self.report(*self._latest)))
        return self

    def __exit__(self, *error: object) -> None:
        self._held.close()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        return self.deadline - time.perf_counter()

    @property
    def warnings(self) -> tuple[str, ...]:
        advice = self._supply and self._supply.advice
        return (*self._workers.warnings, *([advice] if advice else []))

    @property
    def work(self) -> int:
        """What has been done, in boxes. Unlike the time, it is the same in every run."""
        return self.boxes + _BOXES_PER_ENTRY * sum(entry.candidate.size for entry in self.log)

    def require_time(self) -> None:
        if self.remaining <= 0:
            raise OutOfTime
        if self._most_work < float("inf") and self.work > self._most_work:
            raise OutOfEffort

    @contextmanager
    def effort(self, work: float) -> Iterator[None]:
        """Allow only so much more work, for a while."""
        most = self._most_work
        self._most_work = min(most, self.work + work)
        try:
            yield
        finally:
            self._most_work = most

    def share(self, share: float) -> AbstractContextManager[None]:
        """Allow only this share of the remaining time, for a while."""
        return self.at_most(share * self.remaining)

    @contextmanager
    def at_most(self, seconds: float) -> Iterator[None]:
        deadline = self.deadline
        self.deadline = min(deadline, time.perf_counter() + seconds)
        try:
            yield
        finally:
            self.deadline = deadline

    def report(self, stage: str, share: float | None = None, trial: Trial | None = None) -> None:
        self._latest = self._latest if trial else (stage, share)
        if self._progress is not None:
            now = Progress(stage, self.seconds, self.iteration, share, trial, self.certified)
            self._progress(now)

    def map(self, work: Callable[..., T], arrays: tuple[NDArray[Any], ...], batch: int) -> list[T]:
        """The work on consecutive slices of the arrays' last axis, of at most `batch` entries.

        The slices do not depend on the workers, and so neither does any rounding in the results.
        """
        count = arrays[0].shape[-1]
        if 2 * count <= batch:
            self.require_time()
            return [work(*arrays)]
        slices = 2 * -(-count // (2 * batch))
        parts = list(zip(*(np.array_split(a, slices, axis=-1) for a in arrays), strict=True))
        self.require_time()
        if (results := self._workers.spread(work, parts, self.deadline)) is not None:
            return results
        results = []
        for part in parts:
            self.require_time()
            results.append(work(*part))
        return results


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Hold the BLAS to one thread: on matrices this small, more only get in each other's way."""
    if os.environ.get("OPENBLAS_NUM_THREADS") == "1":
        yield
    else:
        with _libraries().limit(limits=1, user_api="blas"):
            yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
