"""Tests of the state, and choices by them. Branches that meet where it switches make no jump."""

from __future__ import annotations

import numpy as np

from ....errors import InputError
from ....maths.arrays import Floats
from ..affine import Affine, Tensor, broadcast_shape
from ..call import JUMP, Call, Rule, SignTest, Value
from ..curves import chosen
from ..limits import checked_shape
from .kinks import larger
from .rearranging import moved

ROUNDING = 4 * float(np.finfo(float).eps)
"""How far, relatively, a weight may be from the one that makes two branches meet: no more than
merging affine maps has already rounded it."""


def choose(call: Call, test: SignTest, if_true: Affine, if_false: Affine) -> Affine:
    circuit, branches = call.circuit, (if_true, if_false)
    if test.margin.keeper:
        # A choice of what was compared is a maximum or a minimum, and needs no merged weights.
        if all(map(_is_same, test.sides, branches)):
            return larger(circuit, if_true, if_false)
        if all(map(_is_same, test.sides, branches[::-1])):
            return -larger(circuit, -if_true, -if_false)
    shape = broadcast_shape(test.margin.shape, if_true.shape, if_false.shape)
    margin, a, b = (circuit.comparable(x).expand(shape) for x in (test.margin, *branches))
    return circuit.standing_for(_joined(call, margin, a, b), a, b)


def _is_same(side: Tensor, branch: Affine) -> bool:
    if isinstance(side, Affine):
        return side is branch
    return not branch.blocks and np.array_equal(side, branch.bias)


def _joined(call: Call, margin: Affine, if_true: Affine, if_false: Affine) -> Affine:
    """The branches meet exactly if their difference is a multiple of the test's margin."""
    shape = margin.shape
    m, a, b = _coefficients([margin, if_true, if_false])
    above, below = _multiples(a, m, np.abs(a)), _multiples(b, m, np.abs(b))
    if above is not None and below is not None:
        return call.circuit.gate(margin, below.reshape(shape), above.reshape(shape))
    kink = _multiples(a - b, m, np.abs(a) + np.abs(b))
    if kink is None:
        if (whole := chosen(call.circuit, margin, if_true, if_false)) is not None:
            return whole
        return if_false + call.circuit.product(call.smooth("step", margin), if_true - if_false)
    # The branch with weights passes as it is, as in a clip.
    if not if_false.blocks:
        return if_true - call.circuit.gate(margin, 1.0, 0.0) * kink.reshape(shape)
    return if_false + call.circuit.gate(margin, 0.0, 1.0) * kink.reshape(shape)


def times_sign(call: Call, sign: Affine, factor: Affine) -> Affine | None:
    """The product, if the first is a multiple of a `Sign` and the second is 0 where that jumps."""
    shape = broadcast_shape(sign.shape, factor.shape)
    (source, block), *others = sign.expand(shape).blocks.items()
    if others or source not in call.circuit.signed or block.matrix is not None or sign.bias.any():
        return None
    circuit = call.circuit
    margin = circuit.signed[source].take(block.index.reshape(shape))
    above = circuit.comparable(factor) * block.scale.reshape(shape)
    result = chosen(circuit, margin, above, -above)
    return None if result is None else circuit.standing_for(result, above)


def _coefficients(tensors: list[Affine]) -> list[Floats]:
    """Each tensor's bias and weights (size, columns), in the same columns."""
    widths = {source: block.width for x in tensors for source, block in x.blocks.items()}
    size, _ = checked_shape((tensors[0].size, sum(widths.values())))

    def weights(x: Affine, source: int) -> Floats:
        return x.blocks[source].dense() if source in x.blocks else np.zeros((size, widths[source]))

    return [np.hstack([x.bias.reshape(-1, 1), *(weights(x, s) for s in widths)]) for x in tensors]


def _multiples(rows: Floats, bases: Floats, sizes: Floats) -> Floats | None:
    """The factors (size,) that make each of `rows` from its base, if all have one.

    `sizes` are the magnitudes to which the rounding in `rows` is relative.
    """
    pivots = np.arange(len(rows)), np.abs(bases).argmax(axis=1)
    factors = np.where(bases[pivots] == 0, 0.0, rows[pivots] / bases[pivots])
    return factors if (np.abs(rows - factors[:, None] * bases) <= ROUNDING * sizes).all() else None


def _where(call: Call) -> Value:
    condition = call.inputs[0]
    if isinstance(condition, SignTest):
        return choose(call, condition, call.affine(1), call.affine(2))
    broadcast_shape(*(x.shape for x in call.tensors()))
    mask = call.constant(0)
    return moved(lambda a, b: np.asarray(np.where(mask, a, b)), call.tensor(1), call.tensor(2))


def _not(call: Call) -> SignTest:
    if not isinstance(call.inputs[0], SignTest):
        raise InputError(JUMP)
    return SignTest(-call.inputs[0].margin, call.inputs[0].sides[::-1])


def _both(call: Call) -> SignTest:
    first, second = call.inputs
    if not (isinstance(first, SignTest) and isinstance(second, SignTest)):
        raise InputError(JUMP)
    side = 1.0 if call.op == "Or" else -1.0
    margin = larger(call.circuit, first.margin * side, second.margin * side) * side
    return SignTest(margin, (margin, np.zeros(())))


def _greater(call: Call) -> SignTest:
    return SignTest(call.affine(0) - call.tensor(1), (call.tensor(0), call.tensor(1)))


def _less(call: Call) -> SignTest:
    return SignTest(call.affine(1) - call.tensor(0), (call.tensor(1), call.tensor(0)))


RULES: dict[str, Rule] = {
    "Greater": _greater,
    "GreaterOrEqual": _greater,
    "Less": _less,
    "LessOrEqual": _less,
    "Not": _not,
    "Sign": lambda call: call.circuit.sign(call.affine(0)),
    "And": _both,
    "Or": _both,
    "Where": _where,
}
