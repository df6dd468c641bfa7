"""`lyap init`."""

import os
import shlex
from pathlib import Path

from ...errors import InputError
from ..output.report import Exit, Report
from ..system.files import make_folder

EXAMPLES = {
    "arm": "arm/spec.yaml",
    "double_integrator": "double_integrator/piecewise.yaml",
    "double_integrator/quadratic": "double_integrator/quadratic.yaml",
    "double_integrator/projected": "double_integrator/projected.yaml",
    "pendulum": "pendulum/spec.yaml",
    "pendulum_wall": "pendulum_wall/piecewise.yaml",
    "pendulum_wall/quadratic": "pendulum_wall/quadratic.yaml",
    "recurrent": "recurrent/spec.yaml",
    "thrusters": "thrusters/spec.yaml",
}


def init(folder: Path, example: str) -> Report:
    """Write an example into a folder. A file that is there already is never replaced."""
    name = example.lower().replace("-", "_").removesuffix("/piecewise")
    if name not in EXAMPLES:
        raise InputError(f"there is no example '{example}': choose from {', '.join(EXAMPLES)}")
    source = _shipped() / EXAMPLES[name]
    spec, controller = folder / "spec.yaml", folder / "controller.onnx"
    contents = {
        spec: source.read_bytes(),
        controller: source.with_name(controller.name).read_bytes(),
    }
    try:
        missing = [path for path, content in contents.items() if not _holds(path, content)]
        make_folder(folder)
        for path in missing:
            with path.open("xb") as file:
                file.write(contents[path])
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from None
    lines = [
        f"{spec} and {controller} hold the example {name}.",
        f"Next: lyap roa {shlex.quote(str(spec))}",
    ]
    return Report(Exit.OK, {"spec": str(spec), "controller": str(controller)}, lines)


def _shipped() -> Path:
    """The examples' folder. A wheel carries it inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parents[2]
    return package / "examples" if (package / "examples").is_dir() else package.parent / "specs"


def _holds(path: Path, content: bytes) -> bool:
    """Whether the file is there with this content. One with other content is the user's."""
    if not os.path.lexists(path):
        return False
    if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
        return True
    raise InputError(f"{path} exists already, and was left as it is: choose another folder")
