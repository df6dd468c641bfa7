"""The grammar, its faults and its limits."""

import math
import random
import re
from fractions import Fraction

import pytest

from accpm_cli.errors import InputError
from accpm_cli.readers.expressions.constants import constant
from accpm_cli.readers.expressions.graph import Graph
from accpm_cli.readers.expressions.layout import network
from accpm_cli.readers.expressions.operations import evaluate
from accpm_cli.readers.expressions.parser import ARGUMENTS, parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("-2^2", -4), ("2^3^2", 512), ("2*3^2", 18), ("1+2**-1", 1.5), ("8/4/2", 1)],
        *[("1 - 2 - 3", -4), ("+-(1)", -1), ("010 + 1.", 11), ("2\N{MINUS SIGN}.5e1", -3)],
        *[("0.1 + 0.2", Fraction(3, 10)), ("sqrt(0.01)", Fraction(1, 10)), ("0e999999999", 0)],
        *[("min(3, 1, 2)", 1), ("max(-1, -2)", -1), ("clip(5, -1, 2)", 2), ("abs(-3)", 3)],
        *[("(-2)^3", -8), ("4^1.5", 8), ("4^-0.5", 0.5), ("0^0.3", 0), ("exp(-1000)", 0)],
        *[("pi", math.pi), ("2^0.3", 2**0.3), ("tan(1)", math.tan(1)), ("1 +\n 2", 3)],
        ("sigmoid(-50)", math.exp(-50)),
    ],
)
def test_constants(text, value):
    assert constant(text) == value


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("1^2^3 + sni(1)", 9, "did you mean 'sin'?"),
        ("sat(2)", 1, "did you mean 'clip'?"),
        ("2 * Pi", 5, "did you mean 'pi'?"),
        ("2 pi", 3, "put * between"),
        ("2(1)", 2, "put * between"),
        ("θ²", 2, "a power with ^"),
        ("θ + (1", 5, "a ')' for the '('"),
        ("1 + 2)", 6, "found ')'"),
        ("1 +", 4, "the end"),
        ("(1,5)", 3, "a decimal with a point"),
        ("sin + 1", 1, "write sin(...)"),
        ("clip(1, 2)", 1, "3 arguments"),
        ("sin(1, 2)", 1, "1 argument for"),
        ("clip(1, 3, 2)", 1, "low at most high"),
        ("1 / ((2) - 2)", 3, "a divisor other than 0"),
        ("1 + log(0)", 5, "a positive argument"),
        ("sqrt(-1)", 1, "0 or more"),
        ("(-8)^(1/3)", 5, "a positive base"),
        ("exp(1000)", 1, "a float can hold"),
        ("9^9^9", 2, "exponent from -100 to 100"),
        ("(9^99)^99", 7, "1e300"),
        ("1e-200 * 1e-200", 8, "1e-300"),
        ("1e999999999", 1, "1e300"),
        ("(" * 51 + "1" + ")" * 51, 51, "50 levels"),
        ("1+" * 1001, 2001, "2,000 symbols"),
        ("1" * 10_001, 10_001, "10,000 characters"),
        *[("0x10", 2, "operator"), ("1_0", 2, "operator"), ("1j", 2, "operator")],
        *[("1 // 2", 4, "'/'"), ("1 $ 2", 3, "'$'"), ("pi.real", 3, "'.'")],
        *[
            ("__import__('os')", 12, "found"),
            ("1 if 1 else 2", 3, "'if'"),
            ("pi[0]", 3, "a vector"),
        ],
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_has_its_column(text, column, cause):
    with pytest.raises(InputError, match=f"at column {column} of .*") as caught:
        constant(text)
    assert cause in str(caught.value)
    assert len(str(caught.value)) < 300


def test_the_longest_chains_are_read():
    assert constant("+".join("1" * 1000)) == 1000
    assert constant("-" * 999 + "1") == -1


WORDS = [
    *["x", "θ", "lambda", "pi", "0", "1", "2", ".5", "1e300", "1e-300", "100"] * 3,
    *["+", "-", "*", "/", "^", "**", "(", ")", ")", ",", " "] * 2,
    *[f"{name}(" for name in ARGUMENTS],
    *"\0\n\\'\"#.:=[]{}_e²\u0301\ud800\u0663",
]


@pytest.mark.filterwarnings("error")
def test_any_text_gives_a_network_or_an_input_error():
    rng, built = random.Random(0), 0
    for _ in range(12_000):
        text = "".join(rng.choices(WORDS, k=rng.randint(0, 7)))
        text += ")" * (text.count("(") - text.count(")"))
        graph, message = Graph(1, 1), ""
        try:
            expression = parse(text)
            network(
                graph, [evaluate(expression, graph, dict.fromkeys(expression.names, *graph.inputs))]
            )
            built += 1
        except InputError as error:
            message = str(error)
        if message:
            assert 1 <= int(re.search(r"column (\d+)", message)[1]) <= len(text) + 1
            assert message.isprintable()
    assert built > 500
