"""What is wrong with a spec of equations is said once, at its key."""

import random
import re

import pytest

from accpm_cli.errors import InputError
from accpm_cli.readers.soundness import require_sound
from accpm_cli.readers.syntax.document import Document
from tests.readers.plant.test_equations import PENDULUM
from tests.readers.specs import SPEC, edited, load, refusal

RATES = "  rates: [omega, g / l * sin(θ) - drag + push]\n"
TIMING = "  continuous: {sample_time: 1/20, method: rk4, substeps: 3}\n"
ROI = "\nroi: {lower: [-1, -1], upper: [1, 1]}"


def changed(old, new):
    return edited(old, new, PENDULUM)


def bare(plant, more=""):
    return f"plant: {{{plant}}}{ROI}\n{more}"


def controlled(plant, more):
    return bare(plant, f"controller: {{onnx: controller.onnx, {more}}}")


FAULTS = [
    (changed("-0.5,0.5", "-0.5,omga"), "5: plant.let.drag", "column 27 of"),
    (changed("- drag", "- darg"), "6: plant.rates[1]", "did you mean 'drag'?"),
    (changed("clip(omega", "clip(drag"), "5: plant.let.drag", "no cycle"),
    (changed("g / 20", "g / 0"), "4: plant.parameters.l", "a divisor"),
    (changed("in / l^2", "in / (θ - θ)"), "5: plant.let.push", "a divisor"),
    (changed("g / 20", "omega"), "4: plant.parameters.l", "a number or a parameter"),
    (changed("g / 20", "{nominal: 1, lower: 0}"), "4: plant.parameters.l.upper", "nothing"),
    (changed("g / 20", ""), "4: plant.parameters.l", "found nothing"),
    (changed("parameters", "paramters"), "4: plant.paramters", "did you mean 'parameters'?"),
    (changed("g: 9.81", "g: 9.81, pi: 3"), "4: plant.parameters.pi", "a parameter and a constant"),
    (changed("g: 9.81", "g: 9.81, exp: 3"), "4: plant.parameters.exp", "and a function"),
    (changed("g: 9.81", "g: 9.81, a b: 3"), "4: plant.parameters.a b", "letters, digits"),
    (changed("g: 9.81", "g: 9.81, omega: 3"), "1: states[1]", "a state and a parameter"),
    (changed("g: 9.81", "g: 9.81, push: 3"), "5: plant.let.push", "a `let` and a parameter"),
    (changed("g: 9.81", "g: 9.81, y1: 3"), "13: controller.action", "one meaning"),
    (bare("next: [x, x]", "states: [x, x]"), "3: states[1]", "'x' twice"),
    (bare("next: [x1, x2], let: {x2: 1}"), "1: states", "a state and a `let`"),
    (bare("next: [ab, y]", "states: [a b, y]"), "1: plant.next[0]", "'a b' is no name"),
    (changed("[in]", "[in, out]"), "2: inputs", "1 label"),
    (changed("[omega, g", "[g"), "6: plant.rates", "2 expressions"),
    (changed("[omega, g", "[[omega], g"), "6: plant.rates[0]", "found a vector"),
    (changed(TIMING, "  continuous: false\n"), "7: plant.continuous", "true or a `sample_time`"),
    (changed(TIMING, "  continuous: 0.1\n"), "7: plant.continuous", "true, or a mapping"),
    (changed(" method: rk4,", ""), "7: plant.continuous.method", "euler or rk4"),
    (changed("rk4", "exact"), "7: plant.continuous.method", "has no substeps"),
    (changed("rk4", "zoh"), "7: plant.continuous.method", "only for matrices"),
    (changed("1/20", "dt"), "7: plant.continuous.sample_time", "a number or a parameter"),
    (changed("1/20", "1 - 1"), "7: plant.continuous.sample_time", "a positive number"),
    (changed("substeps: 3", "substeps: 3/2"), "7: plant.continuous.substeps", "1 to 100"),
    (bare("A: [1 0; 0 1], continuous: {sample_time: 1, substeps: 2}"), "1: plant.cont", "rk4"),
    (changed("rates", "next"), "7: plant.continuous", "discrete time"),
    (changed(RATES, RATES + "  A: 1\n"), "7: plant.A", "either `rates` or `A`"),
    (changed(RATES, RATES + "  residual: true\n"), "7: plant.residual", "`onnx`"),
    (changed(RATES, RATES + "  disturbance: 1\n"), "7: plant.disturbance", "lower, upper"),
    (bare(""), "1: plant", "one of `A`, `modes`, `next`"),
    (changed("[θ]", "[omga]"), "8: plant.angles[0]", "did you mean 'omega'?"),
    (changed("[θ]", "[θ, θ]"), "8: plant.angles[1]", "again"),
    (changed("* sin(θ)", "* sin(θ / 2)"), "8: plant.angles[0]", "the plant reads it"),
    (changed("[sin(θ),", "[θ,"), "8: plant.angles[0]", "the controller reads it"),
    (changed("-.inf", "-9"), "8: plant.angles[0]", "bound it"),
    (changed("min(drag", "min(push"), "12: controller.observation[1]", "depends on 'in'"),
    (changed("min(drag", "min(in"), "12: controller.observation[1]", "which is an input"),
    (changed("[sin(θ), ", "["), "12: controller.observation", "2 expressions"),
    (changed("tanh(y1)", "y2"), "13: controller.action[0]", "output y1"),
    (changed("tanh(y1)", "in"), "13: controller.action[0]", "which is an input"),
    (changed("tanh(y1)", "log(y1 - 1)"), "14: equilibrium.near", "the controller takes a log"),
    (bare("next: [tanh(1 / x1), 0]"), "1: equilibrium.near", "the plant divides by 0"),
    (bare("next: [sqrt(x1^2 - 1), 0]"), "1: equilibrium.near", "of a negative number"),
    (bare("next: [sqrt(x1 - 0.5), 0]"), "1: equilibrium.near", "each square root"),
    (bare("next: [sqrt(x1), sqrt(-x1)]"), "1: plant.domain", "an interior"),
    (bare("next: [x1, u1]"), "1: plant.next[1]", "without a `controller`"),
    (bare("next: [x1, f]", "inputs: [f]"), "1: controller", "has `inputs`"),
    (bare("A: [1 0; 0 1], B: [0, 1]"), "1: controller", "has a `B`"),
    (bare("onnx: controller.onnx"), "1: plant.onnx", "no `controller`"),
    (bare("A: [a 0; 0 1], let: {a: x1}"), "1: plant.A[0][0]", "depends on 'x1'"),
    (controlled("A: [1 0; 0 1], B: [0, 1]", "action: [y1, y1]"), "1: plant.B", "2 columns"),
    (controlled("A: [[1, 0]], B: [0, 1]", "observation: [0, 1]"), "1: plant.A", "square"),
    (controlled("next: [x1, u1]", "keep_in_roi: on"), "3: controller.keep_in_roi", "matrices"),
    (
        controlled("next: [u1, u2]", "action: [y1, y1], limits: {F: [1, 1], h: 1}"),
        "3: controller.limits",
        "a box",
    ),
    (changed("scale:", "control_invariant: on, scale:"), "15: roi.control_invariant", "`rates`"),
    (edited("[-1, -2]", "[-1 -2, -pi]"), "7: roi.lower[0]", "a number, found '-1 -2'"),
]


