"""What a grid of starts says about margins. It shares no code with the package."""

import itertools

import numpy as np

from .simulation import Loop, evaluated

STARTS, STEPS, WINDOW = 1400, 4000, 100
AT_REST = 1e-4
"""A path has ended once it moves by less than this share of the ROI in a window."""
HALVINGS = 11


class Grid(Loop):
    """For a plant of `rates` with a sample time. A held input is followed in four RK4 steps."""

    def __init__(self, path):
        super().__init__(path)
        n, timing = len(self.lower), self._plant["continuous"]
        sides = np.linspace(self.lower, self.upper, round(STARTS ** (1 / n)) | 1).T
        self._starts = np.array(list(itertools.product(*sides)))
        self._parts = 1 if timing.get("method") == "rk4" else 4
        self._time = timing["sample_time"] / self._parts

    def holds(self, settle=None, **changes):
        """Whether every path stays in the domain, and comes to rest within `settle` of `near`."""
        domain, width = self._plant.get("domain", {}), self.upper - self.lower
        window, box = [], 10 * AT_REST * width if settle is None else settle
        for x, _ in self._paths(**changes):
            if not ((domain.get("lower", -1e3) <= x) & (x <= domain.get("upper", 1e3))).all():
                return False
            window.append(x)
            if len(window) == WINDOW * self._parts:
                if (np.ptp(window, axis=0) < AT_REST * width).all():
                    return bool((np.abs(x - self.near) <= box).all())
                window = []
        return False

    def edge(self, name, good, bad, settle=None):
        """The least failing value that bisection finds between two."""
        if self.holds(settle, **{name: bad}) or not self.holds(settle, **{name: good}):
            raise RuntimeError(f"{good} and {bad} do not bracket the margin of {name}")
        for _ in range(HALVINGS):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if self.holds(settle, **{name: middle}) else (good, middle)
        return bad

    def delay(self):
        return next(k for k in itertools.count() if not self.holds(delay=k + 1))

    def peak(self, expression):
        values = (
            evaluated([expression], self._names(states=x, inputs=u)) for x, u in self._first()
        )
        return max(each.max() for each in values)

    def settling(self, band):
        late = [k for k, (x, _) in enumerate(self._first()) if (np.abs(x - self.near) > band).any()]
        return late[-1] // self._parts + 1

    def _first(self):
        return itertools.islice(self._paths(), 4 * WINDOW * self._parts)

    def _paths(self, scale=1, gain=1, delay=0, **parameters):
        """The states and their inputs, at the start of each RK4 step."""
        x, h = self.near + scale * (self._starts - self.near), self._time
        rest, self.changed = self._input(self.near[None]), parameters
        waiting = [rest + 0 * x[:, :1]] * delay
        for _ in range(STEPS):
            waiting.append(rest + gain * (self._input(x) - rest))
            u = waiting.pop(0)
            for _ in range(self._parts):
                yield x, u
                a = self.rates(x, u)
                b = self.rates(x + h / 2 * a, u)
                c = self.rates(x + h / 2 * b, u)
                x = x + h / 6 * (a + 2 * b + 2 * c + self.rates(x + h * c, u))
