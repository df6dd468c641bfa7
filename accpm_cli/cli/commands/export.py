"""`lyap export`."""

from pathlib import Path

import accpm_cli as lyap

from ...certificate.file.write import require_writable, write_whole
from ...errors import InputError
from ...export.monitor import LANGUAGES, monitor
from ..output.report import Exit, Report
from ..system.files import require_distinct
from .stored import checked, refusal


def export(certificate: Path, output: Path | None, jobs: int | None) -> Report:
    output = output or Path(f"{certificate.stem}.c")
    if (language := output.suffix.lower()) not in LANGUAGES:
        raise InputError(f"cannot export into {output}: its name must end in .c or .py")
    require_distinct(output, [certificate])
    require_writable(output)
    result = lyap.load_certificate(certificate)
    if not result.has_region:
        raise InputError(f"{certificate} is {result.status} and holds no region to monitor")
    if not (verdict := checked(result, jobs=jobs)):
        return refusal(certificate, verdict)
    write_whole(output, monitor(result, language, lyap.__version__).encode("ascii"))
    answer = {"certificate": str(certificate), "monitor": str(output)}
    return Report(Exit.OK, answer, [f"wrote {output}"])
