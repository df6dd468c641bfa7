"""Writing to a terminal or a pipe, whatever the text holds and whoever is listening."""

import os
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Self, TextIO

from ...wording import printable

_STDOUT, _STDERR = 1, 2
_USUAL, _WIDEST = 80, 110


def write(stream: TextIO | None, lines: Iterable[str]) -> bool:
    """Print lines as plain text. False if they were lost, other than to a reader that has left."""
    if stream is None:
        return True
    encoding = stream.encoding or "utf-8"
    text = "".join(part + "\n" for line in lines for part in _fitted(line, stream))
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        # Python flushes again as it exits, and would print a traceback then.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return isinstance(error, BrokenPipeError)
    return True


def tell(*lines: str) -> None:
    """Print lines on standard error."""
    write(sys.stderr, lines)


def is_terminal(stream: TextIO | None) -> bool:
    """Whether the stream can redraw a line."""
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send what anything prints to standard error, solvers' banners and child processes too."""
    if sys.stdout is None or sys.stderr is None:
        yield
        return
    reserved = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(reserved, _STDOUT)
        os.close(reserved)


def table(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    """Rows of cells as lines with aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


class Prose(str):
    """A line that a terminal shows broken between words, with later lines indented by `hang`."""

    hang: int

    def __new__(cls, text: str, hang: int = 2) -> Self:
        line = super().__new__(cls, text)
        line.hang = hang
        return line


def _fitted(line: str, stream: TextIO) -> list[str]:
    """In a pipe every line stays whole, for grep."""
    text, width = printable(line), 0
    if isinstance(line, Prose) and stream.isatty():
        with suppress(OSError, ValueError):
            columns = os.get_terminal_size(stream.fileno()).columns
            width = min(columns or int(os.environ.get("COLUMNS") or _USUAL), _WIDEST)
    if len(text) <= width or not width:
        return [text]
    assert isinstance(line, Prose)
    indent = " " * min(line.hang, width // 2)
    return textwrap.wrap(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
