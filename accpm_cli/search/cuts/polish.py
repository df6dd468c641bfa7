"""Tuning a candidate whose proof turns out long, against the falsifier's paths."""

from __future__ import annotations

import numpy as np

from ...learners.tuning import tuned
from ...maths.arrays import Floats, joined
from ...model.frame import Frame
from ...verifiers.cuts import Observed, changes, growth
from ...verifiers.falsifier import Falsifier

_ROUNDS_PER_STATE = 3
_ROUNDS = (3, 10)
"""Each round adds the states where the last one's candidate is weakest. Each state past five needs
more rounds, and repays them."""


def polished(P: Floats, frame: Frame, falsifier: Falsifier, cuts: Observed) -> Floats:
    """A candidate that is cheaper to prove, and that falls on every path that P was tried on."""
    response = _response(frame, len(P) // frame.n)
    paths, roi = joined([cuts, falsifier.pool]), falsifier.terrain.roi
    for _ in range(np.clip(_ROUNDS_PER_STATE * (frame.n - 5), *_ROUNDS)):
        if not growth(P, paths.z).max() < 0:
            break
        target = tuned(P, paths.z, response, roi.G[0] / roi.g.T)
        paths = joined([paths, falsifier.peaks(target, paths), falsifier.linear_axes(target)])
        P = _towards(P, target, paths.z)
    return P


def _towards(P: Floats, target: Floats, z: Floats) -> Floats:
    """The target, or a point halfway to where the first path stops falling on the way there."""
    here, there = changes(P, z)[0], changes(target, z)[0]
    rising = there >= 0
    if not rising.any():
        return target
    share = max(float((here[rising] / (here - there)[rising]).min()), 0.0) / 2
    return P + share * (target - P)


def _response(frame: Frame, steps: int) -> Floats:
    """((steps + 1) n, steps m): how a path near the equilibrium moves with each step's input."""
    n, m, origin = frame.n, frame.m, np.zeros((frame.n, 1))
    piece = frame.guards.contain(frame.lift(origin)).argmax(axis=0)
    A, B = frame.jacobians(origin, piece)[0], frame.pace.tick * frame.step[piece[0], :, n:]
    response = np.zeros((steps + 1, n, steps, m))
    for step in range(steps):
        response[step + 1] = np.tensordot(A, response[step], axes=1)
        response[step + 1, :, step] = B
    return response.reshape(-1, steps * m)
