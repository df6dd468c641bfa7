"""A way out is excused only where one of the three rules really applies."""

from dataclasses import replace

import numpy as np
import pytest

from accpm_cli.claims.escapes import escapes, robust_escapes
from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational
from accpm_cli.model.disturbed import Disturbed
from accpm_cli.model.loop import Loop
from accpm_cli.model.network import Layer, Network
from tests.support.lines import about, guarded, interval, line, linear, mode, pushed

ROI, ULP = interval(-1, 2), 2.0**-52


def nominal(system, roi=ROI, order=0, level=np.inf, doubt=0):
    around = about(system, doubt=doubt)
    return escapes(around.loop, around.at, roi, np.eye((order + 1) * roi.size), level)


def robust(system, roi=ROI, order=0, level=np.inf):
    loops = Disturbed.of(Loop.of(system), None, Rational.zeros(roi.size), np.ones(roi.size))
    return robust_escapes(loops, roi, np.eye((order + 1) * roi.size), level)


def steps_barring(found, *point):
    """The steps at which a state, or a state with its input, would be a way out."""
    cells = [each for each in found if each.cell.size == len(point)]
    return {each.step for each in cells if each.cell.contains(np.array([point]))[0]}


def unforced(*modes):
    return line(*(replace(each, B=np.zeros((1, 1))) for each in modes))


each_kind = pytest.mark.parametrize("ways_out", [nominal, robust])


@each_kind
def test_the_next_state_must_stay_in_the_roi_and_in_the_domain(ways_out):
    found = ways_out(line(mode(2, high=1.5)))
    assert [steps_barring(found, x) for x in (-1, 0, 1.5)] == [{1}, set(), {1}]


@each_kind
def test_a_projection_excuses_only_the_roi_that_it_keeps_to(ways_out):
    system = line(mode(2), keep_in=ROI)
    assert not ways_out(system)
    assert len(ways_out(system, interval(-0.5, 1))) == 2


@each_kind
def test_an_ellipsoid_excuses_only_the_facets_that_it_does_not_cross(ways_out):
    system = line(mode(2))
    assert [len(ways_out(system, level=x)) for x in (1.0, 1 + ULP, 4.0, 4 + 4 * ULP)] == [
        0,
        1,
        1,
        2,
    ]
    assert len(ways_out(system, order=1, level=0.5)) == 2
    # The centre is beyond this facet.
    assert steps_barring(ways_out(system, interval(1, 2), level=0.5), 0) == {1}


def test_the_ellipsoid_may_be_about_any_centre_in_doubt():
    assert not nominal(line(mode(2)), level=0.25, doubt=0.5)
    assert steps_barring(nominal(line(mode(2)), level=0.25 + ULP, doubt=0.5), -1) == {1}


def test_the_last_state_of_v_must_be_in_the_domain_with_its_input():
    assert steps_barring(nominal(line(mode(2, high=5)), order=2), 5) == {1, 2}
    assert steps_barring(nominal(guarded(2, -5, 5), order=2), 0, 5) == {1, 2}


def test_under_uncertainty_every_look_ahead_must_be_in_the_domain():
    system = line(mode(2, high=5))
    assert steps_barring(robust(system, order=2, level=9.0), 5) == {3, 4}
    assert steps_barring(robust(system, order=2), 5) == {1, 3, 4}
    assert steps_barring(robust(system, order=2), 2) == {3}


@each_kind
@pytest.mark.parametrize(
    ("modes", "barred"),
    [
        ([mode(1)], []),
        ([mode(1, 2.0**-60)], [2]),
        ([mode(-1)], [-1]),
        ([mode(-1, 1 + ULP)], [2]),
        ([mode(1, high=0), mode(2, low=0)], [-1, 2]),
    ],
)
def test_a_facet_is_excused_only_if_every_mode_keeps_to_its_side(ways_out, modes, barred):
    found = ways_out(unforced(*modes))
    assert [x for x in (-1, 2) if steps_barring(found, x)] == barred


@each_kind
def test_a_facet_is_not_excused_by_one_that_is_not_parallel_to_it(ways_out):
    system = linear([[1, 0.5], [0, 0.5]])
    system = replace(system, modes=(replace(system.modes[0], B=np.zeros((2, 2))),))
    found = ways_out(system, Polytope.box([-1, -1], [1, 1]))
    assert [steps_barring(found, *x) for x in ((1, 0), (0, 1))] == [{1}, set()]


@each_kind
def test_a_facet_is_not_excused_if_a_gate_or_another_mode_s_input_moves_the_state(ways_out):
    hidden = Layer.smooth("exp", ((0, np.eye(1, 2)),), np.zeros(1))
    plant = Network(2, (hidden, Layer.linear(((1, np.eye(1)),), np.zeros(1))))
    assert steps_barring(ways_out(replace(unforced(mode(1)), dynamics=plant)), 2) == {1}
    forced = line(*unforced(mode(1, high=0)).modes, mode(1, low=0))
    assert steps_barring(ways_out(forced), 2) == {1}


def test_a_facet_is_not_excused_if_the_disturbance_crosses_it():
    found = robust_escapes(pushed(unforced(mode(1)), 0, 0.5), ROI, np.eye(1), np.inf)
    assert steps_barring(found, 2) == {1}
