"""Write a weighted sum of many vectors as one of few."""

import numpy as np

from ..clock import tick
from .arrays import Floats, Indices


def fewest(vectors: Floats, weights: Floats) -> tuple[Indices, Floats]:
    """At most `size` of the vectors (count, size), with positive weights and the same sum.

    This is Caratheodory's construction: move along a combination that sums to zero until one
    weight vanishes. It runs on a few vectors at a time, which keeps the null spaces small.
    """
    size, weights = vectors.shape[1], weights.copy()
    while len(kept := np.flatnonzero(weights > 0)) > size:
        tick()
        block = kept[: 2 * size + 16]
        factors = np.ones(len(block))
        null = np.linalg.svd(vectors[block] * weights[block, None])[0][:, size:].T.copy()
        for index, direction in enumerate(null):
            rates = np.divide(direction, factors, out=np.zeros(len(block)), where=factors > 0)
            gone = np.abs(rates).argmax()
            factors = np.maximum(factors - direction / rates[gone], 0)
            null[index + 1 :] -= np.outer(null[index + 1 :, gone] / direction[gone], direction)
            factors[gone] = null[index + 1 :, gone] = 0
        weights[block] *= factors
    return kept, weights[kept]
