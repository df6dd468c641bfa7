"""How well the time limit and the memory budget hold, on loops far larger than the usual."""

from itertools import pairwise

import numpy as np

import accpm_cli as lyap

from .measure import measure, row, table, with_settings

LIMITS = (1, 10)
CAP = 3 * 2**30
"""On the address space of each run, in bytes. That is more than the memory that is in use."""


def loop(n=2, hidden=(16,), roi=None):
    """A damped rotation, under a random ReLU network that is too weak to upset it."""
    rng = np.random.default_rng(0)
    layers = [
        (rng.normal(0, np.sqrt(2 / before), (after, before)), rng.normal(0, 0.1, after))
        for before, after in pairwise((n, *hidden, 1))
    ]
    return lyap.make_problem(
        plant={"A": 0.9 * np.linalg.qr(rng.normal(size=(n, n)))[0], "B": np.full((n, 1), 0.02)},
        controller={"layers": layers, "remove_offset": True},
        roi=roi or {"lower": [-1] * n, "upper": [1] * n},
    )


def polygon(count):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return {"vertices": np.c_[np.cos(angles), 0.5 * np.sin(angles)]}


LOOPS = {
    "64 states": lambda: loop(n=64),
    "100 layers of 16": lambda: loop(hidden=[16] * 100),
    "390 layers of 16": lambda: loop(hidden=[16] * 390),
    "8 layers of 256": lambda: loop(hidden=[256] * 8),
    "2 layers of 2,048": lambda: loop(hidden=[2048] * 2),
    "ROI of 2,000 vertices": lambda: loop(roi=polygon(2000)),
}


def limits():
    table("Limits", "Loop", *(f"Limit {limit} s" for limit in LIMITS), "Peak MB")
    for name, make in LOOPS.items():
        problem = make()
        runs = [measure(with_settings(problem, time_limit=t), repeats=1, cap=CAP) for t in LIMITS]
        row(name, *(run.time for run in runs), f"{max(run.megabytes for run in runs):.0f}")
