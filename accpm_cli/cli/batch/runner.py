"""One spec from its file to its row: load it, reuse or search, and write the certificate."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from ...certificate.file.write import require_writable
from ...claims.result import Result
from ...errors import InputError
from ...model.problem import Problem
from ...readers.spec import expected_status
from ..output.report import bug_reason, no_result
from ..output.summary import as_json
from ..system.certificates import require_not_foreign, save_keeping_proof
from ..system.files import inputs_of, make_folder, require_distinct
from . import tasks
from .discovery import SpecFile
from .remote import Cluster
from .rows import Row
from .workers import Crashed, NotStarted, Stopped, TimedOut, Workers

T = TypeVar("T")

READ_SECONDS = 120.0
"""The hard limit on reading a file. It allows for computing a control-invariant set."""

OVERRUN_SECONDS = 15.0
"""How long past its time limit a spec may run: a worker must start, and a search must wind up."""


@dataclass(frozen=True)
class Runner:
    readers: Workers
    """Where files are read, which is always this machine."""
    solvers: Workers | Cluster
    stop: Callable[[], bool]
    time_limit: float | None
    force: bool

    def run(self, entry: SpecFile) -> Row:
        """The entry's row, whatever happens to it."""
        expect = None
        try:
            # Asked apart, because a spec that cannot be loaded may expect just that.
            expect = self._read(partial(expected_status, entry.spec))
            return self._decide(entry, self._read(partial(tasks.load, entry.spec, self.time_limit)))
        except InputError as error:
            status, reason, completed = "error", str(error), True
        except TimedOut as error:
            status, reason, completed = "unknown", str(error), True
        except MemoryError:
            status, reason, completed = "unknown", "the memory ran out", True
        except NotStarted:
            answer = no_result("unknown", "the batch was interrupted before this spec started")
            return Row(entry.spec, answer, expect, completed=False, started=False)
        except Stopped:
            status, reason, completed = "unknown", "interrupted before any result", False
        except Crashed as error:
            status, reason, completed = "error", str(error), False
        except Exception as error:
            status, reason, completed = "error", bug_reason(error), False
        return Row(entry.spec, no_result(status, reason), expect, completed=completed)

    def _read(self, task: Callable[[], T]) -> T:
        try:
            return self.readers.call(task, READ_SECONDS, self.stop)
        except Stopped:
            raise NotStarted from None

    def _decide(self, entry: SpecFile, problem: Problem) -> Row:
        seconds = problem.settings.time_limit + OVERRUN_SECONDS
        if stored := self._reusable(entry, problem, seconds):
            current = {"name": problem.name, "warnings": list(problem.warnings)}
            answer = as_json(stored, entry.certificate) | current
            return Row(entry.spec, answer, problem.expect, reused=True)
        require_distinct(entry.certificate, inputs_of(problem, entry.spec))
        make_folder(entry.certificate.parent)
        require_writable(entry.certificate)
        require_not_foreign(entry.certificate)
        result = self.solvers.call(partial(tasks.search, problem), seconds, self.stop)
        answer = as_json(result, entry.certificate)
        answer["warnings"] += save_keeping_proof(result, entry.certificate)
        return Row(entry.spec, answer, problem.expect, completed=not result.interrupted)

    def _reusable(self, entry: SpecFile, problem: Problem, seconds: float) -> Result | None:
        if self.force or not os.path.isfile(entry.certificate):
            return None
        # A stored file that cannot be checked is only a reason to verify again.
        with suppress(InputError, Crashed, TimedOut):
            if stored := self._read(partial(tasks.earlier_answer, entry.certificate, problem)):
                check = partial(tasks.still_holds, stored, problem)
                return stored if self.solvers.call(check, seconds, self.stop) else None
        return None
