"""Numbers as people write them, alone and in MATLAB's matrix notation."""

import numbers
import re
from fractions import Fraction

_NUMBER = re.compile(
    r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|\.?(?P<word>inf(?:inity)?|nan))",
    re.ASCII | re.IGNORECASE,
)
_CONTINUATION = re.compile(r"\.\.\.[ \t]*\n")
_COMMENT = re.compile(r"#.*")
_MINUS = "\N{MINUS SIGN}"
_DIGITS_ONLY = re.compile(r"[-+]?[\d\s.,']*")
_GAP = re.compile(r"([\s,]+)")
_OPERATORS = ("+", "-", _MINUS, "*", "/", "^")


class Computed(str):
    """An expression in a spec's parameters, whose value is known."""

    number: Fraction


def to_number(value: object) -> float | None:
    """The float that a number or its decimal text stands for; None for anything else."""
    if isinstance(value, str):
        text = value.strip().replace(_MINUS, "-")
        match = _NUMBER.fullmatch(text)
        if match is None:
            return None
        return float(text.replace(".", "") if match["word"] else text)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return None
    try:
        return float(value)
    except OverflowError:
        return None


def is_expression(value: object) -> bool:
    """Whether this is text to compute. `0,5` is a bad number, and `1 -2` may be meant as two."""
    if not isinstance(value, str) or _DIGITS_ONLY.fullmatch(value):
        return False
    return any(to_number(word) is None for word in value.split())


def to_constant(value: object) -> float | Fraction | None:
    """As `to_number`, but text may be an expression in constants. Raises InputError."""
    if isinstance(value, Computed):
        return value.number
    if (number := to_number(value)) is not None or not is_expression(value):
        return number
    from ..expressions.constants import constant

    return constant(str(value))


def matlab_rows(text: str) -> list[list[str]]:
    """The entries of `[1 0.01; 0.1 1]`. A semicolon or a line break ends a row."""
    body = _CONTINUATION.sub(" ", _COMMENT.sub("", text)).strip()
    if body.startswith("[") and body.endswith("]"):
        body = body[1:-1]
    return [row for row in map(_entries, re.split(r"[;\n]", body)) if row]


def _entries(row: str) -> list[str]:
    """As in MATLAB, `a -b` is two entries, but `a - b` and `min(a, b)` are one each."""
    entries: list[list[str]] = []
    depth, parts = 0, ["", *_GAP.split(row)]
    for gap, word in zip(parts[::2], parts[1::2], strict=True):
        if not word:
            continue
        binds = entries and "," not in gap and _bind(entries[-1][-1], word)
        if depth > 0 or binds:
            entries[-1] += [gap, word]
        else:
            entries.append([word])
        depth += word.count("(") - word.count(")")
    return ["".join(entry) for entry in entries]


def _bind(before: str, after: str) -> bool:
    return before.endswith(_OPERATORS) or after in _OPERATORS or after.startswith(("*", "/", "^"))
