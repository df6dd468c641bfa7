"""What `unstable` shows: the loop's matrix at the equilibrium has too large an eigenvalue.

That is a fact about the stored floats. Rounding moves a fivefold pole by about 1e-3, so a search
also asks whether it is one about the numbers that were typed.
"""

from fractions import Fraction
from functools import reduce
from operator import add

import numpy as np

from ..maths.algebra import is_schur_stable, solve
from ..maths.arrays import Floats
from ..maths.balls import Balls
from ..maths.rational import Rational
from ..maths.stability import has_pole_outside, may_touch_circle
from .neighbourhood import Neighbourhood, over_hold
from .spreads import Spread, lifted

_SQUARINGS = 40
_BITS = 300
_ROUNDING = 2.0**-43
"""A stored number may be off by this share: a thousand roundings, which allows for fifteen printed
digits, merged weights and a matrix exponential."""
_CANCELLING = 100
"""Where only the loop's matrix is known, its entries may be sums of terms this much larger."""
_SCRAMBLERS = (0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93)
"""Each of these odd numbers gives every float another error."""


def of_one_step(around: Neighbourhood, jacobian: Balls) -> Balls:
    """The loop's matrix; under continuous feedback, its exponential over a short time."""
    if not around.loop.is_continuous:
        return jacobian
    fastest = np.abs(np.linalg.eigvals(jacobian.mid.floats())).max()
    step = over_hold(jacobian, jacobian, float(np.ldexp(1.0, -np.frexp(fastest)[1])), len(jacobian))
    return step or Balls(Rational.zeros(*jacobian.mid.shape))


def is_unstable(jacobian: Balls, *, smooth: bool) -> bool:
    """A loop that is linear there needs a modulus of 1, and a smooth one a modulus above 1.

    If no eigenvalue lies outside the unit circle, no power has a trace above the matrix's size.
    """
    if not smooth:
        return not is_schur_stable(jacobian.mid)
    power = jacobian.rounded(_BITS)
    for _ in range(_SQUARINGS):
        trace, doubt = (Fraction(np.trace(x.num), x.den) for x in (power.mid, power.doubt))
        if abs(trace) - doubt > len(power):
            return True
        if np.abs(power.doubt.num).max() >> _BITS > power.doubt.den:
            break
        power = (power @ power).rounded(_BITS)
    return False


def survives_rounding(around: Neighbourhood) -> bool:
    """Whether the loop is unstable at this equilibrium, however its numbers were rounded.

    The errors are put on the plant's entries and the weights, since the matrix may be a small
    difference of large terms.
    """
    if (jacobian := around.slope()) is None:
        return False
    plain = _chained(around, 0)
    changes = [_chained(around, scrambler) - plain for scrambler in _SCRAMBLERS]
    A = jacobian.mid.floats()
    radius = reduce(add, map(abs, changes), jacobian.doubt).floats() + _ROUNDING * np.abs(A)
    if around.loop.is_flow:
        return _flow_survives(around, Balls.of(jacobian.mid, Rational.of(radius)))
    return has_pole_outside(A, radius) or (
        not around.loop.is_smooth and _is_built_in(jacobian.mid, changes[0])
    )


def _flow_survives(around: Neighbourhood, rates: Balls) -> bool:
    """For all these matrices of the closed loop's rates."""
    step: Balls | None = of_one_step(around, rates)
    if (hold := around.loop.system.hold) and (plant := around.slope(held=True)):
        radius = plant.doubt + rates.doubt + abs(plant.mid) * Rational.of(_ROUNDING)
        step = over_hold(rates, Balls.of(plant.mid, radius), hold, around.loop.moving)
    elif hold:
        return False
    return step is not None and has_pole_outside(step.mid.floats(), step.doubt.floats())


def hangs_on_rounding(A: Floats) -> bool:
    """Whether the rounding of a matrix may decide if it is stable."""
    radius, exact = _ROUNDING * np.abs(A), Rational.of(A)
    return (
        may_touch_circle(A, _CANCELLING * radius)
        and not has_pole_outside(A, radius)
        and not _is_built_in(exact, _disturbed(exact, _SCRAMBLERS[0]) - exact)
    )


def _is_built_in(A: Rational, change: Rational) -> bool:
    """Whether A has a pole of modulus 1 or more that no rounded number has a part in.

    `change` is what some errors in those numbers do to A. Either a pole at 1 or -1 outlasts them,
    or they miss an unstable group of states that feed each other.
    """
    identity, other = Rational.identity(len(A)), A + change
    for pole in (identity, -identity):
        if all(solve(matrix - pole, identity[:, :1]) is None for matrix in (A, other)):
            return True
    feeds = (A.num != 0) | (change.num != 0) | np.eye(len(A), dtype=bool)
    feeds = np.linalg.matrix_power(feeds, len(A))
    groups = (np.ix_(group, group) for group in np.unique(feeds & feeds.T, axis=0))
    return any(not change.num[group].any() and not is_schur_stable(A[group]) for group in groups)


def _chained(around: Neighbourhood, scrambler: int) -> Rational:
    """The product of the weights and the gates' slopes at the equilibrium, each with an error."""
    layers, signals = around.loop.layers, [Rational.identity(around.loop.n)]
    box = Spread.box(Rational.of(np.ones(around.loop.n)))
    slopes = lifted(layers, around.gate_inputs, box, tiny=True).slopes
    for layer, slope in zip(layers, slopes, strict=True):
        terms = (_disturbed(W, scrambler) @ signals[source] for source, W in layer.terms)
        signals.append(reduce(add, terms) * _disturbed(slope.mid, scrambler)[:, None])
    step = around.pieces[0].step
    if around.loop.is_flow:
        step -= Rational.identity(step.shape[1])[: len(step)]
    return _disturbed(step, scrambler) @ Rational.join([signals[0], signals[-1]])


def _disturbed(values: Rational, scrambler: int) -> Rational:
    """The values with errors of up to _ROUNDING; with none for the scrambler 0.

    Numbers of equal size are taken to have been typed alike, and get the same error. One with no
    more digits than a float32, such as 1 or 0.5, is taken to be what was meant.
    """
    floats = values.floats()
    digits = np.abs(np.frexp(floats)[0])
    scrambled = (np.abs(floats).view(np.uint64) * np.uint64(scrambler)).view(np.int64) / 2.0**63
    return values + Rational.of(_ROUNDING * floats * scrambled * (digits != digits.astype("f4")))
