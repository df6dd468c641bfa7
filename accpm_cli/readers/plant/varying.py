"""The plant as a graph that has its uncertain parameters among its inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ...maths.arrays import Floats, Indices
from ...model.problem import Mode
from ..expressions.curves import times
from ..expressions.forms import Form
from ..expressions.graph import Graph
from ..expressions.typed import Equations, Typed
from ..matrices.arrays import read_array
from ..matrices.shape import Matrix, Vector
from ..syntax import schema
from ..syntax.faults import Faults, Place
from ..syntax.files import Folder
from ..syntax.scope import Scope
from .integrators import Integrator
from .section import Plant


def varying_plant(
    section: schema.Plant, plant: Plant, near: Floats, scope: Scope, place: Place, folder: Folder
) -> tuple[list[str], Typed | None]:
    """The uncertain parameters that the plant reads, and its graph as `Uncertainty` has it.

    The plant must have been read without a fault.
    """
    entries = list(plant.entries.values() if isinstance(plant.entries, Mapping) else plant.entries)
    sections: Sequence[schema.Dynamics] = section.modes or [section]
    pairs = zip(sections, plant.unsampled, strict=False)
    marks = [_marks(*pair, entries, scope, folder) for pair in pairs]
    if not (names := scope.uncertain_in(entries)):
        return [], None
    scheme, variables, recalls = plant.scheme, [*plant.variables, *names], list(plant.memory)
    if marks:
        if plant.sampling and plant.sampling.method == "zoh":
            (place / "continuous" / "method").expected(
                f"`exact`, `euler` or `rk4`, since the matrices depend on the uncertain {names[0]}",
                "zoh, whose exponential is not enclosed over a range",
            )
            return [], None
        nominal = [scope.uncertain[name].nominal for name in names]
        scheme = _Changes(plant, marks, near, nominal)
    with scope.unrecorded():
        is_step = not marks and plant.hold is None
        return names, scope.build(
            entries, place, variables, len(near), scheme=scheme, is_step=is_step, recalls=recalls
        )


def _marks(
    section: schema.Dynamics, mode: Mode, entries: list[Any], scope: Scope, folder: Folder
) -> Indices:
    """For each entry of [A, B, c]: 0, or its number among the uncertain `entries`, which grow."""

    def mark(text: Any, _: Place) -> float:
        if not scope.uncertain_in([text]):
            return 0.0
        entries.append(text)
        return len(entries)

    parts = []
    for value, array in ((section.A, mode.A), (section.B, mode.B), (section.c, mode.c)):
        shape = Matrix(*array.shape[:2]) if array.ndim > 1 else Vector(len(array))
        marked, blank = (
            read_array(value, shape, Place(Faults()), folder, compute=compute)
            for compute in (mark, lambda *_: 0.0)
        )
        parts.append(0 * array if marked is None or blank is None else marked - blank)
    return np.column_stack(parts).astype(int)


@dataclass(frozen=True, eq=False)
class _Changes:
    """A `Scheme` that gives, for each mode, how far its next state is from the nominal one."""

    plant: Plant
    marks: list[Indices]
    near: Floats
    nominal: list[Fraction]

    def in_forms(self, graph: Graph, equations: Equations) -> list[Form]:
        known = graph.inputs[: -len(self.nominal)]
        usual = equations([*known, *map(Form.of, self.nominal)])
        pairs = zip(equations(graph.inputs), usual, strict=True)
        gaps = [Form.of(0), *(graph.sum((1, a), (-1, b)) for a, b in pairs)]
        # Written about the set point, terms that cancel there in the user's decimals do so exactly.
        point = [Fraction(repr(x)) for x in self.near.tolist()]
        point += [Fraction(0)] * (len(known) + 1 - len(point))

        def rates(mode: Mode, numbers: Indices, w: Sequence[Form]) -> list[Form]:
            w, rows = [*w[: len(known)], Form.of(1)], []
            for row, picks in zip(np.column_stack([mode.A, mode.B, mode.c]), numbers, strict=True):
                terms = [(Fraction(weight), x) for weight, x in zip(row, w, strict=True)]
                for pick, x, at in zip(picks, w, point, strict=True):
                    moved = graph.sum((1, x), (-at, Form.of(1)))
                    terms += [(Fraction(1), times(graph, gaps[pick], moved)), (at, gaps[pick])]
                rows.append(graph.sum(*(term for term in terms if term[0])))
            return rows

        def step(own: Equations) -> list[Form]:
            return self._integrator.in_forms(graph, own) if self._integrator else own(graph.inputs)

        return [graph.sum((1, a), (-1, b)) for a, b in self._pairs(step, rates)]

    def in_balls(self, inputs: list[Any], equations: Equations) -> list[Any]:
        known, zero = inputs[: -len(self.nominal)], 0 * inputs[0]
        usual = equations([*known, *((zero + p.numerator) / p.denominator for p in self.nominal)])
        pairs = zip(equations(inputs), usual, strict=True)
        gaps = np.array([zero, *(zero + a - b for a, b in pairs)])

        def rates(mode: Mode, numbers: Indices, w: Sequence[Any]) -> list[Any]:
            matrix = np.column_stack([mode.A, mode.B, mode.c]).astype(object)[:, :, None]
            return list(((matrix + gaps[numbers]) * np.array([*w, zero + 1])).sum(axis=1))

        def step(own: Equations) -> list[Any]:
            return self._integrator.in_balls(known, own) if self._integrator else own(known)

        return [a - b for a, b in self._pairs(step, rates)]

    @property
    def _integrator(self) -> Integrator | None:
        return Integrator(self.plant.sampling, len(self.near)) if self.plant.sampling else None

    def _pairs(
        self, step: Callable[[Equations], list[Any]], rates: Callable[..., list[Any]]
    ) -> Iterator[tuple[Any, Any]]:
        """Each entry of each mode's next state, with its nominal value."""
        for mode, numbers in zip(self.plant.unsampled, self.marks, strict=True):
            varied, nominal = (step(partial(rates, mode, each)) for each in (numbers, 0 * numbers))
            yield from zip(varied, nominal, strict=True)
