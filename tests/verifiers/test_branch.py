"""The search over boxes: its counterexamples, its tree, and its workers."""

from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from accpm_cli import verify
from accpm_cli.maths.rational import Rational
from accpm_cli.maths.tree import Tree
from accpm_cli.model.frame import Frame
from accpm_cli.model.loop import Loop
from accpm_cli.readers.spec import load_spec
from accpm_cli.verifiers.boxes import claim, frontier, rules
from accpm_cli.verifiers.boxes.decrease import branch_and_bound
from accpm_cli.verifiers.boxes.reach import Reach
from accpm_cli.verifiers.boxes.tube import MAX_ROWS
from accpm_cli.verifiers.budget import Budget
from tests.support.loops import PROBLEMS, autonomous, random_definite
from tests.support.simulation import Simulation


@pytest.mark.parametrize("name", ["double_integrator/too_large", "pendulum_wall/piecewise"])
@pytest.mark.parametrize("seed", range(3))
def test_a_wrong_p_is_rejected_with_true_counterexamples(name, seed):
    path = PROBLEMS / f"{name}.yaml"
    problem, simulation = load_spec(path), Simulation(path)
    frame = Frame.of(Loop.of(problem.system), Rational.zeros(2), np.ones(2))
    P = random_definite(np.random.default_rng(seed), 2 * (problem.order + 1))
    falls, root = rules.falling(frame, problem.roi, P, None), frame.box_around(problem.roi)
    _, found = branch_and_bound(Budget(), falls, root, np.full(2, 1e-3), np.inf)
    assert not isinstance(found, Tree)
    x = frame.states(found.cases)
    assert simulation.in_roi(x).all()
    assert simulation.value(P, simulation.step(x[:1])) > simulation.value(P, x[:1])


@pytest.mark.parametrize("radius", [0.3, 1e-3, 1e-20])
def test_the_shells_and_their_halves_tile_the_root(radius):
    rng = np.random.default_rng(0)
    lower, upper = np.array([-1.0, -0.4, -3]), np.array([2.0, 1, 0.5])
    splits = frontier.Splits(lower, upper)
    slabs = splits.peel(np.full(3, radius))
    boxes = splits.halve(slabs, rng.random(slabs.lower.shape), fill=100)
    tree, nodes = splits.finish()
    assert tree.fault() is None
    corners = {
        int(nodes[node]): (*low, *high)
        for leaves, lows, highs in tree.leaves(7)
        for node, low, high in zip(leaves, lows.T, highs.T, strict=True)
    }
    for node, low, high in zip(boxes.node, boxes.lower.T, boxes.upper.T, strict=True):
        assert corners.pop(node) == (*low, *high)
    assert list(corners.values()) == [(-radius,) * 3 + (radius,) * 3]
    volume = np.prod(boxes.upper - boxes.lower, axis=0).sum() + (2 * radius) ** 3
    assert volume == pytest.approx(np.prod(upper - lower))


def test_the_frontier_stays_bounded_however_long_the_search(monkeypatch):
    monkeypatch.setattr(frontier, "_BREADTH_FIRST_UP_TO", 500)
    splits, waiting, depth, wave = (
        frontier.Splits(np.zeros(2), np.ones(2)),
        frontier.Frontier(),
        16,
        64,
    )
    waiting.push(splits.root)
    longest = 0
    while waiting:
        longest = max(longest, len(waiting))
        boxes = waiting.pop(wave)
        boxes = boxes[np.prod(boxes.upper - boxes.lower, axis=0) > 2.0**-depth]
        waiting.push(splits.halve(boxes, boxes.upper - boxes.lower))
    assert splits.count == 2**depth - 1
    assert longest <= 500 + depth * wave


def test_a_box_arrives_however_many_paths_its_batch_has():
    regions = [{"lower": [-1, -1], "upper": [0, 1]}, {"lower": [0, -1], "upper": [1, 1]}]
    problem = autonomous({"modes": [{"A": np.eye(2) / 2, "region": each} for each in regions]})
    frame = Frame.of(Loop.of(problem.system), Rational.zeros(2), np.ones(2))
    roi, (tree, _) = frame.cells([problem.roi]), frontier.Splits(-np.ones(2), np.ones(2)).finish()
    reach = Reach(frame, roi, roi, np.eye(8), 1.0, tree, np.zeros(1, int))
    corner, zeros = np.full((2, MAX_ROWS // 4), 0.1), np.zeros(MAX_ROWS // 4, int)
    assert not reach.arrivals(-corner, corner, zeros + 1, zeros, zeros)[0].any()


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


class Broken(Counting):
    def submit(self, *arguments):
        self.submitted += 1
        raise BrokenExecutor


def proof_of(result):
    proof = result.proof
    return result.level, result.P.tolist(), proof.decrease.at.tolist(), proof.level.at.tolist()


def test_the_proof_is_the_same_with_any_workers(monkeypatch):
    monkeypatch.setattr(claim, "_BATCH_RANGE", (32, 32))
    problem = load_spec(PROBLEMS / "masses_4" / "quadratic.yaml")
    alone = proof_of(verify(problem))
    assert proof_of(verify(problem, jobs=2)) == alone
    for executor in Counting(3), Broken(1):
        with executor:
            assert proof_of(verify(problem, executor=executor)) == alone
        assert executor.submitted
