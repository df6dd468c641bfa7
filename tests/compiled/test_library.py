"""The kernel's build and its cache: whatever is wrong with them costs time and nothing else."""

import shutil
from pathlib import Path

import pytest

import accpm_cli as lyap
from accpm_cli import compiled
from accpm_cli.compiled import library

SPEC = Path(__file__).parents[2] / "specs" / "double_integrator" / "piecewise.yaml"


@pytest.fixture
def built(monkeypatch):
    """The file of a good build."""
    monkeypatch.setenv(library.SWITCH, "wait")
    return Path(compiled.Supply().library._name)


@pytest.fixture
def cache(built, monkeypatch, tmp_path):
    """As in a new process whose cache is empty, with the switch unset."""
    monkeypatch.delenv(library.SWITCH)
    monkeypatch.setenv(library.CACHE, str(tmp_path))
    own = library._Cache()
    monkeypatch.setattr(library, "_cache", lambda: own)
    yield own
    if own.builder is not None:
        own.builder.wait()


def test_a_short_run_starts_no_compiler(cache, monkeypatch, tmp_path):
    monkeypatch.setattr(library, "_SHORT", 1e9)
    result = lyap.verify(SPEC)
    assert (result.status, result.problem.warnings) == ("certified", ())
    assert cache.builder is None
    assert not list(tmp_path.iterdir())


def test_a_longer_run_goes_on_while_a_damaged_build_is_replaced(cache, built, monkeypatch):
    cache.folder.mkdir()
    (cache.folder / built.name).write_bytes(built.read_bytes()[:-1000])
    monkeypatch.setattr(library, "_SHORT", 0.0)
    monkeypatch.setattr(library, "_LOOK_EVERY", 0.0)
    supply = compiled.Supply()
    assert supply.library is None
    assert cache.builder.wait() == 0
    assert supply.library is not None


def test_a_build_is_loaded_only_for_its_own_sources(cache, built, monkeypatch, tmp_path):
    shutil.copytree(built.parent, cache.folder)
    assert cache.load() is not None
    sources = Path(shutil.copytree(library._SOURCES, tmp_path / "c"))
    with open(sources / "bands.h", "a") as file:
        file.write("\n")
    monkeypatch.setattr(library, "_SOURCES", sources)
    newer = library._Cache()
    shutil.copytree(built.parent, newer.folder)
    assert newer.load() is None


def test_an_unwritable_cache_gives_way_to_a_temporary_folder(cache, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    cache.folder = tmp_path / "file" / "kernel"
    monkeypatch.setenv(library.SWITCH, "wait")
    assert compiled.Supply().library is not None
    assert tmp_path not in cache.folder.parents


def test_a_build_that_fails_leaves_the_search_to_numpy(cache, monkeypatch, tmp_path):
    (tmp_path / "ziglang.py").write_text("raise SystemExit(1)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv(library.SWITCH, "wait")
    monkeypatch.setattr(library, "_LONG", 0.0)
    result = lyap.verify(SPEC)
    assert result.status == "certified"
    assert ["could not be built" in line for line in result.problem.warnings] == [True]


@pytest.mark.parametrize(("switch", "long", "words"), [("", 0, 1), ("", 1e9, 0), ("off", 0, 0)])
def test_a_long_run_without_the_extra_names_it_once(monkeypatch, switch, long, words):
    monkeypatch.setattr(library, "_has_compiler", lambda: False)
    monkeypatch.setattr(library, "_LONG", long)
    monkeypatch.setenv(library.SWITCH, switch)
    result = lyap.roa(SPEC)
    assert result.status == "certified"
    assert sum("extra `fast`" in line for line in result.problem.warnings) == words
