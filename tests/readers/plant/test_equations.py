"""Loops of equations, learned plants, observations and actions, against plain NumPy."""

import hashlib
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import onnx
import pytest
import yaml
from onnx import TensorProto, helper, numpy_helper

from accpm_cli.errors import InputError
from accpm_cli.maths.polytope import Polytope
from accpm_cli.model.network import Layer, Network
from accpm_cli.readers.soundness import require_sound
from accpm_cli.readers.spec import load_spec, make_problem
from tests.readers.specs import (
    FULL_SPEC,
    SPEC,
    box,
    build,
    edited,
    kinds,
    load,
    of_equations,
    stepped,
)

X = np.random.default_rng(0).uniform(-1, 1, (20, 2))
PENDULUM = """\
states: [θ, omega]
inputs: [in]
plant:
  parameters: {g: 9.81, l: g / 20, lambda: 0.1}
  let: {drag: lambda * clip(omega, -0.5,0.5), push: in / l^2}
  rates: [omega, g / l * sin(θ) - drag + push]
  continuous: {sample_time: 1/20, method: rk4, substeps: 3}
  angles: [θ]
  domain: {lower: [-.inf, -8], upper: [.inf, 8]}
controller:
  onnx: controller.onnx
  observation: [sin(θ), min(drag, 0.01)]
  action: [l * tanh(y1)]
equilibrium: {near: [pi, 0]}
roi: {lower: [pi/2, -1], upper: [3 * pi/2, 1], scale: 0.8*cos(pi/3)}
"""


def integrated(rates, x, time, method, substeps=1):
    h = time / substeps
    for _ in range(substeps):
        k1 = rates(x)
        k2 = rates(x + h / 2 * k1)
        k3 = rates(x + h / 2 * k2)
        k4 = rates(x + h * k3)
        x = x + h * (k1 if method == "euler" else (k1 + 2 * k2 + 2 * k3 + k4) / 6)
    return x


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_a_loop_with_every_key(tmp_path, method):
    problem = load(tmp_path, edited("rk4", method, PENDULUM))
    require_sound(problem)
    length = 9.81 / 20

    def drag(x):
        return 0.1 * np.clip(x[:, 1], -0.5, 0.5)

    def rates(x):
        return np.column_stack([x[:, 1], 20 * np.sin(x[:, 0]) - drag(x) + u / length**2])

    u = length * np.tanh(-np.sin(X[:, 0]) - 2 * np.minimum(drag(X), 0.01))
    np.testing.assert_allclose(stepped(problem, X), integrated(rates, X, 0.05, method, 3), 0, 1e-14)
    (mode,) = problem.modes
    assert not any(array.any() for array in (mode.A, mode.B, mode.c))
    assert (mode.B.shape, mode.region.h.tolist()) == ((2, 1), [8, 8])
    assert (problem.angles, problem.inputs, problem.near[0]) == ((0,), ("in",), np.pi)
    assert problem.scale == pytest.approx(0.4)
    assert problem.source.sampling == f"every 0.05 by {method} in 3 substeps"
    assert problem.source.equations == (
        *("parameters.g: 9.81", "parameters.l: g / 20", "parameters.lambda: 0.1"),
        *("let.drag: lambda * clip(omega, -0.5,0.5)", "let.push: in / l^2"),
        *("rates[0]: omega", "rates[1]: g / l * sin(θ) - drag + push"),
        *("observation[0]: sin(θ)", "observation[1]: min(drag, 0.01)", "action[0]: l * tanh(y1)"),
    )


def test_python_and_yaml_give_the_same_floats(tmp_path):
    text = "plant: {parameters: {a: 0.1, b: 0.7}, next: [a * b * x1]}\nroi: {lower: -1, upper: 1}"
    for problem in (load(tmp_path, text), make_problem(**yaml.safe_load(text), inputs=())):
        assert problem.dynamics.layers[0].terms[0][1].tolist() == [[0.07, 0]]


@pytest.mark.parametrize("plant", [{"A": np.eye(2)}, {"next": ["x2", "x1"]}])
def test_a_plant_with_no_input(plant):
    problem = make_problem(plant=plant, roi=box([-1, -1], [1, 1]))
    require_sound(problem)
    assert (problem.inputs, problem.modes[0].B.tolist()) == ((), [[0], [0]])
    assert problem.network(X).tolist() == [[0]] * len(X)


