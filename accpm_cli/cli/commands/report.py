"""`lyap report`."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import accpm_cli as lyap

from ...certificate.file.write import require_writable, write_whole
from ...errors import InputError
from ..output.report import Exit, Report
from ..review.page import Checked, page
from ..system.files import require_distinct
from .stored import checked, refusal


def report(certificates: Sequence[Path], output: Path | None, jobs: int | None) -> Report:
    """No page is written unless every certificate is valid."""
    output = output or Path(f"{certificates[0].stem}.html")
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write a report into {output}: its name must end in .html")
    require_distinct(output, certificates)
    require_writable(output)
    results, entries = [lyap.load_certificate(path) for path in certificates], []
    digests = [hashlib.sha256(path.read_bytes()).hexdigest() for path in certificates]
    for path, result, digest in zip(certificates, results, digests, strict=True):
        if not (verdict := checked(result, jobs=jobs)):
            return refusal(path, verdict)
        entries.append(Checked(path, digest, result, verdict.reason))
    write_whole(output, page(entries).encode("utf-8"))
    answer = {"certificates": list(map(str, certificates)), "report": str(output)}
    return Report(Exit.OK, answer, [f"wrote {output}"])
