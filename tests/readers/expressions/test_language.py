"""Functions, tables, matrices and spellings against NumPy, and the slips that get a word."""

import numpy as np
import pytest
import yaml

import accpm_cli as lyap
from tests.support.loops import square

POINTS = np.random.default_rng(0).uniform(-0.9, 0.9, (300, 2))
KNOTS, VALUES = [-0.5, 0, 0.1, 0.7], [2, -1, -1, 3]


def problem(*equations, **plant):
    plant = {"next": list(equations)} | plant
    return lyap.make_problem(states=["x", "y"], plant=plant, roi=square(0.9))


def values(problem):
    return problem.dynamics(np.c_[POINTS, np.zeros(len(POINTS))])


def matrix(x, y, n):
    """Regular on the ROI, with no constant entry."""
    rows = np.arange(n)
    return 2 * n * np.eye(n) + np.sin(x + rows[:, None] * y + 2 * rows)


def solving(n):
    rows = [
        [f"{2 * n * (i == j)} + sin(x + {i} * y + {2 * j})" for j in range(n)] for i in range(n)
    ]
    text = f"solve({rows}, {['x', 'y', 1, 2, 3][:n]})[{n - 1}]".replace("'", "")
    return text, lambda x, y: np.linalg.solve(matrix(x, y, n), [x, y, 1, 2, 3][:n])[-1]


MEANINGS = [
    ("atan2(y, 2)", lambda x, y: np.arctan2(y, 2)),
    ("np.arctan2(y + 0.1, x - 0.2)", lambda x, y: np.arctan2(y + 0.1, x - 0.2)),
    ("atan2(y + 1, -1) + atan2(-1, -1)", lambda x, y: np.arctan2(y + 1, -1) + np.arctan2(-1, -1)),
    (
        "asin(x) + 2 * arccos(y) + acos(0.3)",
        lambda x, y: np.arcsin(x) + 2 * np.arccos(y) + 1.2661036727794992,
    ),
    ("sinh(x) + cosh(2 * y) + sinh(1)", lambda x, y: np.sinh(x) + np.cosh(2 * y) + np.sinh(1)),
    (
        "log10(2 + x) + log2(3 + y) + ln(2)",
        lambda x, y: np.log10(2 + x) + np.log2(3 + y) + np.log(2),
    ),
    ("hypot(x, y + 1) + hypot(0, y)", lambda x, y: np.hypot(x, y + 1) + abs(y)),
    ("pow(x, 3) + math.pow(2, y)", lambda x, y: x**3 + 2**y),
    ("softplus(3 * x) + torch.relu(y)", lambda x, y: np.logaddexp(0, 3 * x) + max(y, 0)),
    ("sinc(5 * x) + sinc(0) + sinc(0.5)", lambda x, y: np.sinc(5 * x) + 1 + np.sinc(0.5)),
    (f"interp(x * y + x, {KNOTS}, {VALUES})", lambda x, y: np.interp(x * y + x, KNOTS, VALUES)),
    ("interp(x, [0, 0.5], [y, 2 * y])", lambda x, y: np.interp(x, [0, 0.5], [y, 2 * y])),
    ("[x, y] @ [[1, 2], [3, x]] @ [y, 5]", lambda x, y: np.dot([x, y], [[1, 2], [3, x]]) @ [y, 5]),
    ("(np.array([[1, x], [y, 2]]).T @ [[x, 0], [1, 1]])[1, 0]", lambda x, y: x * x + 2),
    ("transpose([[1, x, 3], [y, 5, 6]])[:, 1][-3]", lambda x, y: y),
    ("cross([x, y, 1], [2, x, y])[1] + dot([x, 1], [y, y])", lambda x, y: 2 + y),
    ("np.linalg.norm([x, y, 1][0:2] .* [2, 3] + 1)", lambda x, y: np.hypot(2 * x + 1, 3 * y + 1)),
    (
        "max(sin([x, y]) ./ 2) + Min(x, y) + Abs(x)",
        lambda x, y: np.sin(max(x, y)) / 2 + min(x, y) + abs(x),
    ),
    ("solve([[0, 2], [3 + x, y]], [1, x])[0]", lambda x, y: (x - y / 2) / (3 + x)),
    (
        "solve([[x, 1 + y], [y - 1, x]], [[1, 0], [0, 1]])[0][1]",
        lambda x, y: -(1 + y) / (x * x + 1 - y * y),
    ),
    *map(solving, (1, 2, 3, 4, 5)),
    (
        "2·π·x.^2 + np.pi + jnp.e - 5e\N{MINUS SIGN}1",
        lambda x, y: 2 * np.pi * x * x + np.pi + np.e - 0.5,
    ),
]


