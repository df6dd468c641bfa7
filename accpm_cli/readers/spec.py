"""Problems from spec files and from arrays."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..model.problem import Problem, Source
from .assemble import Given, assemble
from .objects.modules import is_module
from .objects.state_space import unpacked
from .objects.symbols import without_symbols
from .roi import rescaled
from .syntax import schema
from .syntax.capacity import MAX_SPEC_BYTES
from .syntax.document import Document, Unreadable
from .syntax.faults import Faults, Place, describe
from .syntax.files import Folder, decode, is_unicode, read_bytes
from .syntax.validate import validate

_Section = Mapping[str, Any]
_TELLING_KEYS = ("plant", "roi", "lyapunov", "onnx")
_GUESSED = "the spec was read as Windows-1252; if its labels look wrong, save it as UTF-8"
_EXPECT = re.compile(r"""(?:^|[{,]\s*+|(?="))["']?expect["']?[ \t]*:[ \t]*["']?([\w-]+)""", re.M)


def load_spec(path: str | os.PathLike[str]) -> Problem:
    """Read a YAML or JSON spec and the files that it names.

    Raises one `InputError` that lists every fault, each as `file:line: key: what is wrong`.
    """
    file, name = Path(path), os.fspath(path)
    folder = Folder(file.parent)
    try:
        content = folder.read(file, MAX_SPEC_BYTES)
        text = decode(content)
        document = Document(text)
    except Unreadable as error:
        raise InputError(f"{name}:{error.line}: {error}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if not isinstance(document.data, Mapping):
        raise InputError(
            f"{name}:1: expected a spec with the keys plant, controller and roi, "
            f"found {describe(document.data)}"
        )
    faults = Faults(name, document.line_of)
    for keys, line, first in document.repeats:
        faults.add(keys, f"expected each key once, found this one repeated from line {first}", line)
    try:
        problem = assemble(document.data, Place(faults), folder, Source(name, text), _title(file))
    except InputError as error:
        if str(error).replace(name, "").isascii() or is_unicode(content):
            raise
        raise InputError(f"{error}\n{name}: {_GUESSED}") from None
    labels = [
        str(document.data.get("name")),
        *problem.states,
        *(mode.name for mode in problem.modes),
    ]
    labels += [*(problem.inputs or ()), *problem.source.equations]
    if "".join(labels).isascii() or is_unicode(content):
        return problem
    return replace(problem, warnings=(*problem.warnings, _GUESSED))


def _title(file: Path) -> str:
    """A spec called spec.yaml is told from others by its folder."""
    folder = Path(os.path.abspath(file)).parent.name
    return folder if file.stem.lower() == "spec" and folder else file.stem


def make_problem(
    *,
    plant: Any,
    controller: Any = None,
    roi: _Section,
    equilibrium: _Section | None = None,
    lyapunov: Any = None,
    solver: _Section | None = None,
    name: str = "problem",
    states: Sequence[str] | None = None,
    inputs: Sequence[str] | None = None,
    expect: str | None = None,
    require: _Section | None = None,
    goal: _Section | None = None,
) -> Problem:
    """Build a problem from a spec's sections, with the same checks as for a file.

    Matrices may be lists, arrays or tensors, and are copied. Paths start from the current folder.
    In place of `onnx`, the controller may have `layers`: the pairs (W, b) of a ReLU network whose
    last layer is linear, with W (outputs, inputs) and b (outputs,) or None. A plant with no input
    has no controller.

    The plant may be a linear system of python-control or SciPy, or hold one as its `system`.
    The controller may be a `torch.nn.Module`, or hold one as its `module`, and so may
    `lyapunov`. An expression may be SymPy's.
    """
    faults, layers, module = Faults(), None, None
    plant, outputs, notes = unpacked(plant, Place(faults) / "plant")
    faults.raise_any()
    if is_module(controller):
        controller = {"module": controller}
    if isinstance(controller, Mapping):
        controller = dict(controller)
        layers, module = controller.pop("layers", None), controller.pop("module", None)
    lyapunov, V = {"module": lyapunov} if is_module(lyapunov) else lyapunov, None
    if isinstance(lyapunov, Mapping):
        lyapunov = dict(lyapunov)
        V = lyapunov.pop("module", None)
    sections = {
        "name": name,
        "states": states,
        "inputs": inputs,
        "plant": plant,
        "controller": controller,
        "equilibrium": equilibrium,
        "roi": roi,
        "require": require,
        "goal": goal,
        "lyapunov": lyapunov,
        "solver": solver,
        "expect": expect,
    }
    sections = without_symbols(sections, Place(faults))
    faults.raise_any()
    given = Given(layers, module, outputs, V)
    problem = assemble(sections, Place(faults), Folder(Path()), Source(), name, given)
    return replace(problem, warnings=(*problem.warnings, *notes))


def override(
    problem: Problem,
    *,
    scale: float | None = None,
    order: int | None = None,
    verifier: str | None = None,
    learner: str | None = None,
    time_limit: float | None = None,
) -> Problem:
    """The problem with other values, checked as a spec's are. None keeps a value."""
    solver = {"verifier": verifier, "learner": learner, "time_limit": time_limit}
    faults = Faults()
    sections = {"roi": {"scale": scale}, "lyapunov": {"order": order}, "solver": solver}
    spec = validate(sections, faults)
    faults.raise_any()
    given = spec.model_dump(exclude_unset=True)
    settings = replace(problem.settings, **given["solver"])
    timed = problem.has_time_limit or time_limit is not None
    problem = replace(problem, settings=settings, has_time_limit=timed, **given["lyapunov"])
    return problem if scale is None else rescaled(problem, given["roi"]["scale"])


def spec_schema() -> dict[str, Any]:
    """The JSON Schema of a spec."""
    return schema.Spec.model_json_schema()


def looks_like_spec(path: str | os.PathLike[str]) -> bool:
    """Whether a search of a folder should take this file for a spec, even a broken one."""
    file = Path(path)
    if file.suffix.lower() not in (".yaml", ".yml", ".json") or file.is_dir():
        return False
    text = ""
    try:
        text = decode(read_bytes(file, MAX_SPEC_BYTES))
        data = Document(text).data
    except InputError:
        # To pass over a damaged spec in silence is worse than to report a stranger. But a large
        # JSON file is most likely some program's output.
        return file.suffix.lower() != ".json" or any(f'"{key}"' in text for key in _TELLING_KEYS)
    if not isinstance(data, Mapping):
        return data is None
    controller = data.get("controller")
    keys = {*data, *(controller if isinstance(controller, Mapping) else ())}
    return not keys.isdisjoint(_TELLING_KEYS)


def expected_status(path: str | os.PathLike[str]) -> str:
    """A spec's `expect`, even if the spec cannot be loaded; `certified` if it has no valid one."""
    text = ""
    try:
        text = decode(read_bytes(Path(path), MAX_SPEC_BYTES))
        data = Document(text).data
        value = data.get("expect") if isinstance(data, Mapping) else None
    except InputError:
        match = _EXPECT.search(text)
        value = match[1] if match else None
    spec = validate({"expect": value}, Faults())
    return spec.expect
