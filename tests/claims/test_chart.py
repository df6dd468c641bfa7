"""A chart's ball, cube and root, against fractions."""

from fractions import Fraction

import numpy as np
import pytest

from accpm_cli.claims.chart import Chart
from accpm_cli.maths.rational import Rational
from tests.support.rationals import exactly, vertices

each_seed = pytest.mark.parametrize("seed", range(12))


def test_the_floor_is_no_higher_than_v_in_the_chart_s_own_coordinates():
    # The user's state is e / 8, so V = e^2 / 64.
    def fault(floor):
        return Chart(np.array([[0.5]]), floor).fault(np.eye(2), np.array([0.25]))

    assert fault(1 / 64) is None
    assert "not as large" in fault(np.nextafter(1 / 64, 1))
    assert "negative" in fault(-1.0)


@each_seed
def test_the_ball_holds_every_state_below_the_level_about_any_centre_in_doubt(seed):
    level, floor, doubt = np.random.default_rng(seed).random(3)
    chart, unit = Chart(np.array([[0.5]]), floor), np.array([0.25])
    for given, moved in ((None, 0), (Rational.of(doubt), 8 * Fraction(doubt))):
        radius = Fraction(chart.ball(level, unit, given)) - moved
        assert radius > 0
        assert radius**2 * Fraction(floor) >= level
        assert radius**2 * Fraction(floor) == pytest.approx(level)


def test_the_floor_is_never_raised_to_keep_a_ball():
    chart = Chart(np.eye(1), 1.0)
    assert all(chart.keeping_ball(1.0, x).floor <= 1 for x in (0.5, np.nextafter(1, 0), 2.0))


@each_seed
def test_the_inner_cube_lies_in_the_box(seed):
    rng = np.random.default_rng(seed)
    basis, radius = rng.normal(size=(3, 3)), rng.uniform(0.5, 1, 3)
    half = Chart(basis, 0.0).inner(radius)
    shares = np.abs(vertices(-half, half) @ exactly(basis).T) / exactly(radius)
    assert 1 - 1e-12 < shares.max() <= 1


@each_seed
def test_the_root_holds_the_box_as_far_as_the_ball_goes(seed):
    rng = np.random.default_rng(seed)
    inverse, box = np.array([[1, -3], [0, 1]]), np.sort(rng.normal(size=(2, 2)), axis=0)
    chart, corners = Chart(np.array([[3.0, 9], [0, 3]]), 1.0), vertices(*box) @ inverse.T / 3
    for ball in (np.inf, 0.25):
        lower, upper = chart.root(*map(Rational.of, box), ball)
        assert (lower <= np.maximum(corners.min(axis=0), -ball)).all()
        assert (np.minimum(corners.max(axis=0), ball) <= upper).all()
