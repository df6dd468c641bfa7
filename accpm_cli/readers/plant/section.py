"""Tell which form the plant has, read it, and name its states and inputs."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...maths.polytope import Polytope
from ...model.network import Network
from ...model.problem import Mode
from ...wording import counted
from ..geometry.sets import Space
from ..matrices.arrays import constant
from ..part import Adapted, Placed
from ..syntax import schema
from ..syntax.capacity import MAX_STATES
from ..syntax.faults import Place, describe
from ..syntax.files import Folder
from .integrators import Holding, Integrator
from .learned import read_learned
from .modes import ModeReader, read_region, some_outputs
from .sampling import Sampling, read_sampling, sampled

if TYPE_CHECKING:
    from ..expressions.typed import Scheme
    from ..syntax.scope import Entries, Scope

GRAPHS = ("next", "rates", "onnx")
"""The keys that give a plant as a network."""


@dataclass
class Plant:
    """What has been read of a plant. A part is None if a fault has hidden it."""

    m: int | None
    """The number of inputs; 0 if there is no controller."""
    n: int | None = None
    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    modes: tuple[Mode, ...] | None = None
    graph: Placed | None = None
    """For a plant of equations or a learned one."""
    domains: list[Polytope] = field(default_factory=list)
    """The sets to which square roots confine the state."""
    sampling: Sampling | None = None
    """If the reader samples it."""
    hold: float | None = None
    """As the `Problem`'s."""
    rates: Network | None = None
    """For equations that are sampled."""
    unsampled: tuple[Mode, ...] = ()
    """For a plant of matrices: the modes as they were typed."""
    entries: Entries = ()
    """For a plant of equations: those, in the order of the states."""
    memory: dict[str, float] = field(default_factory=dict)
    """Each `previous` in them, with its first value. The graph has these after the states."""

    @property
    def dynamics(self) -> Network | None:
        return self.graph[0].network if self.graph else None

    @property
    def variables(self) -> list[str]:
        """Of the graph. With no controller it still has an input, which nothing can read."""
        return [*self.states, *self.memory, *(self.inputs or [""])]

    @property
    def scheme(self) -> Scheme | None:
        """For its equations."""
        if self.sampling:
            return Integrator(self.sampling, len(self.states))
        return Holding(len(self.states)) if self.hold is not None and self.memory else None


def read_plant(
    spec: schema.Spec, inputs: int | None, scope: Scope | None, root: Place, folder: Folder
) -> Plant:
    """`inputs` is how many the controller gives. A plant of equations needs a scope."""
    section, place, plant = spec.plant or schema.Plant(), root / "plant", Plant(inputs)
    form = _form(section, place)
    if form == "rates" or (form in ("matrices", "onnx") and section.continuous is not None):
        here = place / "continuous"
        plant.sampling = read_sampling(section.continuous, here, is_affine=form == "matrices")
        if plant.sampling and plant.sampling.method == "exact":
            plant.hold, plant.sampling = float(plant.sampling.time), None
    if form == "matrices":
        reader = ModeReader(folder, inputs, scope.number if scope else constant)
        plant.modes = reader.read(section, place)
        plant.n, plant.m, plant.unsampled = reader.states, reader.inputs, plant.modes or ()
        if plant.modes and plant.sampling:
            plant.modes = sampled(plant.modes, plant.sampling, place / "continuous")
        elif plant.modes and plant.hold is not None:
            plant.modes = tuple(replace(m, rates=np.c_[m.A, m.B, m.c]) for m in plant.modes)
    elif form == "onnx" and section.onnx:
        if learned := read_learned(section.onnx, section.residual, inputs, place / form, folder):
            plant.n = learned.network.outputs
            if plant.sampling:
                plant.rates, scheme = learned.network, Integrator(plant.sampling, plant.n)
                learned = Adapted(learned, np.eye(plant.rates.inputs), scheme.in_layers)
            with (place / "continuous").catching():
                plant.graph = (learned, place / form) if learned.network else None
    elif form and scope:
        plant.entries = _by_state(getattr(section, form), spec.states, place / form)
        plant.n = _count_states(scope.count(plant.entries), spec.states, place / form)
    _name(plant, spec, scope, root)
    if form in ("next", "rates") and scope:
        _build(plant, scope, place / form)
    if form in GRAPHS:
        region = read_region(section.domain, Space(plant.n, "state"), place / "domain", folder)
        if plant.dynamics and region and (n := plant.n):
            m = plant.dynamics.inputs - plant.dynamics.outputs
            plant.modes = (Mode(np.zeros((n, n)), np.zeros((n, m)), np.zeros(n), region),)
    return plant


