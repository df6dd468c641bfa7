"""The one builder of a reader's networks. Expressions and ONNX files each hand it their gates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..maths.arrays import Floats, Mask
from ..model.network import PRODUCT, Layer, Network

INPUT = 0
"""The source that is the network's input."""
PARTIAL = ("log", "sqrt", "reciprocal")
"""Such a gate matters even if nothing reads it: where it is undefined, so is the loop."""

Operand = tuple[Floats, Mapping[int, Floats]]
"""A bias (size,), and the weights (size, width) on each source."""
Spend = Callable[[int], None]
"""Counts entries towards a limit, before they are allocated."""


@dataclass(frozen=True, eq=False)
class Bank:
    """Gates of one function, as in a Layer. They have two operands for a product, and else one."""

    function: str
    operands: Sequence[Operand]
    below: Floats
    above: Floats


def laid_out(inputs: int, banks: Mapping[int, Bank], spend: Spend = lambda _: None) -> Network:
    """The network in which gates of equal depth and function share a layer.

    The banks are keyed by their sources, in the order of evaluation. The last is the output.
    """
    *hidden, last = banks
    depth, members = {INPUT: 0}, dict[tuple[int, str], list[int]]()
    for source in hidden:
        read = (depth[each] for _, weights in banks[source].operands for each in weights)
        depth[source] = 1 + max(read, default=0)
        members.setdefault((depth[source], banks[source].function), []).append(source)
    # For each source: its layer, and its first column there.
    homes, widths, layers = {INPUT: (0, 0)}, [inputs], list[Layer]()
    for sources in (*(members[key] for key in sorted(members)), [last]):
        own, terms = [banks[source] for source in sources], dict[int, Floats]()
        # A layer of products lists all the first operands, then all the second.
        parts = [(x, x.operands[side]) for side in range(len(own[0].operands)) for x in own]
        bias, top = np.concatenate([operand[0] for _, operand in parts]), 0
        for bank, (_, weights) in parts:
            for source, block in weights.items():
                layer, left = homes[source]
                if layer not in terms:
                    spend(len(bias) * widths[layer])
                    terms[layer] = np.zeros((len(bias), widths[layer]))
                terms[layer][top : top + len(block), left : left + block.shape[1]] = block
            top += len(bank.below)
        terms = terms or {INPUT: np.zeros((len(bias), inputs))}
        if sources == [last]:
            # The output reads with zeros what nothing reads, so that an undefined value reaches it.
            unread = set(range(1, len(widths))) - {*terms, *(s for x in layers for s, _ in x.terms)}
            terms |= {source: np.zeros((len(bias), widths[source])) for source in unread}
        below, above = np.hstack([(bank.below, bank.above) for bank, _ in parts])
        layers.append(Layer(tuple(sorted(terms.items())), bias, below, above, own[0].function))
        ends = np.cumsum([0, *(len(bank.below) for bank in own)]).tolist()
        homes |= {source: (len(widths), left) for source, left in zip(sources, ends, strict=False)}
        widths.append(ends[-1])
    return Network(inputs, tuple(layers))


def reached(network: Network, inputs: Mask) -> list[Mask]:
    """For each source: its signals to which weights lead from these inputs."""
    found = [inputs]
    for layer in network.layers:
        rows = np.any([W[:, found[source]].any(axis=1) for source, W in layer.terms], axis=0)
        found.append(np.asarray(rows.reshape(-1, layer.width).any(axis=0)))
    return found


def pruned(network: Network, ignored: Mask | None = None) -> Network:
    """Without the gates that the output does not need. A PARTIAL one stays, unless it depends on
    one of the `ignored` inputs."""
    lost = reached(network, np.zeros(network.inputs, bool) if ignored is None else ignored)
    needed = [np.ones(network.inputs, bool)]
    for layer, gone in zip(network.layers, lost[1:], strict=True):
        needed.append(~gone & (layer.function in PARTIAL))
    needed[-1][:] = True
    numbered = list(enumerate(network.layers, start=1))
    for number, layer in reversed(numbered):
        rows = np.resize(needed[number], len(layer.bias))
        for source, W in layer.terms:
            needed[source] |= W[rows].any(axis=0)
    banks = {}
    for number, layer in (pair for pair in numbered if needed[pair[0]].any()):
        own = np.flatnonzero(needed[number])
        operands = []
        for rows in [own, own + layer.width][: 1 + (layer.function == PRODUCT)]:
            blocks = {source: W[rows][:, needed[source]] for source, W in layer.terms}
            operands.append((layer.bias[rows], {s: W for s, W in blocks.items() if W.any()}))
        banks[number] = Bank(layer.function, operands, layer.below[own], layer.above[own])
    return laid_out(network.inputs, banks)
