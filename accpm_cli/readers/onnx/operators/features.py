"""What scikit-learn's pipelines put before a regressor: imputers and polynomial features."""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from ....errors import InputError
from ..affine import Affine, positions
from ..call import Call, Rule
from .linear import reduced_axes


def _imputer(call: Call) -> Affine:
    if not math.isnan(call.attributes["replaced_value_float"]):
        raise InputError("it replaces one number by another, which is a jump; impute only NaN")
    return call.affine(0)


def _extracted(call: Call) -> Affine:
    data, columns = call.affine(0), call.indices(1).ravel()
    if (columns < 0).any():
        raise ValueError("it has a negative index")
    return data.take(np.atleast_2d(positions(data.shape))[..., columns])


def _product(call: Call) -> Affine:
    data, (axes, shape) = call.affine(0), reduced_axes(call)
    places = np.moveaxis(positions(data.shape), axes, range(len(axes)))
    factors = map(data.take, places.reshape(-1, math.prod(shape)))
    return reduce(call.circuit.product, factors, Affine.of(np.ones(math.prod(shape)))).reshape(
        shape
    )


RULES: dict[str, Rule] = {
    "ArrayFeatureExtractor": _extracted,
    "Imputer": _imputer,
    "ReduceProd": _product,
}
