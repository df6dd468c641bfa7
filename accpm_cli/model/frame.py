"""The closed loop in floats, as scaled deviations y = (x - origin) / unit from an exact state.

The constants at the origin cancel exactly before anything is rounded, so a state 1e-20 from an
equilibrium is simulated as accurately as one far from it. Every number in a frame is the float
nearest to the true one, and the bounding kernel allows for that rounding.

Under continuous feedback a frame gives rates. Under a held input it gives the next sample, and has
inside it one that gives the rates, with the sample time as the unit of time.

Arrays of many states keep the count as their last axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .. import compiled
from ..clock import tick
from ..maths.arrays import MOST_AT_ONCE, Floats, Indices, Mask, sealed
from ..maths.balls import Balls
from ..maths.exponential import integrals
from ..maths.polytope import Polytope
from ..maths.rational import Rational, round_down, round_up
from .cells import Cells
from .gates import Gates, gates_about, nearest, rescaled, weigh
from .integration import Integrator
from .layout import laid_out
from .loop import Loop
from .network import Terms
from .pace import Pace

_BESIDE = 1e-30
_LARGEST = 1e60
"""In simulation, a larger value of a smooth graph counts as a pole."""


@dataclass(frozen=True, eq=False)
class Stage:
    """A part of the graph whose source 0 is all of w so far, and whose output is the next of w."""

    gates: tuple[Gates, ...]
    output: Terms

    @property
    def outputs(self) -> int:
        return len(self.output[0][1])

    def __call__(self, w: Floats) -> Floats:
        """w, with this stage's output below it."""
        if compiled.is_on():
            tick()
            found = np.empty((len(w) + self.outputs, w.shape[1]))
            found[: len(w)] = w
            if compiled.call("simulate", self.layout, *w.shape, found, found[len(w) :]):
                return found
        signals = [w]
        for gates in self.gates:
            tick()
            signals.append(gates(weigh(gates.terms, signals)))
        return np.concatenate([w, weigh(self.output, signals)])

    @property
    def layout(self) -> compiled.Record:
        return compiled.kept(self, lambda: laid_out(self.gates, self.output))


@dataclass(frozen=True, eq=False)
class Paths:
    """Simulated paths. A start on a mode boundary has several, and one outside the domain none."""

    start: Indices
    """(paths,): which of the starting states each path is from."""
    z: Floats
    """((steps + 1) n, paths): the states, stacked."""
    pieces: Indices
    """(steps, paths)."""
    lost: Indices
    """The starts that have a path which left the domain before its last step."""

    def take(self, paths: Indices | Mask) -> Paths:
        return Paths(self.start[paths], self.z[:, paths], self.pieces[:, paths], self.lost)