@pytest.mark.parametrize(("text", "meaning"), MEANINGS, ids=[text[:24] for text, _ in MEANINGS])
def test_an_expression_means_what_it_does_in_numpy(text, meaning):
    expected = [meaning(x, y) for x, y in POINTS]
    assert values(problem(text, "y"))[:, 0] == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    "form",
    ["A @ [x, y]", "[x + 2 * y; 3 * x + 4 * y]", {"y": "3 * x + 4 * y", "x": "dot(A[0], [x, y])"}],
)
@pytest.mark.parametrize("A", [[[1, 2], ["b", 4]], "[1 2; 3 4]", np.array([[1, 2], [3, 4]])])
def test_equations_may_be_one_vector_or_keyed(form, A):
    found = problem(next=form, parameters={"A": A, "b": 3})
    assert values(found) == pytest.approx(POINTS @ [[1, 3], [2, 4]])


def test_a_table_may_come_from_a_file(tmp_path):
    rows = "".join(f"{knot},{value}\n" for knot, value in zip(KNOTS, VALUES, strict=True))
    (tmp_path / "drag.csv").write_text("speed,force\n" + rows)
    plant = {"parameters": {"T": {"file": "drag.csv"}, "h": "T[2, 0]"}}
    plant |= {"rates": ["interp(x1, T[:, 0], T[:, 1])", "x2"]}
    plant["continuous"] = {"sample_time": "h", "method": "euler"}
    (tmp_path / "a.yaml").write_text(
        yaml.dump({"plant": plant, "roi": {"lower": [-1, -1], "upper": [1, 1]}})
    )
    found, x = lyap.load_spec(tmp_path / "a.yaml"), POINTS[:, 0]
    assert values(found)[:, 0] == pytest.approx(x + 0.1 * np.interp(x, KNOTS, VALUES))
    assert "drag.csv" in found.source.hashes


def test_a_spec_keeps_its_own_meaning_of_a_new_name():
    own = {"norm": 2, "π": 3, "relu": 5, "previous": 7, "np": 11}
    found = problem("norm * π * relu * previous * np * x", "norm([y])", parameters=own)
    assert values(found) == pytest.approx(np.c_[2310 * POINTS[:, 0], np.abs(POINTS[:, 1])])


