import json
import os
import signal
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest

import accpm_cli
from accpm_cli.cli.batch import tasks
from accpm_cli.cli.batch.discovery import find_specs
from accpm_cli.cli.batch.junit import junit_xml
from accpm_cli.cli.batch.rows import Row, exit_code
from accpm_cli.cli.output.report import no_result
from tests.cli.helpers import HOSTILE, finish, start, wait_for, write_slow_spec, write_spec


def column(done, key):
    return [row[key] for row in done.json]


def test_each_spec_gets_its_own_row_and_file(lyap):
    write_spec("specs/a/spec.yaml")
    write_spec("specs/b/spec.yaml", gain=0.5, expect="unstable")
    write_spec("specs/c.yaml", gain=0.5)
    write_spec("specs/d.yaml", roi={"lower": [1], "upper": [-1]})
    done = lyap("batch", "specs", "absent.yaml", "--json", "--junit", "out/report.xml")
    assert done.code == 2
    assert column(done, "status") == ["unstable", "error", "certified", "unstable", "error"]
    assert column(done, "passed") == [False, False, True, True, False]
    for row in done.json:
        if row["status"] != "error":
            assert accpm_cli.load_certificate(row["certificate"]).problem.source.path == row["spec"]
    suite = ElementTree.parse("out/report.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["5", "1", "2"]
    tags = [case[0].tag for case in suite]
    assert tags == ["failure", "error", "system-out", "system-out", "error"]


def test_a_rerun_reuses_only_what_still_holds(lyap):
    names = ["damaged", "kept", "reordered", "rescaled", "retrained"]
    for name in names:
        write_spec(f"specs/{name}.yaml")
    assert not any(column(lyap("batch", "specs", "-o", "out", "-j1", "--json"), "reused"))
    kept = Path("out/kept.h5").read_bytes()
    Path("out/damaged.h5").write_bytes(kept[:500])
    lyap("verify", "specs/reordered.yaml", "--order", "1", "-o", "out/reordered.h5")
    lyap("verify", "specs/rescaled.yaml", "--scale", "0.5", "-o", "out/rescaled.h5")
    write_spec("specs/retrained.yaml", gain=0.5)
    done = lyap("batch", "specs", "-o", "out", "-j1", "--json")
    assert column(done, "reused") == [name == "kept" for name in names]
    assert column(done, "status") == ["certified"] * 4 + ["unstable"]
    assert Path("out/kept.h5").read_bytes() == kept
    forced = lyap("batch", "specs/kept.yaml", "-o", "out", "--force")
    assert forced.out.endswith("1 spec: 1 passed, 0 failed\n")
    assert Path("out/kept.h5").read_bytes() != kept


def test_an_unknown_or_grown_result_is_not_reused(lyap, integrator):
    spec = integrator / "piecewise.yaml"
    lyap("verify", spec, "--time-limit", "1e-9", "-o", "unknown.h5")
    lyap("roa-grow", spec, "--coverage", "0.8", "-o", "grown.h5")
    for name in ("unknown.h5", "grown.h5"):
        assert Path(name).is_file()
        assert tasks.earlier_answer(Path(name), accpm_cli.load_spec(spec)) is None


def test_a_killed_worker_costs_only_its_own_row(tmp_path):
    write_slow_spec(tmp_path / "specs/b.yaml")
    for name in "ac":
        write_spec(tmp_path / f"specs/{name}.yaml")
    process = start("batch", "specs", "-j1", "--json", cwd=tmp_path)
    busy_worker(process, after=tmp_path / "certificates/a.h5").kill()
    done = finish(process)
    assert (done.code, column(done, "status")) == (2, ["certified", "error", "certified"])
    assert "killed by signal 9" in done.json[1]["reason"]


def test_sigterm_writes_the_logs_and_the_report(tmp_path):
    write_slow_spec(tmp_path / "specs/b.yaml")
    for name in "ac":
        write_spec(tmp_path / f"specs/{name}.yaml")
    process = start("batch", "specs", "-j1", "--json", "--junit", "report.xml", cwd=tmp_path)
    worker = busy_worker(process, after=tmp_path / "certificates/a.h5")
    process.send_signal(signal.SIGTERM)
    done = finish(process)
    assert (done.code, column(done, "status")) == (130, ["certified", "unknown", "unknown"])
    assert accpm_cli.load_certificate(tmp_path / "certificates/b.h5").interrupted
    assert column(done, "started") == [True, True, False]
    suite = ElementTree.parse(tmp_path / "report.xml").find("testsuite")
    assert (suite.get("failures"), suite.get("skipped")) == ("1", "1")
    assert not worker.is_running()


def busy_worker(process, after):
    """The batch's only worker, once it is past the spec that writes this file and into the next."""
    wait_for(after.exists)
    (worker,) = psutil.Process(process.pid).children()
    used = worker.cpu_times().user
    wait_for(lambda: worker.cpu_times().user > used + 1)
    return worker


def test_certificates_never_collide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    specs = ["x/a/s.yaml", "x/b/s.yaml", "x/b/s.yml", "x/b/s.yaml.json", "x/b/t.YAML", "y/s.yaml"]
    for spec in [*specs, "x/.hidden/s.yaml"]:
        write_spec(spec)
    Path("x/other.yaml").write_text("on: push\n")
    jobs = find_specs([Path("x"), Path("y/s.yaml"), Path("x/b/../a/s.yaml")], Path("out"))
    assert sorted(str(job.spec) for job in jobs) == sorted(specs)
    assert len({str(job.certificate).lower() for job in jobs}) == len(specs)
    assert jobs[0].certificate == Path("out/x/a/s.h5")
    assert [job.certificate for job in find_specs([Path("x/a")], Path("out"))] == [Path("out/s.h5")]


@pytest.mark.parametrize(
    "line", ["empty", "spec.yaml -o spec.yaml", "spec.yaml --junit spec.yaml", "--jobs 0 spec.yaml"]
)
def test_bad_usage_is_a_list_of_one_error(lyap, line):
    before = write_spec("spec.yaml").read_text()
    os.mkdir("empty")
    done = lyap("batch", *line.split(), "--json")
    assert (done.code, column(done, "status")) == (2, ["error"])
    assert Path("spec.yaml").read_text() == before


def row(status, expect="certified", **fields):
    return Row(Path(HOSTILE), no_result(status, f"{HOSTILE}\0\ufffe\udc80"), expect, **fields)


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ([row("certified"), row("infeasible", "infeasible"), row("unknown", "unknown")], 0),
        ([row("unknown"), row("infeasible"), row("error")], 2),
        ([row("unknown"), row("unstable")], 1),
        ([row("certified", "infeasible")], 1),
        ([row("certified"), row("unknown", "infeasible")], 3),
        ([row("error", "error", completed=False)], 2),
    ],
)
def test_the_code_is_the_first_of_2_1_and_3_that_applies(rows, code):
    assert exit_code(rows) == code


