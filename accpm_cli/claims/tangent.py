"""A positively homogeneous loop that covers a smooth one near its equilibrium.

Decrease of the smooth loop on the boundary of a box shows nothing about the inside. But there each
smooth gate changes by its slope, to within a sector, times the change of its input. The loop that
allows every such slope has every true path in the box among its own, and looks the same at every
scale. So its decrease on one shell gives decrease of the true loop on the whole box.

Under a held input those slopes hold on a larger box, which is the tangent loop's domain.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..maths.arrays import Floats
from ..maths.balls import Balls
from ..maths.polytope import Polytope
from ..maths.rational import Rational, round_up
from ..model.layers import ExactLayer
from ..model.loop import Loop, Piece
from ..model.network import Layer
from ..model.problem import System
from .neighbourhood import SWEEP, Neighbourhood
from .spreads import at_kink

MOST_DOUBT = 2.0**-500
"""The equilibrium is known to this share of the units. The kernel's least allowance covers it."""
LEAST_RADIUS = 2.0**-300
"""In units: the box around the equilibrium is wider than that doubt by far."""
SHELL = 0.5
"""The shell lies between the box and this share of it."""

_WIDER = 1 + 2.0**-20


def covering(half_widths: Floats) -> Floats:
    """A box about the true equilibrium that holds this one about the stored state."""
    return half_widths * _WIDER


def around_cube(basis: Floats, unit: Floats) -> Floats:
    """Just under the half-widths of the box around the unit cube of a chart, for the user."""
    return np.asarray(np.abs(basis).sum(axis=1) * unit / _WIDER)


def tangent_loop(
    around: Neighbourhood, order: int, half_widths: Floats, shell: Floats | None = None
) -> Loop:
    """The loop of deviations that covers order + 1 steps from a box in which there is room.

    `shell` is the half-widths of a box around its shell, if that is not the edge of this box.
    """
    lifts = around.steps(order, covering(half_widths)).lifts
    layers = (
        _straightened(layer, a, [lift.slopes[index] for lift in lifts])
        for index, (layer, a) in enumerate(zip(around.loop.layers, around.gate_inputs, strict=True))
    )
    pieces = (_cone(piece, around.w) for piece in around.pieces)
    # Its states are deviations, so no set of the true loop's states may go with it.
    true, everywhere = around.loop.system, Polytope.everything(around.loop.n)
    modes = tuple(replace(mode, region=everywhere) for mode in true.modes)
    system = System(modes, true.network, hold=true.hold, pushes=true.pushes, moving=true.moving)
    exits = []
    if around.loop.is_held:
        axes = np.eye(around.loop.moving, around.loop.n)
        reach = SWEEP / _WIDER * (half_widths if shell is None else shell)[: len(axes)]
        exits = Polytope(np.vstack([axes, -axes]), np.tile(reach, 2)).outsides()
    return Loop(system, tuple(layers), tuple(pieces), tuple(exits), around.loop.cut)


def _straightened(layer: ExactLayer, a: Balls, slopes: list[Balls]) -> ExactLayer:
    """The layer without a bias, given its slopes at each step. An exact kink stays one."""
    slope, kept = slopes[0].mid.floats(), at_kink(layer, a) & (a.doubt.num == 0)
    misses = [(abs(each.mid - Rational.of(slope)) + each.doubt).fractions() for each in slopes]
    sector = np.where(kept, 0.0, [round_up(max(steps)) for steps in zip(*misses, strict=True)])
    below, above = (
        np.where(kept, side, slope) for side in (layer.floats.below, layer.floats.above)
    )
    return ExactLayer(
        Layer(layer.floats.terms, np.zeros(len(a)), below, above),
        layer.terms,
        Balls(Rational.zeros(len(a))),
        Rational.of(below),
        Rational.of(above),
        sector=sector if sector.any() else None,
    )


def _cone(piece: Piece, w: Balls) -> Piece:
    """The piece in deviations, with only the guards that pass through the equilibrium."""
    through = piece.slack(w).low.num == 0
    return Piece(piece.mode, piece.step, piece.shift * 0, piece.G[through], piece.g[through] * 0)
