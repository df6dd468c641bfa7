"""The names that a spec defines, and the expressions that read them."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import Any, NamedTuple

from ...errors import InputError
from ...wording import in_full
from ..expressions.constants import Constants
from ..expressions.matrices import each
from ..expressions.parser import Expression, parse
from ..expressions.shapes import Shape, in_words, require_number, shape_of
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
from ..expressions.vocabulary import RESERVED
from .capacity import MAX_MAGNITUDE
from .definitions import expression_of, in_order, of_number
from .faults import Faults, Place, describe, dotted
from .kinds import to_flag

Entries = Sequence[Any] | Mapping[str, Any]
"""Expressions, perhaps keyed by state. The only entry of a list may be a vector."""

_KINDS = {"parameters": "a parameter", "let": "a `let`"}
_RANGE_KEYS = ("nominal", "lower", "upper")
_LONGEST_CYCLE = 8


class _Formula(NamedTuple):
    expression: Expression
    place: Place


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

    def __init__(
        self, sections: Mapping[str, Mapping[str, Any]], place: Place, labels: Sequence[str] = ()
    ) -> None:
        """`sections` holds `parameters` and `let`, `place` is the plant's, and the `labels` are
        those of the states and inputs."""
        self.equations: list[str] = []
        """Each expression read so far, as typed, after its key."""
        self._kinds = dict.fromkeys(RESERVED, "a function") | {"pi": "a constant"}
        self._constants, self._shapes = Constants(), dict[str, Shape]()
        self._varying: dict[str, _Formula] = {}
        self._constant: dict[str, _Formula] = {}
        self.uncertain: dict[str, Uncertain] = {}
        self._dependent: dict[str, _Formula] = {}
        """The constants that depend on an uncertain parameter."""
        self._recalls: dict[str, list[_Formula]] = {}
        """The arguments of each `previous`, which is read as a variable of that name."""
        self._spoilt, self._read = set[str](), set[str]()
        self._knows_all = all((place / key).sound for key in sections)
        entries = {
            as_name(name): (value, place / key / name)
            for key, section in sections.items()
            for name, value in section.items()
            if self._claim(name, _KINDS[key], place / key / name)
        }
        self._own = {*entries, *labels}
        parsed = {name: self._parts(name, *entry) for name, entry in entries.items()}

        def on_cycle(names: list[str]) -> None:
            cycle = " reads ".join(map(quoted, [*names[:_LONGEST_CYCLE], names[0]]))
            entries[names[0]][1].expected("definitions with no cycle", f"that {cycle}")
            self._spoilt.update(names)

        reads = {
            name: [x for formula in parts.values() if formula for x in formula.expression.names]
            for name, parts in parsed.items()
        }
        for name in in_order(reads, on_cycle):
            if name in self._spoilt or not self._define(name, parsed[name], *entries[name]):
                self._spoilt.add(name)
        self.uncertain = {name: self.uncertain[name] for name in entries if name in self.uncertain}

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
        known = [*variables, *self._recalls]
        for name, formula in self._varying.items():
            if not self._allows(formula, known, "a known name", deep=False):
                self._spoilt.add(name)

    def unread_lets(self) -> list[str]:
        lets = [name for name, kind in self._kinds.items() if kind == _KINDS["let"]]
        return [name for name in lets if name not in self._read]

    def number(self, value: Any, place: Place, *, certain: bool = False) -> float | None:
        """The nominal value of an expression in parameters; None after a fault."""
        number = self.exact(value, place, certain=certain)
        return None if number is None else float(number)

    def anywhere(self, value: Any, place: Place) -> float | None:
        """The same for any entry of a spec. In the plant's other keys a range would be ignored."""
        with self.unrecorded():
            return self.number(value, place, certain=place.keys[:1] == ("plant",))

    def names_in(self, entries: Entries, *, recalled: bool = False) -> dict[str, None]:
        """All that some expressions read, also by way of a `let`, or if asked of a `previous`."""
        with self.unrecorded():
            formulas = (self._parse(entry, Place(Faults())) for _, entry in _keyed(entries))
            return self._closure(filter(None, formulas), recalled=recalled)

    def uncertain_in(self, entries: Entries) -> list[str]:
        """The uncertain parameters that some sound expressions depend on, in their order."""
        names = self.names_in(entries, recalled=True)
        return [name for name in self.uncertain if name in names]

    def recalls_in(self, entries: Entries) -> list[str]:
        return [name for name in self.names_in(entries, recalled=True) if name in self._recalls]

    def first(self, recall: str) -> float:
        """The value of a `previous` at the first sample; 0 after a fault."""
        given = self._recalls[recall][1:]
        return (
            float(self._value(given[0], certain=given[0].place.keys[0] == "plant") or 0)
            if given
            else 0.0
        )

    def count(self, entries: Entries) -> int:
        """How many numbers they give."""
        if len(entries) == 1 and not isinstance(entries, Mapping):
            with suppress(InputError):
                return (*shape_of(expression_of(entries[0], self._own), self._shapes), 1)[0]
        return len(entries)

    def at_nominal(self, text: str) -> str:
        """A sound expression, with each uncertain parameter that it names at its nominal value."""
        for token in reversed(scan(text)):
            loose = token.text in self.uncertain or token.text in self._dependent
            if token.kind == "name" and loose and self._kinds[token.text] == _KINDS["parameters"]:
                start, value = token.column - 1, self._constants.plain[token.text]
                end = start + len(typed_name(text, start))
                if self._shapes.get(token.text):
                    value = str(each(lambda form: float(form.constant), value))
                else:
                    value = in_full(float(self._constants.value(parse(token.text, self._own))))
                text = f"{text[:start]}({value}){text[end:]}"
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
        entries: Entries,
        place: Place,
        variables: Sequence[str],
        states: int = 0,
        *,
        wanted: str = "a known name",
        scheme: Scheme | None = None,
        is_step: bool = False,
        listed: bool = True,
        recalls: Sequence[str] = (),
    ) -> Typed | None:
        """The graph from the variables to the expressions, and then to what the `recalls` keep.

        The first `states` variables are the state, and `wanted` says what may be read. One entry
        that is not `listed` stands at the place itself. It is None after a fault.
        """
        parsed = [self._parse(x, place / key if listed else place) for key, x in _keyed(entries)]
        parsed += [self._recalls[name][0] for name in recalls]
        may_be_vector = listed and len(entries) == 1 and not isinstance(entries, Mapping)
        formulas = [
            formula
            for index, formula in enumerate(parsed)
            if formula
            and self._allows(formula, variables, wanted)
            and self._fits(formula, may_be_vector=may_be_vector and not index)
        ]
        if len(formulas) < len(parsed):
            return None
        needs = self._closure(formulas)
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

    def _parts(self, name: str, value: Any, place: Place) -> dict[str, _Formula | None]:
        """The expressions of a range by their keys, or else the only one under no key."""
        if not isinstance(value, Mapping) or self._kinds[name] != _KINDS["parameters"]:
            return {"": self._parse(value, place)}
        for stray in (key for key in value if key not in (*_RANGE_KEYS, "constant")):
            found = f"the unknown key {describe(stray)}"
            (place / str(stray)).expected("the keys nominal, lower, upper and constant", found)
        given = [key for key in _RANGE_KEYS if key != "nominal" or value.get(key) is not None]
        return {key: self._parse(value.get(key), place / key) for key in given}

    def _define(
        self, name: str, parts: Mapping[str, _Formula | None], value: Any, place: Place
    ) -> bool:
        if "" not in parts:
            return self._define_uncertain(name, parts, value.get("constant"), place)
        if (formula := parts[""]) is None:
            return False
        names = formula.expression.names
        if not self._spoilt.isdisjoint(names):
            return False
        with place.catching():
            self._shapes[name] = shape_of(formula.expression, self._shapes)
            if self._kinds[name] == _KINDS["let"] and names.keys() - self._constants.plain.keys():
                self._varying[name] = formula
                return True
            if self._allows(formula, (), "a number or a parameter"):
                self._constants.define(name, formula.expression)
                self._constant[name] = formula
                if any(x in self.uncertain or x in self._dependent for x in names):
                    self._dependent[name] = formula
        return name in self._constants.plain

    def _define_uncertain(
        self, name: str, parts: Mapping[str, _Formula | None], constant: Any, place: Place
    ) -> bool:
        try:
            is_constant = constant is not None and to_flag(constant)
        except ValueError as error:
            (place / "constant").expected(str(error), describe(constant))
        read = {key: self._value(formula, certain=True) for key, formula in parts.items()}
        numbers = {key: number for key, number in read.items() if number is not None}
        if not place.sound or len(numbers) < len(parts):
            return False
        lower, upper = numbers["lower"], numbers["upper"]
        nominal = numbers.get("nominal", (lower + upper) / 2)
        if not -MAX_MAGNITUDE <= lower <= nominal <= upper <= MAX_MAGNITUDE:
            found = ", ".join(f"{key} {float(number):g}" for key, number in numbers.items())
            place.expected(f"lower <= nominal <= upper, within {MAX_MAGNITUDE:g} of 0", found)
            return False
        self._constants.define(name, of_number(nominal))
        if float(lower) < float(upper):
            self.uncertain[name] = Uncertain(nominal, float(lower), float(upper), is_constant)
        return True

    def exact(self, value: Any, place: Place, *, certain: bool) -> Fraction | None:
        """As `number`."""
        return self._value(self._parse(value, place), certain=certain)

    def _value(self, formula: _Formula | None, *, certain: bool) -> Fraction | None:
        if formula is None or not self._allows(formula, (), "a number or a parameter"):
            return None
        names = self._closure([formula])
        for name in (name for name in self.uncertain if certain and name in names):
            formula.place.expected(
                "only parameters with one value here",
                f"{quoted(name)}, which has a range; that serves in `next`, `rates`, A, B and c",
            )
            return None
        with formula.place.catching():
            return self._constants.value(formula.expression)
        return None

    def _parse(self, value: Any, place: Place) -> _Formula | None:
        with place.catching():
            expression = expression_of(value, self._own)
            text = " ".join(expression.text.strip().splitlines())
            self.equations.append(f"{dotted(place.keys[1:])}: {text}")
            pending = list(expression.recalls.items())
            for name, arguments in pending:
                # A first look ahead has no place of its own.
                if name not in self._recalls or not self._recalls[name][0].place.keys:
                    self._recalls[name] = [_Formula(x, place) for x in arguments]
                pending += (pair for x in arguments for pair in x.recalls.items())
            return _Formula(expression, place)
        return None

    def _closure(self, formulas: Iterable[_Formula], *, recalled: bool = False) -> dict[str, None]:
        found: dict[str, None] = {}
        pending = list(formulas)
        for formula in pending:
            for name in (name for name in formula.expression.names if name not in found):
                found[name] = None
                pending += filter(None, [self._varying.get(name) or self._constant.get(name)])
                pending += self._recalls.get(name, [])[:recalled]
        self._read.update(found)
        return found

    def _fits(self, formula: _Formula, *, may_be_vector: bool) -> bool:
        """Whether it has a shape that a list can hold. If not, a fault has been recorded."""
        with formula.place.catching():
            shape = shape_of(formula.expression, self._shapes)
            if not may_be_vector:
                require_number(formula.expression, shape)
            elif shape[1:] not in ((), (1,)):
                raise InputError(f"expected a number or a vector, found {in_words(shape)}")
            return True
        return False

    def _allows(
        self, formula: _Formula, variables: Collection[str], wanted: str, *, deep: bool = True
    ) -> bool:
        """Whether a formula needs only these variables. If not, a fault has been recorded.

        Unless it is `deep`, each `let` that it reads has passed this already.
        """
        allowed, names = {as_name(label) for label in variables}, formula.expression.names

        def lacking(read: Iterable[str]) -> list[str]:
            defined = (allowed, self._varying, self._constants.plain)
            return [name for name in read if all(name not in x for x in defined)]

        needs = self._closure([formula]) if deep else names
        if not lacking(needs) or not self._spoilt.isdisjoint(needs):
            return self._spoilt.isdisjoint(needs)
        for name, column in names.items():
            found, advice = quoted(name), ""
            if name in self._varying:
                if not (deep and (inner := lacking(self._closure([self._varying[name]])))):
                    continue
                found += f", which depends on {quoted(min(inner))}"
            elif not lacking([name]):
                continue
            elif name in self._recalls:
                advice = "`previous` serves in the plant's equations, `observation` and `action`"
            elif name in self._kinds:
                found += f", which is {self._kinds[name]}"
            elif not self._knows_all:
                continue
            else:
                advice = self._advice(name, [x for x in variables if x not in self._recalls])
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


def _keyed(entries: Entries) -> Iterable[tuple[str | int, Any]]:
    return entries.items() if isinstance(entries, Mapping) else enumerate(entries)
