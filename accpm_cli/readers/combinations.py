"""Keys of different sections that cannot go together."""

from ..maths.polytope import Polytope
from ..model.loop import projects
from ..model.problem import Problem
from .plant import GRAPHS
from .syntax import schema
from .syntax.faults import Place

_SAMPLED = "a plant in discrete time, or the method zoh", "the differential equation itself"


def check_form(
    plant: schema.Plant,
    controller: schema.Controller,
    limits: Polytope | None,
    roi: schema.Roi,
    root: Place,
) -> None:
    """Record a fault for each key that this form of plant cannot have."""
    form = next((key for key in GRAPHS if getattr(plant, key) is not None), None)
    if controller.regions:
        _check_law(controller, form, limits, root / "controller")
    found = f"one given by `{form}`" if form else "one with several modes"
    if roi.control_invariant and (form or len(plant.modes or ()) > 1):
        (root / "roi" / "control_invariant").expected("a linear plant", found)
    if form and controller.keep_in_roi:
        (root / "controller" / "keep_in_roi").expected("a plant of matrices", found)
    if form and limits and not limits.is_box:
        wanted = f"a box (`lower` and `upper`) for a plant given by `{form}`"
        (root / "controller" / "limits").expected(wanted, "a set with an oblique facet")


def check_guards(
    controller: schema.Controller, limits: Polytope | None, roi: schema.Roi, root: Place
) -> None:
    """Record a fault for each key that cannot go with regions that the input can leave."""
    refused = {
        ("controller", "keep_in_roi"): controller.keep_in_roi,
        ("controller", "limits"): limits is not None and not limits.is_box,
        ("roi", "control_invariant"): roi.control_invariant,
    }
    for (section, key), given in refused.items():
        if given:
            wanted = "regions over the state alone, or `controller.limits` that lie inside them"
            (root / section / key).expected(wanted, "regions that depend on the input")


def _check_law(
    section: schema.Controller, graph: str | None, limits: Polytope | None, place: Place
) -> None:
    """Record a fault for each key that cannot go with an explicit law."""
    for key in ("observation", "action", "keep_in_roi"):
        if getattr(section, key):
            (place / key).expected(f"either `regions` or `{key}`", "both")
    if graph:
        (place / "regions").expected("a plant of matrices", f"one given by `{graph}`")
    if limits and not limits.is_box:
        (place / "limits").expected("a box beside `regions`", "a set with an oblique facet")


def check_sampled_keys(controller: schema.Controller, roi: schema.Roi, root: Place) -> None:
    """Record a fault for each key of a spec that is about steps, beside a true flow."""
    if controller.regions:
        (root / "controller" / "regions").expected(*_SAMPLED)
    if roi.control_invariant:
        (root / "roi" / "control_invariant").expected(*_SAMPLED)


def check_flow(problem: Problem, root: Place) -> None:
    """Record a fault for each part of a problem that cannot go with a true flow."""
    if problem.hold is None:
        return
    if problem.keep_in_roi:
        (root / "controller" / "keep_in_roi").expected(*_SAMPLED)
    if any(mode.guard for mode in problem.modes):
        wanted = "regions over the state alone, or `controller.limits` that lie inside them"
        (root / "plant").expected(wanted, "regions that depend on the input, in a true flow")
    if problem.order:
        found = f"the order {problem.order}, which needs the method zoh, euler or rk4"
        (root / "lyapunov").expected("a quadratic V for the differential equation itself", found)


def check_requirements(problem: Problem, *, explicit: bool, place: Place) -> None:
    """Record a fault for a limit on an input that the loop does not have as a signal."""
    n, m = len(problem.near), problem.network.outputs
    for limit in problem.require.always:
        if explicit and limit.reads(slice(n, n + 2 * m)):
            place.expected("limits on the states alone beside an explicit law", str(limit))
        elif projects(problem.system) and limit.reads(slice(n, n + m)):
            wanted = "requested(...) for an input that `keep_in_roi` or oblique limits project"
            place.expected(wanted, str(limit))


def check_robust(problem: Problem, *, explicit: bool, root: Place) -> None:
    """Record a fault for each key that cannot go with uncertainty or `settle`.

    An `explicit` law is folded into the modes, so it has no input of its own.
    """
    here, uncertainty = root / "controller", problem.uncertainty
    if problem.is_robust and not explicit and any(mode.guard for mode in problem.modes):
        wanted = "regions over the state alone, or `controller.limits` that lie inside them"
        found = "regions that depend on the input, beside uncertainty or `settle`"
        (root / "plant").expected(wanted, found)
    if uncertainty is None:
        return
    noisy = bool(len(uncertainty.noise.used))
    if problem.keep_in_roi:
        (here / "keep_in_roi").expected("an exact model to project with", "an uncertain one")
    if explicit and (noisy or uncertainty.names):
        found = "noise" if noisy else f"the uncertain {uncertainty.names[0]}"
        (here / "regions").expected("no uncertainty but a disturbance beside them", found)
    if uncertainty.names and problem.limits and not problem.limits.is_box:
        (here / "limits").expected("a box beside uncertain matrices", "a set with an oblique facet")