def test_any_name_gives_valid_xml():
    case = ElementTree.fromstring(junit_xml([row("infeasible")])).find("testsuite/testcase")
    assert case.get("name").startswith("[red]<b>&$")
    assert case.find("failure").text.endswith("é\\x00\\ufffe\\udc80")


def test_the_batch_key_picks_the_search_and_only_its_own_answers_are_reused(lyap):
    def run(**batch):
        """The loop has further fixed points at -0.71 and 0.71."""
        plant = {"next": ["0.5 * x1 + x1^3"]}
        spec = {"plant": plant, "roi": {"lower": -1, "upper": 1}, "lyapunov": {"order": 0}}
        Path("spec.json").write_text(json.dumps(spec | {"batch": batch}))
        (row,) = lyap("batch", "spec.json", "-j1", "--json").json
        return row

    assert run()["status"] == "infeasible"
    level = run(command="roa-level")
    assert (level["passed"], level["reused"], level["decrease_on"]) == (True, False, "region")
    assert run(command="roa-level")["reused"]
    assert 0.7 < run(command="roa-scale")["scale"] < 0.71
    assert run(command="roa-grow", coverage=0.9)["coverage"] >= 0.9
    assert run(command="roa-grow", coverage=0.8)["reused"]
    whole = run(command="roa-grow", coverage=1)
    assert (whole["status"], whole["passed"]) == ("unknown", False)
    assert "command: roa-grow" in run(coverage=0.9)["reason"]


def test_roa_runs_in_a_batch_under_its_own_time_limit(lyap):
    def run(**batch):
        plant = {"next": ["0.5 * x1 + x1^3"]}
        spec = {"plant": plant, "roi": {"lower": -1, "upper": 1}, "batch": batch}
        Path("spec.json").write_text(json.dumps(spec))
        (row,) = lyap("batch", "spec.json", "-j1", "--json").json
        return row

    row = run(command="roa")
    assert (row["passed"], row["reused"]) == (True, False)
    assert 0.69 < row["roa_volume"] / row["roi_volume"] < 0.72
    assert accpm_cli.load_certificate(row["certificate"]).problem.settings.time_limit == 60
    assert run(command="roa")["reused"]
    assert not run(command="roa", coverage=1)["passed"]
