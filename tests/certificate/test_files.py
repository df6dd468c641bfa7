"""Writing and reading: round trips, failed writes, and files that must be refused."""

import dataclasses
import errno
import os
import stat
import tracemalloc
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from accpm_cli.certificate.check import check
from accpm_cli.certificate.file.read import load_certificate
from accpm_cli.certificate.file.read_proof import MAX_DIGITS
from accpm_cli.certificate.file.write import require_writable, save_certificate
from accpm_cli.claims.result import Iteration, Status, Trial
from accpm_cli.errors import InputError
from accpm_cli.maths.rational import Rational
from accpm_cli.maths.tree import LEAF
from accpm_cli.model.network import NOT_STORED, Layer, Network
from accpm_cli.model.problem import Settings, Source
from tests.certificate import cases
from tests.certificate.cases import attribute, change, put, remove, solved
from tests.certificate.version1 import KEPT

P = "lyapunov/P"


def same(first, second):
    """Whether two records are equal, field by field and to the last bit."""
    if dataclasses.is_dataclass(first):
        names = [each.name for each in dataclasses.fields(first) if each.metadata != NOT_STORED]
        return all(same(getattr(first, name), getattr(second, name)) for name in names)
    if isinstance(first, Mapping):
        return first.keys() == second.keys() and all(same(first[k], second[k]) for k in first)
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(same, first, second))
    return np.array_equal(first, second) if isinstance(first, np.ndarray) else first == second


def round_trip(result, folder):
    save_certificate(result, folder / "result.h5")
    return load_certificate(folder / "result.h5")


@pytest.mark.parametrize("name", cases.NAMES)
def test_a_result_comes_back_whole(name, tmp_path):
    loaded = round_trip(solved(name), tmp_path)
    assert same(solved(name), loaded)
    assert loaded.to_json() == solved(name).to_json()


@pytest.mark.parametrize("text", ["", "\0", "a\0b\0", "\udc80\ud83d\ude00", "é😀 \n", "x" * 10**5])
def test_every_field_and_any_text_comes_back(text, tmp_path):
    result, rng = solved("certified"), np.random.default_rng(0)
    wide = Layer.relu(((0, rng.normal(size=(3000, 2))),), rng.normal(size=3000))
    skip = Layer.linear(((1, rng.normal(size=(1, 3000))), (0, np.ones((1, 2)))), np.zeros(1))
    problem = replace(
        result.problem,
        name=text,
        states=(text, "v"),
        modes=(replace(result.problem.modes[0], name=text),) * 12,
        network=Network(2, (wide, skip)),
        settings=Settings("scip", "mosek", "neutral", False, 0.1, ((1, 2),), 7, np.inf, 10**30),
        source=Source(text, text, {text: "ab", "w.data": "cd"}, 0.5, 3),
        warnings=(text, "second"),
        expect="unstable",
    )
    log = (
        Iteration(0, 0.5, np.eye(2), np.ones(2), 0.25, "scip", 1.5, -1.0, np.zeros(2)),
        Iteration(2, 1.0, np.eye(6), None, None, "", 0.5),
    )
    origin = Rational(np.array([-(7**9000), 0], dtype=object), 7**9001)
    full = replace(
        result,
        problem=problem,
        reason=text,
        log=log,
        proof=replace(result.proof, origin=origin),
        trials=(Trial(1.0, Status.NO_EQUILIBRIUM, 3, 0.5), Trial(0.5, Status.CERTIFIED, 4, 0.1)),
        strays={"diverges": np.ones(2), "leaves_domain": np.zeros(2)},
        failed_at=np.ones(2),
        interrupted=True,
        inner_scale=0.25,
        coverage=0.5,
    )
    assert same(full, round_trip(full, tmp_path))


def test_a_large_tree_is_compressed(tmp_path):
    result, splits = solved("certified"), 200_000
    axis = np.concatenate([np.arange(splits) % 2, np.full(splits + 1, LEAF)])
    tree = replace(result.proof.decrease, axis=axis, at=np.arange(splits) % 64 / 64)
    large = replace(result, proof=replace(result.proof, decrease=tree))
    assert same(large, round_trip(large, tmp_path))
    assert (tmp_path / "result.h5").stat().st_size < splits


