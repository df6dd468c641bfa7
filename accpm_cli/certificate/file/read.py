"""An HDF5 file back into a result. See docs/file-format.md.

Only types, shapes and sizes are judged here. Whether the numbers are right is for `check` to say.
"""

from __future__ import annotations

import contextlib
import math
import os
import stat
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from ...claims.margin import Margin
from ...claims.proof import Parts, Proof
from ...claims.result import Iteration, Result, Status, Trial
from ...errors import InputError
from ...maths.arrays import Floats
from ...model.problem import Problem
from .container import FEATURES, FORMAT, FORMAT_VERSION, MAX_BYTES, SIGNATURE, Container, Refused
from .fields import Fields
from .read_problem import read_order, read_problem
from .read_proof import read_matrix, read_proof

_LIBRARY_ERRORS = (OSError, RuntimeError, ValueError, KeyError, TypeError, OverflowError)
"""h5py reports a broken file as any of these, by where the library stumbled."""


def load_certificate(path: str | os.PathLike[str]) -> Result:
    """The result stored in a file, not yet checked. Raises InputError if it cannot be read."""
    try:
        image = _image(path)
        with contextlib.closing(Container(image)) as container:
            version = _version(container)
            container.survey()
            root = Fields(container)
            root = replace(root, features=_features(root) if version > 1 else ())
            return _result(root, _status(container.attribute("status")))
    except Refused as refusal:
        raise InputError(f"{os.fspath(path)} {refusal}") from None
    except (*_LIBRARY_ERRORS, zlib.error) as error:
        raise InputError(
            f"{os.fspath(path)} is damaged or truncated ({error}): copy it again, or write it "
            "anew with `lyap verify`"
        ) from error


def _image(path: str | os.PathLike[str]) -> bytes:
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise Refused("is not an ordinary file: give a .h5 file that `lyap verify` wrote")
        if status.st_size > MAX_BYTES:
            raise Refused(f"is larger than the limit of {MAX_BYTES >> 20} MiB for a certificate")
        with open(path, "rb") as stream:
            if stream.read(len(SIGNATURE)) != SIGNATURE:
                raise Refused("is not an HDF5 file: give a .h5 file that `lyap verify` wrote")
            stream.seek(0)
            return stream.read()
    except OSError as error:
        raise Refused(f"cannot be read: {(error.strerror or str(error)).lower()}") from None


def _version(container: Container) -> int:
    if container.attribute("format") != FORMAT:
        raise Refused("is an HDF5 file but not a lyap certificate: `lyap verify` writes those")
    version = container.attribute("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise Refused(
            f"has format version {version}, newer than the version {FORMAT_VERSION} that this "
            "lyap reads: upgrade lyap"
        )
    if not isinstance(version, int) or version < 1:
        raise Refused("is damaged: it has no valid format version")
    return version


def _features(root: Fields) -> tuple[str, ...]:
    features = root.texts("requires")
    for feature in features:
        if feature not in FEATURES:
            raise Refused(f"needs {feature!r:.40}, which this lyap does not know: upgrade lyap")
    return features


def _status(text: str | int | None) -> Status:
    if text not in list(Status):
        raise Refused(f"is damaged: {text!r:.40} is not a status")
    return Status(str(text))


def _result(root: Fields, status: Status) -> Result:
    problem = read_problem(root / "problem")
    n = len(problem.near)
    claim, report = root / "lyapunov", root / "report"
    strays = report / "strays"
    return Result(
        problem=problem,
        status=status,
        P=read_matrix(claim, n) if "P" in claim else None,
        equilibrium=claim.optional(claim.floats, "equilibrium", n),
        level=claim.optional(claim.number, "level"),
        order=read_order(claim),
        whole_roi=claim.flag("whole_roi"),
        inner_scale=claim.optional(claim.number, "inner_scale"),
        epsilon=claim.optional(claim.number, "epsilon"),
        local_matrix=claim.optional(claim.floats, "local_matrix", n, n),
        settles_within=(
            claim.optional(claim.floats, "settles_within", n) if "robust" in root.features else None
        ),
        proof=_proof(root / "proof", problem) if "proof" in root else None,
        margin=_margin(root / "margin", problem) if "margin" in root.features else None,
        failed_values=report.optional(report.floats, "failed_values", None),
        failed_by=report.optional(report.number, "failed_by"),
        reason=report.text("reason"),
        seconds=report.number("seconds"),
        boxes=report.whole("boxes"),
        interrupted=report.flag("interrupted"),
        roa_volume=report.optional(report.number, "roa_volume"),
        roi_volume=report.optional(report.number, "roi_volume"),
        paper_level=report.optional(report.number, "paper_level"),
        coverage=report.optional(report.number, "coverage"),
        failed_at=report.optional(report.floats, "failed_at", n),
        samples=report.optional(report.floats, "samples", None, n),
        strays={name: strays.floats(name, n) for name in sorted(strays.names())},
        log=_log(root / "iterations", n),
        trials=_trials(root / "trials") if "trials" in root else (),
    )


def _proof(group: Fields, problem: Problem) -> Proof | Parts:
    if "parts" not in group.features:
        return read_proof(group, problem)
    parts = []
    for part in (group / "parts").numbered():
        own = replace(part, features=_features(part) if "requires" in part else ())
        parts.append(_result(own, _status(part.text("status"))))
        if (parts[-1].problem.own, parts[-1].problem.network.outputs) != (
            problem.own,
            problem.network.outputs,
        ):
            raise part.damaged("problem", "has other states or inputs than the whole")
    return Parts(group.optional(group.whole, "parameter"), tuple(parts))


def _margin(group: Fields, problem: Problem) -> Margin:
    proved = tuple(group.floats("proved", 2).tolist()) if "proved" in group else None
    low, high = (None if math.isnan(x) else x for x in group.floats("simulated", 2).tolist())
    rest = group.optional(group.floats, "rest", problem.actuated)
    return Margin(group.text("kind"), group.text("subject"), proved, (low, high), rest)


def _log(group: Fields, n: int) -> tuple[Iteration, ...]:
    orders = group.indices("order", None).tolist()
    count, candidates = len(orders), group.floats("candidate", len(orders), None, None)
    if not all(0 < (order + 1) * n <= min(candidates.shape[1:]) for order in orders):
        raise group.damaged("order", "does not fit the candidates")
    sizes = [(order + 1) * n for order in orders]
    columns: dict[str, Any] = {
        "order": orders,
        "candidate": [P[:size, :size] for P, size in zip(candidates, sizes, strict=True)],
        "found_by": group.texts("found_by", count),
    }
    for name in ("scale", "seconds"):
        columns[name] = group.floats(name, count).tolist()
    for name in ("delta_v", "optimum"):
        columns[name] = [None if math.isnan(x) else x for x in group.floats(name, count).tolist()]
    for name in ("counterexample", "maximiser"):
        columns[name] = list(map(_state, group.floats(name, count, n)))
    rows = zip(*columns.values(), strict=True)
    return tuple(Iteration(**dict(zip(columns, row, strict=True))) for row in rows)


def _state(row: Floats) -> Floats | None:
    return None if np.isnan(row).all() else row


def _trials(group: Fields) -> tuple[Trial, ...]:
    scales = group.floats("scale", None).tolist()
    statuses = map(_status, group.texts("status", len(scales)))
    iterations = group.indices("iterations", len(scales)).tolist()
    return tuple(
        map(Trial, scales, statuses, iterations, group.floats("seconds", len(scales)).tolist())
    )
