"""Make regions a tiling: join their seams, close narrow gaps, and refuse a wide overlap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from ...wording import rounded_up, state_text
from ..syntax.faults import Place, describe
from .gaps import Gap, closed, gaps, held_back, patches, widest_point
from .overlap import overlaps
from .ruler import TURN, Computed, Ruler
from .seams import join_seams
from .sets import room_in

OPEN_GAP = "regions leave a gap of"
"""How the warning starts. Stored certificates are told apart by it, so it must stay."""

_ROUNDS = 3
"""Closing one gap can show another."""


@dataclass(frozen=True, eq=False)
class Tiling:
    parts: list[tuple[int, Polytope]]
    """Each given region in turn, mended, and then any patches; with the given region's index."""
    typed: list[Polytope] | None = None
    """The given regions with only their seams joined, if gaps were closed too."""
    earlier: list[Polytope] | None = None
    """The regions of a release that closed gaps across the equilibrium, if that differs."""


@dataclass(frozen=True, eq=False)
class Tiler:
    roi: Polytope | None
    """Unscaled. It is None if a fault has hidden it."""
    scale: float
    near: Floats
    tolerance: float
    """The widest gap or overlap that is mended, as a share of the ROI's half-width."""
    warnings: list[str] = field(default_factory=list)
    rest: Floats | None = None
    """Where the loop is meant to rest, if that is not `near`."""

    def with_inputs(self, lower: Floats, upper: Floats, at_rest: Floats) -> Tiler:
        """For regions of (x, u), with the inputs in this box, and `at_rest` at the equilibrium."""
        near, rest = np.r_[self.near, (lower + upper) / 2], np.r_[self.near, at_rest]
        if self.roi is None:
            return replace(self, near=near, rest=rest)
        low, high = self.roi.bounds
        roi = Polytope.box(np.r_[low, lower], np.r_[high, upper])
        return replace(self, roi=roi, near=near, rest=rest)

    def tiled(self, given: list[Polytope], names: Sequence[str], place: Place) -> Tiling:
        """The regions with their seams joined and their narrow gaps closed.

        `place` is that of their list.
        """
        if len(given) == 1:
            return Tiling([(0, given[0])])
        # With no sound ROI nothing will be proved, and any ruler serves to find gross overlaps.
        near = self.near
        ruler = Ruler.spanning(*self.roi.bounds) if self.roi else Ruler(near, np.ones(len(near)))
        regions = join_seams(given, near, ruler)
        for index, region in enumerate(given if self.roi and regions != given else ()):
            if room_in(ruler.shrunk(region, 0.5)) <= 0:
                found = "one that is no thicker than a rounding of the ROI's size"
                (place / index / "region").expected("a set with an interior", found)
        # The rim that a turned facet gains is our own overlap, and no fault of the spec.
        flush = regions if regions == given else join_seams(given, near, ruler, horizon=0)
        self._judge_overlaps(flush, names, ruler, place)
        if self.roi is None or not place.sound:
            return Tiling(list(enumerate(regions)))
        tiling = self._without_gaps(regions, self.roi.scaled(max(self.scale, 1), near), ruler)
        # A computed normal is passed on to the regions that share its facet.
        turn = TURN * any(isinstance(region, Computed) for region in given)

        def marked(index: int, region: Polytope) -> Polytope:
            return region if region is given[index] else ruler.computed(region, turn)

        typed, earlier = (
            sets and [marked(*pair) for pair in enumerate(sets)]
            for sets in (tiling.typed, tiling.earlier)
        )
        parts = [(index, marked(index, part)) for index, part in tiling.parts]
        return Tiling(parts, typed, earlier)

    def _judge_overlaps(
        self, regions: list[Polytope], names: Sequence[str], ruler: Ruler, place: Place
    ) -> None:
        def measured(later: int, earlier: int, point: Floats) -> tuple[float, Floats]:
            """The overlap's width in the ROI, or else anywhere."""
            both = regions[later].intersect(regions[earlier])
            inside = widest_point(both.intersect(self.roi), ruler) if self.roi else (0.0, point)
            return inside if inside[0] > 0 else (widest_point(both, ruler)[0], point)

        if not (found := list(overlaps(regions, ruler))):
            return
        for later, earlier, point in overlaps(regions, ruler, self.tolerance):
            width, point = measured(later, earlier, point)
            first, second = (_name(place, index, names[index]) for index in (earlier, later))
            (place / later / "region").expected(
                "regions that share at most a boundary",
                f"that {first} and {second} overlap, for example at {state_text(point)}, "
                f"by {_share(width)}; correct their facets, or raise `plant.tolerance`",
            )
        if place.sound:
            width = max(measured(*each)[0] for each in found)
            self.warnings.append(f"regions overlap by up to {_share(width)}; either may act there")

    def _closed(
        self, regions: list[Polytope], roi: Polytope, ruler: Ruler, rest: Floats | None
    ) -> tuple[list[Polytope], list[Gap], float, bool]:
        """The regions, the gaps left, the widest one closed, and whether `rest` held any back."""
        mended, held = 0.0, False
        found = gaps(regions, roi, ruler, self.tolerance)
        for _ in range(_ROUNDS):
            if not (narrow := [gap for gap in found if gap.width <= self.tolerance]):
                break
            mended = max(mended, *(gap.width for gap in narrow))
            moved = closed(regions, narrow, ruler)
            regions = moved if rest is None else held_back(regions, moved, narrow, rest)
            held = held or regions != moved
            found = gaps(regions, roi, ruler, self.tolerance)
        return regions, found, mended, held

    def _without_gaps(self, typed: list[Polytope], roi: Polytope, ruler: Ruler) -> Tiling:
        rest = self.near if self.rest is None else self.rest
        regions, found, mended, held = self._closed(typed, roi, ruler, rest)
        parts, earlier = list(enumerate(regions)), None
        if held:
            earlier = self._closed(typed, roi, ruler, None)[0]
            narrow = [gap for gap in found if gap.width <= self.tolerance]
            parts += patches(regions, narrow, rest, ruler)
            found = [gap for gap in found if not any(gap.cell is part for _, part in parts)]
        if mended:
            self.warnings.append(
                f"regions leave gaps of up to {_share(mended)}; they were closed, and the "
                "regions on either side may act there"
            )
        if widest := max(found, key=lambda gap: gap.width, default=None):
            self.warnings.append(
                f"{OPEN_GAP} {_share(widest.width)} at {state_text(widest.point)}, "
                "which counts as outside the domain and can cut the certified region short; "
                "correct their facets, or raise `plant.tolerance`"
            )
        return Tiling(parts, typed if mended else None, earlier)


def _share(width: float) -> str:
    return f"{rounded_up(width * (1 - 1e-9), 2)} of the ROI's half-width"


def _name(place: Place, index: int, name: str) -> str:
    return f"{place.keys[-1]}[{index}]" + (f" ({describe(name)})" if name else "")
