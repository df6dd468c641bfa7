"""A matrix or a vector from a list, MATLAB's notation, a file or the caller's own array."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...maths.arrays import Floats
from ...wording import counted
from ..syntax.capacity import MAX_MAGNITUDE
from ..syntax.faults import Place, describe
from ..syntax.files import Folder
from ..syntax.numerals import is_expression, matlab_rows, to_constant, to_number
from .shape import Shape, real_array, shape_text

Compute = Callable[[Any, Place], float | None]
"""Gives the value of an entry that is an expression; None after a fault."""


def constant(text: Any, place: Place) -> float | None:
    with place.catching():
        return float(to_constant(text) or 0)
    return None


def read_array(
    value: Any,
    shape: Shape,
    place: Place,
    folder: Folder,
    *,
    infinite: bool = False,
    compute: Compute | None = None,
) -> Floats | None:
    """A new array of this shape; None after a fault. `infinite` allows infinite entries."""
    if value is None:
        place.expected(str(shape), "nothing")
        return None
    array = None
    with place.catching():
        if isinstance(value, Mapping):
            array = _from_file(value, shape, place, folder)
        else:
            array = _written(value, place, compute or folder.compute or constant)
    if array is None:
        return None
    fitted = shape.fit(array) if array.size else None
    if fitted is None:
        place.expected(str(shape), shape_text(array))
        return None
    return fitted + 0.0 if _in_range(array, place, infinite) else None


def _from_file(
    reference: Mapping[Any, Any], shape: Shape, place: Place, folder: Folder
) -> Floats | None:
    from .sources import read_matrix

    for stray in (key for key in reference if key not in ("file", "key")):
        (place / str(stray)).expected("the keys file and key", f"the unknown key {describe(stray)}")
    name, key = reference.get("file"), reference.get("key")
    if not place.sound:
        return None
    if not isinstance(name, str | os.PathLike):
        (place / "file").expected("the path of a matrix file", describe(name))
    elif not isinstance(key, str | None):
        (place / "key").expected("the name of a variable", describe(key))
    else:
        return read_matrix(folder, os.fspath(name), key, shape)
    return None


def _written(value: Any, place: Place, compute: Compute) -> Floats | None:
    value = _unpacked(value)
    if isinstance(value, np.ndarray):
        return real_array(value)
    if not isinstance(value, list | tuple):
        return _numbers(value, place, compute)
    rows = [_unpacked(row) for row in value]
    rows = [row.tolist() if isinstance(row, np.ndarray) else row for row in rows]
    if not any(isinstance(row, list | tuple) for row in rows):
        return _numbers(rows, place, compute)
    arrays = [_numbers(row, place / index, compute) for index, row in enumerate(rows)]
    sound = {index: row for index, row in enumerate(arrays) if row is not None}
    first = next(iter(sound), 0)
    for index, row in sound.items():
        if row.size != sound[first].size:
            wanted = f"{counted(sound[first].size, 'number')} as in row [{first}]"
            (place / index).expected(wanted, f"{row.size}, so the matrix is ragged")
    return np.vstack(list(sound.values())) if place.sound and len(sound) == len(rows) else None


def _unpacked(value: Any) -> Any:
    """MATLAB's notation as lists, and a tensor as an array. Anything else is left as it is."""
    if isinstance(value, str):
        # Without its brackets, a list could be one number with a decimal comma.
        rows = matlab_rows(value) if value.lstrip().startswith("[") else []
        return (rows if len(rows) > 1 else rows[0]) if rows else value
    if hasattr(value, "detach"):
        value = value.detach()
        # A list crosses from any device and any precision, which `numpy()` does not.
        return np.asarray(value.tolist() if hasattr(value, "tolist") else value)
    if hasattr(value, "toarray"):
        return value.toarray()
    return np.asarray(value) if hasattr(value, "__array__") else value


def _numbers(value: Any, place: Place, compute: Compute) -> Floats | None:
    """One number, or a flat list of them."""
    is_list = isinstance(value, list | tuple)
    entries = value if is_list else [value]
    numbers = [to_number(entry) for entry in entries]
    for index, number in enumerate(numbers):
        if number is None:
            here, entry = place / index if is_list else place, entries[index]
            if is_expression(entry):
                numbers[index] = compute(entry, here)
            else:
                here.expected("a number", describe(entry))
            if numbers[index] is None:
                return None
    return np.array(numbers if is_list else numbers[0], dtype=np.float64)


def _in_range(array: Floats, place: Place, infinite: bool) -> bool:
    allowed = (np.abs(array) <= MAX_MAGNITUDE) | (np.isinf(array) & infinite)
    if allowed.all():
        return True
    position = np.argwhere(np.atleast_1d(~allowed))[0][: array.ndim].tolist()
    entry = array[tuple(position)]
    for index in position:
        place /= index
    if np.isfinite(entry):
        place.expected(f"a magnitude of at most {MAX_MAGNITUDE:g} (the limit)", f"{entry:g}")
    else:
        found = "NaN" if np.isnan(entry) else str(entry)
        place.expected("a number" if infinite else "a finite number", found)
    return False
