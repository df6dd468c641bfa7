"""The gates that a graph makes."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...maths.arrays import Floats, Mask
from ...maths.functions import FUNCTIONS
from ...model.network import PRODUCT, Network
from ..layers import INPUT
from .affine import NOWHERE, Affine, Shape, Tensor
from .layout import Gates, Kept, needed_gates, network_of
from .limits import MAX_ACTIVATIONS, MAX_NEURONS, MAX_TOTAL_ENTRIES, require_at_most

BLOCK_OVERHEAD = 256
"""Handling one block of weights, however small, takes about as long as this many entries."""

ANY_SIGN, NOT_NEGATIVE, POSITIVE = -1.0, 0.0, 1.0
"""What the form of a signal shows of its sign, at every state."""

_SIGNS = {"square": NOT_NEGATIVE, "exp": POSITIVE}


class Circuit:
    """The sources of signals so far: the state, then gates in the order in which they were made.

    This one merges all that it can. The readings of `careful` override what looks idle here.
    """

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.signed: dict[int, Affine] = {}
        """The argument of each source that is a `Sign`. A continuous use of one takes no jump."""
        self.places: list[tuple[Affine, int]] = []
        """What each ArgMax gives, and among how many."""
        self._sources: dict[int, Gates | str] = {}
        self._signs: dict[int, Floats | float] = {}
        self._kept: dict[int, Kept] = {}
        self._neurons = self._activations = 0
        self._entries = 0
        self._matrices: dict[int, Floats] = {}

    def state(self) -> Affine:
        return Affine.source(INPUT, (self.inputs,))

    def rounded(self, tensor: Affine) -> Affine:
        """The tensor, which is about to meet a factor that was itself rounded."""
        return tensor

    def is_smaller(self, a: Affine, b: Affine) -> Mask | None:
        """The entries at which `a` is the smaller in size, if that decides the form of a kink."""
        return None

    def comparable(self, tensor: Affine) -> Affine:
        """The tensor in a form that shows whether it is a multiple of another."""
        return tensor

    def standing_for(self, result: Affine, *branches: Affine) -> Affine:
        """The result of a choice, which was worked out from the weights of these branches."""
        return result

    def gate(self, argument: Affine, below: Floats | float, above: Floats | float) -> Affine:
        """`below * argument` where that is negative, else `above * argument`."""
        argument = argument.expand(np.shape(below), np.shape(above))
        below, above = (np.broadcast_to(slope, argument.shape) for slope in (below, above))
        if not argument.blocks:
            return argument * np.where(argument.bias < 0, below, above)
        bent = (below != above) & argument.nonzero
        if not bent.any():
            return argument * above
        gates = Gates((self._operand(argument, bent),), below[bent], above[bent])
        signs = np.where((gates.below <= 0) & (gates.above >= 0), NOT_NEGATIVE, ANY_SIGN)
        return self._placed(gates, bent, signs) + argument * np.where(bent, 0.0, above)

    def smooth(self, function: str, argument: Affine) -> Affine:
        """One of the FUNCTIONS of each entry. `sqrt` becomes `sqrt+` where the form allows."""
        # A constant entry takes no gate, unless it is undefined: that matters only if it is needed.
        values, fixed = np.full(argument.shape, np.nan), ~argument.varying
        if fixed.any():
            g, at = FUNCTIONS[function], argument.bias[fixed]
            # Which side holds there depends on the operator, and the gate stands for several.
            if g.outcomes and np.not_equal(*g.outcomes(at, at)).any():
                raise InputError(
                    "an entry that does not depend on the state is exactly at a tie or a jump; "
                    "leave that entry out, or move it off the tie"
                )
            values[fixed] = g.value(at)
        gated = ~np.isfinite(values)
        result = Affine.of(np.where(gated, 0.0, values))
        if function == "sqrt":
            signs = self.signs(argument)
            safe = gated & (signs != ANY_SIGN)
            result += self._applied("sqrt+", safe, argument, signs=signs[safe])
            gated = gated & ~safe
        return result + self._applied(function, gated, argument)

    def product(self, left: Affine, right: Affine) -> Affine:
        """The entrywise product. A signal times a multiple of itself is a square."""
        left, right = left.expand(right.shape), right.expand(left.shape)
        both = left.varying & right.varying
        factor = np.where(both, left.ratio(right), 0.0)
        alike = factor != 0
        return (
            right * np.where(left.varying, 0.0, left.bias)
            + left * np.where(left.varying & ~both, right.bias, 0.0)
            + self._applied("square", alike, right) * factor
            + self._applied(PRODUCT, both & ~alike, left, right)
        )

    def signs(self, tensor: Affine) -> Floats:
        """The sign of each entry, if it adds up terms of which none can be negative."""
        unknown, positive = tensor.bias.ravel() < 0, tensor.bias.ravel() > 0
        for source, block in tensor.blocks.items():
            self._spend(tensor.size * block.width)
            weights, signs = block.dense(), self._signs.get(source, ANY_SIGN)
            unknown |= ((weights != 0) & ~((weights > 0) & (signs != ANY_SIGN))).any(axis=1)
            positive |= ((weights > 0) & (signs == POSITIVE)).any(axis=1)
        found = np.where(unknown, ANY_SIGN, np.where(positive, POSITIVE, NOT_NEGATIVE))
        return found.reshape(tensor.shape)

    def functions(self, tensor: Affine) -> set[str]:
        """The functions of the gates on which the tensor has weights."""
        sources = [self._sources.get(source) for source in tensor.blocks]
        return {gates.function for gates in sources if isinstance(gates, Gates)}

    def kinked(self, source: int, place: int) -> tuple[Affine, float, float] | None:
        """The input (1,) and the two slopes of one gate, if it is of that kind."""
        gates = self._sources.get(source)
        if not isinstance(gates, Gates) or gates.function:
            return None
        slopes = float(gates.below[place]), float(gates.above[place])
        return gates.operands[0].take(np.array([place])), *slopes

    def sign(self, argument: Affine) -> Affine:
        """With a gate for every entry, in their order."""
        result = self._applied("sign", np.ones(argument.shape, bool), argument)
        self.signed |= dict.fromkeys(result.blocks, self.comparable(argument))
        return result

    def counts_below(self, places: Affine, count: int) -> bool:
        """Whether these are plainly what an ArgMax over at most so many entries gives."""
        return any(
            most <= count
            and found.size == places.size
            and not (
                self.comparable(found.reshape([-1])) - self.comparable(places.reshape([-1]))
            ).nonzero.any()
            for found, most in self.places
        )

    def unreadable(self, shape: Shape, message: str) -> Affine:
        """Signals that no gate can give: an error only if the output needs one."""
        return self._add(message, shape)

    def _applied(
        self, function: str, where: Mask, *operands: Affine, signs: Floats | None = None
    ) -> Affine:
        """Gates on the entries at `where`, and 0 at the others."""
        if not where.any():
            return Affine.of(np.zeros(where.shape))
        gates = Gates.of(function, *(self._operand(x, where) for x in operands))
        return self._placed(
            gates, where, _SIGNS.get(function, ANY_SIGN) if signs is None else signs
        )

    def _operand(self, tensor: Affine, where: Mask) -> Affine:
        self.charge(tensor)
        return tensor.take(np.flatnonzero(where))

    def _placed(self, gates: Gates, where: Mask, signs: Floats | float) -> Affine:
        size = len(gates.below)
        self._neurons += size
        require_at_most(self._neurons, MAX_NEURONS, "neurons")
        self._activations += not gates.is_linear
        require_at_most(self._activations, MAX_ACTIVATIONS, "activations")
        signals = self._add(gates, (size,))
        self._signs[len(self._sources)] = signs
        places = np.full(where.shape, NOWHERE)
        places[where] = np.arange(size)
        return signals.take(places)

    def _add(self, source: Gates | str, shape: Shape) -> Affine:
        number = len(self._sources) + 1
        self._sources[number] = source
        return Affine.source(number, shape)

    def charge(self, tensor: Tensor) -> None:
        """Count a tensor towards the limit on all the work. Shared weights count once."""
        self._spend(tensor.size)
        for block in tensor.blocks.values() if isinstance(tensor, Affine) else ():
            self._spend(2 * tensor.size + BLOCK_OVERHEAD)
            if block.matrix is not None and id(block.matrix) not in self._matrices:
                self._matrices[id(block.matrix)] = block.matrix
                self._spend(block.matrix.size)

    def _spend(self, entries: int) -> None:
        self._entries += entries
        require_at_most(self._entries, MAX_TOTAL_ENTRIES, "entries in all tensors together")

    def network(self, output: Affine) -> Network:
        """The gates that `output` needs, and then `output`."""
        last = {len(self._sources) + 1: Gates.of("", output.reshape([-1]))}
        self._kept = needed_gates(self._sources | last, self._spend)
        return network_of(self.inputs, self._kept, self._spend)

    def dropped(self, signals: Affine) -> Mask:
        """Which of these outputs of gates, unmixed, the network has left out."""
        found = np.zeros(signals.size, bool)
        for source, block in signals.blocks.items():
            rows = self._kept[source].rows if source in self._kept else np.arange(0)
            found |= (block.scale != 0) & ~np.isin(block.index, rows)
        return found.reshape(signals.shape)
