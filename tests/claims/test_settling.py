"""The boxes that paths end in, against sums in fractions and in Arb."""

from fractions import Fraction

import numpy as np
import pytest

from accpm_cli.claims import settling
from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational
from accpm_cli.model.disturbed import Disturbed
from accpm_cli.model.loop import Loop
from accpm_cli.model.uncertainty import Range, Uncertainty
from tests.support.lines import interval, line, linear, mode, pushed
from tests.support.loops import random_definite
from tests.support.rationals import entries, exactly, vertices
from tests.support.smooth import balls, precisely

each_seed = pytest.mark.parametrize("seed", range(8))


def plane(rng):
    """Two states about a point that no float holds, in odd units, under a lopsided disturbance."""
    push = Range(*np.sort(rng.normal(size=(2, 2)), axis=0))
    origin, unit = Rational.of(rng.normal(size=2)) * Fraction(1, 3), np.array([0.25, 4.0])
    return Disturbed.of(Loop.of(linear(np.eye(2))), Uncertainty(disturbance=push), origin, unit)


def inverse(matrix):
    (a, b), (c, d) = exactly(matrix)
    return np.array([[d, -b], [-c, a]]) / (a * d - b * c)


def test_the_centre_must_be_in_the_roi_and_the_domain_and_below_the_level_on_every_path():
    def holds(*modes, roi=(-1, 1), order=1, level=5.0):
        loops = pushed(line(*modes), 0, 1)
        return settling.holds_centre(loops, interval(*roi), np.eye(order + 1), level)

    meeting = mode(0.5, 1, high=0), mode(0.5, 2, low=0)
    assert holds(*meeting)
    assert not holds(*meeting, level=4.0)
    assert not holds(*meeting, roi=(0, 1))
    assert not holds(mode(0.5, low=0.5), order=0)
    assert not holds(mode(0.5, 1, high=0.5), order=2)


@each_seed
def test_the_first_box_is_the_least_that_holds_the_inner_ellipsoid(seed):
    rng = np.random.default_rng(seed)
    loops, P, inner = plane(rng), random_definite(rng, 2), rng.random()
    lower, upper = settling.first_box(loops, Polytope.box([-99] * 2, [99] * 2), P, inner)
    squares = inverse(P).diagonal() * Fraction(inner) / exactly(loops.unit[:2]) ** 2
    assert (exactly(upper) ** 2 >= squares).all()
    assert upper**2 == pytest.approx(squares.astype(float))
    assert (lower == -upper).all()


@each_seed
def test_the_next_box_is_the_worst_case_of_its_model_rounded_outwards(seed):
    rng, doublings = np.random.default_rng(seed), seed % 4
    loops, box = plane(rng), (np.array([-90.0, -80.0]), np.array([70.0, 99.0]))
    model, gauge = rng.uniform(-0.3, 0.3, (2, 5)), rng.normal(size=(2, 2)) + 4 * np.eye(2)
    found = settling.next_box(loops, box, model, gauge, doublings)

    exact = exactly(model)
    pushes = vertices(*loops.ranges) @ exact[:, 2:4].T + exact[:, 4]
    with precisely():
        for sign, corner in zip((-1, 1), found, strict=True):
            power, furthest = exactly(sign * np.eye(2)), 0
            for _ in range(2**doublings):
                furthest += balls((pushes @ power.T).max(axis=0))
                furthest += np.sqrt(balls(np.square(power @ inverse(gauge)).sum(axis=1)))
                power = power @ exact[:, :2]
            furthest += balls((vertices(*box) @ power.T).max(axis=0))
            assert (furthest <= balls(sign * corner)).all()
            assert sign * corner == pytest.approx(list(map(float, furthest)))


def test_a_root_in_the_sum_is_rounded_up():
    # The inverse of the gauge has rows of lengths sqrt(2) and 1.
    loops, box = plane(np.random.default_rng(0)), (np.full(2, -9.0), np.full(2, 9.0))
    _, upper = settling.next_box(loops, box, np.zeros((2, 5)), np.array([[1, -1], [0, 1.0]]), 0)
    assert Fraction(upper[0]) ** 2 >= 2


def test_terms_too_small_for_the_sum_to_hold_still_count():
    loops, box = pushed(linear(np.eye(4)), [-1] * 4, [1] * 4), (np.full(4, -9.0), np.full(4, 9.0))
    for small in 2.0 ** -np.arange(100, 200):
        # Each value adds 0.9 of that, and the constant takes 3 away, beside a remainder of 1.
        model = np.tile(np.r_[np.zeros(4), 0.9 / loops.ranges[1], -3] * small, (4, 1))
        assert (settling.next_box(loops, box, model, np.eye(4), 0)[1] > 1).all()


@pytest.mark.parametrize(("rate", "gauge"), [(0.5, 0.0), (3.0, 1.0)])
def test_a_singular_gauge_or_a_model_that_expands_shrinks_nothing(rate, gauge):
    loops, box = pushed(line(mode(1)), -1, 1), (np.array([-9.0]), np.array([9.0]))
    found = settling.next_box(loops, box, np.array([[rate, 0, 0]]), np.array([[gauge]]), 12)
    assert np.array_equal(found, box)


@each_seed
def test_a_box_loses_nothing_in_the_user_s_coordinates(seed):
    rng = np.random.default_rng(seed)
    loops, box, near = plane(rng), np.sort(rng.normal(size=(2, 2)), axis=0), rng.normal(size=2)
    corners = entries(loops.origin)[:2] + exactly(box) * exactly(loops.unit[:2])
    assert np.array_equal(settling.as_polytope(loops, box).extent, corners)
    half, furthest = settling.half_widths(loops, box, near), np.abs(corners - exactly(near)).max(0)
    assert (np.nextafter(half, 0) < furthest).all()
    assert (furthest <= half).all()
