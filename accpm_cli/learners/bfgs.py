"""A small quasi-Newton method. Importing SciPy's would take longer than most of its uses."""

from collections.abc import Callable

import numpy as np

from ..clock import tick
from ..maths.arrays import Floats

_BACKTRACKS = 12
_FEW_STEPS = 3


def minimise(
    objective: Callable[[Floats], tuple[float, Floats]], x: Floats, steps: int, enough: float = 0.0
) -> Floats:
    """BFGS with backtracking, on a function that returns its value and its gradient.

    It ends early once a few steps together gain less than `enough`.
    """
    value, gradient = objective(x)
    values = [value]
    inverse = np.eye(len(x)) * (0.1 / np.linalg.norm(gradient))
    for _ in range(steps):
        step = -inverse @ gradient
        for _ in range(_BACKTRACKS):
            tick()
            new_value, new_gradient = objective(x + step)
            if new_value < value + 1e-4 * (step @ gradient):
                break
            step /= 3
        else:
            break
        change = new_gradient - gradient
        if (bend := step @ change) > 0:
            image = inverse @ change
            inverse += np.outer(step, step) * ((1 + change @ image / bend) / bend)
            inverse -= (np.outer(step, image) + np.outer(image, step)) / bend
        x, value, gradient = x + step, new_value, new_gradient
        values.append(value)
        if len(values) > _FEW_STEPS and values[-1 - _FEW_STEPS] - value < enough:
            break
    return x
