"""What is uncertain: parameters with a range, `plant.disturbance` and `controller.noise`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..maths.arrays import Floats
from ..model.uncertainty import Range, Uncertainty
from .geometry.sets import Space
from .matrices.arrays import read_array
from .part import Placed
from .plant.section import Plant
from .syntax import schema
from .syntax.capacity import MAX_UNCERTAIN
from .syntax.faults import Place
from .syntax.files import Folder

if TYPE_CHECKING:
    from .syntax.scope import Scope


def read_uncertainty(
    spec: schema.Spec,
    plant: Plant,
    near: Floats | None,
    scope: Scope | None,
    root: Place,
    folder: Folder,
) -> tuple[Uncertainty | None, Placed | None, list[str]]:
    """None if all is certain, or after a fault; the part behind its plant; and warnings."""
    section, states = spec.plant or schema.Plant(), Space(plant.n, "state")
    noise = spec.controller.noise if spec.controller else None
    found = Uncertainty(
        noise=_read_range(noise, states, root / "controller" / "noise", folder),
        disturbance=_read_range(
            section.disturbance, states, root / "plant" / "disturbance", folder
        ),
    )
    placed, warnings = None, []
    if scope and scope.uncertain and near is not None and root.sound:
        from .plant.varying import varying_plant

        names, part = varying_plant(section, plant, near, scope, root / "plant", folder)
        graph, placed = (part.network, (part, root / "plant")) if part else (None, None)
        ends = np.array([scope.uncertain[name][1:3] for name in names]).reshape(-1, 2)
        fixed = tuple(j for j, name in enumerate(names) if scope.uncertain[name].is_constant)
        found = replace(
            found, names=tuple(names), parameters=Range(*ends.T), plant=graph, constant=fixed
        )
        unread = (name for name in scope.uncertain if name not in names)
        warnings = [
            f"the parameter {name} has a range, but the plant does not read it" for name in unread
        ]
    if found.size > MAX_UNCERTAIN:
        wanted = f"at most {MAX_UNCERTAIN} uncertain values in all (the limit)"
        (root / "plant").expected(wanted, f"{found.size:,}")
    return found if found.size and root.sound else None, placed, warnings


def _read_range(section: schema.Range | None, states: Space, place: Place, folder: Folder) -> Range:
    if section is None:
        return Range()
    lower, upper = (
        read_array(getattr(section, key), states.point, place / key, folder)
        for key in ("lower", "upper")
    )
    if lower is None or upper is None or lower.shape != upper.shape:
        return Range()
    for axis in np.flatnonzero(lower > upper)[:1].tolist():
        wanted = f"at least the lower end, {lower[axis]:g}"
        (place / "upper" / axis).expected(wanted, f"{upper[axis]:g}")
    return Range(lower, upper) if lower.any() or upper.any() else Range()
