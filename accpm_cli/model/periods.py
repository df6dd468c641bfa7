"""Show from the graph itself that a loop has the period 2 pi in an angle.

Turning the angle once changes each signal by a rational number of turns. That must be a whole
number wherever it enters a sine or a cosine, and zero wherever it enters any other gate.
"""

from __future__ import annotations

from functools import reduce
from operator import add

import numpy as np

from ..maths.functions import FUNCTIONS
from ..maths.rational import Rational
from .disturbed import widened
from .domain import lifted
from .network import Network
from .problem import Problem, System


def problem_period_fault(problem: Problem, axis: int) -> str | None:
    """As `period_fault`, for the nominal loop and under all uncertain values."""
    fault = period_fault(problem.system, axis)
    if fault or problem.uncertainty is None:
        return fault
    return period_fault(widened(problem.system, problem.uncertainty), axis)


def period_fault(system: System, axis: int) -> str | None:
    """Why a whole turn of this state is not shown to turn the next state by just as much."""
    turn = Rational.identity(system.network.inputs)[axis]
    if system.keep_in is not None:
        return "`keep_in_roi` keeps it in the ROI"
    if any(lifted(mode).F[:, axis].any() for mode in system.modes):
        return "the plant's domain or regions bound it"
    u = _change(system.network, turn)
    if u is None or u.num.any():
        return "the controller reads it other than through sin, cos or tan of whole multiples"
    n = len(turn)
    extra: Rational | None = Rational.zeros(n * len(system.modes))
    if system.dynamics is not None:
        extra = _change(system.dynamics, Rational.join([turn, u]))
    if extra is None:
        return "the plant reads it other than through sin, cos or tan of whole multiples"
    changes = Rational.of(np.vstack([mode.A for mode in system.modes])) @ turn
    wanted = Rational.join([turn * int(system.hold is None)] * len(system.modes))
    if len(extra) != len(changes) or not (changes + extra).equals(wanted):
        if system.hold is not None:
            return "it must enter the rates only through sin or cos"
        return "it must enter its own update with weight 1, and the others' only through sin or cos"
    return None


def _change(network: Network, turns: Rational) -> Rational | None:
    """The output's change when the input changes by so many turns; None if it is not constant."""
    signals = [turns]
    for layer in network.layers:
        parts = (Rational.of(W) @ signals[s] for s, W in layer.terms if signals[s].num.any())
        a = reduce(add, parts, Rational.zeros(len(layer.bias)))
        if not layer.function:
            fixed, passed = a.num[layer.below != layer.above], a * Rational.of(layer.above)
        else:
            periodic = layer.function in FUNCTIONS and FUNCTIONS[layer.function].periodic
            fixed, passed = a.num % a.den if periodic else a.num, Rational.zeros(layer.width)
        if np.any(fixed):
            return None
        signals.append(passed)
    return signals[-1]
