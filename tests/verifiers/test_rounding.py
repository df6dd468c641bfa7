"""Each stage of the kernel by itself, against fractions.

Along a path the stages' allowances overlap, and one would hide the loss of another. So here each
stage gets inputs that carry no allowance of an earlier one.
"""

import itertools
from fractions import Fraction

import numpy as np
import pytest

from accpm_cli.claims.chart import View
from accpm_cli.maths.rational import root_up, round_down, round_up
from accpm_cli.model.cells import Cells
from accpm_cli.model.network import Layer, Network
from accpm_cli.verifiers.boxes import conditions, cube, kernel
from accpm_cli.verifiers.boxes.cells import may_meet
from accpm_cli.verifiers.boxes.conditions import Condition
from accpm_cli.verifiers.boxes.forms import Forms
from accpm_cli.verifiers.boxes.movement import Movement
from accpm_cli.verifiers.boxes.rounding import gamma_for
from accpm_cli.verifiers.boxes.sublevel import Below
from accpm_cli.verifiers.boxes.tube import Tube
from tests.support.forms import GAMMA, around, at, exact_ends, rough, rounded_up
from tests.support.lines import frame_of, line, linear, mode
from tests.support.loops import random_definite
from tests.support.rationals import exactly

pytestmark = pytest.mark.usefixtures("each_kernel")

