"""Enclosures pushed through many steps, at a cost for each step that does not grow.

Unlike a tube, this merges the pieces that may act and reduces the generators. So one step's
forms say nothing about their dependence on the last's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ... import compiled
from ...maths.arrays import Floats, Indices, Mask, joined
from ...maths.exponential import product, transposed
from ...model.frame import Frame
from .bands import jumps
from .cells import hull, images, merged, misses
from .forms import Forms
from .linear import cholesky, rounded_out
from .rounding import TINY
from .sweep import lift_step

_MOST_FORKS, _MOST_OUTCOMES = 4, 3
"""In one step, so many gates with up to so many outcomes are followed apart."""
_KEPT_PER_STATE = 2
_MOST_PER_STATE = 6
"""Past this many generators for each state, all but the box's own and the longest are enclosed."""


def in_domain(frame: Frame, x: Forms, gamma: float) -> Mask:
    """(count,): whether each enclosure lies in the domain."""
    inside = misses(frame.exits, x, gamma)
    if frame.loop.input_exits:
        inside &= misses(frame.input_exits, lift_step(frame, x, gamma)[0], gamma)
    return inside


def sliced(ranges: tuple[Floats, Floats], slices: Sequence[int]) -> tuple[Floats, Floats]:
    """The corners (values, boxes) of a grid over the ranges. Neighbours share their ends."""
    counts = slices or [1] * len(ranges[0])
    places = np.indices(counts).reshape(len(counts), math.prod(counts))
    lower, upper = np.zeros((2, *places.shape))
    for axis, (low, high, count) in enumerate(zip(*ranges, counts, strict=True)):
        ends = np.r_[low, np.clip(np.linspace(low, high, count + 1)[1:-1], low, high), high]
        lower[axis], upper[axis] = ends[places[axis]], ends[places[axis] + 1]
    return lower, upper


def with_values(x: Forms, boxes: tuple[Floats, Floats], gamma: float) -> Forms:
    """Each enclosure once for each of the boxes (values, copies), whose values stand below it and
    have new generators of their own."""
    lower, upper = (np.tile(end, x.count) for end in boxes)
    if (copies := boxes[0].shape[1]) > 1:
        x = x.take(np.repeat(np.arange(x.count), copies))
    values = Forms.of_boxes(lower, upper, gamma)
    Z = np.insert(values.Z, [1] * (x.columns - 1), 0.0, axis=1)
    return Forms.stack([x, Forms(Z, values.error)])


