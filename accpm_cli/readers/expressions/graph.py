"""The gates that expressions make, each of them once."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from ...model.network import PRODUCT
from .forms import Form, Row, Undefined, held
from .limits import MAX_DECADES, MAX_GATES, MAX_OPERATIONS, require_at_most

SLOPES = {"relu": (0.0, 1.0), "abs": (-1.0, 1.0)}
"""The two-slope gates. Each other kind is one of the FUNCTIONS, or the PRODUCT."""
_IN_FLOATS: dict[str, Callable[..., float]] = {
    "^": math.pow,
    # Far below 0, a shifted tanh would round to nothing.
    "sigmoid": lambda x: math.exp(min(x, 0)) / (1 + math.exp(-abs(x))),
    "softplus": lambda x: max(x, 0) + math.log1p(math.exp(-abs(x))),
}


class Gate(NamedTuple):
    kind: str
    rows: tuple[Row, ...]
    """Its argument, or the two factors of a product."""
    ties: str = ""
    """Gates that differ in this may take different values at a jump."""


class Graph:
    """Inputs, and the gates made from them so far.

    The first `states` inputs are the state. The others may stand for anything that varies.

    This is the plain graph, which knows nothing of its signals' sizes. Its choices must stay as
    they are, since `check --spec` compares its weights with those in certificates.
    """

    is_careful = False

    def __init__(self, inputs: int, states: int = 0) -> None:
        self.inputs = [Form({signal: Fraction(1)}) for signal in range(inputs)]
        self.states = states
        self.signals: dict[Gate, int] = {}
        """Each gate's signal, in the order of evaluation."""
        self.gates: dict[int, Gate] = {}
        self.is_rough = False
        """Whether it met something that only a careful graph is sure to do well."""
        self.facets: dict[Row, None] = {}
        """The affine functions of the state that must not be negative, in order."""
        self.tests: set[Row] = set()
        """The forms that are known to be 0 or 1."""
        self._operations = 0

    def sum(self, *terms: tuple[Fraction | int, Form]) -> Form:
        """The sum of factor times form."""
        self.count(sum(len(form.weights) + 1 for _, form in terms))
        weights: dict[int, Fraction] = {}
        for factor, form in terms:
            if factor == 1 and not weights:
                weights.update(form.weights)
                continue
            for signal, weight in form.weights.items():
                part = weight if factor == 1 else factor * weight
                if total := (weights.pop(signal) + part if signal in weights else part):
                    weights[signal] = self.held(total)
        return Form(weights, all(factor >= 0 and form.nonnegative for factor, form in terms))

    def gate(self, kind: str, *arguments: Form, ties: str = "") -> Form:
        """The output of a gate, which is new unless an equal one exists."""
        self.count(sum(len(form.weights) for form in arguments))
        rows = sorted(form.row for form in arguments)
        if kind == PRODUCT and rows[0] == rows[1]:
            kind, rows = "square", rows[:1]
        following = len(self.inputs) + len(self.signals)
        signal = self.signals.setdefault(gate := Gate(kind, tuple(rows), ties), following)
        self.gates[signal] = gate
        require_at_most(len(self.signals), MAX_GATES, "gates")
        return Form({signal: Fraction(1)}, kind in ("square", "exp", "sqrt", "sqrt+", *SLOPES))

    def held(self, number: Fraction) -> Fraction:
        return held(number)

    def factor(self, a: Form) -> Fraction:
        """What to take out of a factor or a divisor. Multiples of it then share their gates."""
        return a.lead

    def dwarfs(self, a: Form, b: Form) -> bool:
        """Whether the first is known to be far larger."""
        return False

    def tail(self, a: Form) -> int:
        """The sign of a sigmoid's argument, if that is known to be far out at the set point."""
        return 0

    def function_of(self, name: str, *arguments: Fraction) -> Form:
        """A function of constants, within its domain. Raises Undefined."""
        self.is_rough = True
        try:
            value = (_IN_FLOATS.get(name) or getattr(math, name))(*map(float, arguments))
        except OverflowError:
            raise Undefined("a result that a float can hold", "a larger one") from None
        return Form.of(value if abs(value) > 10.0**-MAX_DECADES else 0)

    def count(self, operations: int) -> None:
        """Note some work. Raises TooLargeError once there has been too much."""
        self._operations += operations
        require_at_most(self._operations, MAX_OPERATIONS, "exact operations")
