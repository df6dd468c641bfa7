"""The loop as it is deployed: with a delay line before the plant, or a gain on its input."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from .domain import with_inputs, without_last
from .loop import projects
from .network import PRODUCT, Layer, Network
from .newton import NEAR_ENOUGH, resting_state
from .problem import Mode, Problem
from .requirements import Limit
from .uncertainty import Range, Uncertainty
from .wiring import Wiring, each_resized, rewired

GAIN = "the input's gain"
"""Its name among the uncertain parameters, which no name of a spec can equal."""
_SAMPLES = 256
_SPARE_REACH, FREE_REACHES = 1.1, 4.0
"""A line's entries get an ROI of the first times the inputs that are seen, and may end within so
many of those: the claim is about the plant's states."""


@dataclass(frozen=True, eq=False)
class Line:
    """What a delay line holds."""

    rest: Floats
    """The equilibrium's input, with which it starts."""
    reach: Floats
    """How far from that the input goes on the ROI, roughly."""

    @staticmethod
    def of(problem: Problem) -> Line:
        """The problem's own, if it has one."""
        n, m = len(problem.near), problem.actuated
        if problem.delay:
            return Line(problem.memory[-m:], problem.within[-m:] / FREE_REACHES)
        states = np.random.default_rng(0).uniform(*problem.unscaled_roi.bounds, (_SAMPLES, n))
        rest = problem.system.inputs(resting_state(problem)[None])[1][0, :m]
        seen = np.nan_to_num(np.abs(problem.system.inputs(states)[1][:, :m] - rest), posinf=0)
        return Line(rest, reach_of(seen.max(axis=0)))

    def is_like(self, other: Line) -> bool:
        """Whether another machine, which rounds differently, could have found that one."""
        if other.rest.shape != self.rest.shape:
            return False
        ratios, apart = other.reach / self.reach, np.abs(other.rest - self.rest) / self.reach
        return bool(((ratios >= 1 / 2) & (ratios <= 2) & (apart <= NEAR_ENOUGH)).all())


def reach_of(seen: Floats) -> Floats:
    """The half-widths of a memory's ROI, if it is seen to go so far from its rest."""
    return np.asarray(2.0 ** np.frexp(_SPARE_REACH * seen)[1])


def obstacle(problem: Problem) -> str | None:
    """Why nothing can be put between the controller and the plant."""
    if problem.inputs == ():
        return "the plant has no input, or an explicit law"
    if projects(problem.system):
        return "the input is projected, by `keep_in_roi` or `limits` that are no box"
    if any(mode.guard for mode in problem.modes):
        return "the plant's regions depend on the input"
    return None


