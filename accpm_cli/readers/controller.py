"""The `controller` section: a network or a gain, what it reads, how it acts, and its limits."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..model.network import Layer, Network
from ..model.wiring import rewired
from ..wording import counted
from .geometry.sets import Space, read_set
from .matrices.arrays import Compute, read_array
from .matrices.shape import Matrix, Vector
from .objects.modules import read_module
from .part import Part, Placed, Weights
from .routing import Controls, routed
from .syntax import schema
from .syntax.capacity import MAX_INPUTS
from .syntax.faults import Place, describe
from .syntax.files import Folder

if TYPE_CHECKING:
    from .syntax.scope import Scope

_FORMS = ("onnx", "gain", "regions")

Reading = tuple[Part | None, str | None]
"""The part is None after a fault."""


def _from_onnx(section: schema.Controller, place: Place, folder: Folder) -> Reading:
    """The network in the section's file, and the name of the output that was read."""
    if section.onnx is None:
        if all((place / key).sound for key in _FORMS):
            (place / "onnx").expected("the path of an ONNX file, or `gain` or `regions`", "nothing")
        return None, None
    if not ((place / "output").sound and (place / "memory").sound):
        return None, None
    with (place / "onnx").catching():
        path = folder.find(section.onnx)
        from .onnx import read_controller

        controller = read_controller(path, section.output, section.memory)
        for file in controller.files:
            folder.note(file)
        return controller, controller.output_name
    return None, None


def _from_layers(pairs: Any, place: Place, folder: Folder) -> Network | None:
    """A ReLU network from pairs of W (out, in) and b (out,) or None. The last layer is linear."""
    if not isinstance(pairs, list | tuple) or not pairs:
        place.expected("a list of pairs (W, b)", describe(pairs))
        return None
    layers: list[Layer] = []
    for index, pair in enumerate(pairs):
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            (place / index).expected("a pair (W, b)", describe(pair))
            return None
        shape = Matrix(None, layers[-1].width if layers else None, "W is (outputs, inputs)")
        W = read_array(pair[0], shape, place / index / "W", folder)
        if W is None:
            return None
        bias = np.zeros(len(W)) if pair[1] is None else pair[1]
        b = read_array(bias, Vector(len(W), "one for each row of W"), place / index / "b", folder)
        if b is None:
            return None
        layer = Layer.linear if index == len(pairs) - 1 else Layer.relu
        layers.append(layer(((index, W),), b))
    return Network(layers[0].terms[0][1].shape[1], tuple(layers))


def no_controller(states: int) -> Network:
    """For a plant with no input: one output, which is 0."""
    return Network(states, (Layer.linear(((0, np.zeros((1, states))),), np.zeros(1)),))


def hidden_state(chain: Sequence[Placed]) -> Sequence[str]:
    """A label for each entry of a recurrent network's."""
    return getattr(chain[-1][0], "hidden", ()) if chain else ()


def seen_and_given(chain: Sequence[Placed], place: Place) -> Network | None:
    """The network that has just been read, without any hidden state."""
    if not ((network := composed(chain, place)) and (k := len(hidden_state(chain)))):
        return network
    n, m = network.inputs - k, network.outputs - k
    return rewired(network, np.eye(n + k, n), np.eye(m, m + k))


def count_inputs(
    section: schema.Controller, network: Network | None, scope: Scope | None, place: Place
) -> int | None:
    """How many inputs the plant gets; None if a fault has hidden that."""
    if section.action is None or scope is None:
        return network.outputs if network and (place / "action").sound else None
    if (count := scope.count(section.action)) > MAX_INPUTS:
        wanted = f"at most {MAX_INPUTS} inputs (the limit)"
        (place / "action").expected(wanted, f"{count:,}")
        return None
    return count


def check_inputs(
    section: schema.Controller,
    network: Network | None,
    states: Space,
    scope: Scope | None,
    place: Place,
) -> None:
    """Record a fault unless the network reads as many numbers as it is given.

    `states` are the states, or the rows of C.
    """
    if network is None or not (place / "observation").sound:
        return
    if section.observation is not None and scope:
        if (given := scope.count(section.observation)) != network.inputs:
            wanted = f"{counted(network.inputs, 'expression')} (one for each input of the network)"
            (place / "observation").expected(wanted, str(given))
    elif states.size and network.inputs != states.size:
        wanted = f"a controller with {counted(states.size, 'input')} (one for each {states.axis})"
        found = f"one with {network.inputs}; if it reads something else, give `observation` or `C`"
        found += ", and for a hidden state `memory`" * (network.inputs > states.size)
        key = next((key for key in _FORMS if getattr(section, key) is not None), "layers")
        (place / key).expected(wanted, found)


