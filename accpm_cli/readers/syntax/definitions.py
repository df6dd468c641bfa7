"""One entry of a spec as an expression, and the order in which definitions can be computed."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ...errors import InputError
from ...wording import in_full
from ..expressions.parser import LIST, Expression, Step, parse
from .faults import describe
from .numerals import matlab_rows, to_number

_SHOWN = 400
"""The characters of a table of numbers that stand for it in messages and records."""


def expression_of(value: Any, own: Collection[str]) -> Expression:
    """From text, a number, or a list or an array of those. Raises InputError."""
    value = _listed(value)
    if isinstance(value, list) and (steps := _numbers(value)):
        text = _text(value)
        return Expression(text[:_SHOWN] + " ..." * (len(text) > _SHOWN), tuple(steps))
    return parse(_text(value), own)


def of_number(number: Fraction) -> Expression:
    return Expression(str(number), (Step(number, 0, 1),))


def _listed(value: Any) -> Any:
    """MATLAB's notation and arrays as lists. A single row or column of the first is a vector."""
    if isinstance(value, str) and value.lstrip().startswith("[") and value.rstrip().endswith("]"):
        rows = matlab_rows(value)
        is_plain = all(to_number(entry) is not None for row in rows for entry in row)
        if rows and (";" in value or is_plain):
            is_line = len(rows) == 1 or all(len(row) == 1 for row in rows)
            return [entry for row in rows for entry in row] if is_line else rows
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return value
    return [list(x) if isinstance(x, tuple | np.ndarray) and np.ndim(x) else x for x in value]


def _text(value: Any, depth: int = 0) -> str:
    if isinstance(value, list) and value and depth < 2:
        return f"[{', '.join(_text(entry, depth + 1) for entry in value)}]"
    if isinstance(value, str):
        return str(value)
    if (number := to_number(value)) is None or not np.isfinite(number):
        raise InputError(f"expected an expression or a finite number, found {describe(value)}")
    return in_full(number)


def _numbers(value: list[Any], depth: int = 0) -> list[Step] | None:
    """The steps of a table of plain numbers, which may be longer than an expression."""
    steps: list[Step] = []
    for entry in value:
        if isinstance(entry, list) and not depth and (row := _numbers(entry, 1)):
            steps += row
        elif to_number(entry) is None:
            return None
        else:
            steps += (step._replace(column=1) for step in parse(_text(entry)).steps)
    return [*steps, Step(LIST, len(value), 1)] if value else None


def in_order(
    reads: Mapping[str, Collection[str]], on_cycle: Callable[[list[str]], None]
) -> Iterator[str]:
    """Each name after those that it reads, and otherwise as it is given.

    A cycle is reported before any of its names comes.
    """
    done: set[str] = set()
    for start in (name for name in reads if name not in done):
        path = {start: iter(reads[start])}
        while path:
            last = next(reversed(path))
            following = next((x for x in path[last] if x in reads and x not in done), None)
            if following is None:
                done.add(path.popitem()[0])
                yield last
            elif following in path:
                names = list(path)
                on_cycle(names[names.index(following) :])
            else:
                path[following] = iter(reads[following])
