"""Sound specs, in all the ways that people write them."""

import hashlib
import json
import subprocess
import sys
import unicodedata

import numpy as np
import pytest
import yaml
from scipy.signal import cont2discrete

from accpm_cli.claims.invariance import stranded_state
from accpm_cli.claims.result import Status
from accpm_cli.errors import InputError
from accpm_cli.model.problem import Settings
from accpm_cli.readers.spec import (
    expected_status,
    load_spec,
    looks_like_spec,
    override,
    spec_schema,
)
from tests.readers.specs import FULL_SPEC, SPEC, A, box, build, edited, load, write_controller


def test_every_key_is_read(tmp_path):
    problem = load(tmp_path, FULL_SPEC)
    free, contact = problem.modes
    assert (problem.name, problem.states) == ("pendulum at a wall", ("angle", "angular velocity"))
    assert (free.name, contact.name) == ("free", "contact")
    assert free.A.tolist() == A
    assert contact.A.tolist() == [[1, 0.01], [-0.9, 1]]
    assert (contact.B.tolist(), contact.c.tolist()) == ([[0], [0.01]], [0, 0.1])
    assert np.array_equal(contact.region.bounds, [[0.1, -1.5], [0.2, 1.5]])
    assert problem.network(np.array([[1.0, 1.0]])).tolist() == [[-3]]
    assert (problem.remove_offset, problem.keep_in_roi) == (True, True)
    assert np.array_equal(problem.limits.bounds, [[-4], [4]])
    assert (problem.near.tolist(), problem.within.tolist()) == ([0.01, 0], [0.02, 0.02])
    assert np.allclose(problem.roi.bounds, [[-0.158, -1.2], [0.162, 1.2]])
    assert (problem.order, problem.expect, problem.warnings) == (2, "infeasible", ())
    assert problem.settings == Settings(
        "scip", "clarabel", "neutral", False, 0.0158, ((0.1, 0.0),), 40, 60.0, 7
    )
    assert (problem.source.text, problem.source.scale, problem.source.order) == (FULL_SPEC, 0.8, 2)


def test_defaults(tmp_path):
    problem = load(tmp_path, SPEC + "lyapunov:\nsolver: {seed: null}\n", "my loop.yml")
    assert (problem.name, problem.states) == ("my loop", ("x1", "x2"))
    assert (problem.scale, problem.order, problem.expect) == (1, None, "certified")
    assert (problem.near.tolist(), problem.within.tolist()) == ([0, 0], [0.05, 0.1])
    assert (problem.limits, problem.settings) == (None, Settings())
    assert (problem.modes[0].c.tolist(), len(problem.modes[0].region.h)) == ([0, 0], 0)


def test_every_sample_loads_without_a_warning(shared):
    folder = shared / "problems"
    paths = [path for path in folder.rglob("*") if looks_like_spec(path)]
    assert sorted(paths) == sorted(folder.rglob("*.yaml"))
    assert {load_spec(path).warnings for path in paths} == {()}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("1e-3", 0.001), ("-.5", -0.5), ("1.0e3", 1000), ("010", 10), ("+2.", 2), ("1E+2", 100)],
        *[("'0.25'", 0.25), ("!!float 3", 3), ("\N{MINUS SIGN}4", -4)],
    ],
)
def test_numbers(tmp_path, text, value):
    assert load(tmp_path, edited("0.1", text)).modes[0].A[1, 0] == value


@pytest.mark.parametrize(
    "matrix",
    [
        "[1 0.01; 0.1 1]",
        "[1, 0.01; 0.1, 1;]",
        "[1,1e-2;.1,1]",
        "[1 0.01\n      0.1 1]",
        "[1 0.01; ...\n      0.1 1]",
        "[1 0.01; 0.1 1  # rows; two\n     ]",
        "'[1 0.01; 0.1 1]'",
        "&a [1 0.01; 0.1 1]",
        "[[1 0.01], [0.1 1]]",
        "\n    - [1, 0.01]\n    - - 0.1\n      - 1",
    ],
)
def test_matrix_notations(tmp_path, matrix):
    text = "# Größe \N{ROCKET}\n" + edited("[[1, 0.01], [0.1, 1]]", matrix)
    assert load(tmp_path, text).modes[0].A.tolist() == A


