"""A refutation must be about the state that the problem singles out.

About another state, even a contraction has a witness. Newton's method only adds conditions here:
what a witness shows about its own centre does not depend on it.
"""

from __future__ import annotations

import numpy as np

from ..claims.neighbourhood import is_within
from ..claims.proof import RobustWitness, UnstableWitness
from ..maths.arrays import Floats
from ..maths.rational import Rational
from ..model.frame import Frame, units_for
from ..model.loop import Loop
from ..model.newton import approximate
from ..model.problem import Problem
from ..verifiers.budget import StalledAtEquilibrium
from ..wording import state_text
from .faults import Invalid, require

_SAME_CENTRE = 1e-6
"""Another machine may round the centre differently, by this share of the way to the witness."""
_NEARER = 0.99
"""Of two equilibria that are about as near, either may be taken."""


def require_centre(problem: Problem, witness: RobustWitness) -> None:
    """V is centred where the loop rests under the middle values, or else on `near`."""
    from ..search.dynamics.disturbed import centred

    try:
        centre = centred(problem).frame.origin.floats()
    except StalledAtEquilibrium as fault:
        raise Invalid(str(fault)) from None
    way = np.abs((witness.states - centre) / witness.unit).max(axis=1).min()
    allowed = _SAME_CENTRE * way * witness.unit + 2 * np.spacing(np.abs(centre))
    require(
        (abs(witness.origin - Rational.of(centre)).floats() <= allowed).all(),
        f"the witness is about {state_text(witness.origin.floats())}, but the centre of V for "
        f"this problem is {state_text(centre)}",
    )


def require_nearest(problem: Problem, loop: Loop, witness: UnstableWitness) -> None:
    """Newton's method from `near` must find no equilibrium that is nearer."""
    from ..search.equilibrium import fixed_points

    lower, upper = problem.unscaled_roi.bounds

    def distance(x: Floats) -> float:
        return float(np.linalg.norm((x - problem.near) / (upper - lower)))

    if not (stated := distance(witness.origin.floats())):
        return
    frame = Frame.of(loop, Rational.of(problem.near), units_for(problem.unscaled_roi))
    for other in fixed_points.exact(frame, approximate(frame, np.zeros((loop.n, 1)))):
        x = other.x.floats()
        rival = other.is_equilibrium() and is_within(other.at, problem.near, problem.within)
        require(
            not (rival and distance(x) < _NEARER * stated),
            f"the witness is about {state_text(witness.origin.floats())}, but the equilibrium "
            f"{state_text(x)} is nearer to the intended one",
        )
