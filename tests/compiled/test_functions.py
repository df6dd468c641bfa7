"""The kernel's own functions and their bands, against ball arithmetic."""

import numpy as np
import pytest

from accpm_cli import compiled
from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational
from accpm_cli.model.frame import Frame
from accpm_cli.model.loop import Loop
from accpm_cli.model.network import Layer, Network
from accpm_cli.model.problem import Mode, System
from accpm_cli.verifiers.boxes.forms import Forms
from accpm_cli.verifiers.boxes.gates import lift
from accpm_cli.verifiers.boxes.rounding import gamma_for
from tests.support.smooth import FORMULAS, POSITIVE, ball, precisely
from tests.verifiers.test_bands import probes, ranges

pytestmark = [
    pytest.mark.parametrize("name", FORMULAS),
    pytest.mark.parametrize("centre", [0.0, 0.7, -2.5, 30.0]),
]


@pytest.fixture(autouse=True)
def _kernel(monkeypatch):
    monkeypatch.setenv("LYAP_KERNEL", "wait")
    with compiled.using(compiled.Supply()), np.errstate(all="ignore"), precisely():
        assert compiled.is_on()
        yield


def one_gate(name, centre):
    """The centre, and the frame about it of a loop whose controller is the function."""
    centre, one = abs(centre) + 0.01 if name in POSITIVE else centre, np.ones((1, 1))
    last = Layer(((1, one),), np.zeros(1), np.ones(1), np.ones(1))
    network = Network(1, (Layer.smooth(name, ((0, one),), np.zeros(1)), last))
    system = System((Mode(one, one, np.zeros(1), Polytope.everything(1)),), network)
    return centre, Frame.of(Loop.of(system), Rational.of(centre), np.ones(1))


def test_the_band_holds_the_function(name, centre):
    rng, (centre, frame), g = np.random.default_rng(1), one_gate(name, centre), FORMULAS[name]
    middle, radius = ranges(rng, 75)
    x = Forms(np.array([[middle, radius]]), np.zeros((1, len(middle))))
    w, finite = lift(frame, x, gamma_for(frame, 1))[0], 0
    for box, (constant, slope, width) in enumerate(w.Z[1].T):
        if not np.isfinite([constant, slope, width, w.error[1, box]]).all():
            continue
        finite, at = finite + 1, centre + middle[box]
        points = probes(rng, name, at - radius[box], at + radius[box], slope / radius[box])
        for e in map(ball, [-1, 1, *((points - at) / radius[box]).clip(-1, 1)]):
            true = g(ball(centre) + ball(middle[box]) + ball(radius[box]) * e) - g(ball(centre))
            gap = abs(true - ball(constant) - ball(slope) * e)
            assert gap <= abs(ball(width)) + ball(w.error[1, box])
    assert finite > 30


def test_simulation_follows_the_function(name, centre):
    rng, (centre, frame), g = np.random.default_rng(2), one_gate(name, centre), FORMULAS[name]
    d = rng.normal(size=101) * 10.0 ** rng.uniform(-25, 2, 101)
    d = np.abs(d) if name in POSITIVE else d
    for each, found in zip(d, frame.stages[0](d[None])[1], strict=True):
        value = g(ball(centre))
        true = g(ball(centre) + ball(each)) - value
        assert abs(true - ball(found)) <= 1e-6 * abs(true) + 1e-15 * abs(value) + 1e-20 * abs(each)