@pytest.mark.parametrize("column", ["[0, 0.01]", "[0; 0.01]", "[0 0.01]"])
def test_one_column_may_be_flat(tmp_path, column):
    assert load(tmp_path, edited("[[0], [0.01]]", column)).modes[0].B.tolist() == [[0], [0.01]]


def test_one_state_may_be_given_in_scalars():
    problem = build(1, plant={"A": 0.5, "B": 2, "c": 0}, roi={"vertices": [3, -1, 0]})
    assert (problem.modes[0].A.tolist(), problem.modes[0].B.tolist()) == ([[0.5]], [[2]])
    assert np.array_equal(problem.roi.bounds, [[-1], [3]])


@pytest.mark.parametrize(
    ("limits", "bounds"),
    [
        ("{lower: -4, upper: 3}", [[-4], [3]]),
        ("{lower: 0, upper: Inf}", [[0], [np.inf]]),
        ("{lower: 2, upper: 2}", [[2], [2]]),
        ("{vertices: [[1], [-1]]}", [[-1], [1]]),
        ("{F: [2, -1, 0, 5], h: [1, 1, 0, .inf]}", [[-1], [0.5]]),
    ],
)
def test_limits(tmp_path, limits, bounds):
    problem = load(tmp_path, edited("roi:", f"  limits: {limits}\nroi:"))
    assert np.array_equal(problem.limits.bounds, bounds)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding, newline):
    text = "name: Régulateur à 5 €\n" + SPEC
    problem = load(tmp_path, text.replace("\n", newline).encode(encoding))
    assert (problem.name, problem.source.text) == ("Régulateur à 5 €", text)
    assert bool(problem.warnings) == (encoding == "cp1252")


def test_comments_in_any_code_page_do_no_harm(tmp_path):
    assert load(tmp_path, f"# 表示 Маятник\n{SPEC}".encode("cp932")).warnings == ()


def test_labels_keep_their_spelling(tmp_path):
    problem = load(tmp_path, SPEC + "name: 1.10\nstates: [no, 007]\n")
    assert (problem.name, problem.states) == ("1.10", ("no", "007"))


def test_choices_and_flags_in_any_case(tmp_path):
    extra = "lyapunov: {class: Piecewise_Quadratic}\nsolver: {verifier: SCIP, falsify: No}\n"
    problem = load(tmp_path, SPEC + extra)
    assert (problem.order, problem.settings.verifier, problem.settings.falsify) == (
        1,
        "scip",
        False,
    )


@pytest.mark.parametrize(
    ("section", "order"),
    [("class: quadratic", 0), ("class: auto", None), ("order: 3", 3), ("order: 0", 0)],
)
def test_class_and_order(tmp_path, section, order):
    assert load(tmp_path, f"{SPEC}lyapunov: {{{section}}}").order == order


def test_json(tmp_path):
    data = yaml.safe_load(SPEC) | {"name": "\N{ROCKET}", "$schema": "schema.json"}
    data["plant"]["domain"] = box([-np.inf, -3], [np.inf, 3])
    problem = load(tmp_path, json.dumps(data, indent="\t"), "spec.json")
    assert (problem.name, problem.modes[0].A.tolist()) == ("\N{ROCKET}", A)
    assert problem.modes[0].region.h.tolist() == [3, 3]


def test_anchors_and_merge_keys(tmp_path):
    modes = """\
x-common: &common {A: [[1, 0], [0, 1]], B: [0, 1]}
plant:
  modes:
    - {<<: *common, region: {F: [1, 0], h: 0}}
    - {A: [[2, 0], [0, 2]], <<: [*common], region: {F: [-1, 0], h: 0}}
"""
    first, second = load(tmp_path, modes + SPEC[SPEC.index("controller:") :]).modes
    assert (first.A[0, 0], second.A[0, 0], second.B.tolist()) == (1, 2, [[0], [1]])


