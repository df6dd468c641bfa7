"""Timing one command in a fresh process, and printing tables."""

import resource
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

import accpm_cli as lyap
from accpm_cli.cli.system.process import usable_cores, use_one_thread

QUICK = 5.0
"""A run shorter than this many seconds is repeated, and its median time is reported."""
REPEATS = 5


@dataclass(frozen=True)
class Measurement:
    status: str
    seconds: float
    """`seconds` of the result: from the loaded problem to the verdict."""
    boxes: int
    iterations: int
    megabytes: float
    scale: float
    coverage: float | None
    whole_roi: bool
    check_seconds: float | None
    share: float
    """Of the ROI's volume, that is certified."""
    box: list[float] | None
    """`settles_within`."""
    proved: tuple[float, float] | None
    sampled: float | None
    """With the spec's own V: the share of the ROI below its level, by independent sampling."""

    @property
    def time(self) -> str:
        figure = f"{self.seconds:.3g} s"
        return figure if self.status == "certified" else f"{self.status} after {figure}"


def measure(
    problem, command="verify", *, check=False, repeats=REPEATS, cap=None, spec=None, **options
):
    """Given the path of its `spec`, the region is held against independent simulation.

    The option `constants` replaces some of those in `accpm_cli.search`, by their dotted names.
    """
    use_one_thread()
    runs = []
    while not runs or (runs[0].seconds < QUICK and len(runs) < repeats):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            runs.append(
                pool.submit(_run, problem, command, check and not runs, cap, spec, options).result()
            )
    return replace(runs[0], seconds=statistics.median(run.seconds for run in runs))


def with_settings(problem, **settings):
    return replace(problem, settings=replace(problem.settings, **settings))


def table(title, *columns):
    print(f"\n## {title}\n")
    row(*columns)
    row("---", *["---:"] * (len(columns) - 1))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _run(problem, command, check, cap, spec, options):
    if cap is not None:
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    for name, value in options.pop("constants", {}).items():
        module, _, constant = f"accpm_cli.search.{name}".rpartition(".")
        getattr(import_module(module), constant)
        setattr(import_module(module), constant, value)
    result = getattr(lyap, command)(problem, jobs=usable_cores(), **options)
    megabytes, verdict = (
        _peak_megabytes(),
        lyap.check(result, jobs=usable_cores()) if check else None,
    )
    if verdict is not None and not verdict.valid:
        raise RuntimeError(f"{problem.name}: {verdict.reason}")
    sampled = None
    if spec is not None and result.ground.P is not None:
        from .simulation import hold, hold_own

        sampled = (hold_own if result.storey else hold)(spec, result)
    return Measurement(
        str(result.status),
        result.seconds,
        result.boxes,
        result.iterations,
        megabytes,
        result.scale,
        result.coverage,
        result.whole_roi,
        None if verdict is None else verdict.seconds,
        (result.roa_volume or 0.0) / result.roi_volume,
        result.to_json()["settles_within"],
        result.proved,
        sampled,
    )


def _peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, getrusage would include the peak of the process that started this one.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1024 ** (2 if sys.platform == "darwin" else 1)
