"""Coordinates that suit a stable matrix, and where the poles of an inexact one can lie."""

from contextlib import suppress

import numpy as np

from .arrays import Floats

_DOUBLINGS = 60
_DECAYED = 1e-9
_ARITHMETIC = 2.0**-50
"""For each row: the relative error that factoring a complex matrix in floats stands for."""


def spectral_radius(A: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def contracting_axes(A: Floats) -> Floats:
    """A triangular T with |T A x| < |T x| for all x; the identity if A is not stable.

    T'T solves the Lyapunov equation for A, sped up by half its margin. The series is summed by
    doubling and on T itself, since T'T can be too badly conditioned for floats.
    """
    identity = np.eye(len(A))
    if not np.isfinite(A).all() or (radius := spectral_radius(A)) >= 1:
        return identity
    T, power = identity, A / ((1 + radius) / 2)
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):
            T, power = np.asarray(np.linalg.qr(np.vstack([T, T @ power]), mode="r")), power @ power
            if not np.abs(power).max() > _DECAYED:
                break
    return np.asarray(T / np.abs(T).max()) if np.isfinite(T).all() else identity


def has_pole_outside(A: Floats, radius: Floats) -> bool:
    """Whether every matrix within `radius` of A, entry by entry, has a modulus above 1.

    |det(z I - A)| is the product of z's distances to the poles. If none lay outside the unit
    circle, it could grow along a ray out there no faster than (|z| - 1)^n. Just beyond such a pole,
    it does.
    """
    poles, n = np.linalg.eigvals(A), len(A)
    for pole in poles[np.abs(poles) > 1]:
        for share in (1 / 2, 1 / (8 * n)):
            near, far = (pole * (1 + k * share * (1 - 1 / abs(pole))) for k in (1, 8))
            growth = _log_determinant(A, radius, far)[0] - _log_determinant(A, radius, near)[1]
            room = abs(near) * (1 - _ARITHMETIC) - 1
            if room > 0 and growth > n * np.log((abs(far) * (1 + _ARITHMETIC) - 1) / room):
                return True
    return False


def may_touch_circle(A: Floats, radius: Floats) -> bool:
    """Whether such a matrix may have a pole where the unit circle is nearest to one of A's."""
    nearest = np.exp(1j * np.angle(np.linalg.eigvals(A)))
    return any(_log_determinant(A, radius, z)[0] == -np.inf for z in nearest)


def _log_determinant(A: Floats, radius: Floats, z: complex) -> tuple[float, float]:
    """Bounds on log |det(z I - A)| for all those matrices; infinite if z may be a pole of one.

    An error E multiplies the determinant by det(I - Y), for Y = (z I - A)^-1 E. Its logarithm is a
    series in the traces of Y's powers, which those of a bound on |Y| exceed.
    """
    identity = np.eye(len(A))
    shifted = z * identity - A
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        Y = np.abs(np.linalg.inv(shifted)) @ (radius + _ARITHMETIC * len(A) * np.abs(shifted))
        if np.abs(np.linalg.eigvals(Y)).max() < 1 / 2:
            # Twice the bound covers the rounding of the inverse.
            value, error = np.linalg.slogdet(shifted)[1], -2 * np.linalg.slogdet(identity - Y)[1]
            return value - error, value + error
    return -np.inf, np.inf
