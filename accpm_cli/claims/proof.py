"""What a checker needs besides the problem. All of it is a hint: nothing here is trusted.

Trees and radii are in the coordinates y = (x - origin) / unit. The equilibrium of a smooth loop is
irrational as a rule: it then lies within `doubt` of the origin, on each axis.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING

import numpy as np

from ..maths.arrays import Floats, Indices, Mask
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..maths.tree import LEAF, Tree
from .chart import Chart

if TYPE_CHECKING:
    from .result import Result

MOST_SLICES = 32
"""The product of a growth's slices, which bounds the time that a check takes."""


class Ending(Enum):
    """What boxes are to reach."""

    CORE = "a sublevel set of V"
    TRAP = "a trap"
    RETURN = "the trap that they lie in, after one step or more"
    GOAL = "the goal"


@dataclass(frozen=True, eq=False)
class Growth:
    """Boxes of the ROI that reach the certified region, or boxes of a lower rank."""

    tree: Tree
    """Its root holds the whole scaled ROI. It has an axis for each state of the `Course`."""
    rank: Indices
    """(nodes,): positive at a leaf whose states in the ROI are proved, and 0 elsewhere."""
    steps: Indices
    """(nodes,): the number of steps after which a proved leaf has arrived."""
    slices: tuple[int, ...] = ()
    """If given, each step is bounded on so many equal parts of each uncertain value's range."""

    @property
    def is_complete(self) -> bool:
        """Whether every leaf is proved."""
        return bool((self.rank[self.tree.axis == LEAF] > 0).all())

    def holds(self, y: Floats) -> Mask:
        """Which states (n, count) are proved, whatever the tree's further axes hold."""
        tree, proved = self.tree, np.ones(y.shape[1], dtype=bool)
        points, nodes = np.arange(len(proved)), np.zeros(len(proved), dtype=np.intp)
        while len(points):
            ended = (axis := tree.axis[nodes]) == LEAF
            proved[points[ended & (self.rank[nodes] <= 0)]] = False
            points, axis, split = points[~ended], axis[~ended], tree.split_number[nodes[~ended]]
            both = axis >= len(y)
            nodes = 2 * split + 1 + (both | (y[axis * ~both, points] > tree.at[split]))
            points, nodes = np.r_[points, points[both]], np.r_[nodes, nodes[both] - 1]
        return proved


@dataclass(frozen=True, eq=False)
class Haven:
    """Below the result's level, each step keeps every limit and stays in the band."""

    level: float
    """The proof's other trees are about this level, which is no lower."""
    tree: Tree
    """It has further axes for any uncertain values, and is in the proof's chart."""


@dataclass(frozen=True, eq=False)
class Storey:
    """The result's level is that of the user's V, whose set leads into the region of another."""

    P: Floats
    level: float
    """Of that other V, which the rest of the proof is about."""
    centre: float
    """Below this level of it, the user's V need not fall."""
    top: float
    """The result's level, as a `Height`."""
    walls: Polytope
    """They cut the other wells of the user's V off the ROI."""
    tree: Tree
    """It covers the ROI, and has further axes for any uncertain values."""
    chart: Chart | None = None
    """The tree's coordinates, if they are not the frame's."""


@dataclass(frozen=True, eq=False)
class LyapunovProof:
    """The proof of `certified`. The origin is the equilibrium."""

    origin: Rational
    unit: Floats
    radius: Floats
    """(n,): the half-widths of the box around the equilibrium that the two trees leave out."""
    decrease: Tree
    level: Tree
    growth: Growth | None = None
    doubt: Rational | None = None
    local: Tree | None = None
    """For a smooth loop: the decrease of its tangent loop, on a shell of that box."""
    chart: Chart | None = None
    """If given, V is proved to fall only below the level, and the trees `decrease` and `local`
    are in these coordinates."""
    haven: Haven | None = field(default=None, kw_only=True)
    storey: Storey | None = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False)