def advance(
    frame: Frame,
    x: Forms,
    gamma: float,
    metric: Floats | None = None,
    n: int | None = None,
    blame: Floats | None = None,
    copies: int = 1,
) -> Forms:
    """Enclosures of the next state, under whichever piece acts.

    With a `metric` (n, n), the forms have an ellipsoid as `with_ellipsoid` gives them. Of a wide
    loop's state only the first n entries are kept. To `blame` (n, count) is then added how much
    each of the box's own generators widened this step's bands. So many `copies` in a row, from
    `with_values`, become one enclosure again.
    """
    n = n or frame.n
    ball = None if metric is None else slice(n, 2 * n)
    w, shares = lift_step(frame, x, gamma, 0 if blame is None else n, ball=ball)
    if len(frame.step) == 1:
        following = w.mapped(frame.step[0], frame.shift.T, gamma).head(n)
        if blame is not None and metric is not None:
            lengths, first = _lengths(following.Z[:, x.columns :], metric), 0
            for stage, share in zip(frame.stages, shares, strict=True):
                own = np.nan_to_num(share * lengths[first : first + stage.outputs].sum(axis=0))
                blame += own.reshape(n, -1, copies).mean(axis=2) if copies > 1 else own
                first += stage.outputs
    else:
        following = as_generators(merged(frame, w, gamma).head(n), gamma)
    if copies > 1:
        source = np.arange(x.count) // copies
        following = as_generators(hull(following, source, x.count // copies, gamma), gamma)
    return _shortened(following, metric, gamma)


def forked(
    frame: Frame, x: Forms, gamma: float, metric: Floats | None, n: int
) -> tuple[Forms, Indices]:
    """As `advance`, with an enclosure for each piece and each outcome of a jump; and whose it is.

    A band across a jump does not shrink with the box, so merging them would never get through.
    """
    gates = sum(len(each.slope) for each in frame.gates if jumps(each))
    known = np.array([-np.inf, np.inf])[:, None, None] + np.zeros((gates, x.count))
    source: Indices = np.arange(x.count)
    lifted, sources = list[Forms](), list[Indices]()
    for turn in range(_MOST_FORKS + 1):
        ball = None if metric is None else slice(n, 2 * n)
        w, _ = lift_step(frame, x.take(source), gamma, ball=ball, known=known)
        others = known[1] - known[0]
        undecided = (others > 0) & (others < _MOST_OUTCOMES) & (turn < _MOST_FORKS)
        lifted.append(w.take(whole := np.flatnonzero(~undecided.any(axis=0))))
        sources.append(source[whole])
        if len(whole) == len(source):
            break
        gate, rows = undecided.argmax(axis=0), np.flatnonzero(undecided.any(axis=0))
        row, more = np.nonzero(np.arange(_MOST_OUTCOMES) <= others[gate[rows], rows, None])
        known, source, gate = known[..., rows[row]], source[rows[row]], gate[rows[row]]
        known[:, gate, np.arange(len(row))] = known[0, gate, np.arange(len(row))] + more
    w, whose = joined(lifted), np.concatenate(sources)
    if len(frame.step) == 1:
        following = w.mapped(frame.step[0], frame.shift.T, gamma)
        return _shortened(following.head(n), metric, gamma), whose
    following, origins = images(frame, w, gamma)
    return _shortened(following.head(n), metric, gamma), whose[origins]


def _shortened(following: Forms, metric: Floats | None, gamma: float) -> Forms:
    if following.columns > 1 + _MOST_PER_STATE * len(following.Z):
        if metric is not None and compiled.is_on():
            n = len(following.Z)
            found = Forms.empty(n, 1 + (2 + _KEPT_PER_STATE) * n, following.count)
            if compiled.call("shorten", following.stored, found.stored, metric, gamma):
                return found
        if metric is not None:
            return _into_ellipsoid(as_generators(following, gamma), metric, gamma)
        return _reduced(as_generators(following, gamma), gamma)
    return following


def wrapped(frame: Frame, x: Forms, middle: Floats, gamma: float) -> Forms:
    """The same states but for whole turns of their angles."""
    turns = frame.whole_turns(x.Z[:, 0], middle)
    Z = x.Z.copy()
    Z[:, 0] -= turns
    return replace(x, Z=Z, error=x.error + np.where(turns, gamma * (np.abs(turns) + x.size), 0.0))


def with_ellipsoid(x: Forms) -> Forms:
    """Boxes with n more generators, whose e keeps to the unit ball. They start as zero.

    A smooth plant adds generators at every step, and enclosing those in a box again and again
    wraps fatally. A linear map does not wrap an ellipsoid. All else may take the ball for a cube.
    """
    return x.widened(1 + 2 * len(x.Z))


def as_generators(x: Forms, gamma: float) -> Forms:
    """The error as one more generator for each state, where it no longer wraps at each step."""
    n = len(x.Z)
    extra = np.eye(n)[:, :, None] * (x.error * (1 + gamma))
    return Forms(np.concatenate([x.Z, extra], axis=1), np.zeros(x.error.shape))


def _reduced(x: Forms, gamma: float) -> Forms:
    """The short generators G enclosed by n along their principal axes B, as G = B C + rest."""
    n = len(x.Z)
    others = x.Z[:, 1 + n :]
    order = np.argsort(-np.square(others).sum(axis=0), axis=0, kind="stable")
    others = np.take_along_axis(others, order[None], axis=1)
    kept, G = others[:, : _KEPT_PER_STATE * n], others[:, _KEPT_PER_STATE * n :]
    G = np.ascontiguousarray(G.transpose(2, 0, 1))
    B = _principal_axes(G)
    C = B.mT @ G
    lengths = np.abs(C).sum(axis=2)[:, None] * (1 + gamma)
    enclosing = B * lengths
    rest = np.abs(G - B @ C).sum(axis=2) + gamma * (
        np.abs(enclosing).sum(axis=2) + np.abs(G).sum(axis=2)
    )
    Z = np.concatenate([x.Z[:, : 1 + n], kept, enclosing.transpose(1, 2, 0)], axis=1)
    return Forms(Z, x.error + rest.T * (1 + gamma) + TINY)


def _principal_axes(G: Floats) -> Floats:
    """(count, n, n), for generators (count, n, k). Longer ones count in proportion, not square."""
    lengths = np.sqrt(np.square(G).sum(axis=1, keepdims=True))
    moments = np.nan_to_num((G / (lengths + TINY)) @ G.mT, nan=0.0, posinf=0.0, neginf=0.0)
    return np.asarray(np.linalg.eigh(moments)[1])


def _into_ellipsoid(x: Forms, metric: Floats, gamma: float) -> Forms:
    """The short generators merged into the ellipsoid E.

    For any positive sizes, a sum of ellipsoids g lies in the one whose E E' is the sum of the sizes
    times the sum of g g' / size. Lengths in the metric make that small.
    """
    n = len(x.Z)
    lengths = _lengths(x.Z[:, 1 + n :], metric)
    order = np.argsort(-lengths[n:], axis=0, kind="stable")
    others = np.take_along_axis(x.Z[:, 1 + 2 * n :], order[None], axis=1)
    kept, short = np.split(others, [_KEPT_PER_STATE * n], axis=1)
    own = np.sqrt(np.square(lengths[:n]).sum(axis=0)) + TINY
    rest = np.take_along_axis(lengths[n:], order[kept.shape[1] :], axis=0) + TINY
    sizes = np.concatenate([np.tile(own, (n, 1)), rest])
    G = np.concatenate([x.Z[:, 1 + n : 1 + 2 * n], short], axis=1)
    G *= np.sqrt((own + rest.sum(axis=0)) / sizes)
    M = rounded_out(product(G, transposed(G)), gamma)
    return Forms(np.concatenate([x.Z[:, : 1 + n], cholesky(M), kept], axis=1), x.error)


def _lengths(generators: Floats, metric: Floats) -> Floats:
    """(k, count), for generators (n, k, count)."""
    images = (metric @ generators.reshape(len(metric), -1)).reshape(generators.shape)
    return np.asarray(np.sqrt(np.einsum("igb,igb->gb", images, images)))
