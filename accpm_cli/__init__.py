"""Prove that a neural-network controller stabilises its plant."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

__all__ = [
    "InputError",
    "Problem",
    "Progress",
    "Result",
    "Status",
    "__version__",
    "check",
    "load_certificate",
    "load_spec",
    "make_problem",
    "margin",
    "plot",
    "roa",
    "roa_grow",
    "roa_level",
    "roa_scale",
    "save_certificate",
    "verify",
]

if TYPE_CHECKING:
    from .api import check, margin, roa, roa_grow, roa_level, roa_scale, verify
    from .certificate.file.read import load_certificate
    from .certificate.file.write import save_certificate
    from .claims.result import Progress, Result, Status
    from .drawing.figure import plot
    from .errors import InputError
    from .model.problem import Problem
    from .readers.spec import load_spec, make_problem
else:
    # Each name is imported on first use, so that `lyap --help` loads nothing numerical.
    _HOMES = {
        "InputError": ".errors",
        "Problem": ".model.problem",
        "Progress": ".claims.result",
        "Result": ".claims.result",
        "Status": ".claims.result",
        "check": ".api",
        "load_certificate": ".certificate.file.read",
        "load_spec": ".readers.spec",
        "make_problem": ".readers.spec",
        "margin": ".api",
        "plot": ".drawing.figure",
        "roa": ".api",
        "roa_grow": ".api",
        "roa_level": ".api",
        "roa_scale": ".api",
        "save_certificate": ".certificate.file.write",
        "verify": ".api",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)

    def __dir__() -> list[str]:
        return __all__
