"""Hold a certified region against its spec, simulated with PyYAML, onnxruntime and SciPy.

It covers the keys that the sample loops use, and shares no code with the package.
"""

import ast
import operator
from functools import cache

import numpy as np
import yaml
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from tests.support.simulation import in_float64

DRAWS, FOLLOWED, STEPS = 400_000, 2000, 20_000
ROBUST_STEPS = 3000
FLOWS_FOLLOWED, FLOW_STEP = 300, 0.05
OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
FUNCTIONS = {"tanh": np.tanh, "sin": np.sin, "cos": np.cos, "tan": np.tan, "clip": np.clip}


class Loop:
    """States are rows, (count, n). Uncertain values take random ends of their ranges."""

    def __init__(self, path):
        self._spec = spec = yaml.safe_load(path.read_text())
        self._plant, self._controller = spec["plant"], spec.get("controller", {})
        files = {part["onnx"] for part in (self._plant, self._controller) if "onnx" in part}
        self._sessions = {name: in_float64(path.parent / name) for name in files}
        self.lower, self.upper = (np.array(spec["roi"][end], float) for end in ("lower", "upper"))
        near = spec.get("equilibrium", {}).get("near", 0)
        self.near, self.changed = np.zeros(len(self.lower)) + near, {}
        """`changed` holds values that replace those of some parameters."""
        self._rng = np.random.default_rng(0)

    @property
    def is_continuous(self):
        return self._plant.get("continuous", "rates" in self._plant) is True

    def step(self, x):
        """Under continuous feedback it takes the time FLOW_STEP."""
        if self.is_continuous:
            return _integrated(self.rates, x, FLOW_STEP)
        return self._next(x, self._input(x)) + self._drawn(self._plant.get("disturbance"), x.shape)

    def rates(self, x, u=None):
        return self._equations("rates", x, self._input(x) if u is None else u)

    def _input(self, x):
        u = self._policy(x + self._drawn(self._controller.get("noise"), x.shape))
        if self._controller.get("remove_offset"):
            u = u - self._policy(self.near[None]) + self._controller.get("steady_input", 0)
        if limits := self._controller.get("limits"):
            u = np.clip(u, limits["lower"], limits["upper"])
        return u

    def _next(self, x, u):
        plant = self._plant
        if "A" in plant:
            return x @ np.array(plant["A"]).T + u @ np.array(plant["B"]).T
        if "modes" in plant:
            return self._held(np.c_[x, u, np.ones(len(x))], x.shape[1])
        if "onnx" in plant:
            return self._network(plant, np.c_[x, u]) + plant.get("residual", False) * x
        if "next" in plant:
            return self._equations("next", x, u)
        time = float(evaluated([plant["continuous"]["sample_time"]], self._names(states=x))[0, 0])
        if plant["continuous"].get("method") == "euler":
            return x + time * self.rates(x, u)
        assert plant["continuous"].get("method", "exact") == "exact"
        return _integrated(lambda y: self.rates(y, u), x, time)

    def _equations(self, key, x, u):
        names = self._names(states=x, inputs=u)
        for name, text in self._plant.get("let", {}).items():
            names[name] = evaluated([text], names)[:, 0]
        return evaluated(self._plant[key], names)

    def _held(self, z, n):
        """For modes in continuous time, from rows (x, u, 1)."""
        following = np.full((len(z), n), np.nan)
        for mode in self._plant["modes"]:
            rates = np.pad(np.c_[mode["A"], mode["B"], mode["c"]], ((0, z.shape[1] - n), (0, 0)))
            step = expm(self._plant["continuous"]["sample_time"] * rates)[:n]
            acts = (z[:, :n] @ np.transpose(mode["region"]["F"]) <= mode["region"]["h"]).all(axis=1)
            following[acts] = z[acts] @ step.T
        return following

    def _drawn(self, ranges, shape):
        if not isinstance(ranges, dict):
            return ranges or 0
        return np.where(self._rng.random(shape) < 0.5, ranges["lower"], ranges["upper"])

    def _policy(self, x):
        if not (controller := self._controller):
            return x[:, :0]
        names = self._names(states=x)
        seen = evaluated(controller["observation"], names) if "observation" in controller else x
        y = self._network(controller, seen)
        names |= {f"y{index}": column for index, column in enumerate(y.T, start=1)}
        return evaluated(controller["action"], names) if "action" in controller else y

    def _names(self, **signals):
        given, count = self._plant.get("parameters", {}) | self.changed, len(signals["states"])
        names = {"pi": np.pi}
        for name, value in given.items():
            is_text = isinstance(value, str)
            names[name] = evaluated([value], names)[:, 0] if is_text else self._drawn(value, count)
        for key, values in signals.items():
            names |= dict(zip(self._spec.get(key, ()), values.T, strict=False))
        return names

    def _network(self, section, x):
        session = self._sessions[section["onnx"]]
        return session.run(None, {session.get_inputs()[0].name: x})[0]


