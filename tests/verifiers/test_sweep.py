"""The validated steps of both checkers, held against SciPy's integrators."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import lsq_linear

from accpm_cli.certificate.exact import flow as exact
from accpm_cli.certificate.exact.boxes import Box
from accpm_cli.certificate.obligations import Subject
from accpm_cli.maths.balls import Undefined
from accpm_cli.maths.rational import Rational
from accpm_cli.model.frame import Frame
from accpm_cli.model.loop import Loop
from accpm_cli.verifiers.boxes import sweep
from accpm_cli.verifiers.boxes.flow import with_ellipsoid
from accpm_cli.verifiers.boxes.forms import Forms
from accpm_cli.verifiers.boxes.linear import response
from accpm_cli.verifiers.boxes.rounding import gamma_for
from accpm_cli.verifiers.boxes.tube import Tube
from tests.support.flows import ODES, line, random_ode

pytestmark = pytest.mark.usefixtures("each_kernel")

DIRECTIONS = np.array([[np.cos(a), np.sin(a)] for a in np.arange(24) * np.pi / 24])
SOLVER_ERROR = 2e-9
each_ode = pytest.mark.parametrize("name", ODES)


def framed(problem):
    n = len(problem.near)
    return Frame.of(Loop.of(problem.system), Rational.zeros(n), np.ones(n))


def boxes(ode, rng, count):
    """Centres, half-widths from a twentieth of the ROI down, and a corner e of each."""
    half = np.array(ode.half_widths)[:, None]
    centres, radii = rng.uniform(-0.6, 0.6, (2, count)), 10.0 ** rng.uniform(-5, -1.3, count)
    return centres * half, radii * half, rng.choice([-1.0, 1.0], (2, count))


def assert_holds(Z, error, e, end, ball=False):
    """The end lies in one form, with its first generators at e. The others may be a ball."""
    miss, others = end - Z[:, :3] @ np.r_[1, e], DIRECTIONS @ Z[:, 3:]
    reach = np.linalg.norm(others, 2 if ball else 1, axis=1) + np.abs(DIRECTIONS) @ error
    assert (np.abs(DIRECTIONS @ miss) <= reach + SOLVER_ERROR).all()


@each_ode
def test_a_sample_holds_the_true_one(name):
    ode, hold = ODES[name], 0.06
    centres, radii, corners = boxes(ode, np.random.default_rng(1), 40)
    frame = framed(ode.problem(hold))
    gamma = gamma_for(frame, 1)
    with np.errstate(all="ignore"):
        start = Forms.of_boxes(centres - radii, centres + radii, gamma)
        x = Tube.of(frame, start, 1, gamma).states[1]
    assert np.median(x.radius.max(axis=0) / radii.max(axis=0)) < 3
    for k in np.flatnonzero(np.isfinite(x.radius).all(axis=0)):
        end = ode.after(centres[:, k] + radii[:, k] * corners[:, k], hold, hold)
        assert_holds(x.Z[:, :, k], x.error[:, k], corners[:, k], end)


@each_ode
def test_each_step_of_a_flight_holds_the_true_path(name, monkeypatch):
    ode, judged, times = ODES[name], sweep.judged, []
    centres, radii, corners = boxes(ode, np.random.default_rng(2), 12)

    def timed(x, guess, *rest):
        x, taken = judged(x, guess, *rest)
        times.append(np.where(taken, guess.h, 0))
        return x, taken

    monkeypatch.setattr(sweep, "judged", timed)
    frame = framed(ode.problem())
    field = sweep.Field(frame, gamma := gamma_for(frame, 4), 2)
    true = centres + radii * corners
    with np.errstate(all="ignore"):
        x = field.started(with_ellipsoid(Forms.of_boxes(centres - radii, centres + radii, gamma)))
        for _ in range(8):
            for _ in range(8):
                x = field.onwards(x, np.zeros(centres.shape))
            for k, time in enumerate(np.sum(times[-8:], axis=0)):
                if time and np.abs(true[:, k]).max() < 10:
                    true[:, k] = ode.after(true[:, k], time)
                    assert_holds(x.Z[:, :, k], x.error[:, k], corners[:, k], true[:, k], ball=True)
    # The stiff loop's fastest time constant is 1 / 700.
    assert np.median(np.sum(times, axis=0)) > 0.1


@each_ode
@pytest.mark.parametrize("hold", [0, 0.06])
def test_the_exact_step_holds_the_true_path(name, hold):
    ode = ODES[name]
    loop = Loop.of(ode.problem(hold).system)
    subject = Subject(loop, Rational.zeros(2), np.array([0.5, 4.0]))
    centres, radii, corners = (part.T for part in boxes(ode, np.random.default_rng(3), 3))
    for centre, radius, corner in zip(centres, radii, corners, strict=True):
        paths = Box((centre - radius) / subject.unit, (centre + radius) / subject.unit).paths(
            subject
        )
        if hold:
            ends, time = list(exact.stepped(subject, loop, paths)), hold
        else:
            flow, h, time = exact.Flow(subject, loop, None, 3), None, Fraction(0)
            for _ in range(12):
                paths, passed, h = flow.onwards(paths, h)
                time += passed
            ends = [paths]
        (found,) = ends
        end = ode.after(centre + radius * corner, float(time), hold)
        assert_holds(found.states[-1].floats(), np.zeros(2), corner, end)


def gap(Z, error, e, end):
    """From the end to one form, with its first generators at e and the others in the cube."""
    miss, others = end - Z[:, : 1 + len(e)] @ np.r_[1, e], np.c_[Z[:, 1 + len(e) :], np.diag(error)]
    scale = np.abs(others).max()
    fit = lsq_linear(others / scale, miss / scale, (-1, 1), "bvls", tol=1e-14)
    return np.abs(fit.fun).max() * scale


@pytest.mark.parametrize("seed", range(12))
def test_both_steps_hold_the_true_sample_of_a_random_loop(seed):
    rng, n, hold = np.random.default_rng(seed), 1 + seed % 4, 0.1
    ode = random_ode(rng, n, (0, 10, 300)[seed % 3])
    frame = framed(ode.problem(hold))
    centres, radii = rng.uniform(-0.5, 0.5, (n, 12)), 10.0 ** rng.uniform(-5, -1.5, 12)
    gamma, subject = gamma_for(frame, 1), Subject(frame.loop, frame.origin, frame.unit)
    with np.errstate(all="ignore"):
        start = Forms.of_boxes(centres - radii, centres + radii, gamma)
        x = Tube.of(frame, start, 1, gamma).states[1]
    for k, (centre, radius) in enumerate(zip(centres.T, radii, strict=True)):
        e = rng.choice([-1.0, 1.0], n)
        end = ode.after(centre + radius * e, hold, hold, 1e-13)
        assert gap(x.Z[:, :, k], x.error[:, k], e, end) < SOLVER_ERROR
    box = Box(centre - radius, centre + radius)
    parts = exact.stepped(subject, frame.loop, box.paths(subject))
    assert min(gap(part.states[-1].floats(), np.zeros(n), e, end) for part in parts) < SOLVER_ERROR


@pytest.mark.parametrize("fastest", [0.1, 3, 1000])
def test_the_response_holds_the_worst_disturbance_closely(fastest):
    rng = np.random.default_rng(0)
    for _ in range(6):
        basis, d, box = rng.normal(size=(2, 2)), rng.normal(size=(2, 2)), rng.random(2) / 50
        A = basis @ np.diag([-fastest, rng.normal()]) @ np.linalg.inv(basis)
        one = (part[..., None] for part in (A, np.array(1.0), d, box, np.eye(2)))
        found = response(*one, 1e-13)
        ends = np.r_[0, np.geomspace(1e-6, 1, 400)]
        powers = DIRECTIONS @ expm(A * ((ends[1:] + ends[:-1]) / 2)[:, None, None])
        worst = np.diff(ends) @ np.abs(powers @ np.c_[d, np.diag(box)]).sum(axis=2)
        reach = np.sqrt(np.einsum("di,ij,dj->d", DIRECTIONS, found.ellipsoid[..., 0], DIRECTIONS))
        assert (0.999 * worst <= reach + 2 * found.error).all()
        assert reach.max() < 2.5 * worst.max()


def sampled(problem, lower, upper, exactly):
    """The ends of one sample's enclosure; None if it has none."""
    frame, lower, upper = framed(problem), np.array([lower], float), np.array([upper], float)
    if exactly:
        subject = Subject(frame.loop, frame.origin, frame.unit)
        try:
            (paths,) = exact.stepped(subject, frame.loop, Box(lower, upper).paths(subject))
        except Undefined:
            return None
        X = paths.states[-1].floats()[0]
        return X[0] - np.abs(X[1:]).sum(), X[0] + np.abs(X[1:]).sum()
    with np.errstate(all="ignore"):
        start = Forms.of_boxes(lower[:, None], upper[:, None], 1e-13)
        ends = np.ravel(Tube.of(frame, start, 1, 1e-13).states[1].ends(1e-13))
    return ends if np.isfinite(ends).all() else None


