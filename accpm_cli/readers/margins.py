"""The problem that a margin is about: the spec's, with a range or a requirement put into it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..claims.margin import Margin
from ..errors import InputError
from ..model.deployment import Line, with_delay, with_gain
from ..model.problem import Problem
from ..model.requirements import Limit
from .arrangement import Arrangement
from .combinations import check_requirements, check_robust
from .expressions.tokens import as_name, nearest
from .fidelity import Parts, faithful
from .names import scope_of
from .part import Placed
from .plant import check_periods, read_plant
from .requirements import LimitReader, read_requirements
from .syntax import schema
from .syntax.faults import Faults, Place, describe
from .syntax.validate import validate
from .uncertainty import read_uncertainty

WORDS = ("scale", "gain", "delay", "settling")
_PREFIX = "parameters."
_FIRST_RANGE = 1 / 16
"""A parameter's graph is read on this share of its value, whatever range it gets afterwards."""


def margin_of(problem: Problem, what: str | None, peak: str | None) -> Margin:
    """The question, with no answer yet. Raises InputError."""
    if (what is None) == (peak is None):
        raise InputError(
            f"expected one of {', '.join(WORDS)} or a parameter's name, or else a `--peak`, found "
            + ("neither" if what is None else "both")
        )
    if what is None:
        return Margin("peak", " ".join(str(peak).split()))
    if what == "settling" and problem.require.band is None:
        raise InputError("the least settling time needs a band: give the spec `require.settling`")
    if what == "scale" and problem.keep_in_roi:
        raise InputError("with `keep_in_roi` each scale is another loop: use `lyap roa-scale`")
    if what == "delay":
        with_delay(problem, 1)
    if what in WORDS:
        return Margin(what, rest=Line.of(problem).rest if what == "gain" else None)
    name, known = as_name(str(what).removeprefix(_PREFIX)), list(_parameters(problem))
    if name not in known:
        advice = nearest(name, [*WORDS, *known])
        raise InputError(f"the spec has no parameter {describe(name)}; {advice}")
    return Margin("parameter", name)


def nominal_value(problem: Problem, name: str) -> float:
    """Of a parameter. Raises InputError."""
    root = Place(Faults())
    scope = scope_of(validate(_sections(problem), root.faults), root)
    if scope is None or name not in _parameters(problem):
        raise InputError(f"the spec has no parameter {describe(name)}")
    return scope.number(name, root) or 0.0


def with_margin(problem: Problem, margin: Margin) -> Problem:
    """The problem with the margin's `proved` range in it. Raises InputError."""
    if margin.proved is None or margin.kind not in ("settling", "gain", "peak", "parameter"):
        return problem
    low, high = margin.proved
    if margin.kind == "settling":
        return replace(problem, require=replace(problem.require, deadline=high))
    line, prompt = Line.of(problem) if problem.delay else None, with_delay(problem, 0)
    if margin.kind == "gain":
        own = Line.of(problem)
        if margin.rest is None or not own.is_like(replace(own, rest=margin.rest)):
            raise InputError("the gain is not about the equilibrium's input")
        return with_delay(with_gain(prompt, low, high, margin.rest), problem.delay, line)
    if margin.kind == "peak":
        return with_delay(_with_peak(prompt, margin.subject, low, high), problem.delay, line)
    loose = _loosened(prompt, margin.subject)
    assert loose.uncertainty is not None
    values = loose.uncertainty.narrowed(loose.uncertainty.names.index(margin.subject), low, high)
    return with_delay(replace(loose, uncertainty=values), problem.delay, line)


def _sections(problem: Problem) -> dict[str, Any]:
    if problem.typed is None:
        raise InputError("this margin needs the spec's names, which a certificate does not keep")
    return dict(problem.typed.sections)


def _parameters(problem: Problem) -> dict[str, Any]:
    parameters: Mapping[Any, Any] = _sections(problem)["plant"].get("parameters") or {}
    return {as_name(str(name)): value for name, value in parameters.items()}


