"""Bounds on boxes of a chart, held against exact rational evaluation."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from accpm_cli.claims.chart import View
from accpm_cli.claims.escapes import Escape
from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational
from accpm_cli.model.frame import Frame
from accpm_cli.model.loop import Loop
from accpm_cli.model.network import Layer, Network
from accpm_cli.model.problem import Mode, System
from accpm_cli.verifiers.boxes.decrease import Decrease
from accpm_cli.verifiers.boxes.forms import Forms
from accpm_cli.verifiers.boxes.gates import Apart
from accpm_cli.verifiers.boxes.level import Level
from accpm_cli.verifiers.boxes.multipliers import round_multipliers
from accpm_cli.verifiers.boxes.rounding import gamma_for
from accpm_cli.verifiers.boxes.tube import Tube
from tests.support.rationals import exactly
from tests.verifiers.test_kernel import exact_paths

N, M = 3, 4
WIDTHS = np.array([0, 1e-9, 0.05, 0.2, 0.5, 1])


def setting(seed):
    """Three states under more inputs than that; boxes, and a few points in each."""
    rng = np.random.default_rng(seed)
    shapes = [(8, N), (6, 8)]
    layers = [
        Layer(
            ((i, rng.normal(0, 0.7, s)),), rng.normal(0, 0.2, s[0]), *np.outer([0, 1.0], [1] * s[0])
        )
        for i, s in enumerate(shapes)
    ]
    network = Network(N, (*layers, Layer.linear(((2, rng.normal(0, 0.5, (M, 6))),), np.zeros(M))))
    A, B = rng.normal(0, 0.4, (N, N)), rng.normal(0, 0.3, (N, 1)) + rng.normal(0, 0.05, (N, M))
    system = System((Mode(A, B, np.zeros(N), Polytope.everything(N)),), network, None, None)
    frame = Frame.of(Loop.of(system), Rational.zeros(N), np.ones(N))
    centres = rng.integers(-32, 32, (N, len(WIDTHS))) / 64
    shares = np.clip(rng.integers(-8, 9, (12, *centres.shape)) / 4, -1, 1)
    return rng, frame, centres - WIDTHS, centres + WIDTHS, centres + shares * WIDTHS


@pytest.mark.parametrize("seed", range(8))
def test_bands_kept_apart_hold_each_path_in_every_direction_and_more_tightly(seed):
    rng, frame, lower, upper, points = setting(seed)
    gamma, directions = gamma_for(frame, 1), rng.normal(size=(8, N))
    start = Forms.of_boxes(lower, upper, gamma)
    plain = Tube.of(frame, start, 1, gamma).states[1]
    x = Tube.of(frame, start, 1, gamma, Apart(5, rng.normal(size=(N, M)))).states[1]
    d = exactly(directions)
    for box, point in itertools.product(range(1, len(WIDTHS)), points):
        Z, first = exactly(x.Z[:, :, box]), exactly(start.Z[:, :, box])
        ((y, following),) = exact_paths(frame, point[:, box], 1)
        e = np.clip((y - first[:, 0]) / first[:, 1:].diagonal(), -1, 1)
        room = np.abs(d @ Z[:, 1 + N :]).sum(axis=1) + np.abs(d) @ exactly(x.error[:, box])
        assert (np.abs(d @ (following - Z[:, 0] - Z[:, 1 : 1 + N] @ e)) <= room).all()
    ours, theirs = (np.abs(directions @ each.Z[:, 1 + N :, -1]).sum() for each in (x, plain))
    assert ours < theirs


@pytest.mark.parametrize("seed", range(12))
def test_each_claim_bounds_its_exact_objective_in_a_chart(seed):
    rng, frame, lower, upper, points = setting(seed)
    # Short entries keep basis @ e exact.
    basis = np.eye(N) + np.triu(rng.integers(-4, 5, (N, N)) / 4, 1)
    P, view = np.linalg.inv(basis).T @ np.linalg.inv(basis), View(basis, 1.0)
    roi, cell = Polytope.box([-1] * N, [1] * N), Polytope(rng.normal(size=(1, N)), np.array([0.1]))
    # No bound is below these thresholds, so every stage of the kernel runs.
    falls = Decrease(frame, -1e300, frame.cell(roi), P, level=1.0, view=view)
    assert falls._apart is not None
    stays = Level.of(frame, roi, P, 1e300, [Escape(1, cell)], view)
    decrease, level = (claim.examine(lower, upper).bound for claim in (falls, stays))

    checked = 0
    for box, e in itertools.product(range(len(WIDTHS)), np.round(points * 2**40) / 2**40):
        e = e[:, box]
        ((y, following),) = exact_paths(frame, basis @ e, 1)
        now, later = (x @ exactly(P) @ x for x in (y, following))
        if (
            now < 1
            and np.abs(y).max() <= 1
            and (lower[:, box] <= e).all()
            and (e <= upper[:, box]).all()
        ):
            checked += 1
            assert later - now <= decrease[box]
            assert exactly(cell.F[0]) @ following > 0.1 or -now <= level[box]
    assert checked


@pytest.mark.parametrize("seed", range(8))
def test_the_multipliers_find_the_tip_of_a_thin_wedge(seed):
    """Two facets that are within a degree of parallel, as one of the ROI and its way out are."""
    rng, n = np.random.default_rng(seed), 6
    centre, half, tip = rng.uniform(-1, 1, n), rng.uniform(0.05, 0.5, n), rng.uniform(-0.5, 0.5, n)
    normal = rng.normal(size=n)
    K = np.array([normal, 0.01 * rng.normal(size=n) - normal])
    C, root = np.c_[-K @ tip, K], np.c_[centre, np.diag(half)]
    Q = -root.T @ root
    weights = round_multipliers(Q[:, :, None], C[:, :, None], n)[0][:, 0]

    def lowest(tilt, constraints):
        def value(e):
            return np.square(centre + half * e).sum() + tilt @ np.r_[1, e]

        return minimize(value, tip, bounds=[(-1, 1)] * n, constraints=constraints, tol=1e-12).fun

    wedge = {"type": "ineq", "fun": lambda e: -C @ np.r_[1, e]}
    assert lowest(weights @ C, ()) == pytest.approx(lowest(np.zeros(n + 1), wedge), rel=1e-4)
