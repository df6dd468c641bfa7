"""Print the benchmark's tables in Markdown. Run it on an idle machine."""

import argparse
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
from .uncertain import uncertain

NAMES = ("paper", "process", "large", "growth", "scale", "grow", "exact")
TABLES = {name: getattr(sections, name) for name in NAMES}
TABLES |= {
    each.__name__: each
    for each in (roa, flow, uncertain, margins, forms, jumps, own_v, limits, heuristics)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, help="these tables")
    parser.add_argument(
        "--public",
        type=Path,
        metavar="DIR",
        help="also run other people's loops, from DIR/nonlinear/, DIR/flow/ and DIR/field/",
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
    given |= dict.fromkeys(("flow", "jumps", "own_v"), (arguments.public,))
    for name in arguments.only or TABLES:
        TABLES[name](*given.get(name, ()))
