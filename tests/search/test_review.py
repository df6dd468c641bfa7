"""Requirements, failing starts and margins, against closed forms and plain simulation."""

import csv
import itertools
import json

import numpy as np
import pytest

import accpm_cli as lyap
from tests.certificate.cases import bistable, solved
from tests.support.review import cart, cart_path, saturated_tank, tank, turning

GRID = np.array(list(itertools.product(np.linspace(-1, 1, 41), repeat=2)))


def checked(result):
    assert lyap.check(result), result.reason
    return result


def test_the_review_samples_give_their_answers(shared):
    expected = json.loads((shared / "review" / "expected.json").read_text())
    for name, statuses in expected["maglev"]["specs"].items():
        spec = shared / "review" / "maglev" / f"{name}.yaml"
        result = lyap.roa(spec, coverage=1)
        assert result.status in statuses, name
        assert lyap.check(result, spec=spec)


@pytest.mark.parametrize("search", [lyap.roa, lyap.roa_level, lyap.verify])
def test_a_region_holds_only_starts_that_keep_the_limits(search):
    problem = cart({"always": ["p <= 0.9", "-1 < v"]})
    inside = checked(search(problem)).contains(GRID)
    path = cart_path(GRID, 30, parts=16)
    fine = (path[..., 0] <= 0.9).all(axis=0) & (path[..., 1] > -1).all(axis=0)
    assert fine[inside].all()
    assert inside.sum() > 0.1 * fine.sum()


def test_a_settling_margin_holds_between_samples():
    path = cart_path(GRID, 40, parts=16)
    steps = np.flatnonzero((np.abs(path) > 0.05).any(axis=(1, 2)))[-1] // 16 + 1
    result = checked(lyap.margin(cart({"settling": {"band": 0.05, "time": 1}}), "settling"))
    assert result.simulated == (None, steps)
    assert steps <= result.proved[1] <= steps + 1


@pytest.mark.parametrize("delay", [0, 1])
def test_a_peak_is_just_above_the_true_one(delay):
    peak = cart_path(GRID, 60, time=0.2, delay=delay, parts=16)[..., 0].max()
    low, high = checked(lyap.margin(cart(time=0.2, delay=delay), peak="p")).proved
    assert peak <= high <= 1.05 * peak
    assert peak <= -low <= 1.05 * peak


def test_the_delay_margin_is_that_of_the_poles():
    radii = [np.abs(np.roots([1, -1, *[0] * (k - 1), 0.5])).max() for k in (2, 3)]
    assert radii[0] < 1 < radii[1]
    result = checked(lyap.margin(tank(delay=1), "delay"))
    assert (result.proved, result.simulated) == ((0, 2), (None, 2))


def test_a_delay_margin_under_uncertainty_can_be_saved(tmp_path):
    problem = tank(gain=-0.7, noise={"lower": -1e-3, "upper": 1e-3})
    lyap.save_certificate(lyap.margin(problem, "delay"), tmp_path / "a.h5")
    assert lyap.check(tmp_path / "a.h5", spec=problem)


@pytest.mark.parametrize("delay", [0, 1])
def test_the_gain_margin_is_just_inside_the_true_one(delay):
    """The first input is g / 2, and the first step with it goes to 1 - g / 2."""
    problem = tank(
        {"always": ["abs(u) <= 0.6"], "settling": {"band": 0.6, "steps": 1 + delay}}, delay=delay
    )
    result = lyap.margin(problem, "gain")
    assert lyap.check(result, spec=problem)
    assert 0.8 < result.proved[0] < 0.84 < 1.16 < result.proved[1] < 1.2
    assert result.simulated == pytest.approx((0.8, 1.2), rel=0.01)


def test_the_largest_scale_ends_where_the_input_is_too_weak():
    result = checked(lyap.margin(saturated_tank(parameters={"a": 1.2}), "scale"))
    assert 0.95 * 1.5 < result.proved[1] < 1.5 <= result.simulated[1] < 1.51
    assert (result.scale, result.whole_roi) == (result.proved[1], True)


def test_a_constant_needs_no_common_function():
    constant = checked(lyap.roa(turning(constant=True), coverage=1))
    assert (constant.whole_roi, constant.claim) == (True, "converges")
    assert len(constant.pieces) > 1
    assert lyap.roa(turning(), coverage=1).status == "unknown"


def test_a_decay_is_proved_up_to_the_true_one():
    """V = x^2 falls by three quarters."""
    assert checked(lyap.roa(tank({"decay": 0.74}), coverage=1)).whole_roi
    assert not lyap.roa(tank({"decay": 0.76}), time_limit=1).has_region


def test_a_sliver_at_a_corner_is_found():
    result = lyap.roa(cart({"always": ["p + v <= 1.9999"]}), coverage=1)
    assert (checked(result).status, result.failed_at.tolist()) == ("infeasible", [1, 1])


def test_a_path_that_only_diverges_is_no_witness():
    result = lyap.roa(saturated_tank(gain=1, parameters={"a": -1.31}), coverage=1)
    assert (result.status, result.proof) == ("unknown", None)
    assert abs(result.failed_at[0]) > 0.3 / 0.31
    assert "time-limit" not in result.reason


def test_a_margin_of_a_failing_loop_is_its_refutation():
    result = lyap.margin(solved("failing-start").problem, "gain")
    assert (checked(result).status, result.proved) == ("infeasible", None)


def test_the_listed_starts_fail(tmp_path):
    lyap.roa(bistable(), coverage=1, failures=tmp_path / "failing.csv")
    header, *rows = csv.reader((tmp_path / "failing.csv").read_text().splitlines())
    assert header == ["x1", "x2", "failure"]
    assert len(rows) > 50
    assert all(0.6 <= float(x) <= 1 and abs(float(y)) <= 1 for x, y, _ in rows)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({}, "found neither"),
        ({"what": "gain", "peak": "x"}, "found both"),
        ({"what": "gian"}, "no parameter 'gian'; did you mean 'gain'"),
        ({"what": "settling"}, "needs a band"),
        ({"what": "unread"}, "does not read the parameter 'unread'"),
        ({"peak": "y"}, "--peak: expected a known name"),
    ],
)
def test_a_question_that_the_spec_cannot_answer_is_an_error(question, message):
    with pytest.raises(lyap.InputError, match=message):
        lyap.margin(tank(parameters={"unread": 1}), **question)
