"""A controller that is more than a chain: its action reads the state, or it has a memory.

Each part hands on all that it was given, so a later one can read any earlier signal. The whole maps
(state, memory) to (input, the memory's next value).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..model.network import Layer, Network
from ..model.wiring import Wiring, rewired
from .layers import reached
from .part import Adapted, Part, Placed, Weights
from .syntax import schema
from .syntax.faults import Place

if TYPE_CHECKING:
    from .syntax.scope import Scope


@dataclass(frozen=True, eq=False)
class Controls:
    """The parts from the state to the input. There is none after a fault."""

    chain: list[Placed]
    domains: Sequence[Polytope] = ()
    """The sets that the square roots of an observation allow."""
    memory: Sequence[str] = ()
    first: Sequence[float] = ()
    from_input: Floats | None = None
    """If the parts are routed, (memory, inputs): this times the input is added to the memory."""


class Route:
    """The signals so far. A range of them is a list of their places."""

    def __init__(self, size: int) -> None:
        self.size, self.chain = size, list[Placed]()

    def through(self, part: Part, place: Place, reads: Sequence[int | None]) -> list[int]:
        """Add a part, which reads 0 in place of None. Gives its outputs."""
        size, count = self.size, part.network.outputs
        read = np.eye(size + 1, size)[[size if each is None else each for each in reads]]

        def beside(network: Network) -> Network:
            *hidden, last = rewired(network, read, np.eye(size + count, count, -size)).layers
            terms = dict(last.terms)
            terms[0] = terms.get(0, 0.0) + np.eye(size + count, size)
            return Network(size, (*hidden, replace(last, terms=tuple(sorted(terms.items())))))

        self.chain.append((Adapted(part, read, beside), place))
        self.size += count
        return list(range(size, self.size))

    def ending_in(self, outputs: Sequence[int], place: Place) -> list[Placed]:
        return [*self.chain, (Weights.affine(np.eye(self.size)[list(outputs)]), place)]


def routed(
    section: schema.Controller,
    chain: list[Placed],
    labels: tuple[Sequence[str], Sequence[str], Sequence[str]],
    limits: Polytope | None,
    scope: Scope,
    place: Place,
) -> Controls:
    """`chain` ends in the network. The labels are of the states, inputs and hidden state."""
    (states, inputs, hidden), (network, home) = labels, chain[-1]
    outputs = [f"y{index + 1}" for index in range(network.network.outputs - len(hidden))]
    recalls = scope.recalls_in([*(section.observation or ()), *(section.action or ())])
    known, domains = [*states, *recalls], []
    route, own = Route(len(known) + len(hidden)), list(range(len(known)))
    seen = own[: len(states)]
    if section.observation is not None:
        here, wanted = place / "observation", "a state, a parameter or a `let` of those"
        if not (built := scope.build(section.observation, here, known, len(states), wanted=wanted)):
            return Controls([])
        seen, domains = route.through(built, here, own), [built.domain]
    for part, here in chain[:-1]:
        seen = route.through(part, here, seen)
    given = route.through(network, home, [*seen, *range(len(known), len(known) + len(hidden))])
    y = u = given[: len(outputs)]
    if section.action is not None:
        here, wanted = place / "action", "a state, a parameter or an output of the network"
        if not (built := scope.build(section.action, here, [*known, *outputs], wanted=wanted)):
            return Controls([])
        u = route.through(built, here, own + y)
    from_input, updates = np.zeros((len(recalls) + len(hidden), len(u))), []
    if recalls:
        names = [
            *known,
            *(name if section.action or scope.is_free(name) else "" for name in outputs),
        ]
        if not (built := scope.build([], place, [*names, *inputs], recalls=recalls)):
            return Controls([])
        applied: Sequence[int | None] = [None] * len(u)
        *gates, _ = reached(built.network, np.arange(len(names) + len(u)) >= len(names))[1:]
        if not any(each.any() for each in gates):
            for weights in (W for source, W in built.network.layers[-1].terms if not source):
                from_input[: len(recalls)] = weights[:, len(names) :]
        elif section.remove_offset or (limits and not limits.is_box):
            wanted = "a `previous` linear in the inputs, beside `remove_offset` or oblique limits"
            place.expected(wanted, "another; write f(previous(u)) for previous(f(u))")
        else:
            applied = route.through(Weights(_clipping(limits)), place, u) if limits else u
        updates = route.through(built, place, [*own, *y, *applied])
    first = [*map(scope.first, recalls), *[0.0] * len(hidden)]
    whole = route.ending_in([*u, *updates, *given[len(outputs) :]], place)
    return Controls(whole, domains, [*recalls, *hidden], first, from_input)


def _clipping(limits: Polytope) -> Network:
    ends, one = np.concatenate(limits.bounds), np.eye(limits.size)
    signs = np.repeat([-1.0, 1.0], limits.size)[finite := np.isfinite(ends)]
    wiring, rows = Wiring(limits.size), signs[:, None] * np.vstack([one, one])[finite]
    terms = [(0, one)]
    if finite.any():
        terms.append((wiring.add(Layer.relu(((0, rows),), -signs * ends[finite])), -rows.T))
    return wiring.finished(Layer.linear(tuple(terms), np.zeros(limits.size)))
