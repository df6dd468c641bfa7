"""The claim for each rule of a proof, on a loop with or without uncertain values.

The search and the fast checker both ask here, so that they bound a box alike.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...claims.chart import View
from ...claims.escapes import Escape
from ...claims.storey import Sublevel
from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from ...model.disturbed_frames import Frames
from ...model.frame import Frame
from .claim import NO_THRESHOLD
from .cores import Storey
from .decrease import Decrease, Falling
from .descent import Descent
from .level import Level, Lowering
from .robust import RobustDecrease, RobustLevel

Stepper = Frame | Frames
"""What takes the steps. Each P below is in its coordinates."""


def falling(
    loop: Stepper,
    roi: Polytope,
    P: Floats,
    view: View | None,
    level: float = math.inf,
    inner: float = 0.0,
    decay: float = 0.0,
) -> Falling:
    """V falls on each step from below the level, unless it ends below the inner one."""
    if isinstance(loop, Frames):
        return RobustDecrease(
            loop.wide, 0.0, loop, roi, P, level=level, inner=inner, view=view, decay=decay
        )
    return Decrease(loop, 0.0, loop.cell(roi), P, level=level, view=view, decay=decay)


def staying(
    loop: Stepper,
    roi: Polytope,
    P: Floats,
    view: View | None,
    level: float,
    escapes: Sequence[Escape],
) -> Lowering:
    """No step from below the level takes one of the escapes."""
    if isinstance(loop, Frames):
        return RobustLevel(loop.wide, max(-level, NO_THRESHOLD), loop, roi, P, escapes, view=view)
    return Level.of(loop, roi, P, level, escapes, view)


def descending(
    frames: Frames,
    storey: Sublevel,
    escapes: Sequence[Escape],
    view: View | None,
    core: Frame,
    roi: Polytope,
    P: Floats,
    level: float,
) -> Descent:
    """The user's V falls on the storey, outside the states of `roi` below the core's level."""
    threshold, centre = max(-storey.top, NO_THRESHOLD), (core, core.cell(roi), P, level)
    return Descent(
        frames.wide, threshold, frames, Storey(frames.nominal, storey), escapes, *centre, view=view
    )
