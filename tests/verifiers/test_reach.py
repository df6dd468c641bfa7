"""Boxes followed under uncertain values, held against their worst paths in fractions."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational, round_down
from accpm_cli.maths.tree import LEAF, Tree
from accpm_cli.model.disturbed import Disturbed
from accpm_cli.model.disturbed_frames import Frames
from accpm_cli.model.loop import Loop
from accpm_cli.model.uncertainty import Range, Uncertainty
from accpm_cli.verifiers.boxes import tube
from accpm_cli.verifiers.boxes.reach import NEVER, Reach
from tests.support.checkers import Checker
from tests.support.lines import gate, interval, line, linear, mode
from tests.support.rationals import HAIR, entries, exactly, successor, vertices

pytestmark = pytest.mark.usefixtures("each_kernel")


def setting(seed, system):
    """Lopsided ranges and a box. Either may be so narrow that rounding decides."""
    rng, n = np.random.default_rng(seed), system.network.inputs
    spread, width = [(0.1, 0.1), (0.1, 0), (1e-17, 0), (1e-15, 1e-15)][seed % 4]
    noise, push = (Range(*np.sort(rng.normal(0, spread, (2, n)), axis=0)) for _ in range(2))
    origin = Rational.of(rng.normal(0, 0.2, n)) * Fraction(1, 3)
    uncertainty, unit = Uncertainty(noise=noise, disturbance=push), 2.0 ** rng.integers(-1, 2, n)
    lower = rng.uniform(-1, 1, n)
    return Disturbed.of(Loop.of(system), uncertainty, origin, unit), (lower, lower + width)


def starts(loops, box):
    return entries(loops.origin)[: loops.n] + vertices(*box) * exactly(loops.unit[: loops.n])


def arrives(loops, box, steps, roi, level=np.inf, ellipsoid=False):
    frames, n, due = Frames.of(loops), loops.n, np.array([steps])
    tree = Tree(np.full(n, -99.0), np.full(n, 99.0), np.array([LEAF]), np.zeros(0))
    sets = map(frames.nominal.cell, (Polytope.box([-40] * n, [40] * n), roi))
    reach = Reach(frames.nominal, *sets, np.eye(n), level, tree, np.zeros(1), ellipsoid, frames)
    lower, upper = (corner[:, None] for corner in box)
    return reach.arrivals(lower, upper, np.ones(1), due, due)[0][0] != NEVER


@pytest.mark.parametrize("ellipsoid", [False, True])
@pytest.mark.parametrize("steps", [1, 2, 12])
@pytest.mark.parametrize("seed", range(12))
def test_a_linear_loop_goes_as_far_as_its_worst_values_take_it(seed, steps, ellipsoid):
    rng, n = np.random.default_rng([seed, steps]), 1 + seed % 3
    A, K = rng.uniform(-0.5, 0.5, (2, n, n)) / n
    loops, box = setting(seed, linear(A, K))
    direction = rng.normal(size=(1, n))

    row, furthest, ranges = exactly(direction[0]), 0, loops.uncertainty
    for _ in range(steps):
        for effect, values in ((row @ exactly(K), ranges.noise), (row, ranges.disturbance)):
            furthest += max(vertices(values.lower, values.upper) @ effect)
        row = row @ (exactly(A) + exactly(K))
    furthest += max(starts(loops, box) @ row)

    def within(bound):
        return arrives(loops, box, steps, Polytope.of(direction, [bound]), ellipsoid=ellipsoid)

    assert not within(furthest - HAIR)
    # One step is enclosed as it is. Later ones may be simplified.
    assert within(furthest + (1e-9 if steps == 1 and n == 1 else 0.5))


@pytest.mark.parametrize("steps", [0, 1, 3])
@pytest.mark.parametrize("seed", range(16))
def test_a_box_has_not_arrived_while_one_path_is_on_the_level(seed, steps):
    rng = np.random.default_rng([seed, steps])
    (rate, other), edge = rng.uniform(-0.6, 0.6, 2), rng.normal(0, 0.3)
    modes = mode(rate, 0.1, high=edge), mode(other, -0.1, low=edge)
    system = line(
        *(modes if seed // 8 else [mode(rate)]), network=gate("abs", *rng.normal(0, 0.5, 3))
    )
    loops, box = setting(seed, system)

    states, values = starts(loops, box), loops.uncertainty.values
    for _ in range(steps):
        pairs = itertools.product(states, vertices(values.lower, values.upper))
        states = np.array([successor(system, x, *both) for x, both in pairs])
    worst = np.square((states - entries(loops.origin)[0]) / Fraction(loops.unit[0])).max()

    assert not arrives(loops, box, steps, interval(-40, 40), round_down(worst))
    assert arrives(loops, box, steps, interval(-40, 40), float(worst) + 4)


def test_a_box_with_too_many_paths_to_follow_proves_nothing(monkeypatch):
    check, system = Checker(exact=False), line(mode(0.5, high=4.5), mode(0.25, low=4.5))

    def proofs():
        return [
            check.arrives(system, (4, 5), 0, interval(-9, 9), order=1, level=99.0),
            check.falls(system, (4.5, 4.5)),
        ]

    assert all(proofs())
    monkeypatch.setattr(tube, "MAX_ROWS", 1)
    assert not any(proofs())
