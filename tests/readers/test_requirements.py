"""`require`, `delay`, `arithmetic`, and parameters in every number."""

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import helper, numpy_helper

import accpm_cli as lyap
from tests.support.loops import square
from tests.support.review import cart, saturated_tank, tank
from tests.support.simulation import in_float64


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("x <= 2 * a", lambda x, u, r: x <= 2),
        ("0.5 > u", lambda x, u, r: u < 0.5),
        ("-1 ≤ requested( u ) ≤ 2", lambda x, u, r: (r >= -1) & (r <= 2)),
        ("1 >= x * u >= -2", lambda x, u, r: (x * u <= 1) & (x * u >= -2)),
        ("max(x, u) =< 1 + x^2", lambda x, u, r: np.maximum(x, u) <= 1 + x**2),
    ],
)
def test_a_limit_holds_where_its_text_does(text, holds):
    points = np.random.default_rng(0).uniform(-3, 3, (500, 3))
    found = np.ones(len(points), bool)
    for limit in saturated_tank({"always": [text]}).require.always:
        value = limit.graph(points)[:, 0]
        found &= (limit.lower <= value) & (value <= limit.upper)
    assert found.tolist() == holds(*points.T).tolist()


@pytest.mark.parametrize(
    ("require", "message"),
    [
        ({"always": ["x"]}, "expected an inequality"),
        ({"always": ["0 < x > 1"]}, "expected an inequality"),
        ({"always": ["z < 1"]}, r"always\[0\]: expected a known name"),
        ({"always": ["requested(x) < 1"]}, "an input's name in requested"),
        ({"always": ["x >= 0.1"]}, "equilibrium"),
        ({"settling": {"band": 0.1}}, "either `steps` or `time`, found neither"),
        ({"settling": {"band": 0.1, "time": 1}}, "no sample time"),
        ({"settling": {"band": [0.1, 0.1], "steps": 1}}, "one number, or 1"),
        ({"settling": {"band": 0, "steps": 1}}, "positive distances"),
        ({"decay": 1}, "a share of V below 1"),
    ],
)
def test_a_faulty_requirement_is_named(require, message):
    with pytest.raises(lyap.InputError, match=message):
        tank(require)


def test_a_time_is_counted_in_samples():
    assert cart({"settling": {"band": 1, "time": 0.3}}, time=0.1).require.deadline == 3
    assert cart({"settling": {"band": 1, "time": 0.3}}, time=0).require.deadline == 0.3


@pytest.mark.parametrize("key", [{"delay": 1}, {"arithmetic": "float32"}])
def test_continuous_feedback_has_no_samples_to_delay_or_round(key):
    with pytest.raises(lyap.InputError, match="sample"):
        cart(time=0, **key)


def test_a_parameter_may_stand_in_any_number():
    parameters = {"top": {"nominal": 2, "lower": 1, "upper": 4}, "late": 1, "h": 0.1}
    problem = lyap.make_problem(
        plant={
            "parameters": parameters,
            "rates": ["u1 - top * x1"],
            "continuous": {"sample_time": "h", "method": "euler"},
        },
        controller={"gain": "-top", "remove_offset": True, "steady_input": "top^2", "delay": "late"}
        | {"observation": ["x1 / top"], "limits": {"lower": 0, "upper": "4 * top"}},
        equilibrium={"near": "top", "settle": "top"},
        roi={"lower": "top - 1", "upper": "top + 1", "scale": "5 * h"},
        require={"settling": {"band": "top", "time": "7 * h"}},
    )
    assert (problem.near.tolist(), problem.delay, problem.require.deadline) == ([2, 4], 1, 7)
    assert [end[0] for end in problem.roi.bounds] == [1.5, 2.5]
    assert problem.system.inputs(np.array([[3.0, 0], [-9, 0]]))[1].tolist() == [[3], [8]]


def network(path, seed, activation):
    """Its second layer takes the difference of nearly equal rows, which merging would hide."""
    rng, name = np.random.default_rng(seed), iter("abcdefg")
    first, second = rng.normal(size=(2, 8)) * 10 ** rng.uniform(-1, 2), rng.normal(size=(8, 1))
    weights = {
        "V": np.c_[first, first * 1.001],
        "B": np.tile(rng.normal(size=8), 2),
        "W": 100 * np.r_[second, -second],
    }
    nodes = [("MatMul", ["x", "V"]), ("Add", "aB"), (activation, "b"), ("MatMul", "cW")]
    graph = helper.make_graph(
        [helper.make_node(op, list(inputs), [next(name)]) for op, inputs in nodes],
        "policy",
        [helper.make_tensor_value_info("x", onnx.TensorProto.FLOAT, ["count", 2])],
        [helper.make_tensor_value_info("d", onnx.TensorProto.FLOAT, ["count", 1])],
        [numpy_helper.from_array(value.astype(np.float32), key) for key, value in weights.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    onnx.save(model, path)
    return path


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("activation", ["Tanh", "Relu", "Sigmoid", "Identity"])
def test_the_rounding_bound_holds_what_onnxruntime_computes(seed, activation, tmp_path):
    path = network(tmp_path / "policy.onnx", seed, activation)
    problem = lyap.make_problem(
        plant={"A": np.eye(2) / 2, "B": [0, 1], "domain": square(3)},
        controller={"onnx": str(path), "arithmetic": "float32"},
        roi=square(1),
    )
    x = np.random.default_rng(seed).uniform(-3, 3, (20_000, 2))
    rounded = onnxruntime.InferenceSession(path).run(None, {"x": x.astype(np.float32)})[0]
    worst = np.abs(rounded - in_float64(path).run(None, {"x": x})[0]).max()
    assert worst <= problem.uncertainty.rounding.upper[0] < 1000 * worst


def test_an_unbounded_domain_is_cut_off_with_a_warning():
    problem = tank(arithmetic="float32")
    assert np.ravel(problem.modes[0].region.bounds).tolist() == [-8, 8]
    assert "cut off" in problem.warnings[0]
