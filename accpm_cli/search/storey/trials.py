"""Where the user's V fails in simulation. That refutes the function, and not the loop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from ...claims.region import Region
from ...claims.result import Result
from ...claims.storey import Height, evaluated, stepping_loops
from ...claims.volume import evenly
from ...maths.arrays import Floats, Indices, Mask
from ...maths.polytope import Polytope
from ...maths.rational import Rational
from ...model.disturbed_frames import Frames
from ...model.frame import Frame, units_for
from ...model.gradient import gradient
from ...model.loop import Loop
from ...verifiers.cuts import gauge, into
from ...wording import state_text

_LEVEL = 1e-6
"""A move that is this close to a right angle with the gradient counts as one along V's level."""
_AHEAD = 1e-3
"""A flow leaves if it heads out from this close, in units."""
_STATES, _NEAR_FAILURE = 8192, 1024
_CENTRE = 0.05
"""In this share of the ROI a trained V seldom falls, and nobody needs it to."""
_OF_SETTLING = 2.0


class Fault(IntEnum):
    NONE, RISES, LEAVES, UNPROVED = range(4)


@dataclass(frozen=True, eq=False)
class Failures:
    """The lowest first."""

    cases: Floats
    """(n + values, count), in the frame."""
    height: Floats
    fault: Indices

    def __len__(self) -> int:
        return len(self.height)

    def __getitem__(self, index: Indices | Mask | slice) -> Failures:
        return Failures(self.cases[:, index], self.height[index], self.fault[index])


@dataclass(frozen=True, eq=False)
class Trials:
    frames: Frames
    height: Height
    roi: Polytope
    centre: Region
    """In its part below the level, V need not fall."""
    ends: Floats | None
    """The half-widths of the box that paths end in, if they only settle."""

    @staticmethod
    def of(result: Result) -> Trials:
        """For one with a V of the user's in its problem. Raises Undefined."""
        problem, region = result.problem, result.ground.region
        assert problem.lyapunov is not None
        if region is None:
            origin = problem.near if result.equilibrium is None else result.equilibrium
            frame = Frame.of(Loop.of(problem.system), Rational.of(origin), units_for(problem.roi))
            region = Region(frame, problem.roi, np.eye(frame.n), 0.0)
        frame = region.frame
        frames = Frames.of(stepping_loops(problem, frame.loop, frame.origin, frame.unit))
        return Trials(frames, Height(problem.lyapunov), problem.roi, region, result.settles_within)

    def heights(self, y: Floats) -> Floats:
        return self.height(self.frames.nominal.states(y[: self.frames.n]))

    @cached_property
    def bottom(self) -> float:
        """The height at the centre."""
        return float(
            np.nan_to_num(self.heights(np.zeros((self.frames.n, 1)))[0], posinf=0, neginf=0)
        )

    def failures(self, cases: Floats) -> Failures:
        """Those of the cases that fail, outside the centre."""
        found = self._failures(cases)
        return found[~self.centre.is_below_level(found.cases)]

    @np.errstate(all="ignore")
    def _failures(self, cases: Floats) -> Failures:
        frame, roi = self.frames.nominal, self.frames.nominal.cell(self.roi)
        cases = cases[:, roi.contain(cases[: frame.n])[0] & ~frame.is_outside(cases[: frame.n])]
        y, after, height = cases[: frame.n], self.frames.step(cases), self.heights(cases)
        slope = evaluated(self.height.slope, frame.states(y)).T * frame.unit[:, None]
        if frame.gives_rates:
            move, change = after, (slope * after).sum(axis=0)
            after = y + _AHEAD * move / np.abs(move).max(axis=0, initial=1e-300)
        else:
            move, change = after - y, self.heights(after) - height
        level = _LEVEL * np.linalg.norm(slope, axis=0) * np.linalg.norm(move, axis=0)
        leaves = ~roi.contain(after)[0] | frame.is_outside(after)
        if frame.gives_rates:
            # A path may also cross a facet at a glancing angle.
            G = roi.G[0]
            close = roi.g.T - G @ y < _AHEAD * np.abs(G).sum(axis=1, keepdims=True)
            leaves |= (close & (G @ move > 0)).any(axis=0)
        rises = change >= -np.nan_to_num(level)
        fault = np.where(rises, Fault.RISES, np.where(leaves, Fault.LEAVES, Fault.NONE))
        order = np.argsort(height)
        return Failures(cases, height, fault)[order[(fault != Fault.NONE)[order]]]

    def rising(self, around: Floats | None = None) -> Failures:
        """States where V does not fall: spread over the ROI, and about this state of the user's."""
        frame, rng, corners = self.frames.nominal, np.random.default_rng(0), self.frames.corners
        roi, (lower, upper) = frame.cell(self.roi), frame.box_around(self.roi)
        y = (lower + (upper - lower) * evenly(_STATES, frame.n, skip=1)).T
        y[:, ::2] *= rng.random(_STATES // 2)
        if around is not None:
            spread = rng.standard_normal((frame.n, _NEAR_FAILURE))
            y = np.c_[
                y, frame.deviations(around[None]) + spread * np.geomspace(1e-4, 0.1, _NEAR_FAILURE)
            ]
        values = corners[:, rng.integers(corners.shape[1], size=y.shape[1])]
        found = self._failures(np.vstack([into(roi, y), values]))
        y = found.cases[: frame.n]
        central = gauge(roi, y) < _CENTRE
        if self.ends is not None:
            central |= (np.abs(y.T) * frame.unit < _OF_SETTLING * self.ends).all(axis=1)
        return found[(found.fault == Fault.RISES) & ~(central & self.centre.is_below_level(y))]

    def rises(self, cases: Floats) -> Floats:
        """How much V itself rises in each step, or its rate."""
        frame, V = self.frames.nominal, self.height.V
        x, after = frame.states(cases[: frame.n]), self.frames.step(cases)
        if frame.gives_rates:
            return np.asarray((evaluated(gradient(V), x) * after.T * frame.unit).sum(axis=1))
        return np.asarray(evaluated(V, frame.states(after)) - evaluated(V, x))[:, 0]

    def in_words(self, rise: float) -> str:
        by = "at the rate" if self.frames.nominal.gives_rates else "by"
        return f"rises {by} {rise:.3g}" if rise > 0 else f"falls only {by} {abs(rise):.3g}"

    def reported(self, result: Result, failure: Failures) -> tuple[Result, str]:
        """The result with the first of these as where V fails, and a clause that says so."""
        frames, case = self.frames, failure.cases[:, :1]
        state, rise = frames.nominal.states(case[: frames.n, 0]), float(self.rises(case)[0])
        values = frames.wide.states(case[:, 0])[frames.n :]
        result = replace(result, failed_at=state, failed_values=values if len(values) else None)
        place, value = state_text(state), float(evaluated(self.height.V, state[None])[0, 0])
        if not np.isfinite(rise + value) or failure.height[0] == -np.inf:
            return result, f"the spec's V, its slope or the step may be undefined at {place}"
        clause = f"at {place}, where the spec's V is {value:.6g}, it {self.in_words(rise)}"
        unproved = ", but no bound shows that" * bool(
            failure.fault[0] == Fault.UNPROVED and rise < 0
        )
        return replace(result, failed_by=rise), clause + unproved
