"""SymPy's expressions, as a spec's text."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ..syntax.capacity import MAX_NESTING
from ..syntax.faults import Place


def without_symbols(value: Any, place: Place) -> Any:
    """A copy of some sections with text for each expression. A matrix of one column is a list."""
    if (sympy := sys.modules.get("sympy")) is None or len(place.keys) > MAX_NESTING:
        return value
    if isinstance(value, sympy.MatrixBase | sympy.NDimArray):
        value = list(value) if value.shape[1:] == (1,) else value.tolist()
    elif isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist() if any(isinstance(x, sympy.Basic) for x in value.flat) else value
    if isinstance(value, Mapping):
        keys = (without_symbols(key, place) for key in value)
        return {
            k: without_symbols(x, place / str(k)) for k, x in zip(keys, value.values(), strict=True)
        }
    if isinstance(value, list | tuple):
        return [without_symbols(entry, place / index) for index, entry in enumerate(value)]
    if isinstance(value, sympy.Basic):
        with place.catching():
            return _text(value)
    return value


def _text(expression: Any) -> str:
    """Whatever would mean something else as text is spelt out here, or refused."""
    import sympy
    from sympy.core.function import AppliedUndef
    from sympy.printing.str import StrPrinter

    from ..expressions.tokens import is_name

    def named(name: str) -> str:
        if not is_name(name) or name == "pi":
            raise InputError(f"expected a symbol of letters, digits and _, found {name!r:.60}")
        return name

    class Printer(StrPrinter):  # type: ignore[misc]
        def _print(self, part: Any, **options: Any) -> str:
            if isinstance(part, sympy.Float):
                return repr(float(part))
            if isinstance(part, AppliedUndef) and [str(x) for x in part.args] == ["t"]:
                return named(part.name)
            if isinstance(part, sympy.Dummy | AppliedUndef) or part in (
                sympy.I,
                sympy.nan,
                sympy.zoo,
            ):
                raise InputError(f"expected a real expression in symbols, found {part!s:.60}")
            if isinstance(part, sympy.Symbol):
                return named(part.name)
            if isinstance(part, sympy.sinc):
                return f"sinc(({self._print(part.args[0])}) / pi)"
            if isinstance(part, sympy.Piecewise) and part.args[-1].cond is sympy.true:
                *cases, last = part.args
                starts = (f"where({self._print(x.cond)}, {self._print(x.expr)}, " for x in cases)
                return "".join(starts) + self._print(last.expr) + ")" * len(cases)
            words = {sympy.E: "exp(1)", sympy.oo: "inf", -sympy.oo: "-inf"}
            return words.get(part) or str(super()._print(part, **options))

    return str(Printer().doprint(expression))
