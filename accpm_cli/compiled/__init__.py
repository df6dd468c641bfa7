"""The hot loops once more in C, several boxes at a time. The extra `fast` brings the compiler.

A search uses them if they are built. NumPy stays the reference, and is what `check` runs.
"""

from .calls import Record, call, integers, is_on, kept, using
from .library import Supply

__all__ = ["Record", "Supply", "call", "integers", "is_on", "kept", "using"]
