"""Run the file's own nodes in float64, by ONNX's implementation, which shares no rewriting."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...maths.arrays import Floats, Mask
from .affine import Affine
from .evaluator import evaluate
from .families import SUMS, family
from .folding import decides
from .limits import MAX_ENTRIES
from .signature import Layout
from .steps import Step, Wire

LARGEST_BATCH = 64
"""A graph that is not made for batches may build a tensor with a power of this many entries."""

_DISTURBED = SUMS | family("Div Mul")

Noise = Callable[[Any], Any]


def noise_of(size: float, seed: int) -> Noise:
    """Relative noise of about this size. The opposite size gives the opposite noise."""
    random = np.random.default_rng(seed)

    def noise(array: Any) -> Any:
        if array is None or array.dtype != float:
            return array
        # The last term stands for what may have underflowed.
        factors = 1 + size * random.standard_normal(array.shape)
        return np.asarray(array * factors + np.copysign(np.finfo(float).tiny, size))

    return noise


@dataclass(frozen=True, eq=False)
class Trace:
    """The steps that lead from the state to the output."""

    state: Wire
    steps: list[Step]
    output: Wire
    layout: Layout

    @property
    def entries(self) -> int:
        """How many numbers depend on the state."""
        values = (step.outputs[0].value for step in self.steps)
        return sum(value.size for value in values if isinstance(value, Affine))

    def batched(self) -> Trace | None:
        """The same, fed many states at once along its first axis. The graph may not allow that."""
        fed, batch = self.layout.fed, min(LARGEST_BATCH, MAX_ENTRIES // max(self.entries, 1))
        if len(fed) < 2 or fed[0] != 1 or batch < 2:
            return None
        return replace(self, layout=Layout((batch, *fed[1:]), fed, batch))

    def at(self, states: Floats, noise: Noise | None = None) -> Floats:
        """The outputs (count, size) at the states (count, inputs), a batch at a time."""
        batches = -(-len(states) // self.layout.batch)
        outputs = self.run(np.resize(states, (batches, *self.layout.fed)), noise)
        if outputs.shape[1] % self.layout.batch:
            return outputs
        return outputs.reshape(batches * self.layout.batch, -1)[: len(states)]

    def run(
        self, feeds: Floats, noise: Noise | None = None, spoiled: dict[Wire, Mask] | None = None
    ) -> Floats:
        """ONNX's flattened output (count, size) for each of the inputs (count, *shape).

        The entries that `spoiled` marks are replaced by NaN.
        """
        values: dict[Wire, Any] = {}
        steps, later, results = self.steps, self._downstream(), []
        for feed in feeds:
            values[self.state] = np.asarray(feed)
            for step in steps:
                _run_step(step, values, noise)
                if spoiled and (wire := step.outputs[0]) in spoiled:
                    values[wire] = np.where(spoiled[wire], np.nan, values[wire])
            results.append(np.ravel(values.get(self.output, self.output.value)))
            steps = later
        return np.array(results, float)

    def constants(self, noise: Noise) -> dict[Wire, Any]:
        """What the nodes on constants give under noise."""
        values: dict[Wire, Any] = {}
        for step in self.steps:
            if step.call.is_constant:
                _run_step(step, values, noise)
        return values

    def _downstream(self) -> list[Step]:
        """The steps that must be run again for another state."""
        reached, steps = {self.state}, []
        for step in self.steps:
            if not reached.isdisjoint(step.inputs):
                reached.update(step.outputs)
                steps.append(step)
        return steps


def _run_step(step: Step, values: dict[Wire, Any], noise: Noise | None) -> None:
    if decides(step.call):
        return
    # A wire that no step has written is stored in the file, or was folded in the file's own types.
    operands = [wire and values.get(wire, wire.value) for wire in step.inputs]
    if noise is not None and step.call.op in _DISTURBED:
        operands = [noise(operand) for operand in operands]
    try:
        results = evaluate(step.call, operands)
    except InputError as error:
        raise InputError(f"{step.call.label}: {error}") from error
    values.update(zip(step.outputs, results, strict=False))
