"""Differential equations: under continuous feedback, and under a held input."""

import json
import shutil
import tempfile
from pathlib import Path

import yaml

import accpm_cli as lyap

from .measure import measure, row, table

PENDULUM = Path(__file__).parents[1] / "specs" / "pendulum" / "spec.yaml"
VALLEY = Path(__file__).parent / "problems" / "valley" / "spec.yaml"
SECONDS = {"lyznet_ten": [120], "lyznet_": [30], "fossil_": [30], "f18_": [120, 600]}
SECONDS |= {"twostage_cartpole": [120], "twostage_": [60], "": [120]}
"""The time limits, by the first of these that a loop's name starts with."""
HELD = 30
BEYOND = ("drake_star", "twostage_quadrotor")
"""The first does not converge exponentially, and nobody has a certificate for the others."""


def flow(public):
    """Our own loops, and other people's loops if their folder is given."""
    columns = "States", "Converges", "Published", "Their time", "Share", "Time", "Peak MB"
    table("Continuous feedback", "Loop", *columns)
    with tempfile.TemporaryDirectory() as folder:
        _grown(_timed(PENDULUM, True, Path(folder)), {}, 60, scale=3)
        _grown(VALLEY, {}, 60)
        for name, known in cases(public, "flow").items():
            if not name.name.startswith(BEYOND):
                for limit in next(s for k, s in SECONDS.items() if name.name.startswith(k)):
                    _grown(name / "spec.yaml", known, limit)
        table("A held input", "Loop", "States", "Share", "Radius", "Time", "Peak MB")
        _level(PENDULUM, {})
        for name, known in cases(public, "nonlinear").items():
            plant = yaml.safe_load((name / "spec.yaml").read_text())["plant"]
            if 0 < len(plant.get("rates", ())) <= 4:
                timing = {"sample_time": plant["continuous"]["sample_time"]}
                _level(_timed(name / "spec.yaml", timing, Path(folder)), known)


def cases(public, kind):
    cases = json.loads((public / kind / "expected.json").read_text()) if public else {}
    return {public / kind / name: known for name, known in cases.items() if "converges" in known}


def _timed(spec, timing, folder):
    """A copy of the spec, with this `continuous`."""
    copy = Path(
        shutil.copytree(spec.parent, folder / spec.parent.name, copy_function=shutil.copyfile)
    )
    copy.chmod(0o755)
    data = yaml.safe_load(spec.read_text())
    data["plant"]["continuous"] = timing
    (copy / spec.name).write_text(yaml.safe_dump(data, sort_keys=False))
    return copy / spec.name


def _grown(spec, known, limit, **options):
    problem = lyap.load_spec(spec)
    run = measure(problem, "roa", check=True, repeats=1, spec=spec, time_limit=limit, **options)
    formats = {"converges": "{:.3g}", "published": "{:.3g}", "published_seconds": "{:,.0f} s"}
    facts = (text.format(known[key]) if key in known else "-" for key, text in formats.items())
    row(
        spec.parent.name,
        len(problem.near),
        *facts,
        f"{run.share:.3g}",
        run.time,
        f"{run.megabytes:.0f}",
    )


def _level(spec, known):
    problem = lyap.load_spec(spec)
    run = measure(problem, "roa_level", check=True, repeats=1, spec=spec, time_limit=HELD)
    n, best = len(problem.near), known.get("ellipsoid")
    radius = f"{(run.share / best) ** (1 / n):.2f}" if best else "-"
    row(spec.parent.name, n, f"{run.share:.3g}", radius, run.time, f"{run.megabytes:.0f}")