class _Reading:
    """The plant and its names, read once more."""

    def __init__(self, problem: Problem, sections: Mapping[str, Any]) -> None:
        self.root, self.folder = Place(Faults()), copy(problem.typed.folder)
        self.spec = validate(sections, self.root.faults)
        scope, plant = (
            scope_of(self.spec, self.root, needed=True),
            self.spec.plant or schema.Plant(),
        )
        assert scope is not None
        self.scope, self.folder.compute = scope, scope.anywhere
        # An explicit law has taken the inputs into the modes.
        has_inputs = any(each.B is not None for each in (plant, *(plant.modes or ())))
        self.is_explicit = problem.inputs == () and has_inputs
        inputs = None if self.is_explicit else problem.actuated * (problem.inputs != ())
        self.plant = read_plant(self.spec, inputs, scope, self.root, self.folder)
        self.root.faults.raise_any()
        self.arrangement = Arrangement.of(problem)

    def limits(
        self, found: Sequence[Limit], reader: LimitReader
    ) -> tuple[list[Limit], list[Placed]]:
        """Those that a reader has given, on the loop's own state. Raises InputError."""
        parts = [self.arrangement.limit(x) if self.arrangement else x for x in reader.parts]
        pairs = zip(found, parts, strict=True)
        return [replace(limit, graph=part.network) for limit, (part, _) in pairs], parts


def _with_peak(problem: Problem, text: str, low: float, high: float) -> Problem:
    read = _Reading(problem, _sections(problem))
    plant = replace(read.plant, inputs=()) if read.is_explicit else read.plant
    names, place = problem.uncertainty.names if problem.uncertainty else (), read.root / "--peak"
    reader = LimitReader(read.scope, plant, names)
    if limit := reader.expression(text, place, low, high):
        limits, parts = read.limits([limit], reader)
        always = (*problem.require.always, *limits)
        problem = replace(problem, require=replace(problem.require, always=always))
        check_requirements(problem, explicit=False, place=place)
        problem = faithful(problem, Parts([], None, None, parts))
    read.root.faults.raise_any()
    return problem


def _loosened(problem: Problem, name: str) -> Problem:
    """With this parameter as an unknown constant."""
    sections, value = _sections(problem), nominal_value(problem, name)
    typed, half = _parameters(problem)[name], _FIRST_RANGE * (abs(value) or 1.0)
    if isinstance(typed, Mapping):
        typed = value if typed.get("nominal") is None else typed["nominal"]
    entry = {"nominal": typed, "lower": value - half, "upper": value + half, "constant": True}
    sections["plant"] = {**sections["plant"], "parameters": _parameters(problem) | {name: entry}}
    read = _Reading(problem, sections)
    root, folder, plant, old = read.root, read.folder, read.plant, problem.uncertainty
    arrangement, near = read.arrangement, np.zeros(len(plant.states))
    near[arrangement.kept] = problem.near[: problem.own]
    values, varying, _ = read_uncertainty(read.spec, plant, near, read.scope, root, folder)
    root.faults.raise_any()
    if values is None or name not in values.names:
        raise InputError(f"the plant does not read the parameter {describe(name)}")
    if arrangement:
        values = arrangement.values(
            values, varying := arrangement.plant(varying, len(problem.modes))
        )
    if old is not None:
        values = replace(values, noise=old.noise, rounding=old.rounding)
    reader = LimitReader(read.scope, plant, values.names)
    asked = read_requirements(read.spec.require, plant, reader, root / "require", folder)
    limits, parts = read.limits(asked.always, reader)
    problem = replace(
        problem,
        uncertainty=values,
        require=replace(problem.require, always=tuple(limits)),
        settle=problem.within if problem.settle is None else problem.settle,
    )
    check_robust(problem, explicit=read.is_explicit, root=root)
    root.faults.raise_any()
    problem = faithful(problem, Parts([], None, varying, parts))
    check_periods(problem, problem.angles, root / "plant" / "angles")
    root.faults.raise_any()
    return problem
