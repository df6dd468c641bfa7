"""One battery for every verifier and learner that is installed."""

from dataclasses import replace

import numpy as np
import pytest

from accpm_cli import verify
from accpm_cli.certificate.check import check
from accpm_cli.claims.result import Status
from accpm_cli.errors import InputError
from accpm_cli.learners import conic
from accpm_cli.model.problem import Settings
from tests import backends
from tests.backends import needs


@pytest.fixture(
    params=[
        "boxes-newton",
        "boxes-clarabel",
        pytest.param("boxes-mosek", marks=needs("mosek")),
        pytest.param("gurobi-clarabel", marks=needs("gurobipy")),
        pytest.param("scip-newton", marks=needs("pyscipopt")),
    ]
)
def run(request):
    """`verify` on one verifier and one learner."""
    verifier, learner = request.param.split("-")
    if learner == "mosek":
        try:
            conic.require(learner)
        except InputError:
            pytest.skip("MOSEK has no licence")

    def run(problem, **settings):
        return verify(replace(problem, settings=Settings(verifier, learner, **settings)))

    return run


def delta_v(problem, P, states):
    """For order 0 and no projection, from the plant's matrices and the network alone."""
    successors = np.empty_like(states)
    for mode in problem.modes:
        acts = mode.region.contains(states)
        successors[acts] = (states @ mode.A.T + problem.network(states) @ mode.B.T + mode.c)[acts]
    return np.sum(successors @ P * successors - states @ P * states, axis=1)


def assert_proved(result):
    assert result.status == Status.CERTIFIED, result.reason
    verdict = check(result)
    assert verdict.valid, verdict.reason


STATES = np.random.default_rng(0).uniform(-1, 1, (5000, 2))


@pytest.mark.parametrize("loop", [backends.linear, backends.wall])
def test_a_stable_loop_is_certified(run, loop, capfd):
    result = run(loop())
    assert_proved(result)
    assert delta_v(loop(), result.P, STATES).max() < 0
    assert capfd.readouterr() == ("", "")


def test_order_one_is_certified(run):
    result = run(backends.second_order(), falsify=False)
    assert_proved(result)
    assert result.P.shape == (4, 4)


@pytest.mark.parametrize("loop", [backends.kept_in, backends.wall_kept_in, backends.diamond])
def test_a_projected_loop_is_certified(run, loop):
    result = run(loop(), falsify=False)
    assert_proved(result)
    assert result.whole_roi or not loop().keep_in_roi


@pytest.mark.parametrize("falsify", [True, False])
def test_a_loop_that_diverges_is_infeasible_with_a_witness(run, falsify):
    result = run(backends.saturated(), falsify=falsify)
    assert result.status == Status.INFEASIBLE, result.reason
    assert check(result).valid


def test_without_the_falsifier_each_counterexample_is_the_maximiser(run):
    problem = backends.wall()
    result = run(problem, falsify=False)
    assert_proved(result)
    verifier, (*refuted, accepted) = result.problem.settings.verifier, result.log
    assert refuted[0].candidate == pytest.approx(np.eye(2) / 2, abs=1e-4)
    for step in refuted:
        assert step.found_by == verifier
        worst = delta_v(problem, step.candidate, step.counterexample[None])[0]
        assert worst == pytest.approx(step.delta_v)
        assert worst >= 0.99 * delta_v(problem, step.candidate, STATES).max() > 0
        if verifier != "boxes":
            assert step.optimum == pytest.approx(worst, rel=1e-3)
            assert step.maximiser == pytest.approx(step.counterexample)
    assert accepted.counterexample is None
    if verifier != "boxes":
        at_maximiser = delta_v(problem, accepted.candidate, accepted.maximiser[None])[0]
        assert accepted.optimum == pytest.approx(at_maximiser, rel=1e-2)
        assert accepted.optimum < 0


def test_neutral_cuts_certify_by_other_candidates(run):
    deep, neutral = (run(backends.wall(), falsify=False, cuts=cuts) for cuts in ("deep", "neutral"))
    assert_proved(neutral)
    assert neutral.log[1].candidate != pytest.approx(deep.log[1].candidate, abs=1e-3)


def test_a_small_epsilon_is_used(run):
    result = run(backends.linear(), epsilon=0.03)
    assert_proved(result)
    assert result.epsilon == pytest.approx(0.03)


def test_an_epsilon_that_spans_a_kink_is_refused(run):
    with pytest.raises(InputError, match="epsilon"):
        run(backends.linear(), epsilon=0.5)


def test_initial_samples_cut_the_first_candidate(run):
    problem = backends.linear()
    sample = STATES[[delta_v(problem, np.eye(2), STATES).argmax()]]
    assert delta_v(problem, np.eye(2), sample) > 0
    result = run(problem, falsify=False, initial_samples=(tuple(sample[0]),))
    assert_proved(result)
    assert delta_v(problem, result.log[0].candidate, sample) < 0