def with_delay(problem: Problem, samples: int, line: Line | None = None) -> Problem:
    """The plant gets each input after so many samples, whatever delay the problem has.

    The inputs on their way are the last states, the newest first. Raises InputError.
    """
    if not (samples or problem.delay):
        return problem
    if problem.hold == 0:
        raise InputError("a delay counts samples, and this controller acts continuously")
    if cause := obstacle(problem):
        raise InputError(f"this loop takes no delay: {cause}")
    line, n, m = line or Line.of(problem), len(problem.near), problem.actuated
    own = n - problem.delay * m
    size, width = own + samples * m, problem.network.outputs
    states, new = np.eye(n, size) * (np.arange(n) < own)[:, None], np.eye(size + width)
    sent, recalled = new[size : size + m], slice(own - problem.recalled, own)
    given = new[size - m : size] if samples else sent

    def reading(graph: Network, *, late: bool = True) -> Floats:
        """From the new (x, u, further inputs) to the old."""
        read = np.zeros((graph.inputs, graph.inputs + size - n))
        read[:n, :size], read[n + m :, size + m :] = states, np.eye(graph.inputs - n - m)
        read[n : n + m, : size + width] = given if late else sent
        if problem.delay:
            read[n - m : n, : size + width] = given
        return read

    def plant(graph: Network | None) -> Network | None:
        return graph and rewired(graph, reading(graph), each_resized(graph, n, size))

    def limit(old: Limit) -> Limit:
        # One on the inputs alone meets the same values sooner, where their limits are known.
        return replace(old, graph=rewired(old.graph, reading(old.graph, late=old.reads(slice(n)))))

    def spread(matrix: Floats) -> Floats:
        """An old [A, B] as a new one, but for the line. The controller recalls what it sent."""
        rows = np.zeros((size, size + width))
        rows[:own] = (matrix[:own, n - m : n] if problem.delay else matrix[:own, n : n + m]) @ given
        rows[recalled] = matrix[recalled, n:] @ new[size:]
        rows[:own, :own] = matrix[:own, :own]
        return rows

    def mode(old: Mode) -> Mode:
        rows = spread(np.c_[old.A, old.B])
        rows[own:] = np.vstack([sent, new[own:size]])[: size - own]
        rows[own:] -= new[own:size] * (problem.hold is not None)
        c = Rational.join([old.shift[:own], Rational.zeros(size - own)])
        region = with_inputs(without_last(old.region, n - own), size - own)
        error = old.error
        if error is not None:
            error = np.c_[spread(error[:, :-1]), np.pad(error[:own, -1], (0, size - own))]
        exact = None if old.exact_c is None else c
        return Mode(
            rows[:, :size], rows[:, size:], c.floats(), region, old.name, exact, error=error
        )

    def longer(vector: Floats, entries: Floats) -> Floats:
        return np.concatenate([vector[:own], np.tile(entries, samples)])

    free, far = FREE_REACHES * line.reach, np.full(own, np.inf)
    held = Polytope.box(longer(-far, line.rest - line.reach), longer(far, line.rest + line.reach))
    roi = with_inputs(without_last(problem.unscaled_roi, n - own), size - own)
    names = problem.inputs or tuple(f"u{index + 1}" for index in range(m))
    uncertainty, require = problem.uncertainty, problem.require
    band = None if require.band is None else longer(require.band, np.full(m, np.inf))
    starts = (longer(np.array(x), line.rest).tolist() for x in problem.settings.initial_samples)
    return replace(
        problem,
        states=(
            *problem.states[:own],
            *(f"{u}[-{k + 1}]" for k in range(samples) for u in names[:m]),
        ),
        modes=tuple(map(mode, problem.modes)),
        network=rewired(problem.network, states),
        dynamics=plant(problem.dynamics),
        unscaled_roi=roi.intersect(held) if samples else roi,
        near=longer(problem.near, line.rest),
        within=longer(problem.within, free),
        settle=None if problem.settle is None else longer(problem.settle, free),
        uncertainty=uncertainty
        and replace(uncertainty.resized(size), plant=plant(uncertainty.plant)),
        require=replace(require, always=tuple(map(limit, require.always)), band=band),
        settings=replace(problem.settings, initial_samples=tuple(map(tuple, starts))),
        unmended=problem.unmended and tuple(map(mode, problem.unmended)),
        goal=problem.goal and with_inputs(without_last(problem.goal, n - own), size - own),
        earlier=(),
        unsampled=None,
        memory=np.r_[problem.memory[: len(problem.memory) - n + own], np.tile(line.rest, samples)],
        delay=samples,
    )


def with_gain(problem: Problem, lower: float, upper: float, rest: Floats) -> Problem:
    """The plant gets rest + g (u - rest), for one more constant parameter g.

    The problem must have no delay. Raises InputError.
    """
    if cause := obstacle(problem):
        raise InputError(f"this loop has no gain margin: {cause}")
    n, m, old = len(problem.near), problem.actuated, problem.uncertainty or Uncertainty()

    def scaled(graph: Network | None, inputs: int, B: Floats) -> Network:
        """The graph of the scaled input, plus B times that input's change."""
        wiring, pick = Wiring(inputs + 1), np.eye(inputs + 1)
        factors = np.vstack([pick[n : n + m], pick[[-1] * m]]), np.r_[-rest, -np.ones(m)]
        change = wiring.add(Layer.smooth(PRODUCT, ((0, factors[0]),), factors[1]))
        last = Layer.linear(((change, B),), np.zeros(len(B)))
        if graph is not None:
            read, into = pick[: graph.inputs], np.eye(graph.inputs)[:, n : n + m]
            last = wiring.call(graph, (0, read), (change, into))
        if graph is not None and B.any():
            # A second term on the same source would have to be summed in floats.
            again = wiring.add(Layer.linear(((change, np.eye(m)),), np.zeros(m)))
            last = replace(last, terms=(*last.terms, (again, B)))
        return wiring.finished(last)

    # The controller recalls the input that it sent.
    plant = (np.arange(n) < n - problem.recalled)[:, None]
    k, B = len(old.names), np.vstack([mode.B[:, :m] * plant for mode in problem.modes])
    width = problem.network.outputs
    uncertainty = replace(
        old,
        names=(*old.names, GAIN),
        parameters=Range(np.r_[old.parameters.lower, lower], np.r_[old.parameters.upper, upper]),
        plant=scaled(old.plant or problem.dynamics, n + width + k, B),
        constant=(*old.constant, k),
    )
    always = (
        replace(limit, graph=scaled(limit.graph, n + 2 * width + k, np.zeros((1, m))))
        for limit in problem.require.always
    )
    return replace(
        problem,
        uncertainty=uncertainty,
        require=replace(problem.require, always=tuple(always)),
        settle=problem.within if problem.settle is None else problem.settle,
    )
