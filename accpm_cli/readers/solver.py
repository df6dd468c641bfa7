"""The `lyapunov`, `solver` and `batch` sections: what to search for, and how."""

from ..model.problem import Settings, Task
from .geometry.sets import Space
from .matrices.arrays import read_array
from .syntax import schema
from .syntax.capacity import MAX_POINTS
from .syntax.faults import Place
from .syntax.files import Folder


def read_order(section: schema.Lyapunov | None, place: Place) -> int | None:
    if section is None:
        return None
    kind, order = section.class_, section.order
    if order is None:
        return {"quadratic": 0, "piecewise-quadratic": 1}.get(kind or "auto")
    if kind == "quadratic" and order != 0:
        wanted = "0 for the class quadratic"
        (place / "order").expected(wanted, f"{order}; that is the class piecewise-quadratic")
    elif kind == "piecewise-quadratic" and order == 0:
        wanted = "1 or more for the class piecewise-quadratic"
        (place / "order").expected(wanted, "0; that is the class quadratic")
    elif kind == "auto":
        (place / "order").expected("no order for the class auto", f"{order}; remove one of them")
    return order


def read_settings(
    section: schema.Solver | None, states: Space, place: Place, folder: Folder
) -> Settings:
    if section is None:
        return Settings()
    given, samples = section.initial_samples, None
    place /= "initial_samples"
    if given is not None and not (isinstance(given, list | tuple) and not given):
        samples = read_array(given, states.rows, place, folder)
    if samples is not None and len(samples) > MAX_POINTS:
        place.expected(f"at most {MAX_POINTS:,} states (the limit)", f"{len(samples):,}")
    rows = () if samples is None else tuple(map(tuple, samples.tolist()))
    return Settings(**{**dict(section), "initial_samples": rows})


def read_task(section: schema.Batch | None, place: Place) -> Task:
    if section is None or section.coverage is None:
        return Task(section.command if section else Task.command)
    if section.coverage > 1:
        (place / "coverage").expected("a share above 0 and at most 1", f"{section.coverage:g}")
    elif section.command not in ("roa", "roa-grow") and (place / "command").sound:
        (place / "coverage").expected(
            "`command: roa` or `command: roa-grow` beside it", section.command
        )
    return Task(section.command, section.coverage, requires_coverage=True)