@pytest.mark.parametrize(("output", "value"), [("1", 3), ("u", -3), ("'7'", 3)])
def test_output_by_index_or_name(tmp_path, output, value):
    problem = load(tmp_path, edited("roi:", f"  output: {output}\nroi:"))
    assert problem.network(np.ones((1, 2))).tolist() == [[value]]


def test_paths_as_other_systems_spell_them(tmp_path):
    write_controller(tmp_path / "nets" / unicodedata.normalize("NFD", "é.onnx"))
    assert load(tmp_path, edited("controller.onnx", ".\\nets\\é.onnx")).network.inputs == 2


def test_every_file_read_is_hashed(tmp_path):
    external = {"save_as_external_data": True, "location": "net.data", "size_threshold": 0}
    write_controller(tmp_path / "nets" / "net.onnx", **external)
    np.save(tmp_path / "A.npy", A)
    text = edited(
        "[[1, 0.01], [0.1, 1]]", "{file: A.npy}", edited("controller.onnx", "nets/net.onnx")
    )
    assert load(tmp_path, text).source.hashes == {
        name: hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()
        for name in ("spec.yaml", "A.npy", "nets/net.onnx", "nets/net.data")
    }


@pytest.mark.parametrize("method", ["zoh", "euler"])
@pytest.mark.parametrize("units", [[1, 1], [1e6, 1e-6]])
def test_continuous_time_agrees_with_scipy(method, units):
    rates, inputs, T = np.array([[0, 1], [-9, -0.3]]), np.array([[0, 0.5], [2, -7]]), np.diag(units)
    Ad, Bd, *_ = cont2discrete((rates, inputs, np.eye(2), np.zeros((2, 2))), 0.2, method)
    plant = {"A": T @ rates / units, "B": T @ inputs[:, 0], "c": T @ inputs[:, 1]}
    (mode,) = build(plant=plant | {"continuous": {"sample_time": 0.2, "method": method}}).modes
    np.testing.assert_allclose(mode.A, T @ Ad / units, rtol=1e-13)
    np.testing.assert_allclose(np.column_stack([mode.B, mode.c]), T @ Bd, rtol=1e-13)


def test_the_control_invariant_subset_replaces_the_roi():
    problem = build(
        plant={"A": [[1, 1], [0, 1]], "B": [0.5, 1]},
        controller={"layers": [([[0, 0]], [0])], "limits": box(-1, 1), "keep_in_roi": True},
        roi=box([-5, -5], [5, 5]) | {"control_invariant": True},
    )
    assert problem.roi.contains(np.array([[4.0, -2], [4, 4]])).tolist() == [True, False]
    assert stranded_state(problem.system) is None


def test_loading_a_plane_problem_needs_no_scipy(tmp_path):
    load(tmp_path, FULL_SPEC)
    script = (
        "import sys; from accpm_cli.readers.spec import load_spec; load_spec(sys.argv[1]);"
        "print('scipy' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "spec.yaml"])
    assert output.strip() == b"False"


class Tensor:
    """Like a tensor that needs its gradient: it converts only once detached."""

    def __init__(self, values):
        self.values = values

    def detach(self):
        return np.array(self.values, dtype=np.float32)


def test_layers_make_a_relu_network_of_copies():
    W, state_matrix = np.array([[1.0, 0], [0, 1], [-1, -1]]), np.eye(2)
    layers = [(W, [0, 0, 1]), (Tensor([[1, 2, 4]]), Tensor([-9]))]
    problem = build(plant={"A": state_matrix, "B": [0, 1]}, controller={"layers": layers})
    W[:], state_matrix[:] = 7, 7
    assert problem.network(np.array([[1.0, -3], [2, 2]])).tolist() == [[4], [-3]]
    assert problem.modes[0].A.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        ({"layers": [(np.ones((3, 2)), None), (np.ones((1, 4)), None)]}, r"layers\[1\].W: .*3 col"),
        ({"layers": [(np.ones((1, 2)), [0, 0])]}, r"layers\[0\].b: expected 1 number"),
        ({"layers": [([[1, np.nan]], None)]}, "found NaN"),
        ({"layers": [(np.ones((1, 2), dtype=complex), None)]}, "complex"),
        ({"layers": [(np.ones((1, 3)), None)]}, "a controller with 2 inputs"),
        ({"layers": [np.ones((1, 2))]}, "a pair"),
        ({"layers": [], "onnx": "a.onnx"}, "either `layers` or `onnx`"),
        ("a.onnx", "^controller: expected a mapping"),
    ],
)
def test_bad_controllers_from_arrays(controller, message):
    with pytest.raises(InputError, match=message):
        build(controller=controller)


