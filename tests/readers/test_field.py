"""The stored loops of the field's specs, against their text written out once more in NumPy."""

import numpy as np
import onnxruntime
import pytest

import accpm_cli as lyap
from tests.readers.test_memory import stored_path


def arm(_, q1, q2, w1, w2):
    M = [[3 + np.cos(q2), 1 + np.cos(q2) / 2], [1 + np.cos(q2) / 2, 1]]
    bent = np.sin(q2) / 2 * np.array([2 * w1 * w2 + w2**2, -(w1**2)])
    rates = np.r_[w1, w2, np.linalg.solve(M, bent - [8 * q1 + 8 * w1, 4 * q2 + 3 * w2])]
    return [q1, q2, w1, w2] + 0.05 * rates


def last_action(net, a, w, u):
    (u,), x = net([[a, w, u]]), np.array([a, w])

    def rates(y):
        return 0.1 * np.array([y[1], 4 * np.sin(y[0]) - 0.2 * y[1] + u])

    k3 = rates(x + (k2 := rates(x + (k1 := rates(x)) / 2)) / 2)
    return *(x + (k1 + 2 * k2 + 2 * k3 + rates(x + k3)) / 6), u


def recurrent(net, p, v, h):
    u, h = net([[p, v]], [[[h]]])
    return p + 0.1 * v, v + 0.1 * u, h


def pd_target(net, q, w):
    u = np.clip(12 * (net([[q, w]])[0] / 4 - q) - 4 * w, -5, 5)
    return q + 0.02 * w, w + 0.02 * (2 * np.sin(q) + u)


def cart(net, p, v, *, offset=1):
    u = net([[p, v]])[0] - offset * net([[0, 0]])[0]
    return p + 0.1 * v + 0.005 * u, v + 0.1 * u


DRAG = [0, 0.3, 0.9, 1.9, 3.4]
STEPS = {
    "atan2": lambda _, y, a: (y + 0.2 * np.sin(a), a + 0.3 * (np.arctan2(-y, 3) - a)),
    "lookup": lambda _, w: [w + 0.1 * (3.4 - w - np.interp(w, range(5), DRAG))],
    "mass_matrix": arm,
    "last_action": last_action,
    "recurrent": recurrent,
    "sinc_named": lambda _, e, a: (e + 0.1 * np.sin(a), a + 0.1 * (-2 * a - e * np.sin(a) / a)),
    "free_state": lambda _, e, a: (e + 0.3 * np.sin(a), a + 0.3 * (-0.5 * e - 1.5 * a)),
    "pasted": lambda _, a, w: (a + 0.02 * w, w + 0.02 * (9.81 * np.sin(a) - 14 * a - 4 * w)),
    "function_names": lambda _, x: [x + 0.05 * (x**3 - 2 * x)],
    "learned_rates": lambda net, p, v: [p, v] + 0.05 * net([[p, v, -3 * p - 3 * v]]),
    "pd_target": pd_target,
    "baked_batch": lambda net, p, v: cart(lambda x: net(x * 32), p, v, offset=0),
    "sklearn_imputer": cart,
    "sklearn_polynomial": cart,
    "plus_minus": lambda _, x: [0.85 * x],
    "decimal_comma": lambda _, x: [0.5 * x],
}


@pytest.mark.parametrize("name", STEPS)
def test_the_stored_loop_is_the_typed_one(name, shared):
    problem = lyap.load_spec(shared / "field" / name / "spec.yaml")
    sessions = [*map(onnxruntime.InferenceSession, (shared / "field" / name).glob("*.onnx"))]

    def net(*inputs):
        feeds = {
            x.name: np.float32(y) for x, y in zip(sessions[0].get_inputs(), inputs, strict=True)
        }
        return np.concatenate([each.ravel() for each in sessions[0].run(None, feeds)]).astype(float)

    corners = (end[: problem.own] for end in problem.roi.bounds)
    starts = np.random.default_rng(0).uniform(*corners, (20, problem.own))
    for start, found in zip(starts, stored_path(problem, starts, 3)[-1], strict=True):
        state = [*start, *problem.memory]
        for _ in range(3):
            state = STEPS[name](net, *state)
        assert found == pytest.approx(state[: problem.own], abs=1e-6 if sessions else 1e-12)
