"""The user's own V: an ONNX file, an expression, or from Python a module."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..claims.storey import obstacle
from ..model.problem import Problem
from ..wording import counted
from .objects.modules import read_module
from .part import Part, Placed
from .syntax import schema
from .syntax.faults import Place
from .syntax.files import Folder

if TYPE_CHECKING:
    from .syntax.scope import Scope


def read_lyapunov(
    section: schema.Lyapunov | None,
    module: Any,
    states: Sequence[str],
    scope: Scope | None,
    place: Place,
    folder: Folder,
) -> Placed | None:
    """None if there is none, and after a fault. `states` are their labels, if those are known."""
    section = section or schema.Lyapunov()
    forms = {"onnx": section.onnx, "function": section.function, "module": module}
    classes = {"class": section.class_, "order": section.order}
    given = [key for key, value in (forms | classes).items() if value is not None]
    if section.output is not None and section.onnx is None and (place / "onnx").sound:
        (place / "output").expected("`onnx` beside it", "none")
    if not (given and given[0] in forms and states and place.sound):
        return None
    if given[1:]:
        (place / given[1]).expected(f"either `{given[0]}` or `{given[1]}`", "both")
        return None
    here = place / given[0]
    part: Part | None = None
    with here.catching():
        if section.onnx is not None:
            part = _from_onnx(section.onnx, section.output, here, folder)
        elif module is not None:
            part = read_module(module, [len(states)], "")
        elif scope is not None:
            wanted = "a state, a parameter or a `let` of those"
            part = scope.build([section.function], here, states, wanted=wanted, listed=False)
    if part is None:
        return None
    if (sizes := (part.network.inputs, part.network.outputs)) != (len(states), 1):
        found = f"one with {counted(sizes[0], 'input')} and {counted(sizes[1], 'output')}"
        wanted = f"a V with {counted(len(states), 'input')} (one for each state) and 1 output"
        here.expected(wanted, found)
        return None
    return part, here


def _from_onnx(name: str, output: int | str | None, place: Place, folder: Folder) -> Part | None:
    from .onnx import read_controller

    model = read_controller(folder.find(name), output)
    for file in model.files:
        folder.note(file)
    if output is None and len(model.output_names) > 1:
        found = f"{len(model.output_names)} outputs; say which is V by `lyapunov.output`"
        place.expected("a V with 1 output", found)
        return None
    return model


def check_lyapunov(problem: Problem, place: Place) -> None:
    """Record a fault if the user's V cannot go with the rest."""
    if problem.lyapunov is not None and (cause := obstacle(problem)):
        place.expected(f"a V of your own without {cause}", "one with that")
