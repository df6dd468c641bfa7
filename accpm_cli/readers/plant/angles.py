"""The states in which the loop repeats after a whole turn."""

from collections.abc import Sequence

from ...model.periods import problem_period_fault
from ...model.problem import Problem
from ..syntax.faults import Place, describe


def read_axes(names: Sequence[str] | None, states: Sequence[str], place: Place) -> list[int]:
    """Those of the states that a list names, in its order."""
    axes: list[int] = []
    for index, name in enumerate(names or () if states else ()):
        from ..expressions.tokens import as_name, nearest

        labels = [as_name(label) for label in states]
        if labels.count(as_name(name)) != 1:
            found = f"{describe(name)}; {nearest(name, states)}"
            (place / index).expected("the label of one state", found)
        elif (axis := labels.index(as_name(name))) in axes:
            (place / index).expected("each state once", f"{describe(name)} again")
        else:
            axes.append(axis)
    return axes


def check_periods(problem: Problem, axes: Sequence[int], place: Place) -> None:
    for index, axis in enumerate(axes):
        if reason := problem_period_fault(problem, axis):
            wanted = "a state in which the loop has the period 2 pi"
            (place / index).expected(wanted, f"{describe(problem.states[axis])}: {reason}")
