"""The closed loop in exact rationals: a gate graph v(x), then affine pieces under guards."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..maths.algebra import solve
from ..maths.arrays import Floats, Mask
from ..maths.balls import Balls, Undefined
from ..maths.functions import JUMPS
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from .domain import exits_of, lifted, with_inputs
from .layers import Layers, controller_layers, gate_inputs, plant_layers
from .network import Network
from .problem import Mode, System

MAX_PIECES = 5000
"""The most pairs of a mode and an active set of the projection."""


@dataclass(frozen=True, eq=False)
class Piece:
    """x+ = step @ w + shift wherever G @ w <= g, for w = (x, v) and v the graph's output.

    A piece is a mode with, if the input is projected, one active set of the projection. For a
    differential equation x+ is x plus its rate, so that an equilibrium is a fixed point here too.
    """

    mode: int
    step: Rational
    shift: Rational
    G: Rational
    g: Rational

    def slack(self, w: Balls) -> Balls:
        return w.mapped(-self.G, self.g)

    def holds(self, w: Balls) -> bool:
        """Whether it surely acts."""
        return bool((self.slack(w).low.num >= 0).all())

    def __call__(self, w: Balls) -> Balls:
        return w.mapped(self.step, self.shift)


@dataclass(frozen=True, eq=False)
class Loop:
    """A system as every verifier and checker reads it. No weight in it is rounded."""

    system: System
    layers: Layers
    """The controller, with its offset removed and box limits as gates, and then the plant's graph
    if it has one. The last layer is linear, and its output v starts with the input u."""
    pieces: tuple[Piece, ...]
    exits: tuple[Polytope, ...]
    """Closed sets of states that, with `input_exits`, cover the outside of the domain."""
    cut: int
    """The number of the controller's layers. The plant's read only the state and their last."""
    input_exits: tuple[Polytope, ...] = ()
    """Closed sets of w = (x, u). There are some only if a mode has a guard."""

    @staticmethod
    def of(system: System, exits: tuple[Polytope, ...] | None = None) -> Loop:
        """Raises Undefined if the controller has no value where its offset is taken.

        The `exits` may be given if they are known, and no mode has a guard.
        """
        box = None if projects(system) else system.limits
        layers = controller_layers(system.network, system.offset_at, box, system.steady)
        _refuse_too_many_pieces(system)
        # A graph that only watches limits adds nothing to the next state.
        last = system.dynamics.layers[-1] if system.dynamics else None
        acts = last is not None and any(W.any() for _, W in last.terms)
        if any(mode.guard for mode in system.modes) and (projects(system) or acts):
            raise InputError("regions over the input take a plant of matrices and a box of limits")
        pieces = [piece for index in range(len(system.modes)) for piece in _pieces(system, index)]
        (outside, on_input), cut = exits_of(system) if exits is None else (exits, ()), len(layers)
        if system.dynamics is not None:
            n = system.network.inputs
            if system.dynamics.outputs != n * len(system.modes) or (acts and projects(system)):
                raise InputError("a plant of equations takes one mode, and only a box of limits")
            plant, step, shift = plant_layers(system.dynamics, n, cut)
            steps, shifts = np.split(step, len(system.modes)), shift.reshape(-1, n)
            pieces = [_extended(piece, steps[piece.mode], shifts[piece.mode]) for piece in pieces]
            on_input = tuple(with_inputs(cell, step.shape[1] - cell.size) for cell in on_input)
            layers = (*layers, *plant)
        if system.hold is not None:
            if system.keep_in is not None or any(mode.guard for mode in system.modes):
                raise InputError("a true flow takes no `keep_in_roi` and no regions over the input")
            own = Rational.identity(pieces[0].step.shape[1])[: system.network.inputs]
            pieces = [replace(piece, step=piece.step + own) for piece in pieces]
        if system.hold and system.moving:
            _require_one_update(pieces, system.moving, system.network)
        return Loop(system, layers, tuple(pieces), outside, cut, on_input)

    @property
    def n(self) -> int:
        return self.system.network.inputs

    @property
    def m(self) -> int:
        """The size of v."""
        return len(self.layers[-1].bias)

    @property
    def is_flow(self) -> bool:
        """Whether the plant is a differential equation."""
        return self.system.hold is not None

    @property
    def is_held(self) -> bool:
        return bool(self.system.hold)

    @property
    def is_continuous(self) -> bool:
        return self.system.hold == 0

    @property
    def moving(self) -> int:
        """How many entries of a flow's state are the plant's own."""
        return self.system.moving or self.n

    @cached_property
    def is_smooth(self) -> bool:
        """Whether it has a part that is not piecewise affine."""
        return any(layer.function for layer in self.layers)

    @cached_property
    def has_jumps(self) -> bool:
        return any(layer.function in JUMPS for layer in self.layers)

    def gate_inputs(self, x: Balls) -> list[Balls]:
        """Each layer's input to its gates at a state; the last is v. Raises Undefined."""
        offset, at_offset = self.system.offset_at, False
        if offset is not None:
            read = x[self._read]
            at_offset = read.radius is None and read.mid.equals(Rational.of(offset[self._read]))
        return gate_inputs(self.layers, x, at_offset=at_offset)

    @cached_property
    def _read(self) -> Mask:
        """The states that the controller reads."""
        terms = (term for layer in self.system.network.layers for term in layer.terms)
        return np.asarray(np.any([W.any(axis=0) for source, W in terms if not source], axis=0))

    def lift(self, x: Balls) -> Balls:
        """w = (x, v(x))."""
        return Balls.join([x, self.gate_inputs(x)[-1]])

    def likeliest_piece(self, w: Balls) -> Piece:
        """The piece whose guards hold best, or fail least."""
        return max(self.pieces, key=lambda piece: min(piece.slack(w).mid.fractions(), default=0))

    def images(self, x: Balls) -> dict[int, Balls]:
        """The next state under each mode that surely may act; none if it may be undefined."""
        try:
            w = self.lift(x)
        except Undefined:
            return {}
        found = {piece.mode: piece(w) for piece in self.pieces if piece.holds(w)}
        return {
            mode: Balls(y.mid.reduced()) if y.radius is None else y.rounded()
            for mode, y in found.items()
        }

    def successors(self, x: Rational) -> dict[int, Rational]:
        """Those of the images that are known exactly, as all are in a piecewise-affine loop."""
        return {mode: y.mid for mode, y in self.images(Balls(x)).items() if y.radius is None}


