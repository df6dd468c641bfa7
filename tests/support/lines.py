"""Loops of one state, whose every number can be followed by hand."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from accpm_cli.claims.neighbourhood import Neighbourhood
from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational
from accpm_cli.model.disturbed import Disturbed
from accpm_cli.model.frame import Frame
from accpm_cli.model.loop import Loop
from accpm_cli.model.network import Layer, Network
from accpm_cli.model.problem import Mode, System
from accpm_cli.model.uncertainty import Range, Uncertainty


def interval(low=-np.inf, high=np.inf):
    """Its ends may be fractions."""
    rows = [(sign, sign * end) for sign, end in ((1.0, high), (-1.0, low)) if abs(end) < np.inf]
    return Polytope.of(np.array([sign for sign, _ in rows]).reshape(-1, 1), [h for _, h in rows])


def mode(rate, shift=0.0, low=-np.inf, high=np.inf):
    """x+ = rate x + u + shift, between two ends."""
    A, c = np.full((1, 1), float(rate)), np.full(1, float(shift))
    return Mode(A, np.ones((1, 1)), c, interval(low, high))


def guarded(rate, low, high):
    """x+ = rate x, in a domain that limits an input u = x which has no effect."""
    inputs = Polytope.box([-np.inf, low], [np.inf, high])
    return line(replace(mode(rate), B=np.zeros((1, 1)), guard=inputs), network=gain([[1.0]]))


def gain(K):
    return Network(len(K[0]), (Layer.linear(((0, np.array(K)),), np.zeros(len(K))),))


def gate(kind, weight=1.0, bias=0.0, factor=1.0, shift=0.0):
    """u = factor g(weight x + bias) + shift. A product is of that input with itself."""
    rows = 2 if kind == "product" else 1
    terms, biases = ((0, np.full((rows, 1), float(weight))),), np.full(rows, float(bias))
    if kind in ("relu", "abs"):
        hidden = Layer(terms, biases, np.full(1, -float(kind == "abs")), np.ones(1))
    else:
        hidden = Layer.smooth(kind, terms, biases)
    last = Layer.linear(((1, np.full((1, 1), float(factor))),), np.full(1, float(shift)))
    return Network(1, (hidden, last))


def line(*modes, network=None, **fields):
    return System(modes, network or gain([[0.0]]), **fields)


def linear(A, K=None, **fields):
    """x+ = (A + K) x, in any number of states."""
    n = len(A)
    only = Mode(np.array(A, dtype=float), np.eye(n), np.zeros(n), Polytope.everything(n))
    return System((only,), gain(np.zeros((n, n)) if K is None else K), **fields)


def frame_of(system):
    """In the system's own coordinates."""
    loop = Loop.of(system)
    return Frame.of(loop, Rational.zeros(loop.n), np.ones(loop.n))


def pushed(system, low, high):
    """The system under a disturbance between two corners, in its own coordinates."""
    loop, push = Loop.of(system), Range(*np.array([low, high], dtype=float).reshape(2, -1))
    return Disturbed.of(
        loop, Uncertainty(disturbance=push), Rational.zeros(loop.n), np.ones(loop.n)
    )


def about(system, x=0, doubt=0):
    """The loop around a state that has the same value, and the same doubt, on each axis."""
    loop = Loop.of(system)
    x, doubt = (Rational.from_fractions([Fraction(each)] * loop.n) for each in (x, doubt))
    return Neighbourhood(loop, x, doubt if doubt.num.any() else None)
