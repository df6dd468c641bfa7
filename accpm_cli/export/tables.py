"""A certified region as plain tables, which the monitors in C and in NumPy both read.

A **matrix** has a last column of constants. A **set** is a matrix whose rows are at most 0 in it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..claims.escapes import ellipsoid_levels
from ..claims.proof import Growth, LyapunovProof, RobustProof, Settling, TargetProof
from ..claims.result import Result
from ..maths.arrays import Floats, Indices
from ..maths.balls import Balls
from ..maths.polytope import Polytope
from ..maths.rational import Rational, round_down
from ..maths.tree import LEAF
from ..model.domain import with_inputs, without_last
from ..model.loop import Loop

PROVED, OPEN = -1, -2
"""In place of an axis, at a leaf."""


class Layer(NamedTuple):
    """Gates on a matrix times the signals from `first` on. Their outputs are the next signals."""

    first: int
    matrix: Floats
    function: str
    below: Floats
    above: Floats


class Storey(NamedTuple):
    """The states of the set `roi` at which the last of the layers gives less than `top`."""

    roi: Floats
    layers: list[Layer]
    top: float


class Table(NamedTuple):
    """For one V. With w the state and then the last layer's output:"""

    memory: Floats
    exits: list[Floats]
    """Sets of w, or of the state if there is no layer, that cover the domain's outside."""
    roi: Floats
    """The set in which V < level is certified."""
    origin: Floats
    P: Floats
    level: float
    kept: float
    """No path leaves the starts with V below this."""
    layers: list[Layer]
    guards: list[Floats]
    steps: list[Floats]
    """Where a guard holds, the next state is that matrix times w."""
    axis: Indices
    child: Indices
    at: Floats
    """The grown boxes: a node is cut on its axis, into its child and the node after that."""
    storeys: list[Storey]
    """The set of the user's V, if there is one. Paths leave it only below `level`."""

    @property
    def graphs(self) -> list[list[Layer]]:
        return [self.layers, *(storey.layers for storey in self.storeys)]


def starts_of(result: Result) -> Floats:
    return _set(without_last(result.problem.roi, len(result.problem.memory)))


def table_of(result: Result, *, alone: bool) -> Table:
    """A result that is not `alone` is one of several, and the paths may leave each one's set."""
    proof, P, level, problem = result.proof, result.ground.P, result.ground.level, result.problem
    assert isinstance(proof, LyapunovProof | TargetProof)
    if isinstance(proof, TargetProof):
        # Only its boxes count.
        P, level = np.eye(len(proof.unit)), 0.0
    assert P is not None
    assert level is not None
    loop = Loop.of(problem.system)
    acts = bool(loop.input_exits) or len(P) > loop.n
    layers, width = _layers(loop) if acts else [], loop.n + loop.m * acts
    exits = (with_inputs(cell, width - cell.size) for cell in (*loop.exits, *loop.input_exits))
    pieces, above = loop.pieces if acts else (), result.region.storey if result.region else None
    return Table(
        problem.memory,
        list(map(_set, exits)),
        _set(result.inner_roi),
        proof.origin.floats(),
        P,
        level,
        _kept_level(result, proof, P, level)
        if alone and not len(problem.memory) and isinstance(proof, LyapunovProof)
        else 0.0,
        layers,
        [np.c_[piece.G.floats(), -piece.g.floats()] for piece in pieces],
        [np.c_[piece.step.floats(), piece.shift.floats()] for piece in pieces],
        *_tree(result, proof),
        [Storey(_set(x.roi), _layers(x.height.loop), x.top) for x in filter(None, [above])],
    )


def _set(polytope: Polytope) -> Floats:
    return np.asarray(np.c_[polytope.F, -polytope.h])


def _layers(loop: Loop) -> list[Layer]:
    starts, found = [0, loop.n], []
    for layer in loop.layers:
        terms, rows = layer.floats.terms, len(layer.bias)
        first = min(starts[source] for source, _ in terms)
        matrix = np.zeros((rows, max(starts[source + 1] for source, _ in terms) - first + 1))
        for source, W in terms:
            matrix[:, starts[source] - first : starts[source + 1] - first] += W
        matrix[:, -1] = layer.bias.mid.floats()
        found.append(Layer(first, matrix, layer.function, layer.floats.below, layer.floats.above))
        starts.append(starts[-1] + rows)
    return found


def _kept_level(result: Result, proof: LyapunovProof, P: Floats, level: float) -> float:
    """A set of V that sticks out of the ROI keeps its paths, but they may leave the ROI."""
    roi, n = result.problem.roi, len(proof.unit)
    if (result.inner_roi.h <= roi.h).all():
        return level
    centre = Balls.of(proof.origin, proof.doubt)
    centre = Balls.join([centre, Balls(Rational.zeros(len(P) - n))]) if len(P) > n else centre
    reached = ellipsoid_levels(P, centre, [with_inputs(x, len(P) - n) for x in roi.outsides()])
    level = min(level, round_down(min(reached)))
    end = proof.end if isinstance(proof, RobustProof) else None
    return level if not isinstance(end, Settling) or level > end.inner else 0.0


def _tree(result: Result, proof: LyapunovProof | TargetProof) -> tuple[Indices, Indices, Floats]:
    """Cuts are in the user's coordinates. One across a further axis has the axis `own`."""
    if result.whole_roi or proof.growth is None:
        return np.array([PROVED if result.whole_roi else OPEN]), np.zeros(1, int), np.zeros(1)
    tree, own, kinds = proof.growth.tree, result.problem.own, _uniform(proof.growth)
    levels = [np.zeros(1, dtype=int)]
    while len(levels[-1]):
        split = tree.split_number[levels[-1][kinds[levels[-1]] >= 0]]
        levels.append(np.ravel(np.c_[2 * split + 1, 2 * split + 2]))
    nodes = np.concatenate(levels)
    axis, is_cut = np.minimum(kinds[nodes], own), kinds[nodes] >= 0
    at, shown = np.zeros(len(nodes)), np.flatnonzero(is_cut & (axis < own))
    cuts = tree.at[tree.split_number[nodes[shown]]] * proof.unit[axis[shown]]
    at[shown] = proof.origin.floats()[axis[shown]] + cuts
    return axis, (2 * is_cut.cumsum() - 1) * is_cut, at


def _uniform(growth: Growth) -> Indices:
    """Each node's axis; or PROVED or OPEN, if all the leaves below it are."""
    tree = growth.tree
    kinds = np.where(tree.axis == LEAF, np.where(growth.rank > 0, PROVED, OPEN), tree.axis)
    while True:
        splits = np.flatnonzero(kinds >= 0)
        first, second = (kinds[2 * tree.split_number[splits] + side] for side in (1, 2))
        if not (alike := (first == second) & (first < 0)).any():
            return np.asarray(kinds, dtype=int)
        kinds[splits[alike]] = first[alike]


def rounding_of(tables: list[Table]) -> float:
    """A share of a sum's terms that covers its rounding, and that of the tables' numbers."""
    layers = (layer for x in tables for graph in x.graphs for layer in graph)
    longest = max([*(x.P.size for x in tables), *(layer.matrix.shape[1] for layer in layers)])
    return math.ldexp(longest + 64, -50)
