"""The stated volumes and coverage, as they are estimated and overstated."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli import clock
from accpm_cli.claims.volume import region_volume, volume_of
from tests.certificate.cases import solved
from tests.support.loops import autonomous, square


def fault(result, exact=False):
    verdict = lyap.check(result, exact=exact)
    assert not verdict
    return verdict.reason


def hurried(result, **figures):
    return replace(result, seconds=result.problem.settings.time_limit + 1, **figures)


@functools.cache
def speck():
    """A sublevel set in five states that fills about 1e-10 of the ROI, with its true volume."""
    result = lyap.verify(autonomous(0.5 * np.eye(5), square(1, 5)))
    level = 1e-4 * np.linalg.eigvalsh(result.P)[0]
    volume = 8 * math.pi**2 / 15 * math.sqrt(level**5 / np.linalg.det(result.P))
    return replace(result, level=level, whole_roi=False, roa_volume=volume)


@pytest.mark.parametrize("exact", [False, True], ids=["fast", "exact"])
@pytest.mark.parametrize("name", ["chart", "grown", "settling"])
def test_an_overstated_volume_is_invalid(name, exact):
    result = solved(name)
    assert "sampling finds" in fault(replace(result, roa_volume=1.15 * result.roa_volume), exact)


@pytest.mark.parametrize(
    ("name", "figures", "text"),
    [
        ("chart", {"roi_volume": 2.0}, "volume of the ROI"),
        ("chart", {"roi_volume": 8.0}, "volume of the ROI"),
        ("chart", {"roi_volume": math.nan}, "volume of the ROI"),
        ("chart", {"roi_volume": None}, "does not fit"),
        ("chart", {"roa_volume": math.nan}, "does not fit"),
        ("chart", {"roa_volume": 5.0}, "does not fit"),
        ("chart", {"coverage": 0.99}, "does not fit"),
        ("grown", {"coverage": 1.5}, "does not fit"),
        ("whole", {"coverage": 0.5}, "does not fit"),
        ("projected", {"roa_volume": 2.0}, "does not fit"),
    ],
)
def test_figures_that_do_not_fit_are_invalid(name, figures, text):
    assert text in fault(replace(solved(name), **figures))


@pytest.mark.parametrize("name", ["grown", "settling"])
def test_an_overstated_coverage_is_invalid(name):
    """The region is cut back to a small core, and only its volume is corrected."""
    result = solved(name)
    growth = result.proof.growth
    proof = replace(result.proof, growth=replace(growth, rank=0 * growth.rank))
    cut = replace(result, proof=proof, level=result.level / 4, roa_volume=None)
    covered = result.coverage * region_volume(cut.region) / result.roa_volume
    assert lyap.check(replace(cut, coverage=covered))
    assert "simulation finds" in fault(replace(cut, coverage=covered + 0.12))


def test_a_tiny_region_is_held_to_its_own_size():
    assert lyap.check(speck())
    assert "sampling finds" in fault(replace(speck(), roa_volume=1.5 * speck().roa_volume))
    assert "sampling finds" in fault(hurried(speck(), roa_volume=5 * speck().roa_volume))


def test_a_hit_at_the_centre_is_excused_but_no_longer_counted():
    """Earlier releases fell back on that, when the time limit left them 256 points."""
    assert lyap.check(hurried(speck(), roa_volume=32 / 256))
    assert "sampling finds" in fault(hurried(speck(), roa_volume=32 * 20 / 256))
    with clock.limited(-math.inf, strict=False):
        assert region_volume(speck().region) == 0


def test_estimates_that_were_cut_short_are_valid():
    simplex = {"F": np.vstack([-np.eye(3), np.ones(3)]), "h": [0.1, 0.1, 0.1, 1]}
    whole = lyap.verify(autonomous(0.5 * np.eye(3), simplex))
    assert "volume of the ROI" in fault(replace(whole, roi_volume=0.3, roa_volume=0.3))
    for result in (whole, *map(solved, ("chart", "grown", "quadratic", "guards"))):
        with clock.limited(-math.inf, strict=False):
            roi = volume_of(result.problem.roi)
            region = roi if result.whole_roi else min(region_volume(result.region), roi)
        assert (verdict := lyap.check(hurried(result, roi_volume=roi, roa_volume=region))), verdict
