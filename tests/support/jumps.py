"""Loops of one state that jump, whose paths can be worked out on paper."""

import accpm_cli as lyap


def _line(update, low, high, plant=None, **sections):
    plant = {"next": [update]} | (plant or {})
    roi = {"lower": low, "upper": high}
    return lyap.make_problem(states=["x"], plant=plant, roi=roi, **sections)


def relay(more="0", settle=0.3, **sections):
    """Each path ends in a cycle of 2 steps, at 1/15 from 0."""
    update = f"0.5 * x - 0.1 * sign(x) + {more}"
    return _line(update, -1, 1, equilibrium={"settle": settle}, **sections)


def climber(more="0", goal=2, **sections):
    """It gains 0.3 in a step below 1, and 0.5 above. From 0 it is at 2.2 after 6 steps."""
    update = f"x + where(x < 1, 0.3, 0.5) + {more}"
    return _line(update, 0, 0.5, goal={"lower": goal, "upper": float("inf")}, **sections)
