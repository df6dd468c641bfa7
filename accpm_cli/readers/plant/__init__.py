"""The `plant` section: matrices, equations or a learned network."""

from .angles import check_periods, read_axes
from .regions import Mended, leaving_warning, mended, read_tolerance, resting_input
from .section import GRAPHS, Plant, read_plant

__all__ = [
    "GRAPHS",
    "Mended",
    "Plant",
    "check_periods",
    "leaving_warning",
    "mended",
    "read_axes",
    "read_plant",
    "read_tolerance",
    "resting_input",
]
