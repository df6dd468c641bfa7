"""Find the built kernel, or have another process build it while NumPy carries on.

A build's folder is named by a hash of the sources, the flags and the processor, and its file by its
own hash. So a stale or a damaged one is never loaded. Run as a script, this file is that process.
"""

from __future__ import annotations

import atexit
import ctypes
import hashlib
import importlib.util
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

SWITCH, CACHE = "LYAP_KERNEL", "LYAP_CACHE"
"""The environment's variables. The first may be `off`, or `wait` to build before the search."""
_SHORT, _LONG, _LOOK_EVERY = 1.0, 15.0, 0.2
"""In seconds: a build starts after the first, and after the second a missing kernel gets a word."""
_MOST_SECONDS = 300
_SOURCES = Path(__file__).with_name("c")
_FLAGS = ["-O2", "-march=native", "-mprefer-vector-width=512", "-shared", "-s", "-w"]
_FLAGS += ["-ffp-contract=on", "-fno-math-errno", "-fno-strict-aliasing"]
_FLAGS += ["-fno-sanitize=all", "-fno-stack-protector"]
_FLAGS += ["-ffreestanding", "-nostdlib"] * (sys.platform == "linux")
_SUFFIX = ".dll" if sys.platform == "win32" else ".so"
_NOT_INSTALLED = "a long search is much faster with the extra `fast`: pip install '.[fast]'"
_NOT_BUILT = "the compiled kernel could not be built, so the search ran on NumPy"


class _Cache:
    """This process's one kernel."""

    def __init__(self) -> None:
        self.library: ctypes.CDLL | None = None
        self.builder: subprocess.Popen[bytes] | None = None
        self.folder = _cache_folder() / f"kernel-{_key()}"
        self.has_failed = False
        self._turn = threading.Lock()

    def load(self) -> ctypes.CDLL | None:
        with self._turn, suppress(OSError):
            has_ended = self.builder is not None and self.builder.poll() is not None
            self.library = self.library or _intact(self.folder)
            self.has_failed |= has_ended and self.library is None
        return self.library

    def build(self) -> None:
        """The other process outlives a short run, so that the next one gains."""
        with self._turn:
            if self.builder is not None or self.has_failed:
                return
            try:
                if not _is_writable(self.folder):
                    self.folder = Path(tempfile.mkdtemp(prefix="lyap-"))
                    atexit.register(self._forget)
                nowhere = subprocess.DEVNULL
                self.builder = subprocess.Popen(
                    [sys.executable, "-P", __file__, self.folder],
                    stdin=nowhere,
                    stdout=nowhere,
                    stderr=nowhere,
                    start_new_session=True,
                )
            except OSError:
                self.has_failed = True

    def _forget(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


class Supply:
    """The kernel, as one search comes by it."""

    def __init__(self) -> None:
        self._started, switch = time.perf_counter(), os.environ.get(SWITCH, "").lower()
        self._is_wanted, self._next_look = switch != "off", self._started + _SHORT
        self._cache = _cache() if self._is_wanted and _has_compiler() else None
        self._library = self._cache.load() if self._cache else None
        if switch == "wait" and self._cache and self._library is None:
            self._cache.build()
            if self._cache.builder is not None:
                self._cache.builder.wait()
            self._library = self._cache.load()

    def __reduce__(self) -> tuple[type[Supply], tuple[()]]:
        return _on_worker, ()  # type: ignore[return-value]

    @property
    def library(self) -> ctypes.CDLL | None:
        if self._library is None and self._cache and time.perf_counter() > self._next_look:
            self._next_look = time.perf_counter() + _LOOK_EVERY
            if (library := self._cache.load()) is None:
                self._cache.build()
            self._library = library
        return self._library

    @property
    def advice(self) -> str | None:
        """For a run that was long, and had to do without."""
        if not self._is_wanted or self._library or time.perf_counter() < self._started + _LONG:
            return None
        if self._cache is None:
            return _NOT_INSTALLED
        return _NOT_BUILT if self._cache.has_failed else None


@cache
def _on_worker() -> Supply:
    """A worker's many short tasks count as one run."""
    return Supply()


@cache
def _cache() -> _Cache:
    return _Cache()


def _has_compiler() -> bool:
    return importlib.util.find_spec("ziglang") is not None


def _cache_folder() -> Path:
    if own := os.environ.get(CACHE):
        return Path(own).absolute()
    shared = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(os.path.expanduser(shared or "~/.cache"), "lyap").absolute()


def _key() -> str:
    processor = f"{platform.machine()} {platform.node()}"
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8", errors="replace") as lines:
        processor = next((x for x in lines if x.startswith(("flags", "Features"))), processor)
    digest = hashlib.sha256(repr((sys.platform, processor, _FLAGS)).encode())
    for source in sorted(_SOURCES.iterdir()):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]


def _name(folder: Path, content: bytes) -> str:
    """It covers the folder's name too, so a build that was moved there is not taken."""
    return hashlib.sha256(folder.name.encode() + content).hexdigest()[:32] + _SUFFIX


def _intact(folder: Path) -> ctypes.CDLL | None:
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):
            if path.name == _name(folder, path.read_bytes()):
                return ctypes.CDLL(str(path))
    return None


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False


def _build(folder: Path) -> None:
    """Several processes may ask at once, and the first does the work."""
    from filelock import FileLock

    with FileLock(folder / "lock", timeout=_MOST_SECONDS):
        if _intact(folder) is not None:
            return
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            built = Path(scratch, f"kernel{_SUFFIX}")
            compiler = sys.executable, "-m", "ziglang", "cc"
            command = *compiler, *_FLAGS, str(_SOURCES / "kernel.c"), "-o", str(built)
            own = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), scratch)
            subprocess.run(
                command, env=os.environ | own, cwd=scratch, check=True, timeout=_MOST_SECONDS
            )
            built.replace(folder / _name(folder, built.read_bytes()))


if __name__ == "__main__":
    _build(Path(sys.argv[1]))