def test_nothing_is_certified_where_a_matrix_is_singular():
    """Its solution is x / 2 wherever there is one."""
    found = problem("solve([[1 - 2 * y, 0], [0, 1]], [(1 - 2 * y) * 0, x / 2])[1]", "y / 2")
    assert lyap.roa_level(found, order=0, time_limit=2).contains([[0, 0.1], [0, 0.5]]).tolist() == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("text", "plant", "message"),
    [
        (
            "a",
            {"let": {"a": "b + x", "b": "c", "c": "a"}},
            "cycle, .*'a' reads 'b' reads 'c' reads 'a'",
        ),
        ("a", {"parameters": {"a": "2 * a"}}, "cycle"),
        ("[x, y] @ [1, 2, 3]", {}, "shapes that fit @ .*2 entries and .* 3 entries"),
        ("([x, y] + [1, 2, 3])[0]", {}, "one shape for"),
        ("([[1, 2], [3, 4]] * [x, y])[0][0]", {}, r"@ or solve, or \.\* for each"),
        ("([x, y] · [x, y])[0]", {}, "@ or solve"),
        ("a[0][0]", {"let": {"a": [[1, 2], [3]]}}, "rows of one shape"),
        ("[x, y][2]", {}, "an index from 0 to 1"),
        ("[x, y]", {}, "expected a number .* a vector of 2"),
        ("interp(x, [0, 2, 1], [1, 2, 3])", {}, "knots in increasing order .* 1 after 2"),
        ("interp(x, [0, y], [1, 2])", {}, "knots that are constant"),
        ("interp(x, [0, 1], [1, 2, 3])", {}, "knots and values of one shape"),
        ("solve([[1, 2], [2, 4]], [x, y])[0]", {}, "singular"),
        ("solve([[x, 1], [0, 1]], [x, y])[0]", {}, "set point .* singular"),
        ("sin(x) / x", {}, "sinc"),
        ("np.max(x, 0)", {}, "would be an axis"),
        ("sine(x)", {}, "the manual lists the functions"),
        ("tahn(x)", {}, "did you mean 'tanh'"),
        ("x", {"next": {"x": "x", "z": "y"}}, "one key for each state, found the key 'z'"),
        ("0.9 ± 0.1", {}, "write a range"),
    ],
)
def test_a_fault_gets_one_error_that_names_it(text, plant, message):
    with pytest.raises(lyap.InputError, match=message) as caught:
        problem(text, "y", **plant)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "plant", "word"),
    [
        ("a * x", {"parameters": {"a": "0.95 +- 0.1"}}, "range"),
        ("a * x", {"parameters": {"a": "0.95+-0.1"}}, "range"),
        ("min(x, 0,5)", {}, "comma"),
        ("max(0,5 * x, y)", {}, "comma"),
        ("x", {"let": {"a": "x", "b": "2 * a"}}, "nothing reads the `let` b"),
        ("0.5*x+-0.1*y + -0.2 * x", {}, None),
        ("clip(x,0,1) + max(0,5 * x) + min(x,y,1) + min(x, 0, 5)", {}, None),
        ("b", {"let": {"b": "2 * a", "a": "c * x", "c": 0.1}}, None),
    ],
)
def test_a_slip_gets_a_warning(text, plant, word):
    warnings = " ".join(problem(text, "y", **plant).warnings)
    assert word in warnings if word else not warnings


def test_an_input_that_nothing_reads_gets_a_warning():
    found = lyap.make_problem(
        plant={"next": "u2"}, controller={"gain": [[1], [0.5]]}, roi=square(1, 1)
    )
    assert found.warnings == ("the plant does not read the input u1",)


def test_sympy_keeps_its_meaning():
    sympy = pytest.importorskip("sympy")
    x, y, m = sympy.symbols("x y m")
    M = sympy.Matrix([[m + sympy.cos(y), sympy.E], [sympy.Rational(1, 3), 4]])
    f = sympy.Matrix(
        [sympy.sinc(2 * x) ** 2 + sympy.Abs(y), sympy.Max(x, 0.1234567890123456789 * y)]
    )
    plant = {"parameters": {m: sympy.Float(3)}, "next": M.inv() * f}
    found = lyap.make_problem(states=[x, y], plant=plant, roi=square(sympy.pi / 4))
    expected = [
        [float(entry) for entry in plant["next"].subs({x: a, y: b, m: 3})] for a, b in POINTS[:9]
    ]
    assert values(found)[:9] == pytest.approx(np.array(expected), rel=1e-12)
    for part in (sympy.I, sympy.Symbol("x+y")):
        with pytest.raises(lyap.InputError, match=r"next\[0\]: expected a"):
            problem(part * x, y, parameters={"I": 1})