class Remainder:
    """How far one step can be from an affine one, from the states that paths end among.

    With y+ the next state and s = (y, values, 1): |gauge @ (y+ - model @ s)| < 1.
    """

    model: Floats
    """(n, n + values + 1)."""
    gauge: Floats
    """(n, n), regular."""
    doublings: int
    """The affine step is summed over 2 to this power of steps."""
    tree: Tree


@dataclass(frozen=True, eq=False)
class Settling:
    """Paths end below an inner level of V, and each remainder shrinks the box around them."""

    inner: float
    chart: Chart
    """The coordinates of the remainders' trees."""
    remainders: tuple[Remainder, ...] = ()


@dataclass(frozen=True, eq=False)
class Staying:
    """Every value leaves the origin in place, and V falls around it."""

    cells: Tree
    """Over the values."""
    shells: tuple[Tree, ...]
    """For each of its leaves, in the order of their nodes: the decrease of their tangent loop."""


@dataclass(frozen=True, eq=False)
class RobustProof(LyapunovProof):
    """The proof of `certified` under uncertainty, or for a loop that only settles.

    All trees but the growth's have further axes, for the values. If the loop only settles, the
    origin is just the centre of V, and the radius is not used.
    """

    end: Settling | Staying = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class TargetProof:
    """The proof of `certified` with no V: boxes reach the problem's goal, or else a trap."""

    origin: Rational
    unit: Floats
    growth: Growth | None = None
    deadline: float | None = None
    """For a goal: the steps to it, or under continuous feedback the time."""
    trap: Polytope | None = None
    returns: Growth | None = None
    """Boxes that cover the trap. Each returns to it, within the box that paths end in."""
    doubt: None = None


@dataclass(frozen=True, eq=False)
class RobustWitness:
    """Steps under some values, from outside the box `settle`, whose weighted cuts rule out every P.

    The origin is the centre of V.
    """

    origin: Rational
    unit: Floats
    states: Floats
    """(steps, n), in the user's coordinates."""
    values: Floats
    """(steps, values)."""
    weights: Floats
    doubt: None = None


@dataclass(frozen=True, eq=False)
class InfeasibleWitness:
    """Paths whose weighted cuts rule out every P. The origin is the equilibrium."""

    origin: Rational
    unit: Floats
    starts: Rational
    """(paths, n), in the user's coordinates."""
    modes: Indices
    """(paths, order + 1): the mode that acts at each step."""
    weights: Floats
    """(paths,)."""
    doubt: Rational | None = None
    at_rest: Rational | None = None
    """If given, the one start stands for a second equilibrium that lies this close to it."""

    @property
    def states(self) -> Floats:
        """The starts, rounded."""
        return self.starts.floats()


@dataclass(frozen=True, eq=False)
class UnstableWitness:
    """An equilibrium, the origin, at which the loop has a matrix that is not stable."""

    origin: Rational
    unit: Floats
    matrix: Floats
    """(n, n): the rounding of the loop's matrix there, in the user's coordinates."""
    doubt: Rational | None = None


@dataclass(frozen=True, eq=False)
class NoEquilibriumWitness:
    """Boxes that cover `near` +- `within`, on each of which every state moves."""

    origin: Rational
    unit: Floats
    tree: Tree
    doubt: None = None


@dataclass(frozen=True, eq=False)
class FailingStart:
    """A path from the ROI that leaves the domain, or breaks a limit or the band."""

    origin: Rational
    unit: Floats
    start: Floats
    """(n,), in the user's coordinates."""
    values: Floats
    """(steps + 1, values): those of each whole step, and then those at the end."""
    time: float
    """For how long a differential equation goes on after the whole steps."""
    breaks: int
    """The number of the limit, or one of the two below."""
    doubt: None = None

    DOMAIN, BAND = -1, -2


@dataclass(frozen=True, eq=False)
class Parts:
    """Results about several loops. The region is what they share."""

    parameter: int | None
    """The constant whose range they cut into slices, in order; None if they have rising delays."""
    results: tuple[Result, ...]


Witness = RobustWitness | InfeasibleWitness | UnstableWitness | NoEquilibriumWitness | FailingStart
Proof = LyapunovProof | TargetProof | Witness