def test_plain_h5py_finds_the_fixed_paths(edited):
    result = solved("switched")
    with h5py.File(edited("switched")) as file:
        expected = {"format": "lyap-certificate", "format_version": 1, "status": "certified"}
        assert dict(file.attrs) == expected
        assert np.array_equal(file[P], result.P)
        assert np.array_equal(file["lyapunov/equilibrium"], result.equilibrium)
        assert file["lyapunov/level"][()] == result.level
        assert np.array_equal(file["problem/roi/h"], result.problem.roi.h)
        assert np.array_equal(file["problem/plant/1/A"], result.problem.modes[1].A)
        assert file["problem/name"].asstr()[()] == "problem"
        assert len(file["iterations/candidate"]) == result.iterations


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", KEPT)
def test_files_of_version_1_stay_valid(name, exact):
    result = load_certificate(Path(__file__).with_name("version1") / f"{name}.h5")
    assert result.status == (name if name in list(Status) else "certified")
    assert check(result, exact=exact).valid


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_previous_file_and_nothing_else(edited, monkeypatch, failure):
    path, other = edited("certified"), solved("unstable")
    before = path.read_bytes()

    def fail(_):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError if isinstance(failure, OSError) else KeyboardInterrupt):
        save_certificate(other, path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_permissions_follow_the_umask_and_then_the_previous_file(tmp_path):
    ordinary, path, link = tmp_path / "ordinary", tmp_path / "result.h5", tmp_path / "link.h5"
    ordinary.touch()
    save_certificate(solved("unstable"), path)
    assert path.stat().st_mode == ordinary.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    save_certificate(solved("infeasible"), link)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert load_certificate(path).status == "infeasible"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("missing/a.h5", "does not exist"),
        ("locked/a.h5", "does not exist"),
        (".", "is a folder"),
        ("locked", "read-only"),
        ("pipe", "not an ordinary file"),
        ("a" * 300, "too long"),
        ("a\0b", "NUL"),
    ],
)
def test_an_unwritable_path_is_refused_early(tmp_path, name, cause):
    (tmp_path / "locked").touch(0o444)
    os.mkfifo(tmp_path / "pipe")
    require_writable(tmp_path / "fine.h5")
    with pytest.raises(InputError, match=cause):
        require_writable(tmp_path / name)
    assert {path.name for path in tmp_path.iterdir()} == {"locked", "pipe"}


def recreate(path, **options):
    def edit(file):
        file.pop(path, None)
        file.create_dataset(path, **{"shape": (4, 4), "dtype": float} | options)

    return edit


def virtual(file):
    layout = h5py.VirtualLayout((4, 4), float)
    layout[:] = h5py.VirtualSource("other.h5", "P", (4, 4))
    del file[P]
    file.create_virtual_dataset(P, layout)


def chunk_of(content):
    def edit(file):
        recreate(P, chunks=(4, 4), compression="gzip")(file)
        file[P].id.write_direct_chunk((0, 0), zlib.compress(bytes(content)))

    return edit


