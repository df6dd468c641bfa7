"""An expression's text into the steps that compute it.

Python's parser supplies the precedence. It sees a placeholder for each number and name, so a name
may be one of its keywords, and a number keeps the digits that were typed.
"""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ...wording import counted
from .limits import MAX_DECADES
from .tokens import OPERATORS, ExpressionError, Token, quoted, scan
from .vocabulary import ARGUMENTS, RESERVED, advice_on, function_named

LIST = "[]"
"""The operation that makes a vector of numbers, or a matrix of rows."""
Index = tuple[int | slice, ...]

_WIDTH = 4
"""Each token takes so many columns of what Python parses, so an offset tells which it is."""
_PLACEHOLDERS = {"number": "_", "name": "_", "index": "[0]"}


class Step(NamedTuple):
    """Push a number or a name's value, or apply an operation to the last `operands` values."""

    what: Fraction | str | Index
    operands: int
    column: int


class Expression(NamedTuple):
    text: str
    steps: tuple[Step, ...]
    recalls: Mapping[str, tuple[Expression, ...]] = {}
    """The arguments of each `previous`. Its steps read the whole call as one name."""

    @property
    def names(self) -> dict[str, int]:
        """The names that it reads other than `pi`, each with its first column."""
        columns: dict[str, int] = {}
        for what, operands, column in self.steps:
            if isinstance(what, str) and not operands and what != "pi":
                columns.setdefault(what, column)
        return columns


def parse(text: str, own: Collection[str] = ()) -> Expression:
    """`own` are names to which the spec gives a meaning. Raises ExpressionError."""
    tokens = scan(text)
    words = (_PLACEHOLDERS.get(t.kind) or OPERATORS.get(t.text, t.text) for t in tokens)
    try:
        tree = ast.parse("".join(word.ljust(_WIDTH) for word in words), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        wanted = "a shorter chain of operators (the limit), with `not` only before a test"
        raise ExpressionError(text, 1, wanted, "another") from None
    return _Parsed(text, tokens, own).expression(tree)


class _Parsed(NamedTuple):
    text: str
    tokens: list[Token]
    own: Collection[str]

    def expression(self, tree: ast.expr) -> Expression:
        recalls: dict[str, tuple[Expression, ...]] = {}
        steps = tuple(reversed(list(self._backwards(tree, recalls))))
        return Expression(self.text, steps, recalls)

    def _backwards(
        self, tree: ast.expr, recalls: dict[str, tuple[Expression, ...]]
    ) -> Iterator[Step]:
        """The steps from last to first. Any node that is not listed here is refused."""
        pending, tokens = [tree], self.tokens
        while pending:
            node = pending.pop()
            start, end = node.col_offset // _WIDTH, ((node.end_col_offset or 0) - 1) // _WIDTH
            token, last = tokens[start], tokens[end]
            match node:
                case ast.Name():
                    yield from self._leaf(token)
                case ast.UnaryOp(_, operand):
                    yield Step(token.text, 1, token.column)
                    pending.append(operand)
                case ast.BinOp(left, _, right):
                    yield self._before(right)
                    pending += [left, right]
                case ast.BoolOp(_, values):
                    yield self._before(values[1])._replace(operands=len(values))
                    pending += values
                case ast.Compare(left, _, [right]):
                    yield self._before(right)
                    pending += [left, right]
                case ast.Compare(left, relations, others):
                    yield Step("and", len(others), token.column)
                    pairs = zip([left, *others], relations, others, strict=False)
                    pending += (ast.copy_location(ast.Compare(a, [r], [b]), a) for a, r, b in pairs)
                case ast.List(entries):
                    yield Step(LIST, len(entries), token.column)
                    pending += entries
                case ast.Subscript(value) | ast.Attribute(value):
                    yield Step(
                        _index(last) if last.kind == "index" else "transpose", 1, last.column
                    )
                    pending.append(value)
                case ast.Call(ast.Name(), arguments, []):
                    if (name := self._function(token, len(arguments))) == "previous":
                        name = "".join(t.text for t in tokens[start : end + 1]).replace(",", ", ")
                        recalls[name] = tuple(map(self.expression, arguments))
                        arguments = []
                    yield Step(name, len(arguments), token.column)
                    pending += arguments
                case _:
                    raise self._fault(token, "arithmetic", quoted(token.text))

    def _before(self, operand: ast.expr) -> Step:
        """The operator on the left of its second operand."""
        index = operand.col_offset // _WIDTH - 1
        while self.tokens[index].text == "(":
            index -= 1
        return Step(self.tokens[index].text, 2, self.tokens[index].column)

    def _leaf(self, token: Token) -> Iterator[Step]:
        prefix, _, word = token.text.rpartition(".") if token.kind == "name" else ("", "", "")
        if not word:
            yield Step(self._number(token), 0, token.column)
        elif word in RESERVED:
            raise self._fault(token, "a value", f"the function {word}", f"write {word}(...)")
        elif prefix and word == "e":
            yield from (Step("exp", 1, token.column), Step(Fraction(1), 0, token.column))
        elif prefix and word != "pi":
            raise self._fault(token, "a value", quoted(token.text))
        else:
            yield Step("pi" if word == "π" and word not in self.own else word, 0, token.column)

    def _number(self, token: Token) -> Fraction:
        if not token.text.lower().partition("e")[0].strip("0."):
            return Fraction(0)
        if not 10.0**-MAX_DECADES <= float(token.text) <= 10.0**MAX_DECADES:
            wanted = f"a number from 1e-{MAX_DECADES} to 1e{MAX_DECADES} (the limits)"
            raise self._fault(token, wanted, quoted(token.text))
        return Fraction(Decimal(token.text))

    def _function(self, token: Token, given: int) -> str:
        if (name := function_named(token.text)) is None:
            raise self._fault(token, "a function", quoted(token.text), advice_on(token.text))
        if given not in (counts := ARGUMENTS[name]):
            wanted = counted(counts[0], "argument") + f" or {counts[-1]}" * (len(counts) > 1)
            raise self._fault(token, f"{wanted} for {name}", str(given))
        if given > 1 and token.text.endswith((".min", ".max")):
            found = "more, of which the second would be an axis"
            raise self._fault(token, "one argument", found, f"write {name}imum or plain {name}")
        return name

    def _fault(self, token: Token, wanted: str, found: str, advice: str = "") -> ExpressionError:
        return ExpressionError(self.text, token.column, wanted, found, advice)


def _index(token: Token) -> Index:
    parts = (part.split(":") for part in token.text[1:-1].split(","))
    numbers = ([int(end) if end.strip() else None for end in part] for part in parts)
    return tuple(slice(*ends) if len(ends) > 1 else ends[0] or 0 for ends in numbers)
