"""Hold a problem to a spec's limits, even one that was put together or altered in Python."""

import math
import numbers
from collections.abc import Iterator
from typing import Any, get_args

import numpy as np

from ..maths.polytope import Polytope
from ..model.network import Network
from ..model.problem import Problem, Settings
from .combinations import check_flow, check_robust
from .geometry.sets import room_in
from .lyapunov import check_lyapunov
from .plant import check_periods
from .roi import require_bounded
from .syntax import schema
from .syntax.capacity import (
    MAX_FACETS,
    MAX_INPUTS,
    MAX_MAGNITUDE,
    MAX_MODES,
    MAX_ORDER,
    MAX_POINTS,
    MAX_STATES,
    MAX_UNCERTAIN,
)
from .syntax.faults import Faults, Place, describe

_CHOICES = {"verifier": schema.Verifier, "learner": schema.Learner, "cuts": schema.Cuts}


def require_sound(problem: Problem) -> None:
    """Raise InputError unless a certificate about this problem could be saved and checked."""
    root = Place(Faults())
    for name, network in _networks(problem).items():
        if not network.layers or not all(layer.terms for layer in network.layers):
            (root / name).expected("one layer or more, each with a term", "none")
    root.faults.raise_any()
    n, m = problem.network.inputs, problem.network.outputs
    _whole(n, 1, MAX_STATES, root / "network" / "inputs")
    _whole(m, 1, MAX_INPUTS, root / "network" / "outputs")
    _whole(len(problem.modes), 1, MAX_MODES, root / "modes")
    if problem.order is not None:
        _whole(problem.order, 0, MAX_ORDER, root / "order")
    _positive(problem.scale, MAX_MAGNITUDE, root / "scale")
    if problem.hold not in (None, 0):
        _positive(problem.hold, MAX_MAGNITUDE, root / "hold")
    _labels(problem, root)
    _settings(problem.settings, n, root / "settings")
    for place, array, shape, largest in _arrays(problem, root):
        if (
            not isinstance(array, np.ndarray)
            or array.dtype.kind not in "fiu"
            or array.shape != shape
        ):
            place.expected(f"a real array of shape {shape}", _shape_text(array))
        elif not (np.abs(array) < largest).all():
            place.expected("finite numbers within a spec's limits", f"{np.abs(array).max():g}")
    root.faults.raise_any()
    for name, network in _networks(problem).items():
        _gates(network, root / name)
    _dynamics(problem, root)
    _uncertainty(problem, root)
    check_flow(problem, root)
    _requirements(problem, root / "require")
    last = problem.network.layers[-1]
    if problem.inputs == () and (m > 1 or last.bias.any() or any(W.any() for _, W in last.terms)):
        (root / "network").expected("one output that is 0, since `inputs` is empty", "others")
    if (problem.within < 0).any():
        (root / "within").expected("a distance of 0 or more", f"{problem.within.min():g}")
    if problem.limits is not None and room_in(problem.limits) < 0:
        (root / "limits").expected("a set with a point in it", "an empty one")
    if room_in(problem.unscaled_roi) <= 0:
        (root / "unscaled_roi").expected("a set with an interior", "a flat or empty one")
    else:
        require_bounded(problem.unscaled_roi, root / "unscaled_roi")
    if (V := problem.lyapunov) is not None and (V.inputs, V.outputs) != (n, 1):
        (root / "lyapunov").expected("a graph from the state to one number", "another")
    check_lyapunov(problem, root / "lyapunov")
    if problem.goal is not None and problem.goal.size != n:
        (root / "goal").expected(f"a set of {n} states", f"one of {problem.goal.size}")
    root.faults.raise_any()
    check_periods(problem, problem.angles, root / "angles")
    root.faults.raise_any()


def _networks(problem: Problem) -> dict[str, Network]:
    varying = problem.uncertainty.plant if problem.uncertainty else None
    found = {"network": problem.network, "dynamics": problem.dynamics, "uncertainty": varying}
    found["lyapunov"] = problem.lyapunov
    found |= {f"require.always[{j}]": x.graph for j, x in enumerate(problem.require.always)}
    return {name: network for name, network in found.items() if network is not None}