@pytest.mark.parametrize(
    ("method", "substeps"), [("euler", 1), ("euler", 5), ("rk4", 1), ("rk4", 3)]
)
def test_matrices_take_the_same_methods(method, substeps):
    timing = {"sample_time": 0.2, "method": method, "substeps": substeps}
    plant = {"A": "[0 1; -k / 2, min(-k, 0)]", "B": [0, "half"], "c": ["pi", 0]}
    problem = build(
        plant=plant | {"continuous": timing, "parameters": {"k": 3}, "let": {"half": "k/2"}}
    )
    (mode,), A = problem.modes, np.array([[0, 1], [-1.5, -3]])
    expected = integrated(lambda x: x @ A.T + [np.pi, 1.5 * 0.7], X, 0.2, method, substeps)
    np.testing.assert_allclose(X @ mode.A.T + 0.7 * mode.B.T + mode.c, expected, 0, 1e-14)
    assert problem.dynamics is None
    assert "A[1][0]: -k / 2" in problem.source.equations


def test_the_default_method_is_recorded():
    plant = {"A": np.eye(2), "B": [0, 1], "continuous": {"sample_time": 0.1}}
    assert build(plant=plant).source.sampling == "every 0.1 by zoh"
    assert (build().source.sampling, build().source.equations, build().inputs) == (None, (), None)


def test_an_action_and_an_observation_may_change_the_sizes():
    controller = {"layers": [([[1, 2, 3]], [1])], "observation": ["x2", 1, "x1 * x2"]}
    controller["action"] = ["y1", "y1^2"]
    problem = build(
        plant={"A": np.eye(2), "B": np.eye(2)}, controller=controller, inputs=["a", "b"]
    )
    y = X[:, 1] + 3 + 3 * X[:, 0] * X[:, 1]
    np.testing.assert_allclose(problem.network(X), np.column_stack([y, y**2]))


def test_a_root_in_an_observation_cuts_each_region():
    regions = [box([-1, -1], [0, 1]), box([0, -1], [1, 1])]
    controller = {"layers": [([[1]], None)], "observation": "sqrt(x2 + 0.5)", "action": "sqrt(y1)"}
    problem = build(regions=regions, controller=controller)
    assert [mode.region.bounds[0][1] for mode in problem.modes] == [-0.5, -0.5]
    assert (kinds(problem.network), len(problem.warnings)) == ([("sqrt+", 1), ("sqrt", 1)], 1)


def test_only_a_root_that_is_read_cuts_the_domain():
    lets = {"unused": "sqrt(y + 0.5)"}
    assert of_equations("0 * sqrt(x + 0.25)", let=lets).modes[0].region.h.tolist() == [0.25]


def test_a_later_stage_has_a_root_of_its_own():
    plant = {"rates": "1 - sqrt(x1)", "continuous": {"sample_time": 0.1, "method": "rk4"}}
    problem = make_problem(plant=plant, roi=box(0, 2), equilibrium={"near": 1})
    assert kinds(problem.dynamics) == [("sqrt+", 1), *[("sqrt", 1)] * 3]


def test_near_is_tried_with_the_input_that_the_plant_gets():
    plant, controller = {"next": ["x1 / u1", "x2"]}, {"layers": [([[1, 0]], [0])]}
    build(plant=plant, controller=controller | {"limits": box(1, 2)})
    with pytest.raises(InputError, match="it divides 0 by 0"):
        build(plant=plant, controller={"layers": [([[1, 0]], [1])], "remove_offset": True})


def write_plant(path, W):
    """relu(z W)."""
    nodes = [helper.make_node("MatMul", ["z", "W"], ["a"]), helper.make_node("Relu", ["a"], ["y"])]
    z, y = (
        helper.make_tensor_value_info(name, TensorProto.DOUBLE, [1, size])
        for name, size in zip("zy", W.shape, strict=True)
    )
    graph = helper.make_graph(nodes, "plant", [z], [y], [numpy_helper.from_array(W, "W")])
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)]), path)


@pytest.mark.parametrize("residual", [False, True])
@pytest.mark.parametrize("inputs", [0, 1])
def test_a_learned_plant(tmp_path, residual, inputs):
    W = np.random.default_rng(1).normal(size=(2 + inputs, 2))
    write_plant(tmp_path / "f.onnx", W)
    rest = SPEC[SPEC.index("controller:" if inputs else "roi:") :]
    problem = load(tmp_path, f"plant: {{onnx: f.onnx, residual: {residual}}}\n{rest}")
    require_sound(problem)
    z = np.column_stack([X, X @ [-1, -2]])[:, : len(W)]
    np.testing.assert_allclose(stepped(problem, X), np.maximum(z @ W, 0) + residual * X, 0, 1e-14)
    digest = hashlib.sha256((tmp_path / "f.onnx").read_bytes()).hexdigest()
    assert problem.source.hashes["f.onnx"] == digest


