"""Panels for two states or more: a plane through the equilibrium."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.lib.stride_tricks import sliding_window_view

from ..claims.result import Status
from ..maths.arrays import Floats, Mask
from ..maths.polytope import Polytope
from . import style
from .scene import Scene

REGION_GRID, LAW_GRID = 500, 90
"""Points on each axis for the certified region and for the control law."""

START_GRID, SLICE_START_GRID = 9, 3
"""Trajectories' starts on each axis. Projected onto a slice they cross, so few stay legible."""

_OFF_LEVEL = 1e-4
_CONSTANT, _NOTHING = 1e-9, 1e-13
"""An input that varies by less than this share of its size, plus this much, is constant."""


@dataclass(frozen=True, eq=False)
class _Slice:
    """The states that differ from the scene's centre only on two axes."""

    scene: Scene
    axes: list[int]

    @property
    def window(self) -> tuple[Floats, Floats]:
        lower, upper = self.scene.view
        return lower[self.axes], upper[self.axes]

    def grid(self, size: int) -> tuple[Floats, Floats, Floats]:
        """The two axes' ticks, and the states (size * size, n) row by row."""
        x, y = np.linspace(*self.window, size).T
        return x, y, self.states(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))

    def states(self, points: Floats) -> Floats:
        states = np.tile(self.scene.centre, (len(points), 1))
        states[:, self.axes] = points
        return states

    def outline(self, polytope: Polytope) -> Floats:
        """The corners (count, 2) of what the window shows of a set."""
        (left, bottom), (right, top) = self.window
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        for normal, bound in zip(polytope.F, polytope.h, strict=True):
            corners = _clip(corners, self.states(corners) @ normal - bound)
        return corners

    def frame(self, panel: Axes, title: str) -> None:
        x, y = (style.label(self.scene.problem.states[axis]) for axis in self.axes)
        limits = np.transpose(self.window)
        panel.set(title=title, xlabel=x, ylabel=y, xlim=limits[0], ylim=limits[1])
        style.space_ticks(panel)


def draw_plane(panel: Axes, scene: Scene, pair: tuple[int, int]) -> None:
    """Modes, ROI, certified region, trajectories and marks. The last two are projections."""
    plane = _Slice(scene, list(pair))
    _modes(panel, plane)
    _region(panel, plane)
    _sets(panel, plane)
    _trajectories(panel, plane)
    for marks in scene.marks():
        panel.plot(*marks.states[:, plane.axes].T, label=marks.label, **marks.look)
    sliced = f"Slice through the {scene.centre_name};\npaths and marks are projected"
    plane.frame(panel, "State space" if scene.problem.own == 2 else sliced)


def draw_plane_law(panel: Axes, scene: Scene, pair: tuple[int, int], index: int) -> None:
    """One input as a map of colours."""
    plane = _Slice(scene, list(pair))
    x, y, states = plane.grid(LAW_GRID)
    inputs = np.array([scene.inputs(row)[:, index] for row in np.split(states, LAW_GRID)])
    known = inputs[np.isfinite(inputs)]
    if len(known) and np.ptp(known) <= _CONSTANT * np.abs(known).max() + _NOTHING:
        # Contours of a constant would draw its rounding errors.
        panel.set_facecolor(style.PLAIN)
        text = f"{scene.input_name(index)} = {np.round(known[0], 12) + 0.0:.6g} throughout"
        panel.text(0.5, 0.5, text, ha="center", va="center", transform=panel.transAxes)
    elif len(known):
        # A saturated input lies on the last level but for its rounding, which would show as holes.
        spare = _OFF_LEVEL * np.ptp(known)
        inputs = np.ma.masked_invalid(inputs).clip(known.min() + spare, known.max() - spare)
        colours = panel.contourf(x, y, inputs, 14, cmap="cividis")
        panel.figure.colorbar(colours, ax=panel, label=scene.input_name(index))
    panel.fill(*plane.outline(scene.problem.roi).T, fill=False, edgecolor="white", linewidth=1)
    plane.frame(panel, scene.law_title())


