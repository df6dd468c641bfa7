"""The look of the figures. The colours are those of Okabe and Ito, safe for the colour-blind."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from ..model.problem import Mode
from ..wording import printable

BLUE = "#0072B2"
SKY = "#56B4E9"
GREEN = "#009E73"
ORANGE = "#E69F00"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
GREY = "#777777"
REGION = "#F6EE8A"
"""Their yellow, lightened so that lines show on it."""

PLAIN = "#D9DDE6"

FINAL_BOX = "the box that paths end in"

_MODES = (SKY, GREEN, PURPLE, GREY)

LONGEST_LABEL = 48
"""Longer names are cut, or they would squeeze the panels out of the figure."""

SETTINGS: dict[str, Any] = {
    "savefig.dpi": 130,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.limits": (-3, 4),
    "legend.frameon": False,
    "svg.fonttype": "none",
}


def space_ticks(panel: Axes) -> None:
    """Matplotlib counts on short labels, and those of a narrow range would run together."""
    panel.locator_params(axis="x", nbins=4)


def label(name: str) -> str:
    """A name from the user's files, as text that Matplotlib will not read as mathematics."""
    text = printable(name)
    if len(text) > LONGEST_LABEL:
        text = text[: LONGEST_LABEL - 3] + "..."
    return text.replace("$", r"\$")


def modes(plant: Sequence[Mode]) -> list[tuple[str, str | None]]:
    """Each mode's colour and legend entry. Where colours must repeat, no mode is named."""
    if len(plant) == 1:
        return [(SKY, "the plant's domain")]
    named = len(plant) <= len(_MODES)
    return [
        (_MODES[index % len(_MODES)], f"mode {label(mode.name) or index}" if named else None)
        for index, mode in enumerate(plant)
    ]
