"""The kinds of value in a spec: how each is read, and how it appears in the JSON Schema.

A reader raises `ValueError` with the words for what it expected, or `InputError` with a whole
message.
"""

import os
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema

from .capacity import MAX_DEFINITIONS, MAX_EXPRESSIONS, MAX_MAGNITUDE
from .document import Unquoted
from .numerals import to_constant, to_number

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def choice(options: Iterable[str]) -> BeforeValidator:
    """One of some words, in any letter case, with any of `-`, `_` and a space inside."""
    words = tuple(options)

    def read(value: object) -> str:
        word = re.sub("[ _]", "-", value.strip().lower()) if isinstance(value, str) else None
        if word not in words:
            raise ValueError(f"{', '.join(words[:-1])} or {words[-1]}")
        return word

    return BeforeValidator(read)


def whole_schema(least: int, most: int) -> WithJsonSchema:
    return WithJsonSchema({"type": ["integer", "string"], "minimum": least, "maximum": most})


def whole(least: int, most: int) -> BeforeValidator:
    def read(value: object) -> int:
        number = to_constant(value)
        if number is None or not (least <= number <= most and number == int(number)):
            raise ValueError(f"a whole number from {least} to {most:,}")
        return int(number)

    return BeforeValidator(read)


def list_of(entries: str, most: int, least: int = 1) -> BeforeValidator:
    def read(value: object) -> list[Any]:
        if not isinstance(value, list | tuple | np.ndarray) or not getattr(value, "ndim", 1):
            raise ValueError(f"a list of {entries}")
        if not least <= len(value) <= most:
            raise ValueError(f"a list of {least} to {most:,} {entries} (the limit)")
        return list(value)

    return BeforeValidator(read)


def _positive(value: object) -> float | Fraction:
    number = to_constant(value)
    if number is None or not number > 0:
        raise ValueError("a positive number")
    if not 1 / MAX_MAGNITUDE <= number <= MAX_MAGNITUDE:
        raise ValueError(f"a number from {1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}")
    return number


def _exact(value: object) -> Fraction:
    """A float stands for its shortest decimal, as it does in an expression."""
    number = _positive(value)
    return Fraction(repr(number)) if isinstance(number, float) else number


def _expressions(value: object) -> list[Any]:
    """One expression may stand for a list of one, and may then be a vector."""
    if isinstance(value, str):
        return [value]
    if not isinstance(value, list | tuple):
        raise ValueError("a list of expressions with commas between them")
    if not 0 < len(value) <= MAX_EXPRESSIONS:
        raise ValueError(f"a list of 1 to {MAX_EXPRESSIONS:,} expressions (the limit)")
    return list(value)


def _equations(value: object) -> list[Any] | dict[str, Any]:
    return _definitions(value) if isinstance(value, Mapping) and value else _expressions(value)


def _names(value: object) -> dict[str, str]:
    return {name: _text(entry) for name, entry in _definitions(value).items()}


def _definitions(value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError("a mapping from names to values")
    if len(value) > MAX_DEFINITIONS:
        raise ValueError(f"at most {MAX_DEFINITIONS:,} names (the limit)")
    return {str(name): entry for name, entry in value.items()}


def to_flag(value: object) -> bool:
    word = str(value).lower() if isinstance(value, str | bool | np.bool_) else None
    if word not in _FLAGS:
        raise ValueError("true or false")
    return _FLAGS[word]


def _text(value: object) -> str:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip() or "\0" in text:
        raise ValueError("text")
    return str(text)


def _output(value: object) -> int | str:
    """Quotes tell an output that is named "7" from the one at index 7."""
    number = to_number(value)
    if isinstance(value, str) and (number is None or not isinstance(value, Unquoted)):
        return str(value)
    if number is None or not number.is_integer() or number < 0:
        raise ValueError("an output's name, or its index from 0")
    return int(number)


_POSITIVE = WithJsonSchema({"type": ["number", "string"], "exclusiveMinimum": 0})
Positive = Annotated[float, BeforeValidator(lambda value: float(_positive(value))), _POSITIVE]
Exact = Annotated[Any, BeforeValidator(_exact), _POSITIVE]
"""A positive number, as a Fraction."""
Flag = Annotated[bool, BeforeValidator(to_flag)]
Text = Annotated[str, BeforeValidator(_text)]
Output = Annotated[int | str, BeforeValidator(_output)]

_ENTRY = {"type": ["number", "string"]}
_FILE = {
    "type": "object",
    "properties": {
        "file": {"type": "string", "description": "A .mat, .npz, .npy or .csv file."},
        "key": {"type": "string", "description": "The variable in a .mat or .npz file."},
    },
    "required": ["file"],
    "additionalProperties": False,
}
_ROWS = {"type": "array", "items": {"anyOf": [_ENTRY, {"type": "array", "items": _ENTRY}]}}

Array = Annotated[Any, WithJsonSchema({"anyOf": [_ROWS, _ENTRY, _FILE]})]
"""A matrix or a vector. `arrays.py` reads it, once the size that it must have is known."""
Expressions = Annotated[
    Any,
    BeforeValidator(_expressions),
    WithJsonSchema({"type": ["array", "string"], "items": _ENTRY}),
]
"""A list of expressions. `scope.py` reads it, once the names are known."""
Equations = Annotated[
    Any,
    BeforeValidator(_equations),
    WithJsonSchema(
        {"type": ["array", "string", "object"], "items": _ENTRY, "additionalProperties": _ENTRY}
    ),
]
"""The same, or a mapping from states to expressions."""
Names = Annotated[
    Any,
    BeforeValidator(_names),
    WithJsonSchema({"type": "object", "additionalProperties": {"type": "string"}}),
]
"""A mapping from names to names."""
_VALUES = [_ENTRY, _ROWS, _FILE]
Definitions = Annotated[
    Any,
    BeforeValidator(_definitions),
    WithJsonSchema({"type": "object", "additionalProperties": {"anyOf": _VALUES}}),
]
"""A mapping from names to expressions."""
_UNCERTAIN = {
    "type": "object",
    "properties": dict.fromkeys(("nominal", "lower", "upper"), _ENTRY)
    | {"constant": {"type": "boolean", "description": "Unknown, but the same at every step."}},
    "required": ["lower", "upper"],
    "additionalProperties": False,
}
Parameters = Annotated[
    Any,
    BeforeValidator(_definitions),
    WithJsonSchema({"type": "object", "additionalProperties": {"anyOf": [*_VALUES, _UNCERTAIN]}}),
]
"""The same, where a name may have a range."""
