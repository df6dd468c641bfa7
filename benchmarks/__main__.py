"""Print the benchmark's tables in Markdown. Run it on an idle machine."""

import argparse
import os
from pathlib import Path

from . import sections
from .flows import flow
from .forms import forms
from .heuristics import heuristics
from .jumps import jumps
from .limits import limits
from .margins import margins
from .own_v import own_v
from .regions import LIMITS, roa
from .speed import speed
from .uncertain import uncertain

NAMES = ("paper", "process", "large", "growth", "scale", "grow", "exact")
TABLES = {name: getattr(sections, name) for name in NAMES}
TABLES |= {
    each.__name__: each
    for each in (roa, flow, uncertain, margins, forms, jumps, own_v, speed, limits, heuristics)
}
COMPILED = ("jumps", "own_v", "speed", "exact")
"""The other tables are of NumPy alone, unless `LYAP_KERNEL` is set."""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, help="these tables")
    parser.add_argument(
        "--public",
        type=Path,
        metavar="DIR",
        help="also run other people's loops, from nonlinear/, flow/, field/ and large/ in DIR",
    )
    parser.add_argument(
        "--limits",
        nargs="+",
        type=int,
        default=LIMITS,
        metavar="S",
        help="the time limits of `roa`",
    )
    arguments = parser.parse_args()
    given = {"roa": (arguments.public, arguments.limits)}
    given |= dict.fromkeys(("flow", *COMPILED), (arguments.public,))
    switch = os.environ.get("LYAP_KERNEL")
    for name in arguments.only or TABLES:
        os.environ["LYAP_KERNEL"] = switch or ("wait" if name in COMPILED else "off")
        TABLES[name](*given.get(name, ()))
