"""Enclosures of random smooth loops, in the kernel and in the exact checker, against Arb."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from accpm_cli.certificate.exact.boxes import Box
from accpm_cli.claims.neighbourhood import Neighbourhood
from accpm_cli.claims.tangent import covering, tangent_loop
from accpm_cli.maths.balls import Undefined
from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational
from accpm_cli.model.frame import Frame
from accpm_cli.model.loop import Loop
from accpm_cli.model.newton import approximate
from accpm_cli.search.equilibrium import fixed_points
from accpm_cli.verifiers.boxes import flow
from accpm_cli.verifiers.boxes.decrease import Decrease
from accpm_cli.verifiers.boxes.forms import Forms
from accpm_cli.verifiers.boxes.rounding import gamma_for
from accpm_cli.verifiers.boxes.tube import Tube
from tests.support.loops import random_definite
from tests.support.smooth import balls, precisely, random_smooth_system, step

pytestmark = pytest.mark.usefixtures("each_kernel")

SIZES = np.array([1e-25, 1e-12, 1e-6, 1e-3, 0.1, 1])


def setting(seed):
    """A random loop about its equilibrium, and boxes of each size about as far from it."""
    rng, around = np.random.default_rng(seed), None
    while around is None:
        loop = Loop.of(random_smooth_system(rng))
        unit = 2.0 ** rng.integers(-1, 1, loop.n)
        frame = Frame.of(loop, Rational.zeros(loop.n), unit)
        starts = approximate(frame, rng.normal(0, 0.3, (loop.n, 4)))
        around = next(fixed_points.exact(frame, starts), None)
    centres = rng.uniform(-1, 1, (loop.n, len(SIZES))) * SIZES
    half = SIZES * rng.choice([0, 0.01, 0.5], len(SIZES))
    return rng, around, Frame.of(loop, around.x, unit, around.doubt), centres - half, centres + half


def true_path(frame, y, steps):
    """(steps + 1, n) balls in the frame's coordinates."""
    origin, unit = balls(frame.origin.fractions()), balls(frame.unit)
    path = [origin + y * unit]
    for _ in range(steps):
        path.append(step(frame.loop.system, path[-1]))
    return (np.array(path) - origin) / unit


def corners(rng, n):
    return np.clip(rng.uniform(-2, 2, (3, n)), -1, 1)


