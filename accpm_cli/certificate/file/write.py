"""A result into an HDF5 file, which appears whole or not at all. See docs/file-format.md."""

from __future__ import annotations

import contextlib
import json
import os
import stat
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...claims.margin import Margin
from ...claims.proof import FailingStart, LyapunovProof, Parts, Proof, TargetProof
from ...claims.result import Iteration, Result, Trial
from ...errors import InputError
from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from ...model.network import Layer, Network
from ...model.problem import Mode, Problem
from ...model.requirements import Requirements
from ...model.uncertainty import Uncertainty
from .container import Array, encode_text, pack
from .write_proof import Group, exact_group, proof_group


def save_certificate(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result. If that fails it raises InputError, and any previous file is intact."""
    arrays = dict(_flattened("", _contents(result)))
    proof = [name for name in arrays if name.startswith("/proof/")]
    write_whole(path, pack(str(result.status), arrays, compressed=proof))


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Put these bytes at a path all at once, or raise InputError and change nothing."""
    with _file_beside(path) as (temporary, target):
        with temporary.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        # Some file systems have no permissions, and a new file has none to inherit.
        with contextlib.suppress(OSError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise InputError now if a certificate could not be written there later."""
    with _file_beside(path):
        pass


@contextlib.contextmanager
def _file_beside(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """A new empty file in the target's folder, which is gone afterwards, and the target."""
    if "\0" in os.fspath(path):
        raise _unwritable(path, "its name holds a NUL character")
    try:
        # A symbolic link stays, and the file that it names is replaced.
        target = Path(os.path.realpath(path))
        if obstacle := _obstacle(target):
            raise _unwritable(path, obstacle)
        temporary = target.with_name(f".lyap-{os.urandom(8).hex()}.tmp")
        try:
            temporary.touch(exist_ok=False)
            yield temporary, target
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, (error.strerror or str(error)).lower()) from error


def _obstacle(target: Path) -> str | None:
    if not target.parent.is_dir():
        return f"the folder {target.parent} does not exist"
    try:
        mode = target.stat().st_mode
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(mode):
        return "it is a folder" if stat.S_ISDIR(mode) else "it is not an ordinary file"
    # Renaming would replace a read-only file without complaint.
    return None if mode & 0o222 and os.access(target, os.W_OK) else "it is read-only"


def _unwritable(path: str | os.PathLike[str], cause: str) -> InputError:
    return InputError(f"cannot write {os.fspath(path)}: {cause}; mend that or choose another path")


def _flattened(prefix: str, group: Mapping[str, Any]) -> Iterator[tuple[str, Array]]:
    for name, value in group.items():
        path = f"{prefix}/{name}"
        if isinstance(value, Mapping):
            yield from _flattened(path, value)
        elif isinstance(value, str):
            yield path, encode_text(value)
        elif value is not None:
            array = np.asarray(value)
            yield path, array.astype(np.uint8) if array.dtype == bool else array


def _contents(result: Result) -> Group:
    features = list(_features(result))
    return {
        "requires": encode_text(features) if features else None,
        "problem": _problem(result.problem),
        "lyapunov": {
            "P": result.P,
            "equilibrium": result.equilibrium,
            "level": result.level,
            "order": result.order,
            "whole_roi": result.whole_roi,
            "inner_scale": result.inner_scale,
            "settles_within": result.settles_within,
            "epsilon": result.epsilon,
            "local_matrix": result.local_matrix,
        },
        "proof": result.proof and _proof(result.proof),
        "margin": result.margin and _margin(result.margin),
        "report": {
            "reason": result.reason,
            "seconds": result.seconds,
            "boxes": result.boxes,
            "interrupted": result.interrupted,
            "roa_volume": result.roa_volume,
            "roi_volume": result.roi_volume,
            "paper_level": result.paper_level,
            "coverage": result.coverage,
            "failed_at": result.failed_at,
            "failed_values": result.failed_values,
            "failed_by": result.failed_by,
            "samples": result.samples,
            "strays": result.strays,
        },
        "iterations": _log(result.log, len(result.problem.near)),
        "trials": _trials(result.trials) if result.trials else None,
    }


def _proof(proof: Proof | Parts) -> Group:
    if not isinstance(proof, Parts):
        return proof_group(proof)
    parts = (_contents(part) | {"status": str(part.status)} for part in proof.results)
    return {"kind": "parts", "parameter": proof.parameter, "parts": dict(enumerate(parts))}


def _margin(margin: Margin) -> Group:
    ends = {"proved": margin.proved, "simulated": margin.simulated}
    arrays = {name: np.array(pair, dtype=np.float64) for name, pair in ends.items() if pair}
    return {"kind": margin.kind, "subject": margin.subject, "rest": margin.rest} | arrays


def _features(result: Result) -> Iterator[str]:
    modes = result.problem.modes
    if any(mode.exact_c is not None or mode.region.exact_h is not None for mode in modes):
        yield "exact-constants"
    problem = result.problem
    if problem.dynamics is not None:
        yield "equations"
    if any(graph and graph.is_smooth for graph in (*problem.graphs, problem.lyapunov)):
        yield "smooth"
    if problem.angles:
        yield "angles"
    if any(mode.guard for mode in modes):
        yield "guards"
    if problem.steady_input is not None:
        yield "steady-input"
    if result.ground.decrease_on == "region":
        yield "chart"
    if problem.is_robust:
        yield "robust"
    if problem.hold is not None:
        yield "flow"
    if (result.inner_scale or 0.0) > result.scale:
        yield "wide-core"
    if (
        isinstance(proof := result.proof, LyapunovProof | TargetProof)
        and proof.growth
        and proof.growth.slices
    ):
        yield "slices"
    present = {
        "require": problem.require,
        "memory": len(problem.memory),
        "free": problem.free,
        "jumps": any(graph.has_jumps for graph in problem.graphs),
        "goal": problem.goal,
        "target": isinstance(proof, TargetProof),
        "sinc": any(x.function == "sinc" for graph in problem.graphs for x in graph.layers),
        "constants": problem.constants,
        "rounding": problem.uncertainty and len(problem.uncertainty.rounding.lower),
        "failing-start": isinstance(proof, FailingStart),
        "parts": isinstance(proof, Parts),
        "margin": result.margin,
        "own-v": problem.lyapunov,
        "storey": result.storey,
    }
    yield from (name for name, is_there in present.items() if is_there)


def _problem(problem: Problem) -> Group:
    source = problem.source
    return {
        "name": problem.name,
        "states": encode_text(problem.states),
        "inputs": None if problem.inputs is None else encode_text(problem.inputs),
        "dynamics": None if problem.dynamics is None else {"layers": _layers(problem.dynamics)},
        "angles": np.array(problem.angles, dtype=np.int64) if problem.angles else None,
        "plant": dict(enumerate(map(_mode, problem.modes))),
        "controller": {
            "layers": _layers(problem.network),
            "remove_offset": problem.remove_offset,
            "steady_input": problem.steady_input,
            "limits": None if problem.limits is None else _set(problem.limits),
            "keep_in_roi": problem.keep_in_roi,
        },
        "roi": _set(problem.roi),
        "unscaled_roi": _set(problem.unscaled_roi),
        "scale": float(problem.scale),
        "near": problem.near,
        "within": problem.within,
        "settle": problem.settle,
        "hold": problem.hold,
        "uncertainty": None if problem.uncertainty is None else _uncertainty(problem.uncertainty),
        "require": _requirements(problem.require) if problem.require else None,
        "memory": problem.memory if len(problem.memory) else None,
        "delay": problem.delay or None,
        "goal": problem.goal and {"F": problem.goal.F, "h": problem.goal.h},
        "lyapunov": problem.lyapunov and {"layers": _layers(problem.lyapunov)},
        "recalled": problem.recalled or None,
        "free": {"axes": tuple(problem.free), "states": encode_text(tuple(problem.free.values()))}
        if problem.free
        else None,
        "order": problem.order,
        "settings": json.dumps(asdict(problem.settings), default=lambda value: value.tolist()),
        "expect": problem.expect,
        "warnings": encode_text(problem.warnings),
        "spec": {
            "path": source.path,
            "text": source.text,
            "files": encode_text(source.hashes.keys()),
            "sha256": encode_text(source.hashes.values()),
            "scale": float(source.scale),
            "order": source.order,
            "output": source.output,
            "equations": encode_text(source.equations) if source.equations else None,
            "sampling": source.sampling or "",
            "exactly_sampled": source.is_exactly_sampled or None,
        },
    }


def _uncertainty(uncertainty: Uncertainty) -> Group:
    group: Group = {"names": encode_text(uncertainty.names)}
    group["plant"] = None if uncertainty.plant is None else {"layers": _layers(uncertainty.plant)}
    group["constant"] = uncertainty.constant or None
    kinds = ("parameters", "noise", "disturbance", "rounding")
    ranges = {name: getattr(uncertainty, name) for name in kinds}
    return group | {name: asdict(ends) for name, ends in ranges.items() if len(ends.lower)}


def _requirements(require: Requirements) -> Group:
    always = (
        {name: getattr(limit, name) for name in ("text", "lower", "upper", "strict")}
        | {"layers": _layers(limit.graph)}
        for limit in require.always
    )
    numbers = {"band": require.band, "deadline": require.deadline, "decay": require.decay}
    return numbers | {"always": dict(enumerate(always))}


def _mode(mode: Mode) -> Group:
    exact = {"exact_c": mode.exact_c, "exact_h": mode.region.exact_h}
    group: Group = {
        "A": mode.A,
        "B": mode.B,
        "c": mode.c,
        "region": _set(mode.region),
        "name": mode.name,
    }
    group["guard"] = None if mode.guard is None else _set(mode.guard)
    return group | {name: exact_group(value) for name, value in exact.items() if value is not None}


def _set(polytope: Polytope) -> Group:
    return {"F": polytope.F, "h": polytope.h}


def _layers(network: Network) -> dict[int, Group]:
    return dict(enumerate(map(_layer, network.layers)))


def _layer(layer: Layer) -> Group:
    return {
        "sources": np.array([source for source, _ in layer.terms], dtype=np.int64),
        "weights": np.hstack([weights for _, weights in layer.terms]),
        "bias": layer.bias,
        "below": layer.below,
        "above": layer.above,
        "function": layer.function or None,
    }


def _log(log: Sequence[Iteration], n: int) -> Group:
    size = max((len(entry.candidate) for entry in log), default=n)
    candidates = np.full((len(log), size, size), np.nan)
    for padded, entry in zip(candidates, log, strict=True):
        padded[: len(entry.candidate), : len(entry.candidate)] = entry.candidate
    group: Group = {
        "order": np.array([entry.order for entry in log], dtype=np.int64),
        "candidate": candidates,
        "counterexample": _states([entry.counterexample for entry in log], n),
        "maximiser": _states([entry.maximiser for entry in log], n),
        "found_by": encode_text([entry.found_by for entry in log]),
    }
    for name in ("scale", "delta_v", "seconds", "optimum"):
        group[name] = np.array([getattr(entry, name) for entry in log], dtype=np.float64)
    return group


def _states(states: Sequence[Floats | None], n: int) -> Floats:
    return np.array([np.full(n, np.nan) if x is None else x for x in states]).reshape(-1, n)


def _trials(trials: Sequence[Trial]) -> Group:
    return {
        "scale": np.array([trial.scale for trial in trials], dtype=np.float64),
        "status": encode_text([trial.status for trial in trials]),
        "iterations": np.array([trial.iterations for trial in trials], dtype=np.int64),
        "seconds": np.array([trial.seconds for trial in trials], dtype=np.float64),
    }
