"""What the user asks: a closed loop, a region of interest, and how to search."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..maths.arrays import Floats, ReadOnly
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..wording import counted, in_full
from .network import NOT_STORED, Network
from .requirements import Requirements
from .uncertainty import Uncertainty

ROA_SECONDS = 60.0
AUTO_ORDERS = (0, 1, 2, 3)
"""The orders that the class `auto` tries, in turn."""

UNRECORDED = "?"
"""The sampling of a problem from a certificate that does not say."""


@dataclass(frozen=True, eq=False)
class Mode(ReadOnly):
    """x+ = A x + B u + c on a closed region, with A (n, n), B (n, m) and c (n,).

    In a system with a `hold`, that sum is the rate of x.
    """

    A: Floats
    B: Floats
    c: Floats
    region: Polytope
    name: str = ""
    exact_c: Rational | None = None
    """c, if floats cannot hold it, as where modes meet at a set point. `c` rounds it."""
    guard: Polytope | None = None
    """A set of (x, u). If given, the mode acts only there, and the domain depends on the input."""
    rates: Floats | None = field(default=None, metadata=NOT_STORED)
    """[A, B, c] as they were typed, if those are rates."""
    error: Floats | None = field(default=None, metadata=NOT_STORED)
    """How far another machine's [A, B, c] may differ, if a reader computed them."""

    @property
    def shift(self) -> Rational:
        """c, exactly."""
        return Rational.of(self.c) if self.exact_c is None else self.exact_c


@dataclass(frozen=True, eq=False)
class System:
    """The plant under its controller.

    The input is network(x), shifted to be `steady` at `offset_at` if that is given, and projected
    onto the inputs that lie in `limits` and that keep the next state in `keep_in`. With `dynamics`
    each mode's next state gains its own n entries of dynamics(x, u).
    """

    modes: tuple[Mode, ...]
    network: Network
    offset_at: Floats | None = None
    limits: Polytope | None = None
    keep_in: Polytope | None = None
    dynamics: Network | None = None
    angles: tuple[int, ...] = ()
    steady: Floats | None = None
    """None stands for 0."""
    hold: float | None = None
    """If given, the plant is a differential equation, and the input is held for this time. With 0
    the controller acts continuously."""
    pushes: Floats | None = None
    """(moving, values), for the wide loop of such a plant: its last entries are uncertain values.
    This matrix times them is added to the state at the end of each `hold`."""
    moving: int | None = None
    """How many entries flow while the input is held, if not all. Each of the others then stays as
    it is, and gains its row of the mode at the end."""
    memory: Floats = field(default_factory=lambda: np.zeros(0))
    """As the `Problem`'s."""

    def inputs(self, states: Floats) -> tuple[Floats, Floats]:
        """In floats, at states (count, n): the inputs before and after a box of limits."""
        u = self.network(states)
        if self.offset_at is not None:
            u = u - self.network(self.offset_at[None]) + (0 if self.steady is None else self.steady)
        return u, u if self.limits is None else np.clip(u, *self.limits.bounds)


@dataclass(frozen=True)
class Settings:
    """The spec's `solver` section. No claim depends on it."""

    verifier: Literal["boxes", "gurobi", "scip"] = "boxes"
    learner: Literal["newton", "clarabel", "mosek"] = "newton"
    cuts: Literal["deep", "neutral"] = "deep"
    falsify: bool = True
    epsilon: float | None = None
    initial_samples: tuple[tuple[float, ...], ...] = ()
    max_iterations: int = 500
    time_limit: float = 600.0
    seed: int = 0

    @property
    def are_own(self) -> bool:
        """Whether no part of the paper's method is asked for, so that P may be tuned."""
        return self.falsify and (self.verifier, self.learner) == ("boxes", "newton")


@dataclass(frozen=True)
class Task:
    """The spec's `batch` section: the search that `lyap batch` runs."""

    command: Literal["verify", "roa", "roa-scale", "roa-level", "roa-grow"] = "verify"
    coverage: float = 0.99
    requires_coverage: bool = False
    """Whether the spec gives that."""