def holds(Z, error, e, state):
    """Whether a state lies in a form whose first generators are set to e."""
    slack = np.abs(Z[:, 1 + len(e) :]).sum(axis=1) + error
    return all(
        gap <= room
        for gap, room in zip(abs(state - Z[:, 0] - Z[:, 1 : 1 + len(e)] @ e), slack, strict=True)
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_equilibrium_is_one_and_a_tube_holds_every_path_from_near_it(seed):
    rng, _, frame, lower, upper = setting(seed)
    gamma, checked = gamma_for(frame, 2), 0
    with np.errstate(all="ignore"):
        tube = Tube.of(frame, Forms.of_boxes(lower, upper, gamma), 2, gamma)
    with precisely():
        assert all(abs(entry) < 1e-160 for entry in true_path(frame, np.zeros(frame.n), 1)[1])
        for box in np.flatnonzero(np.isfinite(tube.states[-1].error).all(axis=0)):
            for e in balls(corners(rng, frame.n)):
                start = balls(tube.states[0].Z[:, :, box]) @ np.r_[1, e]
                for x, state in zip(tube.states, true_path(frame, start, 2), strict=True):
                    assert holds(balls(x.Z[:, :, box]), balls(x.error[:, box]), e, state)
                    checked += 1
    assert checked >= 36
    # However near the equilibrium, the errors are a small share of the distance.
    assert (tube.states[-1].error[:, :3] < 1e-9 * SIZES[:3]).all()


@pytest.mark.parametrize("seed", range(15))
def test_the_exact_forms_hold_every_path(seed):
    rng, _, frame, lower, upper = setting(seed)
    proof, checked = SimpleNamespace(origin=frame.origin, unit=frame.unit), 0
    for low, high in zip(lower.T[1:], upper.T[1:], strict=True):
        try:
            (paths,) = Box(low, high).paths(proof).following(frame.loop, 2)
        except Undefined:
            continue
        with precisely():
            forms = [balls(X.fractions()).reshape(X.shape) for X in paths.states]
            e = balls(corners(rng, forms[0].shape[1] - 1)[0]) if (low < high).all() else np.zeros(0)
            x = forms[0] @ np.r_[1, e]
            for X in forms[1:]:
                x = step(frame.loop.system, x)
                assert holds(X, 1e-300, e, x)
                checked += 1
    assert checked >= 6


@pytest.mark.parametrize("seed", range(25))
def test_the_tangent_loop_bounds_the_true_one_at_every_scale_inside_its_box(seed):
    rng, around, frame, _, _ = setting(seed)
    n, order, radius = frame.n, seed % 2, 0.25
    roi, P = Polytope.box([-99] * n, [99] * n), random_definite(rng, (order + 1) * n)
    while around.room(roi, order, covering(radius * frame.unit)) <= 1:
        radius /= 2
    loop = tangent_loop(around, order, radius * frame.unit)
    assert not loop.is_smooth
    tangent, y = Frame.of(loop, Rational.zeros(n), frame.unit), radius * corners(rng, n).T
    bounds = Decrease(tangent, 0.0, tangent.cell(roi), P).examine(y, y).bound
    with precisely():
        for start, bound in zip(y.T, bounds, strict=True):
            for t in (1, 0.6, 0.1, 1e-5, 1e-40):
                z = true_path(frame, balls(start) * t, order + 1).ravel() / t
                assert z[n:] @ balls(P) @ z[n:] - z[:-n] @ balls(P) @ z[:-n] <= bound


@pytest.mark.parametrize("seed", range(12))
def test_a_long_flow_with_an_ellipsoid_holds_simulated_paths(seed):
    rng, _, frame, lower, upper = setting(seed)
    n, gamma, directions = frame.n, gamma_for(frame, 4), rng.normal(size=(16, frame.n))
    x = flow.with_ellipsoid(Forms.of_boxes(lower[:, 3:], upper[:, 3:], gamma))
    box = np.repeat(np.arange(3), 8)
    y = lower[:, 3 + box] + (upper - lower)[:, 3 + box] * rng.uniform(-1, 2, (n, 24)).clip(0, 1)
    with np.errstate(all="ignore"):
        for _ in range(30):
            x = flow.advance(frame, x, gamma, np.eye(n))
            y = frame.advance(frame.lift(y), np.zeros(24, dtype=int))
            Z = np.einsum("di,igb->dgb", directions, x.Z[:, :, box])
            ball = np.linalg.norm(Z[:, 1 + n : 1 + 2 * n], axis=1)
            cube = np.abs(np.delete(Z, [0, *range(1 + n, 1 + 2 * n)], axis=1)).sum(axis=1)
            room = ball + cube + np.abs(directions) @ x.error[:, box] + 1e-12 * np.abs(Z[:, 0])
            assert not (np.abs(directions @ y - Z[:, 0]) > room).any()
    assert np.isfinite(room[:, :8]).all() or not np.abs(y[:, :8]).max() < 1
    assert x.columns <= 1 + 6 * n


@pytest.mark.parametrize("seed", range(6))
def test_a_box_beside_the_equilibrium_is_not_taken_to_hold_it(seed):
    _, around, *_ = setting(seed)
    doubt = around.doubt or Rational.of(np.full(around.loop.n, 2.0**-580))
    assert around.is_equilibrium()
    assert not replace(around, x=around.x + doubt * 3, doubt=doubt).is_equilibrium()
    beside = Neighbourhood(around.loop, around.x + doubt * 3)
    assert not beside.is_equilibrium()
