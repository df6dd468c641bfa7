"""The kernel's enclosures and bounds, held against exact rational evaluation."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from accpm_cli.claims.escapes import Escape
from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational
from accpm_cli.model.frame import Frame
from accpm_cli.model.loop import Loop
from accpm_cli.model.network import Layer, Network
from accpm_cli.model.problem import Mode, System
from accpm_cli.verifiers.boxes import cube, flow, kernel
from accpm_cli.verifiers.boxes.decrease import Decrease
from accpm_cli.verifiers.boxes.forms import Forms
from accpm_cli.verifiers.boxes.level import Level
from accpm_cli.verifiers.boxes.movement import Movement
from accpm_cli.verifiers.boxes.rounding import gamma_for
from accpm_cli.verifiers.boxes.tube import Tube
from tests.support.loops import random_definite, random_system
from tests.support.rationals import exactly

pytestmark = pytest.mark.usefixtures("each_kernel")

WIDTHS = [0, 1e-13, 1e-6, 1e-2, 0.2, 1]


def setting(seed, decades=0):
    """A random frame, with one box of each width and a few points in each box."""
    rng = np.random.default_rng(seed)
    loop = Loop.of(random_system(rng, decades))
    origin = Rational.of(rng.normal(0, 0.2, loop.n)) * Fraction(1, 3)
    frame = Frame.of(loop, origin, 2.0 ** rng.integers(-1, 1, loop.n))
    centres = rng.uniform(-1, 1, (loop.n, len(WIDTHS)))
    lower, upper = centres - WIDTHS, centres + WIDTHS
    shares = np.clip(rng.uniform(-0.5, 1.5, (6, *lower.shape)), 0, 1)
    return rng, frame, lower, upper, np.clip(lower + shares * (upper - lower), lower, upper)


def exact_paths(frame, y, steps):
    """Every path from y, as arrays (steps + 1, n) of fractions in the frame's coordinates."""
    paths = [[frame.origin + Rational.of(y * frame.unit)]]
    for _ in range(steps):
        paths = [[*path, x] for path in paths for x in frame.loop.successors(path[-1]).values()]
    return [
        np.array([(x - frame.origin).fractions() for x in path]) / exactly(frame.unit)
        for path in paths
    ]


def encloses(tube, row, path):
    """Whether a row holds the path, with the box's own generators set by the path's start."""
    n, start = tube.frame.n, exactly(tube.states[0].Z[:, :, row])
    e = [
        min(max((path[0][i] - start[i, 0]) / start[i, 1 + i], -1), 1) if start[i, 1 + i] else 0
        for i in range(n)
    ]
    for state, x in zip(tube.states, path, strict=True):
        Z = exactly(state.Z[:, :, row])
        slack = np.abs(Z[:, 1 + n :]).sum(axis=1) + exactly(state.error[:, row])
        if (np.abs(x - Z[:, 0] - Z[:, 1 : 1 + n] @ e) > slack).any():
            return False
    return True


def enclosure_record(seed, decades, gamma=None):
    _, frame, lower, upper, points = setting(seed, decades)
    gamma = gamma_for(frame, 2) if gamma is None else gamma
    tube = Tube.of(frame, Forms.of_boxes(lower, upper, gamma), 2, gamma)
    return [
        any(encloses(tube, row, path) for row in np.flatnonzero(tube.box == box))
        for box, point in itertools.product(range(len(WIDTHS)), points[:3])
        for path in exact_paths(frame, point[:, box], 2)
    ]


@pytest.mark.parametrize("decades", [0, 8, 40])
@pytest.mark.parametrize("seed", range(12))
def test_a_tube_holds_every_exact_path(seed, decades):
    record = enclosure_record(seed, decades)
    assert record
    assert all(record)


def test_without_its_rounding_bounds_a_tube_would_not():
    assert not all(enclosure_record(0, 0, gamma=0.0))


@pytest.mark.parametrize("seed", range(30))
def test_each_claim_bounds_its_exact_objective(seed):
    rng, frame, lower, upper, points = setting(seed, decades=8 * (seed % 2))
    n, order = frame.n, seed % 3
    P = random_definite(rng, (order + 1) * n)
    slanted = Polytope(rng.normal(size=(2, n)), np.array([0.7, 1.0]))
    roi, cell = slanted.intersect(Polytope.box([-2] * n, [2] * n)), slanted.outsides()[0]
    roi = roi.scaled(2, np.zeros(n))
    cell = Polytope(cell.F, np.array([0.1]))
    # No bound is below this threshold, so every stage of the kernel runs.
    decrease = Decrease(frame, -1e300, frame.cells([roi]), P).examine(lower, upper).bound
    level = Level.of(frame, roi, P, 1e300, [Escape(1, cell)]).examine(lower, upper).bound
    movement = Movement(frame, -1e300).examine(lower, upper).bound

    def lies_in(polytope, y):
        x = frame.origin + Rational.from_fractions(list(y * exactly(frame.unit)))
        return (polytope.slack(x).num >= 0).all()

    def value(states):
        return states.ravel() @ exactly(P) @ states.ravel()

    checked = 0
    for box, point in itertools.product(range(len(WIDTHS)), points):
        for path in exact_paths(frame, point[:, box], order + 1):
            assert -np.square(path[1] - path[0]).sum() <= movement[box]
            if lies_in(roi, path[0]):
                checked += 1
                assert value(path[1:]) - value(path[:-1]) <= decrease[box]
                assert not lies_in(cell, path[1]) or -value(path[:-1]) <= level[box]
    assert checked


