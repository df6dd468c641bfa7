"""The exact premises of a failing start. They are all of its proof."""

from __future__ import annotations

import numpy as np

from ..claims.proof import FailingStart
from ..claims.result import Result
from ..maths.rational import Rational
from ..model.loop import projects
from ..model.uncertainty import Uncertainty
from .exact.path import MOST_STEPS, is_shown_to_fail
from .faults import require


def require_failing(result: Result, witness: FailingStart) -> None:
    problem, values = result.problem, witness.values
    uncertainty, always = problem.uncertainty or Uncertainty(), problem.require.always
    require(
        all(np.isfinite(part).all() for part in (witness.start, values, witness.time))
        and 0 < len(values) <= (1 if problem.hold == 0 else MOST_STEPS)
        and 0 <= witness.time <= (np.inf if problem.hold == 0 else problem.hold or 0)
        and FailingStart.BAND <= witness.breaks < len(always),
        "the witness's path has no possible length, or breaks something that the problem lacks",
    )
    require(
        (problem.starts.slack(Rational.of(witness.start)).num >= 0).all()
        and result.failed_at is not None
        and np.array_equal(result.failed_at, witness.start),
        "the witness does not start in the ROI, at the stated state",
    )
    fixed = values[:, list(uncertainty.constant)]
    require(
        ((uncertainty.values.lower <= values) & (values <= uncertainty.values.upper)).all()
        and (fixed == fixed[:1]).all(),
        "one of the witness's values is outside its range, or a constant one changes",
    )
    require(not len(uncertainty.rounding.used), "a witness cannot choose how float32 rounds")
    require(problem.goal is None or problem.hold is None, "a flow may pass its goal unseen")
    n, m = len(problem.near), problem.network.outputs
    require(
        not (projects(problem.system) and any(x.reads(slice(n, n + m)) for x in always)),
        "a limit cannot read an input that is projected",
    )
    require(
        result.equilibrium is None, "the file describes an equilibrium, but holds no proof of one"
    )
    require(is_shown_to_fail(problem, witness), "the witness's path is not shown to fail")
