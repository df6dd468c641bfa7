"""The outcome of a run, in the user's coordinates. A certificate is a stored result."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..maths.arrays import Floats, Mask
from ..maths.polytope import Polytope
from ..model.frame import Frame
from ..model.loop import Loop
from ..model.problem import Problem
from ..wording import counted, rounded_down, rounded_up
from .margin import Margin
from .proof import (
    Ending,
    FailingStart,
    LyapunovProof,
    Parts,
    Proof,
    RobustWitness,
    Storey,
    TargetProof,
)
from .region import Region
from .storey import Height, Sublevel, evaluated

_DOUBT = 2.0**-100
"""Above the doubt about an equilibrium, in any units that a proof may have."""


class Status(StrEnum):
    CERTIFIED = "certified"
    INFEASIBLE = "infeasible"
    UNSTABLE = "unstable"
    NO_EQUILIBRIUM = "no-equilibrium"
    UNKNOWN = "unknown"


@dataclass(frozen=True, eq=False)
class Iteration:
    """One candidate, and what became of it."""

    order: int
    scale: float
    candidate: Floats
    """P, of size (order + 1) n."""
    counterexample: Floats | None
    delta_v: float | None
    found_by: str
    """Who gave the answer: falsifier, boxes, gurobi or scip. Empty if a limit came first."""
    seconds: float
    optimum: float | None = None
    """The MIQP's optimum, if one was solved."""
    maximiser: Floats | None = None


@dataclass(frozen=True)
class Trial:
    """One gamma that a bisection tried."""

    scale: float
    status: Status
    iterations: int
    seconds: float


@dataclass(frozen=True)
class Progress:
    """A report from a running job."""

    stage: str
    """equilibrium, simulating, learning, sizing, decrease, level, settling, growing, checking or
    trial."""
    seconds: float
    iteration: int = 0
    share: float | None = None
    """How much of the stage's region is proved, from 0 to 1."""
    trial: Trial | None = None
    certified: float | None = None
    """The share of the ROI that the best result so far holds."""


