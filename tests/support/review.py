"""Small loops for requirements and margins, whose answers can be worked out on paper."""

import numpy as np

import accpm_cli as lyap

from .loops import square


def tank(require=None, *, gain=-0.5, parameters=None, **controller):
    """x+ = a x + u with a = 1. From 1, under limits of 0.3, it goes to 0.7, 0.4, 0.2, 0.1, ..."""
    return lyap.make_problem(
        states=["x"],
        inputs=["u"],
        plant={"parameters": {"a": 1} | (parameters or {}), "A": "a", "B": 1},
        controller={"gain": gain, **controller},
        roi=square(1, 1),
        lyapunov={"order": 0},
        require=require,
    )


def saturated_tank(require=None, **changes):
    return tank(require, limits={"lower": -0.3, "upper": 0.3}, **changes)


def cart(require=None, *, time=0.5, **controller):
    """p'' = u under a gain, with the input held for a time, or with none continuously."""
    plant = {"rates": ["v", "u"]} | ({"continuous": {"sample_time": time}} if time else {})
    return lyap.make_problem(
        states=["p", "v"],
        inputs=["u"],
        plant=plant,
        controller={"gain": [[-1, -1.5]], **controller},
        roi=square(1),
        lyapunov={"order": 0},
        require=require,
    )


def cart_path(starts, samples, *, time=0.5, delay=0, parts=1):
    """(samples * parts + 1, count, 2), by the closed form of each hold."""
    (p, v), waiting, path = np.transpose(starts), [0.0] * delay, [np.array(starts, float)]
    for _ in range(samples):
        waiting.append(-p - 1.5 * v)
        u = waiting.pop(0)
        path += [np.c_[p + v * t + u * t * t / 2, v + u * t] for t in _ends(time, parts)]
        p, v = path[-1].T
    return np.array(path)


def _ends(time, parts):
    return time * np.arange(1, parts + 1) / parts


def turning(**parameter):
    """Stable for each t, but not if t changes: the two ends shear in different directions."""
    plant = {"parameters": {"t": {"lower": 0, "upper": 1} | parameter}}
    plant["A"] = [[0.1, "1.2 * t"], ["1.2 * (1 - t)", 0.1]]
    return lyap.make_problem(plant=plant, roi=square(1), lyapunov={"order": 0})


def drifting(update, low, high, require=None):
    """In x and a constant a between two ends."""
    a = {"lower": low, "upper": high, "constant": True}
    return lyap.make_problem(
        states=["x"],
        plant={"parameters": {"a": a}, "next": [update]},
        roi=square(1, 1),
        lyapunov={"order": 0},
        require=require,
    )
