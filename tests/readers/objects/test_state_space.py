"""Plants that are objects of python-control or SciPy."""

import subprocess
import sys

import control
import numpy as np
import pytest
from scipy import signal

import accpm_cli as lyap
from tests.support.loops import square

A, B, K = np.array([[0, 1], [2, -0.1]]), np.array([[0], [1.0]]), [[-5, -3]]
FIRST, SAMPLED = np.array([[1.0, 0]]), {"continuous": {"sample_time": 0.1}}


def read(plant, gain=K):
    return lyap.make_problem(plant=plant, controller={"gain": gain}, roi=square(1))


@pytest.mark.parametrize("make", [control.tf, lambda *given: signal.dlti(*given[:2], dt=given[2])])
def test_a_transfer_function_under_output_feedback_has_the_poles_of_the_loop(make):
    result = lyap.verify(read(make([0.5, 0.1], [1, -1.5, 0.5], 0.1), gain=-0.4))
    poles = np.sort_complex(np.linalg.eigvals(result.local_matrix))
    assert poles == pytest.approx(np.sort_complex(np.roots([1, -1.5 + 0.2, 0.5 + 0.04])))
    assert "to_ss()" in result.problem.warnings[0]


@pytest.mark.parametrize("make", [control.ss, signal.StateSpace])
def test_a_continuous_system_is_sampled_as_its_own_package_does(make):
    problem = read({"system": make(A, B, FIRST, 0)} | SAMPLED)
    theirs = control.c2d(control.ss(A, B, FIRST, 0), 0.1)
    assert pytest.approx(theirs.A) == problem.modes[0].A
    assert pytest.approx(theirs.B) == problem.modes[0].B
    assert lyap.verify(problem).status == "certified"


@pytest.mark.parametrize(
    "system",
    [
        control.ss(A, B, np.eye(2), 0, 0.1),
        control.ss(A, B, FIRST, 1, True),
        signal.dlti(A, B, FIRST, 0),
    ],
)
def test_a_discrete_system_is_the_plant_itself(system):
    problem = read(system)
    assert np.array_equal(problem.modes[0].A, A)
    assert problem.network(np.eye(2)).T.tolist() == K


def test_a_controller_of_the_outputs_reads_them():
    assert read(control.ss(A, B, [[0, 3]], 0, True), [[2]]).network(np.eye(2)).T.tolist() == [
        [0, 6]
    ]
    said = {"system": control.ss(A, B, 2 * np.eye(2), 0, True), "C": np.eye(2)}
    assert read(said).network(np.eye(2)).T.tolist() == K


@pytest.mark.parametrize(
    ("plant", "gain", "message"),
    [
        (control.ss(A, B, FIRST, 0), K, "continuous time"),
        (signal.StateSpace(A, B, FIRST, 0), K, "continuous time"),
        (control.ss(A, B, FIRST, 0, None), K, "dt=None"),
        ({"system": control.ss(A, B, FIRST, 0, 0.1)} | SAMPLED, K, "discrete time"),
        ({"system": control.ss(A, B, FIRST, 0, 0.1), "A": A}, K, "either `system` or `A`"),
        (control.tf([1, 0, 0], [1, 2], 0.1), K, "a transfer function that has states"),
        (control.frd([1, 2], [1, 2]), K, "a transfer function that has states"),
        (control.ss(A, B, 2 * np.eye(2), 0, True), K, "whether the controller reads its outputs"),
        (control.ss(A, B, FIRST, 1, True), [[2]], "a D other than 0"),
    ],
)
def test_a_system_that_could_be_misread_is_refused(plant, gain, message):
    with pytest.raises(lyap.InputError, match=message):
        read(plant, gain)


@pytest.mark.parametrize("make", [lambda *parts: control.ss(*parts, True), signal.dlti])
@pytest.mark.parametrize(
    ("C", "D", "keys", "controller"),
    [
        (FIRST, 1, {"C": FIRST}, {"gain": [[2]]}),
        (FIRST, 1, {"C": 2 * FIRST}, {"gain": [[2]]}),
        (FIRST, 1, {"C": FIRST}, {"layers": [([[2.0]], None)]}),
        (FIRST, 1, {}, {"gain": [[2]], "observation": ["x1"]}),
        (np.eye(2), [[0], [1]], {}, {"gain": K}),
        (np.eye(2), [[0], [1]], {"C": np.eye(2)}, {"gain": K}),
        (np.eye(2), [[0], [1]], {"C": [[0, 1]]}, {"gain": [[2]]}),
        ([[1, 0], [1, 0]], [[0], [1]], {"C": FIRST}, {"gain": [[2]]}),
    ],
)
def test_a_feedthrough_is_never_dropped(make, C, D, keys, controller):
    plant = {"system": make(A, B, C, D)} | keys
    with pytest.raises(lyap.InputError, match="a D other than 0"):
        lyap.make_problem(plant=plant, controller=controller, roi=square(1))


def test_a_feedthrough_that_the_controller_does_not_read_is_no_fault():
    system = control.ss(A, B, [[0, 3], [2, -0.1]], [[0], [1]], True)
    assert read({"system": system, "C": [[0, 3]]}, [[2]]).network(np.eye(2)).T.tolist() == [[0, 6]]
    assert read({"system": system, "C": np.eye(2)}).network(np.eye(2)).T.tolist() == K


def test_no_such_package_is_imported_unasked():
    code = (
        "import sys, accpm_cli as lyap\n"
        "lyap.make_problem(plant={'A': 0.5, 'B': 1}, controller={'gain': 0.1},"
        " roi={'lower': -1, 'upper': 1})\n"
        "sys.exit(any(name in sys.modules for name in ('torch', 'control', 'scipy.signal')))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("off", [False, "false", "no"])
def test_a_continuous_system_is_never_read_as_steps(off):
    plant = {"system": signal.StateSpace(-0.5, 1, 1, 0), "continuous": off}
    with pytest.raises(lyap.InputError, match="continuous time"):
        lyap.make_problem(plant=plant, controller={"gain": 0}, roi={"lower": -1, "upper": 1})
