"""The gradient's graph, against differences of the graph itself."""

import numpy as np
import pytest

from accpm_cli.maths.functions import FUNCTIONS
from accpm_cli.model.gradient import WITHOUT_SLOPE, gradient
from accpm_cli.model.network import PRODUCT, Layer, Network


@pytest.mark.parametrize("function", ["", PRODUCT, *sorted({*FUNCTIONS} - {*WITHOUT_SLOPE})])
def test_it_is_the_slope(function):
    rng = np.random.default_rng(0)
    draw, rows = lambda *shape: rng.normal(size=shape), 4 * (1 + (function == PRODUCT))
    shift = 9.0 * (function in ("log", "sqrt", "sqrt+", "reciprocal"))
    slopes = np.ones((2, rows)) if function else np.c_[draw(2, rows - 2), [0, 1], [2, 2]]

    def gates(*terms):
        return Layer(terms, draw(rows) + shift, *slopes, function)

    hidden = (
        gates((0, draw(rows, 3))),
        Layer.smooth("tanh", ((1, draw(5, 4) / 4),), draw(5)),
        gates((0, draw(rows, 3) / 2), (2, draw(rows, 5) / 2)),
    )
    last = Layer.linear(
        tuple((s, draw(1, w)) for s, w in ((0, 3), (1, 4), (3, 4), (3, 4))), draw(1)
    )
    graph, x, h = Network(3, (*hidden, last)), rng.uniform(-1, 1, (200, 3)), 1e-6 * np.eye(3)
    differences = np.hstack([(graph(x + step) - graph(x - step)) / 2e-6 for step in h])
    assert gradient(graph)(x) == pytest.approx(differences, rel=1e-5, abs=1e-6)
