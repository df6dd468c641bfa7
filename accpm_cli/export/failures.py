"""Starts that fail in simulation, as a CSV file."""

import csv
import io
import os

from ..certificate.file.write import write_whole
from ..claims.result import Result
from ..search.starts.failures import failing_starts
from ..wording import in_full, printable

_SHARE_OF_TIME, _MOST_SECONDS = 0.25, 15.0
"""Of the search's time limit, after which this runs."""


def write_failures(result: Result, path: str | os.PathLike[str]) -> None:
    """A row for each start. Raises InputError."""
    problem, text = result.problem, io.StringIO()
    seconds = min(max(_SHARE_OF_TIME * problem.settings.time_limit, 1.0), _MOST_SECONDS)
    found = [] if result.whole_roi or result.interrupted else failing_starts(problem, seconds)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*map(_cell, problem.states[: problem.own]), "failure"])
    writer.writerows([*map(in_full, start), _cell(failure)] for start, failure in found)
    write_whole(path, text.getvalue().encode("utf-8"))


def _cell(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    text = printable(text)
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text
