"""Both checkers on forged proofs of the user's own V."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.maths.polytope import Polytope
from tests.certificate.cases import solved
from tests.support.own_v import with_v

pytestmark = pytest.mark.parametrize("exact", [False, True])
PLANTS = {
    "flow": lambda more: {"rates": [f"x^3 - x + {more}"]},
    "map": lambda more: {"next": [f"0.5 * x + 0.5 * x^3 + {more}"]},
    "short": lambda more: {"next": [f"x + 1e-4 * (x^3 - x + {more})"]},
}


def cubic(kind, V="tanh(x^2)", more="0"):
    """Exactly the states with |x| < 1 converge."""
    return with_v(V, PLANTS[kind](more), [-2], [2])


@cache
def proved(kind):
    """With a small centre, so that the storey has to carry the region."""
    return lyap.verify(replace(cubic(kind), scale=0.45))


def with_storey(result, **changes):
    return replace(result, proof=replace(result.proof, storey=replace(result.storey, **changes)))


@pytest.mark.parametrize("kind", PLANTS)
def test_a_raised_level_is_rejected(kind, exact):
    true = lyap.roa_level(cubic(kind))
    assert lyap.check(true, exact=exact)
    raised = replace(true, level=np.tanh(1.01))
    assert "level" in lyap.check(raised, exact=exact).reason
    assert "own V" in lyap.check(with_storey(raised, top=1.02), exact=exact).reason


@pytest.mark.parametrize("kind", PLANTS)
def test_a_thin_dip_of_v_is_found(kind, exact):
    true = proved(kind)
    for depth, valid in ((1e-12, True), (0.2, False)):
        V = f"tanh(x^2 - {depth} * exp(-1e6 * (x - 0.5)^2))"
        forged = replace(true, problem=replace(cubic(kind, V), scale=0.45))
        assert lyap.check(forged, exact=exact).valid == valid


def test_a_wall_may_not_be_dropped_or_moved(exact):
    true = solved("storey")
    for walls in (Polytope.everything(1), Polytope(np.eye(1), np.array([0.5]))):
        assert not lyap.check(with_storey(true, walls=walls), exact=exact)


def test_the_centre_lies_in_the_region(exact):
    true = solved("storey-grown")
    assert not lyap.check(with_storey(true, centre=9 * true.storey.level), exact=exact)
    assert not lyap.check(with_storey(true, level=9 * true.storey.level), exact=exact)


def test_the_whole_roi_needs_an_infinite_level(exact):
    true = solved("storey")
    assert not lyap.check(replace(true, whole_roi=True, roa_volume=true.roi_volume), exact=exact)


def test_another_v_makes_it_stale(exact):
    true = proved("map")
    assert lyap.check(true, spec=cubic("map"), exact=exact)
    assert "own V" in lyap.check(true, spec=cubic("map", "tanh(2 * x^2)"), exact=exact).reason
    assert not lyap.check(replace(true, problem=replace(true.problem, lyapunov=None)), exact=exact)
