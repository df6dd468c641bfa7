"""`lyap roa` beside the other four searches."""

import json
from pathlib import Path

import accpm_cli as lyap

from .measure import measure, row, table

PROBLEMS = Path(__file__).parent / "problems"
LIMITS = (5, 60)
OTHERS = ("verify", "roa_scale", "roa_level", "roa_grow")
ENOUGH = 0.96
"""No search can prove more than converges. With this share of that, `roa` is not compared."""


def roa(public):
    """Our own loops, and other people's if their folder is given."""
    columns = (f"{what}, {limit} s" for limit in LIMITS for what in ("`roa`", "Best other"))
    table("roa", "Loop", "States", "Converges", "Published", *columns, "Peak MB")
    loops = {spec: {} for spec in sorted(PROBLEMS.glob("quadrotor_*/spec.yaml"))}
    loops |= {spec: {} for spec in sorted(PROBLEMS.glob("uncertain/*/spec.yaml"))}
    if public:
        cases = json.loads((public / "nonlinear" / "expected.json").read_text()).items()
        loops |= {public / "nonlinear" / k / "spec.yaml": v for k, v in cases if "converges" in v}
    for spec, known in loops.items():
        _compare(spec, known)


def _compare(spec, known):
    problem, cells, peak, finished = lyap.load_spec(spec), [], 0, {}
    for limit in LIMITS:
        run = measure(problem, "roa", check=True, repeats=1, spec=spec, time_limit=limit)
        peak = max(peak, run.megabytes)
        if run.status in ("infeasible", "unstable") or not run.share:
            cells += [run.time, "-"]
        elif run.share >= ENOUGH * known.get("converges", 1):
            cells += [f"{run.share:.3g} in {run.time}", "-"]
        else:
            shares = {name: finished.get(name) for name in OTHERS}
            for name in (name for name in OTHERS if name not in finished):
                other = measure(problem, name, repeats=1, time_limit=limit)
                # A smaller ROI's volume counts against the spec's.
                shares[name] = other.share * (other.scale / problem.scale) ** len(problem.near)
                # A search that ends far within its limit would do the same with more.
                if other.seconds < limit / 2:
                    finished[name] = shares[name]
            best = max(shares, key=shares.get)
            cells += [f"{run.share:.3g}", f"{shares[best]:.3g}, `{best.replace('_', '-')}`"]
            continue
        if run.status != "unknown" or run.seconds < limit:
            break
    cells += ["-"] * (2 * len(LIMITS) - len(cells))
    facts = (f"{known[key]:.3g}" if key in known else "-" for key in ("converges", "published"))
    row(spec.parent.name, len(problem.near), *facts, *cells, f"{peak:.0f}")