Reporter = Callable[[Progress], None]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A verdict with its proof and its log. What does not apply is None."""

    problem: Problem
    """The problem as proved: its scale is the one that the verdict is about."""
    status: Status
    reason: str
    order: int | None = None
    equilibrium: Floats | None = None
    P: Floats | None = None
    level: float | None = None
    """Infinite when the ROI is invariant."""
    whole_roi: bool = False
    roa_volume: float | None = None
    roi_volume: float | None = None
    seconds: float = 0.0
    boxes: int = 0
    """The number of boxes bounded."""
    log: tuple[Iteration, ...] = ()
    samples: Floats | None = None
    """(count, n): the states whose cuts the learner held at the end."""
    proof: Proof | Parts | None = None
    failed_at: Floats | None = None
    """A state where a refusal or a stall shows."""
    interrupted: bool = False
    epsilon: float | None = None
    """The half-width of the largest cube in the box around the equilibrium."""
    local_matrix: Floats | None = None
    """The loop's matrix at the equilibrium, if it has one; in continuous time, of its rates."""
    paper_level: float | None = None
    """The level of the largest sublevel set inside the ROI; an estimate beyond order 0."""
    trials: tuple[Trial, ...] = ()
    inner_scale: float | None = None
    """The scale of the ROI that P and the level belong to, if a search chose one. Above the
    problem's scale, V's set may stick out of the ROI."""
    coverage: float | None = None
    """For a grown region: its estimated share of the ROI's converging states."""
    strays: Mapping[str, Floats] = field(default_factory=dict)
    """One simulated start for each of diverges, leaves_domain and settles_elsewhere."""
    settles_within: Floats | None = None
    """The half-widths of a box about `near` that every certified path enters and stays in. It is
    None if they converge. Otherwise `equilibrium` is only the centre of V."""
    margin: Margin | None = None
    failed_values: Floats | None = None
    """The uncertain values with which simulation fails from `failed_at`, at its first step."""
    failed_by: float | None = None
    """How much the user's V rises in a step from `failed_at`; in a flow, its rate there."""

    def __repr__(self) -> str:
        work = f"{counted(self.iterations, 'iteration')}, {self.seconds:.2f} s"
        reason = textwrap.wrap(self.reason, 96, max_lines=4, break_on_hyphens=False)
        return (
            "\n  ".join([f"<Result for {self.problem.name!r:.60}: {self.status}", *reason, work])
            + ">"
        )

    @property
    def iterations(self) -> int:
        return len(self.log)

    @property
    def scale(self) -> float:
        return self.problem.scale

    @property
    def proved(self) -> tuple[float, float] | None:
        """From `margin`: an interval, all of which is proved."""
        return self.margin.proved if self.margin else None

    @property
    def simulated(self) -> tuple[float | None, float | None] | None:
        """From `margin`: the same by simulation, with None on a side where nothing failed."""
        return self.margin.simulated if self.margin else None

    @property
    def has_region(self) -> bool:
        return isinstance(self.proof, LyapunovProof | TargetProof | Parts)

    @property
    def is_grown(self) -> bool:
        proofs = (piece.proof for piece in self.pieces)
        return any(
            isinstance(proof, LyapunovProof | TargetProof) and proof.growth for proof in proofs
        )

    @property
    def claim(self) -> str | None:
        """What the certified states do."""
        if not self.has_region:
            return None
        if self.problem.goal is not None:
            return "reaches"
        return "converges" if self.settles_within is None else "settles"

    @property
    def verb(self) -> str:
        """The same in words, as an infinitive."""
        if self.problem.goal is not None:
            return "reach the goal"
        return "converge" if self.settles_within is None else "settle"

    @property
    def steps_to_goal(self) -> float | None:
        """A bound on the steps to the goal; under continuous feedback, on the time."""
        proofs = (piece.proof for piece in self.pieces)
        deadlines = [proof.deadline for proof in proofs if isinstance(proof, TargetProof)]
        most = max((each for each in deadlines if each is not None), default=None)
        return (
            most
            if most is None or self.problem.hold == 0 or not math.isfinite(most)
            else math.floor(most)
        )

    @property
    def pieces(self) -> list[Result]:
        """The results with one V each that this one consists of."""
        if not isinstance(self.proof, Parts):
            return [self]
        return [piece for part in self.proof.results for piece in part.pieces]

    @property
    def storey(self) -> Storey | None:
        """If the level is that of the user's V. P and the order are then None."""
        return self.proof.storey if isinstance(self.proof, LyapunovProof) else None

    @cached_property
    def ground(self) -> Result:
        """The result that a storey stands on, without its figures; or else this one."""
        if not isinstance(self.proof, LyapunovProof) or (storey := self.storey) is None:
            return self
        return replace(
            self,
            P=storey.P,
            level=storey.level,
            order=len(storey.P) // len(self.problem.near) - 1,
            proof=replace(self.proof, storey=None, growth=None),
            whole_roi=False,
            roa_volume=None,
            coverage=None,
        )

    @property
    def decrease_on(self) -> str | None:
        """`roi`, or `region` if V is proved to fall only below the level."""
        if not isinstance(self.proof, LyapunovProof):
            return None
        return "roi" if self.proof.chart is None and self.storey is None else "region"

    @property
    def is_only_centred(self) -> bool:
        """Whether `equilibrium` is just the centre of V."""
        return self.settles_within is not None or isinstance(self.proof, RobustWitness)

    @property
    def failed_with(self) -> list[dict[str, float]] | None:
        """For a refutation under uncertainty: the values in each of its steps, by name."""
        uncertainty = self.problem.uncertainty
        rows = None if self.failed_values is None else self.failed_values[None]
        if isinstance(self.proof, RobustWitness | FailingStart):
            rows = self.proof.values
        if (
            isinstance(self.proof, FailingStart)
            and (self.proof.values == self.proof.values[:1]).all()
        ):
            rows = self.proof.values[:1]
        if rows is None or uncertainty is None:
            return None
        labels = uncertainty.labels(self.problem.states)
        return [dict(zip(labels, row, strict=False)) for row in rows.tolist()]

    @cached_property
    def inner_roi(self) -> Polytope:
        """The ROI that P and the level belong to."""
        if self.inner_scale is None:
            return self.problem.roi
        return self.problem.unscaled_roi.scaled(self.inner_scale, self.problem.near)

    def holds_roi(self, level: float | None) -> bool:
        """Whether the set below this level plainly holds every start."""
        # Scaling keeps the facets' normals.
        return level == math.inf and bool((self.problem.starts.h <= self.inner_roi.h).all())

    @cached_property
    def region(self) -> Region | None:
        """The certified region, in the frame of its proof."""
        proof, problem = self.proof, self.problem
        if isinstance(proof, TargetProof) and (target := problem.goal or proof.trap):
            frame = Frame.of(Loop.of(problem.system), proof.origin, proof.unit)
            ending, core = (
                Ending.GOAL if problem.goal else Ending.TRAP,
                (target, np.eye(frame.n), math.inf),
            )
            return Region(frame, *core, problem.starts, proof.growth, ending, proof.deadline)
        if not isinstance(proof, LyapunovProof):
            return None
        if (storey := proof.storey) and problem.lyapunov and (below := self.ground.region):
            above = Sublevel(
                Height(problem.lyapunov), storey.top, problem.roi.intersect(storey.walls)
            )
            return replace(below, growth=proof.growth, storey=above)
        if self.P is None or self.level is None:
            return None
        frame = Frame.of(Loop.of(self.problem.system), proof.origin, proof.unit, proof.doubt)
        return Region(frame, self.inner_roi, self.P, self.level, self.problem.starts, proof.growth)

    def value(self, states: ArrayLike) -> Floats:
        """V at states (count, n): the largest over their paths; infinite if one is cut short."""
        if isinstance(self.proof, Parts):
            raise InputError("this result has a Lyapunov function for each of its `pieces`")
        if isinstance(self.proof, TargetProof):
            raise InputError("this result is proved with no Lyapunov function")
        if self.region is None:
            raise InputError(f"this result is {self.status}, so it has no Lyapunov function")
        if self.region.storey is not None:
            return evaluated(self.region.storey.height.V, self._as_states(states))[:, 0]
        return self.region.value(self._as_states(states))

    def contains(self, states: ArrayLike) -> Mask:
        """Which of the states (count, n) are proved to converge, to settle or to reach the goal."""
        points = self._as_states(states)
        if isinstance(self.proof, Parts):
            inside = np.ones(len(points), bool)
            for part in self.proof.results:
                inside[inside] = part.contains(points[inside, : self.problem.own])
            return inside
        return np.zeros(len(points), bool) if self.region is None else self.region.contains(points)

    def _as_states(self, states: ArrayLike) -> Floats:
        points = np.atleast_2d(np.asarray(states, dtype=np.float64))
        n, free = self.problem.own, list(self.problem.free)
        if points.ndim == 2 and points.shape[1] == n + len(free):
            points = np.delete(points, free, axis=1)
        if points.ndim != 2 or points.shape[1] != n:
            raise InputError(f"expected states of shape (count, {n}), found {points.shape}")
        return points

    def to_json(self) -> dict[str, Any]:
        """The JSON result, without the path of the certificate."""
        offset = None if self.equilibrium is None else self.equilibrium - self.problem.near

        def own(state: Floats | None) -> Floats | None:
            return None if state is None else state[: self.problem.own]

        eigenvalues = None
        if self.local_matrix is not None and np.isfinite(self.local_matrix).all():
            eigenvalues = [[z.real, z.imag] for z in np.linalg.eigvals(self.local_matrix)]
        fields = {
            "status": self.status,
            "reason": self.reason,
            "name": self.problem.name,
            "spec": self.problem.source.path,
            "states": self.problem.states[: self.problem.own],
            "time": self.problem.time,
            "controller_output": self.problem.source.output,
            "order": self.order,
            "scale": self.scale,
            "equilibrium": own(self.equilibrium),
            "equilibrium_offset": own(offset),
            "P": self.P,
            "whole_roi": self.whole_roi,
            "level": self.level,
            "decrease_on": self.decrease_on,
            "settles_within": own(self.settles_within),
            "roa_volume": self.roa_volume,
            "roi_volume": self.roi_volume,
            "iterations": self.iterations,
            "seconds": self.seconds,
            "boxes": self.boxes,
            "failed_at": own(self.failed_at),
            "failed_with": self.failed_with,
            "failed_by": self.failed_by,
            "epsilon": self.epsilon,
            "local_matrix": self.local_matrix,
            "local_eigenvalues": eigenvalues,
            "paper_level": self.paper_level,
            "trials": [asdict(trial) for trial in self.trials] or None,
            "inner_scale": self.inner_scale,
            "coverage": self.coverage,
            "coverage_is_estimate": None if self.coverage is None else not self.whole_roi,
            "strays": {kind: own(start) for kind, start in self.strays.items()} or None,
            "warnings": self.problem.warnings,
            "claim": self.claim,
            "steps_to_goal": self.steps_to_goal,
            "require": self.problem.require.in_words(is_continuous=self.problem.hold == 0) or None,
            "margin": self.margin and self.margin.name,
            "proved": self.proved,
            "simulated": self.simulated,
        }
        return {key: plain(value) for key, value in fields.items()}


