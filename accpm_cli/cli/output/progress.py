"""Progress on standard error: one live line on a terminal, and sparse plain lines in a pipe."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from ...claims.result import Progress, Reporter
from ...wording import counted, in_full, percent
from .terminal import is_terminal, tell

FIRST_GAP, LONGEST_GAP = 1.0, 30.0
"""Seconds between plain lines. The gap doubles, so that a long run leaves a short CI log."""

_STAGES = {
    "learning": "looking for a candidate",
    "sizing": "shaping the region",
    "decrease": "proving decrease",
    "level": "proving the level",
    "equilibrium": "looking for the equilibrium",
    "settling": "shrinking the box that paths end in",
    "simulating": "looking for starts that fail",
    "growing": "growing the region",
}


class Display(Protocol):
    def update(self, text: str, share: float | None) -> None:
        """Say what is going on. The next update replaces it."""

    def keep(self, line: str) -> None:
        """Print a line that stays."""

    def close(self) -> None: ...


class _Plain:
    def __init__(self) -> None:
        self._start = self._due = time.monotonic()
        self._gap = FIRST_GAP

    def update(self, text: str, share: float | None) -> None:
        now = time.monotonic()
        if now >= self._due:
            tell(f"[{now - self._start:6.1f} s] {text}")
            self._due, self._gap = now + self._gap, min(2 * self._gap, LONGEST_GAP)

    def keep(self, line: str) -> None:
        tell(line)

    def close(self) -> None:
        pass


class _Live:
    def __init__(self) -> None:
        from rich import console, progress

        self._bar = progress.Progress(
            progress.BarColumn(bar_width=20),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
            console=console.Console(stderr=True, markup=False, emoji=False, highlight=False),
            transient=True,
        )
        # Rich stops a task's clock at its total, and one stage's end is not the run's.
        self._task = self._bar.add_task("starting", total=1.001)
        self._bar.start()

    def update(self, text: str, share: float | None) -> None:
        self._bar.update(self._task, description=text, completed=share or 0)

    def keep(self, line: str) -> None:
        tell(line)

    def close(self) -> None:
        self._bar.stop()


@contextmanager
def display() -> Iterator[Display]:
    """The display that suits standard error."""
    chosen = _Live() if is_terminal(sys.stderr) else _Plain()
    try:
        yield chosen
    finally:
        chosen.close()


@contextmanager
def reporter() -> Iterator[Reporter]:
    """A callback that shows the progress of a search or a check."""
    with display() as shown:
        yield lambda progress: _show(shown, progress)


def _show(shown: Display, progress: Progress) -> None:
    if trial := progress.trial:
        cost = f"{counted(trial.iterations, 'iteration')}, {trial.seconds:.2f} s"
        shown.keep(f"scale {in_full(trial.scale):<8} {trial.status:<14} {cost}")
        return
    text = _STAGES.get(progress.stage, progress.stage)
    if progress.iteration:
        text = f"iteration {progress.iteration}: {text}"
    if progress.share is not None and progress.stage != "growing":
        text += f", {percent(progress.share)} proved"
    if progress.certified is not None:
        text = f"{percent(progress.certified)} of the ROI is certified; {text}"
    shown.update(text, progress.share)
