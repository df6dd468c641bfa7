"""Each heuristic of the search, beside a run of the same case without it."""

import math
from pathlib import Path

import accpm_cli as lyap

from .measure import measure, row, table

PROBLEMS = Path(__file__).parent / "problems"
TWELVE = "quadrotor_relu/spec", "roa_level", {"time_limit": 15}
HEURISTICS = {
    "Tuning P before a long proof": (
        {"cuts.counterexamples._POLISHES": 0},
        ("masses_6_diamond/projected", "verify", {}),
    ),
    "Tuning at once from five states": (
        {"cuts.counterexamples._HARD_FROM_STATES": math.inf},
        ("masses_6/quadratic", "verify", {}),
    ),
    "Shaping P after `verify`": (
        {"widening._LARGEST_P": 0},
        ("uncertain/pendulum/spec", "verify", {}),
    ),
    "A wide bracket in the first pass": (
        {"bisection._FIRST_WIDTH": 0},
        ("masses_6/quadratic", "roa_scale", {"maximum": 3}),
    ),
    "Several charts": ({"level.ladder._CHARTS": 0}, TWELVE),
    "A wide margin in many states": ({"level.shaping._WIDE_MARGIN": 0.1}, TWELVE),
    "Stepping inwards at the ROI's edge": ({"level.shaping._INWARD_STEP": 0}, TWELVE),
    "Shaping again after a proof": (
        {"level.sets._CLIMBS": 1},
        ("../../specs/quadrotor/spec", "roa_level", {}),
    ),
    "Room for V's set outside the ROI": (
        {"roa._ROOM_FACTOR": 1},
        ("quadrotor_linear/spec", "roa", {"time_limit": 20}),
    ),
    "Growing first where paths crowd": (
        {"grow.traffic._BY_CHANCE": math.inf},
        ("valley/spec", "roa", {}),
    ),
}


def heuristics():
    table("Without each heuristic", "Heuristic", "Case", "Share", "Boxes", "Time")
    plain = {}
    for name, (constants, (case, command, options)) in HEURISTICS.items():
        problem, key = lyap.load_spec(PROBLEMS / f"{case}.yaml"), (case, command)
        plain[key] = usual = plain.get(key) or measure(problem, command, repeats=3, **options)
        run = measure(problem, command, repeats=3, constants=constants, **options)
        ratios = (getattr(run, k) / getattr(usual, k) for k in ("share", "boxes", "seconds"))
        where = f"`{command.replace('_', '-')}` {case.removesuffix('/spec').removeprefix('../../')}"
        row(name, where, *(f"{ratio:.3g}" for ratio in ratios))
