"""The last step of every search: the checker's premises, on its own result."""

from __future__ import annotations

import time
from dataclasses import replace

from ..claims.proof import FailingStart
from ..claims.result import Result, Status, failure_of
from ..claims.volume import roi_estimate
from ..clock import winding_up
from ..search.starts.failures import only_simulated
from . import premises
from .faults import fault_of


@winding_up()
def vetted(result: Result) -> Result:
    """The result, or `unknown` with no claim if `check` would refuse it before any box."""
    started = time.perf_counter()
    try:
        fault = fault_of(lambda: premises.established(result))
    except KeyboardInterrupt:
        # The work is done, so one Ctrl-C costs neither the proof nor this test of it.
        result = replace(result, interrupted=True)
        fault = fault_of(lambda: premises.established(result))
    if fault is not None and isinstance(witness := result.proof, FailingStart):
        # Simulation proposes such a witness, and only the premises can follow it.
        result = only_simulated(result, failure_of(result.problem, witness.breaks))
    elif fault is not None:
        result = Result(
            result.problem,
            Status.UNKNOWN,
            f"Undecided: the search's result is withdrawn, since it fails the checker's premises "
            f"({fault}); please report this, with the spec.",
            roi_volume=roi_estimate(result.problem).volume,
            seconds=result.seconds,
            boxes=result.boxes,
            log=result.log,
            samples=result.samples,
            interrupted=result.interrupted,
        )
    return replace(result, seconds=result.seconds + time.perf_counter() - started)
