"""The sizes of the regions that are certified on other people's nonlinear loops."""

import json

import accpm_cli as lyap

from .measure import measure, row, table, with_settings

LEVEL_LIMITS = (25, 80)
"""Seconds for a loop of up to six states, and for a larger one or a wide network."""
LONG_LIMIT = 600
WIDE = 50_000
GROW_LIMIT = 300
GROWN = {"ditl_cartpole": 0.95, "ditl_pvtol": 1.0, "yang_pvtol": 0.5, "yang_quadrotor2d": 0.2}
COSTS = "Time", "Peak MB", "`lyap check`"


def level(samples):
    """`roa-level` beside the published region, and the best ellipsoid that sampling found."""
    table("roa-level", "Loop", "States", "Share", "Published", "Radius", *COSTS)
    for name, (spec, known) in _loops(samples).items():
        problem = lyap.load_spec(spec)
        weights = sum(W.size for layer in problem.network.layers for _, W in layer.terms)
        n = len(problem.near)
        run = _measured(spec, "roa_level", LEVEL_LIMITS[n > 6 or weights > WIDE])
        published = f"{known['published']:.3g}" if "published" in known else "-"
        row(name, n, f"{run.share:.3g}", published, _radius(run, known, n), *_costs(run))


def long(samples):
    """`roa-level` on twelve states, with the default time limit."""
    table("roa-level with more time", "Loop", "Share", "Radius", *COSTS)
    for name, (spec, known) in _loops(samples).items():
        if spec.parents[1].name == "large":
            run, n = _measured(spec, "roa_level", LONG_LIMIT), len(lyap.load_spec(spec).near)
            row(name, f"{run.share:.3g}", _radius(run, known, n), *_costs(run))


def beyond(samples):
    """`roa-grow` on nonlinear loops of more than two states."""
    table("roa-grow beyond the plane", "Loop", "Asked", "Coverage", *COSTS)
    loops = _loops(samples)
    for name, coverage in GROWN.items():
        run = _measured(loops[name][0], "roa_grow", GROW_LIMIT, coverage=coverage)
        reached = "whole ROI" if run.whole_roi else f"{run.coverage or 0:.1%}"
        row(name, f"{coverage:.0%}", reached, *_costs(run))


def _measured(spec, command, limit, **options):
    problem = with_settings(lyap.load_spec(spec), time_limit=limit)
    return measure(problem, command, check=True, repeats=1, spec=spec, **options)


def _radius(run, known, n):
    return f"{(run.share / known['ellipsoid']) ** (1 / n):.2f}"


def _costs(run):
    return run.time, f"{run.megabytes:.0f}", f"{run.check_seconds:.3g} s"


def _loops(samples):
    """By name, the spec of each loop that has a known ellipsoid, with what else is known of it."""
    return {
        name.removeprefix("public/"): (folder / name / "spec.yaml", known)
        for folder in (samples / "nonlinear", samples / "large")
        for name, known in json.loads((folder / "expected.json").read_text()).items()
        if "ellipsoid" in known
    }
