"""The inputs rebuilt from reports, each with its right answer."""

import json
from dataclasses import replace

import pytest

import accpm_cli as lyap

TOPICS = {
    "reports": ("verdict", "smooth", "region", "spec"),
    "field": ("verdict", "units", "search", "spec"),
    "flow": ("hard",),
}

SEARCHES = {
    "verify": lyap.verify,
    "roa-scale": lambda problem: lyap.roa_scale(replace(problem, order=0)),
    "roa-level": lyap.roa_level,
    "roa": lyap.roa,
}


@pytest.mark.parametrize(("folder", "topic"), [(k, t) for k, ts in TOPICS.items() for t in ts])
def test_each_report_gets_its_answer(shared, folder, topic):
    cases = json.loads((shared / folder / "expected.json").read_text())
    cases = {
        name: case for name, case in cases.items() if case.get("topic", name.split("/")[0]) == topic
    }
    assert cases
    for name, case in cases.items():
        try:
            problem = lyap.load_spec(shared / folder / name / "spec.yaml")
            # The last percents of a flow's coverage take a minute, and change no answer.
            options = {"coverage": 0.8} if folder == "flow" and "command" in case else {}
            result = SEARCHES[case.get("command", "verify")](problem, **options)
            share = result.roa_volume and result.roa_volume / result.roi_volume
            assert case.get("share", 0) <= (share or 0) <= case.get("at_most", 1), name
            assert result.whole_roi == case.get("whole_roi", result.whole_roi), name
            assert result.scale >= case.get("scale", 0), name
            warnings = " ".join(result.problem.warnings)
            assert all(words in warnings for words in case.get("warns", ())), name
            status, reason = result.status, result.reason
            assert lyap.check(result, spec=problem), name
            assert topic != "verdict" or lyap.check(result, exact=True), name
        except lyap.InputError as error:
            status, reason = "error", str(error)
        assert status in case["status"], (name, reason)
        assert all(words in reason for words in case.get("says", ())), (name, reason)
        assert not any(words in reason for words in case.get("avoids", ())), (name, reason)