@pytest.mark.parametrize("seed", range(8))
def test_wrong_multipliers_never_make_a_bound_too_low(seed, monkeypatch):
    rng = np.random.default_rng(seed)

    def wild(Q, C, **_):
        point = rng.uniform(-1, 1, Q.shape[1:])
        return 10.0 ** rng.uniform(-3, 3, (len(C), C.shape[2])), point

    monkeypatch.setattr(kernel, "multipliers", wild)
    test_each_claim_bounds_its_exact_objective(seed)


@pytest.mark.parametrize("seed", range(20))
def test_the_cube_bound_is_above_the_exact_quadratic(seed):
    rng = np.random.default_rng(seed)
    d, count = rng.integers(1, 5), 6
    scales = 10.0 ** rng.uniform(-12, 12, (d + 1, count))
    Q = rng.normal(size=(d + 1, d + 1, count))
    Q = (Q + Q.transpose(1, 0, 2)) * (scales[:, None] * scales)
    bound, best = cube.maximum(Q, rng.integers(1, d + 1), 1e-14)
    for row in range(count):
        for e in [best[1:, row], *itertools.product([-1, 0, 1], repeat=d)]:
            point = exactly(np.r_[1.0, e])
            assert point @ exactly(Q[:, :, row]) @ point <= bound[row]


def test_the_cube_bound_is_tight_on_a_concave_quadratic():
    # 1 - (a - 0.3)^2 - 2 (b - 2)^2 is largest at (0.3, 1), where it is -1.
    Q = np.array([[-7.09, 0.3, 4], [0.3, -1, 0], [4, 0, -2]])[:, :, None]
    bound, point = cube.maximum(Q, 2, 1e-14)
    assert bound[0] == pytest.approx(-1, abs=1e-9)
    assert point[1:, 0] == pytest.approx([0.3, 1])


@pytest.mark.parametrize("seed", range(12))
def test_a_long_flow_holds_simulated_paths(seed):
    rng, frame, lower, upper, points = setting(seed)
    gamma, directions = gamma_for(frame, 4), rng.normal(size=(16, frame.n))
    x, count = Forms.of_boxes(lower, upper, gamma), lower.shape[1]
    y, box = np.hstack(list(points)), np.tile(np.arange(count), len(points))
    checked = 0
    with np.errstate(all="ignore"):
        for _ in range(30):
            x, paths = flow.advance(frame, x, gamma), frame.paths(y, 1)
            y, box = paths.z[frame.n :], box[paths.start]
            least, greatest = x.mapped(directions, np.zeros((1, 1)), gamma).ends(gamma)
            assert (least[:, box] <= directions @ y).all()
            assert (directions @ y <= greatest[:, box]).all()
            checked += len(box)
    assert checked
    assert x.columns <= 1 + 6 * frame.n


def contraction(first, second):
    """x+ = x / 2 + second * relu(first * x) on the line."""
    hidden = Layer.relu(((0, np.array([[first]])),), np.zeros(1))
    network = Network(1, (hidden, Layer.linear(((1, np.array([[second]])),), np.zeros(1))))
    mode = Mode(np.array([[0.5]]), np.ones((1, 1)), np.zeros(1), Polytope.everything(1))
    frame = Frame.of(Loop.of(System((mode,), network)), Rational.zeros(1), np.ones(1))
    return Decrease(frame, 0.0, frame.cells([Polytope.box([-9], [9])]), np.eye(1))


def passes(claim, lower, upper):
    return claim.passes(claim.examine(np.array([[lower]]), np.array([[upper]])))[0]


def test_an_overflow_or_a_nan_fails_the_box():
    claim = contraction(1.0, 0.1)
    assert passes(claim, 1.0, 2.0)
    assert not passes(claim, 1.0, np.nan)
    assert not passes(replace(claim, P=np.array([[np.nan]])), 1.0, 2.0)
    assert not passes(replace(claim, P=np.array([[1e308]])), 4.0, 8.0)
    assert not passes(contraction(1e308, -1e308), 1.0, 2.0)


def test_underflow_does_not_hide_growth():
    # The gate's output underflows to 0, yet the loop is x+ = 1.5 x.
    claim = contraction(2.0**-1000, 2.0**1000)
    assert not passes(claim, 2.0**-100, 2.0**-99)
    assert passes(contraction(2.0**-20, 2.0**18), 2.0**-100, 2.0**-99)
