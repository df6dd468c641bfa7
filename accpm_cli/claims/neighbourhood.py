"""The loop around an equilibrium, in exact arithmetic.

On a small enough box no kink and no guard is met, but those that pass through the equilibrium. A
piecewise-affine loop is then positively homogeneous there, so decrease on the box's boundary gives
decrease inside it. A smooth loop is covered by one that is: see `tangent`. So is any loop under a
held input.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..maths.arrays import Floats
from ..maths.balls import Balls, Undefined
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..model.loop import Loop, Piece
from .cancellation import kinks_cancelled
from .spreads import ENDLESS, Lifted, Spread, at_kink, least_ratio, lifted

SWEEP = 256
"""Under a held input, paths from the box must keep to this multiple of it between two samples."""


@dataclass(frozen=True, eq=False)
class Steps:
    """A box around the equilibrium, followed for some steps."""

    factor: Fraction
    """How much larger it could be, as far as the gates, the guards and the domain go."""
    spreads: list[Spread]
    """The box, and its images."""
    lifts: list[Lifted]


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The loop around the state x; or, with `doubt`, around any one state that close to x."""

    loop: Loop
    x: Rational
    doubt: Rational | None = None

    @cached_property
    def at(self) -> Balls:
        return Balls.of(self.x, self.doubt)

    @cached_property
    def gate_inputs(self) -> list[Balls]:
        return self.loop.gate_inputs(self.at)

    @cached_property
    def w(self) -> Balls:
        return Balls.join([self.at, self.gate_inputs[-1]])

    @cached_property
    def pieces(self) -> list[Piece]:
        """The pieces that may act there."""
        return [piece for piece in self.loop.pieces if (piece.slack(self.w).high.num >= 0).all()]

    def is_equilibrium(self) -> bool:
        """Whether a state there lies in the domain, and is fixed by every mode that contains it."""
        try:
            slacks = [piece.slack(self.w) for piece in self.pieces]
            # A guard passes exactly through the state, or is clear of it.
            if not slacks or any(((s.low.num <= 0) & (s.doubt.num != 0)).any() for s in slacks):
                return False
            if self.at.radius is not None:
                reach = self.newton_reach()
                return reach is not None and bool(((self.at.radius - reach).num > 0).all())
        except Undefined:
            return False
        images = (piece(self.w) for piece in self.pieces)
        return all(image.radius is None and image.mid.equals(self.x) for image in images)

    def newton_reach(self) -> Rational | None:
        """How far from x the map y + C (f(y) - y) takes the box of doubt, for a suitable matrix C.

        This is Krawczyk's test. If that is inside the box then C is regular, and by Brouwer's
        theorem f has a fixed point in the box.
        """
        if len(self.pieces) != 1 or not (self.at.doubt.num > 0).all():
            return None
        box = Spread.box(self.at.doubt)
        (image,) = self.derivative(box)
        move = Spread(image.G - box.G, image.error)
        try:
            C = Rational.of(-np.linalg.inv(move.G.floats() / self.at.doubt.floats()))
        except (np.linalg.LinAlgError, ValueError):
            return None
        miss = Balls(C) @ (self.pieces[0](self.loop.lift(Balls(self.x))) - Balls(self.x))
        return (box + move.through(C)).size + abs(miss.mid) + miss.doubt

    def derivative(self, y: Spread, *, held: bool = False) -> list[Spread]:
        """The image of a spread under each piece, by the slopes that the loop has right there."""
        cut = self.loop.cut if held else None
        w = lifted(self.loop.layers, self.gate_inputs, y, tiny=True, held=cut).w
        return [w.through(piece.step) for piece in self.pieces]

    def is_interior(self, roi: Polytope) -> bool:
        """Whether it lies in the interior of the ROI's intersection with the domain."""
        return bool((self._slack(roi).low.num > 0).all()) and self._off_exits()

    def _slack(self, polytope: Polytope) -> Balls:
        point = self.at if polytope.size == self.loop.n else self.w
        return point.mapped(-polytope.exact[0], polytope.exact[1])

    def _off_exits(self) -> bool:
        cells = (*self.loop.exits, *self.loop.input_exits)
        return all((self._slack(cell).high.num < 0).any() for cell in cells)

    def jacobian(self) -> Balls | None:
        """The loop's matrix at the equilibrium, if it is shown to have one: that of one step, or
        under continuous feedback that of the rates."""
        matrix = self.slope()
        if matrix is None or not self.loop.is_held:
            return matrix
        plant = self.slope(held=True)
        return plant and over_hold(matrix, plant, self.loop.system.hold or 0.0, self.loop.moving)

    def slope(self, *, held: bool = False) -> Balls | None:
        """The matrix of the next state or of the rates; if `held`, under a constant input.

        For a piecewise-affine loop it is exact, and the loop is linear all around.
        """
        n, pairs = self.loop.n, zip(self.loop.layers, self.gate_inputs, strict=True)
        try:
            first, *others = self.derivative(Spread.box(Rational.of(np.ones(n))), held=held)
        except Undefined:
            return None
        if self.loop.is_smooth:
            one = not others and not any(at_kink(*pair).any() for pair in pairs)
        else:
            kinked = first.error.num.any() and not held
            if kinked and (G := kinks_cancelled(self.loop, self.gate_inputs)):
                first, *others = (Spread(p.step @ G, Rational.zeros(n)) for p in self.pieces)
            one = all(not y.error.num.any() and y.G.equals(first.G) for y in (first, *others))
        radius = first.error[:, None] * Rational.of(np.ones(n))
        matrix = first.G - Rational.identity(n) if self.loop.is_flow else first.G
        return Balls.of(matrix.reduced(), radius) if one and self._off_exits() else None

    def room(self, roi: Polytope, order: int, half_widths: Floats) -> Fraction:
        """Above 1 if the box of these half-widths around the equilibrium serves.

        On such a box no kink or guard is met for order + 1 steps but those through the equilibrium,
        the box and its image lie inside the ROI, and those two and the first `order` images inside
        the domain. A piecewise-affine loop allows the box to be scaled by anything less than this.
        For a flow all that is asked of the box alone, or under a held input of SWEEP times the box.
        """
        if not self.is_interior(roi):
            return Fraction(0)
        try:
            steps = self.steps(order, half_widths)
        except Undefined:
            return Fraction(0)
        F, slack = roi.exact[0], self._slack(roi).low
        return min(
            steps.factor, *(least_ratio(slack, y.through(F).size) for y in steps.spreads[:2])
        )

    def steps(self, order: int, half_widths: Floats) -> Steps:
        """The box over order + 1 steps. It is kept, since a bisection asks again for each ROI."""
        key = (order, *half_widths.tolist())
        if key not in self._known:
            self._known[key] = self._steps(order, half_widths)
        return self._known[key]

    @cached_property
    def _known(self) -> dict[tuple[float, ...], Steps]:
        return {}

    def _steps(self, order: int, half_widths: Floats) -> Steps:
        held = self.loop.cut if self.loop.is_held else None
        box = Spread.box(Rational.of(half_widths) * (SWEEP if held else 1))
        spreads, lifts, factors = [box], [], [ENDLESS]
        # To be in such a domain, the first image needs its input too.
        for _ in range(max(order, bool(self.loop.input_exits)) + 1):
            lifts.append(lift := lifted(self.loop.layers, self.gate_inputs, spreads[-1], held=held))
            factors += [lift.to_kink, *(self._to_guard(p, lift.w) for p in self.loop.pieces)]
            image = self._image(lift.w)
            spreads.append(box.then(image, self.loop.moving) if self.loop.is_flow else image)
        for cell in self.loop.exits:
            F, slack = cell.exact[0], self._slack(cell).high
            factors += [_to_reach(slack, y.through(F).size) for y in spreads[: max(order, 1) + 1]]
        for cell in self.loop.input_exits:
            F, slack = cell.exact[0], self._slack(cell).high
            factors += [_to_reach(slack, lift.w.through(F).size) for lift in lifts]
        return Steps(min(factors), spreads, lifts)

    def _to_guard(self, piece: Piece, w: Spread) -> Fraction:
        """The factor at which a distant guard first decides whether the piece acts."""
        slack, size = piece.slack(self.w), w.through(piece.G).size
        if piece in self.pieces:
            return least_ratio(slack.low, size)
        return _to_reach(slack.high, size)

    def _image(self, w: Spread) -> Spread:
        images = [w.through(piece.step) for piece in self.pieces]
        if len(images) == 1:
            return images[0]
        sizes = Rational.join([image.size[None] for image in images])
        return Spread(Rational.zeros(self.loop.n, 1), Rational(sizes.num.max(axis=0), sizes.den))


def over_hold(rates: Balls, plant: Balls, time: float, moving: int) -> Balls | None:
    """The matrix of one sample, from the closed loop's rates and those under a constant input.

    The rows from `moving` on are changes at the sample's end.
    """
    from ..maths.ball_functions import exponential_integral

    try:
        flown = exponential_integral(plant[:moving, :moving], Fraction(time)) @ rates[:moving]
    except Undefined:
        return None
    return (Balls(Rational.identity(len(rates))) + Balls.join([flown, rates[moving:]])).rounded()


def _to_reach(slack: Rational, size: Rational) -> Fraction:
    """A factor below which one row keeps the spread out of a polyhedron."""
    rows = np.flatnonzero(slack.num < 0)
    return max((least_ratio(-slack[row], size[row]) for row in rows), default=Fraction(0))


def is_within(x: Balls, near: Floats, within: Floats) -> bool:
    """Whether a state is as close to the intended equilibrium as the spec asks."""
    return bool(((Rational.of(within) - abs(x.mid - Rational.of(near)) - x.doubt).num >= 0).all())
