"""A plant in matrix form beside its twin written out by hand, and the examples with a memory."""

from pathlib import Path

import yaml

import accpm_cli as lyap

from .measure import measure, row, table

SPECS = Path(__file__).parents[1] / "specs"
BY_HAND = {
    "c": "b * cos(bend + q2)",
    "s": "b * sin(bend + q2)",
    "f1": "shoulder + s * w2 * (2 * w1 + w2)",
    "f2": "elbow - s * w1^2",
    "det": "(a + 2 * c) * d - (d + c)^2",
    "acceleration": ["(d * f1 - (d + c) * f2) / det", "((a + 2 * c) * f2 - (d + c) * f1) / det"],
}


def forms():
    table("Forms of a spec", "Loop", "Search", "Share", "Boxes", "Time")
    spec = yaml.safe_load((SPECS / "arm" / "spec.yaml").read_text())
    spec["controller"]["onnx"] = SPECS / "arm" / "controller.onnx"
    twin = spec | {"plant": spec["plant"] | {"let": BY_HAND}}
    loops = {"arm, with `solve`": spec, "arm, by hand": twin}
    problems = {name: lyap.make_problem(**each) for name, each in loops.items()}
    problems["recurrent"] = lyap.load_spec(SPECS / "recurrent" / "spec.yaml")
    for command in ("verify", "roa"):
        for name, problem in problems.items():
            run = measure(problem, command, check=True, time_limit=60)
            row(name, command, f"{run.share:.3g}", f"{run.boxes:,}", run.time)
