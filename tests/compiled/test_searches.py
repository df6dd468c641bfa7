"""Each kind of search on NumPy alone and on the kernel. `check` must accept both proofs."""

from pathlib import Path

import pytest

import accpm_cli as lyap
from accpm_cli import compiled
from accpm_cli.compiled import calls

ROOT = Path(__file__).parents[2]
SPECS, PROBLEMS = ROOT / "specs", ROOT / "benchmarks" / "problems"


@pytest.fixture
def called(monkeypatch):
    """The names of the kernel's entries, as they are called."""
    names, call = set(), compiled.call
    monkeypatch.setattr(compiled, "call", lambda name, *x: names.add(name) or call(name, *x))
    return names


def share(result):
    return result.roa_volume / result.roi_volume


@pytest.mark.parametrize(
    ("search", "spec", "options", "entries"),
    [
        ("verify", PROBLEMS / "masses_6" / "quadratic.yaml", {}, {"decrease"}),
        ("verify", SPECS / "pendulum_wall" / "piecewise.yaml", {}, {"lift", "bound"}),
        ("verify", PROBLEMS / "uncertain" / "pendulum" / "spec.yaml", {}, {"lift", "enlarge"}),
        ("roa_level", SPECS / "arm" / "spec.yaml", {"order": 0}, {"simulate", "enlarge"}),
        ("roa_level", SPECS / "pendulum" / "spec.yaml", {"order": 0}, {"step"}),
        ("roa_grow", SPECS / "double_integrator" / "piecewise.yaml", {"scale": 1}, {"lift"}),
    ],
    ids=lambda value: value.parent.name if isinstance(value, Path) else "",
)
def test_both_paths_prove_about_as_much(monkeypatch, called, search, spec, options, entries):
    monkeypatch.setenv("LYAP_KERNEL", "off")
    plain = getattr(lyap, search)(spec, **options)
    assert not called
    monkeypatch.setenv("LYAP_KERNEL", "wait")
    fast = getattr(lyap, search)(spec, jobs=2, **options)
    assert entries <= called
    assert plain.status == fast.status == "certified"
    assert share(fast) == pytest.approx(share(plain), rel=0.1)
    called.clear()
    with compiled.using(compiled.Supply()):
        assert lyap.check(plain)
        assert lyap.check(fast, jobs=2)
    assert not called


def test_work_that_is_too_large_for_the_kernel_is_left_to_numpy(monkeypatch):
    monkeypatch.setenv("LYAP_KERNEL", "wait")
    monkeypatch.setattr(calls, "_MEMORY", 2**12)
    monkeypatch.setattr(calls, "_threads", type(calls._threads)())
    answers, call = [], compiled.call
    monkeypatch.setattr(compiled, "call", lambda *x: answers.append(call(*x)) or answers[-1])
    result = lyap.roa(SPECS / "pendulum" / "spec.yaml")
    assert False in answers
    assert result.status == "certified"
    assert lyap.check(result)
