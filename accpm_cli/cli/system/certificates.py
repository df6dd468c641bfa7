"""Write a run's result without losing what is at its path."""

import itertools
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...certificate.file.container import is_foreign
from ...certificate.file.write import require_writable, save_certificate
from ...claims.result import Result, Status
from ...errors import InputError
from .superseding import supersedes

LOCK = ".lyap.lock"
LOCK_SECONDS = 60.0
"""How long to wait for the other runs that write to a folder. Each needs it only for a moment."""


def require_not_foreign(path: Path) -> None:
    """For a name that we chose. Beside model.yaml, model.h5 may well be the user's Keras model."""
    if os.path.isfile(path) and is_foreign(path):
        raise InputError(f"{path} is another program's file: name the output with -o")


def save_keeping_proof(result: Result, path: Path) -> list[str]:
    """A file there that the result does not supersede is renamed, and the warnings say so."""
    # A symbolic link stays, as it does when a file is replaced.
    target = Path(os.path.realpath(path)) if path.is_symlink() else path
    try:
        with _turn_in(target.parent):
            require_writable(path)
            return _save(result, target)
    except InputError as error:
        # Windows, for one, replaces no file that is open. That must not cost the new proof either.
        if result.proof is not None:
            with suppress(InputError):
                spare = _beside(target, f"new-{os.urandom(4).hex()}")
                save_certificate(result, spare)
                error = InputError(f"{error}\nthis run's result is in {spare}")
        raise error from None


def _save(result: Result, target: Path) -> list[str]:
    old = _stored(target)
    if _is_needless(target, old, result):
        save_certificate(result, target)
        return []
    previous, older = _beside(target, "previous"), None
    # Nothing is deleted until the new file is there, and a failure puts each file back.
    with ExitStack() as undo:
        if os.path.lexists(previous):
            names = (_beside(target, f"previous.{number}") for number in itertools.count(1))
            older = next(name for name in names if not os.path.lexists(name))
            _rename(previous, older)
            undo.callback(_rename, older, previous)
        _rename(target, previous)
        undo.callback(_rename, previous, target)
        save_certificate(result, target)
        undo.pop_all()
    warnings = [f"{_loss(result, old, target)} is kept as {previous}"]
    if older and _is_needless(older, _stored(older), result, old):
        with suppress(OSError):
            older.unlink()
    elif older:
        warnings.append(f"what was in {previous} is kept as {older}")
    return warnings


def _stored(path: Path) -> Result | None:
    """None if there is no file, or none that can be read."""
    if not os.path.isfile(path):
        return None
    from ...certificate.file.read import load_certificate

    try:
        return load_certificate(path)
    except (InputError, MemoryError):
        return None


def _is_needless(path: Path, stored: Result | None, *others: Result | None) -> bool:
    if stored is None:
        # It may be another program's, or a later release's proof, or be held open for writing.
        return not os.path.lexists(path) or (path.is_file() and not path.stat().st_size)
    # Nothing of a file has been checked, so its numbers may be any.
    with suppress(InputError, ArithmeticError, LookupError, ValueError):
        return any(other and supersedes(other, stored) for other in others)
    return False


def _loss(result: Result, old: Result | None, path: Path) -> str:
    if old is None:
        return f"the file that was at {path} cannot be read as a certificate, so it"
    if result.status is Status.UNKNOWN:
        cause = "is undecided"
    elif result.has_region:
        cause = "proves less, or is about another problem"
    else:
        cause = "proves no region"
    return f"this run {cause}, so the proof that was in {path}"


def _beside(path: Path, tag: str) -> Path:
    return path.with_name(f"{path.name.removesuffix('.h5')}.{tag}.h5")


def _rename(path: Path, name: Path) -> None:
    try:
        path.rename(name)
    except OSError as error:
        raise InputError(f"cannot rename {path} to {name}: {error.strerror}") from None


@contextmanager
def _turn_in(folder: Path) -> Iterator[None]:
    """One run at a time. The lock is a file, which works on a network's disk too and is removed."""
    from filelock import SoftFileLock, Timeout

    try:
        held = SoftFileLock(folder / LOCK).acquire(timeout=LOCK_SECONDS, poll_interval=0.01)
    except Timeout:
        raise InputError(
            f"another run holds {folder / LOCK}; if none is running, remove that file"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None
    with held:
        yield
