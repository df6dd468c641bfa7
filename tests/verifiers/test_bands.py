"""Each smooth gate's band, in the kernel and in the exact checker, against ball arithmetic."""

import itertools

import numpy as np
import pytest
from flint import arb

from accpm_cli.certificate.exact import forms
from accpm_cli.certificate.exact.smooth import curve_lines, product_lines
from accpm_cli.maths.ball_functions import BALL_FUNCTIONS
from accpm_cli.maths.balls import Balls, Undefined
from accpm_cli.maths.functions import FUNCTIONS, JUMPS
from accpm_cli.maths.rational import Rational
from accpm_cli.model.gates import gates_about
from accpm_cli.model.layers import ExactLayer
from accpm_cli.model.network import PRODUCT, Layer
from accpm_cli.verifiers.boxes.bands import Inputs, band_of
from tests.support.smooth import FORMULAS, POSITIVE, ball, balls, precisely

GAMMA = 2.0**-43
"""Less than the kernel allows for the smallest loop."""
each_function = pytest.mark.parametrize("name", FORMULAS)


def test_the_tables_name_the_same_functions():
    assert set(FUNCTIONS) == set(BALL_FUNCTIONS) == {*FORMULAS, *JUMPS}


def gates(name, centre):
    rows = len(centre)
    layer = ExactLayer.of(Layer.smooth(name, ((0, np.ones((rows, 1))),), np.array(centre)))
    return gates_about(layer, layer.bias, np.ones(1))


def band(layer, A):
    with np.errstate(all="ignore"):
        inputs = Inputs.of(A, np.zeros(A[:, 0].shape), np.abs(A).sum(axis=1), GAMMA)
        return band_of(layer, inputs, GAMMA)


def ranges(rng, count):
    """Middles and radii that are tiny, ordinary, saturated and huge."""
    middle = rng.choice([-1, 1], count) * 10.0 ** rng.choice([-30, -9, -3, 0, 0.5, 1, 2, 9], count)
    middle *= rng.uniform(0.3, 2, count)
    share = 10.0 ** rng.choice([-14, -8, -3, -1, 0, 0.3, 1, 6], count) * rng.uniform(0.3, 1, count)
    return middle, np.abs(middle) * share


def probes(rng, name, low, high, slope):
    """The ends, random points, and where the gap to the line is largest on a fine grid."""
    grid = np.r_[np.linspace(low, high, 400), np.linspace(-8, 8, 400).clip(low, high)]
    with np.errstate(all="ignore"):
        gap = np.nan_to_num(FUNCTIONS[name].value(grid) - slope * grid)
    return np.clip(
        [low, high, *rng.uniform(low, high, 2), *grid[[gap.argmin(), gap.argmax()]]], low, high
    )


@each_function
@pytest.mark.parametrize("centre", [0.0, 0.7, -2.5, np.pi, 30.0])
def test_the_kernels_band_holds_the_function(name, centre):
    rng, centre = np.random.default_rng(1), abs(centre) + 0.01 if name in POSITIVE else centre
    middle, radius = ranges(rng, 50)
    found, finite = band(gates(name, [centre]), np.array([[middle, radius]])), 0
    with precisely():
        for box, (s, offset, width, noise) in enumerate(np.vstack(list(vars(found).values())).T):
            if not np.isfinite([s, offset, width, noise]).all():
                continue
            finite, low, high = finite + 1, middle[box] - radius[box], middle[box] + radius[box]
            points = probes(rng, name, centre + low, centre + high, s) - centre
            for d in [low, high, *points.clip(low, high)]:
                true = FORMULAS[name](ball(centre) + ball(d)) - FORMULAS[name](ball(centre))
                assert abs(true - ball(s) * ball(d) - ball(offset)) <= ball(width) + ball(noise)
    assert finite > 20


