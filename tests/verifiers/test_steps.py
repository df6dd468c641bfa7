"""One step of a tube or of a flow, from forms that carry no allowance, against exact arithmetic."""

from dataclasses import replace

import numpy as np
import pytest
from flint import arb

from accpm_cli.model.cells import Cells
from accpm_cli.model.network import Layer, Network
from accpm_cli.verifiers.boxes import flow
from accpm_cli.verifiers.boxes.cells import inside, misses
from accpm_cli.verifiers.boxes.forms import Forms
from accpm_cli.verifiers.boxes.gates import Apart
from accpm_cli.verifiers.boxes.rounding import gamma_for
from accpm_cli.verifiers.boxes.tube import Tube
from tests.support.forms import GAMMA, around, at, exact_ends, rough, rounded_up
from tests.support.lines import frame_of, gate, line, linear, mode
from tests.support.rationals import exactly, successor
from tests.support.smooth import balls, evaluate, precisely

COUNT = 24


def cancelling(rng, vector, kinds, width):
    """Layers of these kinds, of which one takes sums that all but vanish at the vector."""
    layers, signal, chosen = [], vector, rng.integers(len(kinds) + 1)
    for index, kind in enumerate([*kinds, "linear"]):
        rows = len(vector) if index == len(kinds) else width if index < 2 else 2
        W = rng.normal(size=(rows * (1 + (kind == "product")), len(signal)))
        if index == chosen and signal.any():
            W -= np.outer(W @ signal, signal) / (signal @ signal)
        terms, bias = ((index, W),), np.zeros(len(W))
        slopes = {"linear": bias + 1, "leaky": bias + 0.3}
        if kind in slopes:
            layers.append(Layer(terms, bias, slopes[kind], bias + 1))
        else:
            layers.append(Layer.smooth(kind, terms, bias))
        signal = layers[-1].gated((W @ signal)[None])[0]
    return Network(len(vector), tuple(layers))


@pytest.mark.parametrize(
    ("kinds", "width"),
    [
        ([], 3),
        (["leaky"], 3),
        (["leaky"] * 3, 3),
        (["tanh", "sin"], 3),
        (["product"], 3),
        (["leaky", "leaky", "tanh"], 17),
    ],
)
@pytest.mark.parametrize("seed", range(6))
def test_a_step_holds_the_output_of_a_network_whose_sums_cancel(seed, kinds, width):
    rng = np.random.default_rng(seed)
    vector = rng.normal(size=2)
    network = cancelling(rng, vector, kinds, width)
    frame = frame_of(replace(linear(np.zeros((2, 2))), network=network))
    (x, point), gamma = around(rng, vector, 2, COUNT), gamma_for(frame, 1)
    kinked = set(kinds) == {"leaky"}
    with np.errstate(all="ignore"), precisely():
        true = evaluate(network, balls(vector))
        for apart in [None, Apart(2, np.eye(2))][: 1 + kinked]:
            y = Tube.of(frame, x, 1, gamma, apart).states[1]
            room = np.abs(exactly(y.Z[:, 3:])).sum(axis=1) + exactly(y.error)
            assert (np.abs(balls(at(y.Z, point)) - true[:, None]) <= balls(room)).all()


@pytest.mark.parametrize("modes", [1, 2])
@pytest.mark.parametrize("seed", range(6))
def test_a_step_holds_a_next_state_that_cancels(seed, modes):
    rng = np.random.default_rng(seed)
    (rate, other), vector = rng.normal(size=2), rng.normal(size=1)
    edge = vector[0] + 1e-3
    both = mode(rate, -rate * vector[0], high=edge), mode(other, low=edge)
    system = line(*both[:modes])
    frame, (x, _) = frame_of(system), around(rng, vector, 1, COUNT)
    true = successor(system, exactly(vector))[0]

    def holding(y):
        least, most = exact_ends(y, exactly(np.eye(1)))
        return (least[0] <= true) & (true <= most[0])

    tube = Tube.of(frame, x, 1, GAMMA)
    assert set(tube.box[holding(tube.states[1])]) == set(range(COUNT))
    assert holding(flow.advance(frame, x, GAMMA)).all()


def test_a_gate_that_nothing_reads_must_be_defined_all_the_same():
    logarithm = gate("log", 1, 1).layers[0]
    network = Network(1, (logarithm, Layer.linear(((0, np.ones((1, 1))),), np.zeros(1))))
    x = Forms.of_boxes(np.array([[0.0, -2.0]]), np.ones((1, 2)), GAMMA)
    with np.errstate(all="ignore"):
        y = Tube.of(frame_of(line(mode(0), network=network)), x, 1, GAMMA).states[1]
    assert np.isfinite(y.error[0]).tolist() == [True, False]


def test_a_weight_that_underflows_in_a_product_still_counts():
    # x+ = 2^-1200 x, by way of two layers.
    network = gate("abs", 2.0**-600, 0, 2.0**-600)
    x = Forms(np.full((1, 2, 1), 2.0**1000) * [[1], [0]], np.zeros((1, 1)))
    y = Tube.of(frame_of(line(mode(0), network=network)), x, 1, GAMMA).states[1]
    assert y.ends(GAMMA)[1] >= 2.0**-200


