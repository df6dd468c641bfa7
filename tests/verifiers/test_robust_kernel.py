"""The bounds on one step under uncertain values, held against fractions.

Each claim is made as narrow as it can be about one case: its ROI, its levels and its way out pass
through that case's own path. On a box of no width, rounding alone then decides.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pytest

from accpm_cli.claims.escapes import Escape
from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational, round_down, round_up
from accpm_cli.model.disturbed import Disturbed
from accpm_cli.model.disturbed_frames import Frames
from accpm_cli.model.loop import Loop
from accpm_cli.model.uncertainty import Range, Uncertainty
from accpm_cli.verifiers.boxes.robust import Deviation, RobustDecrease, RobustLevel
from tests.support.loops import random_definite, random_system
from tests.support.rationals import HAIR, entries, exactly, successor

pytestmark = pytest.mark.usefixtures("each_kernel")

WIDTHS = np.array([0, 1e-16, 1e-13, 1e-6, 1e-2, 0.2])
UNREACHED = -1e300
"""No bound is below this threshold, so every stage of the kernel runs."""
each_seed = pytest.mark.parametrize("seed", range(24))


@dataclass
class Case:
    """A state with its values, in the frame, and its path in the order that the claims count."""

    frames: Frames
    point: np.ndarray
    path: np.ndarray
    P: np.ndarray
    rng: np.random.Generator

    @property
    def values(self):
        """V before the step and after it."""
        halves = self.path.reshape(2, -1)
        return [z @ exactly(self.P) @ z for z in halves]

    def touching(self, step):
        """A half-space of the user's states, with the path on its edge at this step."""
        n, loops = self.frames.n, self.frames.loops
        x = entries(loops.origin)[:n] + self.path[step] * exactly(loops.unit[:n])
        F = self.rng.normal(size=(1, n))
        return Polytope.of(F, list(exactly(F) @ x))

    def bounds(self, kind, *fields, **keywords):
        """Of a claim, on boxes of each width that have the case in a corner."""
        n = self.frames.n
        roi = self.touching(0).intersect(Polytope.box([-9] * n, [9] * n))
        claim = kind(self.frames.wide, UNREACHED, self.frames, roi, self.P, *fields, **keywords)
        far = self.point[:, None] + self.rng.choice([-1, 1], (len(self.point), 1)) * WIDTHS
        near = np.broadcast_to(self.point[:, None], far.shape)
        return claim.examine(np.minimum(near, far), np.maximum(near, far)).bound


def random_case(seed):
    rng, order = np.random.default_rng(seed), seed % 3
    system = random_system(rng, decades=8 * (seed % 2))
    everywhere = [Polytope(m.region.F[-1:], m.region.h[-1:]) for m in system.modes]
    modes = tuple(replace(m, region=r) for m, r in zip(system.modes, everywhere, strict=True))
    limits = system.limits if system.limits and system.limits.is_box else None
    system, n = replace(system, modes=modes, limits=limits), system.network.inputs
    noise, push = (Range(*np.sort(rng.normal(0, 0.1, (2, n)), axis=0)) for _ in range(2))
    origin, unit = (
        Rational.of(rng.normal(0, 0.2, n)) * Fraction(1, 3),
        2.0 ** rng.integers(-1, 1, n),
    )
    loops = Disturbed.of(Loop.of(system), Uncertainty(noise=noise, disturbance=push), origin, unit)

    point = rng.uniform(*loops.with_values(-np.ones(n), np.ones(n)))
    x, *values = np.split(entries(loops.origin) + exactly(point * loops.unit), 3)
    path = []
    for start in (x, successor(system, x, *values)):
        path.append(start)
        for _ in range(order):
            path.append(successor(system, path[-1]))
    path = (np.array(path) - entries(origin)) / exactly(unit)
    return Case(Frames.of(loops), point, path, random_definite(rng, (order + 1) * n), rng)


def assert_tightly_above(bounds, exact):
    assert all(exact <= bound for bound in bounds.tolist())
    assert bounds[0] == pytest.approx(float(exact), rel=1e-5, abs=1e-5)


@each_seed
def test_the_change_of_v_is_bounded_between_the_levels(seed):
    case = random_case(seed)
    now, later = case.values
    levels = {"level": round_up(now + HAIR), "inner": round_down(later)}
    for chosen in ([], ["level"], ["inner"], ["level", "inner"]):
        bounds = case.bounds(RobustDecrease, **{name: levels[name] for name in chosen})
        assert_tightly_above(bounds, later - now)


@each_seed
def test_v_is_bounded_on_a_path_that_touches_a_way_out(seed):
    case = random_case(seed)
    for step in range(len(case.path) // 2, max(len(case.path) - 1, 2)):
        bounds = case.bounds(RobustLevel, [Escape(step, case.touching(step))])
        assert_tightly_above(bounds, -case.values[0])


@each_seed
def test_a_remainder_is_bounded_though_it_is_only_the_rounding_of_its_model(seed):
    case = random_case(seed)
    n, following = case.frames.n, case.path[len(case.path) // 2]
    slopes = case.rng.normal(size=(n, len(case.point))) * 10.0 ** case.rng.integers(0, 9)
    left, inner = following - exactly(slopes) @ exactly(case.point), round_up(case.values[0])
    gauge = case.rng.normal(size=(n, n))
    for shift in (left.astype(float), left.astype(float) + 1):
        rest = exactly(gauge) @ (left - exactly(shift))
        bounds = case.bounds(Deviation, inner, np.c_[slopes, shift], gauge)
        assert all(rest @ rest <= bound for bound in bounds.tolist())
        assert bounds[0] == pytest.approx(float(rest @ rest), rel=0.1, abs=0.01)
