"""The searches and the check as Python calls them. Each takes a record, or the path of its file.

A search imports its stages when it runs, so that a command loads only its own.
"""

from __future__ import annotations

import math
import os
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from .claims.result import Reporter, Result
from .errors import InputError
from .model.problem import Problem
from .readers.spec import load_spec, override

if TYPE_CHECKING:
    from .certificate.check import Verdict
    from .search.driver import Stages

FilePath = str | os.PathLike[str]


def roa(
    problem: Problem | FilePath,
    *,
    coverage: float | None = None,
    failures: FilePath | None = None,
    scale: float | None = None,
    order: int | None = None,
    time_limit: float | None = None,
    verifier: str | None = None,
    learner: str | None = None,
    progress: Reporter | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    warm_start: Result | FilePath | None = None,
) -> Result:
    """Certify as much of the ROI as the time allows, which is 60 s unless a limit is given.

    It stops sooner once it holds 99% of the states that converge in simulation. At the limit, or
    on Ctrl-C, the result is the best so far. It is `certified` if it holds a region; with a
    `coverage`, only if that is reached. With a coverage of 1, a start that fails ends the search.
    The other arguments are those of `verify`.
    """
    from .search.roa import stages

    if coverage is not None:
        _require_share(coverage)
    problem = problem_of(problem, scale, order, time_limit, verifier, learner).timed_for_roa()
    search = partial(stages, coverage=coverage)
    return _run(search, problem, progress, jobs, executor, warm_start, failures)


def margin(
    problem: Problem | FilePath,
    what: str | None = None,
    *,
    peak: str | None = None,
    scale: float | None = None,
    order: int | None = None,
    time_limit: float | None = None,
    verifier: str | None = None,
    learner: str | None = None,
    progress: Reporter | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    warm_start: Result | FilePath | None = None,
) -> Result:
    """How far something may go while every state of the ROI stays certified.

    `what` is `scale`, `gain`, `delay`, `settling` or a parameter's name. In its place, `peak` is an
    expression to bound on those paths. The answer is in `Result.proved`, beside `simulated`. The
    limits and the other arguments are those of `roa`.
    """
    from .readers.margins import margin_of
    from .search.margin import stages

    problem = problem_of(problem, scale, order, time_limit, verifier, learner).timed_for_roa()
    problem = replace(problem, lyapunov=None)
    search = partial(stages, asked=margin_of(problem, what, peak))
    return _run(search, problem, progress, jobs, executor, warm_start)


def verify(
    problem: Problem | FilePath,
    *,
    failures: FilePath | None = None,
    scale: float | None = None,
    order: int | None = None,
    time_limit: float | None = None,
    verifier: str | None = None,
    learner: str | None = None,
    progress: Reporter | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    warm_start: Result | FilePath | None = None,
) -> Result:
    """Search for a Lyapunov function that proves the loop stable on the problem's ROI.

    `failures` is a CSV file for starts that fail, or for states where the spec's own V does.
    The next five keywords override the spec, as the flags do. `progress` is called now and then.
    A hard proof is spread over `jobs` threads, or over an `executor` such as a Dask client's; the
    verdict is the same. `warm_start` lends the samples of an earlier result. Ctrl-C ends the search
    with the status `unknown` and the log so far.
    """
    from .search.driver import sliced
    from .search.roa import one_function

    problem = problem_of(problem, scale, order, time_limit, verifier, learner)
    return _run(sliced(one_function), problem, progress, jobs, executor, warm_start, failures)


def roa_scale(
    problem: Problem | FilePath,
    *,
    tolerance: float = 0.005,
    maximum: float = 1.0,
    order: int | None = None,
    time_limit: float | None = None,
    verifier: str | None = None,
    learner: str | None = None,
    progress: Reporter | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    warm_start: Result | FilePath | None = None,
) -> Result:
    """The certificate of the largest scale up to `maximum`, to within `tolerance`.

    The problem's own scale is ignored, and `Result.trials` lists the scales that were decided.
    The other arguments are those of `verify`.
    """
    from .search.roa_scale import stages

    for name, value in (("tolerance", tolerance), ("largest scale", maximum)):
        if not 0 < value < math.inf:
            raise InputError(f"the {name} must be a positive number, not {value:g}")
    problem = problem_of(problem, None, order, time_limit, verifier, learner).at_scale(maximum)
    return _run(partial(stages, tolerance=tolerance), problem, progress, jobs, executor, warm_start)


