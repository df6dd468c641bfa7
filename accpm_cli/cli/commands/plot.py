"""`lyap plot`."""

import io
from collections.abc import Sequence
from pathlib import Path

from ...certificate.file.write import require_writable, write_whole
from ...drawing import figure
from ...errors import InputError
from ..output.report import Exit, Report
from ..system.files import require_distinct

FORMATS = ("png", "svg", "pdf")


def plot(certificate: Path, output: Path | None, axes: Sequence[str]) -> Report:
    output = output or Path(f"{certificate.stem}.png")
    kind = output.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"cannot draw into {output}: its name must end in .png, .svg or .pdf")
    require_distinct(output, [certificate])
    require_writable(output)
    content = io.BytesIO()
    figure.plot(certificate, axes=axes).savefig(content, format=kind)
    write_whole(output, content.getvalue())
    answer = {"certificate": str(certificate), "figure": str(output)}
    return Report(Exit.OK, answer, [f"wrote {output}"])
