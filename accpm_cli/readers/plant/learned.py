"""A plant that is a network in an ONNX file."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...maths.arrays import Floats
from ...model.network import Layer, Network
from ...wording import counted
from ..part import Part
from ..syntax.capacity import MAX_INPUTS, MAX_STATES
from ..syntax.faults import Place
from ..syntax.files import Folder


@dataclass(frozen=True, eq=False)
class Learned:
    """A `Part` from (x, u) to the next state or the rates. It is true if the file's is."""

    file: Part
    residual: bool
    _readings: dict[Network, Network] = field(default_factory=dict)
    """The reading of the file behind each network that was given out."""

    @cached_property
    def network(self) -> Network:
        return self._step(self.file.network)

    def careful(self, inputs: Floats) -> Network:
        reading = self.file.careful(inputs[:, : self.file.network.inputs])
        own = dict(reading.layers[-1].terms).get(0, np.zeros((1, 1))).diagonal()
        # Beside the 1 that `residual` adds, a small weight on the state would lose its digits.
        if self.residual and ((1 + own) - 1 != own).any():
            return self._step(reading, apart=True)
        return self.network if reading is self.file.network else self._step(reading)

    def fault(self, network: Network, inputs: Floats) -> str | None:
        return self.file.fault(self._readings[network], inputs[:, : self.file.network.inputs])

    def _step(self, reading: Network, *, apart: bool = False) -> Network:
        network, n, size = reading, reading.outputs, reading.inputs
        if apart:
            network = network.before(_passing(n, n))
        if self.residual:
            *hidden, last = network.layers
            terms = dict(last.terms)
            terms[0] = np.eye(n, size) + terms.get(0, 0.0)
            network = Network(size, (*hidden, replace(last, terms=tuple(sorted(terms.items())))))
        if size == n:
            # The input that is always 0 gets a column of zeros.
            network = _passing(n, n + 1).then(network)
        self._readings[network] = reading
        return network


def _passing(n: int, size: int) -> Network:
    return Network(size, (Layer.linear(((0, np.eye(n, size)),), np.zeros(n)),))


def read_learned(
    name: str, residual: bool, inputs: int | None, place: Place, folder: Folder
) -> Part | None:
    """None after a fault.

    `inputs` is how many the controller gives: 0 if there is none, and None if unknown.
    """
    network = None
    with place.catching():
        path = folder.find(name)
        from ..onnx import read_controller

        model = read_controller(path)
        for file in model.files:
            folder.note(file)
        network = model.network
    if network is None:
        return None
    n, m = network.outputs, network.inputs - network.outputs
    if n > MAX_STATES or m > MAX_INPUTS:
        wanted = f"at most {MAX_STATES} states and {MAX_INPUTS} inputs (the limits)"
        place.expected(wanted, f"a network from {n + m:,} numbers to {n:,}")
        return None
    if m < 0 or inputs not in (None, m):
        given = {None: "the inputs", 0: "no input, since there is no `controller`"}.get(inputs)
        given = given or f"the controller's {counted(inputs or 0, 'output')}"
        wanted = f"a network that reads the {counted(n, 'state')} that it gives, and then {given}"
        place.expected(wanted, f"one that reads {counted(n + m, 'number')}")
        return None
    return Learned(model, residual)