def test_a_flow_has_no_enclosure_where_no_mode_acts():
    frame = frame_of(line(mode(0.5, 0, -1, 0), mode(0.25, 0, 0, 1)))
    x = Forms.of_boxes(np.array([[0.5, 2.0]]), np.array([[0.75, 3.0]]), GAMMA)
    assert np.isfinite(flow.advance(frame, x, GAMMA).radius[0]).tolist() == [True, False]


def test_a_form_on_a_facet_neither_misses_the_cell_nor_lies_within_the_next():
    rng = np.random.default_rng(0)
    x, G = rough(rng, 3, 2, COUNT), rng.normal(size=(1, 1, 3))
    least, most = exact_ends(x, exactly(G[0]))
    for row in range(COUNT):
        one = x.take(np.array([row]))
        reached, passed = rounded_up(least[:, [row]]), np.nextafter(rounded_up(most[:, [row]]), -99)
        assert not misses(Cells(G, reached), one, GAMMA)
        assert misses(Cells(G, reached - 1e-9), one, GAMMA)
        assert not inside(Cells(G, passed), one, GAMMA)
        assert inside(Cells(G, passed + 1e-9), one, GAMMA)


def test_the_values_reach_their_ends_whatever_the_state():
    rng = np.random.default_rng(0)
    x, (lower, upper) = rough(rng, 1, 2, 4), np.sort(rng.normal(size=(2, 16)), axis=0)
    both, state = (
        flow.with_values(x, flow.sliced((lower, upper), ()), GAMMA),
        exact_ends(x, exactly([[1]]))[1],
    )
    for sign, end in ((1, upper), (-1, lower)):
        _, most = exact_ends(both, exactly(np.c_[np.ones(16), sign * np.eye(16)]))
        assert (state + sign * exactly(end)[:, None] <= most).all()


def test_slices_tile_the_ranges():
    rng = np.random.default_rng(0)
    ranges = np.sort(rng.normal(size=(2, 3)) * [1e-20, 1, 1e9], axis=0)
    lower, upper = flow.sliced(tuple(ranges), (3, 1, 7))
    assert len({tuple(corner) for corner in lower.T}) == 21
    for low, high, ends in zip(lower, upper, ranges.T, strict=True):
        low, high = np.unique(low), np.unique(high)
        assert [*low, ends[1]] == [ends[0], *high]


def test_a_wrapped_angle_is_whole_true_turns_from_where_it_was():
    rng, frame = np.random.default_rng(0), frame_of(line(mode(1), angles=(0,)))
    x = rough(rng, 1, 1, COUNT, 1e4)
    y = flow.wrapped(frame, x, np.zeros((1, 1)), GAMMA)
    turns = np.round((x.Z[:, 0] - y.Z[:, 0]) / (2 * np.pi))
    assert turns.any()
    with precisely():
        miss = balls(x.Z[:, 0]) - balls(y.Z[:, 0]) - balls(turns) * 2 * arb.pi()
        assert (np.abs(miss) + balls(x.error) <= balls(y.error)).all()


@pytest.mark.parametrize("ellipsoid", [False, True])
@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("scale", [1.0, 2.0**-540])
def test_a_simplified_enclosure_holds_the_one_that_it_replaces(scale, n, ellipsoid):
    rng, frame = np.random.default_rng(n), frame_of(linear(np.eye(n)))
    x, directions = rough(rng, n, 8 * n, 12, scale), np.r_[np.eye(n), rng.normal(size=(2, n))]
    y = flow.advance(frame, x, GAMMA, np.eye(n) if ellipsoid else None)
    assert y.columns < x.columns

    def furthest(forms):
        Z = np.tensordot(exactly(directions), exactly(forms.Z), 1)
        ball = np.isin(np.arange(1, forms.columns), range(1 + n, 1 + 2 * n)) & ellipsoid
        flat = np.abs(Z[:, 1:][:, ~ball]).sum(axis=1) + np.abs(exactly(directions)) @ exactly(
            forms.error
        )
        return balls(Z[:, 0] + flat) + np.sqrt(
            balls(exactly(np.square(Z[:, 1:][:, ball]).sum(axis=1)))
        )

    with precisely():
        assert (furthest(x) <= furthest(y)).all()


def test_only_the_ellipsoid_counts_by_its_length_in_a_gate():
    # The box's own generators take x1 + x2 up to 2. Their length falls short of the kink at 1.5.
    hidden = Layer.relu(((0, np.ones((1, 2))),), np.full(1, -1.5))
    network = Network(2, (hidden, Layer.linear(((1, np.ones((2, 1))),), np.zeros(2))))
    frame = frame_of(replace(linear(np.zeros((2, 2))), network=network))
    x = flow.with_ellipsoid(Forms.of_boxes(-np.ones((2, 1)), np.ones((2, 1)), GAMMA))
    assert (flow.advance(frame, x, GAMMA, np.eye(2)).ends(GAMMA)[1] >= 0.5).all()
