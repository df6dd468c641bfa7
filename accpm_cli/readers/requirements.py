"""The `require` section: limits along the paths, a settling time and a decay."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..maths.arrays import Floats
from ..model.requirements import Limit, Requirements
from ..wording import counted
from .matrices.arrays import read_array
from .matrices.shape import Vector
from .part import Placed
from .plant.section import Plant
from .syntax import schema
from .syntax.capacity import MAX_DEADLINE
from .syntax.faults import Faults, Place, describe
from .syntax.files import Folder

if TYPE_CHECKING:
    from .syntax.scope import Scope

_SIGNS = re.compile(r"[()]|<=|>=|=<|=>|[<>\N{LESS-THAN OR EQUAL TO}\N{GREATER-THAN OR EQUAL TO}]")
_BELOW = ("<", "<=", "=<", "\N{LESS-THAN OR EQUAL TO}")
_REQUESTED = re.compile(r"(?<!\w)requested\s*\(\s*([^()]*?)\s*\)")


class LimitReader:
    """Reads expressions in the states, the inputs, the requested inputs and the `let`s."""

    def __init__(self, scope: Scope, plant: Plant, parameters: Sequence[str]) -> None:
        """A `let` reads the true values of these uncertain parameters."""
        self._scope, self._inputs = scope, plant.inputs or ("",)
        self._prefix = "requested_"
        while not all(scope.is_free(self._prefix + label) for label in self._inputs):
            self._prefix += "_"
        requests = (label and self._prefix + label for label in self._inputs)
        self._variables = [*plant.states, *self._inputs, *requests, *parameters]
        self.parts: list[Placed] = []
        """One for each limit that it has returned."""

    def limits(self, entry: object, place: Place) -> list[Limit]:
        """Those of an inequality, or of a chain of two."""
        sides, signs = _split(entry) if isinstance(entry, str) else ([], [])
        if not 0 < len(signs) < 3 or len({sign in _BELOW for sign in signs}) > 1:
            place.expected("an inequality such as abs(u) <= 2, or 0 <= u <= 2", describe(entry))
            return []
        found = []
        for left, sign, right in zip(sides, signs, sides[1:], strict=False):
            small, large = (left, right) if sign in _BELOW else (right, left)
            with self._scope.unrecorded():
                low, high = (self._scope.number(x, Place(Faults())) for x in (small, large))
            if high is not None:
                limit = self.expression(small, place, upper=high)
            elif low is not None:
                limit = self.expression(large, place, lower=low)
            else:
                limit = self.expression(f"{small} - ({large})", place, upper=0.0)
            found += [replace(limit, strict=sign in "<>")] if limit else []
        return found

    def expression(
        self, text: str, place: Place, lower: float = -math.inf, upper: float = math.inf
    ) -> Limit | None:
        """None after a fault."""

        def request(match: re.Match[str]) -> str:
            if match[1] not in self._inputs or not match[1]:
                place.expected("an input's name in requested(...)", describe(match[1]))
            return self._prefix + match[1]

        plain, scope, built = _REQUESTED.sub(request, text), self._scope, None
        build = partial(scope.build, place=place, variables=self._variables, listed=False)
        with scope.unrecorded():
            # The first reading reports faults in the user's own words.
            if place.sound and build([plain]):
                built = build([scope.at_nominal(plain)])
        if built is None:
            return None
        self.parts.append((built, place))
        return Limit(" ".join(text.split()), built.network, lower, upper)


def _split(text: str) -> tuple[list[str], list[str]]:
    """The sides, and the comparisons between them that stand outside all brackets."""
    sides, signs, depth, start = [], [], 0, 0
    for match in _SIGNS.finditer(text):
        depth += (match[0] == "(") - (match[0] == ")")
        if match[0] not in "()" and not depth:
            sides.append(text[start : match.start()].strip())
            signs.append(match[0])
            start = match.end()
    return [*sides, text[start:].strip()], signs


def read_requirements(
    section: schema.Require | None,
    plant: Plant,
    reader: LimitReader | None,
    place: Place,
    folder: Folder,
) -> Requirements:
    """There is no reader if a fault has hidden the names."""
    if section is None:
        return Requirements()
    always: list[Limit] = []
    for index, entry in enumerate(section.always or ()):
        always += reader.limits(entry, place / "always" / index) if reader else []
    if (section.decay or 0) >= 1 and plant.hold != 0:
        (place / "decay").expected("a share of V below 1", f"{section.decay:g}")
    found = Requirements(tuple(always), decay=section.decay or 0.0)
    if section.settling is None:
        return found
    band = _band(section.settling, plant.n, place / "settling" / "band", folder)
    return replace(
        found, band=band, deadline=_deadline(section.settling, plant, place / "settling")
    )


def _band(section: schema.Settling, n: int | None, place: Place, folder: Folder) -> Floats | None:
    band = read_array(section.band, Vector(None), place, folder, infinite=True)
    if band is None or not n:
        return None
    if len(band) not in (1, n):
        place.expected(f"one number, or {n} (one for each state)", counted(len(band), "number"))
    elif band.min() <= 0 or np.isinf(band).all():
        place.expected("positive distances, of which one is finite", f"{band.min():g}")
    return np.resize(band, n)


def _deadline(section: schema.Settling, plant: Plant, place: Place) -> float:
    sample = plant.sampling.time if plant.sampling else Fraction(repr(plant.hold or 0.0))
    if (section.steps is None) == (section.time is None):
        if (place / "steps").sound and (place / "time").sound:
            place.expected(
                "either `steps` or `time`", "neither" if section.time is None else "both"
            )
    elif section.time is None and plant.hold == 0:
        (place / "steps").expected("`time`, since the controller acts continuously", "`steps`")
    elif section.time is None or plant.hold == 0:
        return float(section.time or section.steps or 0)
    elif not sample:
        (place / "time").expected("`steps`, since the plant has no sample time", "`time`")
    elif (steps := section.time / sample) > MAX_DEADLINE:
        (place / "time").expected(f"at most {MAX_DEADLINE:,} samples (the limit)", "more")
    else:
        # A sample time such as 1/60 has been rounded.
        return float(round(steps) if math.isclose(steps, round(steps), rel_tol=1e-14) else steps)
    return 0.0
