"""How large expressions and their graph may be. Each limit is far above what can be proved."""

from ...errors import InputError

MAX_LENGTH = 10_000
MAX_TOKENS = 2000
"""Python's parser recurses once for each operator of a chain."""
MAX_BRACKETS = 50
MAX_EXPONENT = 100
MAX_ENTRIES = 100_000
"""Of one vector or matrix."""
MAX_DECADES = 300
"""A number that is not 0 lies within so many powers of ten of 1, so that a float can hold it."""

MAX_GATES = 4096
MAX_LAYERS = 400
MAX_OPERATIONS = 1_000_000
"""The steps of expressions and the weights that they touch, for one graph. So many take seconds."""


class TooLargeError(InputError):
    """A graph has passed a limit, which is the fault of no single expression."""


class OutOfRange(InputError):
    """A number is too large or too small."""


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise TooLargeError(
            f"expected equations that take at most {limit:,} {what} (the limit), found more; "
            "simplify them, or take fewer substeps"
        )
