"""The values of expressions that read nothing that varies."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from ..losses import SMALL
from .forms import ONE, Form, Undefined, held
from .graph import Graph
from .matrices import Value, each, shape
from .operations import evaluate
from .parser import Expression, parse
from .shapes import require_number
from .tokens import ExpressionError, nearest, quoted

_BITS = 300


class Constants:
    """Named constants. One is **rough** if a function of it was taken in floats.

    Later terms may cancel all but the error of such a value, so it is computed again in balls.
    """

    def __init__(self) -> None:
        self.plain: dict[str, Value] = {}
        self._definitions: dict[str, Expression] = {}
        self._rough: set[str] = set()
        self._balls: dict[str, Any] = {}
        self._graph = Graph(0)

    def define(self, name: str, value: Expression) -> None:
        """Raises InputError."""
        form, rough = self._form(value)
        self.plain[name], self._definitions[name] = form, value
        if rough:
            self._rough.add(name)

    def is_rough(self, name: str) -> bool:
        return name in self._rough

    def value(self, expression: Expression) -> Fraction:
        """The plain value, unless that is off by more than a little. Raises InputError."""
        form, rough = self._form(expression)
        require_number(expression, shape(form))
        plain: Fraction = form.constant or Fraction(0)
        if not rough:
            return plain
        true: Fraction = self._accurate(expression)
        return plain if abs(float(plain - true)) <= SMALL * abs(float(true)) else true

    def accurate(self, names: Iterable[str]) -> dict[str, Value]:
        """As `plain`, with these to far more digits than a float has. Raises InputError."""
        forms = dict(self.plain)
        for name in filter(self.is_rough, names):
            value = self._accurate(self._definitions[name])
            forms[name] = each(lambda x: Form({ONE: x} if x else {}, x >= 0), value)
        return forms

    @property
    def balls(self) -> dict[str, Any]:
        from ...maths.ball_functions import precision
        from .balls import BITS, value_of

        with precision(BITS):
            for name, value in list(self._definitions.items())[len(self._balls) :]:
                self._balls[name] = value_of(value, self._balls)
        return self._balls

    def _form(self, expression: Expression) -> tuple[Value, bool]:
        self._graph.is_rough = False
        form = evaluate(expression, self._graph, self.plain)
        return form, self._graph.is_rough or any(map(self.is_rough, expression.names))

    def _accurate(self, expression: Expression) -> Any:
        """A fraction, or lists of them."""
        from ...maths.ball_functions import precision
        from .balls import BITS, rounded, value_of

        try:
            with precision(BITS):
                balls = value_of(expression, self.balls).take(0, axis=-1)
                value = each(lambda x: rounded(x, _BITS), np.asarray(balls).tolist())
            return each(lambda x: held(x) if abs(x) > 1 else x, value)
        except Undefined as error:
            raise ExpressionError(expression.text, 1, error.wanted, error.found) from None


@lru_cache(maxsize=1024)  # An alias can repeat one long text in every entry of a matrix.
def constant(text: str) -> Fraction:
    """The value of an expression in numbers and `pi`. Raises InputError."""
    expression = parse(text)
    for name, column in expression.names.items():
        advice = nearest(name, ["pi"], "a name must be one of `plant.parameters`")
        raise ExpressionError(text, column, "a number or a constant", quoted(name), advice)
    return Constants().value(expression)
