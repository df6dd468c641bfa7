"""What a witness of `infeasible` shows: paths on which no P of its order can make V fall."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ..maths.algebra import is_definite
from ..maths.balls import Balls
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..model.disturbed import Disturbed
from ..model.loop import Loop
from ..model.problem import Problem
from .neighbourhood import Neighbourhood, is_within
from .proof import InfeasibleWitness, RobustWitness

DELTA = Fraction(1, 10**9)
"""`infeasible` rules out every P whose least eigenvalue exceeds DELTA times its trace.

That is in a frame's coordinates. With no such allowance, a state that steps straight outwards
would be no witness unless it did so exactly.
"""
_NO_SAMPLES = "under a held input, only a second equilibrium is a witness"


def exact_path(loop: Loop, roi: Polytope, x: Rational, modes: list[int]) -> list[Balls] | None:
    """The path from x under these modes; None unless x is in the ROI and each mode may act."""
    if (roi.slack(x).num < 0).any():
        return None
    path = [Balls(x)]
    for mode in modes:
        following = loop.images(path[-1]).get(mode)
        if following is None:
            return None
        path.append(following)
    return path


def cut_sum(
    loop: Loop, roi: Polytope, witness: InfeasibleWitness, decay: float = 0.0
) -> Balls | str:
    """S, the weighted sum of the witness's cut matrices; or else what is wrong with its paths.

    If V fell on every path, as fast as `decay` asks, then <S, P> < 0.
    """
    weights, n = witness.weights, loop.n
    if not np.isfinite(weights).all():
        return "it holds a number that is not finite"
    if (weights < 0).any() or not weights.any():
        return "its weights must not be negative, nor all zero"
    size, origin = witness.modes.shape[1] * n, Balls.of(witness.origin, witness.doubt)
    S = Balls(Rational.zeros(size, size))
    if witness.at_rest is not None:
        other = Neighbourhood(loop, witness.starts[0], witness.at_rest)
        apart = ((other.at - origin).clearance.num > 0).any()
        if apart and other.is_equilibrium() and other.is_interior(roi):
            return S
        return "its box is not shown to hold another equilibrium in the ROI"
    inverse = Balls(Rational.of(1 / witness.unit))
    for index, modes in enumerate(witness.modes.tolist()):
        path = exact_path(loop, roi, witness.starts[index], modes)
        if path is None or not ((path[0] - origin).clearance.num > 0).any():
            return f"path {index} is no path in the domain from the ROI, or is the equilibrium"
        z = Balls.join([(x - origin) * inverse for x in path])
        if (cut := _cut(loop, z[:-n], z[n:])) is None:
            return _NO_SAMPLES
        cut += z[:-n, None] @ z[None, :-n] * Balls(Rational.of(decay))
        S += cut * Balls(Rational.of(weights[index]))
    return S


def _cut(loop: Loop, now: Balls, later: Balls) -> Balls | None:
    """The matrix D such that V falls only if <D, P> < 0; None if it is not known."""
    if not loop.is_flow:
        return later[:, None] @ later[None] - now[:, None] @ now[None]
    rate = later - now
    if loop.is_held and (rate.mid.num.any() or rate.radius is not None):
        return None
    return now[:, None] @ rate[None] + rate[:, None] @ now[None]


def robust_cut_sum(
    loops: Disturbed, problem: Problem, witness: RobustWitness, order: int
) -> Balls | str:
    """As `cut_sum`. Where several modes may act, each step takes the first that surely does."""
    weights, n, ranges = witness.weights, loops.n, loops.uncertainty.values
    if loops.uncertainty.constant or len(loops.uncertainty.rounding.used):
        return "it chooses its values freely, which a constant or a rounding does not allow"
    if not all(np.isfinite(part).all() for part in (weights, witness.states, witness.values)):
        return "it holds a number that is not finite"
    if (weights < 0).any() or not weights.any():
        return "its weights must not be negative, nor all zero"
    if ((witness.values < ranges.lower) | (witness.values > ranges.upper)).any():
        return "one of its values is outside its range"
    origin, inverse = Balls(witness.origin), Balls(Rational.of(1 / witness.unit))
    S, settle = Balls(Rational.zeros(*[(order + 1) * n] * 2)), problem.settle
    for index, (state, values) in enumerate(zip(witness.states, witness.values, strict=True)):
        x = Balls(Rational.of(state))
        settled = x.mid.equals(origin.mid) or (
            settle is not None and is_within(x, problem.near, settle)
        )
        if settled or (problem.roi.slack(x.mid).num < 0).any():
            return f"step {index} starts outside the ROI, or within `settle`"
        step = _first_path(loops.wide, Balls.join([x, Balls(Rational.of(values))]), 1)
        paths = [_first_path(loops.nominal, start[:n], order) for start in step]
        if not (paths and all(paths)):
            return f"step {index}, or V's look ahead from it, leaves the domain"
        now, later = (Balls.join([(y - origin) * inverse for y in path]) for path in paths)
        if loops.nominal.is_held or (cut := _cut(loops.nominal, now, later)) is None:
            return _NO_SAMPLES
        S += cut * Balls(Rational.of(weights[index]))
    return S


def _first_path(loop: Loop, x: Balls, steps: int) -> list[Balls]:
    """Empty if it leaves the domain."""
    path = [x]
    for _ in range(steps):
        if not (images := loop.images(path[-1])):
            return []
        path.append(images[min(images)])
    return path


def rules_out(S: Balls, allowance: Fraction = DELTA) -> bool:
    """Whether <S, P> >= 0 for each P whose least eigenvalue is at least this share of its trace."""
    # The sum of the radii bounds what they can take from the trace, or from an eigenvalue.
    doubt = Fraction(S.doubt.num.sum(), S.doubt.den)
    trace = Fraction(np.trace(S.mid.num), S.mid.den) - doubt
    shifted = S.mid + Rational.identity(len(S)) * (allowance * trace - doubt)
    return trace >= 0 and is_definite(shifted, strictly=False)


def exception_to(S: Balls) -> str:
    """The end of a sentence that rules out a class: which functions its witness leaves open."""
    if rules_out(S, Fraction(0)):
        return ""
    return f", unless the least eigenvalue of its P is below {float(DELTA):g} of the trace"
