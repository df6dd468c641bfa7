"""Whether each value of an expression is a number, a vector or a matrix."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ...wording import counted
from .forms import Undefined
from .limits import MAX_ENTRIES
from .parser import LIST, Expression, Index
from .tokens import ExpressionError

Shape = tuple[int, ...]


def shape_of(expression: Expression, shapes: Mapping[str, Shape]) -> Shape:
    """A name that `shapes` lacks is a number. Raises ExpressionError."""
    stack: list[Shape] = []
    for what, count, column in expression.steps:
        if not count:
            stack.append(shapes.get(what, ()) if isinstance(what, str) else ())
            continue
        operands = stack[-count:]
        try:
            if isinstance(what, tuple):
                shape = _indexed(what, *operands)
            else:
                shape = _result(str(what), operands)
            _require(math.prod(shape) <= MAX_ENTRIES, f"at most {MAX_ENTRIES:,} entries", shape)
        except Undefined as error:
            raise ExpressionError(expression.text, column, error.wanted, error.found) from None
        stack[-count:] = [shape]
    return stack[0]


def require_number(expression: Expression, shape: Shape) -> None:
    if shape:
        advice = "pick an entry with [0], [1], ..."
        raise ExpressionError(expression.text, 1, "a number", in_words(shape), advice)


def in_words(shape: Shape) -> str:
    if len(shape) == 2:
        return f"a matrix of shape {shape[0]} by {shape[1]}"
    return f"a vector of {counted(shape[0], 'entry', 'entries')}" if shape else "a number"


def _require(holds: object, wanted: str, *found: Shape) -> None:
    if not holds:
        raise Undefined(wanted, " and ".join(map(in_words, dict.fromkeys(found))))


def _indexed(index: Index, shape: Shape) -> Shape:
    _require(len(index) <= len(shape), f"a {('vector', 'matrix')[len(index) - 1]} to index", shape)
    kept = []
    for entry, size in zip(index, shape, strict=False):
        if isinstance(entry, slice):
            kept.append(len(range(size)[entry]))
            _require(kept[-1], "a range with an entry in it", shape)
        elif not -size <= entry < size:
            raise Undefined(f"an index from 0 to {size - 1}", str(entry))
    return (*kept, *shape[len(index) :])


def _result(what: str, operands: list[Shape]) -> Shape:
    a, b = operands[0], operands[-1]
    if what == LIST:
        wanted = "numbers, or rows of one shape"
        _require(len(set(operands)) == 1 and len(a) < 2, wanted, *operands)
        return (len(operands), *a)
    if what in ("@", "dot"):
        _require(a and b and a[-1] == b[0], f"shapes that fit {what}", a, b)
        return (*a[:-1], *b[1:])
    if what == "solve":
        wanted = "a square matrix for solve, and a shape with as many rows"
        _require(b and a == (b[0], b[0]), wanted, a, b)
        return b
    if what == "cross":
        _require(a == b == (3,), "two vectors of shape 3 for cross", a, b)
    elif what == "interp":
        wanted = "knots and values of one shape, with 2 entries or more"
        _require(operands[1] == b and len(b) == 1 and b[0] > 1, wanted, *operands[1:])
        return a
    elif what == "transpose":
        return a[::-1]
    elif what == "norm" or (what in ("min", "max") and len(operands) == 1):
        _require(len(a) == 1, "a vector" + ", or 2 arguments or more" * (what != "norm"), a)
        return ()
    return _entrywise(what, operands)


def _entrywise(what: str, operands: list[Shape]) -> Shape:
    """MATLAB and NumPy disagree on some products of arrays, so those must be spelt out."""
    arrays = [shape for shape in operands if shape]
    has_matrix = any(len(shape) == 2 for shape in arrays)
    unclear = {"*": has_matrix and len(arrays) > 1, "·": len(arrays) > 1, "^": has_matrix}
    unclear["/"] = has_matrix and bool(operands[-1])
    entrywise = "." + what.replace("·", "*")
    _require(not unclear.get(what), f"@ or solve, or {entrywise} for each entry", *operands)
    _require(len(set(arrays)) < 2, f"one shape for {what}", *arrays)
    return arrays[0] if arrays else ()
