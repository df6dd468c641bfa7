"""No refutation may hang on how the typed numbers round."""

from fractions import Fraction
from math import comb

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.claims.instability import hangs_on_rounding
from accpm_cli.claims.proof import UnstableWitness
from accpm_cli.maths.algebra import is_schur_stable
from accpm_cli.maths.rational import Rational
from accpm_cli.maths.stability import has_pole_outside
from tests.support.loops import square

SHEAR = [[1, 0.1], [0, 1]]


def companion(count, pole, less=0):
    """With this many equal poles, as typed, and a number taken from each coefficient."""
    row = [-comb(count, k) * (-Fraction(pole)) ** (count - k) for k in range(count)]
    return np.vstack([np.eye(count, k=1)[:-1], [float(x - Fraction(less)) for x in row]])


def problem(n, near=0, **sections):
    roi = {key: np.add(ends, near) for key, ends in square(1, n).items()}
    return lyap.make_problem(
        roi=roi, lyapunov={"order": 0}, **{"equilibrium": {"near": [near] * n}} | sections
    )


def as_equations():
    last = " + ".join(f"({a!r}) * x{k + 1}" for k, a in enumerate(FIVEFOLD[-1].tolist()))
    return problem(5, plant={"next": ["x2", "x3", "x4", "x5", f"{last} - 0.1 * x1^3"]})


def under_a_large_gain():
    """The pole is 1 - 1e-11 as typed, and 1 + 1e-10 in floats."""
    return problem(1, plant={"A": -999998.2, "B": 0.1}, controller={"gain": 9999991.9999999999})


def held_over_a_step():
    mixed = np.tril(np.ones((5, 5)))
    A = mixed @ companion(5, Fraction(-1, 2048)) @ np.linalg.inv(mixed)
    return problem(5, plant={"A": A, "continuous": {"sample_time": 1, "method": "zoh"}})


def at_set_point(point, near):
    c = [0, 0, 0, 0, float(Fraction("0.0005") ** 5 * Fraction(point))]
    return problem(5, near, plant={"A": FIVEFOLD, "c": c})


FIVEFOLD = companion(5, "0.9995")
STABLE_AS_TYPED = {
    "equations": as_equations,
    "matrix": lambda: problem(5, plant={"A": FIVEFOLD}),
    "controller": lambda: problem(
        5,
        plant={"A": np.vstack([FIVEFOLD[:-1], [1000.1] * 5]), "B": np.eye(5)[:, -1:]},
        controller={"gain": companion(5, "0.9995", "1000.1")[-1:]},
    ),
    "large gain": under_a_large_gain,
    "zoh": held_over_a_step,
    "set point": lambda: at_set_point("1.03", 1),
    "offset": lambda: at_set_point("0.04", 0),
    "stored as stable": lambda: problem(2, plant={"A": companion(2, "0.99999999")}),
}


@pytest.mark.parametrize("name", STABLE_AS_TYPED)
def test_a_loop_that_is_stable_as_typed_is_not_refuted(name):
    result = lyap.verify(STABLE_AS_TYPED[name]())
    assert result.status == "unknown"
    assert "round" in result.reason


@pytest.mark.parametrize(
    ("n", "plant", "gain"),
    [
        (1, {"A": 1}, None),
        (1, {"A": -1}, None),
        (1, {"A": 1 + 1e-10}, None),
        (2, {"A": SHEAR}, None),
        (2, {"next": ["x1", "0.3 * x1 + 0.7 * x2"]}, None),
        (2, {"A": [[0, 1], [0, -0.3]], "continuous": {"sample_time": 0.1, "method": "zoh"}}, None),
        (2, {"A": SHEAR, "B": [[0.005], [0.1]]}, [[0, -1.3]]),
        (2, {"A": np.eye(2), "B": [[0.3], [0.1]]}, [[-0.7, -1.3]]),
        (2, {"A": [[0.6, -0.8001], [0.8, 0.6]]}, None),
        (3, {"A": [[0, 1, 0], [-1, 0, 0], [0.1, 0, 0.3]]}, None),
        (5, {"A": companion(5, "1.02")}, None),
    ],
)
def test_a_loop_that_no_rounding_makes_stable_is_unstable(n, plant, gain):
    controller = {"controller": {"gain": gain}} if gain else {}
    result = lyap.verify(problem(n, plant=plant, **controller))
    assert result.status == "unstable"
    assert (verdict := lyap.check(result))
    assert "rounded" not in verdict.reason


def test_a_witness_for_the_stored_numbers_alone_is_valid_and_called_that():
    """Earlier releases wrote these. This one is right, too: as typed, the pole is exactly 1."""
    A, zero = np.array([[0.9, 0.1], [0.1, 0.9]]), np.zeros(2)
    witness = UnstableWitness(Rational.of(zero), np.ones(2), A)
    result = lyap.Result(
        problem(2, plant={"A": A}), lyap.Status.UNSTABLE, "", equilibrium=zero, proof=witness
    )
    assert (verdict := lyap.check(result))
    assert "before they were rounded" in verdict.reason


def test_only_a_matrix_that_rounding_can_tip_is_in_doubt():
    assert hangs_on_rounding(FIVEFOLD)
    assert hangs_on_rounding(np.array([[0.6, -0.8], [0.8, 0.6]]))
    for A in (SHEAR, companion(5, "0.9"), companion(5, "1.1"), [[1 - 1e-9]]):
        assert not hangs_on_rounding(np.array(A))


def test_no_pole_is_shown_outside_if_a_stable_matrix_is_within_the_radius():
    rng, shown = np.random.default_rng(0), 0
    for _ in range(300):
        n = int(rng.integers(1, 6))
        poles = rng.choice([-1, 1]) * (1 - 10 ** rng.uniform(-6, -1) * rng.uniform(1, 2, n))
        basis = rng.normal(size=(n, n))
        stable = basis @ (np.diag(poles) + np.eye(n, k=1)) @ np.linalg.inv(basis)
        if is_schur_stable(Rational.of(stable)):
            A = stable * (1 + 10 ** rng.uniform(-8, -1) * rng.uniform(-1, 1, (n, n)))
            assert not has_pole_outside(A, np.nextafter(np.abs(A - stable), np.inf))
            shown += has_pole_outside(A, 1e-3 * np.abs(A - stable))
    assert shown > 50