def roa_level(
    problem: Problem | FilePath,
    *,
    failures: FilePath | None = None,
    scale: float | None = None,
    order: int | None = None,
    time_limit: float | None = None,
    verifier: str | None = None,
    learner: str | None = None,
    progress: Reporter | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    warm_start: Result | FilePath | None = None,
) -> Result:
    """Certify as large a sublevel set of V as can be found in the ROI. V need fall only inside it.

    At the time limit, or on Ctrl-C, the result is the largest set that was proved so far. The
    arguments are those of `verify`.
    """
    from .search.driver import sliced
    from .search.roa_level import stages

    problem = problem_of(problem, scale, order, time_limit, verifier, learner)
    return _run(sliced(stages), problem, progress, jobs, executor, warm_start, failures)


def roa_grow(
    problem: Problem | FilePath,
    *,
    coverage: float = 0.99,
    scale: float | None = None,
    order: int | None = None,
    time_limit: float | None = None,
    verifier: str | None = None,
    learner: str | None = None,
    progress: Reporter | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    warm_start: Result | FilePath | None = None,
) -> Result:
    """Certify this share of the ROI's states that converge in simulation.

    The status is `certified` if the coverage is reached, and `unknown` if not; either way the
    result holds what was proved. Only a proof for the whole ROI reaches a coverage of 1. The
    other arguments are those of `verify`.
    """
    from .search.driver import sliced
    from .search.roa_grow import stages

    _require_share(coverage)
    problem = problem_of(problem, scale, order, time_limit, verifier, learner)
    return _run(
        sliced(partial(stages, target=coverage)), problem, progress, jobs, executor, warm_start
    )


def check(
    result: Result | FilePath,
    *,
    exact: bool = False,
    spec: Problem | FilePath | None = None,
    progress: Reporter | None = None,
    jobs: int = 1,
) -> Verdict:
    """Check a result, with `exact` in rational arithmetic, and that it is about `spec` if given.

    A long proof is spread over `jobs` threads, or for `exact` over as many processes.
    """
    from .certificate.check import check as checked

    result, problem = result_of(result), None if spec is None else problem_of(spec)
    return checked(result, exact=exact, spec=problem, progress=progress, jobs=jobs)


def problem_of(
    given: Problem | FilePath,
    scale: float | None = None,
    order: int | None = None,
    time_limit: float | None = None,
    verifier: str | None = None,
    learner: str | None = None,
) -> Problem:
    if isinstance(given, str | os.PathLike):
        given = load_spec(given)
    if not isinstance(given, Problem):
        raise InputError(
            f"expected a Problem or the path of a spec, found a {type(given).__name__}"
        )
    if all(value is None for value in (scale, order, time_limit, verifier, learner)):
        return given
    return override(
        given, scale=scale, order=order, time_limit=time_limit, verifier=verifier, learner=learner
    )


def result_of(given: Result | FilePath) -> Result:
    if isinstance(given, str | os.PathLike):
        from .certificate.file.read import load_certificate

        return load_certificate(given)
    if not isinstance(given, Result):
        found = type(given).__name__
        raise InputError(f"expected a Result or the path of a certificate, found a {found}")
    return given


def _require_share(coverage: float) -> None:
    if not 0 < coverage <= 1:
        raise InputError(f"the coverage must be above 0 and at most 1, not {coverage:g}")


def _run(
    stages: Stages,
    problem: Problem,
    progress: Reporter | None,
    jobs: int,
    executor: Executor | None,
    warm_start: Result | FilePath | None,
    failures: FilePath | None = None,
) -> Result:
    from .certificate.vetting import vetted
    from .search.driver import run_search

    earlier = None if warm_start is None else result_of(warm_start)
    if failures is None:
        return vetted(run_search(stages, problem, progress, jobs, executor, earlier))
    from .certificate.file.write import require_writable
    from .export.failures import write_failures

    require_writable(failures)
    write_failures(result := _run(stages, problem, progress, jobs, executor, earlier), failures)
    return result