def _modes(panel: Axes, plane: _Slice) -> None:
    for mode, (colour, name) in zip(
        plane.scene.problem.modes, style.modes(plane.scene.problem.modes), strict=True
    ):
        if len(corners := plane.outline(mode.region)):
            panel.fill(*corners.T, facecolor=(colour, 0.16), linewidth=0, label=name, zorder=0)
            panel.fill(*corners.T, fill=False, edgecolor=style.GREY, linewidth=0.5, zorder=2)


def _region(panel: Axes, plane: _Slice) -> None:
    result = plane.scene.result
    x, y, states = plane.grid(REGION_GRID)
    own = states[:, : result.problem.own]
    inside = result.contains(own)
    if not inside.any():
        return
    panel.contourf(x, y, _smoothed(inside), [0.5, 2], colors=[style.REGION], zorder=1)
    panel.fill([], [], facecolor=style.REGION, label="certified region")
    parts, ground = [], result.ground
    if (result.inner_scale is not None or result.storey) and ground.level is not None:
        core = inside & result.inner_roi.contains(states)
        core[core] = ground.value(own[core]) < ground.level
        name = "lyap's own region" if result.storey else "V < level, from which it grew"
        parts.append((core, style.GREEN, name))
    if result.region is not None and (storey := result.region.storey):
        parts.append((inside & storey.contains(states), style.ORANGE, "the spec's V < level"))
    for part, colour, name in parts:
        if part.any():
            panel.contour(x, y, _smoothed(part), [0.5], colors=[colour], zorder=4)
            panel.plot([], [], color=colour, label=name)


def _smoothed(inside: Mask) -> Floats:
    """The share of each grid point's 3 x 3 block that is inside, whose contour has no stairs."""
    padded = np.pad(inside.reshape(REGION_GRID, -1).astype(float), 1, mode="edge")
    return np.asarray(sliding_window_view(padded, (3, 3)).mean(axis=(2, 3)))


def _sets(panel: Axes, plane: _Slice) -> None:
    problem = plane.scene.problem
    outlines = [("ROI", problem.roi, "solid")]
    if plane.scene.result.status is Status.NO_EQUILIBRIUM:
        searched = Polytope.box(problem.near - problem.within, problem.near + problem.within)
        outlines.append(("no equilibrium in here", searched, "dashed"))
    if (box := plane.scene.result.settles_within) is not None:
        outlines.append(
            (style.FINAL_BOX, Polytope.box(problem.near - box, problem.near + box), "dashed")
        )
    if problem.goal is not None:
        outlines.append(("goal", problem.goal, "dashed"))
    for name, polytope, dashes in outlines:
        corners = plane.outline(polytope)
        panel.fill(*corners.T, fill=False, linewidth=1.4, linestyle=dashes, label=name, zorder=7)


def _trajectories(panel: Axes, plane: _Slice) -> None:
    scene = plane.scene
    # The grid's outer ring lies in the margin, outside the ROI.
    starts = plane.grid(2 + (START_GRID if scene.problem.own == 2 else SLICE_START_GRID))[2]
    starts[:, scene.problem.own :] = scene.problem.memory
    starts = np.vstack([starts[scene.problem.roi.contains(starts)], *scene.failing])
    paths, converged = scene.trajectories(starts)
    for chosen, colour, name in (
        (converged, style.BLUE, f"{scene.path_name}: {scene.good_end}"),
        (~converged, style.VERMILION, f"{scene.path_name}: ends elsewhere"),
    ):
        if chosen.any():
            lines = LineCollection(list(paths[chosen][:, :, plane.axes]), label=name, zorder=3)
            lines.set(color=colour, linewidth=0.6, alpha=0.7)
            panel.add_collection(lines, autolim=False)
            panel.plot(*starts[chosen][:, plane.axes].T, ".", color=colour, ms=3, zorder=3)


def _clip(corners: Floats, excess: Floats) -> Floats:
    """The part of a convex polygon where an affine function, given at its corners, is <= 0."""
    kept = []
    for here in range(len(corners)):
        before = here - 1
        if (excess[before] > 0) != (excess[here] > 0):
            share = excess[before] / (excess[before] - excess[here])
            kept.append(corners[before] + share * (corners[here] - corners[before]))
        if excess[here] <= 0:
            kept.append(corners[here])
    return np.array(kept).reshape(-1, 2)
