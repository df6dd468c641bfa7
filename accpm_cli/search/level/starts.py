"""Where shaping starts from. If the loop's matrix is no guide, the cutting planes find a P."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.random import default_rng

from ...errors import Stalled
from ...maths.arrays import Floats, Mask
from ...maths.stability import spectral_radius
from ...verifiers.budget import Budget
from ...verifiers.cuts import TOO_THIN, into
from ..cuts.candidates import Candidates, Zone
from ..cuts.cutting_planes import cutting_planes
from ..dynamics.disturbed import DisturbedMap
from ..proof.certificate import Candidate
from .outline import SAMPLES_PER_STATE
from .shaping import Shaper

_NEAR_SCALE = 1e-3
"""The share of the ROI on which the loop is taken to be as it is at its equilibrium."""
_SHELL_RADII, _SHELL_RATIO = (1.2, 2.0), 2.0
"""Shells are tried from these multiples of the set where paths end, out to this many times that."""
_THINNEST_SHELL = 0.05


def starts(budget: Budget, shaper: Shaper) -> Iterator[Candidate]:
    """Candidates to try in turn. There is none if a witness rules the order out near the centre."""
    dynamics, order, frame = shaper.dynamics, shaper.order, shaper.dynamics.frame
    slope = dynamics.slopes[0] if dynamics.problem.constants else frame.slope_beside_origin
    stable = dynamics.strain * spectral_radius(frame.pace.as_step(slope)) < 1 - TOO_THIN
    if dynamics.point is None:
        assert isinstance(dynamics, DisturbedMap)
        if stable or dynamics.ends is None:
            yield shaper.first_guess()
        if dynamics.ends is not None and dynamics.ends.any():
            yield from _around_ends(budget, shaper, dynamics.ends)
    elif stable and dynamics.point.matrix is not None and not dynamics.values:
        yield shaper.first_guess()
    elif not dynamics.point.is_too_slow:
        near = replace(dynamics, scale=_NEAR_SCALE * dynamics.problem.scale)
        if not dynamics.point.has_room(near.roi, order):
            yield shaper.first_guess()
        elif found := _learned(budget, Candidates(near, order, shaper.hard[:, :0])):
            yield Candidate(shaper.halfway(found.P))


def _around_ends(budget: Budget, shaper: Shaper, ends: Floats) -> Iterator[Candidate]:
    """Each falls on a shell around the simulated ends, as around a small cycle."""
    dynamics, rng = shaper.dynamics, default_rng(0)
    axes, sizes, _ = np.linalg.svd(ends, full_matrices=False)
    axes = axes * np.maximum(sizes, _THINNEST_SHELL * sizes[0])
    axes *= np.linalg.norm(np.linalg.solve(axes, ends), axis=0).max()
    e = rng.standard_normal((dynamics.n, 2 * SAMPLES_PER_STATE * dynamics.n))
    e *= rng.uniform(1, _SHELL_RATIO, e.shape[1]) / np.linalg.norm(e, axis=0)
    for basis in (factor * axes for factor in _SHELL_RADII):

        def holds(y: Floats, basis: Floats = basis) -> Mask:
            radii = np.linalg.norm(np.linalg.solve(basis, y), axis=0)
            return np.asarray((radii > 1) & (radii < _SHELL_RATIO))

        zone = Zone(holds, into(dynamics.cells, basis @ e))
        if found := _learned(budget, Candidates(dynamics, shaper.order, shaper.hard[:, :0], zone)):
            outer = np.linalg.solve(_SHELL_RATIO * basis, dynamics.frame.round_axes(found.P))
            yield Candidate(found.P * np.linalg.norm(outer, 2) ** 2, _SHELL_RATIO**-2)


def _learned(budget: Budget, candidates: Candidates) -> Candidate | None:
    with suppress(Stalled):
        found = next(cutting_planes(budget, candidates))
        return found if isinstance(found, Candidate) else None
    return None
