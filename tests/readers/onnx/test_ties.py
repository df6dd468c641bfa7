"""What rounds or compares constants sees them as a runtime does, or is refused."""

import numpy as np
import pytest
from onnx import TensorProto as T

from accpm_cli.errors import InputError
from accpm_cli.readers.onnx import read_controller
from tests.readers.onnx.folded import typed
from tests.readers.onnx.graphs import (
    FLOAT,
    ML,
    Graph,
    assert_matches_runtime,
    read,
    refusal,
    runtime_outputs,
    saved,
)


def seven(g):
    """7 in float32, and just under it in float64."""
    return g.Mul([10.0], [0.7])


def zero(g):
    """0 in float32, and 1 in float64 even when that is rounded at the end."""
    return g.Sub(g.Add([1e8], [1.0]), [1e8])


def near_three(g):
    return g.Exp(g.Log([3.0]))


def beside(g, first, second):
    return g.Concat(first, second, axis=0)


def gain(g, constant):
    return g.Mul("x", g.Cast(constant, to=FLOAT))


def test_a_weight_on_a_tie_of_quantisation(tmp_path):
    g = Graph((1, 1), 19)
    scale = 0.0023529413
    weight = g.DequantizeLinear(g.QuantizeLinear([[-0.3]], scale, np.int8(0)), scale, np.int8(0))
    network = assert_matches_runtime(g, g.MatMul("x", weight), tmp_path)
    assert network(np.ones((1, 1))) == -128 * float(np.float32(scale))


def test_the_reported_files(shared):
    path = shared / "reports" / "quantised_weights" / "controller.onnx"
    assert read_controller(path).network(np.ones((1, 1))) == pytest.approx(-0.301176, abs=1e-6)
    message = refusal(shared / "reports" / "constant_first_output" / "controller.onnx")
    assert "1 'continuous_actions'" in message


@pytest.mark.parametrize(
    "build",
    [
        lambda g: g.Floor(seven(g)),
        lambda g: g.Ceil(zero(g)),
        lambda g: g.Round(g.Add(zero(g), 0.5)),
        lambda g: g.Sign(g.Sub(seven(g), 7.0)),
        lambda g: g.Sign(g.Mul([1e-30], [1e-30])),
        lambda g: g.IsInf(g.Mul([1e30], [1e30])),
        lambda g: g.Cast(zero(g), to=T.INT32),
        lambda g: g.Cast(zero(g), to=T.BOOL),
        lambda g: g.Cast(zero(g), to=T.FLOAT16),
        lambda g: g.CastLike(zero(g), [1]),
        lambda g: g.Floor(g.Cast(zero(g), to=T.DOUBLE)),
        lambda g: g.Equal(zero(g), 0.0),
        lambda g: g.Greater(zero(g), 0.0),
        lambda g: g.LessOrEqual(zero(g), 0.0),
        lambda g: g.ArgMax(beside(g, seven(g), [7.0])),
        lambda g: g.ArgMin(beside(g, [7.0], seven(g))),
        lambda g: g.Hardmax(beside(g, zero(g), [0.5])),
        lambda g: g.TopK(beside(g, seven(g), [7.0]), [1], outputs=2)[1],
        lambda g: g.NonZero(beside(g, zero(g), [1.0])),
        lambda g: g.Mod(g.Add(zero(g), 2.0), 3.0, fmod=1),
        lambda g: g.ThresholdedRelu(zero(g), alpha=0.5),
        lambda g: g.Shrink(zero(g)),
        lambda g: g.Size(g.Range(0.0, g.Squeeze(g.Add(zero(g), 2.0)), 1.0)),
        lambda g: g.QuantizeLinear(zero(g), 0.1),
        lambda g: g.Floor(g.Div(g.DequantizeLinear(np.int8([10]), 0.7), 7.0)),
        lambda g: g.Floor(g.Mul(g.DequantizeLinear(typed([1], T.FLOAT8E5M2), 0.7), 9.9)),
        lambda g: g.Floor(g.Transpose(g.Where([True], g.Relu(zero(g)), 5.0))),
        lambda g: g.Floor(g.Add(g.Mul("x", 0.0), seven(g))),
        lambda g: g.Floor(g.Gather(beside(g, g.Reshape("x", [-1]), zero(g)), [2])),
        # Exact in any runtime.
        lambda g: g.Floor(g.Sqrt(g.ReduceProd([2.0, 8.0]))),
        lambda g: g.Floor(g.MatMul([0.5, 2.0], [2.0, 3.0])),
        lambda g: g.Floor(g.ReduceMean([1.0, 3.0])),
        lambda g: g.Floor(g.Range(0.0, 1.5, 1.0)),
        lambda g: g.Floor(g.Pow(2.0, [7.0, -1.0])),
        lambda g: g.Floor(g.Exp([0.0])),
        # Clear of a tie.
        lambda g: g.Round(near_three(g)),
        lambda g: g.Mod(near_three(g), 2.0, fmod=1),
        lambda g: g.ArgMax(g.Softmax(g.MatMul(g.weights(5, 9), g.weights(9)))),
        lambda g: g.QuantizeLinear(g.Tanh(g.weights(2)), 0.01, np.int8(0)),
        lambda g: g.Scaler([[1, 2]], offset=[0.5], scale=[0.3], domain=ML),
    ],
)
def test_a_chain_is_rounded_at_each_step(build, tmp_path):
    g = Graph(opset=19)
    assert_matches_runtime(g, gain(g, build(g)), tmp_path)