REFUSED = {
    "another format": (attribute("format", "keras"), "not a lyap certificate"),
    "no format": (lambda file: file.attrs.clear(), "not a lyap certificate"),
    "newer version": (attribute("format_version", 4), "upgrade lyap"),
    "unknown feature": (
        lambda file: (
            attribute("format_version", 2)(file),
            put("requires", np.array([b"magic"]))(file),
        ),
        "'magic', which this lyap does not know",
    ),
    "odd version": (attribute("format_version", [1, 1]), "no valid format version"),
    "odd status": (attribute("status", "proved"), "not a status"),
    "external link": (put(P, h5py.ExternalLink("other.h5", "P")), "external link"),
    "soft link": (put("unused", h5py.SoftLink("/problem")), "soft or external"),
    "external storage": (recreate(P, external=[("other.bin", 0, 128)]), "stored elsewhere"),
    "virtual dataset": (virtual, "stored elsewhere"),
    "another filter": (recreate(P, compression="lzf"), "filter"),
    "absurd shape": (recreate("proof/decrease/at", shape=(2**40,), chunks=(8,)), "more data"),
    "large and unwritten": (recreate("proof/decrease/at", shape=(10**8,)), "more data"),
    "absurd and empty": (recreate("proof/modes", shape=(0, 2**40)), "more data"),
    "absurd chunk": (recreate(P, chunks=(2**14, 2**14), maxshape=(None, None)), "more data"),
    "chunk that inflates": (chunk_of(2**25), "size it declares"),
    "short chunk": (chunk_of(8), "size it declares"),
    "deep nesting": (lambda file: file.create_group("a/" * 300), "too deeply"),
    "long numeral": (put("proof/origin/denominator", "f" * (MAX_DIGITS + 1)), "digits"),
    "zero denominator": (put("proof/origin/denominator", "0"), "not positive"),
    "no numeral": (put("proof/origin/denominator", "1/3"), "damaged"),
    "another kind": (put("proof/kind", "trust me"), "no kind of proof"),
    "missing dataset": (remove("problem/plant/0/B"), "/problem/plant/0/B is missing"),
    "missing mode": (lambda f: f.move("problem/plant/0", "problem/plant/1"), "numbered from 0"),
    "group for a dataset": (lambda f: (f.pop(P), f.create_group(P)), "P is missing"),
    "wrong shape": (put("problem/plant/0/A", np.eye(3)), r"shape \(3, 3\)"),
    "odd P": (put(P, np.eye(3)), "does not fit 2 states"),
    "no dataspace": (put("lyapunov/level", h5py.Empty(float)), "shape None"),
    "text for a number": (put("lyapunov/level", "1.0"), "wrong type"),
    "complex numbers": (change(P, lambda value: value + 0j), "wrong type"),
    "layer fed by itself": (put("problem/controller/layers/0/sources", [1]), "earlier layers"),
    "absurd order": (put("lyapunov/order", 10**9), "out of range"),
    "log that does not fit": (change("iterations/order", lambda a: a + 5), "does not fit"),
    "broken settings": (put("problem/settings", "[" * 10**4), "damaged"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_malformed_file_is_refused_with_little_memory(edited, fault):
    edit, message = REFUSED[fault]
    path = edited("certified", edit)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            load_certificate(path)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_what_is_no_certificate_is_refused(tmp_path):
    (tmp_path / "spec.yaml").write_text("plant: {}")
    (tmp_path / "empty.h5").touch()
    os.mkfifo(tmp_path / "pipe")
    causes = {"spec.yaml": "not an HDF5", "empty.h5": "not an HDF5", "absent.h5": "no such file"}
    for name, cause in (causes | {"pipe": "ordinary", ".": "ordinary"}).items():
        with pytest.raises(InputError, match=cause):
            load_certificate(tmp_path / name)


def test_a_truncated_file_is_refused(edited):
    path = edited("certified")
    image = path.read_bytes()
    for size in np.linspace(8, len(image) - 1, 20, dtype=int):
        path.write_bytes(image[:size])
        with pytest.raises(InputError, match="damaged"):
            load_certificate(path)


def test_a_broken_heap_is_refused(edited):
    path = edited("certified")
    image = path.read_bytes()
    first_object = image.index(b"GCOL") + 16
    path.write_bytes(image[:first_object] + bytes(16) + image[first_object + 16 :])
    with pytest.raises(InputError, match="heap"):
        load_certificate(path)


def test_a_flipped_bit_is_refused_or_changes_nothing(edited):
    path, rng, refused = edited("certified"), np.random.default_rng(0), 0
    image = path.read_bytes()
    for at in rng.integers(len(image), size=100):
        damaged = bytearray(image)
        damaged[at] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert same(solved("certified"), load_certificate(path))
        except InputError:
            refused += 1
    assert refused > 50
