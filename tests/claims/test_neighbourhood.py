"""The loop around an equilibrium, on loops whose answers follow by hand."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from accpm_cli.claims.neighbourhood import is_within
from accpm_cli.maths.balls import Balls
from accpm_cli.maths.rational import Rational
from accpm_cli.model.network import Layer, Network
from tests.support.lines import about, gate, guarded, interval, line, linear, mode
from tests.support.rationals import entries

WIDE, ONE = interval(-99, 99), np.ones(1)
KINK_AT_3 = gate("relu", 1, -3)
SMALL = 2.0**-20


def room(system, order=0, roi=WIDE, doubt=0):
    """How far the box of half-width 1 about 0 may be scaled."""
    return about(system, doubt=doubt).room(roi, order, ONE)


def test_the_box_and_its_image_stay_in_the_roi():
    assert room(line(mode(0.5)), roi=interval(-9, 2)) == 2
    assert room(line(mode(-4)), roi=interval(-9, 2)) == Fraction(1, 2)
    assert room(line(mode(0.5)), roi=interval(-9, 2), doubt=0.5) == Fraction(3, 2)


def test_the_image_is_the_largest_under_the_modes_that_meet_there():
    assert room(line(mode(0.5, high=0), mode(4, low=0)), roi=interval(-2, 2)) == Fraction(1, 2)


def test_no_step_meets_a_distant_kink():
    around = about(line(mode(2), network=KINK_AT_3))
    assert [around.room(WIDE, order, ONE) for order in range(3)] == [3, 1.5, 0.75]
    assert room(line(mode(0.5), network=KINK_AT_3), doubt=1) == 2


@pytest.mark.parametrize("other", [mode(0.5, high=3), mode(0.5, low=3)], ids=["ends", "begins"])
def test_no_mode_begins_or_ends_within_the_box(other):
    assert room(line(mode(0.5), other)) == 3
    assert room(line(mode(0.5), other), doubt=1) == 2


@pytest.mark.parametrize("system", [line(mode(2, 0, -3, 3)), guarded(2, -3, 3)], ids=["x", "u"])
def test_the_first_image_lies_in_the_domain_even_at_order_0(system):
    assert room(system) == Fraction(3, 2)


def test_there_is_no_room_on_an_edge_or_where_the_loop_is_undefined():
    assert room(line(mode(0.5)), roi=interval(0, 9)) == 0
    assert room(line(mode(0.5)), roi=interval(-1, 9), doubt=1) == 0
    assert room(line(mode(0.5, low=0))) == 0
    assert room(line(mode(0.5), network=gate("log", 2, 1))) == 0
    assert not about(line(mode(0.5, low=0))).is_interior(WIDE)


def test_an_equilibrium_is_fixed_by_every_mode_that_holds_it():
    assert about(line(mode(0.5, high=0), mode(0.25, low=0))).is_equilibrium()
    assert not about(line(mode(0.5, high=0), mode(0.25, SMALL, low=0))).is_equilibrium()
    assert not about(line(mode(0.5, low=1))).is_equilibrium()


def test_a_state_that_moves_by_less_than_a_ball_shows_is_no_equilibrium():
    # The push is exp(-1000), which is far below the grid of the balls.
    assert not about(line(mode(0.5), network=gate("exp", 0, -1000))).is_equilibrium()
    assert not about(line(mode(0.5), network=gate("product", 0, 2.0**-500))).is_equilibrium()


def test_a_box_of_doubt_holds_an_equilibrium_only_if_it_is_shown_to():
    def holds(system, doubt=1.0):
        return about(system, doubt=doubt).is_equilibrium()

    assert holds(line(mode(0.5, 0.25)))
    # The fixed point is at 1/2, in the box but not in the domain, or in a mode that moves it.
    assert not holds(line(mode(0.5, 0.25, high=0.25)))
    assert not holds(line(mode(0.5, 0.25), mode(0.5, 9)))
    assert not holds(line(mode(0.5, 0.25), mode(0.5, 9, low=0.25)))
    # x + (x + 0.3)^2 + 0.01 has no fixed point, though Newton's step from 0 stays in the box.
    assert not holds(line(mode(1), network=gate("square", 1, 0.3, shift=0.01)))
    assert not holds(line(mode(0.5), network=gate("product", 0, 2.0**-385)), 2.0**-800)


def test_every_axis_of_the_box_must_hold_the_fixed_point():
    system = linear(np.eye(2) / 2)
    for shift, holds in ((0.25, True), (0.75, False)):
        moved = replace(system, modes=(replace(system.modes[0], c=np.array([0, shift])),))
        assert about(moved, doubt=1).is_equilibrium() == holds


def test_a_loop_has_a_matrix_only_where_it_has_one_slope():
    def jacobian(*modes, **fields):
        return about(line(*modes, **fields)).jacobian()

    smooth, bent = gate("tanh"), gate("abs")
    both = Network(
        1,
        (
            *smooth.layers[:1],
            replace(bent.layers[0], terms=((1, np.eye(1)),)),
            Layer.linear(((2, np.eye(1)),), np.zeros(1)),
        ),
    )
    assert jacobian(mode(2, high=0), mode(2, low=0)).mid.fractions() == [2]
    assert jacobian(mode(2, high=0), mode(0.5, low=0)) is None
    assert jacobian(mode(2, high=0), mode(0.5, low=0), network=smooth) is None
    assert jacobian(mode(2), network=bent) is None
    assert jacobian(mode(2), network=both) is None
    assert jacobian(mode(2, low=0)) is None


def test_a_smooth_loop_s_matrix_holds_the_slope_that_no_float_is():
    found = about(line(mode(0), network=gate("log", 1, 3))).jacobian()
    assert entries(found.low) <= Fraction(1, 3) <= entries(found.high)


def test_every_state_in_doubt_must_be_within_reach_of_the_intended_one():
    x = Balls(Rational.of(1.0), Rational.of(0.5))
    assert is_within(x, np.zeros(1), np.full(1, 1.5))
    assert not is_within(x, np.zeros(1), np.nextafter([1.5], 0))
