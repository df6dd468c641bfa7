"""A maximum as one operand plus a ReLU. If the other is small, the sum can lose it."""

from __future__ import annotations

import numpy as np

from ....maths.arrays import Floats, Mask
from ..affine import Affine
from ..circuit import Circuit


def at_least(circuit: Circuit, v: Affine, bound: Floats, bound_passes: Mask) -> Affine:
    """max(v, bound), with no gate where the bound is infinite."""
    bounded = bound != -np.inf
    a, b = _ordered(Affine.of(np.where(bounded, bound, 0.0)), v, bound_passes & bounded)
    return a + circuit.gate((b - a) * bounded.astype(float), 0.0, 1.0)


def _ordered(a: Affine, b: Affine, keep: Mask) -> tuple[Affine, Affine]:
    """The two, with their entries swapped outside `keep`."""
    kept, swapped = np.asarray(keep, float), np.asarray(~keep, float)
    return a * kept + b * swapped, a * swapped + b * kept


def larger(circuit: Circuit, a: Affine, b: Affine) -> Affine:
    """max(a, b). Of operands whose sizes are known, the smaller passes through."""
    if (a_passes := circuit.is_smaller(a, b)) is not None:
        a, b = _ordered(a, b, a_passes)
    return a + circuit.gate(b - a, 0.0, 1.0)
