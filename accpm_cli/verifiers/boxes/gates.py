"""Enclosures of the graph's output.

A forward pass bounds each gate's input, and replaces the gate by a band. A backward pass then
follows those bands from the output to the state, so that the errors of one layer can cancel in the
next. The controller is bounded first and the plant after it, so the plant's terms keep their
dependence on the controller's errors.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ... import compiled
from ...clock import tick
from ...maths.arrays import Floats, joined
from ...model.frame import Frame, Stage
from ...model.gates import Kinks, weigh
from ...model.network import Terms
from .bands import Band, Inputs, band_of, jumps
from .forms import Forms
from .rounding import TINY

_NARROW = 16
"""A generator for each gate of a layer up to this wide costs little."""
_MOST_ENTRIES = 2**21
"""Boxes are lifted in parts if an array would be larger. About six such are alive at once, so eight
threads stay within 1 GB. How many gates are undecided is not known beforehand."""
_KEPT_PER_GATE = 2
_APART, _FEW_INPUTS = 6, 3
_OVERLAP = 0.5
"""The inputs' effects, each of length 1, overlap if their least singular value is below this."""


@dataclass(frozen=True, eq=False)
class _Bounded:
    """One layer after the forward pass."""

    terms: Terms
    band: Band
    radius: Floats
    """(rows, count): of its inputs."""
    pull: Floats
    """(rows, n, count): the sizes of their coefficients on the first n generators."""


@dataclass(frozen=True, eq=False)
class Apart:
    """Give the controller's widest bands a generator each, after those of its outputs.

    One gate moves several outputs together. A generator for each output forgets that, which costs
    much where V is far steeper in some directions than in others.
    """

    count: int
    metric: Floats
    """(any, outputs): it measures a band's effect. A hint."""

    @staticmethod
    def of(frame: Frame, basis: Floats) -> Apart | None:
        """None unless the inputs' effects overlap, in a basis in which V is round."""
        controller = frame.stages[0]
        kinks = (gates.kink for gates in controller.gates if isinstance(gates, Kinks))
        count = min(sum(map(np.count_nonzero, kinks)), _APART)
        if controller.outputs < _FEW_INPUTS or not count:
            return None
        metric = np.linalg.pinv(basis) @ frame.step[0][:, frame.n : frame.n + controller.outputs]
        lengths = np.linalg.norm(metric, axis=0)
        sizes = np.linalg.svd(metric[:, lengths > 0] / lengths[lengths > 0], compute_uv=False)
        return Apart(int(count), metric) if sizes.min(initial=1) < _OVERLAP else None


def lift(
    frame: Frame,
    x: Forms,
    gamma: float,
    axes: int = 0,
    apart: Apart | None = None,
    ball: slice | None = None,
    stages: Sequence[Stage] | None = None,
    known: Floats | None = None,
) -> tuple[Forms, Floats]:
    """w = (x, v), where each entry of the output v has one new generator and no error.

    The second result (stages, axes, count) is the share of each stage's generators' length that is
    due to each of the first few. The e of the generators in `ball` keeps to the unit ball. If
    only some `stages` are given, x is all of w before them. `known` (2, gates, count) bounds the
    outputs of the gates that jump, in their order, and is narrowed in place.
    """
    stages = frame.stages if stages is None else stages
    if compiled.is_on() and (
        found := _lift_compiled(frame, stages, x, gamma, axes, apart, ball, known)
    ):
        return found
    try:
        return _lift(frame, stages, x, gamma, axes, apart, ball, known)
    except _TooLarge:
        parts = np.array_split(np.arange(x.count), min(x.count, 4))
    views = [None if known is None else known[..., part[0] : part[-1] + 1] for part in parts]
    lifted = (
        lift(frame, x.take(part), gamma, axes, apart, ball, stages, view)
        for part, view in zip(parts, views, strict=True)
    )
    forms, blames = zip(*lifted, strict=True)
    return joined(forms), np.concatenate(blames, axis=-1)


