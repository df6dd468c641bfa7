"""`lyap roa` beside the other four searches."""

import json
from pathlib import Path

import accpm_cli as lyap

from .measure import measure, row, table

PROBLEMS = Path(__file__).parent / "problems"
LIMITS = (5, 60)
OTHERS = ("verify", "roa_scale", "roa_level", "roa_grow")
FOR_SIZE = ("roa_level", "roa_grow")
"""The two others get a longer limit only if they were the best within a shorter one."""
ENOUGH = 0.96
"""No search can prove more than converges. With this share of that, `roa` is not compared."""


def roa(public, limits):
    """Our own loops, and other people's if their folder is given."""
    columns = (f"{what}, {limit} s" for limit in limits for what in ("`roa`", "Best other"))
    table("roa", "Loop", "States", "Converges", "Published", *columns, "Peak MB")
    loops = {spec: {} for spec in sorted(PROBLEMS.glob("quadrotor_*/spec.yaml"))}
    loops |= {spec: {} for spec in sorted(PROBLEMS.glob("uncertain/*/spec.yaml"))}
    if public:
        cases = json.loads((public / "nonlinear" / "expected.json").read_text()).items()
        loops |= {public / "nonlinear" / k / "spec.yaml": v for k, v in cases if "converges" in v}
    for spec, known in loops.items():
        _compare(spec, known, limits)


def _compare(spec, known, limits):
    problem, cells, peak, shares, rivals = lyap.load_spec(spec), [], 0, {}, OTHERS
    for limit in limits:
        run = measure(problem, "roa", check=True, repeats=1, spec=spec, time_limit=limit)
        peak = max(peak, run.megabytes)
        if run.status != "certified":
            cells += [run.time, "-"]
        elif run.share >= ENOUGH * known.get("converges", 1):
            cells += [f"{run.share:.3g} in {run.time}", "-"]
        else:
            cut_short = []
            for name in rivals:
                other = measure(problem, name, repeats=1, time_limit=limit)
                # A smaller ROI's volume counts against the spec's.
                shares[name] = other.share * (other.scale / problem.scale) ** len(problem.near)
                # A search that ends far within its limit would do the same with more.
                cut_short += [name] * (other.seconds > limit / 2)
            best = max(shares, key=shares.get)
            rivals = [name for name in cut_short if name in (*FOR_SIZE, best)]
            cells += [f"{run.share:.3g}", f"{shares[best]:.3g}, `{best.replace('_', '-')}`"]
            continue
        if run.status != "unknown" or run.seconds < limit:
            break
    cells += ["-"] * (2 * len(limits) - len(cells))
    facts = (f"{known[key]:.3g}" if key in known else "-" for key in ("converges", "published"))
    row(spec.parent.name, len(problem.near), *facts, *cells, f"{peak:.0f}")