def with_expressions(
    section: schema.Controller,
    chain: list[Placed],
    labels: tuple[Sequence[str], Sequence[str]],
    limits: Polytope | None,
    scope: Scope,
    place: Place,
) -> Controls:
    """The labels are those of the states and of the inputs."""
    from .expressions.tokens import as_name

    states, hidden = labels[0], hidden_state(chain)
    outputs = [
        f"y{j + 1}" for j in range(chain[-1][0].network.outputs - len(hidden) if chain else 0)
    ]
    if section.action is not None:
        scope.declare(outputs, "an output of the network", place / "action", listed=False)
    recalls = scope.recalls_in([*(section.observation or ()), *(section.action or ())])
    if hidden or recalls or scope.names_in(section.action or ()).keys() & map(as_name, states):
        is_sound = chain and place.sound and Place(place.faults, ("plant",)).sound
        return (
            routed(section, chain, (*labels, hidden), limits, scope, place)
            if is_sound
            else Controls([])
        )
    before: list[Placed] = []
    after: list[Placed] = []
    domains = []
    if section.observation is not None:
        here, wanted = place / "observation", "a state, a parameter or a `let` of those"
        if built := scope.build(section.observation, here, states, len(states), wanted=wanted):
            before, domains = [(built, here)], [built.domain]
    if section.action is not None and chain:
        wanted = f"a state, a parameter or one of the network's {counted(len(outputs), 'output')}"
        wanted = wanted if outputs[1:] else "a state, a parameter or the network's output y1"
        if built := scope.build(section.action, place / "action", outputs, wanted=wanted):
            after = [(built, place / "action")]
    wanted_parts = (section.observation is not None) + (section.action is not None)
    is_whole = chain and place.sound and len(before + after) == wanted_parts
    return Controls([*before, *chain, *after] if is_whole else [], domains)


def composed(chain: Sequence[Placed], place: Place) -> Network | None:
    """The parts' plain readings as one network; None if there is no part."""
    if not chain:
        return None
    with np.errstate(all="ignore"):
        whole = reduce(Network.then, (part.network for part, _ in chain))
    arrays = (a for layer in whole.layers for a in (layer.bias, *(W for _, W in layer.terms)))
    if not all(np.isfinite(array).all() for array in arrays):
        place.expected("weights that floats can hold with `observation` and `action`", "others")
    return whole


def read_limits(
    section: schema.Set | None, inputs: Space, place: Place, folder: Folder
) -> Polytope | None:
    return None if section is None else read_set(section, inputs, place, folder, may_be_flat=True)


def read_steady_input(
    section: schema.Controller, inputs: Space, place: Place, folder: Folder
) -> Floats | None:
    """None stands for 0."""
    if section.steady_input is None:
        return None
    if not section.remove_offset and (place / "remove_offset").sound:
        (place / "steady_input").expected("`remove_offset: true` beside it", "it alone")
    steady = read_array(section.steady_input, inputs.point, place / "steady_input", folder)
    return steady if steady is not None and steady.any() else None


def read_output_matrix(
    spec: schema.Spec, states: Space, compute: Compute, place: Place, folder: Folder
) -> Floats | None:
    """The plant's `C`, at `place`."""
    if spec.plant is None or spec.plant.C is None:
        return None
    if spec.controller is None:
        place.expected("a `controller` to read it", "none")
    elif spec.controller.observation is not None:
        place.expected("either `C` or `controller.observation`", "both")
    return read_array(spec.plant.C, states.rows, place, folder, compute=compute)


def affine(gain: Floats, bias: Floats | None = None) -> Network:
    return Weights.affine(gain, bias).network


def read_gain(
    section: schema.Controller | schema.Law, shape: Matrix, place: Place, folder: Folder
) -> Network | None:
    """u = gain x + bias. A flat list is one row, unless the shape says otherwise."""
    gain = read_array(section.gain, shape, place / "gain", folder)
    if gain is None or section.bias is None:
        return None if gain is None else affine(gain)
    size = Vector(len(gain), "one for each row of the gain")
    bias = read_array(section.bias, size, place / "bias", folder)
    return None if bias is None else affine(gain, bias)


def read_network(
    section: schema.Controller,
    layers: Any,
    place: Place,
    folder: Folder,
    module: tuple[Any, list[int]],
) -> tuple[list[Placed], str | None]:
    """The part, or none after a fault, and the name of the ONNX file's output.

    For an explicit law, its first piece stands in for the network.

    A `module` comes with the numbers of inputs that it may have: none, if the plant has a fault.
    """
    given = ["layers"] * (layers is not None) + ["module"] * (module[0] is not None)
    given += [key for key in _FORMS if getattr(section, key) is not None]
    form = given[0] if given else "onnx"
    for key in (*given[1:], *(["output"] if section.output is not None and form != "onnx" else [])):
        (place / key).expected(f"either `{form}` or `{key}`", "both")
    if section.memory is not None and form != "onnx":
        (place / "memory").expected("this key only beside `onnx`", f"it beside `{form}`")
    if section.bias is not None and form != "gain" and (place / "gain").sound:
        (place / "bias").expected("this key only beside `gain`", f"it beside `{form}`")
    part: Part | None = None
    network = output = None
    if form == "layers":
        network = _from_layers(layers, place / form, folder)
    elif form == "module":
        with (place / form).catching():
            part = read_module(*module) if module[1] else None
    elif form == "gain":
        network = read_gain(section, Matrix(None, None), place, folder)
    elif section.regions and form == "regions":
        network = read_gain(section.regions[0], Matrix(None, None), place / form / 0, folder)
    else:
        part, output = _from_onnx(section, place, folder)
    part = Weights(network) if network else part
    return [(part, place / form)] if part else [], output
