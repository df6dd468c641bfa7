"""A run-time monitor for a certified region, as source text in C or in Python."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable
from importlib.resources import files
from string import Template

import numpy as np

from ..claims.result import Result
from ..maths.arrays import Floats
from ..maths.functions import FUNCTIONS
from ..model.network import PRODUCT
from .tables import Layer, Table, rounding_of, starts_of, table_of

LANGUAGES = (".c", ".py")
_KINDS = ("", PRODUCT, *FUNCTIONS)
_UNSAFE = re.compile(r"[^A-Za-z0-9_ .,()\[\]-]")
"""Nothing else of a user's label reaches a comment, so none can end it."""
_LONGEST_LABEL = 60


def monitor(result: Result, language: str, version: str) -> str:
    """For a result that holds a region, and has been checked by this version of lyap."""
    pieces, problem = result.pieces, result.problem
    tables = [table_of(piece, alone=len(pieces) == 1) for piece in pieces]
    labels = problem.spec_states
    states = ", ".join(map(_label, labels))
    fields = {
        "name": _label(problem.name),
        "states": states,
        "version": version,
        "count": len(labels),
        "own": problem.own,
        "claimed": ", ".join(str(k) for k in range(len(labels)) if k not in problem.free),
        "rounding": repr(rounding_of(tables)),
    }
    fields |= (_in_c if language == ".c" else _in_python)(starts_of(result), tables)
    template = files(__package__).joinpath(f"monitor{language}.in").read_text(encoding="utf-8")
    return Template(template).substitute(fields)


def _label(text: str) -> str:
    return _UNSAFE.sub("_", text[:_LONGEST_LABEL])


def _wrapped(entries: Iterable[str]) -> str:
    return textwrap.fill(", ".join(entries), 100, subsequent_indent="    ", break_on_hyphens=False)


def _in_python(starts: Floats, tables: list[Table]) -> dict[str, str]:
    def text(value: object) -> str:
        if isinstance(value, np.ndarray):
            entries = _wrapped(map(repr, value.ravel().tolist()))
            kind = "float" if value.dtype.kind == "f" else "int"
            return f"np.array([{entries}], {kind}).reshape({value.shape})"
        if isinstance(value, list | tuple):
            return "[\n" + "".join(f"    {text(entry)},\n" for entry in value) + "]"
        return "np.inf" if value == math.inf else repr(value)

    described = (
        "dict(\n" + "".join(f"    {k}={text(v)},\n" for k, v in table._asdict().items()) + ")"
        for table in tables
    )
    return {"starts": text(starts), "tables": ",\n".join(described)}


class _Arrays:
    """C's definitions of constant arrays. Each method returns what refers to one."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def of(self, kind: str, entries: Iterable[str]) -> str:
        if not (text := _wrapped(entries)):
            return "0"
        self.lines.append(f"static const {kind} a{len(self.lines)}[] = {{{text}}};")
        return f"a{len(self.lines) - 1}"

    def numbers(self, array: np.typing.NDArray[np.generic]) -> str:
        return self.of(
            "double" if array.dtype.kind == "f" else "long", map(repr, array.ravel().tolist())
        )

    def matrix(self, array: Floats) -> str:
        return f"{{{len(array)}, {array.shape[1] - 1}, {self.numbers(array)}}}"

    def matrices(self, arrays: list[Floats]) -> str:
        return self.of("Matrix", list(map(self.matrix, arrays)))


def _in_c(starts: Floats, tables: list[Table]) -> dict[str, str]:
    arrays = _Arrays()

    def number(value: float) -> str:
        return "HUGE_VAL" if value == math.inf else repr(float(value))

    def graph(layers: list[Layer]) -> str:
        entries = [
            f"{{{x.first}, {arrays.matrix(x.matrix)}, {_KINDS.index(x.function)}, "
            f"{arrays.numbers(x.below)}, {arrays.numbers(x.above)}}}"
            for x in layers
        ]
        return f"{{{len(layers)}, {arrays.of('Layer', entries)}}}"

    def described(table: Table) -> str:
        storeys = [
            f"{{{arrays.matrix(x.roi)}, {graph(x.layers)}, {number(x.top)}}}" for x in table.storeys
        ]
        sizes = len(table.origin), len(table.P), len(table.exits), len(table.steps)
        parts = [
            *map(str, sizes),
            *map(arrays.numbers, (table.memory, table.origin, table.P)),
            *map(number, (table.level, table.kept)),
            arrays.matrix(table.roi),
            *map(arrays.matrices, (table.exits, table.guards, table.steps)),
            graph(table.layers),
            *map(arrays.numbers, (table.axis, table.child, table.at)),
            arrays.of("Storey", storeys),
        ]
        return f"{{{', '.join(parts)}}}"

    entries, first = list(map(described, tables)), arrays.matrix(starts)
    signals = (
        len(x.origin) + sum(len(layer.matrix) for layer in each)
        for x in tables
        for each in x.graphs
    )
    return {
        "arrays": "\n".join(arrays.lines),
        "starts": first,
        "tables": ",\n    ".join(entries),
        "kinds": ", ".join(
            (kind or "slopes").upper().replace("+", "_OF_POSITIVE") + "_GATE" for kind in _KINDS
        ),
        "signals": str(max(signals)),
        "path": str(max(len(table.P) for table in tables)),
    }
