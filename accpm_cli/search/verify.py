"""`verify`: from a problem to a verdict."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..claims.result import Result
from ..maths.arrays import Floats
from ..model.problem import Problem
from ..verifiers.boxes.decrease import FailsAtAPoint
from ..verifiers.budget import Budget
from .cuts.witness import Impossible
from .dynamics.aims import Aim, with_each_aim
from .dynamics.interface import Dynamics
from .dynamics.map import Map
from .level.sets import best_set
from .orders import conclusion, lowest_order, orders_of
from .widening import reshaped

_SHARE_OF_RADIUS = 0.5
_BOXES_BESIDE_KINK = 50_000


def stages(budget: Budget, problem: Problem, samples: Floats) -> Result:
    return with_each_aim(budget, problem, partial(_verified, budget, samples))


def _verified(budget: Budget, samples: Floats, aim: Aim, problem: Problem) -> Result:
    if isinstance(dynamics := aim(problem), Result):
        return dynamics
    if refusal := dynamics.outside_roi():
        return refusal
    orders = orders_of(problem)
    found = lowest_order(budget, dynamics, orders, samples)
    if isinstance(found.outcome, FailsAtAPoint) and dynamics.frame.loop.is_held:
        # Some paths have no next sample, so V can fall only on a part of the ROI.
        return best_set(budget, dynamics, orders, dynamics.cases(samples))
    if isinstance(outcome := found.outcome, Impossible):
        # A second equilibrium tells the user more than any other witness.
        plainer = found.candidates.second_equilibrium(orders[-1], outcome.witness.states)
        found = replace(found, outcome=plainer or _nearer(budget, dynamics, outcome))
    return reshaped(budget, dynamics, conclusion(budget, found))


def _nearer(budget: Budget, dynamics: Dynamics, found: Impossible) -> Impossible:
    """A witness from right beside a kink at the equilibrium, if there is one; or else this one.

    Only such a witness tells the user that a smaller scale would not help.
    """
    problem, witness, order = dynamics.problem, found.witness, found.order
    fixed = dynamics.frame.is_smooth or problem.keep_in_roi or problem.settings.epsilon is not None
    if fixed or not isinstance(dynamics, Map) or dynamics.point.matrix is not None:
        return found
    shrink = float(dynamics.radius(order).min() / np.abs(dynamics.box).max())
    small = replace(dynamics, scale=_SHARE_OF_RADIUS * shrink * dynamics.scale)
    if dynamics.fails_at_any_scale(witness, order) or not small.point.has_room(small.roi, order):
        return found
    logged = len(budget.log)
    nearer = lowest_order(
        budget, small, [order], witness.states, prove=False, effort=_BOXES_BESIDE_KINK
    ).outcome
    if isinstance(nearer, Impossible):
        return nearer
    del budget.log[logged:]
    return found
