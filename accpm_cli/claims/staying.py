"""An equilibrium that a cell of uncertain values leaves in place, and the loops around it.

For one step under values of the cell, each gate's slope lies in an interval that covers both the
box around the equilibrium and the cell. That gives a tangent loop, as for a smooth loop, which is
homogeneous in the state whatever the values are.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..maths.arrays import Floats
from ..maths.balls import Balls, Undefined
from ..maths.polytope import Polytope
from ..maths.rational import Rational, round_up
from ..model.disturbed import Disturbed
from .neighbourhood import Neighbourhood
from .spreads import Spread, lifted
from .tangent import covering, tangent_loop


def over_cell(loops: Disturbed, lower: Floats, upper: Floats) -> Neighbourhood:
    """The wide loop around the origin's state, for any values between two corners."""
    low, high = (Rational.of(np.r_[np.zeros(loops.n), corner]) for corner in (lower, upper))
    half = Rational.of(loops.unit) * Fraction(1, 2)
    return Neighbourhood(loops.wide, loops.origin + (low + high) * half, (high - low) * half)


def stays(cell: Neighbourhood, n: int) -> bool:
    """Whether the state, the first n entries, is shown to be fixed for all the cell's values."""
    # A held loop's disturbance is added after the sample, so no piece shows it.
    if cell.loop.is_held and (pushes := cell.loop.system.pushes) is not None and pushes.any():
        return False
    try:
        slacks = [piece.slack(cell.w) for piece in cell.pieces]
        if not slacks or any(((s.low.num <= 0) & (s.doubt.num != 0)).any() for s in slacks):
            return False
        if all(_is_at(piece(cell.w)[:n], cell.x[:n]) for piece in cell.pieces):
            return True
        # Balls forget that terms cancel, as in a x + 1 - a. Slopes do not.
        middle = Neighbourhood(cell.loop, cell.x)
        lift = lifted(cell.loop.layers, middle.gate_inputs, Spread.box(cell.at.doubt))
    except Undefined:
        return False
    return lift.to_kink > 1 and all(
        _is_at(piece(middle.w)[:n], cell.x[:n])
        and not lift.w.through(piece.step[:n]).size.num.any()
        for piece in cell.pieces
    )


def tangent_loops(
    loops: Disturbed,
    around: Neighbourhood,
    cell: Neighbourhood,
    roi: Polytope,
    order: int,
    half_widths: Floats,
    shell: Floats | None = None,
) -> Disturbed | None:
    """Loops of deviations that cover the true ones on a box; None if the box has no room.

    `around` is the nominal loop at the equilibrium, which the cell's values leave in place. `shell`
    is as for `tangent_loop`.
    """
    box = np.pad(half_widths, (0, loops.uncertainty.size))
    if cell.room(loops.padded(roi), 0, covering(box)) <= 1:
        return None
    # V looks ahead from the box, and from its image too.
    image = cell.steps(0, covering(box)).spreads[1].size[: loops.n].fractions()
    growth = max(round_up(a / Fraction(b)) for a, b in zip(image, half_widths, strict=True))
    larger = half_widths * 2.0 ** max(0 if loops.wide.is_flow else np.frexp(growth)[1], 1)
    if around.room(roi, order, covering(larger)) <= 1:
        return None
    nominal, wide = tangent_loop(around, order, larger), tangent_loop(cell, 0, box, shell)
    return replace(loops, nominal=nominal, wide=wide, origin=Rational.zeros(wide.n))


def _is_at(x: Balls, state: Rational) -> bool:
    return x.radius is None and x.mid.equals(state)