def lift_lean(
    frame: Frame, x: Forms, gamma: float, axes: int, weights: Floats
) -> tuple[Forms, Floats]:
    """Sums of the outputs of a frame with one stage, by weights (outputs, sums, count or 1).

    No gate gets a generator, which is far cheaper in a deep graph and loses little on a small box.
    The second result (axes, count) is how much of their errors is due to each of the first few.
    """
    (stage,), widths = frame.stages, [len(gates.slope) for gates in frame.gates]
    if compiled.is_on():
        v, blame = Forms.empty(weights.shape[1], x.columns, x.count), np.empty((axes, x.count))
        every = np.broadcast_to(weights, (*weights.shape[:2], x.count))
        lean = [stage.layout, gamma, axes, len(widths) - 1, True, 0, 0, 0, 0, None]
        if compiled.call("lift", lean, x.stored, v.stored, blame, None, 0, every):
            return v, blame
    if x.count > 1 and sum(widths) * (x.columns + weights.shape[1]) * x.count > _MOST_ENTRIES:
        parts = np.array_split(np.arange(x.count), 2)
        every = np.broadcast_to(weights, (*weights.shape[:2], x.count))
        lifted = (lift_lean(frame, x.take(k), gamma, axes, every.take(k, 2)) for k in parts)
        forms, blames = zip(*lifted, strict=True)
        return joined(forms), np.concatenate(blames, axis=-1)
    layers, rounding = _forward(stage, x, frame, axes, gamma, None, iter(()), lean=True)
    rounding = _contract(np.abs(weights) + TINY, rounding)
    v, radius, blame = _backward(layers, stage.output, x, rounding, axes, gamma, None, weights)
    return Forms(v.Z, (radius + v.error) * (1 + gamma)), blame


def stage_fields(
    frame: Frame,
    stage: Stage,
    gamma: float,
    axes: int,
    apart: Apart | None,
    ball: Sequence[int] = (0, 0),
) -> list[object]:
    """For the compiled kernel. The ball is a range of columns."""
    kept = (apart.count, len(apart.metric), apart.metric) if apart else (0, 0, None)
    return [stage.layout, gamma, axes, _last_forward(stage, frame), False, *ball, *kept]


def _lift_compiled(
    frame: Frame,
    stages: Sequence[Stage],
    x: Forms,
    gamma: float,
    axes: int,
    apart: Apart | None,
    ball: slice | None,
    known: Floats | None,
) -> tuple[Forms, Floats] | None:
    """None if the graph is too large for the kernel."""
    blames, first = np.empty((len(stages), axes, x.count)), 0
    columns = (0, 0) if ball is None else tuple(1 + end for end in ball.indices(x.columns - 1)[:2])
    narrowed = None if known is None else known.copy()
    for stage, blame in zip(stages, blames, strict=True):
        tick()
        more = stage.outputs + (apart.count if apart else 0)
        w = Forms.empty(len(x.Z) + stage.outputs, x.columns + more, x.count)
        count = sum(len(gates.slope) for gates in stage.gates if jumps(gates))
        own = None if narrowed is None else narrowed[:, first : first + count].copy()
        fields = stage_fields(frame, stage, gamma, axes, apart, columns)
        if not compiled.call("lift", fields, x.stored, w.stored, blame, own, count, None):
            return None
        if narrowed is not None:
            narrowed[:, first : first + count] = own
        x, apart, first = w, None, first + count
    if known is not None:
        known[:] = narrowed
    return x, blames


class _TooLarge(Exception):
    pass


def _lift(
    frame: Frame,
    stages: Sequence[Stage],
    x: Forms,
    gamma: float,
    axes: int,
    apart: Apart | None,
    ball: slice | None,
    known: Floats | None,
) -> tuple[Forms, Floats]:
    gates = sum(len(layer.slope) for layer in frame.gates)
    if x.count > 1 and (_KEPT_PER_GATE + axes) * gates * x.count > _MOST_ENTRIES:
        raise _TooLarge
    blames: list[Floats] = []
    sizes = np.cumsum([len(each.slope) for stage in stages for each in stage.gates if jumps(each)])
    bounds = iter(() if known is None else np.split(known, sizes.astype(int), axis=1))
    for stage in stages:
        layers, rounding = _forward(stage, x, frame, axes, gamma, ball, bounds)
        effects: list[Floats] | None = None if blames or apart is None else []
        v, radius, blame = _backward(layers, stage.output, x, rounding, axes, gamma, effects)
        size, m, own = len(x.Z), len(v.Z), np.zeros((len(v.Z), 0, x.count))
        if apart is not None and effects is not None:
            own, rest = _widest(np.concatenate(effects), apart, gamma)
            radius += rest
        Z = np.zeros((size + m, x.columns + m + own.shape[1], x.count))
        Z[size:, x.columns + m :] = own
        Z[:size, : x.columns], Z[size:, : x.columns] = x.Z, v.Z
        for j, length in enumerate((radius + v.error) * (1 + gamma)):
            Z[size + j, x.columns + j] = length
        x = Forms(Z, np.concatenate([x.error, np.zeros((m, x.count))]))
        blames.append(blame / (radius + np.abs(own).sum(axis=1)).sum(axis=0))
    return x, np.reshape(blames, (len(stages), axes, x.count))


