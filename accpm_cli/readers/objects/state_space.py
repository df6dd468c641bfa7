"""A plant that is a linear system of python-control or SciPy."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...maths.arrays import Floats
from ...model.network import Network
from ..syntax.faults import Place
from ..syntax.kinds import to_flag

_FAMILIES = {"control": ("InputOutputSystem",), "scipy.signal": ("lti", "dlti")}


@dataclass(frozen=True, eq=False)
class Outputs:
    """A system's y = C x + D u."""

    C: Floats
    D: Floats

    def read_by(
        self, network: Network, C: Floats | None, observed: bool, place: Place
    ) -> Floats | None:
        """The matrix whose rows the controller reads; None for the state or an `observation`.

        `C` is the one given beside the system. With neither, the controller's size must tell.
        """
        if C is None and not observed:
            if network.inputs != len(self.C):
                return None
            if len(self.C) == self.C.shape[1] and not self.D.any():
                wanted = "`C` beside the system, to say whether the controller reads its outputs"
                (place / "C").expected(wanted, "nothing, and the outputs are as many as the states")
            C = self.C
        if self.D.any() and (C is None or not self._avoids_input(C)):
            (place / "system").expected(
                "outputs that the input does not enter",
                "a D other than 0, which cannot be modelled; if the controller reads no such "
                "output, give `A` and `B` in place of the system",
            )
        return C

    def _avoids_input(self, C: Floats) -> bool:
        """Whether these rows can only mean the state, or outputs whose row of D is 0."""
        if _is_identity(C) and not _is_identity(self.C):
            return True
        entered = self.D.any(axis=1)
        matches = ((row == self.C).all(axis=1) for row in C)
        return all(same.any() and not (entered & same).any() for same in matches)


def _is_identity(C: Floats) -> bool:
    return np.array_equal(C, np.eye(C.shape[1]))


def is_system(value: object) -> bool:
    modules = ((sys.modules.get(name), kinds) for name, kinds in _FAMILIES.items())
    return any(
        isinstance(value, getattr(module, kind, ())) for module, ks in modules for kind in ks
    )


def unpacked(plant: Any, place: Place) -> tuple[Any, Outputs | None, list[str]]:
    """The `plant` section with matrices for a system; its outputs, if they matter; and warnings."""
    if is_system(plant):
        plant = {"system": plant}
    if not isinstance(plant, Mapping) or "system" not in plant:
        return plant, None, []
    section, system = dict(plant), plant["system"]
    del section["system"]
    notes = []
    if is_system(system) and hasattr(system, "to_ss") and not hasattr(system, "A"):
        try:
            system = system.to_ss()
        except (ValueError, NotImplementedError, TypeError, ImportError) as error:
            (place / "system").expected("a transfer function that has states", f"{error!s:.200}")
            return None, None, []
        notes = ["the plant is a transfer function, so the ROI is in the states of its `to_ss()`"]
    if not is_system(system) or not all(hasattr(system, key) for key in "ABCD"):
        wanted = "a linear system of python-control or SciPy"
        (place / "system").expected(
            wanted, f"a {type(system).__name__}, whose states are not known"
        )
        return None, None, []
    for key in (key for key in ("A", "B", "modes", "next", "rates", "onnx") if key in section):
        (place / key).expected(f"either `system` or `{key}`", "both")
    _check_time(system, _is_on(section.get("continuous")), place)
    A, B, C, D = (np.array(getattr(system, key)) for key in "ABCD")
    section |= {"A": A, "B": B if B.size else None}
    return section, None if _is_identity(C) and not D.any() else Outputs(C, D), notes


def _is_on(continuous: object) -> bool:
    """In any spelling that the schema takes. That judges whatever is no flag."""
    try:
        return to_flag(continuous)
    except ValueError:
        return continuous is not None


def _check_time(system: Any, sampled: bool, place: Place) -> None:
    # For continuous time SciPy has None, and python-control 0. There None means either.
    if system.dt is None and not type(system).__module__.startswith("scipy."):
        (place / "system").expected("a system in discrete or in continuous time", "dt=None")
    elif not system.dt and not sampled:
        wanted = 'True or a sample time, as in {"system": ..., "continuous": {"sample_time": 0.1}}'
        (place / "continuous").expected(wanted, "nothing, and the system is in continuous time")
    elif system.dt and sampled:
        (place / "continuous").expected("nothing, since the system is in discrete time", "this key")
