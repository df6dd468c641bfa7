"""Both checkers on proofs under uncertainty, as they are written and forged."""

from dataclasses import replace

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.maths.rational import Rational
from accpm_cli.model.uncertainty import Range
from tests.support.loops import square
from tests.support.uncertain import between, friction, pendulum, ranged, scalar

both = pytest.mark.parametrize("exact", [False, True], ids=["fast", "exact"])


def gain(upper=0.9, **plant):
    return replace(
        scalar("a * x", 0, None, parameters={"a": ranged(0.5, 0.2, upper)}, **plant), order=0
    )


def noisy(noise=0.05):
    controller = {"gain": [[-0.7]], "noise": between([noise])}
    return lyap.make_problem(
        plant={"A": 1.2, "B": 1},
        controller=controller,
        roi=square(1, 1),
        equilibrium={"settle": 0.3},
    )


@pytest.fixture(scope="module")
def settles():
    return lyap.verify(scalar())


@pytest.fixture(scope="module")
def converges():
    return lyap.verify(gain())


@pytest.fixture(scope="module")
def refuted():
    return lyap.verify(gain(1.01))


def fault(result, exact):
    verdict = lyap.check(result, exact=exact)
    assert not verdict
    return verdict.reason


def about(result, problem):
    return replace(result, problem=replace(result.problem, uncertainty=problem.uncertainty))


def ended(result, **changes):
    return replace(result, proof=replace(result.proof, end=replace(result.proof.end, **changes)))


@both
@pytest.mark.parametrize(
    "search",
    [
        lambda: lyap.verify(scalar()),
        lambda: lyap.verify(gain(1.01)),
        lambda: lyap.roa_level(replace(scalar("0.5 * x + x^3", 0.02), order=1)),
        lambda: lyap.verify(replace(gain(domain=square(2, 1)), order=2)),
        lambda: lyap.roa_grow(friction(), coverage=0.9),
        lambda: lyap.roa_grow(pendulum(half=0.2), coverage=0.9),
    ],
)
def test_a_file_comes_back_whole_and_valid(search, exact, tmp_path):
    result = search()
    assert result.proof is not None
    lyap.save_certificate(result, tmp_path / "a.h5")
    stored = lyap.load_certificate(tmp_path / "a.h5")
    assert stored.to_json() == result.to_json()
    assert (verdict := lyap.check(stored, exact=exact, spec=result.problem)), verdict.reason


@both
@pytest.mark.parametrize("factor", [1.01, 1.2, 3])
def test_a_widened_disturbance_is_rejected(settles, exact, factor):
    fault(about(settles, scalar(push=0.1 * factor)), exact)


@both
def test_a_range_that_doubles_with_its_units_is_rejected(settles, converges, exact):
    """The trees then still cover the range, so only the bounds can tell."""
    assert "not proved" in fault(about(settles, scalar(push=0.2)), exact)
    assert "not proved" in fault(about(lyap.verify(noisy()), noisy(0.1)), exact)
    wider = replace(converges.problem.uncertainty, parameters=Range(np.r_[-0.15], np.r_[1.25]))
    fault(about(converges, replace(converges.problem, uncertainty=wider)), exact)


@both
def test_a_moved_range_is_rejected(converges, exact):
    moved = replace(converges.problem.uncertainty, parameters=Range(np.r_[0.32], np.r_[1.02]))
    fault(about(converges, replace(converges.problem, uncertainty=moved)), exact)


@both
def test_a_shrunken_box_is_rejected(settles, exact):
    assert "only that paths end within" in fault(
        replace(settles, settles_within=np.r_[0.1999]), exact
    )
    assert "only that paths end within" in fault(replace(settles, settles_within=None), exact)
    assert "only that paths end within" in fault(ended(settles, remainders=()), exact)
    tight = replace(settles.problem, settle=np.r_[0.199])
    assert "larger than `settle`" in fault(replace(settles, problem=tight), exact)