def hold(path, result):
    """Raise unless V falls on states drawn from the region, and grown ones reach it."""
    loop, rng = Loop(path), np.random.default_rng(0)
    centre, n, level = result.equilibrium, len(loop.lower), result.level or np.inf
    near = result.problem.near
    outer = near + result.scale * (rng.uniform(loop.lower, loop.upper, (DRAWS, n)) - near)
    if result.problem.is_robust:
        return _hold_ends(path, loop, result, outer[result.contains(outer)][:FOLLOWED])
    scale = result.inner_scale or result.scale
    lower, upper = (near + scale * (end - near) for end in (loop.lower, loop.upper))

    def value(x):
        """V; infinite outside the ROI that it is proved on."""
        path = [x]
        while len(path) * n < len(result.P):
            path.append(loop.step(path[-1]))
        z = np.hstack([state - centre for state in path])
        inside = ((lower <= x) & (x <= upper)).all(axis=1)
        return np.where(inside, ((z @ result.P) * z).sum(axis=1), np.inf)

    x = outer
    if len(result.P) == n and level < np.inf:
        # An ellipsoid may be a sliver of the ROI. Half of these lie near its edge or the ROI's.
        ball = rng.normal(size=(DRAWS, n))
        ball *= (np.minimum(rng.uniform(0, 2, DRAWS), 0.9999) / np.linalg.norm(ball, axis=1))[
            :, None
        ]
        x = np.clip(
            centre + ball @ np.linalg.inv(np.linalg.cholesky(result.P / level)), lower, upper
        )
    x = x[value(x) < level]
    is_flow = result.problem.hold is not None
    if (
        loop.is_continuous
        and not ((((x - centre) @ result.P) * loop.rates(x)).sum(axis=1) < 0).all()
    ):
        raise RuntimeError(f"{path}: V does not fall")
    x = x[: 10 * FOLLOWED if is_flow else None]
    if not len(x) or not (value(loop.step(x)) < value(x)).all():
        raise RuntimeError(f"{path}: V does not fall, or a state steps out")
    if result.proof.growth is None:
        return None
    left = outer[result.contains(outer)][: FLOWS_FOLLOWED if is_flow else FOLLOWED]
    for _ in range(STEPS):
        if not len(left := left[~(value(left) < level)]):
            return None
        left = loop.step(left)
    raise RuntimeError(f"{path}: a state of the grown region does not arrive")


def hold_own(path, result):
    """Raise unless the states below the level of the spec's own V keep there or in the region, and
    converge. Return their share of the ROI."""
    loop, rng = Loop(path), np.random.default_rng(0)
    session = in_float64(path.with_name(yaml.safe_load(path.read_text())["lyapunov"]["onnx"]))
    x = rng.uniform(loop.lower, loop.upper, (DRAWS, len(loop.lower)))
    below = session.run(None, {session.get_inputs()[0].name: x})[0][:, 0] < result.level
    x = x[below & result.storey.walls.contains(x)]
    share, x = len(x) / DRAWS, x[:FLOWS_FOLLOWED]
    for _ in range(STEPS):
        if not result.contains(x).all():
            raise RuntimeError(f"{path}: a state steps out")
        if not len(x := x[~result.ground.contains(x)]):
            return share
        x = loop.step(x)
    raise RuntimeError(f"{path}: a state below the level does not arrive")


def _hold_ends(path, loop, result, x):
    box = 1e-6 if result.settles_within is None else result.settles_within
    for step in range(ROBUST_STEPS):
        x = loop.step(x)
        if 2 * step > ROBUST_STEPS and not (np.abs(x - result.problem.near) <= box).all():
            raise RuntimeError(f"{path}: a path does not end where it should")


def _integrated(rates, x, time):
    """All the rows as one system, so that the hardest chooses each step."""
    path = solve_ivp(
        lambda _, y: rates(y.reshape(x.shape)).ravel(), (0, time), x.ravel(), rtol=1e-9, atol=1e-12
    )
    if not path.success:
        raise RuntimeError(f"a path cannot be followed: {path.message}")
    return path.y[:, -1].reshape(x.shape)


def evaluated(texts, names):
    def value(node):
        match node:
            case ast.Constant(number):
                return number
            case ast.Name(name):
                return names[name]
            case ast.UnaryOp(ast.USub(), operand):
                return -value(operand)
            case ast.BinOp(left, operation, right):
                return OPERATORS[type(operation)](value(left), value(right))
            case ast.Call(ast.Name(name), arguments):
                return FUNCTIONS[name](*map(value, arguments))
        raise ValueError(ast.dump(node))

    return np.column_stack(np.broadcast_arrays(*(value(_parsed(text)) for text in texts)))


@cache
def _parsed(text):
    return ast.parse(str(text).replace("^", "**"), mode="eval").body
