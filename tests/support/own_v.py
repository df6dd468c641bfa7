"""Loops with a V of the user's, whose sets can be worked out on paper."""

import accpm_cli as lyap


def with_v(V, plant, lower, upper, **sections):
    states = ["x", "y", "z"][: len(lower)]
    roi, V = {"lower": lower, "upper": upper}, {"function": V} if isinstance(V, str) else V
    return lyap.make_problem(states=states, plant=plant, roi=roi, lyapunov=V, **sections)


def wells():
    """The states left of 0 go to the other well."""
    plant = {"next": ["x + 0.1 * (x - x^3)"]}
    return with_v("(x^2 - 1)^2", plant, [-2], [2], equilibrium={"near": 1})


def diamond(kind="rates", step=1.0, V="abs(x) + abs(y)", more="0", **sections):
    """Exactly the states with |x| + |y| < 1 converge, and each along its ray."""
    keep = {"rates": "0", "next": "1"}[kind]
    factor = f"({keep} + {step} * (abs(x) + abs(y) - 1 + {more}))"
    plant = {kind: [f"x * {factor}", f"y * {factor}"]} | sections.pop("plant", {})
    return with_v(V, plant, [-1.2, -1.2], [1.2, 1.2], **sections)


def spiral():
    """Exactly the states with x^4 + y^4 < 1 converge. V is not least at the equilibrium."""
    factor = "(0.5 + 0.5 * (x^4 + y^4))"
    V = "tanh(x^4 + y^4 + 0.3 * (x - 0.05)^2)"
    return with_v(V, {"next": [f"y * {factor}", f"-x * {factor}"]}, [-1.2, -1.2], [1.2, 1.2])
