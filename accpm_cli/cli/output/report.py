"""What a command hands back: an exit code, and its answer as JSON and as text."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any


class Exit(IntEnum):
    OK = 0
    REFUTED = 1
    BAD_INPUT = 2
    UNKNOWN = 3
    BUG = 70
    INTERRUPTED = 130

    @staticmethod
    def of(status: str) -> "Exit":
        """The exit code of a JSON `status`."""
        codes = {"certified": Exit.OK, "error": Exit.BAD_INPUT, "unknown": Exit.UNKNOWN}
        return codes.get(status, Exit.REFUTED)


@dataclass(frozen=True)
class Report:
    code: Exit
    json: Any
    lines: Sequence[str] = ()
    """For standard output, unless `--json` was given."""
    messages: Sequence[str] = ()
    """Warnings and errors, for standard error."""


# A failure has the keys of a result. They are listed because NumPy may not be loaded by then.
_RESULT_KEYS = (
    *("status", "reason", "name", "spec", "certificate", "order", "scale", "equilibrium"),
    *("equilibrium_offset", "P", "whole_roi", "level", "roa_volume", "roi_volume", "iterations"),
    *("seconds", "boxes", "failed_at", "epsilon", "local_matrix", "local_eigenvalues"),
    *("paper_level", "trials", "inner_scale", "coverage", "coverage_is_estimate", "strays"),
    *("warnings", "controller_output", "decrease_on", "settles_within", "failed_with", "time"),
    *("claim", "require", "margin", "proved", "simulated", "states", "steps_to_goal", "failed_by"),
)


def no_result(status: str, reason: str) -> dict[str, Any]:
    """The JSON result of a run that ended without one."""
    return dict.fromkeys(_RESULT_KEYS) | {"status": status, "reason": reason, "whole_roi": False}


def bug_reason(error: BaseException) -> str:
    """One sentence on an exception that no input should have caused."""
    return f"this is a bug in lyap, not a verdict; please report it: {error!r}"