@both
def test_a_lowered_inner_level_is_rejected(settles, exact):
    inner = float(settles.P[0, 0] * 0.19**2)
    forged = replace(ended(settles, inner=inner, remainders=()), settles_within=np.r_[0.195])
    assert "decrease of V" in fault(forged, exact)


@both
def test_a_forged_remainder_is_rejected(settles, exact):
    (true,) = settles.proof.end.remainders
    forged = ended(settles, remainders=(replace(true, model=true.model * 0.9),))
    assert "bound on a step" in fault(replace(forged, settles_within=np.r_[0.19]), exact)
    for change in ({"doublings": 60}, {"doublings": -1}, {"gauge": true.gauge * np.nan}):
        assert "remainder" in fault(ended(settles, remainders=(replace(true, **change),)), exact)


@both
def test_a_raised_level_is_rejected(exact):
    result = lyap.roa_level(scalar("0.5 * x + x^3", 0.02))
    fault(replace(result, level=1.3 * result.level), exact)
    fault(replace(result, proof=replace(result.proof, chart=None)), exact)


@both
def test_a_proof_of_the_nominal_loop_does_not_cover_the_uncertain_one(exact):
    for expression in ("0.5 * x", "1.5 * x", "0.5 * x + 0.2"):
        nominal = lyap.verify(scalar(expression, 0, None))
        assert "nominal loop alone" in fault(about(nominal, scalar()), exact)


@both
def test_convergence_is_rejected_if_a_value_moves_the_equilibrium(converges, exact):
    moving = scalar("a * x + 1e-30 * (a - 0.5)", 0, None, parameters={"a": ranged(0.5, 0.2, 0.9)})
    assert "keep the equilibrium" in fault(about(converges, moving), exact)


@both
def test_an_unstable_speck_around_the_equilibrium_is_rejected(converges, exact):
    speck = scalar(
        "a * x + 2e-13 * tanh(1e12 * x)", 0, None, parameters={"a": ranged(0.5, 0.2, 0.9)}
    )
    fault(about(converges, speck), exact)


def test_a_witness_must_keep_to_its_ranges_and_out_of_the_box(refuted):
    witness = refuted.proof
    assert "outside its range" in fault(about(refuted, gain(1.005)), False)
    for change, text in (
        ({"values": witness.values * 0.9}, "not positive semidefinite"),
        ({"states": witness.states * 0.01}, "within `settle`"),
        ({"states": np.sign(witness.states) * 1.01}, "outside the ROI"),
        ({"weights": -witness.weights}, "negative"),
    ):
        assert text in fault(replace(refuted, proof=replace(witness, **change)), False)


@pytest.mark.parametrize(
    ("proved", "changed", "key"),
    [
        (scalar(), scalar(push=0.09), "plant.disturbance"),
        (scalar(), scalar(settle=0.4), "equilibrium.settle"),
        (noisy(), noisy(0.04), "controller.noise"),
        (gain(), gain(0.95), "ranges of plant.parameters"),
        (
            gain(),
            replace(
                scalar("(1 - a) * x", 0, None, parameters={"a": ranged(0.5, 0.2, 0.9)}), order=0
            ),
            "dependence on",
        ),
        (scalar(push=0, settle=None), scalar(), "plant.disturbance"),
    ],
)
def test_another_uncertainty_makes_a_file_stale(proved, changed, key):
    verdict = lyap.check(lyap.verify(proved), spec=changed)
    assert not verdict
    assert key in verdict.reason


@both
def test_a_region_with_no_state_in_it_is_rejected(exact):
    true = lyap.roa_level(scalar("0.5 * x + x^3", 0.02, 3))
    proof = replace(true.proof, origin=Rational.of([5.0]))
    assert "may be empty" in fault(replace(true, proof=proof, equilibrium=np.r_[5.0]), exact)

    true = lyap.verify(scalar(), order=1)
    drifting = replace(
        true, problem=scalar("x + 90"), level=2 * true.proof.end.inner, whole_roi=False
    )
    assert "may be empty" in fault(drifting, exact)
