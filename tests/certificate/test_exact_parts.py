"""The exact checker's bounds one at a time, on inputs that leave them nothing to spare."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from accpm_cli.certificate.exact import bound, enclosures, hints
from accpm_cli.certificate.exact.boxes import Box, Leaves
from accpm_cli.certificate.exact.forms import Paths
from accpm_cli.certificate.exact.steps import disturbed_images
from accpm_cli.certificate.obligations import Subject
from accpm_cli.claims.chart import View
from accpm_cli.maths.balls import Balls
from accpm_cli.maths.rational import Rational
from accpm_cli.maths.tree import LEAF, Tree
from accpm_cli.model.loop import Loop
from accpm_cli.model.network import Layer, Network
from tests.support.lines import gate, interval, line, mode, pushed
from tests.support.rationals import HAIR, entries, exactly, successor

each_seed = pytest.mark.parametrize("seed", range(8))


def paths_of(X, conditions=None, **fields):
    return Paths((Rational.of(X),), Rational.of(conditions or np.zeros((0, 1))), **fields)


def range_at(X, *e):
    """The ends of a form's first row, with its first generators set."""
    row = entries(X)[0]
    middle, radius = row[: 1 + len(e)] @ [1, *e], np.abs(row[1 + len(e) :]).sum()
    return middle - radius, middle + radius


def test_a_negative_weight_on_the_level_proves_nothing(monkeypatch):
    # q = e is positive where the room, 2 + e, is; though q - room is negative.
    monkeypatch.setattr(hints, "level_weight", lambda *_: -1.0)
    q, room = (bound.linear(Rational.of([row])) for row in ([0, 1], [2, 1]))
    assert not bound.is_negative_where(q, room, paths_of([[0, 1]]))


@pytest.mark.parametrize("side", [-1, 1])
def test_v_is_bounded_about_every_centre_in_doubt(side):
    centre, start = Balls(Rational.of(0.0), Rational.of(0.25)), paths_of([[1.0]])
    (found,) = bound.lyapunov(Rational.identity(1), centre, start, side).fractions()
    assert side * found >= side * (1 + side * 0.25) ** 2


def test_a_state_stays_in_a_set_only_if_it_keeps_to_every_row():
    kept_to_a_half = paths_of([[0, 1]], [[-0.5, 1]])
    assert bound.stays_in(interval(-1, 0.75), kept_to_a_half)
    assert not bound.stays_in(interval(-0.75, 0.75), kept_to_a_half)


@each_seed
def test_a_box_keeps_its_part_in_the_ball(seed):
    near = np.random.default_rng(seed).uniform(0, 0.5, 3)
    part = Box(near, np.full(3, 9.0)).within(View(np.eye(3), 1.0))
    others = np.square(exactly(near)).sum() - np.square(exactly(near))
    assert (np.square(exactly(part.upper)) + others >= 1).all()


@pytest.mark.parametrize("ends", [(0.25, 0.5), (0.5, 0.75)])
def test_a_box_meets_the_leaves_that_it_only_touches(ends):
    leaves = Leaves(Tree(np.zeros(1), np.ones(1), np.array([0, LEAF, LEAF]), np.array([0.5])))
    assert {node for node, _ in leaves.meeting(*np.array(ends)[:, None])} == {1, 2}


@pytest.mark.parametrize("fields", [{}, {"apart": 1}, {"choices": 2}], ids=str)
@each_seed
def test_each_path_is_in_a_part_whose_conditions_it_meets(seed, fields):
    """Three kinks in one box, and a fourth that reads them."""
    rng = np.random.default_rng(seed)
    weights, kinks = rng.normal(size=(3, 1)), rng.uniform(-1, 1, 3)
    first = Layer.relu(((0, weights),), -weights[:, 0] * kinks)
    last = Layer.linear(((1, rng.normal(size=(1, 3))),), np.zeros(1))
    single = gate("relu", weights[0, 0], first.bias[0])
    for network in (Network(1, (first, last)), single):
        system = line(mode(0), network=network)
        parts = list(paths_of([[0, 1]], **fields).following(Loop.of(system), 1))
        for e in [-1, 1, *(-exactly(first.bias) / exactly(weights[:, 0]))]:
            (true,) = successor(system, np.array([Fraction(e)]))
            met = [p for p in parts if all(range_at(row[None], e)[0] <= 0 for row in p.conditions)]
            assert any(low <= true <= high for low, high in (range_at(p.states[1], e) for p in met))


