"""Numbers as people read them. A number in a claim is rounded to the side where the claim holds."""

import math
import unicodedata
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

STRAYS = {
    "diverges": "diverges",
    "leaves_domain": "leaves the domain",
    "settles_elsewhere": "settles elsewhere",
    "breaks_requirement": "leaves the domain or breaks a requirement",
}
"""What the simulation from each kind of stray state does."""


def printable(text: str) -> str:
    """One line of plain text: controls, direction marks and non-characters become escapes."""
    return "".join(
        letter
        if letter.isprintable() or unicodedata.category(letter) == "Zs"
        else letter.encode("unicode_escape").decode("ascii")
        for letter in text
    )


def number(value: float | None) -> str:
    # Adding zero turns -0.0 into 0.0.
    return "-" if value is None else f"{value + 0.0:.4g}"


def rounded_down(value: float, digits: int = 4) -> str:
    """Text that, read as a float, is not above the value."""
    return _directed(value, digits, ROUND_FLOOR)


def rounded_up(value: float, digits: int = 4) -> str:
    """Text that, read as a float, is not below the value."""
    return _directed(value, digits, ROUND_CEILING)


def rounded_up_all(values: Iterable[float], digits: int = 4) -> str:
    return listed(rounded_up(value, digits) for value in values)


def _directed(value: float, digits: int, rounding: str) -> str:
    shortest = Decimal(repr(float(value) + 0.0))
    return f"{float(Context(digits, rounding).plus(shortest)):.{digits}g}"


def in_full(value: float) -> str:
    """The shortest text that reads back as this very float."""
    return repr(float(value) + 0.0).removesuffix(".0")


def listed(entries: Iterable[str]) -> str:
    """As a spec would write a vector."""
    return f"[{', '.join(entries)}]"


def vector(values: Iterable[float] | None, digits: int = 6) -> str:
    return "-" if values is None else listed(f"{value + 0.0:.{digits}g}" for value in values)


def state_text(x: Iterable[float]) -> str:
    """With enough digits to find a state again on a facet or in a small box."""
    return vector(x, 12)


def percent(share: float) -> str:
    """Rounded down, so that 100% means all. A small share keeps two digits."""
    if not math.isfinite(share):
        return "-"
    exact = Decimal(repr(float(share))).scaleb(2)
    digits = 3 if exact >= 10 else 2
    return f"{float(Context(digits, ROUND_FLOOR).plus(exact)):g}%"


def counted(amount: int, noun: str, plural: str | None = None) -> str:
    return f"{amount:,} {noun if amount == 1 else plural or noun + 's'}"


def function_class(order: int) -> str:
    return f"piecewise-quadratic function of order {order}" if order else "quadratic function"
