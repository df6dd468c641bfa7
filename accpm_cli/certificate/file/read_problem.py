"""The file's problem. Only types, shapes and sizes are judged here."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, replace

import numpy as np

from ...maths.functions import FUNCTIONS
from ...model.network import PRODUCT, Layer, Network
from ...model.problem import UNRECORDED, Mode, Problem, Settings, Source
from ...model.requirements import Limit, Requirements
from ...model.uncertainty import Range, Uncertainty
from ...readers.syntax.capacity import MAX_INPUTS, MAX_MODES, MAX_ORDER, MAX_STATES, MAX_UNCERTAIN
from .fields import Fields
from .read_proof import read_exact


def read_order(group: Fields) -> int | None:
    order = group.optional(group.whole, "order")
    if order is not None and not 0 <= order <= MAX_ORDER:
        raise group.damaged("order", f"is {order}, which is out of range")
    return order


def read_problem(group: Fields) -> Problem:
    near, controller = group.floats("near", None), group / "controller"
    n = len(near)
    if not 0 < n <= MAX_STATES:
        raise group.damaged("near", f"has {n} states, which is out of range")
    network = _network(controller / "layers", n)
    m, modes = network.outputs, (group / "plant").numbered()
    if m > MAX_INPUTS or len(modes) > MAX_MODES:
        raise group.damaged("plant", f"has {m} inputs and {len(modes)} modes, which is too many")
    problem = Problem(
        name=group.text("name"),
        states=group.texts("states", n),
        modes=tuple(_mode(mode, n, m) for mode in modes),
        network=network,
        unscaled_roi=group.polytope("unscaled_roi", n),
        near=near,
        within=group.floats("within", n),
        scale=group.number("scale"),
        order=read_order(group),
        remove_offset=controller.flag("remove_offset"),
        limits=controller.optional(controller.polytope, "limits", m),
        keep_in_roi=controller.flag("keep_in_roi"),
        settings=_settings(group),
        expect=group.text("expect"),
        source=_source(group / "spec", len(modes)),
        warnings=group.texts("warnings"),
        dynamics=_dynamics(group, n, m) if "equations" in group.features else None,
        angles=_angles(group, n) if "angles" in group.features else (),
        inputs=_inputs(group, m),
        hold=_hold(group) if "flow" in group.features else None,
        steady_input=(
            controller.floats("steady_input", m) if "steady-input" in group.features else None
        ),
    )
    if "robust" in group.features:
        settle = group.optional(group.floats, "settle", n)
        uncertainty = (
            _uncertainty(group / "uncertainty", problem) if "uncertainty" in group else None
        )
        problem = replace(problem, settle=settle, uncertainty=uncertainty)
    if "require" in group.features:
        problem = replace(problem, require=_requirements(group / "require", problem))
    if "memory" in group.features:
        memory, delay = group.floats("memory", None), group.optional(group.whole, "delay") or 0
        recalled = group.optional(group.whole, "recalled") or 0
        if not (
            0 <= recalled < m
            and 0 <= delay * (m - recalled) <= len(memory) - recalled < n - recalled
        ):
            raise group.damaged("memory", "does not fit the states and the delay")
        problem = replace(problem, memory=memory, delay=delay, recalled=recalled)
    if "goal" in group.features:
        problem = replace(problem, goal=group.polytope("goal", n))
    if "own-v" in group.features:
        problem = replace(problem, lyapunov=(V := _network(group / "lyapunov" / "layers", n)))
        if V.outputs != 1:
            raise group.damaged("lyapunov", "must give one value")
    if "free" in group.features:
        axes = (group / "free").indices("axes", None).tolist()
        if axes != [axis for axis in range(problem.own + len(axes)) if axis in axes]:
            raise group.damaged("free", "must name states, in rising order")
        labels = (group / "free").texts("states", len(axes))
        problem = replace(problem, free=dict(zip(axes, labels, strict=True)))
    # Fill the cached property, so that the ROI which users see in the file is the one that is
    # checked. `check` also compares it with the scaling of the unscaled one.
    vars(problem)["roi"] = group.polytope("roi", n)
    return problem


def _uncertainty(group: Fields, problem: Problem) -> Uncertainty:
    def ends(name: str, size: int) -> Range:
        return Range((group / name).floats("lower", size), (group / name).floats("upper", size))

    names, n, m = group.texts("names"), len(problem.near), problem.network.outputs
    found = Uncertainty(
        names,
        ends("parameters", len(names)) if names else Range(),
        _network(group / "plant" / "layers", n + m + len(names)) if names else None,
        ends("noise", n) if "noise" in group else Range(),
        ends("disturbance", n) if "disturbance" in group else Range(),
        ends("rounding", m) if "rounding" in group.features else Range(),
        tuple(group.indices("constant", None).tolist()) if "constants" in group.features else (),
    )
    if list(found.constant) != [place for place in range(len(names)) if place in found.constant]:
        raise group.damaged("constant", "must name parameters, in rising order")
    if found.plant and found.plant.outputs != n * len(problem.modes):
        raise group.damaged("plant", "must give a state for each mode")
    if not 0 < found.size <= MAX_UNCERTAIN:
        raise group.damaged("names", f"is one of {found.size} values, which is out of range")
    return found


def _requirements(group: Fields, problem: Problem) -> Requirements:
    n, names = len(problem.near), (problem.uncertainty or Uncertainty()).names
    always = []
    for each in (group / "always").numbered() if "always" in group else ():
        graph = _network(each / "layers", n + 2 * problem.network.outputs + len(names))
        if graph.outputs != 1:
            raise each.damaged("layers", "must give one value")
        bounds = each.number("lower"), each.number("upper"), each.flag("strict")
        always.append(Limit(each.text("text"), graph, *bounds))
    band = group.optional(group.floats, "band", n)
    return Requirements(tuple(always), band, group.number("deadline"), group.number("decay"))


def _dynamics(group: Fields, n: int, m: int) -> Network:
    network = _network(group / "dynamics" / "layers", n + m)
    if network.outputs != n:
        raise group.damaged("dynamics", f"gives {network.outputs} states, and there are {n}")
    return network


def _hold(group: Fields) -> float:
    if not 0 <= (hold := group.number("hold")) < math.inf:
        raise group.damaged("hold", f"is {hold:g}, which is no sample time")
    return hold


def _angles(group: Fields, n: int) -> tuple[int, ...]:
    angles = tuple(group.indices("angles", None).tolist())
    if len(set(angles)) < len(angles) or not all(0 <= axis < n for axis in angles):
        raise group.damaged("angles", "must name distinct states")
    return angles


def _inputs(group: Fields, m: int) -> tuple[str, ...] | None:
    labels = group.optional(group.texts, "inputs")
    if labels and len(labels) != m:
        raise group.damaged("inputs", f"must hold {m} labels, or none")
    return labels


def _mode(group: Fields, n: int, m: int) -> Mode:
    A, B, c = group.floats("A", n, n), group.floats("B", n, m), group.floats("c", n)
    region, exact_c = group.polytope("region", n), None
    if "exact-constants" in group.features:
        if "exact_c" in group:
            exact_c = read_exact(group / "exact_c", n)
        if "exact_h" in group:
            region = replace(region, exact_h=read_exact(group / "exact_h", len(region.h)))
    guard = group.optional(group.polytope, "guard", n + m) if "guards" in group.features else None
    return Mode(A, B, c, region, group.text("name"), exact_c, guard)


def _network(layers: Fields, n: int) -> Network:
    widths, found = [n], []
    for group in layers.numbered():
        sources, bias = group.indices("sources", None).tolist(), group.floats("bias", None)
        if not sources or not all(0 <= source < len(widths) for source in sources):
            raise group.damaged("sources", "must name the state or earlier layers")
        if not len(bias):
            raise group.damaged("bias", "is empty")
        ends = np.cumsum([widths[source] for source in sources])
        blocks = np.hsplit(group.floats("weights", len(bias), int(ends[-1])), ends[:-1])
        terms = tuple(zip(sources, map(np.ascontiguousarray, blocks), strict=True))
        below, above = group.floats("below", len(bias)), group.floats("above", len(bias))
        smooth = "smooth" in group.features and "function" in group
        function = group.text("function") if smooth else ""
        if function not in ("", *FUNCTIONS) and (function != PRODUCT or len(bias) % 2):
            raise group.damaged("function", f"is {function!r:.40}, which no such layer applies")
        found.append(Layer(terms, bias, below, above, function))
        widths.append(found[-1].width)
    return Network(n, tuple(found))


def _settings(group: Fields) -> Settings:
    stored, values = json.loads(group.text("settings")), asdict(Settings())
    for name, default in values.items():
        value = dict(stored).get(name, default)
        if name == "initial_samples":
            values[name] = tuple(tuple(map(float, sample)) for sample in value)
        elif default is None:
            values[name] = None if value is None else float(value)
        else:
            values[name] = type(default)(value)
    return Settings(**values)


def _source(group: Fields, modes: int) -> Source:
    files = group.texts("files")
    sampling = (group.text("sampling") or None) if "sampling" in group else UNRECORDED
    plain = modes == 1 and (sampling or "").endswith("zoh")
    return Source(
        path=group.optional(group.text, "path"),
        text=group.text("text"),
        hashes=dict(zip(files, group.texts("sha256", len(files)), strict=True)),
        scale=group.number("scale"),
        order=read_order(group),
        output=group.optional(group.text, "output"),
        equations=group.optional(group.texts, "equations") or (),
        sampling=sampling,
        is_exactly_sampled=plain or bool(group.optional(group.flag, "exactly_sampled")),
    )
