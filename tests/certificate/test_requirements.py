"""Both checkers on forged requirements, margins, parts and failing starts."""

import math
from dataclasses import replace

import numpy as np
import pytest

import accpm_cli as lyap
from tests.certificate.cases import ASKED, put, remove, solved
from tests.support.review import cart, drifting, saturated_tank, tank

both = pytest.mark.parametrize("exact", [False, True], ids=["fast", "exact"])

LIMIT, REQUIRE = "problem/require/always/0", "problem/require"
FALSE_CLAIMS = {
    "a tighter limit": ("require", [put(f"{LIMIT}/upper", 0.499)]),
    "a limit broken at rest": ("require", [put(f"{LIMIT}/lower", 1e-9)]),
    "a narrower band": ("require", [put(f"{REQUIRE}/band", [0.049])]),
    "an earlier deadline": ("require", [put(f"{REQUIRE}/deadline", 4.0)]),
    "a faster decay": ("require", [put(f"{REQUIRE}/decay", 0.52)]),
    "no haven": ("require", [remove("proof/haven")]),
    "a tighter limit in the core": ("require-level", [put(f"{LIMIT}/upper", 0.085)]),
    "a level above the haven": ("require-level", [put("lyapunov/level", 0.19)]),
    "a band that the largest constant misses": ("constants", [put(f"{REQUIRE}/band", [0.062])]),
    "a constant that may change": ("constants", [remove("problem/uncertainty/constant")]),
    "a line that starts elsewhere": ("memory", [put("problem/memory", [50.0])]),
    "a coarser rounding": ("rounding", [put("problem/uncertainty/rounding/upper", [1e-3])]),
    "a narrower peak": ("margin", [put("margin/proved", [-0.499, 0.002])]),
    "a narrower peak and limit": (
        "margin",
        [put("margin/proved", [-0.499, 0.002]), put(f"{LIMIT}/lower", -0.499)],
    ),
    "the peak of something else": ("margin", [put("margin/subject", np.bytes_("x"))]),
    "a longer delay": ("parts", [put("margin/proved", [0.0, 2.0])]),
    "a part with a longer delay": (
        "parts",
        [put("margin/proved", [0.0, 2.0]), put("proof/parts/1/problem/delay", 2)],
    ),
    "a part with a raised level": ("parts", [put("proof/parts/1/lyapunov/P", np.eye(2) * 1e-3)]),
    "parts about another plant": ("parts", [put("problem/plant/0/A", [[1.5]])]),
    "a start that is in time": ("failing-start", [put(f"{REQUIRE}/band", [0.11])]),
    "a deadline that has not come": ("failing-start", [put(f"{REQUIRE}/deadline", 5.0)]),
    "a start outside the ROI": (
        "failing-start",
        [put("proof/start", [1.01]), put("report/failed_at", [1.01])],
    ),
    "a start that stays in the domain": ("failing-start", [put("proof/breaks", -1)]),
    "a limit that is not there": ("failing-start", [put("proof/breaks", 0)]),
}


def is_valid(path, exact):
    try:
        return lyap.check(path, exact=exact).valid
    except lyap.InputError:
        return False


@both
@pytest.mark.parametrize("forgery", FALSE_CLAIMS)
def test_a_false_claim_is_refused(edited, forgery, exact):
    name, edits = FALSE_CLAIMS[forgery]
    assert not is_valid(edited(name, *edits), exact)


@both
def test_a_looser_requirement_stays_valid(edited, exact):
    looser = {f"{LIMIT}/upper": 0.6, f"{REQUIRE}/band": [0.07], f"{REQUIRE}/decay": 0.2}
    assert is_valid(edited("require", *(put(*each) for each in looser.items())), exact)


@pytest.fixture(scope="module")
def sliced():
    result = lyap.margin(saturated_tank(gain=-1), "a")
    assert len(result.proof.results) > 2
    return result


def with_range(result, lower, upper):
    problem = replace(
        result.problem, uncertainty=result.problem.uncertainty.narrowed(0, lower, upper)
    )
    return replace(result, problem=problem, margin=replace(result.margin, proved=(lower, upper)))