@pytest.mark.parametrize(("text", "start", "cause"), FAULTS, ids=[f[1] + f[2] for f in FAULTS])
def test_one_fault_gives_one_line(tmp_path, text, start, cause):
    (line,) = refusal(tmp_path, text).splitlines()
    assert line.startswith(f"spec.yaml:{start}")
    assert cause in line


def test_a_name_garbled_by_a_code_page_is_explained(tmp_path):
    assert refusal(tmp_path, PENDULUM.encode("gbk")).endswith("save it as UTF-8")


def test_a_csv_file_holds_no_expressions(tmp_path):
    (tmp_path / "B.csv").write_text("0\n1/2\n")
    assert "a plain number" in refusal(tmp_path, edited("[[0], [0.01]]", "{file: B.csv}", SPEC))


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("[clip(x, -8,8), y]", ["clip(x, -8,8)", "y"]),
        (
            "[min(a, max(b, c)) + min(d,\n  e), [f(1, 2)]]",
            ["min(a, max(b, c)) + min(d, e)", ["f(1, 2)"]],
        ),
        (
            "{a: clip(x, 0, 0), b: clip(y, 0, 0), c: }",
            {"a": "clip(x, 0, 0)", "b": "clip(y, 0, 0)", "c": None},
        ),
        ("[f(a, b, [c], 'd)']", ["f(a", "b", ["c"], "d)"]),
        ("{file: a(1.npz, key: b)}", {"file": "a(1.npz", "key": "b)"}),
        ("\n- f(a\n- b)", ["f(a", "b)"]),
        ("[&a min(x, y), *a]", ["min(x, y)"] * 2),
    ],
)
def test_calls_that_yaml_splits_are_put_together(text, data):
    document = Document(f"k: {text}")
    assert (document.data["k"], document.repeats) == (data, [])


TOKENS = [
    *[
        "0",
        "-1",
        "1e-300",
        "1e49",
        ".inf",
        "~",
        "[]",
        "{}",
        "[1]",
        "x1",
        "u1",
        "y1",
        "θ",
        "in",
        "l",
    ],
    *["(", ")", ",", "sqrt(omega)", "sqrt(θ - 4)", "1/omega", "next", "onnx", "A", "modes", "''"],
]


@pytest.mark.filterwarnings("error")
def test_a_mutated_spec_gives_a_sound_problem_or_an_input_error(tmp_path):
    rng, outcomes = random.Random(0), set()
    for _ in range(200):
        text = changed("rk4, substeps: 3", "euler")
        for _ in range(rng.randint(1, 3)):
            pattern = rng.choice([r"[\d.]+", r"\w+", r"\w+", r"\[[^][]*\]", r".*\n", r".*\n", "."])
            spans = [match.span() for match in re.finditer(pattern, text)]
            (start, end), other = rng.choice(spans), slice(*rng.choice(spans))
            text = text[:start] + rng.choice([rng.choice(TOKENS), text[other], ""]) + text[end:]
        try:
            problem = load(tmp_path, text)
        except InputError:
            outcomes.add("error")
        else:
            require_sound(problem)
            outcomes.add("problem")
    assert outcomes == {"problem", "error"}
