"""No path below the level steps out; and a step stays near its affine model."""

import numpy as np
import pytest

from accpm_cli.claims.escapes import Escape
from accpm_cli.maths.polytope import Polytope
from tests.certificate.edges import SPARE, ULP
from tests.support.checkers import Checker
from tests.support.lines import guarded, interval, line, mode

DOUBLING = line(mode(2))
PUSH = (-0.125, 0.25)
from_one_to_the_edge = pytest.mark.parametrize(
    ("escapes", "push"), [([Escape(1, interval(2))], None), ([Escape(1, interval(2.25))], PUSH)]
)


@from_one_to_the_edge
def test_a_path_that_touches_a_way_out_takes_it(check, escapes, push):
    assert check.stays(DOUBLING, (0.5, 1 - SPARE), escapes, push=push)
    assert not check.stays(DOUBLING, (0.5, 1), escapes, push=push)


@from_one_to_the_edge
def test_the_level_is_below_the_least_value_that_steps_out(check, escapes, push):
    assert check.stays(DOUBLING, (0.9, 1.2), escapes, level=1 - SPARE, push=push)
    assert not check.stays(DOUBLING, (0.9, 1.2), escapes, level=1 + ULP, push=push)


@from_one_to_the_edge
def test_a_state_on_the_edge_of_the_roi_counts(check, escapes, push):
    assert check.stays(DOUBLING, (1, 2), escapes, roi=interval(-1, 1 - SPARE), push=push)
    assert not check.stays(DOUBLING, (1, 2), escapes, roi=interval(-1, 1), push=push)


@from_one_to_the_edge
def test_only_a_box_wholly_within_the_radius_is_left_out(check, escapes, push):
    assert check.stays(DOUBLING, (1, 2), escapes, radius=2, push=push)
    assert not check.stays(DOUBLING, (1, 2), escapes, radius=2 - ULP, push=push)


def test_the_last_state_of_v_is_watched_too(check):
    def stays(edge):
        escapes = [Escape(1, interval(9)), Escape(2, interval(edge))]
        return check.stays(DOUBLING, (0.5, 1), escapes, order=2, level=22.0)

    assert stays(4 + SPARE)
    assert not stays(4)


def test_an_infinite_level_speaks_of_states_whose_paths_end_early(check):
    system, escapes = line(mode(2, high=1)), [Escape(step, interval(1)) for step in (1, 2)]
    assert check.stays(system, (0.125, 0.2), escapes, order=2)
    assert not check.stays(system, (0.75, 1), escapes, order=2)


def test_a_way_out_may_be_through_the_input(check):
    system, escapes = guarded(2, -2, 2), [Escape(1, Polytope.box([-np.inf, 2], [np.inf] * 2))]
    assert check.stays(system, (0.5, 1 - SPARE), escapes)
    assert not check.stays(system, (0.5, 1), escapes)


@pytest.mark.parametrize("step", range(1, 5))
def test_each_state_of_a_disturbed_path_is_watched(check, step):
    # Two nominal steps from 1, then the true one with its push, and a nominal step from there.
    furthest = dict(enumerate([2, 4, 2.25, 4.5], start=1))

    def stays(spare):
        edges = {at: x + (spare if at == step else 1) for at, x in furthest.items()}
        escapes = [Escape(at, interval(edge)) for at, edge in edges.items()]
        return check.stays(DOUBLING, (1, 1), escapes, order=2, push=PUSH)

    assert stays(SPARE)
    assert not stays(0)


@pytest.mark.parametrize("step", [1, 2])
def test_a_way_out_that_is_above_the_level_hides_no_other(check, step):
    # From -1 one way out is taken at this step, and from 2 the other, at the other step.
    escapes = [Escape(1 + step, interval(high=-2 * step)), Escape(4 - step, interval(8 / step))]
    system, box = line(mode(2)), (-1, 2)
    assert check.stays(system, box, escapes, order=1, level=2.0, push=(0, 2.0**-20))
    assert not check.stays(system, box, escapes, order=1, level=6.0, push=(0, 2.0**-20))


def test_the_exact_checker_takes_the_least_value_about_the_centres_in_doubt():
    check, escapes = Checker(exact=True, doubt=0.25), [Escape(1, interval(2))]
    assert check.stays(DOUBLING, (1, 1), escapes, level=0.25)
    assert not check.stays(DOUBLING, (1, 1), escapes, level=0.75**2 + ULP)


def test_a_remainder_is_strictly_within_its_gauge(check):
    # The next states reach from 1/8 to 3/4, which is 1 away from -1/4.
    halving = line(mode(0.5))
    assert check.fits(halving, (0.5, 1), PUSH, -0.25, 1 - SPARE, inner=9.0)
    assert not check.fits(halving, (0.5, 1), PUSH, -0.25, 1.0, inner=9.0)


def test_a_remainder_holds_on_the_inner_level_too(check):
    assert check.fits(DOUBLING, (1, 1.125), PUSH, 0.0, 1.0, inner=1 - SPARE)
    assert not check.fits(DOUBLING, (1, 1.125), PUSH, 0.0, 1.0, inner=1.0)
