"""Hold a spec's data against the schema, and keep whatever part of it is sound."""

import difflib
import re
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import ValidationError

from ...errors import InputError
from .faults import Faults, Keys, Place, describe
from .scalars import with_parameters
from .schema import SPARE_KEYS, Section, Spec


def validate(data: Mapping[str, Any], faults: Faults) -> Spec:
    """The spec without its faulty keys, each of which is recorded."""
    data = {key: value for key, value in data.items() if not re.match(SPARE_KEYS, key)}
    data = with_parameters(data, faults)
    try:
        return Spec.model_validate(data)
    except ValidationError as error:
        details = error.errors(include_url=False)
    unusable = set()
    for detail in details:
        keys = detail["loc"]
        if detail["type"] == "extra_forbidden":
            _report_unknown(keys, faults)
        elif isinstance(wanted := detail.get("ctx", {}).get("error", "plain text"), InputError):
            Place(faults, keys).fault(str(wanted))
        else:
            Place(faults, keys).expected(str(wanted), describe(detail["input"]))
        # A list cannot lose an entry without renumbering the others.
        unusable.add(keys[:-1] if isinstance(keys[-1], int) else keys)
    faults.spoilt |= unusable
    return Spec.model_validate(_without(data, unusable))


def _without(value: Any, unusable: set[Keys]) -> Any:
    """A copy that lacks some values. An alias may share the original with a sound place."""
    if not unusable:
        return value

    def kept(key: str | int, entry: Any) -> Any:
        return _without(entry, {keys[1:] for keys in unusable if keys[0] == key})

    if isinstance(value, Mapping):
        return {str(k): kept(str(k), v) for k, v in value.items() if (str(k),) not in unusable}
    return [kept(index, entry) for index, entry in enumerate(value)]


def _report_unknown(keys: Keys, faults: Faults) -> None:
    parent, key = keys[:-1], str(keys[-1])
    sections = dict(_sections(Spec, ()))
    known = sections[tuple(part for part in parent if isinstance(part, str))].known_keys()
    by_case = {name.lower(): name for name in known}
    homes = [".".join(path) for path, section in sections.items() if key in section.known_keys()]
    close = difflib.get_close_matches(key.lower()[:100], by_case, n=1, cutoff=0.8 if homes else 0.6)
    if key in ("K", "k") and "modes" not in parent:
        advice = "; a gain is `controller.gain`, and u = gain x, so for u = -K x give -K"
        faults.spoilt.add((*parent, "gain"))
    elif close:
        advice = f"; did you mean '{by_case[close[0]]}'?"
        faults.spoilt.add((*parent, by_case[close[0]]))
    elif homes:
        advice = f"; it belongs under {' or '.join(home or 'the top level' for home in homes)}"
    else:
        advice = "" if parent else "; start a key of your own with x-"
    wanted = f"one of the keys {', '.join(known)}"
    Place(faults, keys).expected(wanted, f"the unknown key {describe(key)}{advice}")


def _sections(kind: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], type[Section]]]:
    """Each section within a type, with the keys that lead to it."""
    if isinstance(kind, type) and issubclass(kind, Section):
        yield path, kind
        for name, field in kind.model_fields.items():
            yield from _sections(field.annotation, (*path, name))
    for argument in get_args(kind):
        yield from _sections(argument, path)
