"""This checkout with the compiled kernel, beside the last release."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import accpm_cli as lyap

from .measure import row, table
from .sections import PAPER_CASES, PROBLEMS

ROOT = Path(__file__).parents[1]
RELEASE = "c148961"
SAME = 0.99
"""A region with this much of another's radius counts as the same."""
PAIRS = 9


def speed(public):
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.tar")
        subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, folder)
        versions = Path(folder), ROOT
        _processes(versions)
        _same_region(versions, public)
        _same_time(versions, public)


def _processes(versions):
    table("Whole processes", "`lyap verify`", "Before", "Now", "Ratio")
    for name in (*PAPER_CASES, "masses_8/quadratic"):
        out = versions[0] / "out.h5"
        command = "-m", "accpm_cli", "verify", PROBLEMS / f"{name}.yaml", "-o", out
        times = [[], []]
        for turn in range(2 * (1 + PAIRS if name in PAPER_CASES else 3)):
            out.unlink(missing_ok=True)
            started = time.perf_counter()
            _python(versions[turn % 2], *command)
            times[turn % 2].append(time.perf_counter() - started)
        before, now = map(statistics.median, times)
        row(name, f"{before:.2f} s", f"{now:.2f} s", f"{before / now:.2f}")


def _same_region(versions, public):
    columns = "Share before", "Time", "Now to that region", "Ratio", "Final share", "Time"
    table("To the same region", "Loop", "States", *columns, "Peak MB")
    cases = [(PROBLEMS / "masses_8" / "quadratic.yaml", "verify")]
    cases += [
        (spec, "roa_level") for spec in _ellipsoids(public, "nonlinear") if _is_middling(spec)
    ]
    for spec, command in cases:
        before, now = map(partial(_search, spec, command, 60), versions)
        enough = before.share * SAME**now.states
        reached = min((at for at, share in now.history if share >= enough), default=None)
        race = (
            ("-", "-")
            if reached is None
            else (f"{reached:.3g} s", f"{before.seconds / reached:.1f}")
        )
        row(spec.parent.name, now.states, *_ending(before), *race, *_ending(now), now.memory)


def _same_time(versions, public):
    table("In the same time", "Loop", "States", "Search", "Before", "Now", "Time", "Peak MB")
    for kind, limit in (("field", 30), ("large", 25)):
        for spec, ellipsoid in _ellipsoids(public, kind).items():
            runs = [_search(spec, "roa_level", limit, each) for each in versions]
            radii = (f"{(run.share / ellipsoid) ** (1 / run.states):.3f}" for run in runs)
            now, search = runs[1], f"`roa-level`, {limit} s"
            row(spec.parent.name, now.states, search, *radii, _ending(now)[1], now.memory)
    if public:
        spec = public / "nonlinear" / "public" / "yang_quadrotor2d" / "spec.yaml"
        before, now = _search(spec, "roa_grow", 60, versions[0]), _search(spec, "roa", 60, ROOT)
        row(
            spec.parent.name,
            now.states,
            "`roa`, 60 s",
            _ending(before)[0],
            *_ending(now),
            now.memory,
        )


def _ellipsoids(public, kind):
    """Each spec, with the share of the best invariant ellipsoid that sampling found."""
    cases = json.loads((public / kind / "expected.json").read_text()) if public else {}
    return {
        public / kind / name / "spec.yaml": known["ellipsoid"]
        for name, known in cases.items()
        if "ellipsoid" in known
    }


def _is_middling(spec):
    return 4 <= len(lyap.load_spec(spec).near) <= 8


def _ending(run):
    return f"{run.share:.3g}", f"{run.seconds:.3g} s"


def _search(spec, command, limit, version):
    """This checkout's result is held by `lyap check`."""
    script = Path(__file__).with_name("timed.py")
    found = json.loads(_python(version, script, spec, command, limit, int(version == ROOT)))
    return SimpleNamespace(**found, memory=f"{found['megabytes']:.0f}")


def _python(version, *arguments):
    environment = os.environ | {"PYTHONPATH": str(version), "OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = sys.executable, "-P", *map(str, arguments)
    return subprocess.run(command, env=environment, check=True, capture_output=True).stdout
