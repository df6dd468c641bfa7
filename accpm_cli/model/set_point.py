"""Make modes agree exactly at a set point that they all hold still but for a rounding.

Typed in decimals, 0.9 * 1 + 0.1 is 1 + 3e-17. Modes that meet at such a point then have an
equilibrium each, or none, and the facets between them pass it by. Neither is what was meant.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..maths.arrays import Floats
from ..maths.balls import Balls
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..wording import rounded_up, state_text
from .decimals import typed_sum, typed_to_miss
from .disturbed import Disturbed
from .disturbed_frames import Frames
from .frame import Frame, units_for
from .loop import Loop
from .problem import Mode, Problem

COARSEST = 1e-7
"""No more than this share of the ROI's half-width is ever mended as a rounding, however far from 0
the coordinates are."""

_OF_TERMS = 2e-13
"""A sum is zero but for rounding below this share of its terms. It allows for fifteen printed
digits, and for the error of a matrix exponential."""
_LAST_BITS = 1e-15
"""No more than this share of the terms may be mended where `within` would hang on it."""
_OF_STATE = 1e-15
"""An entry that should be 0 may hold this share of the largest, after a change of coordinates."""
_BLUR = 1e-10
"""A slow loop turns a rounding of c into a shift of its equilibrium that is this many times the
size of the state."""
_WIDEST_BLUR = 1e-3
_SIDES = 8
"""The loop's slopes are sampled in this many directions from the point, and in their opposites."""


def pinned(problem: Problem, point: Floats) -> Problem | None:
    """The problem with this exact equilibrium; None unless that takes no more than a rounding.

    Facets that nearly pass through the point are put through it, and each mode that then holds it
    gets the c under which it stays. Numbers with few digits say exactly whether that was meant.
    Otherwise the change must be small in c, and also in the equilibrium of a slow loop.
    """
    lower, upper = problem.unscaled_roi.bounds
    half, x = (upper - lower) / 2, Rational.of(point)

    def through(modes: tuple[Mode, ...]) -> tuple[Mode, ...]:
        return tuple(replace(m, region=_through(m.region, point, half)) for m in modes)

    modes = through(problem.modes)
    loop = Loop.of(replace(problem.system, modes=modes))
    if not (successors := loop.successors(x)):
        return None
    u = loop.lift(Balls(x)).mid[loop.n :].floats()[: problem.network.outputs]
    w, mended, worst = np.r_[point, u, 1.0], list(modes), 0.0
    for index, following in successors.items():
        mode, miss = modes[index], following - x
        if not miss.num.any():
            continue
        terms = np.abs(np.c_[mode.A, mode.B, mode.c]) @ np.abs(w) + np.abs(point)
        if not (abs(miss).floats() <= _rounding(terms, half, point, half)).all():
            return None
        meant = _typed_to_rest(mode, w) if problem.dynamics is None else None
        if not (_stays_put(problem, loop, index, w, miss.floats()) if meant is None else meant):
            return None
        mended[index] = _with_shift(mode, (mode.shift - miss).reduced())
        worst = max(worst, float(abs(miss).floats().max()))
    moves = (
        abs(a.region.exact[1] - b.region.exact[1])
        for a, b in zip(modes, problem.modes, strict=True)
    )
    worst = max(worst, *(float(move.floats().max(initial=0)) for move in moves))
    if not worst:
        return problem
    warning = (
        f"the plant misses the equilibrium {state_text(point)} by a rounding, so its modes were "
        f"made to agree there exactly: no `c` or `h` moved by more than {rounded_up(worst, 2)}"
    )
    unmended = problem.unmended and through(problem.unmended)
    warnings = (*problem.warnings, warning)
    return replace(problem, modes=tuple(mended), unmended=unmended, warnings=warnings)


def blur(equilibrium: Floats, unit: Floats) -> float:
    """How far from an equilibrium, in units, rounding the plant's numbers can change the loop."""
    return min(_BLUR * float(np.abs(equilibrium / unit).max()), _WIDEST_BLUR)


