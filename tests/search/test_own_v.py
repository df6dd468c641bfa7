"""The user's own V: its level against what is known on paper, and its failures against NumPy."""

import csv
import json

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

import accpm_cli as lyap
from accpm_cli.cli.dispatch import run
from tests.certificate.cases import solved
from tests.support.optional import pytorch
from tests.support.own_v import diamond, spiral, with_v

GRID = np.random.default_rng(0).uniform(-1.2, 1.2, (4000, 2))
NORM = np.abs(GRID).sum(axis=1)
PENDULUM = {"rates": ["y", "-sin(x) - y"]}


@pytest.mark.parametrize(("name", "least"), [("logarithm", 0.5), ("two_wells", 0.35)])
def test_the_samples_give_their_answers(name, least, shared):
    case = json.loads((shared / "flow" / "expected.json").read_text())[f"own/{name}"]
    result = lyap.roa_level(spec := shared / "flow" / "own" / name / "spec.yaml")
    assert result.status in case["status"]
    assert least <= result.roa_volume / result.roi_volume <= case.get("at_most", 1)
    assert result.P is None
    assert lyap.check(result, spec=spec)


def test_a_published_network_gets_its_published_share(shared):
    spec = shared / "flow" / "public" / "twostage_path_tracking" / "own_v.yaml"
    result = lyap.roa_level(spec)
    assert result.roa_volume / result.roi_volume > 0.95 * 0.309
    assert lyap.check(result, spec=spec)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: diamond(),
        lambda: diamond("next", 0.5),
        lambda: diamond("next", 1e-4),
        lambda: diamond(plant={"continuous": {"sample_time": 0.2}}),
    ],
)
def test_the_level_is_the_true_one(problem):
    result = lyap.roa_level(problem())
    assert 0.98 < result.level <= 1
    assert result.value(GRID) == pytest.approx(NORM)
    assert result.contains(GRID)[result.level > NORM].all()
    assert not result.contains(GRID)[NORM >= 1].any()
    assert 0.99 < np.abs(result.failed_at).sum() < 1.02
    assert lyap.check(result)


def test_a_norm_needs_no_slope_at_the_equilibrium():
    assert 0.69 < lyap.roa_level(diamond(V="sqrt(x^2 + y^2)")).level < 0.5**0.5


@pytest.mark.parametrize("constant", [False, True])
def test_v_falls_for_all_the_values(constant):
    values = {"parameters": {"a": {"lower": -0.1, "upper": 0.2, "constant": constant}}}
    result = lyap.roa_level(
        diamond("next", 0.5, more="a", plant=values), time_limit=2 if constant else 60
    )
    assert result.contains(GRID)[(0.5 if constant else 0.77) > NORM].all()
    assert not result.contains(GRID)[NORM >= 0.8].any()
    assert lyap.check(result)


@pytest.mark.parametrize(
    "sections",
    [
        {"require": {"always": ["x <= 0.6"]}},
        {"plant": {"domain": {"lower": [-9, -9], "upper": [0.6, 9]}}},
    ],
)
def test_the_set_keeps_to_limits_and_the_domain(sections):
    result = lyap.roa_level(diamond("next", 0.5, **sections))
    assert not result.contains(GRID)[GRID[:, 0] > 0.6].any()
    assert result.level > 0.58
    assert lyap.check(result)


def test_a_set_that_paths_leave_the_roi_from_is_not_certified():
    """The flow turns clockwise, so it leaves the ROI where the unit circle touches it."""
    plant = {"rates": ["5 * y - 0.1 * x", "-5 * x - 0.1 * y"]}
    result = lyap.roa_level(with_v("x^2 + y^2", plant, [-3, -1], [3, 1]))
    assert 0.98 < result.level < 1.01
    assert "leave" in result.reason
    assert result.failed_at is None


def test_other_wells_are_cut_off():
    assert solved("storey").contains([[-1], [0], [0.1], [1.4]]).tolist() == [0, 0, 1, 1]
    V = "1 - cos(x) + y^2 / 2 + 0.2 * sin(x) * y"
    result = lyap.roa_level(with_v(V, PENDULUM, [-8, -3], [8, 3]))
    assert result.level > 1.9
    assert not result.contains([[2 * np.pi, 0], [-2 * np.pi, 0]]).any()
    assert lyap.check(result)


def test_a_turned_valley_is_proved_in_its_own_axes(tmp_path):
    plant = {"rates": [f"-{a} * (1 - 0.2 * (x + y + z)^2)" for a in "xyz"]}
    V = "x^2 + y^2 + z^2 + 30 * (x + y + z)^2"
    lyap.save_certificate(lyap.roa_level(with_v(V, plant, [-1] * 3, [1] * 3)), tmp_path / "a.h5")
    result = lyap.load_certificate(tmp_path / "a.h5")
    assert result.storey.chart is not None
    assert 140 < result.level < 5 / 3 + 150
    assert lyap.check(result)


