"""Warn where a certificate about approximate samples is not borne out by the true flow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..claims.region import Region, quadratic
from ..claims.result import Result
from ..claims.volume import spread_over
from ..maths.arrays import Floats, Mask
from ..maths.balls import Undefined
from ..maths.stability import spectral_radius
from ..model.frame import Frame
from ..model.loop import Loop
from ..model.simulation import Behaviour, Simulator
from ..wording import vector

_STATES = 64
_NEUTRAL = 1 - 1e-9
_ARRIVED = 0.5
"""A path has arrived once it is below the level, at this share of the least V among the starts."""
_PATIENCE = 100


def doubts(result: Result) -> tuple[str, ...]:
    """It simulates the nominal loop, and proves nothing."""
    problem, region = result.problem, result.region
    if problem.unsampled is None or region is None or result.interrupted or result.ground.P is None:
        return ()
    try:
        finding = _disagreement(result, region, _true_frame(result, region.frame))
    except (Undefined, OverflowError, np.linalg.LinAlgError):
        return ()
    if finding is None:
        return ()
    return (
        f"the verdict is about the plant as sampled {problem.source.sampling}, and simulation of "
        f"the differential equation disagrees: {finding}; use `method: exact`",
    )


def _true_frame(result: Result, frame: Frame) -> Frame:
    assert result.problem.unsampled is not None
    (hold, graph), n, system = result.problem.unsampled, frame.n, result.problem.system
    modes = tuple(
        mode
        if (rates := mode.rates) is None
        else replace(mode, A=rates[:, :n], B=rates[:, n:-1], c=rates[:, -1], exact_c=None)
        for mode in system.modes
    )
    system = replace(system, modes=modes, dynamics=graph, hold=hold)
    return Frame.of(Loop.of(system, frame.loop.exits), frame.origin, frame.unit)


def _disagreement(result: Result, region: Region, true: Frame) -> str | None:
    converges = result.settles_within is None
    modulus = spectral_radius(true.slope_beside_origin)
    if converges and result.local_matrix is not None and modulus > _NEUTRAL:
        return f"its largest pole has modulus {modulus:.6g}, so it does not contract"
    # A start in the core whose true step keeps to it, and lowers V, needs no further look.
    y, now = _starts(region), region.frame.linear_path(result.ground.order or 0)
    following, P = true.following(y), now.T @ region.frame.matrix_in(region.P) @ now
    fine = region.is_below_level(y) & region.is_below_level(np.nan_to_num(following, nan=1e30))
    before, after = (region.value(true.states(each)) for each in (y, following))
    y = y[:, ~(fine & ((after < before) | (not converges)))]
    least = _ARRIVED * quadratic(P, y).min(initial=np.inf) if converges else np.inf

    def has_arrived(states: Floats) -> Mask:
        return np.asarray(region.is_below_level(states) & (quadratic(P, states) < least))

    mid_turn = true.mid_turn(*true.box_around(result.problem.roi))
    found, _ = Simulator(true, has_arrived, _PATIENCE, mid_turn=mid_turn).behaviours(y)
    for start in y.T[(found != Behaviour.CONVERGES) & (found != Behaviour.UNDECIDED)][:1]:
        fate = "converge" if converges else "settle"
        return f"from {vector(true.states(start))} it does not {fate} inside the domain"
    return None


def _starts(region: Region) -> Floats:
    """Certified states: spread over the ROI, and near the edge of the set below the level."""
    frame, y = region.frame, spread_over(region, _STATES)
    if np.isfinite(region.level):
        rays = np.random.default_rng(0).standard_normal((frame.n, _STATES))
        rays *= np.sqrt(0.98 * region.level) / np.linalg.norm(rays, axis=0)
        y = np.hstack([y, frame.round_axes(frame.matrix_in(region.P)) @ rays])
    return y[:, region.contains(frame.states(y)) & y.any(axis=0)]