@pytest.mark.parametrize(
    "labels", ["[pi, sin]", "[x, x]", "[a (b, c)]", "[angle, angular velocity]"]
)
def test_labels_are_free_where_no_expression_needs_them(tmp_path, labels):
    assert load(tmp_path, f"{SPEC}states: {labels}").states == tuple(yaml.safe_load(labels))


def test_a_label_that_is_no_name_may_stand_beside_names():
    problem = of_equations("e\u0301 / 2", states=["é", "angular velocity"])
    assert stepped(problem, X)[:, 0].tolist() == (X[:, 0] / 2).tolist()


def test_a_spec_of_plain_matrices_imports_no_expressions(tmp_path):
    load(tmp_path, FULL_SPEC)
    script = (
        "import sys; from accpm_cli.readers.spec import load_spec; load_spec(sys.argv[1]);"
        "print('accpm_cli.readers.expressions' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "spec.yaml"])
    assert output.strip() == b"False"


def test_a_problem_that_was_altered_is_held_to_the_same_rules(tmp_path):
    problem = load(tmp_path, PENDULUM)
    (mode,), terms, one = problem.modes, ((0, np.ones((2, 3))),), np.ones(2)

    def through(*layers):
        return {"dynamics": Network(3, layers)}

    last = Layer.linear(terms, one)
    for change, key in [
        (through(), "dynamics"),
        (through(Layer.smooth("sin", terms, one)), "dynamics"),
        (through(Layer.linear(terms, one * np.nan)), "dynamics.layers[0].bias"),
        (through(Layer(terms, one, 0 * one, one, "sin"), last), "dynamics.layers[0]"),
        (
            through(Layer.smooth("product", terms, one), Layer.linear(((1, np.eye(2)),), one)),
            "dynamics.layers[1].terms",
        ),
        ({"dynamics": problem.network}, "dynamics"),
        ({"modes": (replace(mode, A=np.eye(2)),)}, "modes"),
        ({"modes": (mode, mode)}, "modes"),
        ({"keep_in_roi": True}, "keep_in_roi"),
        ({"limits": Polytope(np.zeros((1, 1)), np.ones(1))}, "limits"),
        *[({"angles": angles}, "angles") for angles in [(2,), (-1,), (0, 0), ("θ",), None]],
        ({"angles": (1,)}, "angles[0]"),
        ({"inputs": ("a", "b")}, "inputs"),
        ({"inputs": ()}, "network"),
    ]:
        with pytest.raises(InputError, match=f"^{re.escape(key)}: expected"):
            require_sound(replace(problem, **change))


def numpy_values(entries, names):
    """Python's own reading of a sample's expressions."""
    functions = {name: getattr(np, name) for name in ("sin", "cos", "tan", "sqrt", "tanh", "clip")}
    known = functions | {"pi": np.pi} | names
    return [eval(str(entry).replace("^", "**"), known) for entry in entries]


def numpy_step(spec, x, u):
    plant = spec["plant"]

    def equations(x):
        names = dict(zip(spec["states"], x.T, strict=True)) | plant.get("parameters", {})
        names |= dict(zip(spec.get("inputs", ()), u.T, strict=False))
        for name, text in plant.get("let", {}).items():
            (names[name],) = numpy_values([text], names)
        return np.column_stack(numpy_values(plant.get("next") or plant["rates"], names))

    if "next" in plant:
        return equations(x)
    return integrated(equations, x, *plant["continuous"].values())


@np.errstate(invalid="ignore")
def test_every_nonlinear_sample_loads_and_agrees_with_numpy(shared):
    rng, compared = np.random.default_rng(0), 0
    for folder in ("nonlinear", "large", "reports/autonomous"):
        for path in sorted((shared / folder).rglob("*.yaml")):
            problem, spec = load_spec(path), yaml.safe_load(path.read_text("utf-8"))
            require_sound(problem)
            if "next" in spec["plant"] or "rates" in spec["plant"]:
                x = rng.uniform(*problem.roi.bounds, (50, len(problem.states)))
                x = x[problem.modes[0].region.contains(x)]
                expected = numpy_step(spec, x, problem.network(x))
                np.testing.assert_allclose(
                    stepped(problem, x), expected, 1e-12, 1e-12, err_msg=path
                )
                compared += 1
    assert compared >= 38
