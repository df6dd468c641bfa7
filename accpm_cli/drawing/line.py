"""Panels for a plant with one state, which are graphs over that state."""

import numpy as np
from matplotlib.axes import Axes

from ..maths.arrays import Floats, Mask
from . import style
from .scene import Scene

GRID = 2000
"""Points along the state's axis."""


def draw_line(panel: Axes, scene: Scene) -> None:
    """The step x+ - x, or the rate, over the modes, the ROI and the certified region."""
    states, problem = _states(scene), scene.problem
    x = states[:, 0]
    for mode, (colour, name) in zip(problem.modes, style.modes(problem.modes), strict=True):
        _band(panel, x, mode.region.contains(states), (colour, 0.16), name)
    _band(panel, x, scene.result.contains(states[:, :1]), (style.REGION, 1.0), "certified region")
    if problem.goal is not None:
        _band(panel, x, problem.goal.contains(states), (style.GREEN, 0.4), "goal")
    for end in problem.roi.bounds:
        panel.axvline(end[0], color="black", linewidth=1.4, label="ROI")
    panel.axhline(0, color=style.GREY, linewidth=0.5)
    panel.plot(x, scene.change(states)[:, 0], color=style.BLUE, label="closed loop")
    if scene.disturbed is not None:
        moves = [scene.change(states, corner)[:, 0] for corner in scene.disturbed.corners.T]
        ends = np.min(moves, axis=0), np.max(moves, axis=0)
        panel.fill_between(x, *ends, color=(style.BLUE, 0.25), label="under the extreme values")
    for half in () if (box := scene.result.settles_within) is None else (-box, box):
        panel.axvline((problem.near + half)[0], color="black", ls="dashed", label=style.FINAL_BOX)
    for marks in scene.marks():
        steps = np.nan_to_num(scene.change(marks.states))
        panel.plot(marks.states[:, 0], steps[:, 0], label=marks.label, **marks.look)
    _frame(panel, scene, "State space", "rate" if scene.frame.gives_rates else "change in one step")


def draw_line_law(panel: Axes, scene: Scene, index: int) -> None:
    states = _states(scene)
    panel.plot(states[:, 0], scene.inputs(states)[:, index], color=style.BLUE)
    _frame(panel, scene, scene.law_title(), scene.input_name(index))


def _states(scene: Scene) -> Floats:
    states = np.tile(scene.centre, (GRID, 1))
    states[:, 0] = np.linspace(*scene.view, GRID)[:, 0]
    return states


def _band(panel: Axes, x: Floats, where: Mask, colour: tuple[str, float], name: str | None) -> None:
    if where.any():
        whole_height = panel.get_xaxis_transform()
        panel.fill_between(
            x, 0, 1, where.tolist(), transform=whole_height, facecolor=colour, label=name
        )


def _frame(panel: Axes, scene: Scene, title: str, quantity: str) -> None:
    name = style.label(scene.problem.states[0])
    panel.set(title=title, xlabel=name, ylabel=quantity, xlim=np.array(scene.view)[:, 0])
    style.space_ticks(panel)