def _widest(effects: Floats, apart: Apart, gamma: float) -> tuple[Floats, Floats]:
    """Of the bands' effects (gates, m, count): a few as generators, and a radius for the rest."""
    sizes = np.square(apart.metric @ effects).sum(axis=1)
    chosen = np.argsort(-sizes, axis=0, kind="stable")[: apart.count, None]
    own, absolute = np.take_along_axis(effects, chosen, axis=0), np.abs(effects)
    total = absolute.sum(axis=0)
    np.put_along_axis(absolute, chosen, 0.0, axis=0)
    return own.transpose(1, 0, 2), absolute.sum(axis=0) + gamma * total + TINY


def largest_array(frame: Frame) -> int:
    """Roughly, the entries for each box in the largest array of `lift`."""
    sizes = []
    for stage in frame.stages:
        widths = [len(gates.slope) for gates in stage.gates]
        kept = sum(widths[: max(_last_forward(stage, frame) - 1, 0)])
        # Few ReLUs are undecided on a box, but every smooth gate has a band, and many temporaries.
        columns = 1 + frame.n + frame.m + (kept + 6 if frame.is_smooth else kept // 4)
        sizes.append(max([*widths, 2 * frame.n]) * columns)
    return max(sizes)


def _last_forward(stage: Stage, frame: Frame) -> int:
    """The last layer whose inputs are pushed forward. Those of later ones take a backward pass.

    Otherwise a squashed or clipped output would cost a generator for every gate of the network.
    """
    wide = [index for index, gates in enumerate(stage.gates) if len(gates.slope) > _NARROW]
    few_follow = wide and len(stage.gates) - wide[-1] <= 4
    return wide[-1] if few_follow and frame.is_smooth else len(stage.gates) - 1


def _forward(
    stage: Stage,
    x: Forms,
    frame: Frame,
    axes: int,
    gamma: float,
    ball: slice | None,
    known: Iterator[Floats],
    *,
    lean: bool = False,
) -> tuple[list[_Bounded], Floats]:
    """Each layer's band, and the rounding bound (m, count) of the output layer."""
    # A signal's size bounds both its true value and the sum of its form's terms and error.
    signals, errors, sizes = [x.Z], [x.error], [x.size]
    layers: list[_Bounded] = []
    last, columns = len(stage.gates) - 1 if lean else _last_forward(stage, frame), x.columns
    last_read = {s: index for index, gates in enumerate(stage.gates) for s, _ in gates.terms}
    for index, gates in enumerate(stage.gates):
        tick()
        absolute = _absolute(gates.terms)
        reach = weigh(absolute, sizes) + TINY
        if index <= last:
            if x.count > 1 and len(gates.slope) * columns * x.count > _MOST_ENTRIES:
                raise _TooLarge
            A, error = _weigh_forms(gates.terms, signals), weigh(absolute, errors) + gamma * reach
        else:
            forms, radius, _ = _backward(layers, gates.terms, x, gamma * reach, 0, gamma)
            A, error = forms.Z, (radius + forms.error) * (1 + gamma)
        inputs = Inputs.of(A, error, reach, gamma, ball)
        band = band_of(gates, inputs, gamma, next(known, None) if jumps(gates) else None)
        layers.append(_Bounded(gates.terms, band, inputs.radius, inputs.pull[:, :axes].copy()))
        gain = np.abs(band.slope)
        sizes.append(gain * inputs.size + np.abs(band.offset) + band.width + band.noise)
        if index < last:
            A *= band.slope[:, None]
            A[:, 0] += band.offset
            error = gain * error + band.noise
            if index < last - 1 and not lean:
                # Two layers on, a band that has become an interval has lost its cancellations.
                A = _with_generators(A, band.width, columns)
                columns = A.shape[1]
            else:
                error += band.width
            signals.append(A)
            errors.append(error)
            for source in (s for s, _ in gates.terms if last_read[s] == index):
                signals[source] = signals[source][:0].copy()
    return layers, gamma * weigh(_absolute(stage.output), sizes) + TINY


def _backward(
    layers: list[_Bounded],
    terms: Terms,
    x: Forms,
    radius: Floats,
    n: int,
    gamma: float,
    effects: list[Floats] | None = None,
    weights: Floats | None = None,
) -> tuple[Forms, Floats, Floats]:
    """The sum of some terms as a form in x's generators, and how much further the bands take it.

    `radius` (rows, count) is that sum's own rounding, and is added to in place. The last result
    (n, count) says how much of the bands is due to each of the first n generators. Given a list of
    `effects`, each layer's bands go there (width, rows, count), and not into the radius. With
    `weights` (the terms' rows, rows, count or 1), the rows are such combinations of the terms'.
    """
    size, (rows, count) = len(x.Z), radius.shape
    centre, blame = np.zeros((rows, count)), np.zeros((n, count))
    # For each signal, the coefficients (width, rows, count or 1) of the sum on it.
    adjoints = {0: np.zeros((size, rows, 1))}
    _spread(adjoints, terms, np.eye(rows)[:, :, None] if weights is None else weights)
    for index, layer in reversed(list(enumerate(layers))):
        tick()
        adjoint, band = adjoints.get(index + 1), layer.band
        if adjoint is None:
            # Nothing here reads this layer, but if it may be undefined the box must still fail.
            radius += 0 * band.width.sum(axis=0)
            if effects is not None:
                effects.append(np.zeros((len(band.width), rows, count)))
        else:
            weight = np.abs(adjoint) + TINY
            centre += _contract(adjoint, band.offset)
            if effects is None:
                radius += _contract(weight, band.width + band.noise)
            else:
                radius += _contract(weight, band.noise) + TINY * band.width.sum(axis=0)
                effects.append(adjoint * band.width[:, None])
            if n:
                blame += _contract(layer.pull, weight.sum(axis=1) * band.width / layer.radius)
            _spread(adjoints, layer.terms, adjoint * band.slope[:, None])
    matrix = np.broadcast_to(adjoints[0], (size, rows, count)).transpose(1, 0, 2)
    return x.mapped(matrix, centre, gamma), radius, blame


def _spread(adjoints: dict[int, Floats], terms: Terms, adjoint: Floats) -> None:
    """Pass the coefficients on a layer's input back to its sources."""
    for source, weights in terms:
        term = weigh(((0, weights.T),), [adjoint])
        adjoints[source] = adjoints[source] + term if source in adjoints else term


def _absolute(terms: Terms) -> Terms:
    return tuple((source, np.abs(weights) + TINY) for source, weights in terms)


def _contract(factors: Floats, values: Floats) -> Floats:
    """The sum over gates of factors (width, rows, count or 1) times values (width, count)."""
    if factors.shape[2] == 1:
        return factors[:, :, 0].T @ values
    return np.asarray(np.einsum("wrb,wb->rb", factors, values))


def _weigh_forms(terms: Terms, signals: Sequence[Floats]) -> Floats:
    """As `weigh`, for signals of which the earlier have fewer generators."""
    parts = sorted((weigh((term,), signals) for term in terms), key=lambda part: -part.shape[1])
    for part in parts[1:]:
        parts[0][:, : part.shape[1]] += part
    return parts[0]


def _with_generators(A: Floats, width: Floats, columns: int) -> Floats:
    """A with a generator for each gate whose band has a width, after the `columns` in use."""
    undecided = width != 0
    place = undecided.cumsum(axis=0)
    gate, box = np.nonzero(undecided)
    shape = len(A), columns + int(place[-1].max(initial=0)), A.shape[2]
    if shape[2] > 1 and math.prod(shape) > _MOST_ENTRIES:
        raise _TooLarge
    Z = np.zeros(shape)
    Z[:, : A.shape[1]] = A
    Z[gate, columns - 1 + place[gate, box], box] = width[gate, box]
    return Z