both = pytest.mark.parametrize("exactly", [False, True])


@both
def test_a_path_that_escapes_within_a_sample_has_no_enclosure(exactly):
    """From x the escape takes 1 / x."""
    problem = line("x1^2", -2, 2, hold=1)
    assert sampled(problem, 1.001, 1.002, exactly) is None
    low, high = sampled(problem, 0.5, 0.501, exactly)
    assert 0.99 < low <= 1 < 0.501 / 0.499 <= high < 1.02


@both
def test_no_step_jumps_a_thin_wall(exactly):
    problem = line("-x1 + exp(-((x1 - 0.7) / 1e-4)^2)", -1, 1, hold=0.5)
    ends = sampled(problem, 0.8, 0.8001, exactly)
    assert ends is None or ends[1] > 0.7


@both
@pytest.mark.parametrize("rate", ["-1 + 0 * log(x1 + 2.5)", "-1"])
def test_a_path_that_meets_a_pole_or_an_edge_has_no_enclosure(rate, exactly):
    domain = {"domain": {"lower": -2.5, "upper": 9}} if rate == "-1" else {}
    problem = line(rate, -2, 2, hold=1, plant=domain)
    assert sampled(problem, -1.6, -1.4, exactly) is None
    assert sampled(replace(problem, hold=0.5), -1.6, -1.4, exactly) is not None


@pytest.mark.parametrize("name", ODES)
def test_a_simulated_sample_is_close_to_the_true_one(name):
    ode = ODES[name]
    y = boxes(ode, np.random.default_rng(4), 8)[0]
    true = np.transpose([ode.after(x, 0.06, 0.06) for x in y.T])
    np.testing.assert_allclose(framed(ode.problem(0.06)).following(y), true, atol=5e-4)
