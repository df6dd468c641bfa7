"""The `equilibrium` section."""

import numpy as np

from ..maths.arrays import Floats
from ..maths.functions import FUNCTIONS
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..model.network import Network
from ..model.newton import resting_state
from ..model.problem import Mode, Problem
from ..model.uncertainty import Uncertainty
from ..wording import counted, state_text, vector
from .geometry.ruler import Ruler
from .geometry.sets import Space, read_set
from .matrices.arrays import read_array
from .matrices.shape import Vector
from .syntax import schema
from .syntax.faults import Place
from .syntax.files import Folder

DEFAULT_WITHIN = 0.05
"""The default of `equilibrium.within`, as a share of the unscaled ROI's half-widths."""

_AT_JUMP = 1e-13
_UNDEFINED = {
    "reciprocal": "divides by 0",
    "log": "takes a logarithm, or a fractional power, of a number that is not positive",
    "sqrt": "takes the square root of a negative number",
}


def read_equilibrium(
    section: schema.Equilibrium | None, states: Space, place: Place, folder: Folder
) -> tuple[Floats | None, Floats | None, Floats | None]:
    """`near`, `within` and `settle`. The last two are None if they are left to their defaults."""
    section = section or schema.Equilibrium()
    near: Floats | None = np.zeros(states.size or 0)
    if section.near is not None:
        near = read_array(section.near, states.point, place / "near", folder)
    within = _distances(section.within, states, place / "within", folder)
    return near, within, _distances(section.settle, states, place / "settle", folder)


def read_goal(spec: schema.Spec, states: Space, root: Place, folder: Folder) -> Polytope | None:
    if spec.goal is None:
        return None
    refused = {
        "equilibrium": ("settle",),
        "require": ("settling", "decay"),
        "controller": ("keep_in_roi",),
    }
    for section, keys in refused.items():
        for key in (key for key in keys if _is_given(getattr(getattr(spec, section), key, None))):
            (root / section / key).expected(f"either `goal` or `{key}`", "both")
    return read_set(spec.goal, states, root / "goal", folder)


def centre_of(roi: Polytope) -> Floats:
    """The middle of its bounding box, if that is well inside it."""
    middle, inside = np.mean(roi.bounds, axis=0), roi.interior_point()
    return (
        middle
        if inside is None or Ruler.spanning(*roi.bounds).surrounds(roi, middle)
        else inside.floats()
    )


def jump_at(problem: Problem, x: Floats) -> str | None:
    """Which of the controller and the plant jumps at a state, or all but."""
    with np.errstate(all="ignore"):
        points = x[None], np.c_[x[None], problem.system.inputs(x[None])[1]]
        for name, graph, point in zip(
            ("controller", "plant"), (problem.network, problem.dynamics), points, strict=True
        ):
            signals = [point]
            for layer in graph.layers if graph and graph.has_jumps else ():
                terms = [signals[source][..., None, :] * W for source, W in layer.terms]
                a = layer.bias + sum(each.sum(axis=-1) for each in terms)
                doubt = _AT_JUMP * (
                    np.abs(layer.bias) + sum(np.abs(each).sum(axis=-1) for each in terms)
                )
                outcomes = getattr(FUNCTIONS.get(layer.function), "outcomes", None)
                if outcomes and np.not_equal(*outcomes(a - doubt, a + doubt)).any():
                    return name
                signals.append(layer.gated(a))
    return None


def _distances(value: object, states: Space, place: Place, folder: Folder) -> Floats | None:
    distances = None if value is None else read_array(value, Vector(None), place, folder)
    if distances is None or not states.size:
        return None
    if len(distances) not in (1, states.size):
        place.expected(f"one number, or {states.point}", counted(len(distances), "number"))
    elif distances.min() < 0:
        place.expected("a distance of 0 or more", f"{distances.min():g}")
    return np.resize(distances, states.size)


def _is_given(value: object) -> bool:
    return value is not None and value is not False


def default_within(roi: Polytope) -> Floats:
    lower, upper = roi.bounds
    return DEFAULT_WITHIN * (upper - lower) / 2


def check_near(
    near: Floats,
    roi: Polytope | None,
    modes: tuple[Mode, ...] | None,
    roots: list[Polytope],
    place: Place,
) -> None:
    """Record a fault unless the intended equilibrium lies inside the ROI and in the domain.

    `roots` are the sets to which square roots confine the state.
    """
    found, exact = _near_text(near), Rational.of(near)
    if roi and not Ruler.spanning(*roi.bounds).surrounds(roi, near):
        place.expected("an equilibrium in the interior of the ROI", found)
    elif modes and not any((mode.region.slack(exact).num >= 0).all() for mode in modes):
        place.expected("an equilibrium in the plant's domain", found)
    elif any(root.size == len(near) and (root.slack(exact).num < 0).any() for root in roots):
        place.expected("an equilibrium at which each square root is defined", found)


def check_defined(problem: Problem, place: Place) -> None:
    """Record a fault unless the loop has a value at the intended equilibrium."""
    near, dynamics = problem.near, problem.dynamics
    if not problem.network.is_smooth and dynamics is None:
        return
    if problem.remove_offset and jump_at(problem, near) == "controller":
        found = f"{_near_text(near)}, where it jumps"
        place.expected("a state at which the controller has one value, for `remove_offset`", found)
    part, u = "controller", _value_at(problem.network, near)
    if not isinstance(u, str) and dynamics is not None:
        if problem.remove_offset:
            u = np.zeros(len(u)) if problem.steady_input is None else problem.steady_input
        u = u if problem.limits is None else np.clip(u, *problem.limits.bounds)
        part, u = "plant", _value_at(dynamics, np.concatenate([near, u]))
    if isinstance(u, str):
        found = f"{_near_text(near)}, where the {part} {u}"
        place.expected("an equilibrium at which the loop is defined", found)


def check_limits(problem: Problem, place: Place) -> None:
    """Record a fault for each requirement that the equilibrium itself breaks."""
    if problem.goal or not (problem.require.always or problem.require.band is not None):
        return
    x, uncertainty = resting_state(problem)[None], problem.uncertainty
    (requested, u), middle = problem.system.inputs(x), (uncertainty or Uncertainty()).middle
    for limit in problem.require.always:
        with np.errstate(all="ignore"):
            value = limit.graph(np.c_[x, u, requested, middle[None]][:, : limit.graph.inputs])[0, 0]
        if not limit.closed[0] <= value <= limit.closed[1]:
            found = f"{limit}, but there {limit.text} is {value:.6g}"
            (place / "always").expected("limits that the equilibrium itself meets", found)
    if problem.require.band is not None and (np.abs(x - problem.near) > problem.require.band).any():
        wanted = f"a band about `equilibrium.near` that holds the equilibrium {vector(x[0])}"
        (place / "settling" / "band").expected(wanted, vector(problem.require.band))


def _value_at(network: Network, point: Floats) -> Floats | str:
    """The output, or what goes wrong on the way. A later gate may hide that from the output."""
    signals = [point[None]]
    for layer in network.layers:
        with np.errstate(all="ignore"):
            a = layer.bias + sum(signals[source] @ weights.T for source, weights in layer.terms)
            signals.append(layer.gated(a))
        if not np.isfinite(signals[-1]).all():
            return _UNDEFINED.get(layer.function, "overflows")
    return np.asarray(signals[-1][0])


def _near_text(near: Floats) -> str:
    return state_text(near) + ("" if near.any() else " (the default)")
