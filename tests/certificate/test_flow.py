"""Both checkers on differential equations: true certificates, and forged ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.claims.proof import Growth
from accpm_cli.maths.tree import LEAF, Tree
from tests.support.flows import PENDULUM, line

both = pytest.mark.parametrize("exact", [False, True])
each_time = pytest.mark.parametrize("hold", [0, 0.25])
BUMP = "-x1 + {} * exp(-((x1 - 0.7) / 1e-3)^2)"


def with_box(result, lower, upper, steps=20):
    """The result, with one grown box in a tree over its ROI."""
    ends = np.ravel(result.problem.roi.bounds) / result.proof.unit + [-1e-9, 1e-9]
    at = np.array([lower, upper]) / result.proof.unit
    tree = Tree(ends[:1], ends[1:], np.array([0, LEAF, 0, LEAF, LEAF]), at)
    rank = np.array([0, 0, 0, 1, 0])
    proof = replace(result.proof, growth=Growth(tree, rank, steps * rank))
    return replace(result, proof=proof, inner_scale=result.inner_scale or result.scale)


@cache
def core(rate, hold):
    """V falls up to 0.5, and the ROI reaches 1."""
    small = lyap.verify(line(rate, -1, 1, hold), scale=0.5)
    changes = {"inner_scale": 0.5, "whole_roi": False, "roi_volume": 2.0}
    return replace(small, problem=small.problem.at_scale(1), **changes)


@both
@each_time
def test_a_step_over_a_thin_wall_is_refused(hold, exact):
    """Both get the same steps, so only the wall's height decides."""
    box = 0.75, 0.7501, 4 if hold else 200
    assert lyap.check(with_box(core(BUMP.format(0.1), hold), *box), exact=exact)
    assert not lyap.check(with_box(core(BUMP.format(1), hold), *box), exact=exact)


@both
@each_time
def test_a_box_that_escapes_is_refused(hold, exact):
    """Beyond 0.8 the state runs to infinity."""
    true = core("-x1 + 1.25 * x1^2", hold)
    assert lyap.check(with_box(true, 0.6, 0.62), exact=exact)
    assert not lyap.check(with_box(true, 0.9, 0.92), exact=exact)


@both
@each_time
def test_a_raised_level_is_refused(hold, exact):
    true = lyap.roa_level(line("-x1 + 2 * x1^2", -1, 1, hold))
    assert lyap.check(true, exact=exact)
    assert not lyap.check(replace(true, level=0.51**2 * true.P[0, 0]), exact=exact)


@both
def test_a_level_from_which_the_flow_leaves_the_roi_is_refused(exact):
    true = lyap.verify(PENDULUM.problem(), scale=0.1)
    assert lyap.check(true, exact=exact)
    assert not lyap.check(replace(true, level=1.3 * true.level), exact=exact)


@both
def test_another_sample_time_is_refused(exact):
    """The input is held, and beyond a time of 2 / 3 each sample overshoots further."""
    true = lyap.verify(line("u1", -1, 1, 0.5, controller={"gain": -3}))
    assert lyap.check(true, exact=exact)
    longer = replace(true, problem=replace(true.problem, hold=0.7), local_matrix=None)
    assert not lyap.check(longer, exact=exact)


@both
def test_a_proof_about_rates_is_none_about_steps(exact):
    true = lyap.verify(line("-3 * x1", -1, 1))
    steps = replace(true, problem=replace(true.problem, hold=None), local_matrix=None)
    assert not lyap.check(steps, exact=exact)


def test_a_witness_about_rates_refutes_no_held_loop():
    sides = [([[-1, -2], [4, 0.5]], -1), ([[-1, 2], [-4, 0.5]], 1)]
    modes = [{"A": A, "region": {"F": [[side, 0]], "h": [0]}} for A, side in sides]
    roi = {"lower": [-1, -1], "upper": [1, 1]}
    true = lyap.verify(lyap.make_problem(plant={"modes": modes, "continuous": True}, roi=roi))
    assert lyap.check(true)
    assert "held input" in lyap.check(replace(true, problem=replace(true.problem, hold=0.1))).reason


def test_values_that_change_at_any_time_take_no_slices():
    ranges = {"parameters": {"a": {"lower": 1, "upper": 2}}}
    true = lyap.verify(line("-a * x1", -1, 1, plant=ranges))
    grown = with_box(true, 0.1, 0.2)
    assert lyap.check(grown)
    growth = replace(grown.proof.growth, slices=(2,))
    assert "slices" in lyap.check(replace(grown, proof=replace(grown.proof, growth=growth))).reason


@both
@each_time
def test_no_disturbed_flow_converges(hold, exact):
    """The disturbance is too small to show outside the box around the equilibrium."""
    tiny = {"lower": -1e-9, "upper": 1e-9}
    true = lyap.verify(line("(a - 2) * x1", -1, 1, hold, plant={"parameters": {"a": tiny}}))
    assert lyap.check(true, exact=exact)
    pushed = line("-2 * x1", -1, 1, hold, plant={"disturbance": tiny})
    assert "keep the equilibrium" in lyap.check(replace(true, problem=pushed), exact=exact).reason