def test_a_problem_from_arrays_may_name_a_file(tmp_path):
    write_controller(tmp_path / "net.onnx")
    assert build(controller={"onnx": tmp_path / "net.onnx"}).network.outputs == 1


def test_override_changes_only_what_it_is_given(tmp_path):
    problem = load(tmp_path, FULL_SPEC)
    changed = override(problem, scale=0.5, order=0, verifier="Gurobi", time_limit=3)
    settings = changed.settings
    assert (changed.scale, changed.order, changed.source) == (0.5, 0, problem.source)
    assert (settings.verifier, settings.learner, settings.time_limit) == ("gurobi", "clarabel", 3)
    assert (override(problem).order, override(problem).settings) == (2, problem.settings)


@pytest.mark.parametrize(
    "change",
    [
        *[{"scale": value} for value in (0, np.nan, np.inf, 1e-30)],
        *[{"order": -1}, {"order": 11}, {"verifier": "z3"}, {"time_limit": -1}],
    ],
)
def test_override_is_checked(tmp_path, change):
    with pytest.raises(InputError, match=f"{next(iter(change))}: expected"):
        override(load(tmp_path, FULL_SPEC), **change)


def test_the_schema_describes_every_key():
    schema = json.loads(json.dumps(spec_schema(), allow_nan=False))
    spec, sections = yaml.safe_load(FULL_SPEC), schema["$defs"]
    spec["controller"] |= dict.fromkeys(
        ["observation", "action", "gain", "bias", "regions", "steady_input", "noise"]
    ) | dict.fromkeys(["delay", "arithmetic", "memory"])
    spec["equilibrium"] |= dict.fromkeys(["settle", "free"])
    spec["lyapunov"] |= dict.fromkeys(["function", "onnx", "output"])
    assert set(schema["properties"]) == {*spec, "inputs", "batch", "require", "goal"}
    for name in ("controller", "equilibrium", "lyapunov", "solver"):
        assert set(sections[name.title()]["properties"]) == set(spec[name])
    assert schema["required"] == ["plant", "roi"]
    assert set(schema["properties"]["expect"]["enum"]) == {*Status, "error"}
    for section in (schema, *sections.values()):
        assert section["additionalProperties"] is False
        assert all(key["description"] for key in section["properties"].values())


@pytest.mark.parametrize(
    ("name", "text", "is_spec"),
    [
        ("a.YML", SPEC, True),
        ("a.yaml", "plant: [unclosed", True),
        ("a.yaml", "controller: {onnx: a.onnx}", True),
        ("a.yaml", "", True),
        ("a.json", '{"plant": {"A": ', True),
        ("a.json", '[{"status": "certified"}]', False),
        ("a.json", "{truncated", False),
        ("a.yaml", "jobs: {test: {}}", False),
        ("a.txt", SPEC, False),
    ],
)
def test_looks_like_spec(tmp_path, name, text, is_spec):
    (tmp_path / name).write_text(text)
    assert looks_like_spec(tmp_path / name) is is_spec


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("plant: 3\nexpect: Error", "error"),
        ("plant: [unclosed\nexpect: error # on purpose", "error"),
        ('{"expect": "no-equilibrium", "plant": ', "no-equilibrium"),
        ("plant: [unclosed\n# expect: error", "certified"),
        ("expect: nonsense", "certified"),
        ("", "certified"),
    ],
)
def test_the_expected_status_of_a_broken_spec(tmp_path, text, status):
    (tmp_path / "a.yaml").write_text(text)
    assert expected_status(tmp_path / "a.yaml") == status
