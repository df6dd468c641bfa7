"""Spreads and tangent loops hold the true deviations, under uncertain values too."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from accpm_cli.certificate.exact.forms import Paths, ends
from accpm_cli.claims import staying, tangent
from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational
from accpm_cli.model.disturbed import Disturbed
from accpm_cli.model.loop import Loop
from accpm_cli.model.network import Network
from tests.support.lines import about, gate, interval, line, linear, mode
from tests.support.loops import random_network
from tests.support.rationals import entries, exactly, successor, vertices
from tests.support.smooth import balls, precisely, step
from tests.support.uncertain import ranged, scalar


def reach(loop, start, steps=1):
    """The least and the greatest first state that a tangent loop allows after so many steps."""
    first = Paths((Rational.from_fractions(list(exactly(start)))[:, None],), Rational.zeros(0, 1))
    last = [paths.states[-1] for paths in first.following(loop, steps)]
    found = [Fraction(end[0], X.den) for X in last for end in ends(X)]
    return min(found), max(found)


@pytest.mark.parametrize("seed", range(12))
def test_a_spread_holds_the_deviations_through_kinks_at_the_state(seed):
    rng = np.random.default_rng(seed)
    layers = (replace(each, bias=0 * each.bias) for each in random_network(rng, 2, 2).layers)
    system = replace(linear(rng.normal(size=(2, 2))), network=Network(2, tuple(layers)))
    spreads = about(system).steps(1, np.ones(2)).spreads
    for e in vertices([-1, -1], [1, 1]):
        x = e
        for spread in spreads[1:]:
            x = successor(system, x)
            assert (np.abs(x - entries(spread.G) @ e) <= entries(spread.error)).all()


@pytest.mark.parametrize("kind", ["product", "square", "exp", "relu", "abs"])
@pytest.mark.parametrize(("doubt", "half"), [(0, 1e-30), (0, 0.3), (0.25, 1e-30), (0.25, 0.3)])
@pytest.mark.parametrize("x", [Fraction(1, 7), Fraction(-1, 7), Fraction(1, 11), Fraction(1, 13)])
def test_the_deviations_from_any_state_in_doubt_are_held(x, doubt, half, kind):
    system = line(mode(0), network=gate(kind))
    around, box = about(system, x, doubt), np.array([half])
    while around.room(interval(-9, 9), 0, tangent.covering(box)) <= 1:
        box /= 2
    spread, loop = around.steps(0, box).spreads[1], tangent.tangent_loop(around, 0, box)
    with precisely():
        for centre, sign in itertools.product((x - Fraction(doubt), x + Fraction(doubt)), (-1, 1)):
            states = centre + sign * Fraction(box[0]), centre
            (change,) = np.subtract(*(step(system, balls([each])) for each in states))
            low, high = balls(reach(loop, sign * box))
            assert (
                not abs(change - balls(entries(spread.G) * sign).item())
                > balls(entries(spread.error)).item()
            )
            assert not change < low
            assert not change > high


def test_the_tangent_loop_covers_the_slopes_of_its_last_step():
    system = line(mode(2), network=gate("product"))
    loop = tangent.tangent_loop(about(system), 1, np.ones(1))
    # From 1 the path goes to 3, and then to 15.
    assert reach(loop, [1], 2)[1] >= 15
    assert reach(loop, [3])[1] >= 15


def test_the_tangent_loop_has_every_mode_that_meets_there_and_no_distant_guard():
    system = line(mode(0.5, 0, 0, 2), mode(0.25, 0, 2, 9), mode(-2, 0, -2, 0))
    loop = tangent.tangent_loop(about(system), 0, np.ones(1))
    assert reach(loop, [8]) == (4, 4)
    assert reach(loop, [-8]) == (16, 16)


def test_the_covering_box_is_wider_by_the_doubt_however_small_it_is():
    least = np.array([tangent.LEAST_RADIUS])
    assert Fraction(tangent.covering(least)[0]) >= Fraction(least[0]) + Fraction(tangent.MOST_DOUBT)


def uncertain(expression, lower, upper, x=0.0):
    """x+ is an expression in a parameter p, whose nominal value is its lowest."""
    problem = scalar(expression, 0, None, parameters={"p": ranged(lower, lower, upper)})
    loops = Disturbed.of(Loop.of(problem.system), problem.uncertainty, Rational.of(x), np.ones(1))
    return loops, about(problem.system, x)


def test_a_cell_reaches_from_one_corner_of_its_values_to_the_other():
    loops, _ = uncertain("p * x", 1, 7)
    lower, upper = loops.ranges
    cell = staying.over_cell(loops, 0 * lower, upper).at
    assert (cell.low.fractions(), cell.high.fractions()) == ([0, 4], [0, 7])


@pytest.mark.parametrize(
    ("expression", "x", "stays"),
    [
        ("p * x", 0.0, True),
        ("p * x + 1 - p", 1.0, True),
        ("0.5 * x + p", 0.0, False),
        ("p * x + 1.5 - p", 1.0, False),
        ("0.5 * x + max(0, p - 0.9)", 0.0, False),
        ("x / (p - 0.5)", 0.0, False),
    ],
)
def test_the_state_stays_only_if_no_value_moves_it(expression, x, stays):
    loops, _ = uncertain(expression, -1, 1, x)
    assert staying.stays(staying.over_cell(loops, *loops.ranges), 1) == stays


def test_the_state_stays_only_if_a_mode_acts_for_every_value_and_none_moves_it():
    def stays(*modes):
        system = linear([[0.5, 0], [0, 0]])
        modes = tuple(
            replace(
                system.modes[0], c=np.array([shift, 0]), region=Polytope.box([-9, -9], [9, top])
            )
            for shift, top in modes
        )
        cell = replace(about(replace(system, modes=modes)), doubt=Rational.of([0, 1]))
        return staying.stays(cell, 1)

    assert stays((0, 9))
    assert not stays((0, 0.5))
    assert not stays((0, -2))
    assert not stays((0, 9), (1, 9))


def tangent_loops(expression, order, half, roi=99):
    loops, around = uncertain(expression, 0, 8)
    cell = staying.over_cell(loops, *loops.ranges)
    return staying.tangent_loops(loops, around, cell, interval(-roi, roi), order, np.array([half]))


def test_the_tangent_loops_cover_the_box_and_the_look_ahead_from_its_image():
    # Under p = 8 the box's end goes from 1 to 9, and from there under the nominal p = 0 to 81.
    near = tangent_loops("p * x + x^2", 0, 1.0, roi=999)
    assert reach(near.wide, [1, 0])[1] >= 9
    assert reach(near.nominal, [9])[1] >= 81


@pytest.mark.parametrize(
    "expression",
    ["0.5 * x + max(0, x + p / 8 - 1.5)", "p * x + max(0, x - 4)"],
    ids=["box", "image"],
)
def test_there_are_none_if_a_value_takes_the_box_or_its_image_to_a_kink(expression):
    assert tangent_loops(expression, 1, 0.125) is not None
    assert tangent_loops(expression, 1, 0.625) is None
