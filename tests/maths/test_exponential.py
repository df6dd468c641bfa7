"""Matrix exponentials in floats, held against Arb's."""

from fractions import Fraction

import numpy as np
import pytest

from accpm_cli.maths.ball_functions import exponential_integral
from accpm_cli.maths.balls import Balls
from accpm_cli.maths.exponential import Exponentials
from accpm_cli.maths.rational import Rational


@pytest.mark.parametrize("n", [1, 2, 5])
def test_the_errors_bound_the_true_ones_and_are_small(n):
    rng = np.random.default_rng(n)
    A = rng.normal(size=(24, n, n)) - np.eye(n) * 10.0 ** rng.uniform(-2, 3, (24, 1, n))
    h = 10.0 ** rng.uniform(-4, 0.3, 24)
    found = Exponentials.of(A.transpose(1, 2, 0), h, 1e-14)
    assert len(list(found.doubling())) > 5
    for k in range(len(h)):
        matrix = Rational.of(A[k])
        integral = exponential_integral(Balls(matrix), Fraction(h[k]), 1200).mid
        power = Rational.identity(n) + matrix @ integral
        for true, own, bound in (
            (integral, found.integral, found.integral_error),
            (power, found.power, found.power_error),
        ):
            assert (
                abs(true - Rational.of(own[:, :, k])).sum(axis=1).floats().max() <= bound[k] < 1e-7
            )


def test_the_integral_is_that_of_a_rotation():
    turn = exponential_integral(Balls(Rational.of([[0, 1], [-1, 0]])), Fraction(1, 2)).mid.floats()
    sine, rest = np.sin(0.5), 1 - np.cos(0.5)
    np.testing.assert_allclose(turn, [[sine, rest], [-rest, sine]], rtol=1e-14)


def test_too_long_a_time_has_no_bound():
    found = Exponentials.of(np.full((1, 1, 1), -1e30), np.ones(1), 1e-14)
    assert np.isnan(found.integral_error).all()
