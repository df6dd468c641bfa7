"""Text that is a sound expression, but was probably meant as another."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from ...errors import InputError
from .faults import Keys, describe, dotted

_SECTIONS = ("plant", "controller", "equilibrium", "roi", "require")
_PLUS_MINUS = re.compile(r"[\w).]\s*\+[-\N{MINUS SIGN}](\s|[\d.e-]+\s*$)")
_COMMA = re.compile(r"\d,\d")
_MOST = 10


def slips(data: Mapping[str, Any]) -> list[str]:
    """A warning for each."""
    found = []
    for keys, text in (pair for key in _SECTIONS for pair in _texts(data.get(key), (key,))):
        start = f"{dotted(keys)} has {describe(text)}, in which"
        if _PLUS_MINUS.search(text):
            found.append(f"{start} +- subtracts; for a range, give a parameter `lower` and `upper`")
        if _COMMA.search(text) and _splits_a_number(text):
            found.append(f"{start} a comma parts two arguments; write a decimal with a point")
        if len(found) >= _MOST:
            break
    return found


def _texts(value: Any, keys: Keys) -> Iterator[tuple[Keys, str]]:
    if isinstance(value, str) and keys[-1] not in ("onnx", "file", "name", "output"):
        yield keys, value
    elif isinstance(value, Mapping):
        for key, entry in value.items():
            yield from _texts(entry, (*keys, str(key)))
    elif isinstance(value, list | tuple):
        for index, entry in enumerate(value):
            yield from _texts(entry, (*keys, index))


def _splits_a_number(text: str) -> bool:
    """Only `min` and `max` would take one more argument without a fault."""
    from ..expressions.tokens import scan
    from ..expressions.vocabulary import function_named

    # For each open bracket: its function, and for each comma whether it stands between digits.
    calls: list[tuple[str | None, list[bool]]] = []
    with suppress(InputError):
        # A limit's sides are expressions.
        tokens = scan(re.sub("[<>=≤≥]", "-", text))
        for before, token, after in zip(
            [tokens[0], *tokens], tokens, [*tokens[1:], tokens[-1]], strict=False
        ):
            if token.text in ("(", "["):
                calls.append((function_named(before.text), []))
            elif token.text == ",":
                is_tight = after.column == before.column + len(before.text) + 1
                calls[-1][1].append(is_tight and before.text.isdigit() and after.text[0].isdigit())
            elif token.text in (")", "]"):
                function, commas = calls.pop()
                if function in ("min", "max") and len(commas) > 1 and any(commas):
                    return True
    return False