@dataclass(frozen=True, eq=False)
class Frame:
    """y+ = step[p] @ w + shift[p] for each piece p whose guards hold at w = (y, v(y))."""

    loop: Loop
    origin: Rational
    unit: Floats
    """(n,) powers of two, so that scaling by them rounds nothing."""
    gates: tuple[Gates, ...]
    output: Terms
    """v, the deviation of the graph's output from its value at the origin."""
    step: Floats
    shift: Floats
    guards: Cells
    doubt: Rational | None = None
    gives_rates: bool = False
    """Whether y+ is the rate of y."""
    rates: Frame | None = None
    """Under a held input. Then v is the input and the state at the sample's end."""
    _cells: dict[Polytope, Cells] = field(default_factory=dict, init=False, repr=False)
    _boxes: dict[Polytope, tuple[Floats, Floats]] = field(
        default_factory=dict, init=False, repr=False
    )

    @staticmethod
    def of(loop: Loop, origin: Rational, unit: Floats, doubt: Rational | None = None) -> Frame:
        """With `doubt`, the frame is about any one state that lies so close to the origin."""
        x = Balls.of(origin, doubt)
        *inputs, v = loop.gate_inputs(x)
        w = Balls.join([x, v])
        columns = Rational.of(np.concatenate([unit, np.ones(loop.m)]))
        rows = Rational.of(1 / unit)
        guards = [((p.G * columns).floats(), nearest(p.slack(w))) for p in loop.pieces]
        times = np.where(np.arange(loop.n) < loop.moving, loop.system.hold or 1.0, 1.0)
        steps, rows = [p.step for p in loop.pieces], rows * Rational.of(times)
        if loop.is_flow:
            steps = [step - Rational.identity(len(w))[: loop.n] for step in steps]
        frame = Frame(
            loop,
            origin,
            unit,
            tuple(gates_about(*pair, unit) for pair in zip(loop.layers, inputs, strict=False)),
            rescaled(loop.layers[-1].floats.terms, unit),
            np.array([(step * columns * rows[:, None]).floats() for step in steps]),
            np.array([nearest((p(w) - x) * Balls(rows)) for p in loop.pieces]),
            Cells.of(guards, len(w)),
            x.radius,
            loop.is_flow,
        )
        return frame._sampled() if loop.is_held else frame

    def _sampled(self) -> Frame:
        n, moving, pushes = self.n, self.loop.moving, self.loop.system.pushes
        step = np.zeros((1, n, n + self.stages[0].outputs + moving))
        step[0, :moving, -moving:], shift = np.eye(moving), np.zeros((1, n))
        known = step.shape[2] - moving
        columns = Rational.of(np.r_[self.unit, np.ones(known - n)] / self.unit[moving:, None])
        step[0, moving:, :known] = (self.loop.pieces[0].step[moving:, :known] * columns).floats()
        shift[0, moving:] = self.shift[0, moving:]
        if pushes is not None:
            scaled, first = pushes / self.unit[:moving, None], n - pushes.shape[1]
            step[0, :moving, first:n] = scaled * self.unit[first:]
            shift[0, :moving] = (Rational.of(scaled) @ self.origin[first:]).floats()
        anywhere = Cells.of([(step[0, :0], np.zeros(0))], step.shape[2])
        return replace(self, step=step, shift=shift, guards=anywhere, gives_rates=False, rates=self)

    @property
    def unheld(self) -> Frame:
        """The frame of the loop's own pieces."""
        return self.rates or self

    @cached_property
    def euler(self) -> Frame:
        """A map whose fixed points are the equilibria: for a flow, one tick along its rates."""
        frame = self.unheld
        if not frame.gives_rates:
            return frame
        step = np.eye(*frame.step.shape[1:]) + frame.pace.tick * frame.step
        return replace(frame, step=step, shift=frame.pace.tick * frame.shift, gives_rates=False)

    @cached_property
    def pace(self) -> Pace:
        if not self.gives_rates:
            return Pace()
        y, moving = scattered(self.n, 32), self.loop.moving
        with np.errstate(all="ignore"):
            return Pace.of(self.slopes_around_origin[:, :moving, :moving], self.following(y))

    @cached_property
    def _held_integrator(self) -> Integrator:
        """For columns (y, u)."""
        slopes, facets = self._held_slopes(beside(self.n, 1))[0], len(self.step) > 1
        return Integrator.for_sample(self._held_rates, slopes, facets or bool(self.loop.exits))

    def _held_rates(self, w: Floats) -> Floats:
        for stage in self.stages[1:]:
            w = stage(w)
        return self._following(w)[: self.loop.moving]

    def _held_slopes(self, y: Floats) -> Floats:
        """(count, moving, moving): as `slopes_at`, while the input stays as it is."""
        pieces = self.guards.contain(self.lift(y)).argmax(axis=0)
        slopes = self.jacobians(y, pieces, held=True)[:, : self.loop.moving, : self.loop.moving]
        return np.asarray(np.nan_to_num(slopes))

    @property
    def centre(self) -> Balls:
        """The state that the frame is about."""
        return Balls(self.origin, self.doubt)

    @property
    def n(self) -> int:
        return self.loop.n

    @property
    def m(self) -> int:
        return int(self.step.shape[2]) - self.n

    @cached_property
    def is_smooth(self) -> bool:
        """Whether its step is not piecewise affine."""
        return self.loop.is_smooth or self.rates is not None

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        """The controller, which gives u; and the plant's further terms, if it has any."""
        cut, n = self.loop.cut, self.n
        if self.rates is not None:
            ends = ((0, np.zeros((self.loop.moving, 0))),)
            return self.rates.stages[0], Stage(self.gates[cut:], ends)
        if cut > len(self.gates):
            return (Stage(self.gates, self.output),)
        controller = Stage(self.gates[: cut - 1], self.gates[cut - 1].terms)
        m = controller.outputs

        def moved(terms: Terms) -> Terms:
            known = {0: (0, m), cut: (n, 0)}
            return tuple(
                (0, np.pad(W, ((0, 0), known[s]))) if s in known else (s - cut, W) for s, W in terms
            )

        gates = tuple(replace(gates, terms=moved(gates.terms)) for gates in self.gates[cut:])
        terms = moved(tuple((source, W[m:]) for source, W in self.output[1:]))
        return (controller, Stage(gates, terms)) if self.m > m else (controller,)

    @cached_property
    def exits(self) -> Cells:
        """The outside of the domain, as far as the state alone decides it."""
        return self.cells(self.loop.exits)

    @cached_property
    def input_exits(self) -> Cells:
        """The rest of the domain's outside, as sets of w."""
        return self.cells(self.loop.input_exits, lifted=True)

    def is_outside(self, y: Floats) -> Mask:
        """Which states y (n, count) lie outside the domain, or on its edge."""
        cells = [(self.exits, y)] if len(self.exits) else []
        cells += [(self.input_exits, self.lift(y))] if self.loop.input_exits else []
        found = [each.contain(w).any(axis=0) for each, w in cells]
        return np.asarray(np.any([np.zeros(y.shape[1], dtype=bool), *found], axis=0))

    def cells(self, polytopes: Sequence[Polytope], *, lifted: bool = False) -> Cells:
        """Sets of states in this frame; or sets of w, if they are `lifted`."""
        origin, unit = self.origin, self.unit
        if lifted:
            w, unit = self.loop.lift(self.centre), np.concatenate([unit, np.ones(self.m)])
            slacks = (nearest(w.mapped(-p.exact[0], p.exact[1])) for p in polytopes)
            return Cells.of(
                [(p.F * unit, g) for p, g in zip(polytopes, slacks, strict=True)], len(w)
            )
        stacked = Polytope.everything(self.n).intersect(*polytopes)
        rows = iter(stacked.slack(origin).floats())
        moved = [(p.F * unit, np.fromiter(rows, float, len(p.h))) for p in polytopes]
        return Cells.of(moved, self.n)

    def cell(self, polytope: Polytope) -> Cells:
        """One set of states, such as the ROI. Every stage asks for it, so it is kept."""
        if polytope not in self._cells:
            self._cells[polytope] = self.cells([polytope])
        return self._cells[polytope]

    def box_around(self, polytope: Polytope) -> tuple[Floats, Floats]:
        """The corners of a box in this frame that holds a bounded set. They are kept too."""
        if polytope not in self._boxes:
            self._boxes[polytope] = sealed(self._box_around(polytope))
        return self._boxes[polytope]

    def _box_around(self, polytope: Polytope) -> tuple[Floats, Floats]:
        lower, upper = (
            ((Rational.of(corner) - self.origin) * Rational.of(1 / self.unit)).fractions()
            for corner in polytope.bounds
        )
        return np.array(list(map(round_down, lower))), np.array(list(map(round_up, upper)))

    @cached_property
    def periods(self) -> Floats:
        """(n, 1): a whole turn of each angle, and 0 for the other states."""
        is_angle = np.isin(np.arange(self.n), self.loop.system.angles)
        return np.where(is_angle, 2 * np.pi / self.unit, 0.0)[:, None]

    def mid_turn(self, lower: Floats, upper: Floats) -> Floats:
        """(n, 1): the middle of the turn in which angles are kept, for an ROI in this box.

        That turn holds the box, or else lies in it and is as central about the origin as it can be.
        """
        spare = np.maximum(upper - lower - self.periods[:, 0], 0) / 2
        middle = (lower + upper) / 2
        return np.asarray(np.clip(0, middle - spare, middle + spare))[:, None]

    def whole_turns(self, y: Floats, middle: Floats | float) -> Floats:
        """(n, count): what to subtract from states to bring their angles nearest to the middle."""
        return np.round((y - middle) / np.where(self.periods, self.periods, np.inf)) * self.periods

    def deviations(self, states: Floats) -> Floats:
        """The user's states (count, n) in this frame: (n, count)."""
        return np.ascontiguousarray(((states - self.origin.floats()) / self.unit).T)

    def states(self, y: Floats) -> Floats:
        """Deviations (n, count) in the user's coordinates: (count, n)."""
        return self.origin.floats() + y.T * self.unit

    def matrix_in(self, P: Floats) -> Floats:
        """The user's P in this frame. It is exact but for underflow, as `matrix_out` is."""
        return P * self._stacked_units(len(P))

    def matrix_out(self, P: Floats) -> Floats:
        """This frame's P in the user's coordinates."""
        return P / self._stacked_units(len(P))

    def _stacked_units(self, size: int) -> Floats:
        units = np.tile(self.unit, size // self.n)
        return np.outer(units, units)

    def exact_states(self, y: Floats) -> Rational:
        """As `states`, with no rounding."""
        return self.origin + Rational.of(y.T) * Rational.of(self.unit)

    def gate_inputs(self, y: Floats) -> list[Floats]:
        """Each layer's input to its gates at y (n, count), and last the output v (m, count)."""
        signals, inputs = [y], []
        for gates in self.gates:
            tick()
            inputs.append(weigh(gates.terms, signals))
            signals.append(gates(inputs[-1]))
        return [*inputs, weigh(self.output, signals)]

    def lift(self, y: Floats) -> Floats:
        """w = (y, v(y)): (n + m, count). No piece acts where v is undefined, as it is NaN."""
        if y.shape[1] > 1 and self._size * y.shape[1] > MOST_AT_ONCE:
            return np.hstack([self.lift(part) for part in np.array_split(y, 2, axis=1)])
        if not self.is_smooth:
            return self._whole(y)
        with np.errstate(all="ignore"):
            if self.rates is None:
                w = self._whole(y)
            else:
                w = self.stages[0](y)
                w = np.concatenate([w, self.rates._held_integrator.after(w, 1.0)])
        np.putmask(w[self.n :], np.abs(w[self.n :]) >= _LARGEST, np.nan)
        return w

    @cached_property
    def _whole(self) -> Stage:
        return self.stages[0] if self.loop.cut > len(self.gates) else Stage(self.gates, self.output)

    @cached_property
    def weights(self) -> int:
        """How many feed its gates, which is about the cost of one step."""
        return sum(W.size for gates in self.gates for _, W in gates.terms)

    @cached_property
    def _size(self) -> int:
        return sum(len(gates.slope) for gates in self.gates)

    def advance(self, w: Floats, pieces: Indices) -> Floats:
        """The next states (n, count), each under its own piece."""
        if len(self.step) == 1:
            return np.asarray(self.step[0] @ w + self.shift.T)
        steps = self.step.transpose(1, 2, 0).take(pieces, 2)
        return np.asarray(np.einsum("ijb,jb->ib", steps, w) + self.shift.T.take(pieces, 1))

    def following(self, y: Floats) -> Floats:
        """y+ under the first piece that acts at each state; NaN if none does."""
        return self._following(self.lift(y))

    def between_samples(self, y: Floats, parts: int) -> list[Floats]:
        """Under a held input: the states at the end of each of so many equal parts of a sample."""
        assert self.rates is not None
        w, found = self.stages[0](y), []
        for _ in range(parts):
            w[: self.loop.moving] = self.rates._held_integrator.after(w, 1 / parts)
            found.append(w[: self.n].copy())
        return found

    def _following(self, w: Floats) -> Floats:
        if self._is_one_piece:
            return np.asarray(self.step[0] @ w + self.shift.T)
        acts = self.guards.contain(w)
        return np.where(acts.any(axis=0), self.advance(w, acts.argmax(axis=0)), np.nan)

    @cached_property
    def _is_one_piece(self) -> bool:
        return len(self.step) == 1 and not self.guards.G.any() and bool((self.guards.g >= 0).all())

    def paths(self, y: Floats, steps: int) -> Paths:
        """Every path of so many steps from the states y (n, count)."""
        start, z = np.arange(y.shape[1]), y
        if not y.size:
            return Paths(start, np.tile(y, (steps + 1, 1)), np.tile(start, (steps, 1)), start)
        pieces, lost = np.zeros((0, len(start)), dtype=np.intp), [start[:0]]
        for _ in range(steps):
            w = self.lift(z[-self.n :])
            acts = self.guards.contain(w)
            if len(acts) == 1 and acts.all():
                piece = np.zeros(len(start), dtype=np.intp)
                z, pieces = np.concatenate([z, self.advance(w, piece)]), np.vstack([pieces, piece])
                continue
            lost.append(start[~acts.any(axis=0)])
            path, piece = np.nonzero(acts.T)
            z = np.concatenate([z.take(path, 1), self.advance(w.take(path, 1), piece)])
            start, pieces = start[path], np.vstack([pieces.take(path, 1), piece])
        return Paths(start, z, pieces, np.concatenate(lost))

    @cached_property
    def slope_beside_origin(self) -> Floats:
        """The derivative (n, n) of the next state, on one side of any kink at the origin."""
        return np.asarray(self.slopes_at(beside(self.n, 1))[0])

    @cached_property
    def slopes_around_origin(self) -> Floats:
        """(count, n, n): the same on several sides, each with the one opposite."""
        y = beside(self.n, 4)
        return self.slopes_at(np.hstack([y, -y]))

    def slopes_at(self, y: Floats) -> Floats:
        """(count, n, n): the `jacobians` under the first piece that acts; 0 where undefined."""
        if self.rates is not None:
            # As if the slopes stayed as they are at the sample's start.
            slopes = self.rates._held_slopes(y).transpose(1, 2, 0)
            spread = integrals(slopes, np.ones(y.shape[1])).transpose(2, 0, 1)
            change, moving = self.rates.slopes_at(y), self.loop.moving
            change[:, :moving] = spread @ change[:, :moving]
            return np.asarray(np.nan_to_num(np.eye(self.n) + change))
        pieces = self.guards.contain(self.lift(y)).argmax(axis=0)
        return np.asarray(np.nan_to_num(self.jacobians(y, pieces)))

    def round_axes(self, P: Floats) -> Floats:
        """(n, n): a basis in which V, for P in this frame, is near |e|^2 around the origin."""
        now = self.linear_path(len(P) // self.n - 1)
        values, axes = np.linalg.eigh(now.T @ P @ now)
        return np.asarray(axes / np.sqrt(np.maximum(values, _BESIDE * values.max())))

    def linear_path(self, steps: int) -> Floats:
        """((steps + 1) n, n): a path near the origin, as a map of its start."""
        A = self.slope_beside_origin
        return np.vstack([np.linalg.matrix_power(A, k) for k in range(steps + 1)])

    def jacobians(self, y: Floats, pieces: Indices, *, held: bool = False) -> Floats:
        """The derivatives (count, n, n) of y+ at y (n, count), under these pieces.

        If the input is `held`, it is taken not to depend on y.
        """
        if self.rates is not None:
            return self.slopes_at(y)
        if len(pieces) > 1 and self._size * y.size > MOST_AT_ONCE:
            halves = zip(np.array_split(y, 2, axis=1), np.array_split(pieces, 2), strict=True)
            return np.concatenate([self.jacobians(*half, held=held) for half in halves])
        signals = [np.repeat(np.eye(self.n)[:, :, None], y.shape[1], axis=2)]
        for gates, a in zip(self.gates, self.gate_inputs(y), strict=False):
            tick()
            signals.append(gates.slopes(a)[:, None] * weigh(gates.terms, signals))
            if held and len(signals) == self.loop.cut + 1:
                signals[-1] *= 0
        lifted = np.concatenate([signals[0], weigh(self.output, signals)])
        if held:
            lifted[self.n : self.n + self.stages[0].outputs] = 0
        return self.step[pieces] @ lifted.transpose(2, 0, 1)


def beside(n: int, count: int) -> Floats:
    """States (n, count) all but at the origin, in directions that no kink is likely to follow."""
    return _BESIDE * scattered(n, count)


def scattered(n: int, count: int) -> Floats:
    """States (n, count) in the unit cube."""
    return np.asarray(np.cos(np.outer(np.arange(1.0, n + 1), np.arange(1.0, count + 1))))


def units_for(polytope: Polytope) -> Floats:
    """The powers of two nearest to a bounded set's half-widths."""
    lower, upper = polytope.bounds
    return np.asarray(np.ldexp(1.0, np.round(np.log2((upper - lower) / 2)).astype(int)))
