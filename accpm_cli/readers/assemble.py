"""From a spec's sections to a problem, with the checks that span several sections."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..model.deployment import with_delay
from ..model.problem import Mode, Problem, Source
from . import explicit_law
from .arrangement import Arrangement
from .combinations import (
    check_flow,
    check_form,
    check_guards,
    check_requirements,
    check_robust,
    check_sampled_keys,
)
from .controller import (
    affine,
    check_inputs,
    composed,
    count_inputs,
    no_controller,
    read_limits,
    read_network,
    read_output_matrix,
    read_steady_input,
    seen_and_given,
    with_expressions,
)
from .equilibrium import (
    centre_of,
    check_defined,
    check_limits,
    check_near,
    default_within,
    read_equilibrium,
    read_goal,
)
from .fidelity import Parts, faithful
from .geometry.sets import Space, room_in
from .geometry.tiling import Tiler
from .layers import pruned
from .lyapunov import check_lyapunov, read_lyapunov
from .matrices.arrays import Compute, constant
from .matrices.shape import Matrix
from .names import scope_of, unread_names, with_tables
from .objects.state_space import Outputs
from .part import Placed, Weights
from .plant import (
    Mended,
    check_periods,
    leaving_warning,
    mended,
    read_axes,
    read_plant,
    read_tolerance,
    resting_input,
)
from .requirements import LimitReader, read_requirements
from .roi import invariant_subset, placed, read_roi
from .routing import Controls
from .solver import read_order, read_settings, read_task
from .syntax import schema
from .syntax.capacity import MAX_INPUTS, MAX_STATES
from .syntax.faults import Faults, Place
from .syntax.files import Folder
from .syntax.slips import slips
from .syntax.validate import validate
from .uncertainty import read_uncertainty

_NAMING = ("states", "inputs", "plant", "require")


@dataclass(frozen=True)
class Given:
    """What Python can hand over, and a file cannot."""

    layers: Any = None
    module: Any = None
    outputs: Outputs | None = None
    lyapunov: Any = None


@dataclass(frozen=True, eq=False)
class Typed:
    """The sections with names in them as they were given, and the files that they read."""

    sections: Mapping[str, Any]
    folder: Folder


def assemble(
    data: Mapping[str, Any],
    root: Place,
    folder: Folder,
    source: Source,
    name: str,
    given: Given | None = None,
) -> Problem:
    """The problem, or an `InputError` with every fault."""
    data = with_tables(data, root, folder)
    spec, given = validate(data, root.faults), given or Given()
    controller, section = _sections(spec, root)
    folder.labels = (*(spec.states or ()), *(spec.inputs or ()))
    scope, here = scope_of(spec, root), root / "controller"
    folder.compute = scope.anywhere if scope else None
    if spec.controller is None and here.sound:
        plant = read_plant(spec, 0, scope, root, folder)
        chain: list[Placed] = [(Weights(no_controller(plant.n)), here)] if plant.n else []
        network, output = composed(chain, here), None
    else:
        sizes = [] if given.module is None else _sizes(spec, given)
        chain, output = read_network(controller, given.layers, here, folder, (given.module, sizes))
        network = seen_and_given(chain, here)
        plant = read_plant(
            spec, count_inputs(controller, network, scope, here), scope, root, folder
        )
    states, modes = Space(plant.n, "state"), plant.modes
    inputs = Space(plant.m, "input")
    compute: Compute = partial(scope.number, certain=True) if scope else constant
    C = read_output_matrix(spec, states, compute, root / "plant" / "C", folder)
    if given.outputs and network and spec.controller and (root / "plant" / "C").sound:
        observed = controller.observation is not None
        C = given.outputs.read_by(network, C, observed, root / "plant")
    if (root / "plant" / "C").sound:
        check_inputs(
            controller, network, states if C is None else Space(len(C), "row of C"), scope, here
        )
    pieces = []
    if controller.regions and network and here.sound:
        shape = Matrix(network.outputs, network.inputs, "as in the first region")
        pieces = explicit_law.read_pieces(controller.regions, shape, C, here / "regions", folder)
    if network and C is not None and here.sound and (root / "plant" / "C").sound:
        chain = [(Weights(affine(C)), root / "plant" / "C"), *chain]
    limits, controls = (
        read_limits(controller.limits, inputs, here / "limits", folder),
        Controls(chain),
    )
    if scope:
        labels = plant.states, plant.inputs
        controls = with_expressions(controller, chain, labels, limits, scope, here)
        chain, plant.domains = controls.chain, [*plant.domains, *controls.domains]
        if controller.noise is not None and any(len(domain.h) for domain in controls.domains):
            wanted = "no square root of a state in `observation`, which noise could make undefined"
            (here / "noise").expected(wanted, "one")
    network = composed(chain, here)
    steady = read_steady_input(controller, inputs, here, folder)
    angles = read_axes(getattr(spec.plant, "angles", None), plant.states, root / "plant" / "angles")
    near, within, settle = read_equilibrium(spec.equilibrium, states, root / "equilibrium", folder)
    order = read_order(spec.lyapunov, root / "lyapunov")
    settings = read_settings(spec.solver, states, root / "solver", folder)
    task = read_task(spec.batch, root / "batch")
    unclaimed = root / "equilibrium" / "free"
    free = read_axes(getattr(spec.equilibrium, "free", None), plant.states, unclaimed)
    if free and (len(free) == plant.n or pieces or section.control_invariant):
        wanted = "a state that is not free, and no explicit law or `control_invariant`"
        unclaimed.expected(wanted, "otherwise")
    around = {} if near is None else {axis: near[axis] for axis in free if axis < len(near)}
    roi = read_roi(section, states, root / "roi", folder, around)
    goal = read_goal(spec, states, root, folder)
    if goal and roi and getattr(spec.equilibrium, "near", None) is None:
        near = centre_of(roi)
    tiled, law, tolerance, warnings = Mended(modes), explicit_law.Law(pieces), None, []
    if near is not None:
        tolerance = read_tolerance(spec.plant, root / "plant")
        tiler = Tiler(roi, section.scale, near, tolerance)
        if modes:
            at_rest = steady if controller.remove_offset or pieces else resting_input(network, near)
            tiled = mended(modes, limits, at_rest, tiler, root / "plant" / "modes")
        if pieces and modes and here.sound:
            law = explicit_law.mended(pieces, tiler, here / "regions")
        warnings = tiler.warnings
        check_near(near, roi, tiled.modes, plant.domains, root / "equilibrium" / "near")
    if modes and (root / "states").sound and any(len(domain.h) for domain in plant.domains):
        tiled = tiled.within(plant.domains)
        _require_room((tiled.modes or ())[: len(modes)], root / "plant")
    modes = tiled.modes
    if spec.plant:
        check_form(spec.plant, controller, limits, section, root)
        if not pieces and any(mode.guard for mode in modes or ()):
            check_guards(controller, limits, section, root)
    if plant.hold is not None:
        check_sampled_keys(controller, section, root)
    uncertainty, varying, unread = read_uncertainty(spec, plant, near, scope, root, folder)
    names = uncertainty.names if uncertainty else ()
    reader = LimitReader(scope, plant, names) if scope and plant.n and root.sound else None
    require = read_requirements(spec.require, plant, reader, root / "require", folder)
    V = read_lyapunov(spec.lyapunov, given.lyapunov, plant.states, scope, root / "lyapunov", folder)
    folder.compute = None
    root.faults.raise_any()
    if not (network and modes and roi) or near is None:
        raise AssertionError("a part is missing, yet no fault was recorded")
    if section.control_invariant:
        roi = invariant_subset(modes[0], limits, roi, near, root / "roi" / "control_invariant")

    within, sampling = default_within(roi) if within is None else within, plant.sampling
    exact = sampling is not None and sampling.method == "zoh" and len(plant.unsampled) == 1
    plain = not (pieces or controller.keep_in_roi or any(mode.guard for mode in modes))
    comparable = plain and not exact and bool(plant.unsampled or plant.rates)
    problem = Problem(
        name=spec.name or name,
        states=plant.states,
        modes=modes,
        network=network,
        unscaled_roi=roi,
        near=near,
        within=within,
        scale=section.scale,
        order=order,
        remove_offset=controller.remove_offset,
        limits=limits,
        keep_in_roi=controller.keep_in_roi,
        settings=settings,
        expect=spec.expect,
        source=replace(
            source,
            hashes=folder.hashes,
            scale=section.scale,
            order=order,
            output=output,
            equations=tuple(scope.equations) if scope else (),
            sampling=str(sampling) if sampling else None,
            is_exactly_sampled=exact,
        ),
        dynamics=plant.dynamics,
        angles=tuple(sorted(angles)),
        inputs=None if spec.controller and spec.inputs is None else plant.inputs,
        batch=task,
        has_time_limit=spec.solver is not None and "time_limit" in spec.solver.model_fields_set,
        steady_input=steady,
        unmended=tiled.unmended,
        tolerance=tolerance,
        earlier=tiled.earlier,
        folded=_folded(spec, controller, C is not None or given.module is not None),
        warnings=tuple(dict.fromkeys([*warnings, *unread])),
        uncertainty=uncertainty,
        settle=within if uncertainty and settle is None else settle,
        hold=plant.hold,
        unsampled=(float(sampling.time), plant.rates) if sampling and comparable else None,
        require=require,
        goal=goal,
        lyapunov=V[0].network if V else None,
        typed=Typed({key: data.get(key) for key in _NAMING}, folder),
    )
    check_flow(problem, root)
    check_robust(problem, explicit=bool(pieces), root=root)
    check_requirements(problem, explicit=bool(pieces), place=root / "require" / "always")
    parts = Parts([] if pieces else chain, plant.graph, varying, reader.parts if reader else (), V)
    warnings = [*slips(data), *unread_names(problem, plant, scope)]
    problem = replace(problem, warnings=(*problem.warnings, *warnings))
    sizes_of = problem.modes[0].B.shape[1], len(plant.memory), len(controls.memory)
    if arrangement := Arrangement(plant.states, free, *sizes_of):
        with unclaimed.catching():
            problem, parts = arrangement.applied(problem, parts, controls, plant.memory)
        root.faults.raise_any()
        problem = _with_memory(problem, root) if len(problem.memory) else problem
    problem = faithful(problem, parts)
    root.faults.raise_any()
    if controls.from_input is not None:
        problem = replace(problem, network=pruned(problem.network))
    if pieces:
        problem = explicit_law.folded(problem, law, here / "regions")
        check_near(near, roi, problem.modes or None, [], root / "equilibrium" / "near")
    check_periods(
        problem,
        [arrangement.kept.index(x) for x in angles if x not in free],
        root / "plant" / "angles",
    )
    check_defined(problem, root / "equilibrium" / "near")
    root.faults.raise_any()
    check_limits(problem, root / "require")
    if controller.arithmetic == "float32":
        from .float32 import with_rounding

        with (here / "arithmetic").catching():
            problem = with_rounding(problem, parts.controller or chain)
    root.faults.raise_any()
    problem = placed(problem, root / "roi" / "scale")
    problem = replace(problem, warnings=(*problem.warnings, *leaving_warning(problem)))
    problem = _delayed(problem, controller.delay, here / "delay")
    check_lyapunov(problem, root / "lyapunov")
    root.faults.raise_any()
    return problem


def _with_memory(problem: Problem, root: Place) -> Problem:
    from .memory import at_rest

    place = root / ("controller" if problem.recalled else "plant")
    if len(problem.near) > MAX_STATES or problem.network.outputs > MAX_INPUTS:
        wanted = f"at most {MAX_STATES} states or inputs, with those of the memory (the limit)"
        place.expected(wanted, str(max(len(problem.near), problem.network.outputs)))
    check_defined(problem, root / "equilibrium" / "near")
    root.faults.raise_any()
    with place.catching():
        problem = at_rest(problem)
    root.faults.raise_any()
    return problem


def _delayed(problem: Problem, samples: int, place: Place) -> Problem:
    if (size := len(problem.near) + samples * problem.actuated) > MAX_STATES:
        place.expected(f"at most {MAX_STATES} states and delayed inputs (the limit)", str(size))
    else:
        with place.catching():
            problem = with_delay(problem, samples)
    place.faults.raise_any()
    return problem


def _sections(spec: schema.Spec, root: Place) -> tuple[schema.Controller, schema.Roi]:
    """`controller` and `roi`. One that is missing reads as empty."""
    for key in ("plant", "roi"):
        if getattr(spec, key) is None:
            (root / key).expected("this section", "nothing")
    return (
        spec.controller or schema.Controller.model_construct(),
        spec.roi or schema.Roi.model_construct(),
    )


def _folded(spec: schema.Spec, controller: schema.Controller, merged: bool) -> frozenset[str]:
    graphs = {
        "network": merged or controller.onnx or controller.observation or controller.action,
        "dynamics": spec.plant and spec.plant.onnx,
        "lyapunov": spec.lyapunov and spec.lyapunov.onnx,
    }
    return frozenset(name for name, folded in graphs.items() if folded)


def _sizes(spec: schema.Spec, given: Given) -> list[int]:
    """How many numbers the controller may read. A module cannot be asked that."""
    scratch, folder = Place(Faults()), Folder(Path())
    scope = scope_of(spec, scratch)
    if spec.controller and spec.controller.observation is not None and scope:
        return [scope.count(spec.controller.observation)]
    folder.compute = scope.anywhere if scope else None
    n = read_plant(spec, None, scope, scratch, folder).n
    C = read_output_matrix(
        spec, Space(n, "state"), scope.number if scope else constant, scratch, folder
    )
    if C is not None:
        return [len(C)]
    if n is None:
        return []
    return [n, len(given.outputs.C)] if given.outputs and len(given.outputs.C) != n else [n]


def _require_room(modes: tuple[Mode, ...], place: Place) -> None:
    """Record a fault if the sets that square roots allow have left a region no interior."""
    for index, mode in enumerate(modes):
        if room_in(mode.region) <= 0:
            here = place / "modes" / index / "region" if len(modes) > 1 else place / "domain"
            here.expected("a set with an interior where each square root is defined", "none")
            return
