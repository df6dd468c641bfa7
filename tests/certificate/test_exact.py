"""The exact checker's enclosures and bounds, against plain evaluation at single points."""

import itertools
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from accpm_cli.certificate.exact import bound, enclosures, forms, hints
from accpm_cli.certificate.exact.boxes import Box, Leaves
from accpm_cli.maths.algebra import deepest_point
from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational
from accpm_cli.maths.tree import LEAF, Tree
from accpm_cli.model.loop import Loop
from accpm_cli.model.network import Layer, Network
from accpm_cli.model.problem import Mode, System

FRAME = SimpleNamespace(origin=Rational(np.array([1, -1], dtype=object), 30), unit=np.ones(2) / 2)


def random_loop(rng):
    """Two modes that disagree on their boundary, under badly scaled gates of any slopes."""
    scale = 2.0 ** rng.integers(-90, 90)

    def normal(*shape):
        return np.round(rng.normal(size=shape) * 64) / 64

    weights, bias = scale * normal(5, 2), scale * normal(5) / 4
    first = Layer(((0, weights),), bias, *normal(2, 5))
    second = Layer.relu(((1, normal(4, 5) / scale),), normal(4))
    terms = ((2, normal(2, 4)), (0, normal(2, 2)))
    network = Network(2, (first, second, Layer.linear(terms, normal(2))))
    sides = (Polytope(np.array([[sign, sign]]), np.zeros(1)) for sign in (1.0, -1.0))
    modes = (Mode(*normal(2, 2, 2) / 4, normal(2) / 8, side) for side in sides)
    diamond = Polytope(np.array(list(itertools.product([1.0, -1.0], repeat=2))), np.ones(4))
    return Loop.of(System(tuple(modes), network, limits=diamond if rng.random() < 0.5 else None))


def holds_path(paths, e, states):
    """Whether the further columns can be chosen so that the forms give exactly these states."""
    pairs = zip(paths.states, states, strict=True)
    gaps = forms.stacked([forms.shifted(X, -x) for X, x in pairs])
    rows = forms.stacked([gaps, -gaps, paths.conditions])
    known = Rational.of([1, *e])
    fixed = rows[:, : len(known)] @ known
    if ((fixed - abs(rows[:, len(known) :]).sum(axis=1)).num > 0).any():
        return False
    free = Rational.identity(rows.shape[1] - len(known))
    F = Rational.join([rows[:, len(known) :], free, -free])
    h = Rational.join([-fixed, Rational.of(np.ones(2 * len(free)))])
    return deepest_point(F, h)[1] >= 0


def true_path(loop, start, e, steps):
    path = [start.states[0] @ Rational.of([1, *e])]
    for _ in range(steps):
        path.append(next(iter(loop.successors(path[-1]).values())))
    return path


@pytest.mark.parametrize("seed", range(8))
def test_forms_hold_every_path(seed):
    rng = np.random.default_rng(seed)
    loop, start = random_loop(rng), Box(-rng.random(2) / 2, rng.random(2) / 2).paths(FRAME)
    enclosures = list(start.following(loop, 2))
    for e in [(1, 1), (-1, 1), rng.integers(-8, 8, 2) / 8]:
        path = true_path(loop, start, e, 2)
        assert any(holds_path(paths, e, path) for paths in enclosures)
    far = [path[0], path[1], path[2] + Rational.of([99, 0])]
    assert not any(holds_path(paths, e, far) for paths in enclosures)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("grid_bits", [4, 24])
def test_merged_and_rounded_forms_hold_every_state(seed, grid_bits, monkeypatch):
    monkeypatch.setattr(enclosures, "_GRID_BITS", grid_bits)
    rng = np.random.default_rng(seed)
    loop, start = random_loop(rng), Box(-rng.random(2) / 9, rng.random(2) / 9).paths(FRAME)
    corners = list(itertools.product([1, -1], repeat=2))
    truth, paths = [true_path(loop, start, e, 4) for e in corners], start
    for step in range(1, 5):
        (merged,) = enclosures.merged(paths, list(paths.following(loop, 1)))
        paths = enclosures.rounded(merged, 3, FRAME.unit)
        assert paths.states[0].shape[1] <= 9
        assert all(holds_path(paths, e, [x[step]]) for e, x in zip(corners, truth, strict=True))


@pytest.mark.parametrize("misleading", [False, True])
def test_the_bound_is_above_every_feasible_value_whatever_the_hints(misleading, monkeypatch):
    rng = np.random.default_rng(0)
    if misleading:
        monkeypatch.setattr(
            hints,
            "multipliers",
            lambda Q, C: (rng.normal(size=len(C)), rng.normal(size=(4, 1)) / 9),
        )
    points = np.array([(1, *e) for e in itertools.product(np.linspace(-1, 1, 9), repeat=3)])
    for _ in range(100):
        Q, C = rng.integers(-9, 10, (4, 4)), rng.integers(-9, 10, (2, 4))
        feasible = points[(points @ C.T <= 0).all(axis=1)]
        best = ((feasible @ (Q + Q.T)) * feasible).sum(axis=1).max(initial=-np.inf)
        assert bound.maximum(Rational.of(Q + Q.T), Rational.of(C)) >= best


@pytest.mark.parametrize("size", [Fraction(1, 10**400), 1, 10**400])
def test_the_bound_is_tight_for_a_concave_quadratic_at_any_size(size):
    # -|e|^2 under e1 + e2 >= 1 is largest at (1/2, 1/2).
    Q, C = Rational.of(np.diag([0, -1, -1])) * size, Rational.of([[1, -1, -1]]) * size
    assert -0.5 <= bound.maximum(Q, C) / size < -0.4999


def test_conditions_that_only_together_exclude_the_cube_are_found_empty():
    def paths(gap):
        return forms.Paths((), Rational.of([[gap, 1, -1], [0, -1, 1]]))

    assert bound.is_empty(paths(1e-6))
    assert not bound.is_empty(paths(0))


def test_leaves_cover_the_root_even_when_cuts_lie_outside_their_boxes():
    axis = np.array([0, 1, 0, LEAF, LEAF, LEAF, LEAF])
    leaves = Leaves(Tree(np.zeros(2), np.ones(2), axis, np.array([0.5, 0.25, -7.0])))
    boxes = {node: (*box.lower, *box.upper) for node, box in leaves}
    expected = [(0, 0, 0.5, 0.25), (0, 0.25, 0.5, 1), (0.5, 0, 0.5, 1), (0.5, 0, 1, 1)]
    assert boxes == dict(enumerate(expected, start=3))
    touching = leaves.meeting(np.array([0, 0.25]), np.array([0.1, 0.3]))
    assert {node for node, _ in touching} == {3, 4}
