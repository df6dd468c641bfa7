"""A core that sticks out of the ROI, and growth over slices of the uncertain values."""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.claims.proof import Growth
from accpm_cli.maths.tree import LEAF, Tree
from accpm_cli.model.disturbed import Disturbed
from accpm_cli.model.disturbed_frames import Frames
from accpm_cli.verifiers.boxes import flow
from accpm_cli.verifiers.boxes.forms import Forms
from tests.certificate.cases import equations, solved
from tests.certificate.version3 import KEPT
from tests.support.review import saturated_tank

both = pytest.mark.parametrize("exact", [False, True])


def with_growth(result, **changes):
    growth = replace(result.proof.growth, **changes)
    return replace(result, proof=replace(result.proof, growth=growth))


@both
@pytest.mark.parametrize("name", KEPT)
def test_files_of_version_3_stay_valid(name, exact):
    result = lyap.load_certificate(Path(__file__).with_name("version3") / f"{name}.h5")
    assert (result.status, result.is_grown) == (solved(name).status, solved(name).is_grown)
    spec = saturated_tank() if name == "margin" else solved(name).problem
    assert lyap.check(result, exact=exact, spec=spec)


@pytest.mark.parametrize("name", KEPT)
def test_a_file_lists_its_feature_and_has_its_version(name, tmp_path):
    lyap.save_certificate(solved(name), tmp_path / "file.h5")
    with h5py.File(tmp_path / "file.h5") as file:
        assert file.attrs["format_version"] == 3
        assert re.sub("-(held|level|recalled|grown)$", "", name) in file["requires"].asstr()[()]


@both
def test_a_core_is_held_to_its_own_roi(exact):
    """V falls up to 0.707, and the forged level reaches 0.9, which the ROI does not."""
    true = lyap.roa(equations("0.5 * x + x^3", -0.3, 0.3, 0), order=0)
    assert true.whole_roi
    assert lyap.check(true, exact=exact)
    assert not lyap.check(replace(true, level=0.81 * true.P[0, 0]), exact=exact)


@both
@pytest.mark.parametrize(("gain", "valid"), [(0.5, True), (40, False)])
def test_a_box_arrives_outside_the_roi_only_inside_the_core(gain, valid, exact):
    """From beyond 1.5 the state is thrown to the negative side, where it diverges beyond -2."""
    update = f"0.5 * x - {gain} * max(x - 1.5, 0) * 4 + 3 * min(x + 2, 0)"
    true = lyap.roa(equations(update, -0.1, 2, 0), order=0)
    unit = true.proof.unit
    tree = Tree(-0.1 / unit - 1e-9, 2 / unit + 1e-9, np.array([LEAF]), np.zeros(0))
    growth = Growth(tree, np.array([1]), np.array([6]))
    claimed = replace(true, proof=replace(true.proof, growth=growth))
    assert lyap.check(claimed, exact=exact).valid == valid


def test_a_projected_loop_has_no_core_beyond_its_roi():
    verdict = lyap.check(replace(solved("projected"), inner_scale=2.0))
    assert "does not lie within the ROI" in verdict.reason


def test_slices_prove_what_the_whole_range_cannot():
    result = solved("slices")
    assert result.status == "certified"
    assert result.contains([[-2.5], [0.5], [0.97]]).tolist() == [True, True, False]
    assert not lyap.check(with_growth(result, slices=()))


@both
@pytest.mark.parametrize("slices", [(0,), (-2,), (33,), (2, 2)])
def test_slices_that_cover_nothing_or_cost_too_much_are_refused(slices, exact):
    verdict = lyap.check(with_growth(solved("slices"), slices=slices), exact=exact)
    assert "slices" in verdict.reason


@both
def test_no_slice_is_left_out(exact):
    """At 1.1, only the heaviest masses make the state grow."""
    true = solved("slices")
    growth = true.proof.growth
    leaf = growth.tree.locate(true.region.frame.deviations(np.array([[1.1]])))
    rank, steps = growth.rank.copy(), growth.steps.copy()
    rank[leaf], steps[leaf] = rank.max() + 1, 40
    assert not lyap.check(with_growth(true, rank=rank, steps=steps), exact=exact)


def test_a_sliced_step_holds_the_exact_one():
    result, rng = solved("slices"), np.random.default_rng(0)
    frame = result.region.frame
    loops = Disturbed.of(frame.loop, result.problem.uncertainty, frame.origin, frame.unit)
    y, gamma, unit = rng.uniform(-2, 2, (1, 50)), 1e-13, Fraction(frame.unit[0])
    wide = flow.with_values(Forms.of_boxes(y, y, gamma), flow.sliced(loops.ranges, (8,)), gamma)
    lower, upper = flow.advance(Frames.of(loops).wide, wide, gamma, n=1, copies=8).ends(gamma)
    for start, low, high in zip(y[0], lower[0], upper[0], strict=True):
        x, masses = Fraction(start) * unit, map(Fraction, np.linspace(0.4, 2.5, 57))
        ends = [(x - Fraction(0.3) * x / m + Fraction(0.05) * x * x * m) / unit for m in masses]
        assert low <= min(ends) <= max(ends) <= high
        assert high - low < 1.5 * (max(ends) - min(ends))