def _uncertainty(problem: Problem, root: Place) -> None:
    check_robust(problem, explicit=False, root=root)
    if problem.settle is not None and (problem.settle < 0).any():
        (root / "settle").expected("a distance of 0 or more", f"{problem.settle.min():g}")
    if (uncertainty := problem.uncertainty) is None:
        return
    n, m, k = problem.network.inputs, problem.network.outputs, len(uncertainty.names)
    _whole(uncertainty.size, 1, MAX_UNCERTAIN, root / "uncertainty")
    plant, sizes = uncertainty.plant, (n + m + k, n * len(problem.modes)) if k else None
    if (plant and (plant.inputs, plant.outputs)) != sizes:
        wanted = "a graph from (x, u, parameters) to a state for each mode, if there are parameters"
        (root / "uncertainty" / "plant").expected(wanted, "another")
    if (uncertainty.values.lower > uncertainty.values.upper).any():
        (root / "uncertainty").expected("lower ends below the upper ones", "one above")


def _requirements(problem: Problem, place: Place) -> None:
    asked, n = problem.require, len(problem.near)
    names = problem.uncertainty.names if problem.uncertainty else ()
    sizes = {(x.graph.inputs, x.graph.outputs) for x in asked.always}
    if sizes - {(n + 2 * problem.network.outputs + len(names), 1)}:
        (place / "always").expected("graphs from (x, u, u, parameters) to one value", "others")
    if asked.band is not None and asked.band.shape != (n,):
        (place / "band").expected(f"a real array of shape {(n,)}", _shape_text(asked.band))


def _gates(network: Network, place: Place) -> None:
    if not network.layers[-1].is_linear:
        place.expected("a last layer that is linear", "gates")
    for index, layer in enumerate(network.layers):
        if layer.function and ((layer.below != 1).any() or (layer.above != 1).any()):
            (place / "layers" / index).expected(f"slopes of 1 for `{layer.function}`", "others")


def _dynamics(problem: Problem, root: Place) -> None:
    if (dynamics := problem.dynamics) is None:
        return
    n, m, (mode, *others) = problem.network.inputs, problem.network.outputs, problem.modes
    if (dynamics.inputs, dynamics.outputs) != (n + m, n):
        found = f"one from {dynamics.inputs} to {dynamics.outputs}"
        (root / "dynamics").expected(f"a network from {n + m} numbers (x, u) to {n}", found)
    if others or np.c_[mode.A, mode.B, mode.c][: problem.own].any() or mode.shift.num.any():
        (root / "modes").expected("one mode of zeros beside `dynamics`", "others")
    if problem.keep_in_roi:
        (root / "keep_in_roi").expected("a plant of matrices", "one with `dynamics`")
    if problem.limits is not None and not problem.limits.is_box:
        (root / "limits").expected("a box beside `dynamics`", "a set with an oblique facet")


