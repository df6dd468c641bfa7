"""Whether a claim is false at one state, by simulation in rationals or in balls.

Boxes treat the ways out of a set as closed, so they also fail where a path only touches a facet.
"""

from __future__ import annotations

import math

from ...maths.balls import Balls
from ...maths.polytope import Polytope
from ...maths.rational import Rational
from ...model.loop import Loop
from ..obligations import Falls, Moves, Obligation, Stays


def is_false_at(claim: Obligation, x: Rational) -> bool:
    """A grown box may yet arrive, and a tangent loop is not the true one: neither is ever false.

    Nor is a claim about a flow, which this does not simulate.
    """
    loop, centre = claim.subject.loop, claim.subject.centre
    if isinstance(claim, Moves):
        return any(following.equals(x) for following in loop.successors(x).values())
    if claim.subject.is_tangent or loop.is_flow or not isinstance(claim, Falls | Stays):
        return False
    if _is_outside(claim.roi, Balls(x)):
        return False
    P, order = Balls(Rational.of(claim.P)), len(claim.P) // loop.n - 1

    def value(path: list[Balls]) -> Balls:
        z = Balls.join([state - centre for state in path[: order + 1]])
        return z @ (P @ z)

    if isinstance(claim, Falls):
        paths = _paths(loop, x, order + 1)
        counted = (path for path in paths if value(path).high.fractions()[0] < claim.level)
        return any((value(path[1:]) - value(path)).low.num[0] >= 0 for path in counted)
    endless = math.isinf(claim.level)
    return any(
        _is_outside(claim.roi, path[1])
        or all(_is_outside(mode.region, path[-1]) for mode in loop.system.modes)
        for path in _paths(loop, x, 1 if endless else max(order, 1))
        if endless or value(path).high.fractions()[0] < claim.level
    )


def _paths(loop: Loop, x: Rational, steps: int) -> list[list[Balls]]:
    paths = [[Balls(x)]]
    for _ in range(steps):
        paths = [[*path, end] for path in paths for end in loop.images(path[-1]).values()]
    return paths


def _is_outside(polytope: Polytope, x: Balls) -> bool:
    return bool((x.mapped(polytope.exact[0], -polytope.exact[1]).low.num > 0).any())
