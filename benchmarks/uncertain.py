"""Loops with uncertain parameters, noise and disturbances."""

from pathlib import Path

import accpm_cli as lyap

from .measure import measure, row, table, with_settings

QUADROTOR = Path(__file__).parents[1] / "specs" / "quadrotor" / "spec.yaml"
LIMIT = 60


def uncertain():
    table("Uncertainty", "Loop", "Search", "Share", "Settles within", "Time", "`lyap check`")
    specs = sorted(Path(__file__).parent.glob("problems/uncertain/*/spec.yaml"))
    for spec, command in [(QUADROTOR, "roa_level"), *((spec, "verify") for spec in specs)]:
        problem = with_settings(lyap.load_spec(spec), time_limit=LIMIT)
        run = measure(problem, command, check=True, repeats=3, spec=spec)
        box = "-" if run.box is None else ", ".join(f"{half:.3g}" for half in run.box)
        search = command.replace("_", "-")
        row(problem.name, search, f"{run.share:.3g}", box, run.time, f"{run.check_seconds:.2g} s")
