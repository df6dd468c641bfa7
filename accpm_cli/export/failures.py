"""Starts that fail in simulation, and states where the user's V does, as a CSV file."""

import csv
import io
import os

from ..certificate.file.write import write_whole
from ..claims.result import Result
from ..maths.arrays import Floats
from ..maths.balls import Undefined
from ..search.starts.failures import failing_starts
from ..search.storey.trials import Trials
from ..wording import in_full, printable

_SHARE_OF_TIME, _MOST_SECONDS = 0.25, 15.0
"""Of the search's time limit, after which this runs."""
_MOST_AGAINST_V = 2000


def write_failures(result: Result, path: str | os.PathLike[str]) -> None:
    """A row for each start. Raises InputError."""
    problem, text = result.problem, io.StringIO()
    seconds = min(max(_SHARE_OF_TIME * problem.settings.time_limit, 1.0), _MOST_SECONDS)
    found = _against_own_v(result)
    if (result.coverage is not None or not found) and not (result.whole_roi or result.interrupted):
        found += failing_starts(problem, seconds)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*map(_cell, problem.states[: problem.own]), "failure"])
    writer.writerows([*map(in_full, start), _cell(failure)] for start, failure in found)
    write_whole(path, text.getvalue().encode("utf-8"))


def _against_own_v(result: Result) -> list[tuple[Floats, str]]:
    """States where the user's V does not fall, the lowest first."""
    if (piece := result.pieces[0]).problem.lyapunov is None:
        return []
    try:
        trials = Trials.of(piece)
    except (Undefined, OverflowError):
        return []
    cases = trials.rising(piece.failed_at)[:_MOST_AGAINST_V].cases
    states = trials.frames.nominal.states(cases[: trials.frames.n])
    pairs = zip(states, trials.rises(cases), strict=True)
    return [(state, f"V {trials.in_words(rise)}") for state, rise in pairs]


def _cell(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    text = printable(text)
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text
