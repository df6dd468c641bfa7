"""A plant of matrices, in one mode or several."""

from dataclasses import replace

import numpy as np

from ...maths.arrays import Floats
from ...maths.polytope import Polytope
from ...model.problem import Mode
from ..geometry.sets import Space, read_set
from ..matrices.arrays import Compute, read_array
from ..matrices.shape import Matrix, Shape, Square
from ..syntax import schema
from ..syntax.capacity import MAX_INPUTS, MAX_STATES
from ..syntax.faults import Faults, Place
from ..syntax.files import Folder


class ModeReader:
    """Reads the modes in turn. The first sound A and B fix the sizes for the rest of the spec."""

    def __init__(self, folder: Folder, inputs: int | None, compute: Compute) -> None:
        """`inputs` is how many the controller gives: 0 if there is none, and None if unknown."""
        self._folder, self._compute = folder, compute
        self._columns = "input" if inputs is None else "output of the controller"
        self.states: int | None = None
        self.inputs = inputs

    def read(self, plant: schema.Plant, place: Place) -> tuple[Mode, ...] | None:
        """The modes; None after a fault."""
        modes = self._modes(plant, place)
        sound = tuple(mode for mode in modes if mode is not None)
        return sound if modes and len(sound) == len(modes) else None

    def _modes(self, plant: schema.Plant, place: Place) -> list[Mode | None]:
        if plant.modes is None:
            return [self._mode(plant, plant.domain, place, "domain")]
        for key in ("A", "B", "c", "domain"):
            if getattr(plant, key) is not None:
                (place / key).expected(f"either `modes` or `{key}`", "both")
        modes = []
        for index, section in enumerate(plant.modes):
            here = place / "modes" / index
            mode = self._mode(section, section.region, here, "region")
            if section.region is None and len(plant.modes) > 1:
                (here / "region").expected("the set in which this mode acts", "nothing")
            sound = mode is not None and (here / "region").sound
            modes.append(replace(mode, name=section.name) if mode and sound else None)
        return modes

    def _mode(
        self, section: schema.Dynamics, where: schema.Set | None, place: Place, key: str
    ) -> Mode | None:
        A = self._state_matrix(section, place / "A")
        B = self._input_matrix(section, place / "B")
        states = Space(self.states, "state")
        c: Floats | None = np.zeros(self.states or 0)
        if section.c is not None:
            c = self._array(section.c, states.point, place / "c")
        region = self._region(where, states, place / key)
        if A is None or B is None or c is None or region is None:
            return None
        return Mode(A, B, c, region)

    def _region(self, section: schema.Set | None, states: Space, place: Place) -> Polytope | None:
        """A set of states; or of (x, u), if it can be read only as that."""
        if self.states and self.inputs and place.sound:
            for space in (states, Space(self.states + self.inputs, "state and input")):
                if region := read_region(
                    section, space, replace(place, faults=Faults()), self._folder
                ):
                    return region
        return read_region(section, states, place, self._folder)

    def _state_matrix(self, section: schema.Dynamics, place: Place) -> Floats | None:
        n = self.states
        shape: Shape = Square() if n is None else Matrix(n, n, "as in the modes above")
        A = self._array(section.A, shape, place)
        if A is None:
            return None
        if len(A) > MAX_STATES:
            place.expected(f"at most {MAX_STATES} states (the limit)", f"{len(A):,}")
            return None
        self.states = len(A)
        return A

    def _input_matrix(self, section: schema.Dynamics, place: Place) -> Floats | None:
        if self.inputs == 0:
            if section.B is not None:
                (Place(place.faults) / "controller").expected(
                    "this section, since the plant has a `B`", "nothing"
                )
            return np.zeros((self.states or 0, 1))
        why = f"a row for each state, a column for each {self._columns}"
        if self.inputs and self.states and place.sound:
            rows, scratch = Matrix(self.states, None), Place(Faults())
            given = read_array(section.B, rows, scratch, self._folder, compute=lambda *_: 0.0)
            why += "" if given is None else some_outputs(given.shape[1], self.inputs)
        B = self._array(section.B, Matrix(self.states, self.inputs, why), place)
        if B is None or self.states is None:
            return None
        if B.shape[1] > MAX_INPUTS:
            place.expected(f"at most {MAX_INPUTS} inputs (the limit)", f"{B.shape[1]:,}")
            return None
        self.inputs = B.shape[1]
        return B

    def _array(self, value: object, shape: Shape, place: Place) -> Floats | None:
        return read_array(value, shape, place, self._folder, compute=self._compute)


def some_outputs(inputs: int, outputs: int) -> str:
    """Advice, if the controller gives more numbers than the plant takes."""
    if inputs >= outputs:
        return ""
    first = ", ".join(f"y{index + 1}" for index in range(min(inputs, 3))) + ", ..." * (inputs > 3)
    return f"; if the first are a policy's mean, set `controller.action: [{first}]`"


def read_region(
    section: schema.Set | None, states: Space, place: Place, folder: Folder
) -> Polytope | None:
    """Where a mode acts, by default everywhere; None after a fault."""
    if section is None:
        return Polytope.everything(states.size or 0)
    return read_set(section, states, place, folder, holding=True)
