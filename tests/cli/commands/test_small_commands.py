"""inspect, init, schema, help and the Python names."""

import os
from importlib.metadata import version
from pathlib import Path

import numpy as np
import onnxruntime
import pytest

import accpm_cli
from accpm_cli.cli.app import app
from accpm_cli.cli.commands.init import EXAMPLES
from tests.cli.helpers import PROBLEMS

CONTROLLER = PROBLEMS / "double_integrator" / "controller.onnx"


def test_inspect_agrees_with_onnxruntime(lyap):
    answer = lyap("inspect", CONTROLLER, "--at", "-1.5,0.25", "--at", "2, 1", "--json").json
    session = onnxruntime.InferenceSession(CONTROLLER, providers=["CPUExecutionProvider"])
    name = session.get_inputs()[0].name
    expected = [session.run(None, {name: np.float32([x])})[0][0] for x in ([-1.5, 0.25], [2, 1])]
    assert (answer["inputs"], answer["outputs"]) == (2, 1)
    np.testing.assert_allclose(answer["values"], expected, atol=1e-5)
    assert lyap("inspect", CONTROLLER, "--json").json["values"] == []
    assert "2 inputs, 1 output" in lyap("inspect", CONTROLLER).out


@pytest.mark.parametrize("state", ["1", "1,2,3", "1,two", "1,nan", ""])
def test_inspect_refuses_a_bad_state(lyap, state):
    done = lyap("inspect", CONTROLLER, "--at", state)
    assert done.code == 2
    assert "expected 2 finite numbers" in done.err


@pytest.mark.parametrize("example", EXAMPLES)
def test_each_example_is_certified(lyap, example):
    assert lyap("init", "a/demo", "--example", example).code == 0
    assert lyap("verify", "a/demo/spec.yaml").code == 0


def test_init_may_be_repeated_but_replaces_nothing(lyap):
    assert lyap("init", "demo").code == lyap("init", "demo").code == 0
    os.remove("demo/spec.yaml")
    Path("demo/controller.onnx").write_text("mine")
    done = lyap("init", "demo")
    assert done.code == 2
    assert "controller.onnx exists already" in done.err
    assert os.listdir("demo") == ["controller.onnx"]
    assert Path("demo/controller.onnx").read_text() == "mine"


def test_schema_is_json_with_or_without_the_flag(lyap):
    schema = lyap("schema").json
    assert schema == lyap("schema", "--json").json
    assert {"plant", "controller", "roi"} <= schema["properties"].keys()


@pytest.mark.parametrize("command", [entry.name for entry in app.registered_commands])
def test_each_help_has_an_example(lyap, command):
    done = lyap(command, "--help")
    assert done.code == 0
    assert done.out.split("Example:")[1].split()[:2] == ["lyap", command]


def test_the_version_is_that_of_the_package(lyap):
    assert lyap("--version").out == f"lyap {version('lyap')}\n"


def test_the_shell_completes_a_command(lyap, monkeypatch, capfd):
    asking = {"_LYAP_COMPLETE": "complete_bash", "COMP_WORDS": "lyap roa", "COMP_CWORD": "1"}
    for name, value in asking.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(SystemExit):
        lyap()
    assert capfd.readouterr().out.split() == ["roa", "roa-scale", "roa-level", "roa-grow"]


def test_each_public_name_is_there():
    names = set(accpm_cli.__all__) - {"__version__"}
    assert {getattr(accpm_cli, name).__name__ for name in names} == names
    assert not hasattr(accpm_cli, "absent")
