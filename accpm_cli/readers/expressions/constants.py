"""The values of expressions that read nothing that varies."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache
from typing import Any

from ..losses import SMALL
from .forms import ONE, Form, Undefined, held
from .graph import Graph
from .operations import evaluate
from .parser import Expression, parse
from .tokens import ExpressionError, nearest, quoted

_BITS = 300


class Constants:
    """Named constants. One is **rough** if a function of it was taken in floats.

    Later terms may cancel all but the error of such a value, so it is computed again in balls.
    """

    def __init__(self) -> None:
        self.plain: dict[str, Form] = {}
        self._definitions: dict[str, Expression | Fraction] = {}
        self._rough: set[str] = set()
        self._balls: dict[str, Any] = {}
        self._graph = Graph(0)

    def define(self, name: str, value: Expression | Fraction) -> None:
        """Raises InputError."""
        form, rough = (Form.of(value), False) if isinstance(value, Fraction) else self._form(value)
        self.plain[name], self._definitions[name] = form, value
        if rough:
            self._rough.add(name)

    def is_rough(self, name: str) -> bool:
        return name in self._rough

    def value(self, expression: Expression) -> Fraction:
        """The plain value, unless that is off by more than a little. Raises InputError."""
        form, rough = self._form(expression)
        plain = form.constant or Fraction(0)
        if not rough:
            return plain
        true = self._accurate(expression)
        return plain if abs(float(plain - true)) <= SMALL * abs(float(true)) else true

    def accurate(self, names: Iterable[str]) -> dict[str, Form]:
        """As `plain`, with these to far more digits than a float has. Raises InputError."""
        forms = dict(self.plain)
        for name in filter(self.is_rough, names):
            definition = self._definitions[name]
            assert isinstance(definition, Expression)
            value = self._accurate(definition)
            forms[name] = Form({ONE: value} if value else {}, value >= 0)
        return forms

    @property
    def balls(self) -> dict[str, Any]:
        from ...maths.ball_functions import precision
        from .balls import BITS, ball, value_of

        with precision(BITS):
            for name, value in list(self._definitions.items())[len(self._balls) :]:
                self._balls[name] = (
                    ball(value) if isinstance(value, Fraction) else value_of(value, self._balls)
                )
        return self._balls

    def _form(self, expression: Expression) -> tuple[Form, bool]:
        self._graph.is_rough = False
        form = evaluate(expression, self._graph, self.plain)
        return form, self._graph.is_rough or any(map(self.is_rough, expression.names))

    def _accurate(self, expression: Expression) -> Fraction:
        from ...maths.ball_functions import precision
        from .balls import BITS, rounded, value_of

        try:
            with precision(BITS):
                value = rounded(value_of(expression, self.balls), _BITS)
            return held(value) if abs(value) > 1 else value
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
