"""Both checkers on forged proofs of loops that jump, and of goals."""

from dataclasses import replace

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.maths.polytope import Polytope
from tests.certificate.cases import equations, solved
from tests.support.jumps import climber, relay

pytestmark = pytest.mark.parametrize("exact", [False, True])


def with_proof(result, **changes):
    return replace(result, proof=replace(result.proof, **changes))


@pytest.mark.parametrize("side", ["x > 0.4", "x < 0.4", "abs(x - 0.4) < 1e-4", "x >= 0.5"])
@pytest.mark.parametrize(("name", "loop"), [("target", relay), ("goal", climber)])
def test_no_side_of_a_jump_may_be_dropped(name, loop, side, exact):
    """The proof is of the loop without that side. The climber's last is its ROI's face alone."""
    for throw, valid in ((1e-9, True), (-1000, False)):
        problem = loop(f"where({side}, {throw} * (1 + x^2), 0) + min(x + 9, 0)")
        assert lyap.check(replace(solved(name), problem=problem), exact=exact).valid == valid


def test_v_must_fall_on_both_sides_of_a_jump(exact):
    problem = equations("0.5 * x + 0.9 * sign(x - 0.7) + 0.8", -1, 1, -0.2)
    assert not lyap.check(replace(solved("jumps"), problem=problem), exact=exact)


def test_an_earlier_deadline_is_rejected(exact):
    assert not lyap.check(with_proof(solved("goal"), deadline=5.0), exact=exact)


def test_a_further_goal_is_rejected(exact):
    assert not lyap.check(replace(solved("goal"), problem=climber(goal=9)), exact=exact)
    assert "the goal" in lyap.check(solved("goal"), spec=climber(goal=1.9), exact=exact).reason


def test_a_box_that_the_cycle_leaves_is_rejected(exact):
    forged = replace(solved("target"), settles_within=np.array([0.09]))
    assert not lyap.check(forged, exact=exact)


def test_a_trap_must_be_returned_to(exact):
    """Every path passes this one at most once."""
    true = solved("target")
    trap = Polytope.box(np.array([0.105]), np.array([0.11]))
    assert not lyap.check(with_proof(true, trap=trap), exact=exact)
    rank = true.proof.returns.rank.copy()
    rank[np.flatnonzero(rank)[0]] = 0
    returns = replace(true.proof.returns, rank=rank)
    assert "return" in lyap.check(with_proof(true, returns=returns), exact=exact).reason
