"""Find, read, decode and hash the files that a spec is made of."""

import codecs
import difflib
import hashlib
import os
import stat
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...errors import InputError
from .faults import Place, describe

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Web pages and word processors leave these in pasted text; 0x1A ends a DOS file.
_INVISIBLE = {0xA0: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None, 0x1A: None}


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a regular file of at most `limit` bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            found = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError(f"expected a file, found {found}")
        if status.st_size > limit:
            raise InputError(
                f"expected a file of at most {limit >> 20} MiB (the limit), "
                f"found {status.st_size:,} bytes"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def decode(content: bytes) -> str:
    """Text with Unix line ends. What is not Unicode is read as Windows-1252."""
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"expected {encoding.upper()} text, found other bytes") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("expected text, found binary data")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_INVISIBLE)


def is_unicode(content: bytes) -> bool:
    """Whether `decode` can read this without guessing a code page."""
    return bool(_wide_encoding(content)) or content.decode(errors="ignore").encode() == content


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero byte beside each ASCII character.
    if content[1:4:2] == b"\0\0" and content[0]:
        return "utf-16-le"
    if content[0:4:2] == b"\0\0" and content[1]:
        return "utf-16-be"
    return None


class Folder:
    """The folder that a spec's paths start from, and the hashes of the files read so far."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.hashes: dict[str, str] = {}
        self.labels: tuple[str, ...] = ()
        """The spec's states and then its inputs, which a table's header must not reorder."""
        self.compute: Callable[[Any, Place], float | None] | None = None
        """Gives the value of an entry that is an expression, if the spec has parameters."""
        self._contents: dict[Path, bytes] = {}

    def find(self, name: str) -> Path:
        """The file that a spec names, perhaps as Windows or macOS spells it."""
        portable = name.replace("\\", "/")
        spellings = (unicodedata.normalize(form, portable) for form in ("NFC", "NFD"))
        for spelling in (name, *spellings):
            if os.path.exists(self.path / spelling):
                return self.path / spelling
        raise InputError(
            f"expected a file, found none at {str(self.path / portable)[-200:]!r}"
            + _advice(self.path / portable)
        )

    def read(self, path: Path, limit: int) -> bytes:
        """A file's content. It is read once, so its hash is that of what was used."""
        if path not in self._contents:
            self._contents[path] = read_bytes(path, limit)
            self.hashes[self._relative(path)] = hashlib.sha256(self._contents[path]).hexdigest()
        return self._contents[path]

    def note(self, path: Path) -> None:
        """Hash a file that another reader has read."""
        with path.open("rb") as file:
            self.hashes[self._relative(path)] = hashlib.file_digest(file, "sha256").hexdigest()

    def _relative(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path, self.path)).as_posix()
        except ValueError:  # On Windows, no relative path leads to another drive.
            return path.as_posix()


def _advice(missing: Path) -> str:
    if not str(missing).isprintable():
        return "; in double quotes a backslash starts an escape, so use single quotes or /"
    try:
        names = {name.lower(): name for name in os.listdir(missing.parent)}
    except OSError:
        names = {}
    for near in difflib.get_close_matches(missing.name.lower(), names, n=1, cutoff=0.8):
        return f"; did you mean {describe(names[near])}?"
    return "; a path starts from the spec's folder"
