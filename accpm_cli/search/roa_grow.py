"""`roa_grow`: a certified region, grown by boxes until it nearly fills the region of attraction."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ..claims.result import Result, Status
from ..maths.arrays import Floats
from ..model.problem import Problem
from ..verifiers.budget import Budget
from .answer import share_of
from .bisection import inner_certificate
from .dynamics.aims import Aim, with_each_aim
from .grow.growing import Growing
from .haven import with_haven
from .roa_level import CORE_BOXES, PREFERENCE, largest_set
from .starts.failures import failing_start
from .storey.building import on_core, worthwhile_storey
from .targets import by_any_means

_PLANE = 2
"""Up to so many states, the paper's search on a smaller ROI gives a good core soonest."""
_SHARE_OF_CORE, _SHARE_OF_HUNT = 0.4, 0.25


def stages(budget: Budget, problem: Problem, samples: Floats, target: float) -> Result:
    return by_any_means(
        budget, problem, target, partial(_around_core, budget, problem, samples, target)
    )


def _around_core(budget: Budget, problem: Problem, samples: Floats, target: float) -> Result:
    def search(aim: Aim, problem: Problem) -> Result:
        if isinstance(dynamics := aim(problem), Result):
            return dynamics
        if (dynamics.n <= _PLANE and not problem.is_robust) or dynamics.outside_roi():
            return inner_certificate(budget, dynamics, samples)
        with budget.share(_SHARE_OF_CORE):
            return largest_set(budget, dynamics, samples, CORE_BOXES)

    core = with_haven(budget, with_each_aim(budget, problem, search, share_of, PREFERENCE))
    core = on_core(worthwhile_storey, budget, core)
    if core.status is not Status.CERTIFIED:
        return core
    if core.whole_roi:
        return replace(core, inner_scale=core.inner_scale or core.scale, coverage=1.0)
    failure = (
        failing_start(core.problem, _SHARE_OF_HUNT * budget.remaining) if target == 1 else None
    )
    growing = Growing(budget, core, target, failure and failure[0].failed_at)
    growing.extend()
    return growing.result(required=True)
