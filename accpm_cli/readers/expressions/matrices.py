"""Vectors and matrices of forms, as lists and lists of rows. Their shapes have been checked."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, TypeAlias

from .curves import times
from .forms import Form, Undefined
from .graph import Graph
from .parser import Index
from .quotients import reciprocal
from .shapes import Shape

Value: TypeAlias = Any
"""A form, or a list of values."""

_BY_COFACTORS = 3
"""Up to this size, all that is divided by is the determinant."""
_LEAST_PIVOT = 64
"""A constant pivot that is smaller by this factor than its column would make terms that cancel."""


def shape(value: Value) -> Shape:
    return (len(value), *shape(value[0])) if isinstance(value, list) else ()


def flat(value: Value) -> Iterator[Any]:
    if isinstance(value, list):
        for entry in value:
            yield from flat(entry)
    else:
        yield value


def each(function: Callable[..., Value], *values: Value) -> Value:
    """The function of the entries. A number goes with every entry."""
    size = max((len(x) for x in values if isinstance(x, list)), default=0)
    if not size:
        return function(*values)
    rows = zip(*(x if isinstance(x, list) else [x] * size for x in values), strict=True)
    return [each(function, *row) for row in rows]


def indexed(value: Value, index: Index) -> Value:
    if not index:
        return value
    if isinstance(index[0], slice):
        return [indexed(row, index[1:]) for row in value[index[0]]]
    return indexed(value[index[0]], index[1:])


def transpose(graph: Graph, a: Value) -> Value:
    graph.count(sum(1 for _ in flat(a)))
    return list(map(list, zip(*a, strict=True))) if len(shape(a)) == 2 else a


def dot(graph: Graph, a: Value, b: Value) -> Value:
    if len(shape(a)) == 2:
        return [dot(graph, row, b) for row in a]
    if len(shape(b)) == 2:
        return [dot(graph, a, column) for column in transpose(graph, b)]
    return graph.sum(*((1, times(graph, p, q)) for p, q in zip(a, b, strict=True)))


def cross(graph: Graph, a: Value, b: Value) -> Value:
    pairs = ((1, 2), (2, 0), (0, 1))
    return [_less(graph, times(graph, a[i], b[j]), a[j], b[i]) for i, j in pairs]


def solve(graph: Graph, M: Value, f: Value) -> Value:
    """The product of all that it divides by is the determinant, but for a constant factor.

    So wherever the result is defined, the matrix is regular.
    """
    if len(shape(f)) == 2:
        return transpose(graph, [solve(graph, M, column) for column in transpose(graph, f)])
    if not M:
        return []
    if (pivot := _pivot(M)) is None:
        return _by_cofactors(graph, M, f)
    i, j = pivot
    inverse, rows = _inverse(graph, M[i][j]), [[*row, x] for row, x in zip(M, f, strict=True)]
    columns = [row.pop(j) for row in rows]
    own = [times(graph, entry, inverse) for entry in rows.pop(i)]
    del columns[i]
    rows = [
        [_less(graph, entry, factor, x) for entry, x in zip(row, own, strict=True)]
        for row, factor in zip(rows, columns, strict=True)
    ]
    others = solve(graph, [row[:-1] for row in rows], [row[-1] for row in rows]) if rows else []
    first = graph.sum((1, own[-1]), (-1, dot(graph, own[:-1], others))) if rows else own[-1]
    return [*others[:j], first, *others[j:]]


def _less(graph: Graph, a: Form, p: Form, q: Form) -> Form:
    return graph.sum((1, a), (-1, times(graph, p, q)))


def _pivot(M: Value) -> tuple[int, int] | None:
    """A constant, which costs nothing; or in a large matrix the first of its diagonal."""
    for j, column in enumerate(zip(*M, strict=True)):
        largest = max((abs(w) for entry in column for w in entry.weights.values()), default=0)
        size, i = max((abs(entry.constant or 0), i) for i, entry in enumerate(column))
        if size and _LEAST_PIVOT * size >= largest:
            return i, j
    if len(M) <= _BY_COFACTORS:
        return None
    return next((i for i, row in enumerate(M) if row[0].weights), 0), 0


def _inverse(graph: Graph, divisor: Form) -> Form:
    if not divisor.weights:
        raise Undefined("a regular matrix for solve", "a singular one")
    return reciprocal(graph, divisor)


def _by_cofactors(graph: Graph, M: Value, f: Value) -> Value:
    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Form:
        if not rows:
            return Form.of(1)
        parts = (times(graph, M[rows[0]][j], minor(rows[1:], but(j, columns))) for j in columns)
        return graph.sum(*(((-1) ** k, part) for k, part in enumerate(parts)))

    def but(place: int, places: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(other for other in places if other != place)

    whole = tuple(range(len(M)))
    inverse = _inverse(graph, minor(whole, whole))
    adjugate = [
        [graph.sum(((-1) ** (i + j), minor(but(i, whole), but(j, whole)))) for i in whole]
        for j in whole
    ]
    return [times(graph, entry, inverse) for entry in dot(graph, adjugate, f)]
