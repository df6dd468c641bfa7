"""Small problems with each kind of proof, solved once, and ways to edit their files."""

import functools

import h5py
import numpy as np

from accpm_cli import margin, roa, roa_grow, roa_level, verify
from accpm_cli.readers.spec import make_problem
from tests.support.flows import line
from tests.support.jumps import climber, relay
from tests.support.own_v import spiral, wells
from tests.support.review import drifting, saturated_tank, tank
from tests.support.uncertain import ranged, scalar

SQUARE = {"lower": [-1, -1], "upper": [1, 1]}
# With room to spare around the equilibrium, a changed loop is left for the boxes to catch.
SMALL_BOX = {"epsilon": 0.125}
INTEGRATOR = {"A": [[1, 1], [0, 1]], "B": [[0.5], [1]]}


def saturated(gain, bias=0.0):
    """The layers of clip(gain @ x + bias, -1, 1), as relu(a + 1) - relu(a - 1) - 1."""
    hidden = (np.array([gain, gain]), np.array([bias + 1, bias - 1]))
    return {"layers": [hidden, (np.array([[1.0, -1.0]]), np.array([-1.0]))]}


def linear(K):
    return {"layers": [(np.array(K, dtype=float), None)]}


def integrator(order=1, **changes):
    """A double integrator whose equilibrium is no float, and whose ROI is not invariant."""
    sections = {
        "plant": INTEGRATOR | {"domain": {"lower": [-9, -9], "upper": [9, 9]}},
        "controller": saturated([-0.3, -0.9], bias=0.001),
        "roi": {"lower": [-2, -1.5], "upper": [2, 1.5]},
        "lyapunov": {"order": order},
        "solver": SMALL_BOX,
    }
    return make_problem(**sections | changes)


def _switched():
    """Discontinuous across a line through the equilibrium."""
    left = {"A": [[0.4, -0.7], [0.7, 0.4]], "region": {"lower": [-5, -5], "upper": [0, 5]}}
    right = {"A": [[0.4, 0.7], [-0.7, 0.4]], "region": {"lower": [0, -5], "upper": [5, 5]}}
    modes = [mode | {"B": [[0], [1]]} for mode in (left, right)]
    controller = linear([[0.05, -0.1]])
    return make_problem(plant={"modes": modes}, controller=controller, roi=SQUARE, solver=SMALL_BOX)


def _projected():
    """Two inputs in a diamond, projected so that the square is invariant, which it is not alone."""
    diamond = {"F": [[1, 1], [1, -1], [-1, 1], [-1, -1]], "h": [0.5] * 4}
    return make_problem(
        plant={"A": [[0.6, 0.7], [-0.7, 0.6]], "B": np.eye(2)},
        controller=linear(-0.1 * np.eye(2)) | {"limits": diamond, "keep_in_roi": True},
        roi=SQUARE,
        lyapunov={"order": 0},
    )


def bistable():
    """x+ = x / 2 up to x = 0.5, with further fixed points at x = 0.6 and 0.9; y+ = y / 2."""
    hidden = (np.array([[1.0, 0], [1.0, 0]]), np.array([-0.5, -0.65]))
    return make_problem(
        plant={"A": 0.5 * np.eye(2), "B": [[1], [0]]},
        controller={"layers": [hidden, (np.array([[3.0, -3.0]]), None)]},
        roi=SQUARE,
        lyapunov={"order": 0},
    )


def equations(update, low, high, near, **plant):
    return make_problem(
        states=["x"],
        plant={"next": [update], **plant},
        roi={"lower": low, "upper": high},
        equilibrium={"near": near},
        lyapunov={"order": 0},
    )


def _thermostat():
    below = {"A": 0.9, "c": 0.01, "region": {"lower": -9, "upper": 0.1}}
    above = {"A": 0.7, "c": 0.03, "region": {"lower": 0.1, "upper": 9}}
    roi = {"lower": -1, "upper": 1}
    return make_problem(plant={"modes": [below, above]}, roi=roi, equilibrium={"near": 0.1})


def guarded(order=0, **controller):
    """x+ = x + u for |u| <= 0.5 only, and u = -1.9 x below 0 and -0.5 x above: so x >= -0.26."""
    layers = [(np.array([[1.0], [-1.0]]), None), (np.array([[-0.5, 1.9]]), None)]
    return make_problem(
        plant={"A": 1, "B": 1, "domain": {"lower": [-9, -0.5], "upper": [9, 0.5]}},
        controller={"layers": layers, **controller},
        roi={"lower": -2, "upper": 2},
        lyapunov={"order": order},
    )


def held(**controller):
    """x+ = 0.9 x + u, which takes u = 0.1 to stay at 1."""
    return make_problem(
        plant={"A": 0.9, "B": 1},
        controller={"gain": -0.4, **controller},
        roi={"lower": 0, "upper": 2},
        equilibrium={"near": 1},
    )


def inverse_mass(low):
    """Over the whole range, the band about 1 / m reaches below 0, where nothing would contract."""
    plant = {
        "next": ["x1 - 0.3 * x1 / m + 0.05 * x1^2 * m"],
        "parameters": {"m": ranged(1, 0.4, 2.5)},
    }
    return make_problem(plant=plant, roi={"lower": low, "upper": 2}, lyapunov={"order": 0})


def _gain(upper):
    return scalar("a * x", 0, None, parameters={"a": ranged(0.5, 0.2, upper)})


