"""V falls, with and without a disturbance; and no state is fixed."""

from dataclasses import replace

import pytest

from accpm_cli.claims.chart import View
from tests.certificate.edges import SPARE, ULP
from tests.support.checkers import Checker
from tests.support.lines import gate, interval, line, mode

DOUBLING = line(mode(2))
PUSH = (-0.125, 0.25)
with_and_without_a_push = pytest.mark.parametrize("push", [{}, {"push": PUSH}], ids=["0", "pushed"])


def test_a_fixed_point_in_a_corner_neither_falls_nor_moves(check):
    towards_one = line(mode(0.5, 0.5))
    for claim in (check.falls, check.moves):
        assert claim(towards_one, (1 + SPARE, 1.25))
        assert not claim(towards_one, (1, 1.25))
        assert not claim(towards_one, (1, 1))


@pytest.mark.parametrize("boxes", [48, 4096])
def test_a_fixed_point_that_no_float_can_name_is_not_split_away(check, boxes):
    check = replace(check, boxes=boxes)
    for shift, falls in ((-SPARE, True), (0, False)):
        fixed_at_a_third = line(mode(1, shift), network=gate("abs", 3, -1, -0.125))
        assert check.falls(fixed_at_a_third, (0.3, 0.4)) == falls


@pytest.mark.parametrize(
    ("box", "spared"), [((0.5, 0.6), (0.52, 0.6)), ((-0.3, -0.25), (-0.3, -0.27))]
)
def test_each_end_of_the_disturbance_counts(check, box, spared):
    assert check.falls(line(mode(0.5)), spared, push=PUSH)
    assert not check.falls(line(mode(0.5)), box, push=PUSH)


@with_and_without_a_push
@pytest.mark.parametrize("box", [(1, 2), (-2, -1)])
def test_only_a_box_wholly_within_the_radius_is_left_out(check, box, push):
    assert check.falls(DOUBLING, box, radius=2, **push)
    assert not check.falls(DOUBLING, box, radius=2 - ULP, **push)


@with_and_without_a_push
def test_a_state_on_the_edge_of_the_roi_counts(check, push):
    assert check.falls(DOUBLING, (1, 2), roi=interval(-1, 1 - SPARE), **push)
    assert not check.falls(DOUBLING, (1, 2), roi=interval(-1, 1), **push)


@with_and_without_a_push
def test_a_state_just_below_the_level_counts(check, push):
    assert check.falls(DOUBLING, (1, 1.125), level=1 - SPARE, **push)
    assert not check.falls(DOUBLING, (1, 1.125), level=1 + ULP, **push)


def test_a_box_across_the_level_need_fall_only_below_it(check):
    away_from_one, box = line(mode(2, -1)), (0.97, 1.02)
    assert check.falls(away_from_one, box, level=1 - SPARE)
    assert not check.falls(away_from_one, box, level=1 + ULP)


def test_a_step_that_ends_on_the_inner_level_counts(check):
    assert check.falls(DOUBLING, (0.2, 0.25), push=PUSH, inner=0.75**2 + SPARE)
    assert not check.falls(DOUBLING, (0.2, 0.25), push=PUSH, inner=0.75**2)


@with_and_without_a_push
def test_a_state_on_the_ball_of_a_chart_counts(check, push):
    view, roi = View(0.5 * DOUBLING.modes[0].B, 2.0), interval(-1, 1)
    assert check.falls(DOUBLING, (2 + SPARE, 3), view=view, **push)
    assert not check.falls(DOUBLING, (2, 3), view=view, roi=roi, **push)


def test_the_ball_of_a_chart_does_not_limit_the_values(check):
    view = View(DOUBLING.modes[0].B, 0.5)
    assert check.falls(line(mode(0.5)), (0.5, 0.5), view=view, push=(-0.125, 0.25 - SPARE))
    assert not check.falls(line(mode(0.5)), (0.5, 0.5), view=view, push=PUSH)


@with_and_without_a_push
@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("listed", [1, -1])
def test_either_mode_may_act_on_their_boundary(check, listed, order, push):
    system = line(*[mode(0.25, high=1), mode(2, low=1)][::listed])
    assert check.falls(system, (0.9, 1 - SPARE), order=order, **push)
    assert not check.falls(system, (0.9, 1), order=order, **push)
    assert not check.falls(system, (2, 2), order=order, **push)


@with_and_without_a_push
@pytest.mark.parametrize("level", [100, float("inf")])
def test_the_loop_may_be_undefined_only_outside_the_domain(check, level, push):
    def falls(*modes):
        return check.falls(line(*modes, network=gate("log", 1, 1)), (-3, -2), level=level, **push)

    assert falls(mode(0.5, low=-0.5))
    assert not falls(mode(0.5))
    assert not falls(mode(0.5, low=-0.5), mode(0.5, high=-0.5))


def test_the_exact_checker_asks_for_a_fall_about_every_centre_in_doubt():
    # From 1 to -1/2, which are equally far from 1/4.
    flip = line(mode(-0.5))
    assert Checker(exact=True, doubt=0.125).falls(flip, (1, 1))
    assert not Checker(exact=True, doubt=0.25).falls(flip, (1, 1))