@each_function
def test_the_exact_checkers_band_holds_the_function(name):
    rng, finite = np.random.default_rng(2), 0
    for middle, radius in zip(*ranges(rng, 80), strict=True):
        low, high = middle - radius, middle + radius
        ends = Rational.of([low, high])
        try:
            slope, rest = curve_lines(name, ends.num[:1], ends.num[1:], ends.den)
        except Undefined:
            assert name == "exp" or (name in POSITIVE and low <= 0)
            continue
        finite += 1
        with precisely():
            s, least, most = (ball(x.fractions()[0]) for x in (slope, rest.low, rest.high))
            for a in balls(probes(rng, name, low, high, float(s))):
                left = FORMULAS[name](a) - s * a
                assert not left < least
                assert not left > most
                assert left.is_finite()
    assert finite > 15


@each_function
def test_a_band_narrows_with_the_square_of_its_range(name):
    layer, A = gates(name, [1.0]), np.array([[[-1.3 if name == "elu" else 0.3] * 2, [0.02, 0.002]]])
    wide, narrow = band(layer, A).width[0]
    assert wide / narrow == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("name", ["tanh", "softsign", "erf", "atan", "sin", "cos"])
def test_the_band_of_a_bounded_function_stays_bounded(name):
    assert band(gates(name, [0.0]), np.array([[[3.0], [1e9]]])).width[0, 0] <= np.pi / 2


@pytest.mark.parametrize(("name", "low"), [("log", 0), ("sqrt", -1e-9), ("reciprocal", -1)])
def test_a_range_on_which_a_function_is_undefined_has_no_band(name, low):
    A = np.array([[[(low + 2) / 2 - 1], [(2 - low) / 2]]])
    assert not np.isfinite(band(gates(name, [1.0]), A).width).any()
    ends = Rational.of([low, 2])
    with pytest.raises(Undefined):
        curve_lines(name, ends.num[:1], ends.num[1:], ends.den)


@each_function
def test_numpy_loses_far_less_than_the_kernel_allows(name):
    rng = np.random.default_rng(3)
    a = np.r_[rng.normal(0, 3, 200), rng.normal(size=200) * 10.0 ** rng.uniform(-30, 30, 200)]
    a = np.r_[a, np.pi / 2 * np.arange(1, 40), 1 + 10.0 ** -np.arange(1.0, 16)]
    a = np.abs(a) if name in POSITIVE else a.clip(-700, 700) if name == "exp" else a
    with precisely():
        for x, found in zip(balls(a), balls(FUNCTIONS[name].value(a)), strict=True):
            true = FORMULAS[name](x)
            assert abs(found - true) <= abs(true) * (GAMMA / 50) + 1e-300


@each_function
def test_the_slopes_and_curvatures_in_the_tables_are_the_functions(name):
    rng, g, h = np.random.default_rng(4), FORMULAS[name], arb(2) ** -100
    centres = rng.normal(0, 1.5, 40)
    centres = np.abs(centres) if name in POSITIVE else centres
    entry, points = (
        FUNCTIONS[name],
        centres + rng.uniform(-1, 1, 40) * FUNCTIONS[name].reach(centres),
    )
    with precisely():
        for a, slope, most in zip(
            balls(points), entry.slope(points), entry.curvature(centres), strict=True
        ):
            true = (g(a + h) - g(a - h)) / (2 * h)
            assert slope == pytest.approx(float(true), rel=1e-12)
            assert abs(BALL_FUNCTIONS[name].slope(a) - true) < 1e-40
            assert abs(g(a + h) - 2 * g(a) + g(a - h)) / h**2 < most * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_the_band_of_a_product_holds_it(seed):
    rng = np.random.default_rng(seed)
    centre = rng.normal(size=2) * 10.0 ** rng.integers(-9, 9, 2) * (seed % 3 > 0)
    A = rng.normal(size=(2, 4)) * 10.0 ** rng.integers(-12, 6, (2, 1)) * (rng.random((2, 4)) < 0.8)
    A[1] = A[0] if seed % 4 == 0 else A[1]
    found = band(gates("product", centre), A[:, :, None])
    slope, offset, width, noise = (Rational.of(part[:, 0]) for part in vars(found).values())
    whole = forms.shifted(Rational.of(A), Rational.of(centre))
    line, rest = product_lines(whole)
    for e in [*itertools.product([-1, 0, 1], repeat=3), *rng.uniform(-1, 1, (5, 3))]:
        a, d = (X @ Rational.of([1, *e]) for X in (whole, Rational.of(A)))
        change = a[0] * a[1] - Rational.of(centre[0]) * Rational.of(centre[1])
        assert ((width + noise).sum(0) - abs(change - slope @ d - offset.sum(0))).num[0] >= 0
        assert (Balls(a[0] * a[1] - line @ a) - rest[:1]).clearance.num[0] <= 0