def _held_tank(**controller):
    plant = {"A": 0, "B": 1, "continuous": {"sample_time": 0.5, "method": "exact"}}
    controller = {"gain": -0.6, **controller}
    return make_problem(plant=plant, controller=controller, roi={"lower": -1, "upper": 1})


def _road():
    plant = {"next": ["x1 + x2 + 1", "x2 / 2"]}
    return make_problem(plant=plant, equilibrium={"free": ["x1"]}, roi=SQUARE)


ASKED = {"always": ["abs(requested(u)) <= 0.55"], "settling": {"band": 0.06, "steps": 5}}

_RUNS = {
    "require": lambda: roa(saturated_tank(ASKED | {"decay": 0.25}), coverage=1),
    "require-level": lambda: verify(tank({"always": ["u^2 <= 0.09"]})),
    "memory": lambda: roa(tank(delay=1), coverage=1),
    "memory-held": lambda: roa(_held_tank(delay=1), coverage=1),
    "constants": lambda: roa(
        drifting("a * x", 0.2, 0.5, {"settling": {"band": 0.07, "steps": 4}}), coverage=1
    ),
    "memory-recalled": lambda: roa(
        tank(observation=["x", "previous(u, 0.1)"], gain=[-0.5, -0.1]), coverage=1
    ),
    "free": lambda: verify(_road()),
    "jumps": lambda: verify(equations("0.5 * x + 0.1 * sign(x - 0.7)", -1, 1, -0.2)),
    "target": lambda: roa(relay(), coverage=1),
    "goal": lambda: roa(climber(), coverage=1),
    "storey": lambda: roa_level(wells()),
    "storey-grown": lambda: roa(spiral(), coverage=0.8),
    "sinc": lambda: verify(equations("0.5 * x * sinc(x + 0.2)", -1, 1, 0)),
    "rounding": lambda: roa(tank(arithmetic="float32"), coverage=1),
    "failing-start": lambda: roa(
        saturated_tank({"settling": {"band": 0.06, "steps": 4}}), coverage=1
    ),
    "parts": lambda: margin(tank(gain=-0.7), "delay"),
    "margin": lambda: margin(saturated_tank(), peak="x * requested(u)"),
    "robust": lambda: verify(_gain(0.9)),
    "robust-infeasible": lambda: verify(_gain(1.01), order=0),
    "settling": lambda: roa_grow(scalar("0.5 * x + x^3", 0.02), coverage=0.9),
    "wide-core": lambda: roa(bistable()),
    "slices": lambda: roa_grow(inverse_mass(-3), coverage=0.9),
    "flow": lambda: roa_grow(line("-x1 + x1^2 * cos(x1 - 1)", -0.5, 1.2), coverage=0.8),
    "flow-held": lambda: roa_grow(line("-x1 + x1^2", -0.5, 1.2, 0.25), coverage=0.8),
    "guards": lambda: verify(guarded()),
    "steady-input": lambda: verify(held(remove_offset=True, steady_input=0.1)),
    "set-point": lambda: verify(_thermostat()),
    "smooth": lambda: verify(equations("0.3 * x + 0.5 * cos(x)", 0, 1, 0.6)),
    "smooth-unstable": lambda: verify(equations("3 * cos(x)", 1, 1.4, 1.17)),
    "smooth-infeasible": lambda: verify(equations("0.5 * x + x^2 * cos(x) + 0.01", -0.3, 1, 0.02)),
    "angles": lambda: roa_grow(equations("x - 0.5 * sin(x)", -2, 5, 0, angles=["x"]), coverage=0.9),
    "chart": lambda: roa_level(bistable()),
    "smooth-chart": lambda: roa_level(equations("0.5 * x + x^2 * cos(x) + 0.01", -0.3, 1, 0.02)),
    "certified": lambda: verify(integrator()),
    "quadratic": lambda: verify(integrator(order=0)),
    "switched": lambda: verify(_switched()),
    "projected": lambda: verify(_projected()),
    "grown": lambda: roa_grow(bistable(), coverage=0.95),
    "whole": lambda: roa_grow(integrator(order=0), coverage=1),
    "infeasible": lambda: verify(bistable()),
    "unstable": lambda: verify(integrator(controller=saturated([0.3, -0.9]))),
    "no-equilibrium": lambda: verify(integrator(controller=saturated([-0.3, -0.9], bias=0.2))),
    "unknown": lambda: verify(integrator(solver={"time_limit": 1e-9})),
}
NAMES = tuple(_RUNS)


@functools.cache
def solved(name):
    return _RUNS[name]()


def change(path, function):
    """An edit that replaces a dataset by a function of it, of any shape."""

    def edit(file):
        value = function(file[path][()])
        del file[path]
        file[path] = value

    return edit


def put(path, value):
    """An edit that sets a dataset, or a link, whether or not it exists."""

    def edit(file):
        file.pop(path, None)
        file[path] = value

    return edit


def entry(path, index, value):
    """An edit of one entry, in place."""
    return lambda file: file[path].__setitem__(index, value)


def remove(path):
    return lambda file: file.__delitem__(path)


def attribute(name, value):
    return lambda file: file.attrs.__setitem__(name, value)


def apply(path, *edits):
    with h5py.File(path, "r+") as file:
        for edit in edits:
            edit(file)
    return path