def _arrays(problem: Problem, root: Place) -> Iterator[tuple[Place, Any, tuple[int, ...], float]]:
    """Each array, with its shape and a bound on its entries."""
    n, m, typed = problem.network.inputs, problem.network.outputs, 2 * MAX_MAGNITUDE
    sets: list[tuple[Place, Polytope | None, int]] = [
        (root / "unscaled_roi", problem.unscaled_roi, n),
        (root / "limits", problem.limits, m),
    ]
    yield root / "near", problem.near, (n,), typed
    yield root / "within", problem.within, (n,), typed
    if problem.settle is not None:
        yield root / "settle", problem.settle, (n,), typed
    if uncertainty := problem.uncertainty:
        for name in ("parameters", "noise", "disturbance"):
            ends = getattr(uncertainty, name)
            size = len(uncertainty.names) if name == "parameters" else n * bool(len(ends.lower))
            for corner in (ends.lower, ends.upper):
                yield root / "uncertainty" / name, corner, (size,), typed
    if problem.steady_input is not None:
        yield root / "steady_input", problem.steady_input, (m,), typed
    for index, mode in enumerate(problem.modes):
        sets.append((root / "modes" / index / "region", mode.region, n))
        sets.append((root / "modes" / index / "guard", mode.guard, n + m))
        for name, shape in (("A", (n, n)), ("B", (n, m)), ("c", (n,))):
            yield root / "modes" / index / name, getattr(mode, name), shape, typed
    for place, polytope, size in sets:
        if polytope is not None:
            _whole(len(polytope.F), 0, 2 * MAX_FACETS, place / "rows")
            yield place / "F", polytope.F, (len(polytope.F), size), math.inf
            yield place / "h", polytope.h, (len(polytope.F),), math.inf
    for key, network in _networks(problem).items():
        widths = [network.inputs]
        for index, layer in enumerate(network.layers):
            place, rows = root / key / "layers" / index, len(layer.bias)
            for name in ("bias", "below", "above"):
                yield place / name, getattr(layer, name), (rows,), math.inf
            for source, weights in layer.terms:
                yield place / "terms", weights, (rows, widths[source]), math.inf
            widths.append(layer.width)


def _labels(problem: Problem, root: Place) -> None:
    for name in ("name", "expect"):
        if not isinstance(getattr(problem, name), str):
            (root / name).expected("text", describe(getattr(problem, name)))
    labels = problem.states
    if len(labels) != problem.network.inputs or not all(isinstance(x, str) for x in labels):
        (root / "states").expected("a label for each state", describe(labels))
    inputs, m = problem.inputs, problem.network.outputs
    if inputs not in (None, ()) and not (_is_tuple_of(inputs, str) and len(inputs or ()) == m):
        (root / "inputs").expected("a tuple with a label for each input", describe(inputs))
    angles = problem.angles
    axes = set(range(len(labels)))
    if not _is_tuple_of(angles, numbers.Integral) or len(axes & set(angles)) < len(angles):
        (root / "angles").expected("a tuple of distinct axes of the state", describe(angles))
    if not _is_tuple_of(problem.source.equations, str):
        (root / "source" / "equations").expected(
            "lines of text", describe(problem.source.equations)
        )


def _is_tuple_of(values: object, kind: type) -> bool:
    return isinstance(values, tuple) and all(isinstance(value, kind) for value in values)


def _settings(settings: Settings, n: int, place: Place) -> None:
    for name, choices in _CHOICES.items():
        if (value := getattr(settings, name)) not in get_args(choices):
            (place / name).expected(" or ".join(get_args(choices)), describe(value))
    _whole(settings.max_iterations, 1, math.inf, place / "max_iterations")
    _whole(settings.seed, 0, math.inf, place / "seed")
    _positive(settings.time_limit, math.inf, place / "time_limit")
    if settings.epsilon is not None:
        _positive(settings.epsilon, MAX_MAGNITUDE, place / "epsilon")
    samples = settings.initial_samples
    if len(samples) > MAX_POINTS or any(np.shape(sample) != (n,) for sample in samples):
        wanted = f"at most {MAX_POINTS:,} states of {n} numbers each"
        (place / "initial_samples").expected(wanted, describe(samples))


def _whole(value: object, least: int, most: float, place: Place) -> None:
    if not (isinstance(value, numbers.Integral) and least <= int(value) <= most):
        upper = "upwards" if math.isinf(most) else f"to {most:,} (the limit)"
        place.expected(f"a whole number from {least} {upper}", describe(value))


def _positive(value: object, most: float, place: Place) -> None:
    if not (isinstance(value, numbers.Real) and 0 < float(value) <= most):
        limit = "" if math.isinf(most) else f" of at most {most:g}"
        place.expected(f"a positive number{limit}", describe(value))


def _shape_text(array: object) -> str:
    if isinstance(array, np.ndarray):
        return f"{array.dtype} of shape {array.shape}"
    return describe(array)