def time_to_goal(result: Result) -> str:
    most = result.steps_to_goal or 0
    return (
        f"the time {rounded_up(most)}" if result.problem.hold == 0 else counted(int(most), "step")
    )


def storey_in_words(result: Result) -> str:
    """Which states a result with a storey holds, but for grown boxes."""
    assert result.storey is not None
    assert result.level is not None
    below = f"with the spec's V < {rounded_down(result.level, 6)}" * math.isfinite(result.level)
    walls = "on the equilibrium's side of its other wells" * bool(len(result.storey.walls.h))
    parts = " ".join(filter(None, (below, walls))) or "where the spec's V is defined"
    return f"{parts}, or in lyap's own region around the centre"


def failure_of(problem: Problem, breaks: int) -> str:
    """What a failing start's path does, as a verb."""
    if breaks >= 0:
        return f"breaks the limit {problem.require.always[breaks]}"
    if breaks == FailingStart.BAND:
        return "is outside the band of `require.settling` after its deadline"
    return "leaves the plant's domain"


def ends_within(problem: Problem, parts: Sequence[Result]) -> Floats | None:
    """The half-widths of a box in which the paths of all these end; None if all converge."""
    pieces, own = [piece for part in parts for piece in part.pieces], problem.own
    if all(piece.settles_within is None for piece in pieces):
        return None
    boxes = []
    for piece in pieces:
        if (box := piece.settles_within) is None:
            assert piece.equilibrium is not None, "it converges"
            box = np.abs(piece.equilibrium - piece.problem.near)
            box = box + 2 * np.spacing(np.abs(piece.equilibrium) + box) + _DOUBT
        boxes.append(box[:own])
    return np.asarray(np.r_[np.max(boxes, axis=0), [np.inf] * len(problem.memory)])


def plain(value: Any) -> Any:
    """A value in the types of strict JSON, where a number that is not finite is None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Status) else value