@both
def test_a_range_is_no_wider_than_its_slices(sliced, exact):
    (low, high), parts = sliced.proved, sliced.proof.results
    stated = replace(sliced, margin=replace(sliced.margin, proved=(low, 1.31)))
    gap = replace(sliced, proof=replace(sliced.proof, results=parts[:1] + parts[2:]))
    for forged in (stated, gap, with_range(sliced, low, 1.31), with_range(sliced, -0.1, high)):
        assert not lyap.check(forged, exact=exact)


@both
def test_a_widened_slice_fails_its_boxes(sliced, exact):
    last = sliced.proof.results[-1]
    (low,), high = last.problem.uncertainty.parameters.lower, sliced.proved[1]
    for end, valid in ((high, True), (1.31, False)):
        values = last.problem.uncertainty.narrowed(0, low, end)
        part = replace(last, problem=replace(last.problem, uncertainty=values))
        assert lyap.check(part, exact=exact).valid == valid


@both
def test_a_scale_is_no_larger_than_its_proof(exact):
    true = lyap.margin(saturated_tank(parameters={"a": 1.2}), "scale")
    stated = replace(true, margin=replace(true.margin, proved=(0.0, 1.51)))
    assert lyap.check(true, exact=exact)
    assert not lyap.check(stated, exact=exact)
    assert not lyap.check(replace(stated, problem=true.problem.at_scale(1.51)), exact=exact)


@both
def test_a_limit_holds_between_samples(exact):
    """From (1, 1) the position is 1 + t - 1.25 t^2: 1.2 at most, but 1.1875 at the next sample."""
    roi = {"unscaled_roi": cart().unscaled_roi.box(np.full(2, -0.01), np.ones(2))}
    broken = lyap.roa(replace(cart({"always": ["p <= 1.195"]}), **roi), coverage=1)
    assert (broken.status, broken.failed_at.tolist()) == ("infeasible", [1, 1])
    assert lyap.check(broken, exact=exact)
    kept = replace(broken.problem, require=cart({"always": ["p <= 1.201"]}).require)
    assert not lyap.check(replace(broken, problem=kept), exact=exact)


def test_a_strict_limit_is_broken_by_touching_it():
    witness = lyap.roa(tank({"always": ["x < 0.99"]}), coverage=1)
    for text, valid in (("x < 1", True), ("x <= 1", False)):
        assert lyap.check(replace(witness, problem=tank({"always": [text]}))).valid == valid


def test_a_witness_keeps_its_constant_and_its_range():
    true = lyap.roa(
        drifting("a * x", 0.2, 0.5, {"settling": {"band": 0.06, "steps": 4}}), coverage=1
    )
    assert (true.status, true.failed_with) == ("infeasible", [{"a": 0.5}])
    assert lyap.check(true)
    for change in (0.01, -1e-9, math.nan):
        values = true.proof.values + change * (np.arange(len(true.proof.values)) == 1)[:, None]
        assert not lyap.check(replace(true, proof=replace(true.proof, values=values)))


@pytest.mark.parametrize(
    ("name", "spec"),
    [
        ("require", lambda: saturated_tank(ASKED)),
        ("require", lambda: saturated_tank(ASKED | {"decay": 0.25, "always": ["abs(u) <= 0.55"]})),
        ("require", saturated_tank),
        ("memory", lambda: tank(delay=2)),
        ("memory", tank),
        ("rounding", tank),
        ("parts", lambda: tank(gain=-0.6)),
        ("margin", lambda: saturated_tank(gain=-0.6)),
    ],
)
def test_a_file_is_stale_for_another_spec(name, spec):
    assert "differs" in lyap.check(solved(name), spec=spec()).reason


def test_a_margin_is_about_the_spec_without_it(sliced):
    assert lyap.check(solved("margin"), spec=saturated_tank())
    assert lyap.check(sliced, spec=saturated_tank(gain=-1))
    assert not lyap.check(sliced, spec=saturated_tank(gain=-1, parameters={"b": 1}, delay=1))
