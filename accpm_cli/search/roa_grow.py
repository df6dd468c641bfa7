"""`roa_grow`: a certified region, grown by boxes until it nearly fills the region of attraction."""

from __future__ import annotations

from dataclasses import replace

from ..claims.proof import LyapunovProof
from ..claims.region import Region
from ..claims.result import Result, Status
from ..claims.volume import region_volume, volume_of
from ..clock import OutOfTime, winding_up
from ..maths.arrays import Floats
from ..model.disturbed import Disturbed
from ..model.disturbed_frames import Frames
from ..model.domain import is_in_domain
from ..model.problem import Problem
from ..verifiers.budget import Budget
from ..wording import percent
from .answer import fate, share_of, whatever
from .bisection import inner_certificate
from .dynamics.aims import Aim, with_each_aim
from .grow.cover import Cover
from .roa_level import PREFERENCE, largest_set

_FEW_STATES = 2
"""Up to here, the paper's search on a smaller ROI gives a good core sooner than shaping does."""
_SHARE_OF_CORE = 0.4
_CORE_BOXES = 60_000
"""A core that takes more is a little smaller instead: growing makes that up more cheaply."""
_NEARLY_ALL = 0.999
"""Where a stray rules out the whole ROI, asking for it stops at this coverage."""
_FINISHING, _WITHIN_REACH = 2, 0.9
"""With no stray in sight, the boxes may grow by this factor past the target, to prove them all.
That needs at least this coverage to have a chance."""


def stages(budget: Budget, problem: Problem, samples: Floats, target: float) -> Result:
    def search(aim: Aim, problem: Problem) -> Result:
        if isinstance(dynamics := aim(problem), Result):
            return dynamics
        if (dynamics.n <= _FEW_STATES and not problem.is_robust) or dynamics.outside_roi():
            return inner_certificate(budget, dynamics, samples)
        with budget.share(_SHARE_OF_CORE):
            return largest_set(budget, dynamics, samples, _CORE_BOXES)

    core = with_each_aim(budget, problem, search, share_of, PREFERENCE)
    if core.status is not Status.CERTIFIED:
        return core
    core = replace(core, inner_scale=core.inner_scale or core.scale)
    if core.whole_roi:
        return replace(core, coverage=1.0)
    with winding_up():
        region, cover = _start(budget, core, target)
        in_domain = is_in_domain(core.problem.roi, core.problem.system)
    interrupted = core.interrupted
    try:
        if not interrupted:
            _extend(cover, target, in_domain)
    except (OutOfTime, MemoryError):
        pass
    except KeyboardInterrupt:
        interrupted = True
    return _result(replace(core, interrupted=interrupted), region, cover, target, in_domain)


def _start(budget: Budget, core: Result, target: float) -> tuple[Region, Cover]:
    assert core.region is not None
    problem, frame, frames = core.problem, core.region.frame, None
    region = replace(core.region, outer=problem.roi)
    if problem.uncertainty is not None:
        frames = Frames.of(Disturbed.of(frame.loop, problem.uncertainty, frame.origin, frame.unit))
    return region, Cover(budget, region, target, core.decrease_on == "region", frames)


def _extend(cover: Cover, target: float, in_domain: bool) -> None:
    cover.simulate()
    may_be_whole = in_domain and not cover.coverage.strays
    if target == 1 and not may_be_whole:
        target = _NEARLY_ALL
    while not cover.exhausted and not (target < 1 and cover.coverage.has_reached(target)):
        cover.wave()
    may_be_whole &= (cover.coverage.share or 1) >= _WITHIN_REACH
    enough = _FINISHING * cover.examined
    while may_be_whole and not cover.exhausted and cover.examined <= enough:
        cover.wave()


@winding_up()
def _result(core: Result, region: Region, cover: Cover, target: float, in_domain: bool) -> Result:
    assert isinstance(core.proof, LyapunovProof)
    problem, growth = core.problem, cover.growth
    whole = cover.complete and in_domain
    reached = whole or (target < 1 and cover.coverage.has_reached(target))
    roi_volume = volume_of(problem.roi)
    grown = roi_volume if whole else min(region_volume(replace(region, growth=growth)), roi_volume)
    return replace(
        core,
        status=Status.CERTIFIED if reached and not core.interrupted else Status.UNKNOWN,
        reason=_reason(core, cover, target, reached, in_domain),
        whole_roi=whole and not core.interrupted,
        roa_volume=grown,
        roi_volume=roi_volume,
        proof=replace(core.proof, growth=growth),
        coverage=1.0 if whole else cover.coverage.share,
        strays=cover.coverage.strays,
    )


def _reason(core: Result, cover: Cover, target: float, reached: bool, in_domain: bool) -> str:
    share, problem = cover.coverage.share, core.problem
    verb = "converge" if core.settles_within is None else "settle"
    part = "A part of the ROI is"
    if share is not None:
        part = f"About {percent(share)} of the states of the ROI that {verb} are"
    end = f"proved to {fate(core)}{', up to whole turns' * bool(problem.angles)}{whatever(problem)}"
    proved = f"{part} {end}"
    if core.interrupted:
        return f"{proved}; the search was interrupted."
    if cover.complete and in_domain:
        return f"Every state of the ROI is {end}."
    if reached:
        return f"{proved}."
    if target == 1 and (cover.coverage.strays or not in_domain):
        return (
            f"{proved}, but some of its states do not {verb} inside the domain; "
            "try a smaller scale, or a lower `--coverage`."
        )
    goal = "a proof for the whole ROI" if target == 1 else f"a sure {100 * target:g}%"
    remedy = "lower" if cover.exhausted else "raise `--time-limit`, or lower"
    return f"{proved}, short of {goal}; {remedy} `--coverage` or the scale."