@pytest.mark.parametrize(
    "build",
    [
        lambda g: g.Floor(near_three(g)),
        lambda g: g.Cast(near_three(g), to=T.INT64),
        lambda g: g.Cast(g.Sub(near_three(g), 3.0), to=T.BOOL),
        lambda g: g.Floor(g.Cast(g.Sub(near_three(g), 2.0**-10), to=T.FLOAT16)),
        lambda g: g.Cast(g.Add(near_three(g), 0.25), to=T.FLOAT8E5M2),
        lambda g: g.Equal(near_three(g), 3.0),
        lambda g: g.Greater(g.Sigmoid([-30.0]), 0.0),
        lambda g: g.ArgMax(beside(g, near_three(g), [3.0])),
        lambda g: g.TopK(beside(g, [9.0, 3.0], near_three(g)), [2], outputs=2)[1],
        lambda g: g.Mod(near_three(g), 3.0, fmod=1),
        lambda g: g.QuantizeLinear(near_three(g), 2.0),
        lambda g: g.ThresholdedRelu(near_three(g), alpha=3.0),
        lambda g: g.Sign(g.Reciprocal(g.Sub(near_three(g), 3.0))),
        lambda g: g.Sign(g.ReduceSum([1e8, 1.0, -1e8])),
        lambda g: g.Floor(g.MatMul([0.1] * 10, [1.0] * 10)),
        lambda g: g.Size(g.Range(0.0, 0.3, 0.1)),
        lambda g: g.Floor(g.Mul(np.float16([0.1]), np.float16([10]))),
        lambda g: g.Floor(g.LayerNormalization([[1.0, 2.0]], [1.0, 1.0])),
        lambda g: g.Sign(g.Sub(g.Add("x", 0.5), g.Add("x", 0.25))),
        lambda g: g.Where(g.Less(g.Add(g.Mul("x", [1.0, 0.0]), seven(g)), 7.0), "x", [0.0, 0.0]),
    ],
)
def test_where_runtimes_may_differ_the_file_is_refused(build, tmp_path):
    g = Graph(opset=19)
    assert "runtimes may differ" in refusal(saved(g.model(gain(g, build(g))), tmp_path))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda g: g.Cast([300.0], to=T.INT8), "does not fit int8"),
        (lambda g: g.Cast([2.0**63], to=T.INT64), "does not fit int64"),
        (lambda g: g.Cast([1.7], to=T.INT4), "runtimes may differ"),
        (lambda g: g.Cast([1.7], to=T.FLOAT4E2M1), "not folded"),
        (lambda g: g.Div([1], [0]), "by 0"),
        (lambda g: g.Mod([1], [0]), "by 0"),
        (lambda g: g.Pow([2], [-1]), "runtimes differ"),
        (lambda g: g.ReduceProd(np.int32([2**20, 2**20])), "too large for int32"),
        (lambda g: g.Einsum([2**60 + 1], equation="i->"), "too large for int64"),
        (lambda g: g.TopK([1.0, 2.0, 3.0], [2], sorted=0, outputs=2)[0], "sorted=True"),
        (lambda g: g.QuantizeLinear([1.0], 0.0), "scale is 0"),
        (lambda g: g.QuantizeLinear([[1.0, 2.0]], [1.0] * 3), "does not fit the shape"),
    ],
)
def test_what_onnx_leaves_open_is_refused(build, cause, tmp_path):
    g = Graph(opset=23)
    assert cause in refusal(saved(g.model(gain(g, build(g))), tmp_path))


