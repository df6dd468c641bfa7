"""A grown box reaches the certified region, or boxes of a lower rank, within the domain."""

import math
from fractions import Fraction

import pytest

from accpm_cli.maths.polytope import Polytope
from tests.certificate.edges import SPARE, ULP
from tests.support.checkers import Checker
from tests.support.lines import guarded, interval, line, linear, mode
from tests.support.rationals import HAIR

BOX, SHIFT = (4, 5), line(mode(1, -4))
"""One step takes the box to between 0 and 1."""
ELSEWHERE = interval(-9, -8)


def test_the_image_lies_in_the_inner_roi(check):
    assert check.arrives(SHIFT, BOX, 1, interval(-SPARE, 1 + SPARE))
    assert not check.arrives(SHIFT, BOX, 1, interval(-SPARE, 1 - ULP))
    assert not check.arrives(SHIFT, BOX, 1, interval(HAIR, 1 + SPARE))


@pytest.mark.parametrize("shift", [-4, -5])
def test_the_image_lies_below_the_level(check, shift):
    system, roi = line(mode(1, shift)), interval(-2, 2)
    assert check.arrives(system, BOX, 1, roi, level=1 + SPARE)
    assert not check.arrives(system, BOX, 1, roi, level=1.0)


def test_the_exact_checker_takes_the_largest_value_about_the_centres_in_doubt():
    check, roi = Checker(exact=True, doubt=0.25), interval(-2, 2)
    assert check.arrives(SHIFT, BOX, 1, roi, level=1.25**2 + SPARE)
    assert not check.arrives(SHIFT, BOX, 1, roi, level=1.25**2)


@pytest.mark.parametrize(
    "ranks",
    [
        {-1: 0, 1 - ULP: 1},
        {2.0**-60: 0, 2: 1},
        {-1: 0, 2: 2},
        {-1: 0, 0.25: 1, 0.25 + ULP: 0, 2: 1},
        {-1: 0, 0.25: 1, 0.25 + ULP: 2, 2: 1},
        {-1: 0, 0.25: 1, 0.25 + ULP: 3, 2: 1},
    ],
)
def test_every_leaf_that_the_image_meets_has_a_lower_rank(check, ranks):
    assert check.arrives(SHIFT, BOX, 1, ELSEWHERE, ranks={-SPARE: 0, 0.25: 1, 1 + SPARE: 1})
    assert not check.arrives(SHIFT, BOX, 1, ELSEWHERE, ranks=ranks)


def test_a_leaf_of_a_lower_rank_is_proved_only_within_the_roi(check):
    def arrives(low):
        ranks = {-1: 0, 2: 1}
        return check.arrives(SHIFT, BOX, 1, interval(2, 3), outer=interval(low, 9), ranks=ranks)

    assert arrives(-SPARE)
    assert not arrives(HAIR)


def test_only_a_box_outside_the_whole_roi_need_not_arrive(check):
    resting, roi = line(mode(1)), interval(-1, 1)
    assert check.arrives(resting, BOX, 1, roi, outer=interval(-4, 4 - SPARE))
    assert not check.arrives(resting, BOX, 1, roi, outer=interval(-4, 4))


@pytest.mark.parametrize(
    "flip", [lambda low: line(mode(-0.5, low=low)), lambda low: guarded(-0.5, low, 9)]
)
def test_no_path_leaves_the_domain_on_its_way_or_within_v(check, flip):
    # The box goes as low as -5/2 in one step, and is between 1 and 5/4 after two.
    inside, outside = flip(-2.5 - SPARE), flip(-2.5 + 2 * ULP)
    assert check.arrives(inside, BOX, 2, interval(-1.5, 1.5))
    assert not check.arrives(outside, BOX, 2, interval(-1.5, 1.5))
    assert check.arrives(inside, BOX, 0, interval(-9, 9), order=2, level=99.0)
    assert not check.arrives(outside, BOX, 0, interval(-9, 9), order=2, level=99.0)


def test_a_box_that_is_lost_has_not_arrived(check):
    assert not check.arrives(line(mode(2.0**200)), BOX, 3, interval(-1, 1))


def test_each_end_of_the_disturbance_counts(check):
    def arrives(low, high):
        return check.arrives(line(mode(0)), BOX, 1, interval(low, high), push=(-0.5, 1))

    assert arrives(-0.5 - SPARE, 1 + SPARE)
    assert not arrives(-0.5 - SPARE, 1 - ULP)
    assert not arrives(-0.5 + ULP, 1 + SPARE)


def test_only_an_angle_is_taken_up_to_whole_turns(check):
    def arrives(*angles):
        state, outer, roi = [2 * math.pi] * 2, *(Polytope.box([-x] * 2, [x] * 2) for x in (7, 1))
        system = linear([[1, 0], [0, 1]], angles=angles)
        return check.arrives(system, (state, state), 1, roi, outer=outer)

    assert arrives(0, 1)
    assert not arrives(0)


@pytest.mark.parametrize("turns", [1, 11, 1001])
def test_a_turn_is_the_true_one_and_not_its_float(check, turns):
    # Machin's formula, whose series alternate, to far more places than a checker works in.
    pi = sum(
        Fraction((-1) ** k, 2 * k + 1)
        * (Fraction(16, 5 ** (2 * k + 1)) - Fraction(4, 239 ** (2 * k + 1)))
        for k in range(250)
    )
    shift = 2 * math.pi * turns - 2
    system, end = line(mode(1, shift), angles=(0,)), 2 + Fraction(shift) - 2 * pi * turns

    def arrives(low, high):
        return check.arrives(system, (2, 2), 1, interval(low, high), outer=interval(-3, 3))

    assert arrives(-SPARE, SPARE)
    assert not arrives(-1, end - HAIR**3)
    assert not arrives(end + HAIR**3, 1)
