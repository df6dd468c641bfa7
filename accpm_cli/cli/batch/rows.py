"""What became of each spec, and the batch's verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...wording import counted, percent
from ..output.report import Exit
from ..output.terminal import Prose, table


@dataclass(frozen=True)
class Row:
    spec: Path
    result: dict[str, Any]
    """The JSON result."""
    expect: str | None = None
    """None when the spec was never looked at."""
    reused: bool = False
    completed: bool = True
    """False after a crash or an interrupt, which no `expect` accepts."""
    started: bool = True
    """False if an interrupt came first. It has then neither passed nor failed."""

    @property
    def status(self) -> str:
        return str(self.result["status"])

    @property
    def reason(self) -> str:
        return str(self.result["reason"])

    @property
    def passed(self) -> bool:
        return self.completed and self.status == self.expect

    @property
    def failed(self) -> bool:
        return self.started and not self.passed

    @property
    def seconds(self) -> float:
        """The time that this batch spent on solving it."""
        return 0.0 if self.reused else float(self.result["seconds"] or 0)

    @property
    def outcome(self) -> str:
        """The status, with what was expected if that differs."""
        if not self.started:
            return "not run"
        as_expected = self.expect in (None, self.status)
        return self.status if as_expected else f"{self.status} (expected {self.expect})"

    @property
    def share(self) -> str:
        """How much of the ROI is certified. An estimate never reads as all."""
        part, whole = self.result["roa_volume"], self.result["roi_volume"]
        if self.result["whole_roi"]:
            return "all"
        return percent(min(part / whole, 0.999)) if part is not None and whole else "-"

    @property
    def requirements(self) -> list[str]:
        return list(self.result["require"] or ())

    def to_json(self) -> dict[str, Any]:
        added = {"expect": self.expect, "passed": self.passed, "reused": self.reused}
        added["started"] = self.started
        return self.result | {"spec": str(self.spec)} | added


def exit_code(rows: Sequence[Row]) -> Exit:
    """Among the specs that failed, an error comes first, then a wrong verdict, then `unknown`."""
    # `certified` is a wrong verdict too, where the spec expects another.
    codes = {Exit.of(row.status) or Exit.REFUTED for row in rows if row.failed}
    ranked = (Exit.BAD_INPUT, Exit.REFUTED, Exit.UNKNOWN)
    return next((code for code in ranked if code in codes), Exit.OK)


def summary(rows: Sequence[Row]) -> list[str]:
    """The table, the reason for each failure, and the totals."""
    lines = table([("", "spec", "status", "share", "seconds"), *map(_cells, rows)])
    failed = [row for row in rows if row.failed]
    for row in failed:
        lines += ["", f"{row.spec}:", *(Prose(f"  {line}") for line in row.reason.split("\n"))]
    for row in (row for row in rows if row.requirements):
        verb = f"meets, on {row.share} of its ROI" if row.result["claim"] else "requires"
        lines += ["", f"{row.spec} {verb}:", *(Prose(f"  {line}") for line in row.requirements)]
    reused = sum(row.reused for row in rows)
    passed, left = sum(row.passed for row in rows), sum(not row.started for row in rows)
    totals = f"{counted(len(rows), 'spec')}: {passed} passed, {len(failed)} failed"
    totals += f", {left} not run" if left else ""
    return [*lines, "", totals + (f"; {counted(reused, 'certificate')} reused" if reused else "")]


def _cells(row: Row) -> tuple[str, ...]:
    seconds = "-" if row.result["seconds"] is None else f"{row.seconds:.2f}"
    mark = "pass" if row.passed else "FAIL" if row.started else "-"
    return mark, str(row.spec), row.outcome, row.share, "reused" if row.reused else seconds
