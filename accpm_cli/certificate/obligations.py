"""The six rules that are left to boxes. A new kind of claim is new data for one of them.

Trees and radii are in the coordinates y = (x - origin) / unit of a subject, and all else in the
user's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..claims.chart import View
from ..claims.escapes import Escape
from ..claims.proof import Ending, Growth, Proof, Remainder
from ..claims.storey import Sublevel
from ..maths.arrays import Floats
from ..maths.balls import Balls
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..maths.tree import Tree
from ..model.disturbed import Disturbed
from ..model.loop import Loop


@dataclass(frozen=True, eq=False)
class Subject:
    """The loop that a claim is about, and the coordinates of its states."""

    loop: Loop
    origin: Rational
    unit: Floats
    doubt: Rational | None = None
    """How far the centre of V may be from the origin."""
    disturbed: Disturbed | None = None
    """If given, each step is under any of its values, and `loop` only gives V's look ahead."""
    is_tangent: bool = False
    """Whether it only covers the user's loop, so that a failure here is none of that."""

    @staticmethod
    def of(loop: Loop, proof: Proof) -> Subject:
        return Subject(loop, proof.origin, proof.unit, proof.doubt)

    @staticmethod
    def under(
        loops: Disturbed, doubt: Rational | None = None, *, is_tangent: bool = False
    ) -> Subject:
        n = loops.n
        return Subject(loops.nominal, loops.origin[:n], loops.unit[:n], doubt, loops, is_tangent)

    @property
    def centre(self) -> Balls:
        return Balls.of(self.origin, self.doubt)


@dataclass(frozen=True, eq=False)
class OneStep:
    """A claim about each step from `roi` with V below the level.

    The tree has an axis for each state and each uncertain value. It and the radius are in the
    coordinates of the view, if there is one. A leaf inside the radius needs no bound.
    """

    subject: Subject
    tree: Tree
    roi: Polytope
    P: Floats
    level: float
    radius: Floats | None
    view: View | None


@dataclass(frozen=True, eq=False)
class Falls(OneStep):
    """V falls, or ends below the inner level."""

    inner: float = 0.0
    decay: float = 0.0
    """By this share at least; under continuous feedback, at this rate."""


@dataclass(frozen=True, eq=False)
class Stays(OneStep):
    """None of the escapes is taken.

    An infinite level claims invariance, also of states whose paths end before V is defined. Without
    uncertain values only the escapes of step 1 then count, since the later ones follow from that.
    """

    escapes: list[Escape]


@dataclass(frozen=True, eq=False)
class Fits(OneStep):
    """The remainder holds."""

    remainder: Remainder


@dataclass(frozen=True, eq=False)
class Descends:
    """Each step from the storey lowers the user's V and takes no escape, unless it starts in the
    centre. The tree has an axis for each state and each uncertain value."""

    subject: Subject
    tree: Tree
    view: View | None
    storey: Sublevel
    escapes: list[Escape]
    core: Subject
    roi: Polytope
    P: Floats
    level: float
    """The centre is the states of `roi` with the core's V below this."""


@dataclass(frozen=True, eq=False)
class Moves:
    """No state of a leaf is its own successor."""

    subject: Subject
    tree: Tree


@dataclass(frozen=True, eq=False)
class Arrives:
    """The states of `outer` in each ranked leaf reach the core, or a lower rank."""

    subject: Subject
    """The course."""
    growth: Growth
    outer: Polytope
    core: Subject
    """The loop that V looks ahead along. Its state is the course's first entries."""
    roi: Polytope
    P: Floats
    level: float
    """The core is the states of `roi` with V below this."""
    charted: bool = False
    """A hint: whether the core's proof has a chart."""
    constants: int = 0
    """So many entries of the course follow the core's. They never change, and `outer` leaves them
    free."""
    at_once: bool = False
    """Whether the leaves must lie in the core as they are."""
    ending: Ending = Ending.CORE
    storey: Sublevel | None = None
    """It counts as a part of the core."""

    @property
    def tree(self) -> Tree:
        return self.growth.tree


Obligation = Falls | Stays | Fits | Descends | Moves | Arrives

Report = Callable[[float], None]
"""Takes the share of an obligation that is done."""


@dataclass(frozen=True, eq=False)
class Failure:
    """A leaf on which a claim is not proved, in the coordinates of its tree."""

    lower: Floats
    upper: Floats
    state: Floats | None = None
    """A state of the leaf that fails by itself, so that no further split can help."""
    false: bool = False
    """Whether the claim is shown to be false at that state, and not merely left unproved."""
