"""The loop's own state: the spec's states but the free ones, and then any memory.

The plant's memory comes before the controller's. Each entry of the latter is also one more input,
through which the controller sets it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..model.domain import with_inputs
from ..model.network import Network
from ..model.problem import Mode, Problem
from ..model.uncertainty import Range, Uncertainty
from ..model.wiring import rewired
from .fidelity import Parts
from .layers import pruned, reached
from .part import Adapted, Placed, Weights
from .routing import Controls


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Each method raises InputError if something that stays reads a free state."""

    labels: Sequence[str]
    """Of the spec's states."""
    free: Sequence[int]
    inputs: int
    plant_memory: int
    recalled: int

    @staticmethod
    def of(problem: Problem) -> Arrangement:
        """The one that a problem with no delay has."""
        labels = problem.spec_states
        own = len(problem.memory) - problem.recalled
        return Arrangement(labels, list(problem.free), problem.actuated, own, problem.recalled)

    def __bool__(self) -> bool:
        return bool(self.free or self.plant_memory or self.recalled)

    @cached_property
    def kept(self) -> list[int]:
        return [axis for axis in range(len(self.labels)) if axis not in self.free]

    @property
    def size(self) -> int:
        return len(self.kept) + self.plant_memory + self.recalled

    @cached_property
    def _states(self) -> Floats:
        """From the loop's state to the spec's, with 0 for a free one, and the plant's memory."""
        own = [*self.kept, *range(len(self.labels), len(self.labels) + self.plant_memory)]
        picks = np.eye(len(self.labels) + self.plant_memory)[:, own]
        return np.pad(picks, ((0, 0), (0, self.recalled)))

    def plant(self, placed: Placed | None, modes: int = 1) -> Placed | None:
        """For a graph from (x, memory, u, parameters) to a state for each mode."""
        rows = np.asarray(np.kron(np.eye(modes), self._states.T), np.float64)
        return placed and self._adapted(
            placed, self._states, 1, rows, "the other states' equations"
        )

    def limit(self, placed: Placed) -> Placed:
        return self._adapted(placed, self._states[: len(self.labels)], 2, np.eye(1), "`require`")

    def _adapted(
        self, placed: Placed, states: Floats, copies: int, rows: Floats, who: str
    ) -> Placed:
        from scipy.linalg import block_diag

        (part, place), inputs = placed, np.eye(self.inputs, self.inputs + self.recalled)
        size = part.network.inputs
        read = block_diag(
            states, *[inputs] * copies, np.eye(size - len(states) - copies * self.inputs)
        )

        def arranged(graph: Network) -> Network:
            graph = rewired(graph, np.eye(size), rows)
            self._require_unread(graph, who)
            return rewired(pruned(graph, np.isin(np.arange(size), self.free)), read)

        return Adapted(part, read, arranged), place

    def _require_unread(self, graph: Network, who: str) -> None:
        for axis in self.free:
            if reached(graph, np.arange(graph.inputs) == axis)[-1].any():
                raise self._read_by(axis, who)

    def _read_by(self, axis: int, who: str) -> InputError:
        found = f"{self.labels[axis]!r:.60}, which enters {who}"
        return InputError(f"expected states that only free states depend on, found {found}")

    def _set(self, polytope: Polytope, who: str, inputs: int = 0) -> Polytope:
        for axis in (axis for axis in self.free if polytope.F[:, axis].any()):
            raise self._read_by(axis, who)
        states, rest = np.hsplit(polytope.F, [len(self.labels)])
        F = np.c_[states @ self._states[: len(self.labels)], np.pad(rest, ((0, 0), (0, inputs)))]
        error = getattr(polytope, "error", None)
        if error is None:
            return replace(polytope, F=F)
        moved = np.c_[
            error[:, : len(self.labels)] @ self._states[: len(self.labels)],
            0 * F[:, self.size :],
            error[:, -1],
        ]
        return replace(polytope, F=F, error=moved)  # type: ignore[call-arg]

    def _vector(self, vector: Floats, memory: Floats | float = 0.0) -> Floats:
        return np.append(vector[self.kept], np.zeros(self.size - len(self.kept)) + memory)

    def values(self, values: Uncertainty, plant: Placed | None) -> Uncertainty:
        """`plant` has been arranged."""
        noise, disturbance = (
            Range(self._vector(x.lower), self._vector(x.upper)) if len(x.lower) else x
            for x in (values.noise, values.disturbance)
        )
        graph = plant[0].network if plant else None
        return replace(values, noise=noise, disturbance=disturbance, plant=graph)

    def _mode(self, mode: Mode, from_input: Floats, *, is_held: bool) -> Mode:
        n, own, k = len(self.labels), self._states[: len(self.labels)], self.recalled
        for axis in (axis for axis in self.free if mode.A[self.kept, axis].any()):
            raise self._read_by(axis, "the other states' equations")

        def moved(matrix: Floats) -> Floats:
            """Of [A, B, c]."""
            A, B, c = np.hsplit(own.T @ matrix, [n, n + self.inputs])
            return np.hstack([A @ own, B, np.zeros((self.size, k)), c])

        A, B, c = np.hsplit(moved(np.c_[mode.A, mode.B, mode.c]), [self.size, -1])
        if k:
            A[-k:, -k:], B[-k:] = 0.0 - np.eye(k) * is_held, np.c_[from_input, np.eye(k)]
        return Mode(
            A,
            B,
            c[:, 0],
            self._set(mode.region, "the plant's domain"),
            mode.name,
            None if mode.exact_c is None else Rational.of(own.T) @ mode.exact_c,
            mode.guard and self._set(mode.guard, "the plant's domain", k),
            error=None if mode.error is None else moved(mode.error),
        )

    def applied(
        self, problem: Problem, parts: Parts, controls: Controls, memory: dict[str, float]
    ) -> tuple[Problem, Parts]:
        """`memory` is the plant's. All memory is so far taken to rest where it starts."""
        n, k, modes = len(self.labels), self.recalled, len(problem.modes)
        self._require_unread(problem.network, "the controller")
        read = np.vstack([self._states[:n], np.eye(self.size)[self.size - k :]])
        parts = Parts(
            [(Weights.affine(read), parts.controller[0][1]), *parts.controller],
            self.plant(parts.plant),
            self.plant(parts.varying, modes),
            list(map(self.limit, parts.limits)),
            parts.lyapunov and self._adapted(parts.lyapunov, self._states[:n], 0, np.eye(1), "V"),
        )
        first, require = np.array([*memory.values(), *controls.first]), problem.require
        from_input = (
            np.zeros((0, self.inputs)) if controls.from_input is None else controls.from_input
        )

        def arranged(each: Sequence[Mode]) -> tuple[Mode, ...]:
            return tuple(self._mode(x, from_input, is_held=bool(problem.hold)) for x in each)

        always = zip(require.always, parts.limits, strict=True)
        roi, rows = problem.unscaled_roi, ~problem.unscaled_roi.F[:, list(self.free)].any(axis=1)
        roi = Polytope(roi.F[rows], roi.h[rows]) if self.free else roi
        starts = (
            self._vector(np.array(x), first).tolist() for x in problem.settings.initial_samples
        )
        inputs = problem.inputs or tuple(f"u{index + 1}" for index in range(self.inputs))
        return replace(
            problem,
            states=(*(self.labels[axis] for axis in self.kept), *memory, *controls.memory),
            inputs=(*inputs, *(f"next {x}" for x in controls.memory)) if k else problem.inputs,
            modes=arranged(problem.modes),
            network=rewired(problem.network, read),
            dynamics=parts.plant[0].network if parts.plant else None,
            unscaled_roi=self._set(roi, "the ROI"),
            near=self._vector(problem.near, first),
            within=self._vector(problem.within),
            settle=None if problem.settle is None else self._vector(problem.settle),
            limits=problem.limits and with_inputs(problem.limits, k),
            steady_input=None
            if problem.steady_input is None
            else np.pad(problem.steady_input, (0, k)),
            uncertainty=problem.uncertainty and self.values(problem.uncertainty, parts.varying),
            require=replace(
                require,
                always=tuple(replace(limit, graph=part.network) for limit, (part, _) in always),
                band=None if require.band is None else self._vector(require.band, np.inf),
            ),
            angles=tuple(self.kept.index(axis) for axis in problem.angles if axis in self.kept),
            settings=replace(problem.settings, initial_samples=tuple(map(tuple, starts))),
            unmended=problem.unmended and arranged(problem.unmended),
            earlier=(),
            unsampled=None,
            memory=first,
            goal=problem.goal and self._set(problem.goal, "the goal"),
            lyapunov=parts.lyapunov[0].network if parts.lyapunov else None,
            recalled=k,
            free={axis: self.labels[axis] for axis in sorted(self.free)},
        ), parts
