"""What the searches share: load, search, write, report."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import accpm_cli as lyap

from ...certificate.file.write import require_writable
from ...claims.result import Result
from ...errors import InputError
from ...model.problem import Problem
from ...readers.spec import load_spec, override
from ..output.progress import reporter
from ..output.report import Exit, Report
from ..output.summary import as_json, summary, warnings
from ..system.certificates import require_not_foreign, save_keeping_proof
from ..system.cluster import connect
from ..system.files import inputs_of, require_distinct
from ..system.process import uninterrupted, usable_cores
from .options import Learner, Verifier


def load(
    spec: Path,
    scale: float | None,
    order: int | None,
    time_limit: float | None,
    verifier: Verifier | None,
    learner: Learner | None,
) -> Problem:
    """The spec's problem under the flags that were given."""
    return override(
        load_spec(spec),
        scale=scale,
        order=order,
        time_limit=time_limit,
        verifier=verifier.value if verifier else None,
        learner=learner.value if learner else None,
    )


def prove(
    search: Callable[..., Result],
    problem: Problem,
    spec: Path,
    output: Path | None,
    jobs: int | None,
    scheduler: str | None,
    warm_start: Path | None,
    failures: Path | None = None,
) -> Report:
    """Run one of the searches and write its result, which may replace the warm start's file."""
    if output is None:
        # The name inside a spec is a label, and never a path.
        require_not_foreign(output := Path(f"{spec.stem}.h5"))
    require_distinct(output, inputs_of(problem, spec))
    require_writable(output)
    if failures is not None:
        if failures.resolve() == output.resolve():
            raise InputError(f"{failures} is the certificate too: choose another name")
        require_distinct(failures, [*inputs_of(problem, spec), *filter(None, [warm_start])])
        require_writable(failures)
    earlier = None if warm_start is None else lyap.load_certificate(warm_start)
    with ExitStack() as stack:
        executor = None
        if scheduler is not None:
            client = stack.enter_context(connect(scheduler))
            executor = client.get_executor(pure=False)
        result = search(
            problem,
            progress=stack.enter_context(reporter()),
            jobs=jobs or usable_cores(),
            executor=executor,
            warm_start=earlier,
        )
        with uninterrupted():
            kept = save_keeping_proof(result, output)
    if failures is not None:
        from ...export.failures import write_failures

        write_failures(result, failures)
    code = Exit.INTERRUPTED if result.interrupted else Exit.of(result.status)
    result = replace(
        result, problem=replace(result.problem, warnings=(*result.problem.warnings, *kept))
    )
    return Report(code, as_json(result, output), summary(result, output), warnings(result))
