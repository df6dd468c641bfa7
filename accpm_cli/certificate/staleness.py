"""Whether a stored problem is the one that a spec describes today.

Values are compared, not files: a changed comment changes nothing, and changed external data does.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..claims.invariance import with_invariant_roi
from ..claims.result import Result
from ..errors import InputError
from ..maths.balls import Undefined
from ..model.deployment import Line, with_delay
from ..model.problem import Mode, Problem
from ..model.set_point import pinned
from ..model.uncertainty import Uncertainty
from ..readers.geometry.tiling import OPEN_GAP
from ..readers.roi import rescaled
from ..readers.syntax.schema import DEFAULT_TOLERANCE
from ..search.equilibrium.mending import needs_mending
from .likeness import Likeness

_MATRICES, _REGIONS = "the plant's matrices", "the plant's regions"


def differences(result: Result, spec: Problem) -> list[str]:
    """The names of the parts in which a result's problem differs from a spec's.

    One version of the spec must match in all its parts. If none does, the nearest is described.
    """
    if spec.delay and spec.delay == result.problem.delay:
        # Another machine may round the equilibrium's input, and choose the line's ROI, differently.
        line = Line.of(result.problem)
        spec = with_delay(spec, spec.delay, line) if Line.of(spec).is_like(line) else spec
    if result.margin is not None:
        # A margin is found without it.
        spec = replace(spec, lyapunov=None)
    stored, like = result.problem, Likeness(spec, result.problem.source)
    found = []
    with np.errstate(all="ignore"):
        for version in _versions(result, spec, like):
            found.append(_changed(stored, version, like))
            if not found[-1]:
                with_gaps = replace(result, problem=replace(stored, unmended=version.unmended))
                found[-1] = ["the gaps between the plant's regions"] * needs_mending(with_gaps)
                break
    changed = min(reversed(found), key=len)
    return [*changed, *(() if _has_its_scale(stored, spec) else ("roi.scale",))]


def _versions(result: Result, spec: Problem, like: Likeness) -> Iterator[Problem]:
    """Each reading of the spec, and what a search makes of it at the result's scale and centre."""
    for graphs in _graph_readings(spec):
        for reading in _mode_readings(result.problem, graphs):
            for version in _at_its_scale(reading, result.scale):
                yield version
                yield from _at_its_set_point(version, result, like)


def _graph_readings(spec: Problem) -> Iterator[Problem]:
    """The spec as it is read today, and with all its graphs merged, as earlier releases had it."""
    yield spec
    if any(graph.earlier for graph in spec.graphs):
        uncertainty = spec.uncertainty
        if uncertainty and uncertainty.plant and uncertainty.plant.earlier:
            uncertainty = replace(uncertainty, plant=uncertainty.plant.earlier)
        yield replace(
            spec,
            network=spec.network.earlier or spec.network,
            dynamics=spec.dynamics and (spec.dynamics.earlier or spec.dynamics),
            uncertainty=uncertainty,
        )


def _mode_readings(stored: Problem, spec: Problem) -> Iterator[Problem]:
    """The spec with its gaps mended as today, and as in earlier releases."""
    yield spec
    for modes in spec.earlier:
        yield replace(spec, modes=modes)
    # The first release had no `plant.tolerance`. A later one that leaves a gap open says so.
    said = any(warning.startswith(OPEN_GAP) for warning in stored.warnings)
    if spec.unmended and spec.tolerance == DEFAULT_TOLERANCE and not said:
        yield replace(spec, modes=spec.unmended[: len(stored.modes)], unmended=None)


def _at_its_scale(reading: Problem, scale: float) -> Iterator[Problem]:
    yield reading
    if scale != reading.scale:
        with suppress(InputError, OverflowError, ValueError):
            yield rescaled(reading, scale)


