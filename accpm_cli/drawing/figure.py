"""The figure of a result, and its layout."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..api import FilePath, result_of
from ..claims.result import Result
from ..errors import InputError
from ..wording import function_class, in_full
from . import style
from .history import draw_history
from .line import draw_line, draw_line_law
from .plane import draw_plane, draw_plane_law
from .scene import Scene

DEFAULT_SLICES = 4
"""Without `--axes`, the states are drawn in pairs, up to this many."""

DRAWN_INPUTS = 3
"""The most inputs whose control law gets a panel."""

_LEGEND_SHARE = 0.96

Pair = tuple[int, int]


class _Figure(Figure):
    """It keeps its style when it is saved, and a notebook shows it without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def plot(result: Result | FilePath, *, axes: Sequence[str | Sequence[int | str]] = ()) -> Figure:
    """Draw a result, or the certificate at a path, as `lyap plot` does.

    Each of the `axes` is two states, by name or counted from 0: `[(0, 1), ("theta", "omega")]`.
    """
    result = result_of(result)
    states = result.problem.states[: result.problem.own]
    pairs = [_pair(pair, states) for pair in axes] or _default_pairs(len(states))
    with _styled():
        return draw(result, pairs)


@contextmanager
def _styled() -> Iterator[None]:
    # The user's own matplotlibrc could hand the names to LaTeX.
    with matplotlib.style.context(["default", style.SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def draw(result: Result, pairs: Sequence[Pair]) -> Figure:
    """The state space in the planes of these pairs of states, the control law and the history."""
    scene = Scene(result)
    inputs = 0 if result.problem.inputs == () else min(result.problem.actuated, DRAWN_INPUTS)
    figure, spaces, (*laws, history) = _layout(max(1, len(pairs)), inputs + 1)
    if pairs:
        for panel, pair in zip(spaces, pairs, strict=True):
            draw_plane(panel, scene, pair)
        for index, panel in enumerate(laws):
            draw_plane_law(panel, scene, pairs[0], index)
    else:
        draw_line(spaces[0], scene)
        for index, panel in enumerate(laws):
            draw_line_law(panel, scene, index)
    draw_history(history, result)
    figure.suptitle(_title(result), fontweight="bold", fontsize=10.5)
    _legend(figure, [*spaces, history])
    return figure


def _layout(spaces: int, others: int) -> tuple[Figure, list[Axes], list[Axes]]:
    """Large panels for the state space on the left, and a column of small ones on the right."""
    columns = spaces if spaces <= 3 else math.ceil(math.sqrt(spaces))
    rows = math.ceil(spaces / columns)
    width = max(6.4, 4.8 * columns)
    height = max(5.0, 3.8 * rows, 2.2 * others) + 1.2
    figure = _Figure(figsize=(width + 4.0, height), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=(width, 4.0))
    left, right = halves[0].subgridspec(rows, columns), halves[1].subgridspec(others, 1)
    return (
        figure,
        [figure.add_subplot(left[index]) for index in range(spaces)],
        [figure.add_subplot(right[index]) for index in range(others)],
    )


def _legend(figure: Figure, panels: Sequence[Axes]) -> None:
    entries = {
        label: handle
        for panel in panels
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    for columns in range(5, 0, -1):
        legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width < _LEGEND_SHARE * figure.bbox.width:
            return
        legend.remove()


def _title(result: Result) -> str:
    function = "" if result.order is None else f", {function_class(result.order)}"
    name = style.label(result.problem.name)
    return f"{name}: {result.status} (scale {in_full(result.scale)}{function})"


def _default_pairs(n: int) -> list[Pair]:
    pairs = [(min(first, n - 2), min(first + 1, n - 1)) for first in range(0, n, 2)]
    return pairs[:DEFAULT_SLICES] if n > 1 else []


def _pair(given: str | Sequence[int | str], states: Sequence[str]) -> Pair:
    words = list(map(str, given)) if isinstance(given, list | tuple) else str(given).split(",")
    known = {name: index for index, name in enumerate(states)}
    known |= {str(index): index for index in range(len(states))}
    match [known.get(word.strip()) for word in words]:
        case [int(first), int(second)] if first != second:
            return first, second
    listed = ", ".join(f"{index} ({name})" for index, name in enumerate(states))
    raise InputError(
        f"--axes {','.join(words)}: expected two different states, as in 0,1, out of {listed}"
    )
