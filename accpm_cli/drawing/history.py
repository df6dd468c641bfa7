"""The panel that shows how the search went."""

import math

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..claims.result import Result
from . import style

LOG_RANGE = 100
"""Positive values that span a larger factor than this get a logarithmic axis."""


def draw_history(panel: Axes, result: Result) -> None:
    """How badly each candidate failed. A dashed line marks one with no counterexample."""
    panel.set(title="Iteration history", xlabel="iteration", ylabel=r"$\Delta V$")
    log = list(enumerate(result.log, 1))
    if not log:
        panel.set(xticks=[], yticks=[])
        panel.text(0.5, 0.5, "no cutting planes were used", ha="center", transform=panel.transAxes)
        return
    found = [(number, entry.delta_v) for number, entry in log]
    optima = [(number, entry.optimum) for number, entry in log]
    values = [
        *_series(panel, found, "x", style.VERMILION, "counterexample"),
        *_series(panel, optima, ".-", "black", "MIQP optimum"),
    ]
    for number, entry in log:
        if entry.counterexample is None and entry.found_by:
            panel.axvline(number, color=style.GREEN, ls="dashed", label="candidate accepted")
    if not values:
        panel.set_yticks([])
    elif 0 < LOG_RANGE * min(values) < max(values):
        panel.set_yscale("log")
    else:
        panel.axhline(0, color=style.GREY, linewidth=0.5)
    panel.set_xlim(0.5, len(log) + 0.5)
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _series(
    panel: Axes, points: list[tuple[int, float | None]], marker: str, colour: str, name: str
) -> list[float]:
    """Draw the points that have a value, and return those values."""
    known = {x: y for x, y in points if y is not None and math.isfinite(y)}
    if known:
        panel.plot(list(known), list(known.values()), marker, color=colour, ms=5, label=name)
    return list(known.values())
