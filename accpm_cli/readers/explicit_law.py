"""`controller.regions`: an explicit MPC law, folded into the plant's modes.

Such a law is typed in rounded numbers, so it jumps a little, and no graph of gates equals it. Each
pair of a mode and a piece of the law becomes one mode of a plant with no input.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice

import numpy as np

from ..errors import InputError
from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..model.problem import Mode, Problem
from .controller import no_controller, read_gain
from .geometry.ruler import Computed, Ruler
from .geometry.sets import Space, read_set, room_in
from .geometry.tiling import Tiler
from .matrices.shape import Matrix
from .syntax import schema
from .syntax.capacity import MAX_MODES
from .syntax.faults import Place
from .syntax.files import Folder

_FEW_WAYS, _SAMPLES = 100, 10_000
_OF_TERMS = 2.0**-48
"""What two machines' sums of a few products may differ by, as a share of the terms."""


@dataclass(frozen=True, eq=False)
class Piece:
    """u = gain x + bias on a set of states."""

    gain: Floats
    bias: Floats
    region: Polytope
    terms: Floats
    """The sizes of the terms that were summed into [gain, bias]."""
    is_typed: bool
    """Whether its gain, its bias and its normals are all as the spec gives them."""
    unmended: Polytope | None = None
    """Where it acted before gaps were closed, if any were."""


@dataclass(frozen=True, eq=False)
class Law:
    pieces: list[Piece]
    earlier: list[Piece] | None = None
    """As an earlier release mended them, if that differs."""


def read_pieces(
    sections: list[schema.Law], shape: Matrix, C: Floats | None, place: Place, folder: Folder
) -> list[Piece]:
    """The pieces that have no fault. `shape` is that of a gain, which reads C x."""
    pieces, space = [], Space(shape.columns, "state" if C is None else "row of C")
    for index, section in enumerate(sections):
        law, here = read_gain(section, shape, place / index, folder), place / index / "region"
        if section.region is None:
            here.expected("the set in which this piece acts", "nothing")
        elif (region := read_set(section.region, space, here, folder, holding=True)) and law:
            (layer,) = law.layers
            gain = layer.terms[0][1]
            sizes, is_typed = np.abs(gain), C is None and not isinstance(region, Computed)
            if C is not None:
                gain, region = gain @ C, _varying(region.F @ C, region.levels)
                sizes = sizes @ np.abs(C)
            terms = np.c_[sizes, np.abs(layer.bias)]
            pieces.append(Piece(gain, layer.bias, region, terms, is_typed))
    return pieces


def mended(pieces: list[Piece], tiler: Tiler, place: Place) -> Law:
    tiling = tiler.tiled([piece.region for piece in pieces], [""] * len(pieces), place)
    typed, earlier = tiling.typed, tiling.earlier
    return Law(
        [
            replace(pieces[index], region=region, unmended=typed[index] if typed else None)
            for index, region in tiling.parts
        ],
        [replace(p, region=r) for p, r in zip(pieces, earlier, strict=True)] if earlier else None,
    )


def folded(problem: Problem, law: Law, place: Place) -> Problem:
    """The closed loop as a plant with no input. `place` is that of the law."""
    ruler = Ruler.spanning(*problem.unscaled_roi.bounds)
    with place.catching():
        pairs = _pairs(problem, problem.modes, law.pieces, ruler)
    place.faults.raise_any()
    unmended, earlier = [], []
    if problem.unmended or law.pieces[0].unmended:
        for index, piece, _ in pairs:
            typed = replace(piece, region=piece.region.intersect(piece.unmended or piece.region))
            unmended.append(_closed((problem.unmended or problem.modes)[index], typed, ruler))
    if problem.earlier or law.earlier:
        for modes in problem.earlier or [problem.modes]:
            found = _pairs(problem, modes, law.earlier or law.pieces, ruler)
            earlier.append(tuple(mode for *_, mode in found))
    return replace(
        problem,
        modes=tuple(mode for *_, mode in pairs),
        network=no_controller(len(problem.near)),
        inputs=(),
        limits=None,
        remove_offset=False,
        steady_input=None,
        unmended=tuple(unmended) or None,
        earlier=tuple(earlier),
        folded=frozenset(),
    )


def _pairs(
    problem: Problem, modes: tuple[Mode, ...], pieces: list[Piece], ruler: Ruler
) -> list[tuple[int, Piece, Mode]]:
    """The index of each mode, each piece that meets it, and the two as one mode."""
    if problem.remove_offset:
        pieces = _shifted(pieces, problem.near, problem.steady_input)
    if problem.limits is not None:
        _require_few(sum(_saturations(piece, problem) for piece in pieces))
        for axis, ends in enumerate(zip(*problem.limits.bounds, strict=True)):
            pieces = [part for piece in pieces for part in _clipped(piece, axis, *ends)]
            _require_few(len(pieces))
    found = ((i, p, _closed(mode, p, ruler)) for i, mode in enumerate(modes) for p in pieces)
    pairs = list(islice((each for each in found if room_in(each[2].region) >= 0), MAX_MODES + 1))
    _require_few(len(pairs) or math.inf)
    return pairs


