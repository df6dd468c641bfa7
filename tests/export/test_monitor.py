"""The monitors, compiled and run, against `contains` and against exact edges."""

import ast
import ctypes
import runpy
import shutil
import subprocess
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from accpm_cli.export.monitor import monitor
from tests.certificate.cases import NAMES, solved

REFUSALS = ("infeasible", "unstable", "no-equilibrium", "unknown", "failing-start")
REGIONS = [name for name in NAMES if not name.endswith(REFUSALS)]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-shared", "-fPIC"]


def in_python(result, folder):
    (folder / "monitor.py").write_text(monitor(result, ".py", "0"))
    return runpy.run_path(str(folder / "monitor.py"))["contains"]


def in_c(result, folder):
    if not (compiler := shutil.which("cc")):
        pytest.skip("there is no C compiler")
    (folder / "monitor.c").write_text(monitor(result, ".c", "0"))
    subprocess.run([compiler, *STRICT, "monitor.c", "-o", "m.so", "-lm"], cwd=folder, check=True)
    contains = ctypes.CDLL(str(folder / "m.so")).lyap_contains
    return lambda states: np.array([contains((ctypes.c_double * len(x))(*x)) for x in states])


each_language = pytest.mark.parametrize("built", [in_python, in_c])


@each_language
@pytest.mark.parametrize("name", REGIONS)
def test_a_monitor_agrees_with_contains(name, built, tmp_path):
    result, rng = solved(name), np.random.default_rng(0)
    lower, upper = (end[: result.problem.own] for end in result.problem.roi.bounds)
    x = lower + (upper - lower) * rng.uniform(-0.2, 1.2, (600, len(lower)))
    for axis in result.problem.free:
        x = np.insert(x, axis, 99, axis=1)
    x[0], x[1], x[2] = np.nan, np.inf, -1e308
    answers = built(result, tmp_path)(x)
    assert not answers[:3].any()
    assert answers.any()
    assert (answers[3:] > 0).tolist() == result.contains(x[3:]).tolist()


@each_language
def test_no_state_beyond_the_exact_edge_is_accepted(built, tmp_path):
    result = solved("require-level")
    edge = np.sqrt(result.level / result.P[0, 0])
    x = edge * (1 + np.r_[np.arange(-20, 20) * 2.0**-52, -1e-9])
    inside = [Fraction(each) ** 2 * Fraction(result.P[0, 0]) < result.level for each in x]
    answers = built(result, tmp_path)(x[:, None])
    assert not answers[~np.array(inside)].any()
    assert answers[-1] == 2


def test_a_state_that_gets_two_is_followed_by_one_that_does(tmp_path):
    contains, x = (
        in_python(solved("whole"), tmp_path),
        np.random.default_rng(0).normal(size=(999, 2)),
    )
    u = np.clip(x @ [-0.3, -0.9] + 0.001, -1, 1)
    answers, later = contains(x), contains(np.c_[x[:, 0] + x[:, 1] + u / 2, x[:, 1] + u])
    assert set(answers) == {0, 1, 2}
    assert (later[answers == 2] == 2).all()


@each_language
def test_a_name_never_becomes_code(built, tmp_path):
    text = '*/ int broken( /* """\nraise SystemExit ??/\\\n${name} é'
    true = solved("require-level")
    named = replace(true, problem=replace(true.problem, name=text, states=(text,)))
    assert built(named, tmp_path)(np.array([[0.0], [0.9]])).tolist() == [2, 0]
    programs = (ast.dump(ast.parse(monitor(each, ".py", "0"))) for each in (true, named))
    assert len(set(programs)) == 1
