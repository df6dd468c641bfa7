"""Loops that jump: the shipped thrusters, and Stable-Baselines3's cart-pole policy."""

from pathlib import Path

import yaml

import accpm_cli as lyap

from .measure import measure, row, table

SPECS = Path(__file__).parents[1] / "specs"
CART_POLE = {
    "roi": {"lower": [-0.05] * 4, "upper": [0.05] * 4},
    "equilibrium": {"settle": [2.4, 10, 0.2094, 10]},
    "require": {"always": ["abs(x1) <= 2.4", "abs(x3) <= 0.2094"]},
}
"""Gymnasium's starts, and its limits."""


def jumps(public):
    table("Jumps and goals", "Loop", "Share", "Boxes", "Time", "Memory")
    problems = {"thrusters": lyap.load_spec(SPECS / "thrusters" / "spec.yaml")}
    if public is not None:
        path = public / "field" / "public" / "sb3_cartpole" / "spec.yaml"
        spec = yaml.safe_load(path.read_text())
        spec["controller"]["onnx"] = path.with_name(spec["controller"]["onnx"])
        problems[path.parent.name] = lyap.make_problem(**spec | CART_POLE)
    for name, problem in problems.items():
        run = measure(problem, "roa", check=True, time_limit=300)
        row(name, f"{run.share:.3g}", f"{run.boxes:,}", run.time, f"{run.megabytes:.0f} MB")
