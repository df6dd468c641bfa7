"""The benchmark's tables."""

import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import accpm_cli as lyap

from . import families
from .measure import REPEATS, measure, row, table, with_settings

PROBLEMS = Path(__file__).parent / "problems"
PAPER_CASES = [
    f"{plant}/{kind}"
    for plant in ("double_integrator", "pendulum_wall")
    for kind in ("quadratic", "piecewise")
]
GUROBI_LIMIT = 900
SCIP_LIMIT = 20
GROWTH_LIMIT = 60


def paper():
    """The paper's four cases: our default beside the paper's method on Gurobi and on SCIP."""
    table("The paper's cases", "Case", "`lyap`", "Boxes", "Gurobi", "Ratio", "SCIP", "Peak MB")
    ratios = []
    for name in PAPER_CASES:
        problem = _load(name)
        ours = measure(problem)
        theirs = with_settings(problem, learner="clarabel", falsify=False)
        gurobi, scip = (
            measure(with_settings(theirs, verifier=solver, time_limit=limit), repeats=1)
            for solver, limit in (("gurobi", GUROBI_LIMIT), ("scip", SCIP_LIMIT))
        )
        ratios.append(gurobi.seconds / ours.seconds)
        memory = " / ".join(f"{run.megabytes:.0f}" for run in (ours, gurobi, scip))
        row(name, ours.time, f"{ours.boxes:,}", gurobi.time, f"{ratios[-1]:.0f}", scip.time, memory)
    print(f"\nGeometric mean of the ratios: {statistics.geometric_mean(ratios):.0f}")


def process():
    """The whole `lyap verify` process, beside the imports that it cannot do without."""
    table("The whole process", "Case", "`lyap verify`", "Imports alone", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        for name in PAPER_CASES:
            verify = ["-m", "accpm_cli", "verify", str(PROBLEMS / f"{name}.yaml"), "-o"]
            commands = (
                [*verify, f"{folder}/out.h5"],
                ["-c", "import numpy, onnx, h5py, yaml, typer"],
            )
            runs = [[_wall_time(command) for command in commands] for _ in range(REPEATS)]
            ours, bare = map(statistics.median, zip(*runs, strict=True))
            row(name, f"{ours:.2f} s", f"{bare:.2f} s", f"{ours / bare:.2f}")


def large():
    """Wide networks, more states and projections, each with the time of the fast checker."""
    table("Larger problems", "Case", "Time", "Boxes", "Peak MB", "`lyap check`")
    names = ["double_integrator_wide/piecewise", "double_integrator/projected"]
    names += ["masses_4/piecewise", "masses_6/quadratic", "masses_6/piecewise"]
    names += ["masses_6_diamond/projected", "masses_8/quadratic"]
    for name, problem in zip(names, map(_load, names), strict=True):
        run = measure(problem, check=True)
        row(name, run.time, f"{run.boxes:,}", f"{run.megabytes:.0f}", f"{run.check_seconds:.3g} s")


def growth():
    """How the time grows with states, width, depth, order and modes."""
    table("Growth", "Problem", "Time", "Boxes", "Peak MB")
    pendulum = _load("pendulum_wall/quadratic")
    for make, values in (
        (families.by_states, (2, 4, 6, 8, 10)),
        (families.by_width, (16, 128, 512)),
        (families.by_depth, (1, 4, 8)),
        (lambda k: replace(pendulum, name=f"order {k}", order=k), (0, 2, 4)),
        (families.by_modes, (1, 16, 100)),
    ):
        for problem in map(make, values):
            run = measure(with_settings(problem, time_limit=GROWTH_LIMIT), repeats=3)
            row(problem.name, run.time, f"{run.boxes:,}", f"{run.megabytes:.0f}")


def scale():
    """`roa-scale` beside one `verify`, at the spec's scale and at the one that it finds."""
    table("roa-scale", "Case", "Scale", "Time", "In `verify`s at the spec's scale", "At that scale")
    cases = {name: _load(name) for name in PAPER_CASES}
    for name, problem in cases.items():
        run = measure(problem, "roa_scale")
        singles = measure(problem), measure(problem.at_scale(run.scale))
        row(name, run.scale, run.time, *(f"{run.seconds / one.seconds:.1f}" for one in singles))


def grow():
    """`roa-grow`: the time to its coverage."""
    table("roa-grow", "Case", "Asked", "Coverage", "Time", "Boxes", "Peak MB", "`lyap check`")
    cases = {name: _load(name) for name in PAPER_CASES[1::2]}
    asked = [(name, problem.at_scale(1), 0.99) for name, problem in cases.items()]
    asked.append(("masses_4/quadratic, scale 3", _load("masses_4/quadratic").at_scale(3), 0.9))
    for name, problem, coverage in asked:
        run = measure(problem, "roa_grow", check=True, repeats=1, coverage=coverage)
        reached = "whole ROI" if run.whole_roi else f"{run.coverage:.1%}"
        sizes = f"{run.boxes:,}", f"{run.megabytes:.0f}"
        row(name, f"{coverage:.0%}", reached, run.time, *sizes, f"{run.check_seconds:.3g} s")


def exact(public):
    """The exact checker on the paper's cases, and on a published loop of six states."""
    table("The exact checker", "Case", "`lyap check`", "`lyap check --exact`")
    results = {name: lyap.verify(_load(name)) for name in PAPER_CASES}
    if public:
        spec = public / "nonlinear" / "public" / "yang_pvtol" / "spec.yaml"
        results["yang_pvtol, `roa-level`"] = lyap.roa_level(spec)
    for name, result in results.items():
        verdicts = (lyap.check(result, exact=exact, jobs=2) for exact in (False, True))
        row(name, *(f"{each.seconds:.3g} s" if each.valid else "invalid" for each in verdicts))


def _load(name):
    return lyap.load_spec(PROBLEMS / f"{name}.yaml")


def _wall_time(arguments):
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - started