def _require_few(count: float) -> None:
    if count > MAX_MODES:
        raise InputError(
            f"expected regions that make 1 to {MAX_MODES:,} modes with the plant's and with "
            f"`limits` (the limit), found {'none' if count == math.inf else 'more'}; a law of one "
            "piece can be a `gain`"
        )


def _saturations(piece: Piece, problem: Problem) -> int:
    """In how many ways samples saturate its inputs. That takes far less time than cutting it."""
    assert problem.limits is not None
    if 3 ** len(piece.bias) < _FEW_WAYS:
        return 0
    shape, (lower, upper) = (_SAMPLES, len(problem.near)), problem.limits.bounds
    x = np.random.default_rng(0).uniform(*problem.unscaled_roi.bounds, shape)
    u = x[piece.region.contains(x)] @ piece.gain.T + piece.bias
    return len(np.unique(np.int8(1) * (u > upper) - (u < lower), axis=0))


def _shifted(pieces: list[Piece], near: Floats, steady: Floats | None) -> list[Piece]:
    """The law less its value at `near`, by the piece that was typed to act there."""

    def excess(piece: Piece) -> list[Fraction]:
        regions = (piece.region, piece.unmended or piece.region)
        slacks = (region.slack(Rational.of(near)).fractions() for region in regions)
        mended, typed = (-min(slack, default=Fraction(1)) for slack in slacks)
        return [max(mended, Fraction(0)), typed]

    own = min(pieces, key=excess)
    wanted = np.zeros(len(own.bias)) if steady is None else steady
    shift = wanted - own.gain @ near - own.bias
    more = np.c_[0 * own.gain, np.abs(wanted) + own.terms @ np.abs(np.r_[near, 1.0])]
    return [replace(p, bias=p.bias + shift, terms=p.terms + more, is_typed=False) for p in pieces]


def _clipped(piece: Piece, axis: int, lower: float, upper: float) -> Iterator[Piece]:
    """The piece, cut where this input saturates."""
    row, bias, middle = piece.gain[axis], Fraction(piece.bias[axis]), piece.region
    for sign, end in ((-1, lower), (1, upper)):
        if np.isfinite(end):
            room = sign * (Fraction(end) - bias)
            beyond = piece.region.intersect(_varying(-sign * row[None], [-room]))
            if (row.any() or room < 0) and room_in(beyond) > 0:
                held = np.arange(len(piece.bias)) == axis
                gain, biases = piece.gain * ~held[:, None], np.where(held, end, piece.bias)
                terms = np.where(held[:, None], np.c_[0 * gain, np.abs(biases)], piece.terms)
                yield replace(piece, gain=gain, bias=biases, region=beyond, terms=terms)
                middle = middle.intersect(_varying(sign * row[None], [room]))
    if room_in(middle) > 0:
        yield replace(piece, region=middle)


def _closed(mode: Mode, piece: Piece, ruler: Ruler) -> Mode:
    region, n = mode.region.intersect(piece.region), len(mode.A)
    if mode.guard is not None:
        on_state, on_input = np.hsplit(mode.guard.F, [n])
        h = mode.guard.h - on_input @ piece.bias
        region = region.intersect(_varying(on_state + on_input @ piece.gain, h.tolist()))
    A, c = mode.A + mode.B @ piece.gain, mode.c + mode.B @ piece.bias
    if mode.guard is not None or not piece.is_typed or isinstance(mode.region, Computed):
        region = ruler.computed(region)
    elif isinstance(piece.region, Computed) or piece.unmended:
        region = ruler.computed(region, turn=0)
    terms = np.abs(mode.B) @ piece.terms
    error = _OF_TERMS * np.where(terms > 0, terms + np.abs(np.c_[A, c]), 0.0)
    if mode.error is not None:
        error += mode.error[:, [*range(n), -1]] + mode.error[:, n:-1] @ piece.terms
    return Mode(A, np.zeros((n, 1)), c, region, mode.name, error=np.insert(error, n, 0.0, axis=1))


def _varying(F: Floats, h: list[float | Fraction]) -> Polytope:
    """The set F x <= h, with no row of zeros."""
    varies = np.array(F.any(axis=1))
    if any(bound < 0 for bound, kept in zip(h, varies, strict=True) if not kept):
        return Polytope.box(np.ones(F.shape[1]), np.zeros(F.shape[1]))
    return Polytope.of(F[varies] + 0.0, [b for b, kept in zip(h, varies, strict=True) if kept])
