"""Differential equations as specs, and the same by hand for SciPy's integrators."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp

import accpm_cli as lyap


@dataclass(frozen=True)
class Ode:
    plant: dict
    rates: Callable
    """Of the state and the input."""
    half_widths: tuple
    controller: dict = field(default_factory=dict)
    law: Callable = lambda _: 0.0
    method: str = "DOP853"

    def problem(self, hold=0, **sections):
        """Under continuous feedback, unless the input is held."""
        timing = {"sample_time": hold, "method": "exact"} if hold else True
        half = np.array(self.half_widths, dtype=float)
        if self.controller:
            sections["controller"] = self.controller | sections.get("controller", {})
        plant = self.plant | {"continuous": timing} | sections.pop("plant", {})
        return lyap.make_problem(plant=plant, roi={"lower": -half, "upper": half}, **sections)

    def after(self, x, time, hold=0, tolerance=1e-12):
        """The state at this time. With a `hold`, that is a whole number of samples."""
        for _ in range(round(time / hold) if hold else 1):
            u = self.law(x)
            path = solve_ivp(
                lambda _, y, u=u: self.rates(y, u if hold else self.law(y)),
                (0, hold or time),
                x,
                self.method,
                rtol=tolerance,
                atol=tolerance / 100,
            )
            x = path.y[:, -1] if path.success else np.full(len(x), np.inf)
        return x


VAN_DER_POL = Ode(
    {"rates": ["-x2", "x1 - (1 - x1^2) * x2"]},
    lambda x, _: [-x[1], x[0] - (1 - x[0] ** 2) * x[1]],
    (2.5, 3.5),
)
PENDULUM = Ode(
    {"rates": ["x2", "9.81 * sin(x1) - 0.1 * x2 + u1"]},
    lambda x, u: [x[1], 9.81 * np.sin(x[0]) - 0.1 * x[1] + u],
    (0.8, 2),
    {"gain": [-20, -5], "limits": {"lower": -6, "upper": 6}},
    lambda x: np.clip(-20 * x[0] - 5 * x[1], -6, 6),
)
WALL = Ode(
    {
        "modes": [
            {"A": [[0, 1], [10, 0]], "B": [0, 1], "region": {"F": [[1, 0]], "h": [0.1]}},
            {
                "A": [[0, 1], [-90, 0]],
                "B": [0, 1],
                "c": [0, 10],
                "region": {"F": [[-1, 0]], "h": [-0.1]},
            },
        ]
    },
    lambda x, u: [x[1], 10 * x[0] - 100 * max(x[0] - 0.1, 0) + u],
    (0.2, 1.5),
    {"gain": [-20, -6], "limits": {"lower": -4, "upper": 4}},
    lambda x: np.clip(-20 * x[0] - 6 * x[1], -4, 4),
)
STIFF = Ode(
    {"rates": ["x2", "sin(x1) - 700 * tanh(x1 + x2)"]},
    lambda x, _: [x[1], np.sin(x[0]) - 700 * np.tanh(x[0] + x[1])],
    (2, 2),
    method="LSODA",
)
ODES = {"van der Pol": VAN_DER_POL, "pendulum": PENDULUM, "wall": WALL, "stiff": STIFF}


def line(rate, lower, upper, hold=0, **sections):
    """One state, x1."""
    plant = {"rates": [rate], "continuous": {"sample_time": hold} if hold else True}
    plant |= sections.pop("plant", {})
    return lyap.make_problem(plant=plant, roi={"lower": lower, "upper": upper}, **sections)


def random_ode(rng, n, fastest):
    """Products, sines and a kink on a random matrix, one of whose modes decays so fast."""
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    A = rng.normal(size=(n, n)) - np.eye(n) - fastest * np.outer(turn[0], turn[0])
    (a, b, c, gain), (p, q, r) = rng.normal(size=(4, n)), rng.integers(n, size=(3, n))
    texts = [
        " + ".join(f"({A[i, j]}) * x{j + 1}" for j in range(n))
        + f" + ({a[i]}) * x{p[i] + 1} * x{q[i] + 1} + ({b[i]}) * sin(3 * x{r[i] + 1})"
        + f" + ({c[i]}) * (abs(x{q[i] + 1}) + u1)"
        for i in range(n)
    ]
    return Ode(
        {"rates": texts},
        lambda x, u: A @ x + a * x[p] * x[q] + b * np.sin(3 * x[r]) + c * (np.abs(x[q]) + u),
        (1,) * n,
        {"gain": gain[None], "limits": {"lower": -0.3, "upper": 0.3}},
        lambda x: np.clip(gain @ x, -0.3, 0.3),
    )
