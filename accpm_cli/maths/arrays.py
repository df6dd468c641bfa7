"""Names for the array types used throughout, and records of arrays."""

import operator
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_Record = TypeVar("_Record", bound="DataclassInstance")

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Integers: TypeAlias = NDArray[Any]
"""An object array of Python's unbounded integers."""

MAX_MAGNITUDE = 1e50
"""Products of several such numbers, or of their reciprocals, are still floats."""
MOST_AT_ONCE = 2**22
"""Work on many states is done in parts if its arrays would have more entries than this."""


class ReadOnly:
    """A dataclass that keeps its own copy of each array, which cannot be written to.

    Results and cached values refer to these records, and an edit in place would falsify them.
    """

    def __post_init__(self) -> None:
        vars(self).update({name: sealed(value) for name, value in vars(self).items()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: sealed(value) for name, value in state.items()})


def sealed(value: Any) -> Any:
    """An array, or each array in a sequence, as a copy that cannot be written to."""
    if type(value) in (tuple, list):
        entries = type(value)(map(sealed, value))
        return value if all(map(operator.is_, entries, value)) else entries
    if isinstance(value, np.ndarray) and (value.flags.writeable or value.base is not None):
        value = value.copy(order="K")
        value.flags.writeable = False
    return value


def joined(records: Sequence[_Record]) -> _Record:
    """One record whose arrays are the records' arrays, joined along their last axis."""
    if len(records) == 1:
        return records[0]
    columns = ([getattr(record, field.name) for record in records] for field in fields(records[0]))
    return type(records[0])(*(np.concatenate(column, axis=-1) for column in columns))
