"""What an engineer reads after a run."""

import os
import struct
from contextlib import suppress
from pathlib import Path

import pytest

from tests.cli.helpers import finish, start, write_spec


def test_it_leads_with_the_answer_and_leaves_the_method_to_show(lyap, integrator):
    out = lyap("verify", "integrator/piecewise.yaml").out
    assert out.startswith("certified: About ")
    assert "of the ROI" in out.splitlines()[0]
    shown = lyap("show", "piecewise.h5").out
    for term in ("paper's level", "epsilon"):
        assert term not in out
        assert term in shown


def test_an_infinite_level_is_not_printed(lyap):
    plant = {"next": ["0.5 * x1 + 3 * max(0, x1 - 0.6)"]}
    Path("spec.yaml").write_text(f"plant: {plant}\nroi: {{lower: -1, upper: 1}}")
    done = lyap("roa-grow", "spec.yaml", "--coverage", "0.9")
    assert lyap("show", "spec.h5", "--json").json["level"] is None
    assert "proved to reach the ROI at scale" in done.out
    assert " inf" not in done.out + lyap("check", "spec.h5").out


@pytest.mark.parametrize(
    ("bias", "words"), [(3e-17, "[0], as intended"), (1e-6, "not the intended")]
)
def test_an_equilibrium_that_is_off_by_a_rounding_is_as_intended(lyap, bias, words):
    write_spec("spec.yaml", bias=bias)
    assert words in lyap("verify", "spec.yaml").out


@pytest.mark.parametrize(("path", "name"), [("arm/spec.yaml", "arm"), ("arm/left.yaml", "left")])
def test_a_spec_called_spec_takes_its_folder_s_name(lyap, monkeypatch, path, name):
    write_spec(path)
    monkeypatch.chdir("arm")
    assert lyap("verify", Path(path).name, "--json").json["name"] == name


@pytest.mark.parametrize("command", ["verify", "roa", "roa-scale", "roa-level", "roa-grow"])
def test_a_loop_that_only_settles_is_never_said_to_converge(lyap, command):
    plant = {"next": ["0.5 * x1 + x1^3 + 0 * u1"], "disturbance": {"lower": -0.02, "upper": 0.02}}
    write_spec(
        "spec.yaml",
        plant=plant,
        roi={"lower": -0.6, "upper": 0.6 + 0.4 * (command != "verify")},
        equilibrium={"settle": 0.1},
    )
    done = lyap(command, "spec.yaml")
    assert done.code == 0
    assert "settle within [0.04" in done.out
    assert "disturbance of x1 from -0.02 to 0.02" in done.out
    assert "converg" not in done.out + lyap("show", "spec.h5").out + lyap("check", "spec.h5").out


def test_a_terminal_gets_lines_that_break_between_words(lyap, tmp_path):
    pty, fcntl, termios = map(pytest.importorskip, ("pty", "fcntl", "termios"))
    write_spec("spec.yaml", gain=0.5)
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 50, 0, 0))
    process = start("verify", "spec.yaml", cwd=tmp_path, stdout=terminal)
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as stream:
        while chunk := stream.read(4096):
            shown += chunk
    finish(process)
    piped = lyap("show", "spec.h5").out
    assert max(map(len, shown.decode().splitlines())) <= 50 < len(piped.splitlines()[0])
    assert " ".join(piped.split()).startswith(" ".join(shown.decode().split()))
