"""`roa_level`: certify as large a sublevel set of V as can be found."""

from __future__ import annotations

import math
from dataclasses import replace

from ..claims.result import Result, Status
from ..maths.arrays import Floats
from ..model.problem import Problem
from ..verifiers.budget import Budget
from .answer import merit, share_of
from .bisection import inner_certificate
from .dynamics.aims import Aim, with_each_aim
from .dynamics.interface import Dynamics
from .haven import with_haven
from .level.sets import NEARLY_ALL, best_set
from .orders import conclusion, lowest_order, orders_of
from .storey.building import highest_storey, on_core

PREFERENCE = 1.5
"""A region that only settles replaces one that converges if it is this many times as large."""
_SHARE_OF_CORE = 0.4
CORE_BOXES = 60_000
"""A core that takes more is a little smaller instead: what is built on it makes that up."""


def stages(budget: Budget, problem: Problem, samples: Floats) -> Result:
    if problem.lyapunov is not None:
        return on_core(highest_storey, budget, quick_core(budget, problem, samples))
    return _largest(budget, problem, samples)


def quick_core(budget: Budget, problem: Problem, samples: Floats) -> Result:
    """A region to build on."""
    with budget.share(_SHARE_OF_CORE):
        core = _largest(budget, problem, samples, CORE_BOXES)
    return with_haven(budget, core)


def _largest(budget: Budget, problem: Problem, samples: Floats, most: float = math.inf) -> Result:
    def search(aim: Aim, problem: Problem) -> Result:
        if isinstance(dynamics := aim(problem), Result):
            return dynamics
        return dynamics.outside_roi() or largest_set(budget, dynamics, samples, most)

    return with_each_aim(budget, problem, search, share_of, PREFERENCE)


def largest_set(
    budget: Budget, dynamics: Dynamics, samples: Floats, most: float = math.inf
) -> Result:
    """The best certificate of at most so many boxes, or why there is none."""
    orders = orders_of(dynamics.problem)
    best = best_set(budget, dynamics, orders, dynamics.cases(samples), most=most)
    if best.interrupted or budget.remaining <= 0:
        return best
    if best.proof is None:
        # The paper's search ends in a witness, where the shaping can only fail.
        return inner_certificate(budget, dynamics, samples)
    if best.status is not Status.CERTIFIED or share_of(best) < NEARLY_ALL:
        return best
    with budget.share(0.5):
        whole = conclusion(budget, lowest_order(budget, dynamics, [best.order or 0], samples))
    return replace(max(best, whole, key=merit), interrupted=whole.interrupted)