def _typed_to_rest(mode: Mode, w: Floats) -> bool | None:
    """Whether a mode holds w = (x, u, 1) still in decimals; None if they have many digits."""
    rows = np.c_[mode.A, mode.B, mode.c] if mode.rates is None else mode.rates
    own = np.full(len(rows), -float(mode.rates is None))
    pairs = zip(np.c_[rows, own], w, strict=False)
    sums = [typed_sum(row, np.r_[w, state]) for row, state in pairs]
    return False if any(sums) else None if None in sums else True


def _stays_put(problem: Problem, loop: Loop, index: int, w: Floats, miss: Floats) -> bool:
    """Whether a mode that misses w = (x, u, 1) by so much has its own equilibrium close by."""
    n, mode, unit = loop.n, problem.modes[index], units_for(problem.unscaled_roi)
    point, slopes = w[:n], _slopes(problem, loop, index, w[:n], unit)
    try:
        drift = np.abs(np.linalg.solve(np.eye(n) - slopes, (miss / unit)[:, None])).max(axis=(0, 2))
    except np.linalg.LinAlgError:
        return False
    if not (drift <= COARSEST * min(problem.source.scale, 1)).all():
        return False
    if (np.abs(point - problem.near) + drift * unit <= problem.within).all():
        return True
    terms = np.abs(np.c_[mode.A, mode.B, mode.c]) @ np.abs(w) + np.abs(point)
    terms += np.abs(slopes).max(axis=0) @ np.abs(point / unit) * unit
    computed = 0.0 if mode.error is None else mode.error @ np.abs(w)
    return bool((np.abs(miss) <= _LAST_BITS * terms + computed).all())


def _slopes(problem: Problem, loop: Loop, index: int, point: Floats, unit: Floats) -> Floats:
    """A mode's matrices (count, n, n) all around the point, at the corners of any ranges."""
    n, x = loop.n, Rational.of(point)
    uncertainty = problem.uncertainty
    frames = Frames.of(Disturbed.of(loop, uncertainty, x, unit)) if uncertainty else None
    frame = (frames.wide if frames else Frame.of(loop, x, unit)).unheld
    corners = frames.corners if frames else np.zeros((0, 1))
    y = COARSEST * np.random.default_rng(0).uniform(-1, 1, (n, _SIDES))
    y = np.vstack([np.tile(np.c_[y, -y], corners.shape[1]), corners.repeat(2 * _SIDES, axis=1)])
    lifted = loop.lift(Balls(x))
    acting = (k for k, p in enumerate(loop.pieces) if p.mode == index and p.holds(lifted))
    with np.errstate(all="ignore"):
        found = np.vstack([frame.jacobians(y, np.full(y.shape[1], k))[:, :n, :n] for k in acting])
    found[:, : loop.moving] /= problem.hold or 1
    return found + np.eye(n) * loop.is_flow


def _rounding(terms: Floats, widths: Floats, point: Floats, half: Floats) -> Floats:
    """What counts as zero in sums with these terms, which vary by these widths over the ROI."""
    stray = _OF_STATE * np.abs(point / half).max() * widths
    return np.asarray(np.minimum(_OF_TERMS * terms + stray, COARSEST * widths))


def _through(region: Polytope, point: Floats, half: Floats) -> Polytope:
    """The region, with each facet that nearly holds the point moved onto it."""
    sizes, slack = np.abs(region.F), region.slack(Rational.of(point))
    terms = sizes @ np.abs(point) + np.abs(region.h)
    close = abs(slack).floats() <= _rounding(terms, sizes @ half, point, half)
    for row in np.flatnonzero(close):
        close[row] = not typed_to_miss(region.F[row], region.h[row], point)
    if not close.any():
        return region
    h = region.exact[1]
    moved = Polytope.of(region.F, (h - slack).where(close, h).fractions())
    return replace(region, h=moved.h, exact_h=moved.exact_h)


def _with_shift(mode: Mode, c: Rational) -> Mode:
    rounded = c.floats()
    return replace(mode, c=rounded, exact_c=None if Rational.of(rounded).equals(c) else c)
