"""Where a loop's memory rests and how far it goes, which give it a set point and an ROI.

Neither is part of the claim, which is about the memory as it starts. But `remove_offset` subtracts
the controller's value with its memory at rest.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..maths.arrays import Floats
from ..maths.balls import Undefined
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..model.deployment import FREE_REACHES, reach_of
from ..model.frame import Frame, units_for
from ..model.loop import Loop
from ..model.newton import approximate
from ..model.problem import Problem

_STARTS, _STEPS, _ROUNDS, _NEWTON_STEPS = 256, 40, 200, 8
_DIGITS, _AT_REST = 12, 1e-13
"""A rest is rounded to so many digits of its size, so that every machine finds the same one."""
_NUDGE = 2.0**-20


@np.errstate(all="ignore")
def at_rest(problem: Problem) -> Problem:
    """It comes with `near` where its memory starts, and no ROI for that. Raises InputError."""
    own, first, size = problem.own, problem.memory, len(problem.near)
    if problem.hold == 0:
        raise InputError("a memory counts samples, and this controller acts continuously")
    if problem.keep_in_roi:
        raise InputError("expected either a memory or `keep_in_roi`, found both")
    if problem.remove_offset and problem.recalled:
        problem = _with_offset(problem)
    lower, upper = (end[:own] for end in problem.unscaled_roi.bounds)
    unit = np.r_[units_for(Polytope.box(lower, upper)), np.ones(len(first))]
    try:
        frame = Frame.of(Loop.of(problem.system), Rational.of(problem.near), unit)
    except (Undefined, OverflowError):
        raise InputError("expected a loop that is defined with its memory at rest") from None
    rest = _rest(problem, frame)
    x = np.random.default_rng(0).uniform(lower, upper, (_STARTS, own))
    x, seen = np.c_[x, np.tile(first, (_STARTS, 1))], np.abs(first - rest)
    for _ in range(_STEPS):
        x = frame.states(frame.following(frame.deviations(x)))
        seen = np.fmax(seen, np.fmax.reduce(np.abs(x[:, own:] - rest), initial=0))
        if not len(x := x[((lower <= x[:, :own]) & (x[:, :own] <= upper)).all(axis=1)]):
            break
    reach, rows = reach_of(seen), np.eye(size)[own:]
    fixed = np.arange(len(rest)) >= len(rest) - problem.recalled * problem.remove_offset
    rest = np.where(fixed, rest, _rounded(rest, reach, problem))
    box = Polytope(np.vstack([rows, -rows]), np.r_[rest + reach, reach - rest])

    def longer(vector: Floats) -> Floats:
        return np.append(vector[:own], FREE_REACHES * reach)

    return replace(
        problem,
        near=np.r_[problem.near[:own], rest],
        unscaled_roi=problem.unscaled_roi.intersect(box),
        within=longer(problem.within),
        settle=None if problem.settle is None else longer(problem.settle),
    )


def _rest(problem: Problem, frame: Frame) -> Floats:
    """That of the equilibrium. If none is found, where it goes while the plant is at `near`."""
    own, y = problem.own, np.zeros((frame.n, 1))
    found = approximate(frame, y)
    for _ in range(_ROUNDS if not found.size else 0):
        if not np.isfinite(following := frame.following(y)).all():
            break
        y[own:] = following[own:]
    y = y if (np.abs(y) < 1 / _AT_REST).all() else 0 * y
    states = frame.states(np.hstack([found, approximate(frame, y)]))
    close = (np.abs(states - problem.near) <= problem.within)[:, :own].all(axis=1)
    rest = np.vstack([states[close], frame.states(y)])[0]
    if problem.remove_offset and problem.recalled:
        rest[-problem.recalled :] = problem.near[-problem.recalled :]
    return np.asarray(rest[own:])


def _with_offset(problem: Problem) -> Problem:
    """With the controller's memory where it stays under `near` and `steady_input`."""
    k, m, near = problem.recalled, problem.actuated, problem.near
    steady = np.zeros(m) if problem.steady_input is None else problem.steady_input[:m]
    u = np.clip(steady, *(end[:m] for end in (problem.limits or Polytope.everything(m)).bounds))
    added = problem.modes[0].B[-k:, :m] @ u

    def change(memory: Floats) -> Floats:
        states = np.c_[np.tile(near[:-k], (len(memory), 1)), memory]
        return np.asarray(problem.network(states)[:, m:] + added - memory)

    rest = near[None, -k:]
    for _ in range(_ROUNDS):
        rest = rest + change(rest)
    for _ in range(_NEWTON_STEPS if np.isfinite(change(rest)).all() else 0):
        nudges = _NUDGE * (1 + np.abs(rest))
        slopes = np.nan_to_num((change(rest + np.diag(nudges[0])) - change(rest)).T / nudges)
        rest = rest - np.linalg.lstsq(slopes, change(rest)[0], rcond=_NUDGE)[0]
    size = np.abs(np.r_[rest[0], added]).max()
    if not (np.abs(change(rest)) <= _AT_REST * size).all():
        raise InputError("`remove_offset` needs a memory that comes to rest at `equilibrium.near`")
    found = _rounded(rest[0], np.abs(rest[0]) + _NUDGE * size, problem)
    return replace(problem, near=np.r_[near[:-k], found], steady_input=np.r_[steady, found - added])


def _rounded(values: Floats, sizes: Floats, problem: Problem) -> Floats:
    """One that is all but a typed number of the set point becomes that."""
    typed = np.r_[0.0, problem.near, [] if problem.steady_input is None else problem.steady_input]
    found = []
    for value, size in zip(values.tolist(), sizes.tolist(), strict=True):
        nearest = typed[np.abs(typed - value).argmin()]
        if abs(nearest - value) > _AT_REST * size:
            nearest = round(value, _DIGITS - math.ceil(math.log10(size)))
        found.append(nearest)
    return np.array(found)