def _form(section: schema.Plant, place: Place) -> str | None:
    """`matrices` or one of the GRAPHS; None after a fault."""
    given = [key for key in (*GRAPHS, "modes", "A", "B", "c") if getattr(section, key) is not None]
    if not given:
        if all((place / key).sound for key in (*GRAPHS, "modes", "A")):
            place.expected("one of `A`, `modes`, `next`, `rates` and `onnx`", "none of them")
        return None
    form = given[0] if given[0] in GRAPHS else "matrices"
    for other in given[1:] if form in GRAPHS else ():
        (place / other).expected(f"either `{form}` or `{other}`", "both")
    if section.residual and form != "onnx":
        (place / "residual").expected("this key only beside `onnx`", f"it beside `{given[0]}`")
    if section.continuous is None and "continuous" in section.model_fields_set and form == "rates":
        (place / "continuous").expected("true or a `sample_time` beside `rates`", "false")
    elif section.continuous is not None and (
        form == "next" or (form == "onnx" and section.residual)
    ):
        found = f"it beside `{'next' if form == 'next' else 'residual'}`, which is in discrete time"
        (place / "continuous").expected("this key only beside `rates`, `onnx` or matrices", found)
    return form if (place / "modes").sound or form in GRAPHS else None


def _by_state(entries: Entries, labels: list[str] | None, place: Place) -> Entries:
    """Keys do not order the states, since a program that writes YAML may sort them."""
    if not isinstance(entries, Mapping):
        return entries
    from ..expressions.tokens import as_name

    states = labels or [f"x{axis + 1}" for axis in range(len(entries))]
    keys = {as_name(key): key for key in entries}
    if sorted(keys) == sorted(map(as_name, states)) and len(keys) == len(entries):
        return {keys[as_name(label)]: entries[keys[as_name(label)]] for label in states}
    strays = [f"the key {describe(x)}" for x in keys if x not in map(as_name, states)]
    missing = [f"none for {describe(x)}" for x in states if as_name(x) not in keys]
    advice = "" if labels else "; list the states in their order under `states`"
    place.expected("one key for each state", [*strays, *missing, "a state twice"][0] + advice)
    return dict.fromkeys(states, 0)


def _count_states(count: int, labels: list[str] | None, place: Place) -> int:
    if labels is not None and len(labels) != count:
        place.expected(f"{counted(len(labels), 'expression')} (one for each state)", str(count))
    elif count > MAX_STATES:
        place.expected(f"at most {MAX_STATES} states (the limit)", f"{count:,}")
    return len(labels) if labels else count


def _name(plant: Plant, spec: schema.Spec, scope: Scope | None, root: Place) -> None:
    """Give the plant its labels, and the scope its variables."""
    if plant.m == 0 and spec.inputs:
        (root / "controller").expected("this section, since the spec has `inputs`", "nothing")
    plant.states = _labels(spec.states, plant.n, "state", "x", root / "states")
    plant.inputs = _labels(spec.inputs, plant.m, "input", "u", root / "inputs")
    if scope is None:
        return
    for key, kind, size in (("states", "a state", plant.n), ("inputs", "an input", plant.m)):
        listed = getattr(spec, key) is not None
        if not (root / key).sound or (size is None and not listed):
            scope.excuse_unknown_names()
        scope.declare(getattr(plant, key), kind, root / key, listed=listed)
    scope.check_lets([*plant.states, *plant.inputs])


def _labels(
    labels: list[str] | None, size: int | None, noun: str, letter: str, place: Place
) -> tuple[str, ...]:
    if labels is None:
        return tuple(f"{letter}{axis + 1}" for axis in range(size or 0))
    if size and len(labels) != size:
        advice = some_outputs(len(labels), size) if noun == "input" else ""
        place.expected(f"{counted(size, 'label')} (one for each {noun})", f"{len(labels)}{advice}")
    return tuple(labels)


def _build(plant: Plant, scope: Scope, place: Place) -> None:
    """Give the plant the network of its equations."""
    if len(plant.states) > MAX_STATES:
        return
    recalls = scope.recalls_in(plant.entries)
    plant.memory, scheme = dict.fromkeys(recalls, 0.0), None
    if place.sound:
        scheme = plant.scheme
    n, is_step = len(plant.states), plant.hold is None
    built = scope.build(
        plant.entries, place, plant.variables, n, scheme=scheme, is_step=is_step, recalls=recalls
    )
    if built and place.sound:
        plant.graph, plant.domains = (built, place), [built.domain]
        plant.memory = {name: scope.first(name) for name in recalls}
        if plant.sampling:
            with suppress(InputError):
                plant.rates = replace(built, scheme=None).network
