"""How a checker says that a premise fails."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..claims.proof import Proof
from ..errors import InputError
from ..maths.balls import Undefined
from ..maths.rational import Rational
from ..maths.tree import Tree
from ..model.course import Course


class Invalid(Exception):
    """The claim that does not hold."""


def require(holds: object, fault: str) -> None:
    if not holds:
        raise Invalid(fault)


def fault_of(test: Callable[[], object]) -> str | None:
    """Why the test fails, if it does."""
    try:
        with np.errstate(all="ignore"):
            test()
    except (Invalid, InputError) as fault:
        return str(fault)
    except Undefined:
        return "the loop may be undefined at a state that the proof starts from"
    except (OverflowError, np.linalg.LinAlgError):
        return "the proof holds or leads to a number beyond the range of float64"
    return None


def require_cover(name: str, tree: Tree, lower: Rational, upper: Rational) -> None:
    """The tree must be whole, and its root must hold the box between these two corners."""
    require((fault := tree.fault()) is None, f"the {name} proof is incomplete: {fault}")
    require(
        ((lower - Rational.of(tree.lower)).num >= 0).all()
        and ((Rational.of(tree.upper) - upper).num >= 0).all(),
        f"the boxes of the {name} proof do not cover the set that it is about",
    )


def in_frame(x: Rational, proof: Proof | Course) -> Rational:
    """A state in the coordinates of a proof's trees."""
    return (x - proof.origin) * Rational.of(1 / proof.unit)
