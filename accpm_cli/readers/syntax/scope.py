"""The names that a spec defines, and the expressions that read them."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...wording import in_full
from ..expressions.constants import Constants
from ..expressions.parser import ARGUMENTS, Expression, parse
from ..expressions.tokens import (
    ExpressionError,
    as_name,
    is_name,
    nearest,
    quoted,
    scan,
    typed_name,
)
from ..expressions.typed import Misread, Scheme, Typed
from .capacity import MAX_MAGNITUDE
from .faults import Faults, Place, describe, dotted
from .kinds import to_flag
from .numerals import to_number

_KINDS = {"parameters": "a parameter", "let": "a `let`"}
_RANGE_KEYS = ("nominal", "lower", "upper")


class _Formula(NamedTuple):
    expression: Expression
    place: Place
    needs: frozenset[str]
    """The names that it reads and that are not constant, also by way of a `let`."""
    loose: frozenset[str]
    """Likewise the uncertain parameters that it reads, and the constants that depend on them."""


class Uncertain(NamedTuple):
    """A parameter with a range."""

    nominal: Fraction
    lower: float
    upper: float
    is_constant: bool


class Scope:
    """The parameters and `let`s, and the variables: states, inputs and the controller's outputs.

    A definition that needs no variable is a constant. Any other is evaluated in each graph that
    reads it. An uncertain parameter has its nominal value, unless it is one of the variables.
    """

    def __init__(self, sections: Mapping[str, Mapping[str, Any]], place: Place) -> None:
        """`sections` holds `parameters` and `let`, and `place` is the plant's."""
        self.equations: list[str] = []
        """Each expression read so far, as typed, after its key."""
        self._kinds = dict.fromkeys(ARGUMENTS, "a function") | {"pi": "a constant"}
        self._constants = Constants()
        self._varying: dict[str, _Formula] = {}
        self.uncertain: dict[str, Uncertain] = {}
        self._dependent: dict[str, _Formula] = {}
        self._spoilt: set[str] = set()
        self._knows_all = all((place / key).sound for key in sections)
        entries = [
            (as_name(name), value, place / key / name)
            for key, section in sections.items()
            for name, value in section.items()
            if self._claim(name, _KINDS[key], place / key / name)
        ]
        self._pending = {name for name, _, _ in entries}
        for name, value, here in entries:
            if not self._define(name, value, here):
                self._spoilt.add(name)
            self._pending.remove(name)

    def declare(self, labels: Sequence[str], kind: str, place: Place, *, listed: bool) -> None:
        """Name some variables, which may be `listed` at the place or have their default names.

        A label that is no name is legal, though nothing can read it.
        """
        for index, label in enumerate(labels):
            if is_name(label):
                self._claim(label, kind, place / index if listed else place)

    def excuse_unknown_names(self) -> None:
        """For when a fault has hidden what some variables are called."""
        self._knows_all = False

    def check_lets(self, variables: Sequence[str]) -> None:
        """Hold each `let` against the names of the states and inputs."""
        for name, formula in self._varying.items():
            if not self._allows(formula, variables, "a known name"):
                self._spoilt.add(name)

    def number(self, value: Any, place: Place, *, certain: bool = False) -> float | None:
        """The nominal value of an expression in parameters; None after a fault."""
        number = self.exact(value, place, certain=certain)
        return None if number is None else float(number)

    def anywhere(self, value: Any, place: Place) -> float | None:
        """The same for any entry of a spec. In the plant's other keys a range would be ignored."""
        with self.unrecorded():
            return self.number(value, place, certain=place.keys[:1] == ("plant",))

    def uncertain_in(self, entries: Sequence[Any]) -> list[str]:
        """The uncertain parameters that some sound expressions depend on, in their order."""
        with self.unrecorded():
            formulas = [self._parse(entry, Place(Faults())) for entry in entries]
        return [name for name in self.uncertain if any(f and name in f.loose for f in formulas)]

    def at_nominal(self, text: str) -> str:
        """A sound expression, with each uncertain parameter that it names at its nominal value."""
        for token in reversed(scan(text)):
            loose = token.text in self.uncertain or token.text in self._dependent
            if token.kind == "name" and loose and self._kinds[token.text] == _KINDS["parameters"]:
                value, start = self._constants.value(parse(token.text)), token.column - 1
                end = start + len(typed_name(text, start))
                text = f"{text[:start]}({in_full(float(value))}){text[end:]}"
        return text

    def is_free(self, name: str) -> bool:
        return name not in self._kinds

    @contextmanager
    def unrecorded(self) -> Iterator[None]:
        """For reading expressions a second time."""
        count = len(self.equations)
        yield
        del self.equations[count:]

    def build(
        self,
        entries: Sequence[Any],
        place: Place,
        variables: Sequence[str],
        *,
        states: int,
        wanted: str = "a known name",
        scheme: Scheme | None = None,
        is_step: bool = False,
        listed: bool = True,
    ) -> Typed | None:
        """The graph from the variables to a list's expressions; None after a fault.

        The first `states` variables are the state, and `wanted` says what may be read. One entry
        that is not `listed` stands at the place itself.
        """
        parsed = [
            self._parse(x, place / index if listed else place) for index, x in enumerate(entries)
        ]
        formulas = [f for f in parsed if f and self._allows(f, variables, wanted)]
        if len(formulas) < len(parsed):
            return None
        needs = set().union(*(f.needs | f.loose for f in formulas))
        lets = {name: f for name, f in (self._dependent | self._varying).items() if name in needs}
        typed = Typed(
            [formula.expression for formula in formulas],
            list(map(as_name, variables)),
            states,
            self._constants,
            {name: formula.expression for name, formula in lets.items()},
            scheme,
            is_step,
        )
        with place.catching():
            try:
                return typed if typed.network else None
            except Misread as error:
                read = (*lets.values(), *formulas)
                next(f for f in read if f.expression is error.expression).place.fault(str(error))
        return None

    def _claim(self, label: str, kind: str, place: Place) -> bool:
        name = as_name(label)
        if not is_name(label):
            place.expected(
                "a name of letters, digits and _ that starts with no digit", quoted(name)
            )
        elif name in self._kinds:
            uses = "twice" if kind == self._kinds[name] else f"for {kind} and {self._kinds[name]}"
            place.expected("each name to have one meaning", f"{quoted(name)} {uses}")
            self._spoilt.add(name)
        else:
            self._kinds[name] = kind
            return True
        return False

    def _define(self, name: str, value: Any, place: Place) -> bool:
        is_parameter = self._kinds[name] == _KINDS["parameters"]
        if is_parameter and isinstance(value, Mapping):
            return self._define_uncertain(name, value, place)
        formula = self._parse(value, place)
        if formula is None:
            return False
        if formula.needs and not is_parameter:
            self._varying[name] = formula
            return True
        if self._allows(formula, (), "a number or a parameter"):
            with place.catching():
                self._constants.define(name, formula.expression)
                if formula.loose:
                    self._dependent[name] = formula
        return name in self._constants.plain

    def _define_uncertain(self, name: str, entries: Mapping[Any, Any], place: Place) -> bool:
        for stray in (key for key in entries if key not in (*_RANGE_KEYS, "constant")):
            found = f"the unknown key {describe(stray)}"
            (place / str(stray)).expected("the keys nominal, lower, upper and constant", found)
        try:
            is_constant = entries.get("constant") is not None and to_flag(entries["constant"])
        except ValueError as error:
            (place / "constant").expected(str(error), describe(entries["constant"]))
        given = [key for key in _RANGE_KEYS if key != "nominal" or entries.get(key) is not None]
        read = {key: self.exact(entries.get(key), place / key, certain=True) for key in given}
        numbers = {key: number for key, number in read.items() if number is not None}
        if not place.sound or len(numbers) < len(given):
            return False
        lower, upper = numbers["lower"], numbers["upper"]
        nominal = numbers.get("nominal", (lower + upper) / 2)
        if not -MAX_MAGNITUDE <= lower <= nominal <= upper <= MAX_MAGNITUDE:
            found = ", ".join(f"{key} {float(number):g}" for key, number in numbers.items())
            place.expected(f"lower <= nominal <= upper, within {MAX_MAGNITUDE:g} of 0", found)
            return False
        self._constants.define(name, nominal)
        if float(lower) < float(upper):
            self.uncertain[name] = Uncertain(nominal, float(lower), float(upper), is_constant)
        return True

    def exact(self, value: Any, place: Place, *, certain: bool) -> Fraction | None:
        """As `number`."""
        formula = self._parse(value, place)
        if formula is None or not self._allows(formula, (), "a number or a parameter"):
            return None
        if not certain or self._is_certain(formula):
            with place.catching():
                return self._constants.value(formula.expression)
        return None

    def _is_certain(self, formula: _Formula) -> bool:
        """If it is not, a fault has been recorded."""
        for name in (name for name in self.uncertain if name in formula.loose):
            formula.place.expected(
                "only parameters with one value here",
                f"{quoted(name)}, which has a range; that serves in `next`, `rates`, A, B and c",
            )
            return False
        return True

    def _parse(self, value: Any, place: Place) -> _Formula | None:
        number = to_number(value)
        if not isinstance(value, str) and (number is None or not np.isfinite(number)):
            place.expected("an expression or a finite number", describe(value))
            return None
        text = str(value) if isinstance(value, str) else in_full(number or 0)
        self.equations.append(f"{dotted(place.keys[1:])}: {' '.join(text.strip().splitlines())}")
        with place.catching():
            expression, needs, loose = parse(text), set(), set()
            for name, column in expression.names.items():
                if name in self._pending:
                    found = f"{quoted(name)}, which is not yet defined there"
                    raise ExpressionError(text, column, "a name from above", found)
                if name not in self._constants.plain:
                    needs |= {name, *(self._varying[name].needs if name in self._varying else ())}
                if name in self.uncertain or name in self._dependent:
                    loose.add(name)
                if inner := self._dependent.get(name) or self._varying.get(name):
                    loose |= inner.loose
            return _Formula(expression, place, frozenset(needs), frozenset(loose))
        return None

    def _allows(self, formula: _Formula, variables: Collection[str], wanted: str) -> bool:
        """Whether a formula needs only these variables. If not, a fault has been recorded."""
        allowed = {as_name(label) for label in variables}
        lacking = {name for name in formula.needs - allowed if name not in self._varying}
        if not lacking or not self._spoilt.isdisjoint(formula.needs):
            return self._spoilt.isdisjoint(formula.needs)
        for name, column in formula.expression.names.items():
            found, advice = quoted(name), ""
            if name in self._varying and (deep := lacking & self._varying[name].needs):
                found += f", which depends on {quoted(min(deep))}"
            elif name not in lacking:
                continue
            elif name in self._kinds:
                found += f", which is {self._kinds[name]}"
            elif not self._knows_all:
                continue
            else:
                advice = self._advice(name, variables)
            error = ExpressionError(formula.expression.text, column, wanted, found, advice)
            formula.place.fault(str(error))
            break
        return False

    def _advice(self, name: str, variables: Collection[str]) -> str:
        if variables and re.fullmatch(r"u\d*", name) and "an input" not in self._kinds.values():
            return "a spec without a `controller` has no inputs"
        known = [*variables, *self._constants.plain, *(self._varying if variables else ()), "pi"]
        advice = nearest(name, filter(is_name, known))
        for label in (label for label in variables if label and not is_name(label)):
            return f"{advice} (the label {quoted(label)} is no name, so nothing can read it)"
        return advice
