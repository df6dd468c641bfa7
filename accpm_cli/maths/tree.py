"""A box cut into boxes by a binary tree of splits. The leaves cover the root, whatever the cuts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats, Indices

LEAF = -1


@dataclass(frozen=True, eq=False)
class Tree:
    """The nodes in breadth-first order: split number s has the children 2s + 1 and 2s + 2.

    The first child keeps the coordinates up to the cut, and the second those from it on.
    """

    lower: Floats
    upper: Floats
    """The root's corners, (n,), in a frame's coordinates."""
    axis: Indices
    """(nodes,): the axis that a node is cut across, or LEAF."""
    at: Floats
    """(splits,): where each split cuts."""

    def fault(self) -> str | None:
        """What keeps these arrays from being a whole tree, if anything."""
        splits = np.flatnonzero(self.axis != LEAF)
        if len(self.at) != len(splits) or len(self.axis) != 2 * len(splits) + 1:
            return "a part of the tree is missing"
        if (splits > 2 * np.arange(len(splits))).any():
            return "a node of the tree has no parent"
        if self.axis.min() < LEAF or self.axis.max() >= len(self.lower):
            return "the tree cuts across an axis that does not exist"
        if not all(np.isfinite(part).all() for part in (self.lower, self.upper, self.at)):
            return "the tree holds a number that is not finite"
        if (self.lower > self.upper).any():
            return "the tree's root is empty"
        return None

    @cached_property
    def split_number(self) -> Indices:
        """(nodes,): each node's number among the splits; meaningless at a leaf."""
        return np.asarray(np.cumsum(self.axis != LEAF) - 1)

    def leaves(self, batch: int = 4096) -> Iterator[tuple[Indices, Floats, Floats]]:
        """The leaves, in batches of node numbers (count,) and corners (n, count)."""
        pending = [(np.zeros(1, dtype=np.intp), self.lower[:, None], self.upper[:, None])]
        found: list[tuple[Indices, Floats, Floats]] = []
        while pending:
            nodes, lower, upper = pending.pop()
            leaf = self.axis[nodes] == LEAF
            if leaf.any():
                found.append((nodes[leaf], lower[:, leaf], upper[:, leaf]))
            split = self.split_number[nodes[~leaf]]
            lower, upper = halves(
                lower[:, ~leaf], upper[:, ~leaf], self.axis[nodes[~leaf]], self.at[split]
            )
            nodes = np.c_[2 * split + 1, 2 * split + 2].ravel()
            for first in range(0, len(nodes), batch):
                part = slice(first, first + batch)
                pending.append((nodes[part], lower[:, part], upper[:, part]))
            if found and (not pending or sum(len(part[0]) for part in found) >= batch):
                numbers, lows, highs = zip(*found, strict=True)
                yield np.concatenate(numbers), np.hstack(lows), np.hstack(highs)
                found = []

    def locate(self, y: Floats) -> Indices:
        """The node number of a leaf that holds each of the root's points y (n, count)."""
        leaves = np.zeros(y.shape[1], dtype=np.intp)
        points = np.arange(len(leaves))
        nodes: Indices = leaves.copy()
        while len(points):
            axis = self.axis[nodes]
            if (ended := axis == LEAF).any():
                leaves[points[ended]] = nodes[ended]
                points, nodes, axis = points[~ended], nodes[~ended], axis[~ended]
            split = self.split_number[nodes]
            nodes = 2 * split + 1 + (y[axis, points] > self.at[split])
        return leaves


def just_inside(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Narrower intervals. The closed leaves that they meet still cover the given ones."""
    low, high = np.nextafter(lower, upper), np.nextafter(upper, lower)
    return np.minimum(low, high), np.maximum(low, high)


def halves(lower: Floats, upper: Floats, axis: Indices, at: Floats) -> tuple[Floats, Floats]:
    """Boxes (n, count) cut in two: each one's first child, and then its second."""
    boxes = np.arange(len(axis))
    at = np.minimum(np.maximum(at, lower[axis, boxes]), upper[axis, boxes])
    lower, upper = lower.repeat(2, axis=1), upper.repeat(2, axis=1)
    upper[axis, 2 * boxes] = lower[axis, 2 * boxes + 1] = at
    return lower, upper
