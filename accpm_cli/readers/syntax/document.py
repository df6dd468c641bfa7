"""YAML or JSON into mappings, lists and text that remember their lines.

Scalars stay text, and the schema decides what each one means. So `1e-3` is a number where a number
is due, `010` is ten, and a state called `no` keeps its name. Building from the parser's events
also stops a deep or explosive document before it costs anything.
"""

from __future__ import annotations

import json
import re
from collections import deque
from collections.abc import Iterator
from typing import Any

import yaml

from ...errors import InputError
from .capacity import MAX_NESTING, MAX_VALUES
from .commas import rejoined
from .faults import Keys, describe
from .numerals import to_number

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = frozenset(["", "~", "null", "Null", "NULL"])
_TAGS = frozenset(
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
)
_MATLAB_GAP = re.compile(r"[\s;]")
_SURROGATE_PAIR = re.compile(r"(?<!\\)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)
_TOO_DEEP = f"expected at most {MAX_NESTING} levels of nesting (the limit), found more"
_ADVICE = {
    "escape": "in double quotes a backslash starts an escape, so use single quotes or /",
    "hexdecimal": "in double quotes a backslash starts an escape, so use single quotes or /",
    "tab character": "indent with spaces, not tabs",
    "cannot start any token": "indent with spaces, not tabs, and start a comment with #",
    "',' or ']'": "close each bracket, put commas between the rows, and quote an entry like a[0]",
    "',' or '}'": "close each bracket, and quote an entry that has square ones, like a[0]",
    "mapping values": "check the indentation, and quote text that holds a colon",
    "expected key": "check the indentation, and that nothing follows a closing bracket",
}


class Unquoted(str):
    """A scalar written without quotes."""

    __slots__ = ()


class _Mapping(dict[str, Any]):
    lines: dict[str, int]


class _List(list[Any]):
    lines: list[int]


class Unreadable(InputError):
    """A fault after which the rest of the text cannot be read."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


class Document:
    """A parsed text. Raises `Unreadable`."""

    def __init__(self, text: str) -> None:
        if text.lstrip().startswith("{"):
            # JSON writes a rare character as two escapes, which YAML does not allow.
            text = _SURROGATE_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), text)
        self._text = text
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0
        self.repeats: list[tuple[Keys, int, int]] = []
        """Each repeated key, with its line and the line where it first stood."""
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        self._ahead: deque[Any] = deque()
        try:
            self.data = self._only_document()
        except yaml.MarkedYAMLError as error:
            raise _syntax_fault(error) from None
        except yaml.reader.ReaderError as error:
            character = chr(error.character)
            line = text.count("\n", 0, text.find(character)) + 1
            raise Unreadable(line, f"expected text, found the character {character!r}") from None

    def line_of(self, keys: Keys) -> int:
        """The line of a value, or of the nearest one that would hold it."""
        value, line = self.data, 1
        for key in keys:
            try:
                value, line = value[key], value.lines[key]
            except (AttributeError, LookupError, TypeError):
                break
        return line

    def _only_document(self) -> Any:
        data = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), ())
                if data is not None and value is not None:
                    raise Unreadable(_line(event), "expected one spec in a file, found a second")
                data = data if value is None else value
        return data

    def _next(self, *, joining: bool = False, keyed: bool = False) -> Any:
        """The next event. `joining` and `keyed` are for an expression that may have been split."""
        if not self._ahead:
            event = next(self._events)
            if not joining:
                return event
            self._ahead += rejoined(event, self._events, self._text, keyed=keyed)
        return self._ahead.popleft()

    def _value(self, event: Any, keys: Keys) -> Any:
        before = self._values
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                found = describe(f"*{event.anchor}")
                raise Unreadable(_line(event), f"expected an alias of a value above, found {found}")
            value, size = self._anchors[event.anchor]
            self._count(size, event)
            return value
        self._count(1, event)
        if event.tag is not None and event.tag not in _TAGS:
            raise Unreadable(_line(event), f"expected a value, found the tag {describe(event.tag)}")
        if isinstance(event, yaml.ScalarEvent):
            # Text may turn out to be a matrix in MATLAB's notation.
            self._count(sum(map(event.value.count, " \t\n,;")), event)
            value = _scalar(event)
        elif len(keys) == MAX_NESTING:
            raise Unreadable(_line(event), _TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._list(event, keys)
        else:
            value = self._mapping(event, keys)
        if event.anchor is not None:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _count(self, values: int, event: Any) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise Unreadable(
                _line(event),
                f"expected at most {MAX_VALUES:,} values with aliases expanded (the limit), "
                "found more; put large matrices in files",
            )

    def _list(self, start: Any, keys: Keys) -> _List | str:
        entries = _List()
        entries.lines = []
        joining = bool(start.flow_style) and keys != ("states",)
        while not isinstance(event := self._next(joining=joining), yaml.SequenceEndEvent):
            entries.append(self._value(event, (*keys, len(entries))))
            entries.lines.append(_line(event))
        if start.flow_style and _is_matlab(entries) and event.start_mark is not None:
            # YAML has folded the line breaks, which end a row in MATLAB.
            source = self._text[start.start_mark.index : event.start_mark.index + 1]
            return source[source.index("[") :]
        return entries

    def _mapping(self, start: Any, keys: Keys) -> _Mapping:
        mapping = _Mapping()
        mapping.lines = {}
        merged: list[_Mapping] = []
        while not isinstance(event := self._next(), yaml.MappingEndEvent):
            name, line = self._value(event, (*keys, "?")), _line(event)
            if not isinstance(name, str):
                raise Unreadable(line, f"expected a key, found {describe(name)}")
            key = str(name)
            event = self._next(joining=bool(start.flow_style), keyed=True)
            value = self._value(event, (*keys, key))
            if key == "<<":
                merged += _merged(value, line)
            elif key in mapping:
                self.repeats.append(((*keys, key), line, mapping.lines[key]))
            else:
                mapping[key], mapping.lines[key] = value, line
        for other in merged:
            for key, value in other.items():
                mapping.setdefault(key, value)
                mapping.lines.setdefault(key, other.lines[key])
        return mapping


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _scalar(event: Any) -> str | None:
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return str(event.value)
    return None if event.value in _NULLS else Unquoted(event.value)


def _is_matlab(entries: list[Any]) -> bool:
    """Whether a list is YAML's reading of numbers between spaces and semicolons."""
    if not all(isinstance(entry, Unquoted) for entry in entries):
        return False
    text = ",".join(entries)
    if not _MATLAB_GAP.search(text):
        return False
    words = (word[0] for word in re.finditer(r"[^\s;,]+", text))
    return ";" in text or all(word == "..." or to_number(word) is not None for word in words)


def _merged(value: Any, line: int) -> list[_Mapping]:
    mappings = value if isinstance(value, list) else [value]
    for mapping in mappings:
        if not isinstance(mapping, _Mapping):
            raise Unreadable(line, f"<<: expected a mapping to merge, found {describe(mapping)}")
    return mappings


def _syntax_fault(error: yaml.MarkedYAMLError) -> Unreadable:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    if "nesting depth" in str(error.problem):  # The scanner reads ahead, and has its own limit.
        return Unreadable(line, _TOO_DEEP)
    message = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        message += f" {error.context} from line {error.context_mark.line + 1}"
    advice = [text for sign, text in _ADVICE.items() if sign in str(error.problem)]
    return Unreadable(line, "; ".join([message, *advice[:1]]))
