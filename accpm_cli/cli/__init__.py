"""The `lyap` command."""

import gc
import sys
from typing import NoReturn

from .system.process import use_one_thread

_YOUNG_OBJECTS = 300_000
"""Between two hunts for cycles: more than the imports make. Neither they nor a proof leave many."""


def main() -> NoReturn:
    """Run the command line of this process, and exit with its code."""
    use_one_thread()
    gc.set_threshold(_YOUNG_OBJECTS)
    # Imported here because the processes of a batch load this package and parse no command line.
    from .dispatch import run

    code = run(sys.argv[1:])
    # The process's memory goes with it, so that last search is spared too.
    gc.freeze()
    sys.exit(code)
