"""The modes' regions: mend them, and part their rows on the state from those on the input."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...maths.algebra import maximise
from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from ...maths.rational import Rational
from ...model.domain import exits_of, lifted, with_inputs
from ...model.network import Network
from ...model.problem import Mode, Problem
from ...wording import vector
from ..geometry.ruler import Computed
from ..geometry.tiling import Tiler
from ..syntax import schema
from ..syntax.faults import Place

_SAMPLES = 2000
_MOST_TOLERANCE = 0.1


def read_tolerance(section: schema.Plant | None, place: Place) -> float:
    tolerance = section.tolerance if section else schema.DEFAULT_TOLERANCE
    if tolerance > _MOST_TOLERANCE:
        wanted = f"a share of the ROI's half-width of at most {_MOST_TOLERANCE:g}"
        (place / "tolerance").expected(wanted, f"{tolerance:g}")
    return min(tolerance, _MOST_TOLERANCE)


@dataclass(frozen=True, eq=False)
class Mended:
    """Each field is the `Problem`'s of that name."""

    modes: tuple[Mode, ...] | None
    unmended: tuple[Mode, ...] | None = None
    earlier: tuple[tuple[Mode, ...], ...] = ()

    def within(self, domains: Sequence[Polytope]) -> Mended:
        """With every region cut to these sets."""

        def cut(modes: tuple[Mode, ...]) -> tuple[Mode, ...]:
            return tuple(replace(mode, region=mode.region.intersect(*domains)) for mode in modes)

        modes, unmended = (each and cut(each) for each in (self.modes, self.unmended))
        return Mended(modes, unmended, tuple(map(cut, self.earlier)))


def mended(
    modes: tuple[Mode, ...],
    limits: Polytope | None,
    at_rest: Floats | None,
    tiler: Tiler,
    place: Place,
) -> Mended:
    """The modes as a tiling. A region may still be a set of (x, u) here.

    `at_rest` is the input at `near`, before the limits. None stands for 0.
    """
    modes = tuple(_parted(mode, mode.region, limits) for mode in modes)
    regions, (n, m) = [mode.region for mode in modes], modes[0].B.shape
    if any(mode.guard for mode in modes):
        regions = [_lifted(mode) for mode in modes]
        u = at_rest if at_rest is not None and len(at_rest) == m else np.zeros(m)
        u = u if limits is None else np.clip(u, *limits.bounds)
        tiler = tiler.with_inputs(*_input_range(regions, limits, n), u)
    tiling = tiler.tiled(regions, [mode.name for mode in modes], place)

    def on(parts: Iterable[tuple[int, Polytope]]) -> tuple[Mode, ...]:
        return tuple(_parted(modes[index], region, None) for index, region in parts)

    typed = tiling.typed
    unmended = on((index, typed[index]) for index, _ in tiling.parts) if typed else None
    earlier = (on(enumerate(tiling.earlier)),) if tiling.earlier else ()
    return Mended(on(tiling.parts), unmended, earlier)


def resting_input(network: Network | None, near: Floats) -> Floats | None:
    """The network's value at `near`; None if a fault has hidden it."""
    if network is None or network.inputs != len(near):
        return None
    with np.errstate(all="ignore"):
        u = network(near[None])[0]
    return u if np.isfinite(u).all() else None


def _lifted(mode: Mode) -> Polytope:
    """As `lifted`, and computed if its parts are."""
    both, m = lifted(mode), mode.B.shape[1]
    if not isinstance(mode.region, Computed) or mode.region.error is None:
        return both
    errors = [np.insert(mode.region.error, [-1] * m, 0.0, axis=1)]
    if isinstance(mode.guard, Computed) and mode.guard.error is not None:
        errors.append(mode.guard.error)
    return Computed(both.F, both.h, both.exact_h, np.vstack(errors))


def _parted(mode: Mode, region: Polytope, limits: Polytope | None) -> Mode:
    """The mode on this set of states or of (x, u), less the rows that the limits make sure of."""
    n = len(mode.A)
    if region.size == n:
        return replace(mode, region=region)
    on_input, levels = np.array(region.F[:, n:].any(axis=1)), np.array(region.levels, dtype=object)
    states = Polytope.of(region.F[~on_input, :n], levels[~on_input].tolist())
    for row in np.flatnonzero(on_input & ~region.F[:, :n].any(axis=1)) if limits else ():
        normal = Rational.of(region.F[row, n:])
        best = maximise(normal, *limits.exact) if limits and len(limits.h) else None
        on_input[row] = best is None or (normal @ best).fractions()[0] > levels[row]
    guard = Polytope(region.F[on_input], region.h[on_input]) if on_input.any() else None
    if isinstance(region, Computed) and region.error is not None:
        own = region.error[~region.F[:, n:].any(axis=1)][:, [*range(n), -1]]
        states = Computed(states.F, states.h, states.exact_h, own)
        guard = guard and Computed(guard.F, guard.h, None, region.error[on_input])
    return replace(mode, region=states, guard=guard)


def _input_range(regions: list[Polytope], limits: Polytope | None, n: int) -> tuple[Floats, Floats]:
    """A box of the inputs that matter. Its size says what a narrow gap is."""
    ends = [corner[n:] for region in regions for corner in region.bounds]
    finite = np.nan_to_num([*ends, *(limits.bounds if limits else ())], posinf=0, neginf=0)
    reach = np.abs(finite).max(axis=0)
    reach = np.where(reach > 0, reach, 1.0)
    return -reach, reach


def leaving_warning(problem: Problem) -> tuple[str, ...]:
    """A warning if the controller may give an input for which no mode is defined."""
    if not any(mode.guard for mode in problem.modes) or not exits_of(problem.system)[1]:
        return ()
    x = np.random.default_rng(0).uniform(*problem.roi.bounds, (_SAMPLES, len(problem.near)))
    with np.errstate(all="ignore"):
        u = problem.network(x)
        if problem.remove_offset:
            steady = problem.steady_input
            u = u - problem.network(problem.near[None]) + (0 if steady is None else steady)
        w = np.hstack([x, u if problem.limits is None else np.clip(u, *problem.limits.bounds)])
        allowed = np.any([lifted(mode).contains(w) for mode in problem.modes], axis=0)
        sets = (with_inputs(mode.region, u.shape[1]) for mode in problem.modes)
        left = np.any([each.contains(w) for each in sets], axis=0) & ~allowed
    example = "".join(f", as it does at {vector(y)}" for y in x[left & problem.roi.contains(x)][:1])
    return (
        f"the controller may leave the inputs that the regions allow{example}; such states count "
        "as outside the domain, so if the input saturates, say that in `controller.limits`",
    )
