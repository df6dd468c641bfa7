"""verify, roa-scale and roa-grow: their codes, JSON, summaries and files."""

import os
from pathlib import Path

import h5py
import pytest

import accpm_cli
from tests.cli.helpers import HOSTILE, write_spec


def test_a_certificate_is_named_after_the_file_and_not_the_label(lyap):
    write_spec("specs/loop.v2.yaml", name="../elsewhere")
    done = lyap("verify", "specs/loop.v2.yaml", "--json")
    assert done.code == 0
    assert done.json["certificate"] == "loop.v2.h5"
    assert sorted(os.listdir()) == ["loop.v2.h5", "specs"]
    assert (done.json["status"], done.json["whole_roi"]) == ("certified", True)
    assert done.json["level"] is None
    assert done.json["roi_volume"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("loop", "status"),
    [({"gain": 0.5}, "unstable"), ({"bias": 0.25}, "no-equilibrium")],
)
def test_a_refutation_exits_1_and_is_written(lyap, loop, status):
    write_spec("spec.yaml", **loop)
    done = lyap("verify", "spec.yaml")
    assert done.code == 1
    assert done.out.startswith(f"{status}: ")
    with h5py.File("spec.h5") as file:
        assert file.attrs["status"] == status


def test_an_infeasible_summary_says_where_it_failed(lyap, integrator):
    done = lyap("verify", integrator / "too_large.yaml")
    assert done.code == 1
    assert done.out.startswith("infeasible: ")
    assert "failed at" in done.out


def test_a_limit_is_unknown(lyap, integrator):
    done = lyap("verify", integrator / "piecewise.yaml", "--time-limit", "1e-9", "--json")
    assert (done.code, done.json["status"], done.json["whole_roi"]) == (3, "unknown", False)


def test_the_summary_gives_the_distance_to_the_intended_equilibrium(lyap):
    write_spec("spec.yaml", bias=0.0078125)
    assert (
        "[0.015625]: not the intended [0], but a distance of 0.01563"
        in lyap("verify", "spec.yaml").out
    )


def test_flags_override_the_spec(lyap):
    write_spec("spec.yaml")
    answer = lyap("verify", "spec.yaml", "--scale", "0.5", "--order", "1", "--json").json
    assert (answer["scale"], answer["order"], len(answer["P"])) == (0.5, 1, 2)
    assert answer["roi_volume"] == pytest.approx(1)


def test_a_warning_is_shown_with_and_without_json(lyap):
    plant = {"A": [[1]], "B": [[1]], "domain": {"lower": [-0.5], "upper": [2]}}
    write_spec("spec.yaml", plant=plant)
    assert "warning: " in lyap("verify", "spec.yaml").err
    done = lyap("verify", "spec.yaml", "--json")
    assert f"warning: {done.json['warnings'][0]}" in done.err
    assert not done.json["whole_roi"]


@pytest.mark.parametrize("output", ["spec.yaml", "spec.yaml.onnx", "link", "absent/x.h5", "."])
def test_a_bad_output_is_refused_before_the_search(lyap, monkeypatch, output):
    write_spec("spec.yaml")
    os.link("spec.yaml.onnx", "link")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr("accpm_cli.api.verify", lambda *_, **__: pytest.fail("searched"))
    done = lyap("verify", "spec.yaml", "-o", output)
    assert (done.code, done.out) == (2, "")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_default_output_spares_another_programs_file(lyap):
    write_spec("model.yaml")
    with h5py.File("model.h5", "w") as file:
        file["weights"] = [1.0]
    before = Path("model.h5").read_bytes()
    assert lyap("verify", "model.yaml").code == 2
    assert Path("model.h5").read_bytes() == before
    assert lyap("verify", "model.yaml", "-o", "model.h5").code == 0
    assert Path("model.previous.h5").read_bytes() == before
    assert lyap("verify", "model.yaml").code == 0


def test_a_warm_start_may_be_replaced_by_its_continuation(lyap, integrator):
    spec = integrator / "quadratic.yaml"
    cold = lyap("verify", spec, "--json").json
    warm = lyap("verify", spec, "--warm-start", "quadratic.h5", "--json").json
    assert warm["status"] == "certified"
    assert warm["iterations"] <= cold["iterations"]
    assert accpm_cli.load_certificate("quadratic.h5").seconds == warm["seconds"]


def test_names_stay_plain_text(lyap):
    write_spec("spec.yaml", gain=0.5, name=HOSTILE, states=[HOSTILE])
    for done in (lyap("verify", "spec.yaml"), lyap("show", "spec.h5")):
        assert "[red]<b>&$\\frac{$\\x1b[2J\\u202e é" in done.out
        assert "\x1b" not in done.out + done.err
    assert lyap("show", "spec.h5", "--json").json["name"] == HOSTILE


def test_roa_scale_prints_each_trial(lyap, integrator):
    done = lyap("roa-scale", integrator / "quadratic.yaml", "--tolerance", "0.1", "--json")
    trials = done.json["trials"]
    printed = [line.split()[2] for line in done.err.splitlines() if line.startswith("scale ")]
    assert done.code == 0
    assert printed == [trial["status"] for trial in trials]
    assert done.json["scale"] == max(t["scale"] for t in trials if t["status"] == "certified")
    assert "Trials" in lyap("show", "quadratic.h5").out


def test_roa_grow_calls_its_coverage_an_estimate(lyap, integrator):
    done = lyap("roa-grow", integrator / "piecewise.yaml", "--coverage", "0.8")
    assert done.code == 0
    assert "of the states that converge (an estimate)" in done.out
    assert "leaves the domain" in done.out


def test_roa_grow_says_when_the_whole_roi_is_proved(lyap):
    write_spec("spec.yaml")
    done = lyap("roa-grow", "spec.yaml", "--coverage", "1")
    assert done.code == 0
    assert "the whole of the ROI" in done.out
    assert "estimate" not in done.out


def test_the_summary_names_the_output_that_was_read(lyap):
    lyap("init", "demo")
    name = lyap("inspect", "demo/controller.onnx", "--json").json["output_name"]
    assert f"the output {name!r}" in lyap("verify", "demo/spec.yaml").out
    assert lyap("show", "spec.h5", "--json").json["controller_output"] == name


def test_roa_level_writes_a_file_that_every_command_takes(lyap, integrator):
    done = lyap("roa-level", integrator / "quadratic.yaml", "--scale", "1", "-o", "level.h5")
    assert done.code == 0
    assert "only below its level" in done.out
    assert lyap("check", "level.h5", "--json").json["decrease_on"] == "region"
    assert lyap("plot", "level.h5").code == 0
