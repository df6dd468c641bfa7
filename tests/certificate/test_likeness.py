"""`check` with a spec forgives another machine's roundings, and no edit."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg

import accpm_cli as lyap
from accpm_cli.certificate.staleness import differences
from accpm_cli.claims.result import Result, Status
from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational
from accpm_cli.readers.plant import sampling
from tests.readers.specs import box

MATRICES, WEIGHTS = ["the plant's matrices"], ["the controller's weights"]
ROI = box([-1, -1], [1, 1])


def stale(stored, spec):
    return differences(Result(stored, Status.UNKNOWN, ""), spec)


def exact_expm(M):
    """As a machine would give it that rounds only once."""
    squarings = 4 + max(math.frexp(np.abs(M).sum(axis=1).max())[1], 0)

    def cut(x):
        return Rational((x.num << 400) // x.den, 1 << 400)

    total = term = Rational.identity(len(M))
    for order in range(1, 30):
        term = cut(term @ Rational.of(M) * Fraction(1, order << squarings))
        total = total + term
    for _ in range(squarings):
        total = cut(total @ total)
    return total.floats()


def sampled(A, unit=1.0, method="zoh"):
    unit = unit * np.ones(len(A))
    continuous = {"sample_time": 0.5, "method": method}
    return lyap.make_problem(
        plant={"A": A * unit[:, None] / unit, "B": unit, "continuous": continuous},
        controller={"gain": 0 * unit},
        roi=box(-unit, unit),
    )


@pytest.mark.parametrize("seed", range(8))
def test_another_exponential_is_the_same_plant_and_an_edit_is_not(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 3)) - np.diag([0, 0, 1000 * (seed % 2)])
    unit = 10.0 ** rng.uniform(-6, 6, 3)
    spec = sampled(A, unit)
    monkeypatch.setattr(scipy.linalg, "expm", exact_expm)
    stored = sampled(A, unit)
    assert not np.array_equal(stored.modes[0].A, spec.modes[0].A)
    assert stale(stored, spec) == []
    monkeypatch.undo()
    for entry in np.eye(9).reshape(9, 3, 3):
        assert stale(stored, sampled(A * (1 + 1e-9 * entry), unit)) == MATRICES


@pytest.mark.parametrize("method", ["zoh", "rk4", "euler"])
def test_a_tiny_entry_may_not_change(method):
    first, second, none = (np.array([[-1, tiny], [0, -2]]) for tiny in (1e-20, 2e-20, 0))
    for other in (second, none):
        assert stale(sampled(first, method=method), sampled(other, method=method)) == MATRICES


def test_a_set_point_is_pinned_with_the_stored_matrices(monkeypatch):
    def spring(force):
        modes = [
            {"A": [[0, 1], [-k, -1]], "c": [0, c], "region": {"F": [sign, 0], "h": sign}}
            for k, c, sign in ((2, 2, 1), (6, force, -1))
        ]
        return lyap.make_problem(
            plant={"modes": modes, "continuous": {"sample_time": 0.05}},
            equilibrium={"near": [1, 0]},
            roi=box([0, -1], [2, 1]),
        )

    spec, edited, own = spring(6), spring(6.000000006), sampling._exponential
    monkeypatch.setattr(sampling, "_exponential", lambda rates: own(rates) * (1 + 2**-52))
    result = lyap.verify(spring(6))
    assert "made to agree" in result.problem.warnings[0]
    assert differences(result, spec) == []
    assert differences(result, edited) == MATRICES


def test_a_certificate_from_another_processor_is_valid(shared):
    folder = shared / "field" / "other_cpu"
    result = lyap.load_certificate(folder / "certificate.h5")
    assert lyap.check(result, spec=lyap.load_spec(folder / "spec.yaml"))


def reweighted(problem, change, graph="network"):
    network = getattr(problem, graph)
    *hidden, last = network.layers
    last = replace(last, terms=tuple((source, change(W)) for source, W in last.terms))
    return replace(problem, **{graph: replace(network, layers=(*hidden, last))})


def last_bit(values):
    return values * (1 + 2**-52)


def test_only_weights_that_were_summed_may_differ():
    def problem(gain=(0.3, 1e-20), **plant):
        plant = {"A": np.eye(2), "B": [1, 1], **plant}
        return lyap.make_problem(plant=plant, controller={"gain": gain}, roi=ROI)

    C = [[0.7, 0], [0.1, 0.9]]
    assert stale(reweighted(problem(), last_bit), problem()) == WEIGHTS
    assert stale(reweighted(problem(C=C), last_bit), problem(C=C)) == []
    assert stale(problem((0.3, 2e-20), C=C), problem(C=C)) == WEIGHTS
    assert stale(problem((0.3 + 3e-10, 1e-20), C=C), problem(C=C)) == WEIGHTS


def test_terms_may_cancel_otherwise_while_the_loop_is_typed_alike(tmp_path):
    def load(text):
        (tmp_path / "spec.yaml").write_text(text)
        return lyap.load_spec(tmp_path / "spec.yaml")

    text = """
    plant: {A: [1 0; 0 1], B: [1, 1], C: [1 1; 3 0]}
    controller: {gain: [0.3, -0.1]}
    roi: {lower: [-1, -1], upper: [1, 1]}
    """
    stored = reweighted(load(text), lambda W: W + np.array([5e-17, 0]))
    assert stale(stored, load(text + "name: other  # and a comment")) == []
    assert stale(stored, load(text.replace("3 0", "3 1e-30"))) == WEIGHTS
    assert stale(reweighted(stored, lambda W: W + np.array([1e-12, 0])), load(text)) == WEIGHTS


@pytest.mark.parametrize(("factor", "same"), [("exp(-1)", True), ("0.5^0.3", True), ("0.3", False)])
def test_a_constant_from_a_function_may_differ_in_its_last_bit(factor, same):
    spec = lyap.make_problem(plant={"next": [f"{factor} * x1"]}, roi=box(-1, 1))
    assert (stale(reweighted(spec, last_bit, "dynamics"), spec) == []) == same
    assert stale(reweighted(spec, lambda W: W * (1 + 1e-9), "dynamics"), spec)


@pytest.mark.parametrize(
    "roi",
    [
        {"vertices": [[1, 0.1], [0.2, 1], [-1, -0.3], [0.4, -1]]},
        {**box([-5, -5], [5, 5]), "control_invariant": True},
    ],
)
def test_a_computed_set_may_round_otherwise_and_in_another_order(roi):
    spec = lyap.make_problem(
        plant={"A": [[1.1, 1.1], [0, 1.1]], "B": [1, 0.5]},
        controller={"gain": [0, 0], "limits": box(-1, 1)},
        roi=roi,
    )
    F, h = spec.unscaled_roi.F, spec.unscaled_roi.h
    assert stale(replace(spec, unscaled_roi=Polytope(last_bit(F)[::-1], h[::-1])), spec) == []
    for other in (Polytope(F, h * (1 + 1e-9 * np.eye(len(h))[0])), Polytope(F[1:], h[1:])):
        assert stale(replace(spec, unscaled_roi=other), spec) == ["the ROI"]


def test_an_explicit_law_may_round_otherwise():
    def problem(gain):
        regions = [{"gain": gain, "region": {"F": sign, "h": 0.3 * sign}} for sign in (1, -1)]
        plant = {"A": [[0.3, 0], [0, 0.5]], "B": [1, 0], "C": [0.1, 0.7]}
        return lyap.make_problem(plant=plant, controller={"regions": regions}, roi=ROI)

    spec = problem(-3)
    modes = tuple(replace(mode, A=mode.A + np.diag([5e-17, 0])) for mode in spec.modes)
    assert stale(replace(spec, modes=modes), spec) == []
    assert stale(problem(-3.000000003), spec) == MATRICES


def test_problems_from_python_do_not_count_as_the_same_files():
    first, second = (
        lyap.make_problem(plant={"A": 0.5, "domain": box(-2, end)}, roi=box(-1, 1))
        for end in (2, 2 + 1e-12)
    )
    assert stale(first, second) == ["the plant's regions"]
