"""The names that a spec defines: their scope, their files, and those that nothing reads."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.problem import Problem
from ..model.uncertainty import Uncertainty
from .matrices.arrays import read_array
from .matrices.shape import Matrix
from .plant import Plant
from .syntax import schema
from .syntax.faults import Place
from .syntax.files import Folder

if TYPE_CHECKING:
    from .syntax.scope import Scope

_MOST_UNREAD = 10


def scope_of(spec: schema.Spec, root: Place, *, needed: bool = False) -> Scope | None:
    """The spec's names. If nothing needs them there is none, and its labels are free to clash."""
    keys = {
        "plant": ("parameters", "let", "next", "rates", "angles"),
        "controller": ("observation", "action", "memory"),
        "require": ("always",),
        "lyapunov": ("function",),
    }
    if not needed and all(
        getattr(getattr(spec, section), key, None) is None and (root / section / key).sound
        for section in keys
        for key in keys[section]
    ):
        return None
    from .syntax.scope import Scope

    definitions = {key: getattr(spec.plant, key, None) or {} for key in ("parameters", "let")}
    return Scope(definitions, root / "plant", [*(spec.states or ()), *(spec.inputs or ())])


def with_tables(data: Mapping[str, Any], root: Place, folder: Folder) -> Mapping[str, Any]:
    """With its numbers in place of each definition that names a file. Raises InputError."""
    if not isinstance(plant := data.get("plant"), Mapping):
        return data
    for key in (key for key in ("parameters", "let") if isinstance(plant.get(key), Mapping)):
        section = dict(plant[key])
        for name, value in plant[key].items():
            if isinstance(value, Mapping) and "file" in value:
                here = root / "plant" / key / str(name)
                if (table := read_array(value, Matrix(None, None), here, folder)) is None:
                    root.faults.raise_any()
                section[name] = np.squeeze(np.asarray(table))
        plant = {**plant, key: section}
    return {**data, "plant": plant}


def unread_names(problem: Problem, plant: Plant, scope: Scope | None) -> list[str]:
    """Warnings of what is defined to no effect."""
    found = [f"nothing reads the `let` {name}" for name in (scope.unread_lets() if scope else ())]
    read = np.any([x.B.any(axis=0) for x in problem.modes], axis=0)
    for graph in filter(None, (problem.dynamics, (problem.uncertainty or Uncertainty()).plant)):
        start = len(plant.states) + len(plant.memory)
        for W in (W for layer in graph.layers for source, W in layer.terms if not source):
            read = read | W[:, start : start + len(read)].any(axis=0)
    unread = (label for label, is_read in zip(plant.inputs, read, strict=False) if not is_read)
    return [*found[:_MOST_UNREAD], *(f"the plant does not read the input {x}" for x in unread)]