def test_no_condition_is_put_on_a_column_that_is_about_to_be_replaced():
    # u = -relu(relu(x) - 1/4). The inner gates are too many to split, and the outer one is not.
    first = Layer.relu(((0, np.ones((2, 1))),), np.zeros(2))
    second = Layer.relu(((1, np.full((1, 2), 0.5)),), np.full(1, -0.25))
    network = Network(1, (first, second, Layer.linear(((2, -np.eye(1)),), np.zeros(1))))
    parts = paths_of([[0, 1]], choices=1).following(Loop.of(line(mode(0), network=network)), 1)
    assert not any(part.conditions.num[:, 2:].any() for part in parts)


def test_a_sector_is_a_share_of_the_whole_input():
    loop = Loop.of(line(mode(0), network=gate("relu")))
    loop = replace(loop, layers=(replace(loop.layers[0], sector=np.array([0.5])), loop.layers[1]))
    (part,) = paths_of([[3, 1]]).following(loop, 1)
    assert range_at(part.states[1], 1) == (2, 6)


def test_the_offset_of_a_smooth_controller_keeps_its_doubt():
    # u = (x^2 - 1) / 2^1000, whose offset is too small for the middle of a ball to hold.
    tiny = Layer.smooth("product", ((0, np.full((2, 1), 2.0**-500)),), np.zeros(2))
    network = Network(1, (tiny, Layer.linear(((1, np.eye(1)),), np.zeros(1))))
    loop = Loop.of(line(mode(0), network=network, offset_at=np.ones(1)))
    (part,) = paths_of([[0.0]]).following(loop, 1)
    assert range_at(part.states[1])[0] <= -Fraction(1, 2**1000)


def test_the_values_of_a_step_are_free_of_the_state_and_of_its_conditions():
    loops = pushed(line(mode(-1)), -0.5, 1)
    (image,) = disturbed_images(Subject.under(loops), paths_of([[0, 1]], [[0, 0, 1]]))
    assert range_at(image.states[-1], 1, 0) == (-1.5, 0)


@pytest.mark.parametrize("columns", [2, 12])
@each_seed
def test_a_rounded_form_holds_the_one_that_it_replaces(seed, columns):
    rng = np.random.default_rng(seed)
    # Thirds are on no grid, and columns along the axes merge with nothing left over.
    X = Rational.of(rng.normal(size=(2, 2 + columns))) * Fraction(1, 3)
    X = X * Rational.of(np.eye(2)[:, np.arange(2 + columns) % 2]) if seed % 2 else X
    found = entries(enclosures.rounded(Paths((X,), Rational.zeros(0, 1)), 2, np.ones(2)).states[0])
    for direction in exactly([[1, 0], [0, 1], [1, 1], [1, -1]]):
        before, after = direction @ entries(X), direction @ found
        needed = np.abs(before[:2] - after[:2]).sum() + np.abs(before[2:]).sum()
        assert needed <= np.abs(after[2:]).sum()


def test_rounding_forgets_a_condition_on_a_column_that_it_replaces():
    start = paths_of([[0, 1, 1]], [[0, 1, 1], [-0.5, 1, 0]])
    assert entries(enclosures.rounded(start, 2, np.ones(1)).conditions).tolist() == [[-0.5, 1]]


def test_a_merged_form_holds_each_mode_s_image_and_neither_s_guard():
    system, start = line(mode(2, 1, high=0), mode(-1, low=0)), paths_of([[0, 1]])
    (merged,) = enclosures.merged(start, list(start.following(Loop.of(system), 1)))
    assert not len(merged.conditions)
    for e in (-1, 0, HAIR, 1):
        low, high = range_at(merged.states[0], e)
        assert low <= successor(system, np.array([Fraction(e)]))[0] <= high
