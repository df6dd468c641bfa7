"""The box that paths end in, in exact arithmetic. Corners are in a proof's coordinates.

The first box holds the states with V below the inner level. Once paths stay in some box, suppose
that each step from there is y+ = A y + E d + m + W r, for values d and some |r| < 1. After K more
steps they stay in the sum of A^K times that box and of A^k (E d + m + W r) over k < K. For a linear
loop r is only rounding, and that sum is the worst case itself.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..maths.algebra import solve
from ..maths.arrays import Floats
from ..maths.balls import Balls
from ..maths.polytope import Polytope
from ..maths.rational import Rational, root_up, round_down, round_up
from ..model.disturbed import Disturbed

Corners = tuple[Floats, Floats]

MOST_ENTRIES = 2**19
"""The sum may have this many numbers in its terms, which bounds the time that a check takes."""
_BITS = 160


def holds_centre(loops: Disturbed, roi: Polytope, P: Floats, level: float) -> bool:
    """Whether the centre of V is inside the ROI and is shown to be in the region.

    It need be no equilibrium, so V may be large there. A claim about no state would be true.
    """
    loop, centre = loops.nominal, Balls(loops.origin[: loops.n])
    order, paths = len(P) // loop.n - 1, [[centre]]
    for _ in range(max(order, 1)):
        lifted = [(path, loop.lift(path[-1])) for path in paths]
        if not all(any(piece.holds(w) for piece in loop.pieces) for _, w in lifted):
            return False
        paths = [
            [*path, piece(w)]
            for path, w in lifted
            for piece in loop.pieces
            if (piece.slack(w).high.num >= 0).all()
        ]
    stacks = (Balls.join([x - centre for x in path[: order + 1]]) for path in paths)
    values = ((z @ (Balls(Rational.of(P)) @ z)).high.fractions()[0] for z in stacks)
    return bool((roi.slack(centre.mid).num > 0).all()) and all(value < level for value in values)


def first_box(loops: Disturbed, roi: Polytope, P: Floats, inner: float) -> Corners:
    """Around the states of the ROI with V <= inner, for a positive definite P."""
    n, origin = loops.n, loops.origin[: loops.n]
    inverse = solve(Rational.of(P), Rational.identity(len(P))[:, :n])
    assert inverse is not None, "P is positive definite"
    squares = Rational(inverse.num.diagonal().copy(), inverse.den) * Fraction(inner)
    scale = Rational.of(1 / loops.unit[:n])
    reach = np.array(list(map(root_up, (squares * scale * scale).fractions())))
    lower, upper = ((Rational.of(corner) - origin) * scale for corner in roi.bounds)
    return _meet((-reach, reach), lower, upper)


def most_doublings(loops: Disturbed) -> int:
    return max((MOST_ENTRIES // (loops.n * (loops.wide.n + 1))).bit_length() - 1, 0)


def next_box(
    loops: Disturbed, box: Corners, model: Floats, gauge: Floats, doublings: int
) -> Corners:
    """The box that paths end in, if they end in the given one and that remainder holds there."""
    n, q = loops.n, loops.uncertainty.size
    W = solve(Rational.of(gauge), Rational.identity(n))
    if W is None:
        return box
    exact, (middle, half) = Rational.of(model), _middle_and_half(loops.ranges)
    centre = exact[:, n:] @ Rational.join([middle, Rational.of(1.0)])
    terms = Rational.join([centre[:, None], exact[:, n:-1] * half, W], axis=1)
    power, images = Balls(exact[:, :n]), Balls(terms).rounded(_BITS)
    for _ in range(doublings):
        if abs(power.high).num.max() >> _BITS > power.high.den:
            return box
        later = (power @ images).rounded(_BITS)
        images = Balls(
            Rational.join([images.mid, later.mid], axis=1),
            Rational.join([images.doubt, later.doubt], axis=1),
        )
        power = (power @ power).rounded(_BITS)

    blocks, den = images.mid.num.reshape(n, -1, 1 + q + n), images.mid.den
    squares = (blocks[:, :, 1 + q :] ** 2).sum(axis=2)
    lengths = np.array([sum(math.isqrt(x) + 1 for x in row) for row in squares], dtype=object)
    reach = Rational(effects(blocks[:, :, 1 : 1 + q], loops.uncertainty.constant) + lengths, den)
    total = Balls(Rational(blocks[:, :, 0].sum(axis=1), den), reach + images.doubt.sum(axis=1))
    total += power @ Balls(*_middle_and_half(box))
    return _meet(box, total.low, total.high)


def effects(terms: NDArray[Any], constant: Sequence[int]) -> NDArray[Any]:
    """(n,): the most that terms (n, steps, values) add up to, for values from -1 to 1.

    A constant has one sign in all the steps.
    """
    fixed = np.isin(np.arange(terms.shape[2]), constant)
    varying, summed = terms[:, :, ~fixed], terms[:, :, fixed].sum(axis=1)
    return np.asarray(np.abs(varying).sum(axis=(1, 2)) + np.abs(summed).sum(axis=1))


def as_polytope(loops: Disturbed, box: Corners) -> Polytope:
    """The box in the user's coordinates, exactly."""
    lower, upper = _of_user(loops, box)
    identity = np.eye(loops.n)
    return Polytope.of(
        np.vstack([identity, -identity]), [*upper.fractions(), *(-lower).fractions()]
    )


def half_widths(loops: Disturbed, box: Corners, near: Floats) -> Floats:
    """Those of the least box about `near` that holds this one, in the user's coordinates."""
    lower, upper = (abs(corner - Rational.of(near)).fractions() for corner in _of_user(loops, box))
    return np.array([round_up(max(pair)) for pair in zip(lower, upper, strict=True)])


def _of_user(loops: Disturbed, box: Corners) -> list[Rational]:
    unit = Rational.of(loops.unit[: loops.n])
    return [loops.origin[: loops.n] + Rational.of(corner) * unit for corner in box]


def _middle_and_half(box: Corners) -> tuple[Rational, Rational]:
    lower, upper = map(Rational.of, box)
    return (lower + upper) * Fraction(1, 2), (upper - lower) * Fraction(1, 2)


def _meet(box: Corners, lower: Rational, upper: Rational) -> Corners:
    """A box that holds what two have in common."""
    ends = zip(box[0].tolist(), box[1].tolist(), lower.fractions(), upper.fractions(), strict=True)
    pairs = [
        (round_down(Fraction(min(max(c, a), b))), round_up(Fraction(max(min(d, b), a))))
        for a, b, c, d in ends
    ]
    return np.array(pairs)[:, 0], np.array(pairs)[:, 1]
