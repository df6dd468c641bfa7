"""The questions of a design review, beside a grid of simulated starts."""

import shutil
import tempfile
from pathlib import Path

import yaml

import accpm_cli as lyap

from .flows import PENDULUM
from .grid import Grid
from .measure import measure, row, table

MAGLEV = Path(__file__).parent / "problems" / "maglev" / "spec.yaml"
LOOPS = {
    MAGLEV: ([5e-5, 0.002, 0.01], [0.0008, 0.005, 0.18], ("current", "voltage * current")),
    PENDULUM: ([0.02, 0.05], None, ("theta", "omega * torque")),
}
"""The band, the box in which the rest point may move with the mass, and what has a peak."""


def margins():
    columns = "Question", "Proved", "Simulated", "Ratio", "Time", "Peak MB"
    table("Margins", "Loop", *columns)
    for spec, (band, settle, peaks) in LOOPS.items():
        grid, data = Grid(spec), yaml.safe_load(spec.read_text())
        _ask(spec, {}, [0, grid.edge("scale", 1, 2)], what="scale")
        for text in peaks:
            _ask(spec, {}, [None, grid.peak(text)], peak=text)
        asked = {"require": {"settling": {"band": band, "steps": 1}}}
        _ask(spec, asked, [None, grid.settling(band)], what="settling")
        _ask(spec, {}, [grid.edge("gain", 1, far) for far in (0.5, 8)], 1, what="gain")
        mass = data["plant"]["parameters"]["m"]
        ends = [grid.edge("m", mass, far * mass, settle) for far in (0.1, 1.25)]
        moved = {"equilibrium": data["equilibrium"] | {"settle": settle}} if settle else {}
        _ask(spec, moved, ends, mass, what="m")
        _ask(spec, {}, [0, grid.delay()], what="delay")
    small = {"roi": {"lower": [-0.2, -0.4], "upper": [0.2, 0.4]}}
    with tempfile.TemporaryDirectory() as folder:
        delay = Grid(_copy(PENDULUM, small, folder)).delay()
    _ask(PENDULUM, small, [0, delay], note=", at scale 0.4", what="delay")


def _copy(spec, sections, folder):
    shutil.copyfile(spec.with_name("controller.onnx"), Path(folder) / "controller.onnx")
    data = yaml.safe_load(spec.read_text()) | sections
    (copy := Path(folder) / spec.name).write_text(yaml.safe_dump(data, sort_keys=False))
    return copy


def _ask(spec, sections, simulated, nominal=0, note="", **question):
    """A simulated lower end of None marks a bound from above; one of 0, a margin with one side."""
    with tempfile.TemporaryDirectory() as folder:
        problem = lyap.load_spec(_copy(spec, sections, folder))
        run = measure(problem, "margin", check=True, repeats=1, **question)
    sides = slice(0 if simulated[0] else 1, 2)
    pairs = list(zip((run.proved or (nominal, nominal))[sides], simulated[sides], strict=True))
    ratios = [(a - nominal) / (b - nominal) if a != b else 1 for a, b in pairs]
    if run.proved and (min(ratios) < 1 if simulated[0] is None else max(ratios) > 1):
        raise RuntimeError(f"{spec}: {question} is proved beyond simulation, {pairs}")
    columns = (" to ".join(f"{x:.4g}" for x in each) for each in zip(*pairs, strict=True))
    name = question.get("what") or f"peak of `{question['peak']}`"
    shares = " and ".join(f"{ratio:.3f}" for ratio in ratios)
    row(spec.parent.name, name + note, *columns, shares, run.time, f"{run.megabytes:.0f}")
