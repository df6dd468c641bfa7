"""`roa-level` with other people's Lyapunov functions, and the manual's training loop."""

import contextlib
import io
import re
import tempfile
import time
from pathlib import Path

import accpm_cli as lyap

from .flows import BEYOND, cases
from .measure import measure, row, table

PAGE = Path(__file__).parents[1] / "docs" / "own-v.md"


def own_v(public):
    columns = "States", "Published", "Share", "Below V's level", "Boxes", "Time", "Peak MB"
    table("Your own V", "Loop", *columns)
    for folder, known in cases(public, "flow").items():
        if (spec := folder / "own_v.yaml").exists() and not folder.name.startswith(BEYOND):
            problem = lyap.load_spec(spec)
            run = measure(problem, "roa_level", check=True, spec=spec, time_limit=600)
            shares = (f"{x:.3g}" for x in (known["published"], run.share, run.sampled))
            row(
                folder.name,
                problem.own,
                *shares,
                f"{run.boxes:,}",
                run.time,
                f"{run.megabytes:.0f}",
            )
    (code,) = re.findall(r"```python needs=torch\n(.*?)```", PAGE.read_text(), re.DOTALL)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        started, names = time.perf_counter(), {}
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
    rounds = len(printed.getvalue().splitlines())
    print(
        f"\nThe manual's training loop: {rounds} rounds in {time.perf_counter() - started:.0f} s."
    )
