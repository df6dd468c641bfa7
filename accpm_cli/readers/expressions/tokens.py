"""Split an expression into numbers, names and signs, and check their order."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...errors import InputError
from .limits import MAX_BRACKETS, MAX_LENGTH, MAX_TOKENS
from .vocabulary import PREFIX

_RAISED = "\u00b2\u00b3\u00b9\u2070-\u207f"
"""Superscripts. They pass for letters, but whoever types one means a power."""
_ACCENTS = "\u0300-\u036f"
_NAME = rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[{_ACCENTS}])*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+\N{MINUS SIGN}]?[0-9]+)?)"
    rf"|(?P<name>(?:{PREFIX})?{_NAME})|(?P<sign>\*\*|[<>]=|\.[*/^]|\.T\b|\S)"
)
_ONE_INDEX = r" *+(?:(?:-?[0-9]{1,9})? *+: *+(?:-?[0-9]{1,9})?|-?[0-9]{1,9}) *+"
_INDEX = re.compile(rf"(?P<index>\[{_ONE_INDEX}(?:,{_ONE_INDEX})?\])")
_SPELLINGS = {"**": "^", "\N{DOT OPERATOR}": "·", "≤": "<=", "≥": ">="}
_NOT = re.compile(r"not(?=\s*[\w(])")
OPERATORS = {"+": "+", "-": "-", "*": "*", "/": "/", "^": "**", "@": "@", "·": "*"}
OPERATORS |= {".*": "*", "./": "/", ".^": "**"}
OPERATORS |= {word: word for word in ("%", "<", "<=", ">", ">=", "and", "or", "&", "|")}
"""With the one of Python's that binds alike."""
_CLOSING = {"(": ")", "[": "]"}
_OPERAND = "a number, a name or '('"
_ADVICE = {
    f"[{_RAISED}]": "write a power with ^",
    "\N{MULTIPLICATION SIGN}": "write a product with *",
    "[\N{EN DASH}\N{EM DASH}]": "write a minus as -",
    "\N{PLUS-MINUS SIGN}": "write a range as {lower: ..., upper: ...}",
    ",": "write a decimal with a point, and a list in square brackets",
    "=": "write only the right-hand side",
    r"\[": "an index is a whole number from 0",
    r"[{}]": "use round brackets",
    r"[\w(]|\.\d": "put * between factors, and a comma between entries",
}
_EXCERPT = 60
_LISTED_NAMES = 16


class Token(NamedTuple):
    kind: str
    """`number`, `name`, `index` or `sign`."""
    text: str
    column: int
    """Where it starts in the text as typed, from 1."""


class ExpressionError(InputError):
    """A fault at one column of an expression."""

    def __init__(self, text: str, column: int, wanted: str, found: str, advice: str = "") -> None:
        start = max(min(column - _EXCERPT // 2, len(text) - _EXCERPT), 0)
        end = start + _EXCERPT
        excerpt = "..." * (start > 0) + text[start:end] + "..." * (end < len(text))
        message = f"expected {wanted} at column {column} of {excerpt!r}, found {found}"
        super().__init__(f"{message}; {advice}" if advice else message)


def as_name(text: str) -> str:
    """One spelling for accented letters that look the same."""
    return unicodedata.normalize("NFC", text)


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def typed_name(text: str, start: int) -> str:
    """The name that starts there, as it is spelt."""
    match = re.compile(_NAME).match(text, start)
    return match[0] if match else ""


def quoted(text: str) -> str:
    return repr(text[:_EXCERPT] + "..." * (len(text) > _EXCERPT))


def nearest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """Advice for an unknown name: the most similar known one, or by default a list of them."""
    names = list(known)
    folded = {other.lower()[:_EXCERPT]: other for other in names}
    for close in difflib.get_close_matches(name.lower()[:_EXCERPT], folded, n=1):
        return f"did you mean {quoted(folded[close])}?"
    listed = ", ".join(other[:_EXCERPT] for other in names[:_LISTED_NAMES])
    return otherwise or f"known here: {listed}" + ", ..." * (len(names) > _LISTED_NAMES)


def scan(text: str) -> list[Token]:
    """The tokens of a well-formed expression. Raises ExpressionError."""
    tokens: list[Token] = []
    brackets: list[tuple[Token, bool]] = []  # Each open one, and whether it holds a list.
    operand_due = True
    for token in _tokens(text):
        word = token.text
        closes = bool(brackets) and word == _CLOSING[brackets[-1][0].text]
        if word in _CLOSING and (operand_due or (word == "(" and tokens[-1].kind == "name")):
            brackets.append((token, word == "[" or not operand_due))
            if len(brackets) > MAX_BRACKETS:
                wanted = f"at most {MAX_BRACKETS} levels of brackets (the limit)"
                raise ExpressionError(text, token.column, wanted, "more")
            operand_due = True
        elif closes and (not operand_due or (word, tokens[-1].text) == ("]", ",")):
            brackets.pop()
            operand_due = False
        elif operand_due:
            if token.kind == "sign" and word not in ("+", "-", "not", "~"):
                raise _misplaced(text, token, _OPERAND)
            operand_due = token.kind == "sign"
        elif word in OPERATORS or (word == "," and brackets and brackets[-1][1]):
            operand_due = True
        elif token.kind != "index" and word != ".T":
            raise _misplaced(text, token, "an operator")
        tokens.append(token)
    if operand_due:
        raise ExpressionError(text, len(text) + 1, _OPERAND, "the end")
    for token, _ in brackets[-1:]:
        wanted = f"a '{_CLOSING[token.text]}' for the '{token.text}'"
        raise ExpressionError(text, token.column, wanted, "none")
    return tokens


def _tokens(text: str) -> Iterator[Token]:
    wanted = f"at most {MAX_LENGTH:,} characters and {MAX_TOKENS:,} symbols (the limits)"
    advice, end, count, after_value = "name its parts in `let`", 0, 0, False
    if len(text) > MAX_LENGTH:
        raise ExpressionError(text, MAX_LENGTH + 1, wanted, "more", advice)
    while match := _TOKEN.search(text, end):
        if (count := count + 1) > MAX_TOKENS:
            raise ExpressionError(text, match.start() + 1, wanted, "more", advice)
        if after_value and match[0] == "[":
            match = _INDEX.match(text, match.start()) or match
        word, end = as_name(match[0]).replace("\N{MINUS SIGN}", "-"), match.end()
        # A spec may use these words as names too.
        is_logic = (
            word in ("and", "or")
            if after_value
            else word == "not" and _NOT.match(text, match.start())
        )
        kind = "sign" if is_logic else str(match.lastgroup)
        after_value = kind != "sign" or word in (")", "]", ".T")
        yield Token(kind, _SPELLINGS.get(word, word), match.start() + 1)


def _misplaced(text: str, token: Token, wanted: str) -> ExpressionError:
    typed = text[token.column - 1] if token.kind == "sign" else token.text
    advice = (words for pattern, words in _ADVICE.items() if re.match(pattern, typed))
    if typed == "," and wanted == _OPERAND:
        return ExpressionError(text, token.column, wanted, quoted(typed))
    return ExpressionError(text, token.column, wanted, quoted(typed), next(advice, ""))
