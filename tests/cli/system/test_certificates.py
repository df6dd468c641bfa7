"""No run costs the proof that was at its output."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import accpm_cli
from accpm_cli import InputError, Status
from accpm_cli.cli.system import certificates
from accpm_cli.cli.system.superseding import supersedes
from tests.cli.helpers import PATIENCE, finish, start, write_spec

HURRIED = ("--time-limit", "1e-9")


def scales():
    """The scale of each file's region, by the file's name."""
    results = {path.name: accpm_cli.load_certificate(path) for path in Path().glob("*.h5")}
    return {name: result.region and result.scale for name, result in results.items()}


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def test_an_undecided_run_keeps_the_proof_and_says_so(lyap):
    write_spec("spec.yaml")
    lyap("verify", "spec.yaml")
    proof = Path("spec.h5").read_bytes()
    done = lyap("verify", "spec.yaml", *HURRIED, "--json")
    assert done.code == 3
    assert "kept as spec.previous.h5" in done.err
    assert "kept as spec.previous.h5" in done.json["warnings"][-1]
    assert lyap("check", "spec.h5").code == 3
    assert "previous" not in lyap("verify", "spec.yaml", *HURRIED).err
    assert Path("spec.previous.h5").read_bytes() == proof


def test_a_new_verdict_replaces_an_old_one(lyap):
    write_spec("spec.yaml")
    assert [lyap("verify", "spec.yaml").code for _ in range(2)] == [0, 0]
    assert not Path("spec.previous.h5").exists()


def test_a_batch_keeps_it_too(lyap):
    write_spec("specs/a.yaml")
    lyap("batch", "specs", "-j1")
    assert "kept as" in lyap("batch", "specs", "-j1", "--force", *HURRIED).err
    assert lyap("check", "certificates/a.previous.h5").code == 0


def test_a_write_that_fails_puts_it_back(lyap, monkeypatch):
    def full(*_):
        raise InputError("the disk is full")

    write_spec("spec.yaml")
    lyap("verify", "spec.yaml")
    monkeypatch.setattr(certificates, "save_certificate", full)
    assert lyap("verify", "spec.yaml", *HURRIED).code == 2
    assert lyap("check", "spec.h5").code == 0
    assert "spec.previous.h5" not in os.listdir()


def test_a_write_that_fails_puts_the_older_one_back_too(lyap, monkeypatch):
    def full(*_):
        raise InputError("the disk is full")

    write_spec("spec.yaml")
    for scale in (3, 2):
        lyap("verify", "spec.yaml", "--scale", scale)
    before = contents()
    monkeypatch.setattr(certificates, "save_certificate", full)
    assert lyap("verify", "spec.yaml").code == 2
    assert contents() == before


def test_a_larger_proof_is_kept_over_several_runs(lyap):
    write_spec("spec.yaml")
    said = [lyap("verify", "spec.yaml", "--scale", scale).err for scale in (1, 4, 3, 2, 1)]
    assert ["kept as spec.previous.h5" in text for text in said] == [False] * 2 + [True] * 3
    assert "kept as spec.previous.2.h5" in said[-1]
    older = {"spec.previous.1.h5": 4, "spec.previous.2.h5": 3}
    assert scales() == {"spec.h5": 1, "spec.previous.h5": 2} | older
    # A smaller one need not be kept.
    lyap("verify", "spec.yaml", "--scale", 2.5)
    lyap("verify", "spec.yaml", *HURRIED)
    assert scales() == {"spec.h5": None, "spec.previous.h5": 2.5} | older


@pytest.mark.parametrize(
    ("change", "is_kept"),
    [
        ({"gain": 0.5}, True),
        ({"gain": -0.4, "roi": {"lower": [-9], "upper": [9]}}, True),
        ({"n": 2}, True),
        ({"roi": {"lower": [-0.5], "upper": [9]}}, True),
        ({"roi": {"lower": [-1], "upper": [9]}}, False),
        ({"lyapunov": {"class": "piecewise-quadratic"}, "name": "renamed"}, False),
    ],
)
@pytest.mark.parametrize("command", ["verify", "batch"])
def test_a_proof_of_another_problem_is_kept(lyap, command, change, is_kept):
    write_spec("spec.yaml")
    lyap("verify", "spec.yaml")
    proof = Path("spec.h5").read_bytes()
    write_spec("spec.yaml", **change)
    done = lyap(command, "spec.yaml", *(["-o", ".", "--force"] if command == "batch" else []))
    assert ("kept as" in done.err) == is_kept
    assert contents().get("spec.previous.h5") == (proof if is_kept else None)
    assert certificates.LOCK not in contents()


def test_what_a_result_must_match_to_supersede_another(tmp_path):
    whole = accpm_cli.verify(write_spec(tmp_path / "spec.yaml"))
    part = replace(whole, whole_roi=False, roa_volume=1.0)
    settling = replace(whole, settles_within=np.array([0.1]))
    for better, worse in [
        (whole, replace(whole, whole_roi=False)),
        (replace(part, roa_volume=1.5), part),
        (part, replace(part, status=Status.UNKNOWN)),
        (whole, settling),
        (settling, replace(whole, settles_within=np.array([0.2]))),
    ]:
        assert (supersedes(better, worse), supersedes(worse, better)) == (True, False)
    for volume in (None, 0.0, np.inf, np.nan):
        unmeasured = replace(part, roa_volume=volume)
        assert not supersedes(part, unmeasured)
        assert not supersedes(unmeasured, part)


def test_two_runs_at_once_take_turns(lyap, monkeypatch):
    spec = write_spec("spec.yaml")
    first, second = (accpm_cli.verify(spec, scale=scale) for scale in (2, 1))
    looked, overtaken = threading.Event(), threading.Event()

    def save(result, path):
        if result is second:
            looked.set()
            # With no lock the other run would write now, and then be replaced unseen.
            overtaken.wait(0.3)
        accpm_cli.save_certificate(result, path)

    monkeypatch.setattr(certificates, "save_certificate", save)
    with ThreadPoolExecutor() as threads:
        slow = threads.submit(certificates.save_keeping_proof, second, Path("spec.h5"))
        assert looked.wait(PATIENCE)
        certificates.save_keeping_proof(first, Path("spec.h5"))
        overtaken.set()
        slow.result()
    assert scales() == {"spec.h5": 2}


def test_the_lock_of_a_killed_run_is_no_obstacle(lyap):
    write_spec("spec.yaml")
    code = f"import filelock, os; held = filelock.SoftFileLock({certificates.LOCK!r}).acquire()"
    subprocess.run([sys.executable, "-c", f"{code}; os._exit(0)"], check=True)
    assert Path(certificates.LOCK).exists()
    assert lyap("verify", "spec.yaml").code == 0


def test_a_result_that_cannot_take_its_place_is_written_beside_it(lyap, monkeypatch):
    write_spec("spec.yaml")
    lyap("verify", "spec.yaml", "--scale", 2)

    def in_use(*_):
        raise PermissionError(13, "another process is using it")

    monkeypatch.setattr(Path, "rename", in_use)
    done = lyap("verify", "spec.yaml")
    (spare,) = Path().glob("spec.new-*.h5")
    assert (done.code, spare.name in done.err) == (2, True)
    assert scales() == {"spec.h5": 2, spare.name: 1}


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_proof_that_is_open_is_kept(lyap, mode):
    write_spec("spec.yaml")
    lyap("verify", "spec.yaml")
    with h5py.File("spec.h5", mode):
        assert finish(start("verify", "spec.yaml", *HURRIED, cwd=".")).code == 3
    assert lyap("check", "spec.previous.h5").code == 0


@pytest.mark.parametrize("options", [{}, {"libver": "latest"}, {"userblock_size": 512}])
def test_another_program_s_file_is_spared_while_it_is_written(lyap, options):
    write_spec("model.yaml")
    with h5py.File("model.h5", "w", **options) as file:
        file["weights"] = [1.0]
        for done in (lyap("verify", "model.yaml"), lyap("batch", "model.yaml", "-o", ".")):
            assert done.code == 2
            assert "another program's" in " ".join((done.err + done.out).split())
    with h5py.File("model.h5") as file:
        assert list(file) == ["weights"]


@pytest.mark.parametrize("reserved", [b"\0", b"\1"])
def test_a_damaged_heap_hangs_no_command(lyap, reserved):
    write_spec("spec.yaml")
    lyap("verify", "spec.yaml")
    image = bytearray(Path("spec.h5").read_bytes())
    at = image.index(b"GCOL")
    image[at + 5 : at + 6], image[at + 16 : at + 80] = reserved, bytes(64)
    for name in ("spec.h5", "batch/spec.h5"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(image)
    # A process of its own can be ended. If it does not hang, nor will this one.
    assert finish(start("check", "spec.h5", cwd=".")).code == 2
    for line in ("show spec.h5", "plot spec.h5", "verify spec.yaml --warm-start spec.h5"):
        assert "damaged" in lyap(*line.split()).err
    assert lyap("verify", "spec.yaml").code == 0
    assert lyap("batch", "spec.yaml", "-o", "batch").code == 0
    assert Path("spec.previous.h5").read_bytes() == image
