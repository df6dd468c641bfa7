"""The `continuous` section, and matrices sampled as it says."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from ...maths.arrays import Floats
from ...model.problem import Mode
from ...wording import in_full
from ..syntax import schema
from ..syntax.capacity import MAX_MAGNITUDE
from ..syntax.faults import Place

_MAX_EXPONENT_NORM = 1e12
"""Beyond this, the squarings of a matrix exponential leave hardly a correct digit."""
_NUDGE = 2.0**-50
_TRIALS = 8
_SPARE = 16
"""Another machine is one more trial, and is allowed this many times the widest scatter."""


class Sampling(NamedTuple):
    time: Fraction
    method: schema.Method
    substeps: int

    def __str__(self) -> str:
        parts = f" in {self.substeps} substeps" * (self.substeps > 1)
        return f"every {in_full(float(self.time))} by {self.method}{parts}"


def read_sampling(
    section: schema.Continuous | None, place: Place, *, is_affine: bool
) -> Sampling | None:
    """Continuous feedback is the method `exact` with the time 0. None after a fault."""
    if section is None or isinstance(section, schema.Unsampled):
        return Sampling(Fraction(0), "exact", 1) if place.sound else None
    method = section.method or ("zoh" if is_affine else "exact")
    if section.sample_time is None:
        (place / "sample_time").expected("a positive number", "nothing")
    if method == "zoh" and not is_affine:
        (place / "method").expected("exact, euler or rk4", "zoh, which is only for matrices")
    elif method in ("zoh", "exact") and section.substeps > 1:
        found = f"{method}, which has no substeps" if section.method else "nothing"
        (place / "method").expected("euler or rk4 with `substeps`", found)
    if section.sample_time is None or not place.sound:
        return None
    return Sampling(section.sample_time, method, section.substeps)


def sampled(modes: Sequence[Mode], sampling: Sampling, place: Place) -> tuple[Mode, ...] | None:
    """Each mode, held with its input for one sample time; None after a fault."""
    held, time = [], float(sampling.time / sampling.substeps)
    method = _exponential if sampling.method == "zoh" else partial(_series, sampling=sampling)
    for mode in modes:
        n, rates = len(mode.A), np.column_stack([mode.A, mode.B, mode.c])
        step = method(time * rates)
        if not (np.abs(step) <= MAX_MAGNITUDE).all():
            wanted = "a time over which the plant's growth can be computed"
            (place / "sample_time").expected(wanted, f"{float(sampling.time):g}; check its unit")
            return None
        A, B, c = (part + 0.0 for part in (step[:, :n], step[:, n:-1], step[:, -1]))
        # One step of Euler's method sums no products, so it is the same on every machine.
        plain = sampling.method == "euler" and sampling.substeps == 1
        error = None if plain else _error(method, time * rates, step)
        held.append(replace(mode, A=A, B=B, c=c, rates=rates, error=error))
    return tuple(held)


def _error(method: Callable[[Floats], Floats], rates: Floats, step: Floats) -> Floats:
    """How far each entry of the step may be from another machine's.

    A bound by norms would let a small entry be anything. So this measures how each entry scatters
    when the rates' last bits change, which makes every operation round in another way.
    """
    nudges = _NUDGE * np.random.default_rng(0).uniform(-1, 1, (_TRIALS, *rates.shape))
    scatter = np.max([np.abs(method(rates * (1 + nudge)) - step) for nudge in nudges], axis=0)
    # A fast mode forces squarings. They multiply the rounding of 1 + a slow rate, which stays put.
    fastest = np.abs(np.linalg.eigvals(np.abs(rates[:, : len(rates)]))).max()
    floor = _NUDGE * (2 + fastest) * np.abs(step)
    return np.asarray(_SPARE * np.nan_to_num(scatter, posinf=0) + floor)


def _series(rates: Floats, sampling: Sampling) -> Floats:
    """As `_exponential`, once for each substep, with the series cut off at the method's order."""
    n, size = rates.shape
    identity, square = np.eye(size), np.vstack([rates, np.zeros((size - n, size))])
    with np.errstate(all="ignore"):
        change = square
        for order in (4, 3, 2) if sampling.method == "rk4" else ():
            change = square + square @ change / order
        return np.linalg.matrix_power(identity + change, sampling.substeps)[:n]


def _exponential(rates: Floats) -> Floats:
    """The first n rows of exp([rates; 0]), for rates (n, size); not finite if that fails."""
    from scipy.linalg import expm, matrix_balance

    n, size = rates.shape
    with np.errstate(all="ignore"):
        # Scaling by powers of two rounds nothing, and keeps odd units from costing accuracy.
        _, (state_units, _) = matrix_balance(rates[:, :n], permute=False, separate=True)
        lengths = np.abs(rates[:, n:] / state_units[:, None]).max(axis=0)
        units = np.concatenate([state_units, np.ldexp(1.0, -np.frexp(lengths)[1].clip(0))])
        balanced = np.vstack([rates * units / state_units[:, None], np.zeros((size - n, size))])
        if not np.abs(balanced).max() <= _MAX_EXPONENT_NORM:
            return np.full(rates.shape, np.inf)
        return np.asarray(expm(balanced)[:n] * state_units[:, None] / units)