def test_a_cast_to_16_bits_near_a_tie_is_within_a_step_of_the_runtime(tmp_path):
    g = Graph(opset=19)
    tied = g.Cast(g.Add(near_three(g), 2.0**-10), to=T.FLOAT16)
    halves = g.Mul(*g.random.uniform(1, 1.2, (2, 2)).astype(np.float16))
    chained = g.Cast(g.Mul(g.Cast(halves, to=FLOAT), 1.7), to=T.FLOAT16)
    for constant in (tied, chained):
        model, ones = g.model(gain(g, constant)), np.ones((1, 2))
        found = read(model, tmp_path)(ones)
        assert np.array_equal(found, found.astype(np.float16))
        assert np.abs(found - runtime_outputs(model, ones, (1, 2), np.float32)).max() <= 2.0**-9


def test_a_pruned_neuron_may_pass_through_a_choice(tmp_path):
    g = Graph()
    hidden = g.Gemm(g.Relu("x"), [[1.0, 0.0], [2.0, 0.0]], [0.3, -0.3])
    assert_matches_runtime(g, g.Where(g.Greater(hidden, 0.0), hidden, 0.0), tmp_path)


def test_a_chain_that_meets_no_jump_is_folded_in_float64(tmp_path):
    g = Graph((1,))
    chain = g.ThresholdedRelu(g.TopK(seven(g), [1], outputs=2)[0])
    network = read(g.model(gain(g, chain)), tmp_path)
    assert network(np.ones((1, 1))) == 10 * float(np.float32(0.7))


def test_a_long_chain_before_a_jump(tmp_path):
    g = Graph()
    total = g.constant([0.0])
    for _ in range(1100):
        total = g.Add(total, 0.1)
    assert_matches_runtime(g, gain(g, g.Floor(total)), tmp_path)


def random_chain(g):
    """Short decimals make ties, and near misses, common."""

    def decimals():
        return (g.random.integers(1, 30, 2) / 10).astype(g.dtype)

    steps = [
        *(lambda x, op=op: getattr(g, op)(x, decimals()) for op in ("Add", "Sub", "Mul", "Div")),
        lambda x: g.Mul(x, 10.0),
        lambda x: g.Sqrt(g.Mul(x, x)),
        lambda x: g.Log(g.Exp(g.Min(g.Abs(x), 5.0))),
        lambda x: g.MatMul(x, np.stack([decimals(), decimals()])),
    ]
    x = decimals()
    for place in g.random.integers(len(steps), size=3):
        x = steps[place](x)
    return [g.Floor, g.Ceil, g.Round][g.random.integers(3)](g.Mul(x, 10.0))


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_a_random_chain_is_read_as_the_runtime_runs_it_or_refused(dtype, tmp_path):
    count, read_count = 40, 0
    for seed in range(count):
        g = Graph(dtype=dtype, seed=seed)
        model, ones = g.model(g.Mul("x", random_chain(g))), np.ones((1, 2))
        try:
            found = read(model, tmp_path)(ones)
        except InputError:
            continue
        read_count += 1
        assert np.array_equal(found, runtime_outputs(model, ones, (1, 2), dtype)), seed
    assert read_count >= count / 4