def projects(system: System) -> bool:
    """Whether the input's projection is more than a clip of each entry."""
    return system.keep_in is not None or (system.limits is not None and not system.limits.is_box)


def admissible(system: System, mode: Mode) -> tuple[Rational, Rational, Rational]:
    """(Cx, Cu, d) such that the inputs admissible under a mode are Cx x + Cu u <= d."""
    n, m = mode.B.shape
    Cu, d = (system.limits or Polytope.everything(m)).exact
    Cx = Rational.zeros(len(d), n)
    if system.keep_in is None:
        return Cx, Cu, d
    F = system.keep_in.exact[0]
    return (
        Rational.join([Cx, F @ Rational.of(mode.A)]),
        Rational.join([Cu, F @ Rational.of(mode.B)]),
        Rational.join([d, system.keep_in.slack(mode.shift)]),
    )


def _require_one_update(pieces: list[Piece], moving: int, network: Network) -> None:
    """What is held between samples must follow from the state and the input, in every piece."""
    first, *others = (Rational.join([p.shift[:, None], p.step], axis=1)[moving:] for p in pieces)
    beyond = first.num[:, 1 + network.inputs + network.outputs :]
    if beyond.any() or not all(map(first.equals, others)):
        raise InputError(
            "under `exact`, what the plant recalls must be affine in the state and the input"
        )


def _refuse_too_many_pieces(system: System) -> None:
    if not projects(system):
        return
    rows = sum(len(part.h) for part in (system.limits, system.keep_in) if part is not None)
    sets = sum(math.comb(rows, size) for size in range(system.network.outputs + 1))
    if sets * len(system.modes) > MAX_PIECES:
        raise InputError(
            f"the projection has {sets * len(system.modes):,} active sets over all modes, and the "
            f"limit is {MAX_PIECES:,}: give `limits` or the ROI fewer facets"
        )


def _pieces(system: System, index: int) -> Iterator[Piece]:
    mode = system.modes[index]
    n, m = mode.B.shape
    step, shift = Rational.of(np.hstack([mode.A, mode.B])), mode.shift
    G, h = lifted(mode).exact
    if not projects(system):
        yield Piece(index, step, shift, G, h)
        return
    # By the KKT conditions u = v - Cu[active]' y, with y >= 0 and the active rows tight; some
    # active set with independent rows always serves. Each map below acts on (x, v, 1).
    Cx, Cu, d = admissible(system, mode)
    excess = Rational.join([Cx, Cu, -d[:, None]], axis=1)
    unprojected = Rational.join([step, shift[:, None]], axis=1)
    region = Rational.join([G, -h[:, None]], axis=1)
    for size in range(m + 1):
        for chosen in itertools.combinations(range(len(d)), size):
            active = list(chosen)
            y = solve(Cu[active] @ Cu[active].T, excess[active])
            if y is None:
                continue
            change = Cu[active].T @ y
            others = [row for row in range(len(d)) if row not in chosen]
            guards = Rational.join([region, -y, excess[others] - Cu[others] @ change])
            # A guard with no variable in it either always holds, or rules the piece out.
            varies = (guards.num[:, :-1] != 0).any(axis=1)
            if (guards.num[~varies, -1] <= 0).all():
                total, kept = unprojected - step[:, n:] @ change, guards[varies]
                yield Piece(index, total[:, :-1], total[:, -1], kept[:, :-1], -kept[:, -1])


def _extended(piece: Piece, step: Floats, shift: Floats) -> Piece:
    """The piece with a further affine map added, of a longer w."""

    def padded(matrix: Rational) -> Rational:
        more = Rational.zeros(len(matrix), step.shape[1] - matrix.shape[1])
        return Rational.join([matrix, more], axis=1)

    total = padded(piece.step) + Rational.of(step), piece.shift + Rational.of(shift)
    return Piece(piece.mode, *total, padded(piece.G), piece.g)
