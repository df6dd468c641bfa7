"""Random smooth loops, and their evaluation in Arb by formulas of their own."""

from fractions import Fraction

import numpy as np
from flint import arb, ctx

from accpm_cli.maths.polytope import Polytope
from accpm_cli.model.network import Layer, Network
from accpm_cli.model.problem import Mode, System

PRECISION = 1200
FORMULAS = {
    "tanh": lambda a: a.tanh(),
    "softplus": lambda a: a.max(0) + (-abs(a)).exp().log1p(),
    "softsign": lambda a: a / (1 + abs(a)),
    "elu": lambda a: a.max(0) + a.min(0).expm1(),
    "erf": lambda a: a.erf(),
    "atan": lambda a: a.atan(),
    "sin": lambda a: a.sin(),
    "cos": lambda a: a.cos(),
    "sinc": lambda a: a.sin() / a if abs(a) > 1e-200 else 1 + arb(0, a * a),
    "exp": lambda a: a.exp(),
    "square": lambda a: a * a,
    "log": lambda a: a.log(),
    "sqrt": lambda a: a.sqrt(),
    "sqrt+": lambda a: a.sqrt() if a > 0 else arb(0),
    "reciprocal": lambda a: 1 / a,
}
POSITIVE = ("log", "sqrt", "sqrt+", "reciprocal")


def ball(value):
    if isinstance(value, Fraction):
        return arb(value.numerator) / value.denominator
    return value if isinstance(value, arb) else arb(float(value))


def balls(values):
    return np.vectorize(ball, otypes=[object])(values)


def precisely():
    return ctx.workprec(PRECISION)


def evaluate(network, x):
    signals = [x]
    for layer in network.layers:
        a = balls(layer.bias) + sum(balls(W) @ signals[source] for source, W in layer.terms)
        if layer.function == "product":
            signals.append(a[: len(a) // 2] * a[len(a) // 2 :])
        elif layer.function:
            signals.append(np.array([FORMULAS[layer.function](entry) for entry in a]))
        else:
            gates = zip(a, layer.below.tolist(), layer.above.tolist(), strict=True)
            signals.append(np.array([v.min(0) * low + v.max(0) * high for v, low, high in gates]))
    return signals[-1]


def step(system, x):
    """The next state of a system with one mode and at most a box of limits."""
    (mode,), u = system.modes, evaluate(system.network, x)
    if system.offset_at is not None:
        u = u - evaluate(system.network, balls(system.offset_at))
    if system.limits is not None:
        ends = zip(u, *(corner.tolist() for corner in system.limits.bounds), strict=True)
        u = np.array([entry.max(low).min(high) for entry, low, high in ends])
    following = balls(mode.A) @ x + balls(mode.B) @ u + balls(mode.c)
    return following + (0 if system.dynamics is None else evaluate(system.dynamics, np.r_[x, u]))


def random_graph(rng, inputs, outputs, wide=False):
    """A few layers of any kinds, with skip connections."""
    widths, layers = [inputs], []
    for index in range(depth := rng.integers(1, 5)):
        kind = rng.choice([*FORMULAS, "product", "product", "", ""])
        width = 18 if wide and index < depth - 1 else rng.integers(1, 4)
        rows = width * (2 if kind == "product" else 1)
        sources = [s for s in range(index + 1) if s == index or rng.random() < 0.4]
        terms = tuple((s, rng.normal(0, 0.6, (rows, widths[s])) / widths[s]) for s in sources)
        bias = rng.normal(0, 0.5, rows) * (rng.random(rows) < 0.7) + 6 * (kind in POSITIVE)
        layers.append(Layer.smooth(str(kind), terms, bias) if kind else Layer.relu(terms, bias))
        widths.append(width)
    terms = tuple((s, rng.normal(0, 0.5, (outputs, widths[s])) / widths[s]) for s in (0, depth))
    return Network(inputs, (*layers, Layer.linear(terms, rng.normal(0, 0.1, outputs))))


def random_smooth_system(rng):
    while True:
        n, m = rng.integers(1, 4), rng.integers(1, 3)
        A, B = rng.normal(0, 0.3, (n, n)), rng.normal(0, 0.3, (n, m))
        system = System(
            (Mode(A, B, np.zeros(n), Polytope.everything(n)),),
            random_graph(rng, n, m, wide=rng.random() < 0.4),
            rng.normal(0, 0.1, n) if rng.random() < 0.4 else None,
            Polytope.box([-0.5] * m, [0.3] * m) if rng.random() < 0.5 else None,
            dynamics=random_graph(rng, n + m, n) if rng.random() < 0.8 else None,
        )
        if system.network.is_smooth or (system.dynamics and system.dynamics.is_smooth):
            return system