@pytest.mark.parametrize("kind", ["relu", "tanh", "sin", PRODUCT])
@pytest.mark.parametrize("scale", [1e-170, 1e-3, 1.0])
def test_a_band_holds_where_some_generators_keep_to_a_ball_and_is_thinner_for_it(kind, scale):
    rng, terms = np.random.default_rng(5), ((0, np.ones((2, 1))),)
    if kind == "relu":
        layer = ExactLayer.of(Layer(terms, np.zeros(2), np.zeros(2), np.ones(2)))
        layer = gates_about(layer, layer.bias, np.ones(1))
    else:
        layer = gates(kind, [0.0, 0.0])
    A = scale * rng.normal(size=(2, 7, 12)) * np.array([0.3, 0.1, 0.1, 1, 1, 1, 1])[:, None]
    inputs = Inputs.of(A, np.zeros((2, 12)), np.abs(A).sum(axis=1), GAMMA, slice(2, 6))
    with np.errstate(all="ignore"):
        found = band_of(layer, inputs, GAMMA)
    assert scale < 1e-9 or found.width.sum() < 0.8 * band(layer, A).width.sum()
    with precisely():
        for box, (s, t) in itertools.product(range(12), itertools.product([-1, 0, 1], repeat=2)):
            # Each input, and their product, is extreme along one of these directions.
            towards = s * A[0, 1:, box] / scale + t * A[1, 1:, box] / scale
            length = np.linalg.norm(towards[2:]) * (1 + 1e-15) or 1
            a = balls(A[:, :, box]) @ balls(np.r_[1, np.sign(towards[:2]), towards[2:] / length])
            line = balls(found.slope[:, box]) * a + balls(found.offset[:, box])
            room = balls(found.width[:, box]) + balls(found.noise[:, box])
            if kind == PRODUCT:
                assert abs(a[0] * a[1] - line.sum()) <= room.sum()
            else:
                true = max(a[0], arb(0)) if kind == "relu" else FORMULAS[kind](a[0])
                assert abs(true - line[0]) <= room[0]


@pytest.mark.parametrize("name", sorted(JUMPS))
@pytest.mark.parametrize("centre", [0.0, 0.75, -2.0, 30.5])
def test_the_band_of_a_jump_holds_both_of_its_sides(name, centre):
    formula = {"floor": np.floor, "sign": np.sign, "step": lambda a: 1.0 * (a > 0)}[name]
    rng = np.random.default_rng(5)
    middle, radius = rng.integers(-24, 24, 300) / 8, rng.integers(0, 20, 300) / 8
    layer = gates(name, [centre])
    found = band(layer, np.array([[middle, radius]]))
    slope, offset, width, noise = (each[0] for each in vars(found).values())
    for d in middle + radius * np.linspace(-1, 1, 33)[:, None]:
        for nudge in (-1e-9, 0, 1e-9):
            change = formula(centre + d + nudge) - np.ravel(layer.value)
            assert (np.abs(change - slope * d - offset) <= width + noise).all()
