"""A list of expressions with all that they read: a `Part`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...errors import InputError
from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from ...model.network import Network
from ..losses import SMALL, losses, with_remainders
from . import layout
from .careful import CarefulGraph
from .constants import Constants
from .forms import Form
from .graph import Graph
from .limits import OutOfRange
from .matrices import Value, flat
from .operations import evaluate
from .parser import Expression
from .tokens import ExpressionError

Equations = Callable[[Sequence[Any]], list[Any]]
"""From the values of the variables to those of some expressions: all forms, or all balls."""


class Scheme(Protocol):
    """Makes a graph's outputs from equations, as an integrator does."""

    def in_forms(self, graph: Graph, equations: Equations) -> list[Form]: ...

    def in_balls(self, inputs: list[Any], equations: Equations) -> list[Any]:
        """The same once more, for the guard: straight from the definition."""


class Misread(InputError):
    """An expression has no value."""

    def __init__(self, expression: Expression, error: ExpressionError) -> None:
        super().__init__(str(error))
        self.expression, self.out_of_range = expression, isinstance(error.__context__, OutOfRange)


class _Reading(NamedTuple):
    graph: Graph
    outputs: list[Form]
    network: Network


@dataclass(frozen=True, eq=False)
class Typed:
    """Each method may raise InputError."""

    expressions: Sequence[Expression]
    variables: Sequence[str]
    """The first `states` are the state."""
    states: int
    constants: Constants
    lets: Mapping[str, Expression] = field(default_factory=dict)
    """Those that are needed and that vary here, in the order of evaluation."""
    scheme: Scheme | None = None
    is_step: bool = False
    """Whether the outputs are a plant's next state."""

    @property
    def network(self) -> Network:
        return self._first.network

    @cached_property
    def domain(self) -> Polytope:
        """The states that its square roots allow."""
        return layout.domain(self._first.graph)

    def careful(self, inputs: Floats) -> Network:
        graph, outputs, network = self._first
        rough = graph.is_rough or graph.is_careful or any(map(self.constants.is_rough, self._names))
        rest = layout.network(graph, outputs, 1)
        if not (rough or losses(network, rest, inputs, is_step=self.is_step)):
            return network
        graph, outputs, network = self._read(CarefulGraph(inputs, self.states))
        self._require_domain(layout.domain(graph), inputs[:, : self.states])
        lost = losses(network, layout.network(graph, outputs, 1), inputs, is_step=self.is_step)
        remainders = (layout.network(graph, outputs, k) for k in range(1, layout.PIECES))
        return with_remainders(network, remainders, lost.rows)

    def fault(self, network: Network, inputs: Floats) -> str | None:
        from ...maths.ball_functions import precision
        from .balls import BITS, ball, value_of
        from .guard import mismatch

        def typed(balls: list[Any], *, strict: bool = False) -> list[Any]:
            value = partial(value_of, strict=strict)
            equations = self._equations(
                value, self.constants.balls, lambda x: x.reshape(-1, x.shape[-1])
            )
            return self.scheme.in_balls(balls, equations) if self.scheme else equations(balls)

        with precision(BITS), np.errstate(all="ignore"):
            typed([ball(Fraction(x)) for x in inputs[0]], strict=True)
        return mismatch(network, typed, inputs)

    @cached_property
    def _first(self) -> _Reading:
        """The plain reading. Or, if its factors compound out of range, the typed one."""
        try:
            return self._read(Graph(len(self.variables), self.states))
        except (Misread, OutOfRange) as error:
            if isinstance(error, Misread) and not error.out_of_range:
                raise
            return self._read(CarefulGraph(np.zeros((0, len(self.variables))), self.states))

    @property
    def _names(self) -> set[str]:
        return {name for each in (*self.expressions, *self.lets.values()) for name in each.names}

    def _read(self, graph: Graph) -> _Reading:
        def form(expression: Expression, values: Mapping[str, Value]) -> Value:
            try:
                return evaluate(expression, graph, values)
            except ExpressionError as error:
                raise Misread(expression, error) from None

        known = self.constants.accurate(self._names) if graph.is_careful else self.constants.plain
        equations = self._equations(form, known, flat)
        outputs = self.scheme.in_forms(graph, equations) if self.scheme else equations(graph.inputs)
        network = layout.network(graph, outputs)
        layout.require_range(network, layout.domain(graph))
        return _Reading(graph, outputs, network)

    def _equations(
        self,
        value: Callable[[Expression, Mapping[str, Any]], Any],
        constants: Mapping[str, Any],
        entries: Callable[[Any], Iterable[Any]],
    ) -> Equations:
        def equations(variables: Sequence[Any]) -> list[Any]:
            values = {**constants, **dict(zip(self.variables, variables, strict=True))}
            for name, expression in self.lets.items():
                values[name] = value(expression, values)
            return [x for each in self.expressions for x in entries(value(each, values))]

        return equations

    def _require_domain(self, careful: Polytope, states: Floats) -> None:
        """The domain was taken from the first reading, so each facet must be near one of those."""
        ours, theirs = (each.h[:, None] - each.F @ states.T for each in (careful, self.domain))
        for slack in ours:
            if not (np.abs(theirs - slack).max(axis=1) <= SMALL * np.abs(slack).max()).any():
                raise InputError(
                    "expected constants under a square root that floats can compute, found ones "
                    "that cancel; write out their value"
                )