def test_verify_passes_only_a_v_that_falls(tmp_path):
    good = lyap.verify(with_v("x^2 + y^2 + x * y", PENDULUM, [-1, -1], [1, 1]))
    assert (good.status, good.failed_at) == ("certified", None)
    assert lyap.check(good)
    bad = with_v("4 * x^2 + y^2", PENDULUM, [-1, -1], [1, 1])
    result = lyap.verify(bad, failures=tmp_path / "states.csv")
    x, y = result.failed_at
    assert result.status == "unknown"
    assert result.failed_by == pytest.approx(8 * x * y - 2 * y * (np.sin(x) + y))
    assert f"{result.failed_by:.3g}" in result.reason
    header, *rows = csv.reader((tmp_path / "states.csv").read_text().splitlines())
    x, y = np.array([row[:2] for row in rows], dtype=float).T
    assert header == ["x", "y", "failure"]
    assert len(rows) > 100
    assert (8 * x * y - 2 * y * (np.sin(x) + y) > -1e-5).all()


def test_an_energy_that_only_stands_still_is_not_passed():
    result = lyap.verify(with_v("1 - cos(x) + y^2 / 2", PENDULUM, [-1, -1], [1, 1]))
    assert result.status == "unknown"
    assert abs(result.failed_at[1]) < 1e-3


def test_an_unstable_loop_still_gives_states_to_train_on(tmp_path):
    problem = with_v("x^2", {"next": ["1.1 * x"]}, [-1], [1])
    assert lyap.roa_level(problem, failures=tmp_path / "states.csv").status == "unstable"
    assert "V rises by" in (tmp_path / "states.csv").read_text()


@pytest.mark.parametrize("V", ["-x^2", "1 + 0 * x", "log(x + 0.5)", "sin(9 * x) * y"])
def test_a_useless_v_costs_roa_nothing(V):
    result = lyap.roa(diamond("next", 0.5, V=V), coverage=0.8)
    assert result.status == "certified"
    assert not result.contains(GRID)[NORM >= 1].any()
    assert any("spec's V" in warning for warning in result.problem.warnings)
    assert lyap.check(result)


def test_roa_grows_on_from_the_set():
    level, grown = lyap.roa_level(spiral()), lyap.roa(spiral(), coverage=0.95)
    assert grown.storey is not None
    assert grown.is_grown
    assert grown.roa_volume > level.roa_volume
    assert not grown.contains(GRID)[(GRID**4).sum(axis=1) >= 1].any()
    assert lyap.check(grown)


def test_a_margin_leaves_v_aside():
    problem = with_v("x^2", {"next": ["0.5 * x + x^3"]}, [-0.3], [0.3])
    assert lyap.check(lyap.margin(problem, "scale"), spec=problem)


def _file(path, inputs, outputs, tensors=1):
    W = numpy_helper.from_array(np.ones((inputs, outputs), np.float32), "W")
    names = [f"V{index}" for index in range(tensors)]
    nodes = [helper.make_node("Abs", ["x"], ["a"])]
    nodes += [helper.make_node("MatMul", ["a", "W"], [name]) for name in names]
    state, *values = (
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, size])
        for name, size in [("x", inputs), *((name, outputs) for name in names)]
    )
    onnx.save(helper.make_model(helper.make_graph(nodes, "V", [state], values, [W])), path)
    return {"onnx": str(path)}


@pytest.mark.parametrize(
    ("sizes", "words"),
    [((3, 1), "with 3 inputs"), ((2, 2), "2 outputs"), ((2, 1, 2), "lyapunov.output")],
)
def test_a_v_of_the_wrong_size_gets_one_error(sizes, words, tmp_path):
    with pytest.raises(lyap.InputError, match=words) as error:
        diamond(V=_file(tmp_path / "V.onnx", *sizes))
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("V", "sections", "words"),
    [
        ({"function": "x^2", "order": 0}, {}, "either `function` or `order`"),
        ({"function": "x^2", "onnx": "V.onnx"}, {}, "either `onnx` or `function`"),
        ({"output": 1}, {}, "`onnx` beside it"),
        ("x^2 + w", {}, "'w'"),
        ("[x, y]", {}, "a number"),
        ("x^2 + floor(y)", {}, "a jump"),
        ("x^2", {"require": {"decay": 0.1}}, "decay"),
        ("x^2", {"goal": {"lower": [0, 0], "upper": [1, 1]}}, "goal"),
    ],
)
def test_what_cannot_go_with_it_is_named(V, sections, words):
    with pytest.raises(lyap.InputError, match=words):
        diamond(V=V, **sections)


def test_free_states_are_left_out_of_it():
    plant, free = {"next": ["x + y", "0.5 * y"]}, {"equilibrium": {"free": ["x"]}}
    assert lyap.verify(with_v("y^2", plant, [-1, -1], [1, 1], **free)).whole_roi
    with pytest.raises(lyap.InputError, match="enters V"):
        with_v("x^2 + y^2", plant, [-1, -1], [1, 1], **free)


def test_a_file_and_an_expression_are_the_same_v(tmp_path):
    result = lyap.roa_level(diamond(V=_file(tmp_path / "V.onnx", 2, 1, 2) | {"output": "V1"}))
    assert 0.98 < result.level <= 1


def test_a_module_is_a_v():
    torch = pytorch()

    class Norm(torch.nn.Module):
        def forward(self, x):
            return x.abs().sum(dim=1)

    assert 0.98 < lyap.roa_level(diamond(V=Norm())).level <= 1


@pytest.mark.parametrize("command", ["show", "plot", "report"])
def test_the_commands_take_its_file(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lyap.save_certificate(solved("storey-grown"), "a.h5")
    assert run([command, "a.h5"]) == 0
