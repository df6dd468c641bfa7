"""Parameters in the keys that hold one number, which the schema reads before any name is known."""

from collections.abc import Mapping
from typing import Any

from .faults import Faults, Place
from .numerals import Computed, is_expression

_KEYS = (
    *(("plant", "continuous", key) for key in ("sample_time", "substeps")),
    ("plant", "tolerance"),
    ("controller", "delay"),
    ("roi", "scale"),
    *(("require", "settling", key) for key in ("steps", "time")),
    ("require", "decay"),
    ("lyapunov", "order"),
    *(("solver", key) for key in ("epsilon", "max_iterations", "time_limit", "seed")),
    ("batch", "coverage"),
)


def with_parameters(data: Mapping[str, Any], faults: Faults) -> Mapping[str, Any]:
    """A copy in which those keys carry their values. One that has none is left out, as a fault."""
    found = {keys: value for keys in _KEYS if is_expression(value := _at(data, keys))}
    sections = {key: _at(data, ("plant", key)) or {} for key in ("parameters", "let")}
    if not (
        found and sections["parameters"] and all(isinstance(x, Mapping) for x in sections.values())
    ):
        return data
    from .scope import Scope

    # The faults of the definitions themselves are reported when the plant is read.
    named = {key: {str(name): x for name, x in each.items()} for key, each in sections.items()}
    scope = Scope(named, Place(Faults()) / "plant")
    for keys, text in found.items():
        value, number = (
            Computed(text),
            scope.exact(text, Place(faults, keys), certain="plant" in keys),
        )
        if number is None:
            faults.spoilt.add(keys)
        else:
            value.number = number
        data = _replaced(data, keys, None if number is None else value)
    return data


def _at(data: Any, keys: tuple[str, ...]) -> Any:
    for key in keys:
        data = data.get(key) if isinstance(data, Mapping) else None
    return data


def _replaced(data: Any, keys: tuple[str, ...], value: Any) -> Any:
    return {**data, keys[0]: _replaced(data[keys[0]], keys[1:], value)} if keys else value
