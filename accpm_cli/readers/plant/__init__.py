"""The `plant` section: matrices, equations or a learned network."""

from .angles import check_periods, read_angles
from .regions import Mended, leaving_warning, mended, read_tolerance, resting_input
from .section import GRAPHS, read_plant

__all__ = [
    "GRAPHS",
    "Mended",
    "check_periods",
    "leaving_warning",
    "mended",
    "read_angles",
    "read_plant",
    "read_tolerance",
    "resting_input",
]
