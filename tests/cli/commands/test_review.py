"""`margin`, `report`, `export` and `--failures`, and requirements in a batch."""

import csv
import hashlib
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.certificate.cases import apply, put
from tests.cli.helpers import HOSTILE, write_spec

MARKUP = '<script>alert("x")</script><img src=x>'
ASKED = {"always": ["abs(u1) <= 0.6"], "settling": {"band": 0.1, "steps": 4}}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_margin_is_printed_beside_simulation(lyap):
    write_spec("a.yaml", require=ASKED)
    done = lyap("margin", "a.yaml", "scale", "--json")
    assert (done.code, done.json["margin"], done.json["simulated"][0]) == (0, "scale", None)
    assert 1.14 < done.json["proved"][1] < 1.2 <= done.json["simulated"][1] < 1.21
    assert "simulat" in lyap("show", "a.h5").out
    assert lyap("check", "a.h5", "--spec", "a.yaml").code == 0
    lyap("margin", "a.yaml", "settling")
    assert lyap("show", "a.previous.h5", "--json").json["margin"] == "scale"


def test_a_report_holds_the_review_and_no_markup_of_the_user(lyap):
    deployed = {"remove_offset": True, "limits": {"lower": -0.75, "upper": 0.875}, "delay": 1}
    names = {"name": MARKUP + HOSTILE, "states": [MARKUP]}
    write_spec("a.yaml", gain=-0.25, controller=deployed, require={"always": ["u1 < 0.3"]}, **names)
    lyap("roa", "a.yaml", "--coverage", "1")
    lyap("margin", "a.yaml", "--peak", "u1", "-o", "peak.h5")
    assert lyap("report", "a.h5", "peak.h5").code == 0
    page = Page("a.html")
    assert "script" not in page.tags
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)
    digests = (hashlib.sha256(Path(x).read_bytes()).hexdigest() for x in ("a.h5", "a.yaml.onnx"))
    facts = MARKUP, "0.875", "u1 < 0.3", "peak of u1", "lyap check peak.h5 --spec a.yaml"
    assert not [fact for fact in (*facts, *digests) if fact not in page.text]


@pytest.mark.parametrize(("command", "output"), [("report", "a.html"), ("export", "a.c")])
def test_nothing_is_written_of_an_invalid_file(lyap, command, output):
    write_spec("a.yaml")
    lyap("verify", "a.yaml")
    assert lyap(command, "a.h5", "-o", "a.txt").code == 2
    apply("a.h5", put("problem/plant/0/A", [[2.0]]))
    done = lyap(command, "a.h5", "--json")
    assert (done.code, done.json["status"], Path(output).exists()) == (1, "invalid", False)


def test_a_refutation_has_a_report_and_no_monitor(lyap):
    write_spec("a.yaml", states=["=cmd()"], require={"always": ["u1 <= 0.4"]})
    done = lyap("roa", "a.yaml", "--coverage", "1", "--failures", "a.csv", "--json")
    assert (done.code, done.json["failed_at"]) == (1, [-1])
    header, *rows = csv.reader(Path("a.csv").read_text().splitlines())
    assert header == ["'=cmd()", "failure"]
    assert {(float(x) < -0.8, failure) for x, failure in rows} == {(True, "breaks u1 <= 0.4")}
    assert lyap("report", "a.h5").code == 0
    assert "a start fails" in Page("a.html").text
    assert "holds no region" in lyap("export", "a.h5").err


def test_the_list_of_failures_replaces_no_input(lyap):
    before = write_spec("a.yaml").read_bytes()
    assert lyap("roa", "a.yaml", "--failures", "a.yaml").code == 2
    assert Path("a.yaml").read_bytes() == before


def test_a_batch_carries_shares_and_requirements(lyap):
    whole, tight = {"command": "roa", "coverage": 1}, {"always": ["u1 <= 0.25"]}
    write_spec("specs/kept.yaml", require=ASKED, batch=whole)
    write_spec("specs/missed.yaml", require=tight, batch=whole)
    write_spec("specs/part.yaml", require=tight, batch={"command": "roa"})
    done = lyap("batch", "specs", "-j1", "--junit", "report.xml")
    assert done.code == 1
    assert "always abs(u1) <= 0.6" in done.out
    cases = ElementTree.parse("report.xml").iter("testcase")
    kept, missed, part = ([x.get("value") for x in case.iter("property")] for case in cases)
    assert (kept[:2], missed) == (["all", "always abs(u1) <= 0.6"], ["always u1 <= 0.25"])
    assert 70 < float(part[0].removesuffix("%")) < 76
    assert all(row["reused"] for row in lyap("batch", "specs", "-j1", "--json").json)
