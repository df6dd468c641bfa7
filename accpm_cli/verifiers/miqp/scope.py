"""The loops that a MIQP can describe."""

from ...errors import InputError
from ...model.problem import Problem
from ...model.uncertainty import Uncertainty


def require_suited(problem: Problem) -> None:
    """Raise InputError unless the loop is certain and piecewise affine, with regions of states."""
    if limit := _limit(problem):
        verifier = problem.settings.verifier
        raise InputError(f"the verifier {verifier} takes {limit}: use `--verifier boxes`")


def _limit(problem: Problem) -> str | None:
    if problem.hold is not None:
        return "no differential equation, unless it is sampled by zoh, euler or rk4"
    if problem.is_robust:
        uncertainty = problem.uncertainty or Uncertainty()
        keys = [f"uncertain parameter such as {name}" for name in uncertainty.names[:1]]
        keys += ["`plant.disturbance`"] * bool(len(uncertainty.disturbance.used))
        keys += ["`controller.noise`"] * bool(len(uncertainty.noise.used))
        return "no " + (" and no ".join(keys) or "`equilibrium.settle`")
    if smooth := sorted({x.function for graph in problem.graphs for x in graph.layers} - {""}):
        return f"only piecewise-affine loops, and this one has {', '.join(smooth)}"
    if any(mode.guard for mode in problem.modes):
        return "no regions over the input, unless `controller.limits` keeps it inside them"
    return None
