"""When two numbers in a spec differ only by a rounding, whatever the units of the states."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...maths.arrays import Floats, Mask
from ...maths.polytope import Polytope
from ...model.set_point import COARSEST

NOISE = 1e-14
"""The share of a number that is lost by a little arithmetic, or by printing 15 digits."""
HAIR = 1e-11
"""The share of the ROI's width below which no gap or step between facets can be meant."""
TURN = 10 * NOISE
"""How far the direction of a computed normal may differ between machines."""
_ROOM = 4
"""In margins: how far the equilibrium must be from the ROI's facets."""


@dataclass(frozen=True, eq=False)
class Computed(Polytope):
    """A set whose rows a reader computed in floats."""

    error: Floats | None = None
    """(rows, n + 1): how far another machine's [F, h] may differ."""


@dataclass(frozen=True)
class Ruler:
    """The centre (n,) and the half-widths (n,) of the part of the space that matters."""

    centre: Floats
    half: Floats

    @staticmethod
    def spanning(lower: Floats, upper: Floats) -> Ruler:
        return Ruler((lower + upper) / 2, (upper - lower) / 2)

    @cached_property
    def reach(self) -> Floats:
        """The largest magnitude of each coordinate."""
        return np.abs(self.centre) + self.half

    @cached_property
    def relative_noise(self) -> float:
        """The noise in a coordinate as a share of its half-width, on the worst axis.

        It is capped, since an offset on one axis says nothing of the numbers on another.
        """
        return min(NOISE * float((self.reach / self.half).max()), COARSEST)

    @cached_property
    def angle(self) -> float:
        """The distance between two directions that counts as a rounding."""
        return HAIR + self.relative_noise

    def directions(self, F: Floats) -> Floats:
        """Non-zero rows (count, n) in units of the half-widths, each with a 1-norm of one."""
        scaled = F * self.half
        return np.asarray(scaled / np.abs(scaled).sum(axis=1, keepdims=True))

    def parallel(self, directions: Floats, direction: Floats) -> Mask:
        """Which of some directions (count, n) differ from one (n,) only by a rounding."""
        distances = np.abs(directions - direction).sum(axis=1)
        return np.asarray(distances <= self.angle)

    def noise(self, polytope: Polytope) -> Floats:
        """For each row, the error in F x - h that is put down to arithmetic, and mended."""
        return np.minimum(self.resolution(polytope), COARSEST * np.abs(polytope.F) @ self.half)

    def resolution(self, polytope: Polytope) -> Floats:
        """For each row, the error that arithmetic may have left in F x - h, however coarse."""
        return np.asarray(NOISE * (np.abs(polytope.F) @ self.reach + np.abs(polytope.h)))

    def margins(self, polytope: Polytope) -> Floats:
        """For each row, the change of h that counts as a rounding."""
        return np.asarray(HAIR * np.abs(polytope.F) @ self.half + self.noise(polytope))

    def computed(self, polytope: Polytope, turn: float = TURN) -> Computed:
        """The set, as one whose bounds were computed, and its normals too if they may `turn`."""
        normals = turn * np.outer(np.abs(polytope.F) @ self.half, 1 / self.half)
        error = np.c_[normals, normals @ self.reach + self.resolution(polytope)]
        return Computed(polytope.F, polytope.h, polytope.exact_h, error)

    def shrunk(self, polytope: Polytope, margins: float) -> Polytope:
        """The set with each facet moved inwards by so many margins."""
        return Polytope(polytope.F, polytope.h - margins * self.margins(polytope))

    def surrounds(self, polytope: Polytope, point: Floats) -> bool:
        """Whether a point lies inside a set by more than a rounding."""
        inner = self.shrunk(polytope, _ROOM).h - self.resolution(polytope)
        return bool((polytope.F @ point < inner).all())
