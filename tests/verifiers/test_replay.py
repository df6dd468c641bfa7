"""How far a stored tree's failing leaves are halved."""

from dataclasses import dataclass

import numpy as np
import pytest

from accpm_cli.verifiers.boxes.claim import Claim, Findings
from accpm_cli.verifiers.boxes.frontier import Splits
from accpm_cli.verifiers.budget import Budget
from accpm_cli.verifiers.replay import failing_leaf

LEAVES = 1024


@dataclass(frozen=True, eq=False)
class Unlucky(Claim):
    """Its bound fails on a box that holds one of the places, unless the box is thin enough."""

    places: np.ndarray
    thin: float
    batch = 4096

    def _examine(self, lower, upper):
        holds = ((self.places >= lower.T) & (self.places <= upper.T)).any(axis=1)
        bound = np.where(holds & (upper - lower > self.thin)[0], 1.0, -1.0)
        return Findings(bound, np.ones(lower.shape), lower[:, :0], np.zeros(0))


@pytest.mark.parametrize(
    ("places", "halvings", "passes"),
    [(500, 3, True), (500, 4, False), (5, 10, True), (1, np.inf, False)],
)
def test_a_few_unlucky_leaves_are_halved_further_than_many(places, halvings, passes):
    splits = Splits(np.zeros(1), np.ones(1))
    splits.evened(splits.root, LEAVES)
    at = np.random.default_rng(0).random(places)
    claim = Unlucky(None, 0.0, at, 2.0**-halvings / LEAVES)
    with Budget() as budget:
        leaf = failing_leaf(budget, claim, splits.finish()[0], None, lambda _: None)
    assert (leaf is None) == passes
    assert passes or ((leaf[0] <= at) & (at <= leaf[1])).any()
