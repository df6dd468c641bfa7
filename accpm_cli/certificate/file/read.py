"""An HDF5 file back into a result. See docs/file-format.md.

Only types, shapes and sizes are judged here. Whether the numbers are right is for `check` to say.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import stat
import zlib
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...claims.result import Iteration, Result, Status, Trial
from ...errors import InputError
from ...maths.arrays import Floats
from ...maths.functions import FUNCTIONS
from ...model.network import PRODUCT, Layer, Network
from ...model.problem import UNRECORDED, Mode, Problem, Settings, Source
from ...model.uncertainty import Range, Uncertainty
from ...readers.syntax.capacity import MAX_INPUTS, MAX_MODES, MAX_ORDER, MAX_STATES, MAX_UNCERTAIN
from .container import FEATURES, FORMAT, FORMAT_VERSION, MAX_BYTES, SIGNATURE, Container, Refused
from .fields import Fields
from .read_proof import read_exact, read_proof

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
    problem = _problem(root / "problem")
    n = len(problem.near)
    claim, report = root / "lyapunov", root / "report"
    P = claim.optional(claim.floats, "P", None, None)
    if P is not None and P.shape not in [(k * n, k * n) for k in range(1, MAX_ORDER + 2)]:
        raise claim.damaged("P", f"has the shape {P.shape}, which does not fit {n} states")
    strays = report / "strays"
    return Result(
        problem=problem,
        status=status,
        P=P,
        equilibrium=claim.optional(claim.floats, "equilibrium", n),
        level=claim.optional(claim.number, "level"),
        order=_order(claim),
        whole_roi=claim.flag("whole_roi"),
        inner_scale=claim.optional(claim.number, "inner_scale"),
        epsilon=claim.optional(claim.number, "epsilon"),
        local_matrix=claim.optional(claim.floats, "local_matrix", n, n),
        settles_within=(
            claim.optional(claim.floats, "settles_within", n) if "robust" in root.features else None
        ),
        proof=read_proof(root / "proof", n, (problem.uncertainty or Uncertainty()).size)
        if "proof" in root
        else None,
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


def _order(group: Fields) -> int | None:
    order = group.optional(group.whole, "order")
    if order is not None and not 0 <= order <= MAX_ORDER:
        raise group.damaged("order", f"is {order}, which is out of range")
    return order


def _problem(group: Fields) -> Problem:
    near, controller = group.floats("near", None), group / "controller"
    n = len(near)
    if not 0 < n <= MAX_STATES:
        raise group.damaged("near", f"has {n} states, which is out of range")
    network = _network(controller / "layers", n)
    m, modes = network.outputs, (group / "plant").numbered()
    if m > MAX_INPUTS or len(modes) > MAX_MODES:
        raise group.damaged("plant", f"has {m} inputs and {len(modes)} modes, which is too many")
    problem = Problem(
        name=group.text("name"),
        states=group.texts("states", n),
        modes=tuple(_mode(mode, n, m) for mode in modes),
        network=network,
        unscaled_roi=group.polytope("unscaled_roi", n),
        near=near,
        within=group.floats("within", n),
        scale=group.number("scale"),
        order=_order(group),
        remove_offset=controller.flag("remove_offset"),
        limits=controller.optional(controller.polytope, "limits", m),
        keep_in_roi=controller.flag("keep_in_roi"),
        settings=_settings(group),
        expect=group.text("expect"),
        source=_source(group / "spec", len(modes)),
        warnings=group.texts("warnings"),
        dynamics=_dynamics(group, n, m) if "equations" in group.features else None,
        angles=_angles(group, n) if "angles" in group.features else (),
        inputs=_inputs(group, m),
        hold=_hold(group) if "flow" in group.features else None,
        steady_input=(
            controller.floats("steady_input", m) if "steady-input" in group.features else None
        ),
    )
    if "robust" in group.features:
        settle = group.optional(group.floats, "settle", n)
        uncertainty = (
            _uncertainty(group / "uncertainty", problem) if "uncertainty" in group else None
        )
        problem = replace(problem, settle=settle, uncertainty=uncertainty)
    # Fill the cached property, so that the ROI which users see in the file is the one that is
    # checked. `check` also compares it with the scaling of the unscaled one.
    vars(problem)["roi"] = group.polytope("roi", n)
    return problem


def _uncertainty(group: Fields, problem: Problem) -> Uncertainty:
    def ends(name: str, size: int) -> Range:
        return Range((group / name).floats("lower", size), (group / name).floats("upper", size))

    names, n, m = group.texts("names"), len(problem.near), problem.network.outputs
    found = Uncertainty(
        names,
        ends("parameters", len(names)) if names else Range(),
        _network(group / "plant" / "layers", n + m + len(names)) if names else None,
        *(ends(name, n) if name in group else Range() for name in ("noise", "disturbance")),
    )
    if found.plant and found.plant.outputs != n * len(problem.modes):
        raise group.damaged("plant", "must give a state for each mode")
    if not 0 < found.size <= MAX_UNCERTAIN:
        raise group.damaged("names", f"is one of {found.size} values, which is out of range")
    return found


def _dynamics(group: Fields, n: int, m: int) -> Network:
    network = _network(group / "dynamics" / "layers", n + m)
    if network.outputs != n:
        raise group.damaged("dynamics", f"gives {network.outputs} states, and there are {n}")
    return network


def _hold(group: Fields) -> float:
    if not 0 <= (hold := group.number("hold")) < math.inf:
        raise group.damaged("hold", f"is {hold:g}, which is no sample time")
    return hold


def _angles(group: Fields, n: int) -> tuple[int, ...]:
    angles = tuple(group.indices("angles", None).tolist())
    if len(set(angles)) < len(angles) or not all(0 <= axis < n for axis in angles):
        raise group.damaged("angles", "must name distinct states")
    return angles


def _inputs(group: Fields, m: int) -> tuple[str, ...] | None:
    labels = group.optional(group.texts, "inputs")
    if labels and len(labels) != m:
        raise group.damaged("inputs", f"must hold {m} labels, or none")
    return labels


def _mode(group: Fields, n: int, m: int) -> Mode:
    A, B, c = group.floats("A", n, n), group.floats("B", n, m), group.floats("c", n)
    region, exact_c = group.polytope("region", n), None
    if "exact-constants" in group.features:
        if "exact_c" in group:
            exact_c = read_exact(group / "exact_c", n)
        if "exact_h" in group:
            region = replace(region, exact_h=read_exact(group / "exact_h", len(region.h)))
    guard = group.optional(group.polytope, "guard", n + m) if "guards" in group.features else None
    return Mode(A, B, c, region, group.text("name"), exact_c, guard)


def _network(layers: Fields, n: int) -> Network:
    widths, found = [n], []
    for group in layers.numbered():
        sources, bias = group.indices("sources", None).tolist(), group.floats("bias", None)
        if not sources or not all(0 <= source < len(widths) for source in sources):
            raise group.damaged("sources", "must name the state or earlier layers")
        if not len(bias):
            raise group.damaged("bias", "is empty")
        ends = np.cumsum([widths[source] for source in sources])
        blocks = np.hsplit(group.floats("weights", len(bias), int(ends[-1])), ends[:-1])
        terms = tuple(zip(sources, map(np.ascontiguousarray, blocks), strict=True))
        below, above = group.floats("below", len(bias)), group.floats("above", len(bias))
        smooth = "smooth" in group.features and "function" in group
        function = group.text("function") if smooth else ""
        if function not in ("", *FUNCTIONS) and (function != PRODUCT or len(bias) % 2):
            raise group.damaged("function", f"is {function!r:.40}, which no such layer applies")
        found.append(Layer(terms, bias, below, above, function))
        widths.append(found[-1].width)
    return Network(n, tuple(found))


def _settings(group: Fields) -> Settings:
    stored, values = json.loads(group.text("settings")), asdict(Settings())
    for name, default in values.items():
        value = dict(stored).get(name, default)
        if name == "initial_samples":
            values[name] = tuple(tuple(map(float, sample)) for sample in value)
        elif default is None:
            values[name] = None if value is None else float(value)
        else:
            values[name] = type(default)(value)
    return Settings(**values)


def _source(group: Fields, modes: int) -> Source:
    files = group.texts("files")
    sampling = (group.text("sampling") or None) if "sampling" in group else UNRECORDED
    plain = modes == 1 and (sampling or "").endswith("zoh")
    return Source(
        path=group.optional(group.text, "path"),
        text=group.text("text"),
        hashes=dict(zip(files, group.texts("sha256", len(files)), strict=True)),
        scale=group.number("scale"),
        order=_order(group),
        output=group.optional(group.text, "output"),
        equations=group.optional(group.texts, "equations") or (),
        sampling=sampling,
        is_exactly_sampled=plain or bool(group.optional(group.flag, "exactly_sampled")),
    )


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