def _at_its_set_point(version: Problem, result: Result, like: Likeness) -> Iterator[Problem]:
    """A pinned c follows exactly from the other numbers, so those are taken as they are stored."""
    stored = result.problem
    if result.equilibrium is None or set(_changed(stored, version, like)) - {_MATRICES, _REGIONS}:
        return
    if not _each(like.slopes, stored, version):
        return
    pairs = zip(version.modes, stored.modes, strict=True)
    version = replace(
        version,
        modes=tuple(replace(mode, A=own.A, B=own.B) for mode, own in pairs),
        network=stored.network,
        dynamics=stored.dynamics,
        near=stored.near,
        steady_input=stored.steady_input,
    )
    for point in (result.equilibrium, stored.near):
        with suppress(InputError, ArithmeticError, ValueError, Undefined):
            if mended := pinned(version, point):
                yield mended


def _has_its_scale(stored: Problem, spec: Problem) -> bool:
    """A flag or a search may choose another scale, unless the controller depends on it."""
    if stored.scale == spec.scale:
        return True
    if not (stored.keep_in_roi and spec.keep_in_roi):
        return stored.source.scale == spec.source.scale
    with suppress(InputError):
        return stored.scale == with_invariant_roi(spec).scale
    return False


def _each(same: Callable[[Mode, Mode], bool], a: Problem, b: Problem) -> bool:
    return len(a.modes) == len(b.modes) and all(map(same, a.modes, b.modes))


def _changed(a: Problem, b: Problem, like: Likeness) -> list[str]:
    """The parts of the stored problem, a, that are not those of a version of the spec."""
    p, q = (problem.uncertainty or Uncertainty() for problem in (a, b))
    ranges = {
        "the ranges of plant.parameters": (p.parameters, q.parameters),
        "plant.disturbance": (p.disturbance, q.disturbance),
        "controller.noise": (p.noise, q.noise),
    }
    limits = zip(a.require.always, b.require.always, strict=False)
    same = {
        _MATRICES: _each(like.matrices, a, b),
        _REGIONS: _each(lambda x, y: like.mended_sets(x.region, y.region), a, b),
        f"{_REGIONS} over the input": _each(lambda x, y: like.sets(x.guard, y.guard), a, b),
        "the plant's equations": like.graphs(a.dynamics, b.dynamics, folded="dynamics" in b.folded),
        "plant.continuous": a.hold == b.hold,
        "plant.angles": sorted(a.angles) == sorted(b.angles),
        "the controller's weights": like.graphs(a.network, b.network, folded="network" in b.folded),
        "controller.remove_offset": a.remove_offset == b.remove_offset,
        "controller.steady_input": like.numbers(a.steady_input, b.steady_input),
        "controller.limits": like.sets(a.limits, b.limits),
        "controller.keep_in_roi": a.keep_in_roi == b.keep_in_roi,
        "the ROI": like.mended_sets(a.unscaled_roi, b.unscaled_roi),
        "equilibrium.near": like.numbers(a.near, b.near),
        "equilibrium.within": like.numbers(a.within, b.within, like.error_of_default(b.within)),
        "equilibrium.settle": like.numbers(a.settle, b.settle, like.error_of_default(b.settle)),
        "the plant's dependence on its uncertain parameters": like.graphs(p.plant, q.plant),
        **{
            name: like.numbers(x.lower, y.lower) and like.numbers(x.upper, y.upper)
            for name, (x, y) in ranges.items()
        },
        "which parameters are constant": p.constant == q.constant,
        "controller.arithmetic": like.roundings(p.rounding, q.rounding),
        "controller.delay": a.delay == b.delay,
        "the memory": a.delay != b.delay
        or (a.recalled == b.recalled and like.numbers(a.memory, b.memory)),
        "the goal": like.sets(a.goal, b.goal),
        "equilibrium.free": list(a.free) == list(b.free),
        "require.always": len(a.require.always) == len(b.require.always)
        and all(like.limits(*pair) for pair in limits),
        "require.settling": like.numbers(a.require.band, b.require.band)
        and like.numbers(np.array(a.require.deadline), np.array(b.require.deadline)),
        "require.decay": like.numbers(np.array(a.require.decay), np.array(b.require.decay)),
        "the spec's own V": like.graphs(a.lyapunov, b.lyapunov, folded="lyapunov" in b.folded),
        "the Lyapunov class": a.source.order == b.source.order,
    }
    return [name for name, alike in same.items() if not alike]
