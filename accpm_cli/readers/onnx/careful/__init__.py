"""Find out whether merging has lost a small term beside a large one, and read so that it cannot.

Both run the interpreter again, on a circuit that knows its signals at some states. `measured` makes
the plain reading with a running bound on its rounding. `apart` merges only what it can merge
exactly, and `constants` folds in rationals.
"""

from .readings import apart_reading, is_lossy

__all__ = ["apart_reading", "is_lossy"]