@dataclass(frozen=True)
class Source:
    """The spec that a problem came from, before any flag overrode it."""

    path: str | None = None
    text: str = ""
    hashes: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each file read, by its path relative to the spec's folder."""
    scale: float = 1.0
    order: int | None = None
    output: str | None = None
    """The name of the ONNX file's output that is the control."""
    equations: tuple[str, ...] = ()
    """The plant's and the controller's expressions as they were typed, one to a line."""
    sampling: str | None = None
    """How the reader sampled a plant in continuous time, as in `every 0.05 by rk4`."""
    is_exactly_sampled: bool = False
    """Whether those samples are the differential equation's own."""


@dataclass(frozen=True, eq=False, repr=False)
class Problem(ReadOnly):
    """A checked spec. Its arrays are read-only.

    `dataclasses.replace` gives it another scale, order or settings.
    """

    name: str
    states: tuple[str, ...]
    """One label for each state."""
    modes: tuple[Mode, ...]
    network: Network
    """From the state to the input, with the spec's `observation` and `action` in it."""
    unscaled_roi: Polytope
    near: Floats
    within: Floats
    """How far the equilibrium may be from `near`, on each axis."""
    scale: float = 1.0
    order: int | None = None
    """The number of future states in V; None is the class `auto`."""
    remove_offset: bool = False
    limits: Polytope | None = None
    keep_in_roi: bool = False
    settings: Settings = field(default_factory=Settings)
    expect: str = "certified"
    source: Source = field(default_factory=Source)
    warnings: tuple[str, ...] = ()
    dynamics: Network | None = None
    """For a plant of equations or a learned one: a graph from (x, u) to the next state. There is
    then one mode, whose A, B and c are zero and whose region is the domain."""
    angles: tuple[int, ...] = ()
    """The states in which the loop has the period 2 pi."""
    inputs: tuple[str, ...] | None = None
    """One label for each input; None for u1, u2, ... A plant with no input has no label, and a
    `network` whose one output is 0."""
    batch: Task = field(default_factory=Task)
    steady_input: Floats | None = None
    """With `remove_offset`: the input at `near`, if that is not 0."""
    unmended: tuple[Mode, ...] | None = field(default=None, metadata=NOT_STORED)
    """Each mode where it acted before `plant.tolerance` closed the gaps, if there were any."""
    tolerance: float | None = field(default=None, metadata=NOT_STORED)
    """`plant.tolerance`."""
    earlier: tuple[tuple[Mode, ...], ...] = field(default=(), metadata=NOT_STORED)
    """The modes as earlier releases mended them. A certificate may be about these."""
    folded: frozenset[str] = field(default=frozenset(), metadata=NOT_STORED)
    """Which of the graphs, by name, have weights that a reader may have summed in floats."""
    uncertainty: Uncertainty | None = None
    """All the other fields describe the nominal loop, which has no noise and no disturbance."""
    settle: Floats | None = None
    """How far from `near` a path may end, on each axis; None if it must converge."""
    has_time_limit: bool = field(default=False, metadata=NOT_STORED)
    """Whether the spec or a flag gave one."""
    hold: float | None = None
    """If given, the modes and graphs give rates, and the input is held for this time. With 0 the
    controller acts continuously."""
    unsampled: tuple[float, Network | None] | None = field(default=None, metadata=NOT_STORED)
    """If the samples are approximate: the sample time, and any graph of the rates."""
    require: Requirements = field(default_factory=Requirements)
    memory: Floats = field(default_factory=lambda: np.zeros(0))
    """The last states are no part of the plant, and every path starts with these values in them."""
    delay: int = 0
    """So many inputs are on their way to the plant, and are the last of the memory."""
    recalled: int = 0
    """So many entries before those are the controller's. It sets them through its last outputs."""
    free: Mapping[int, str] = field(default_factory=dict)
    """The spec's states that are left out, by their places among all of the spec's."""
    goal: Polytope | None = None
    """If given, paths are to enter it. There is then no equilibrium: `near` is just a centre."""
    lyapunov: Network | None = None
    """The user's own V, from the state to one number."""
    typed: Any = field(default=None, metadata=NOT_STORED)
    """What a reader needs to read further expressions in the spec's names."""

    def __repr__(self) -> str:
        plant = "equations" if self.dynamics else counted(len(self.modes), "mode")
        inputs = 0 if self.inputs == () else self.actuated
        parts = [counted(len(self.near), "state"), counted(inputs, "input"), f"a plant of {plant}"]
        parts += [counted(self.network.neurons, "neuron"), f"scale {in_full(self.scale)}"]
        parts += [counted(self.uncertainty.size, "uncertain value")] if self.uncertainty else []
        return f"<Problem {self.name!r:.60}: {', '.join(parts)}>"

    @cached_property
    def roi(self) -> Polytope:
        """The scaled ROI, not cut to the domain."""
        return self.unscaled_roi.scaled(self.scale, self.near)

    @cached_property
    def starts(self) -> Polytope:
        """The ROI, with the memory as it starts. Its rows are the ROI's."""
        if not len(self.memory):
            return self.roi
        F = self.roi.F[:, self.own :]
        return Polytope(self.roi.F, np.where(F.any(axis=1), F @ self.memory, self.roi.h))

    @property
    def own(self) -> int:
        """The number of the plant's own states."""
        return len(self.near) - len(self.memory)

    @property
    def spec_states(self) -> list[str]:
        """The labels of the plant's states, with the free ones."""
        labels = list(self.states[: self.own])
        for axis, label in self.free.items():
            labels.insert(axis, label)
        return labels

    @property
    def actuated(self) -> int:
        """The number of the plant's own inputs."""
        return self.network.outputs - self.recalled

    @property
    def constants(self) -> tuple[int, ...]:
        """The places of the constant ones among the uncertain parameters."""
        return self.uncertainty.constant if self.uncertainty else ()

    @cached_property
    def is_scale_free(self) -> bool:
        """Whether the loop plainly looks the same at every scale about the origin."""
        layers = [layer for graph in self.graphs for layer in graph.layers]
        sets = [self.limits, *(s for mode in self.modes for s in (mode.region, mode.guard))]
        shifts = [
            self.near,
            self.steady_input,
            self.memory,
            *(mode.c for mode in self.modes),
            *(layer.bias for layer in layers),
            *(each.h for each in sets if each),
        ]
        bent = self.keep_in_roi or self.is_robust or any(layer.function for layer in layers)
        return not bent and not any(shift.any() for shift in shifts if shift is not None)

    def timed_for_roa(self) -> Problem:
        """With the default time limit of `roa`, unless it has one of its own."""
        if self.has_time_limit or self.settings.time_limit != Settings.time_limit:
            return self
        return replace(self, settings=replace(self.settings, time_limit=ROA_SECONDS))

    @property
    def is_robust(self) -> bool:
        """Whether it asks about uncertain values, or accepts ending in a box."""
        return self.uncertainty is not None or self.settle is not None

    @property
    def time(self) -> str | None:
        """What a verdict is about; None if an old certificate does not say."""
        if self.hold is not None:
            return "held" if self.hold else "continuous"
        if self.source.sampling in (None, UNRECORDED):
            return None if self.source.sampling else "discrete"
        return "held" if self.source.is_exactly_sampled else "approximated"

    @property
    def graphs(self) -> list[Network]:
        varying = self.uncertainty.plant if self.uncertainty else None
        graphs = (self.network, self.dynamics, varying, *(x.graph for x in self.require.always))
        return [graph for graph in graphs if graph is not None]

    def at_scale(self, scale: float) -> Problem:
        return replace(self, scale=scale)

    def scale_to_hold(self, states: Floats) -> float:
        """The least scale at which the ROI holds all the states (count, n), in floating point."""
        F, h = self.unscaled_roi.F, self.unscaled_roi.h
        return float(((states - self.near) @ F.T / (h - F @ self.near)).max())

    @cached_property
    def system(self) -> System:
        return System(
            self.modes,
            self.network,
            self.near if self.remove_offset else None,
            self.limits,
            self.roi if self.keep_in_roi else None,
            self.dynamics,
            self.angles,
            self.steady_input if self.remove_offset else None,
            self.hold,
            moving=self.own,
            memory=self.memory,
        )
