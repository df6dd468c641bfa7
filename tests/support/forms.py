"""Forms of the kernel with no room to spare, so that each stage must allow for its own rounding."""

import numpy as np

from accpm_cli.maths.rational import round_up
from accpm_cli.verifiers.boxes.forms import Forms
from accpm_cli.verifiers.boxes.rounding import gamma_for

from .lines import frame_of, line, mode
from .rationals import exactly

GAMMA = gamma_for(frame_of(line(mode(1))), 1)
"""What the kernel allows for the smallest loop."""
rounded_up = np.vectorize(round_up, otypes=[float])


def rough(rng, size, generators, count, scale=1.0):
    """Forms whose centres, generators and errors each dwarf the others in turn, or are absent."""

    def part(*shape):
        return rng.normal(size=(*shape, count)) * scale * rng.choice([0, 1e-18, 1, 1], count)

    Z = np.concatenate([part(size, 1), part(size, generators)], axis=1)
    return Forms(Z, np.abs(part(size)) * (np.arange(count) % 2))


def around(rng, vector, generators, count):
    """Forms that hold a vector at a corner of their cube, with the least error that lets them.

    One in three has no generators and no error, and one in three an error as large as the vector.
    """
    kind, size = np.arange(count) % 3, np.abs(vector)[:, None]
    widths = rng.choice([1e-17, 1e-8, 0.01, 1], count) * (kind > 0)
    G = rng.normal(size=(len(vector), generators, count)) * widths * size[:, None]
    e = rng.choice([-1.0, 1.0], (generators, count))
    centre = (
        vector[:, None]
        - (G * e).sum(axis=1)
        + rng.normal(size=(len(vector), count)) * size * (kind == 2)
    )
    Z, point = np.concatenate([centre[:, None], G], axis=1), np.r_[np.ones((1, count)), e]
    return Forms(Z, rounded_up(np.abs(exactly(vector)[:, None] - at(Z, point)))), point


def at(Z, point):
    """The values (size, count) of the forms' affine parts at (1, e), in fractions."""
    return (exactly(Z[:, : len(point)]) * exactly(point)).sum(axis=1)


def exact_ends(x, matrix):
    """The least and the greatest of matrix @ vector (rows, count), in fractions."""
    Z = np.tensordot(matrix, exactly(x.Z), 1)
    reach = np.abs(Z[:, 1:]).sum(axis=1) + np.abs(matrix) @ exactly(x.error)
    return Z[:, 0] - reach, Z[:, 0] + reach