COUNT = 48
LEAST = 2.0**-1074
SCALES = [(1.0, Fraction(1)), (2.0**-540, Fraction(1, 2**540)), (2.0**1000, Fraction(1, 2**1080))]
"""Of vectors, and of matrices: ordinary; with products that underflow; with entries that do."""
each_scale = pytest.mark.parametrize(("scale", "factor"), SCALES, ids=["1", "products", "entries"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_allowance_grows_with_the_longest_sum():
    width = 4096
    hidden = Layer.relu(((0, np.ones((width, 1))),), np.zeros(width))
    network = Network(1, (hidden, Layer.linear(((1, np.ones((1, width))),), np.zeros(1))))
    assert gamma_for(frame_of(line(mode(1), network=network)), 1) > (width + 1) * 2.0**-53


@pytest.mark.parametrize("scale", [1.0, 9 * LEAST])
def test_the_form_of_a_box_holds_its_corners(rng, scale):
    lower, upper = np.sort(rng.normal(size=(2, 2, COUNT)) * scale, axis=0)
    least, most = exact_ends(Forms.of_boxes(lower, upper, GAMMA), exactly(np.eye(2)))
    assert (least <= lower).all()
    assert (upper <= most).all()


def test_the_ends_of_a_form_are_rounded_outwards(rng):
    x = rough(rng, 2, 3, COUNT)
    (low, high), (least, most) = x.ends(GAMMA), exact_ends(x, exactly(np.eye(2)))
    assert (low <= least).all()
    assert (most <= high).all()


@each_scale
@pytest.mark.parametrize("shifted", [0, 1])
def test_a_mapped_form_holds_the_exact_image(rng, scale, factor, shifted):
    x, matrix = rough(rng, 3, 2, COUNT, scale), exactly(rng.normal(size=(2, 3))) * factor
    shift, floats = rng.normal(size=(2, 1)) * shifted, matrix.astype(float)
    Z = np.tensordot(matrix, exactly(x.Z), 1)
    Z[:, 0] += exactly(shift)
    for given in (floats, np.repeat(floats[:, :, None], COUNT, axis=2)):
        found = x.mapped(given, shift, GAMMA)
        miss = np.abs(Z - exactly(found.Z)).sum(axis=1) + np.abs(matrix) @ exactly(x.error)
        assert (miss <= found.error).all()


@each_scale
@pytest.mark.parametrize("shifted", [0, 1])
def test_the_ranges_of_rows_hold_their_exact_ends(rng, scale, factor, shifted):
    x, G = rough(rng, 2, 1, COUNT, scale), exactly(rng.normal(size=(3, 2))) * factor
    g = rng.normal(size=3) * shifted
    low, high = x.ranges(G.astype(float), g, GAMMA)
    least, most = (end - exactly(g)[:, None] for end in exact_ends(x, G))
    assert (low <= least).all()
    assert (most <= high).all()


def test_a_form_may_meet_a_cell_that_it_only_touches(rng):
    vector, G = rng.normal(size=3), rng.normal(size=(COUNT, 1, 3))
    G[..., -1] = -(G[..., :-1] @ vector[:-1]) / vector[-1]
    cells = Cells(G, rounded_up(exactly(G) @ exactly(vector)))
    assert may_meet(cells, around(rng, vector, 2, 6)[0], GAMMA).all()


def test_a_sum_that_overflows_on_its_way_rules_out_no_cell():
    vectors = np.array(list(itertools.permutations([1e308, 1e308, -1e308]))).T
    x = Forms(vectors[:, None], np.zeros(vectors.shape))
    with np.errstate(all="ignore"):
        assert may_meet(Cells(np.ones((1, 1, 3)), np.full((1, 1), 1.5e308)), x, GAMMA).all()


@pytest.mark.parametrize(
    ("scale", "factor"),
    [(1.0, 1), (2.0**-900, 1), (2.0**500, Fraction(1, 2**1080))],
    ids=["1", "products", "entries"],
)
def test_a_quadratic_is_within_its_error_of_the_exact_one(rng, scale, factor):
    vector, P = rng.normal(size=3) * scale, exactly(random_definite(rng, 3)) * factor
    (z, point), floats = around(rng, vector, 2, COUNT), P.astype(float)
    true = exactly(vector) @ P @ exactly(vector)

    def value(Q):
        return (at(Q, point) * exactly(point)).sum(axis=0)

    Q, error = cube.quadratic(z, floats, np.abs(floats), GAMMA)
    assert (np.abs(value(Q) - true) <= error).all()
    for level in (0.0, 1e20):
        W, error = Below(z, floats, level).room(np.arange(COUNT), GAMMA)
        assert (np.abs(value(W) - (Fraction(level) - true)) <= error).all()


@pytest.mark.parametrize("scale", [1.0, 50 * LEAST])
def test_the_maximum_of_a_parabola_is_rounded_up(rng, scale):
    constant, slope, curvature = rng.normal(size=(3, 4 * COUNT)) * scale
    Q = np.array([[constant, slope], [slope, curvature]])
    exact = []
    for a, b, c in exactly(np.c_[constant, slope, curvature]):
        top = min(max(-b / c, -1), 1) if c else 0
        exact.append(max(a + 2 * b * e + c * e * e for e in (-1, top, 1)))
    with np.errstate(all="ignore"):
        for bound in (cube.maximum(Q, 1, GAMMA)[0], cube.free_maximum(Q, 1, GAMMA)):
            assert (np.array(exact) <= bound).all()


def test_a_constraint_that_one_corner_meets_is_not_always_positive(rng):
    C = rng.normal(size=(1, 9, 4 * COUNT))
    C[0, 0] = list(map(round_down, np.abs(exactly(C[0, 1:])).sum(axis=0)))
    assert not conditions.always_positive(C, GAMMA).any()
    C[0, 0] *= 1 + 1e-9
    assert conditions.always_positive(C, GAMMA).all()


@pytest.mark.parametrize("scale", [1.0, 2.0**-540])
def test_the_lagrangian_is_at_least_the_exact_weighted_sum(rng, scale):
    weights, C = rng.random((3, COUNT)) * scale, rng.normal(size=(3, 4, COUNT)) * scale
    surplus = exactly(conditions.lagrangian(weights, C, GAMMA))
    surplus += (exactly(weights)[:, None] * exactly(C)).sum(axis=0)
    assert (surplus[0] >= np.abs(surplus[1:]).sum(axis=0)).all()


@pytest.mark.parametrize("concave", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_bound_is_above_a_value_that_only_just_counts(seed, concave):
    """The conditions and the level pass through one vector, which every row holds."""
    rng, frame = np.random.default_rng(seed), frame_of(linear(np.eye(3)))
    vector, P, V = rng.normal(size=3), random_definite(rng, 3), random_definite(rng, 3)
    M = -P if concave else P - np.trace(P) / 3 * np.eye(3)
    true, G = exactly(vector), rng.normal(size=(COUNT, 2, 3))
    G[::2, :, -1] = -(G[::2, :, :-1] @ vector[:-1]) / vector[-1]
    g = rounded_up(exactly(G) @ true)
    z, _ = around(rng, vector, 3, COUNT)
    tube = Tube(frame, GAMMA, np.arange(COUNT), (z,))
    each, first = Condition(z, Cells(G, g), np.arange(COUNT)), Condition(z, Cells(G[:1], g[:1]))
    level = Below(z, V, round_up(true @ exactly(V) @ true))
    for condition, sides in itertools.product((each, first), ([], [level])):
        with np.errstate(all="ignore"):
            found = kernel.bound(
                tube, z, (M, np.abs(M)), [condition], -1e300, sides, concave=concave
            )
        assert (true @ exactly(M) @ true <= exactly(found.value.clip(-1e300, 1e300))).all()


@pytest.mark.parametrize("scale", [1.0, 2.0**-530])
def test_a_box_is_not_trimmed_of_a_point_on_the_ball(rng, scale):
    frame = frame_of(linear(np.eye(3)))
    for point in rng.random((COUNT, 3, 1)) * scale * rng.choice([1, 1, 1e-6], (COUNT, 3, 1)):
        radius = root_up(np.square(exactly(point / scale)).sum()) * scale
        claim = Movement(frame, 0.0, view=View(np.eye(3), radius))
        # The second box reaches the ball along its first axis.
        _, upper, counts = claim.trimmed(point * [[1, 0], [1, 1], [1, 1]], 2 * point * [1, 1])
        assert counts.all()
        assert (point <= upper).all()
