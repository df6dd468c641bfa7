"""Forged refutations of loops that are stable: each uses a field that the witness is free in."""

from dataclasses import replace

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.claims.proof import InfeasibleWitness, RobustWitness, UnstableWitness
from accpm_cli.maths.rational import Rational
from accpm_cli.model.frame import units_for
from tests.certificate.cases import solved
from tests.support.loops import square
from tests.support.uncertain import scalar

pytestmark = pytest.mark.parametrize("exact", [False, True], ids=["fast", "exact"])


def fault(result, exact):
    verdict = lyap.check(result, exact=exact)
    assert not verdict
    return verdict.reason


def refuted(problem, witness, status=lyap.Status.INFEASIBLE):
    return lyap.Result(problem, status, "", 0, witness.origin.floats(), proof=witness)


def one_step(problem, centre, state):
    values = np.zeros((1, problem.uncertainty.size if problem.uncertainty else 0))
    witness = RobustWitness(
        Rational.of(centre), np.ones(1), np.array([[state]]), values, np.ones(1)
    )
    return refuted(problem, witness)


def with_a_repeller(half):
    """Stable at 0, with an unstable equilibrium at 1/32, which `within` admits."""
    return lyap.make_problem(
        plant={"next": ["0.5 * x1 + max(x1 - 0.015625, 0)"]},
        roi=square(half, 1),
        equilibrium={"within": 0.05},
    )


@pytest.mark.parametrize(
    ("update", "centre", "state"),
    [
        ("0.5 * x", 100.0, 1.0),
        ("0.5 * x", 0.29, 0.31),
        ("0.19 - 0.9 * x", 0.0, -0.31),
    ],
    ids=["far away", "within settle", "near, which moves"],
)
def test_a_witness_about_another_centre_is_invalid(update, centre, state, exact):
    assert "centre of V" in fault(one_step(scalar(update, 0.001), centre, state), exact)


def test_a_certain_problem_takes_no_witness_under_uncertainty(exact):
    assert "has neither" in fault(one_step(scalar(push=0, settle=None), 100.0, 1.0), exact)


def test_a_witness_about_an_equilibrium_outside_the_roi_is_invalid(exact):
    problem = with_a_repeller(0.01)
    assert lyap.verify(problem).whole_roi
    unit, modes = units_for(problem.roi), np.zeros((1, 1), dtype=int)
    witness = InfeasibleWitness(
        Rational.of(1 / 32), unit, Rational.of([[0.005]]), modes, np.ones(1)
    )
    assert "interior" in fault(refuted(problem, witness), exact)


@pytest.mark.parametrize("half", [0.01, 1])
def test_an_unstable_equilibrium_beyond_a_nearer_one_refutes_nothing(half, exact):
    witness = UnstableWitness(Rational.of(1 / 32), np.ones(1), np.array([[1.5]]))
    assert "nearer" in fault(refuted(with_a_repeller(half), witness, lyap.Status.UNSTABLE), exact)


@pytest.mark.parametrize("name", ["infeasible", "robust-infeasible"])
def test_a_witness_must_be_of_the_order_that_was_asked_for(name, exact):
    result = solved(name)
    assert "asks for, 1" in fault(replace(result, problem=replace(result.problem, order=1)), exact)


def test_a_refutation_of_one_order_is_not_passed_off_as_one_of_all(exact):
    result = solved("robust-infeasible")
    verdict = lyap.check(result, exact=exact, spec=replace(result.problem, order=None))
    assert verdict
    assert "at order 0 alone" in verdict.reason


@pytest.mark.parametrize("name", ["infeasible", "unstable", "no-equilibrium", "unknown"])
def test_a_region_needs_a_proof(name, exact):
    for claim in ({"level": 1.0}, {"roa_volume": 1.0}, {"coverage": 0.99}, {"P": np.eye(2)}):
        assert "describes a region" in fault(replace(solved(name), **claim), exact)


def test_an_equilibrium_needs_a_proof(exact):
    for forged in (
        replace(solved("no-equilibrium"), equilibrium=np.zeros(2)),
        replace(solved("robust-infeasible"), local_matrix=np.eye(1)),
    ):
        assert "describes an equilibrium" in fault(forged, exact)
