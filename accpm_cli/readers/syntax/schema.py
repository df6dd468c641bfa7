"""The keys of a spec.

Every key may be absent here, so that a spec with faults can be read on to find its other faults.
The reader of each section reports the keys that it misses.
"""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, WrapValidator, model_validator

from ...model.problem import Settings, Task
from .capacity import MAX_DEADLINE, MAX_INPUTS, MAX_MODES, MAX_ORDER, MAX_STATES, MAX_SUBSTEPS
from .kinds import (
    Array,
    Definitions,
    Equations,
    Exact,
    Expressions,
    Flag,
    Names,
    Output,
    Parameters,
    Positive,
    Text,
    choice,
    list_of,
    to_flag,
    whole,
    whole_schema,
)

SPARE_KEYS = r"^(x-|\$schema$)"
"""Top-level keys that are ignored: a home for anchors, and an editor's link to the schema."""

DEFAULT_TOLERANCE = 1e-4

Method = Literal["zoh", "euler", "rk4", "exact"]
Arithmetic = Literal["real", "float32"]
Class = Literal["quadratic", "piecewise-quadratic", "auto"]
Verifier = Literal["boxes", "gurobi", "scip"]
Learner = Literal["newton", "clarabel", "mosek"]
Cuts = Literal["deep", "neutral"]
Command = Literal["verify", "roa", "roa-scale", "roa-level", "roa-grow"]
Expect = Literal["certified", "infeasible", "unstable", "no-equilibrium", "unknown", "error"]


def _key(description: str, default: Any = None, **options: Any) -> Any:
    return Field(default, description=description, **options)


def _requires(*keys: str) -> ConfigDict:
    return ConfigDict(json_schema_extra={"required": list(keys)})


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, data: object) -> dict[str, Any]:
        """A known key with no value is as good as absent."""
        known = cls.known_keys()
        if not isinstance(data, Mapping):
            raise ValueError(f"a mapping with keys among {', '.join(known)}")
        return {str(k): value for k, value in data.items() if value is not None or k not in known}


class Set(Section):
    """A convex set: `lower` and `upper`, or `F` and `h`, or `vertices`."""

    lower: Array = _key("The least value of each coordinate; -.inf for none.")
    upper: Array = _key("The greatest value of each coordinate; .inf for none.")
    F: Array = _key("The matrix of F x <= h, with a row for each half-space.")
    h: Array = _key("The vector of F x <= h.")
    vertices: Array = _key("Points, one to a row. The set is their convex hull.")


class Range(Section):
    """A box of values. Any of them may occur, at each step anew."""

    model_config = _requires("lower", "upper")

    lower: Array = _key("The least value for each state.")
    upper: Array = _key("The greatest value for each state.")


class Dynamics(Section):
    A: Array = _key("The state matrix of x+ = A x + B u + c.")
    B: Array = _key("The input matrix, with a column for each input. Absent with no controller.")
    c: Array = _key("The constant term. Default: zero.")


class Mode(Dynamics):
    """One affine piece of the plant."""

    model_config = _requires("A")

    name: Text = _key("A label for messages and plots.", "")
    region: Set | None = _key("Where this mode acts: a set of states, or of (x, u).")


class Continuous(Section):
    """The input is held between samples. It makes A, B and c rates."""

    model_config = _requires("sample_time")

    sample_time: Exact | None = _key("The time between two steps.")
    method: Annotated[Method, choice(get_args(Method))] | None = _key(
        "exact is the differential equation itself, and the default for `rates`. The others "
        "sample it. Default for matrices: zoh."
    )
    substeps: Annotated[int, whole(1, MAX_SUBSTEPS), whole_schema(1, MAX_SUBSTEPS)] = _key(
        "The steps of euler or rk4 in one sample time, over which the input is held.", 1
    )


class Unsampled(Continuous):
    """`continuous: true`."""


def _continuous(value: object, handler: Callable[[object], object]) -> object:
    if isinstance(value, Mapping):
        return handler(value)
    try:
        return Unsampled() if to_flag(value) else None
    except ValueError:
        raise ValueError("true, or a mapping with `sample_time` and perhaps `method`") from None


class Plant(Dynamics):
    """One of: A, B and c; `modes`; `next`; `rates`; `onnx`."""

    parameters: Parameters | None = _key(
        "Named numbers, for every number and expression. One that is uncertain has a range."
    )
    let: Definitions | None = _key("Named expressions. They may be vectors or matrices.")
    next: Equations | None = _key("An expression for each state at the next step.")
    rates: Equations | None = _key("An expression for each state's derivative in time.")
    onnx: Text | None = _key(
        "An ONNX file that maps [x; u] to the next state, or with `continuous` to the rates."
    )
    residual: Flag = _key("The ONNX file gives the change of the state.", False)
    angles: Annotated[list[Text], list_of("states", MAX_STATES, 0)] | None = _key(
        "The states in which the loop has the period 2 pi."
    )
    domain: Set | None = _key("Where a plant without modes is valid. Default: all of space.")
    modes: Annotated[list[Mode], list_of("modes", MAX_MODES)] | None = _key(
        "The pieces of a piecewise-affine plant. Their regions must not overlap."
    )
    C: Array = _key("The controller reads C x. Default: the state.")
    disturbance: Range | None = _key(
        "What may be added to the next state; under continuous feedback, to the rates."
    )
    tolerance: Positive = _key(
        "Gaps and overlaps between regions up to this share of the ROI's half-width are mended.",
        DEFAULT_TOLERANCE,
    )
    continuous: Annotated[Continuous | None, WrapValidator(_continuous)] = _key(
        "The plant is a differential equation. With `true` the controller acts continuously.",
        json_schema_extra=lambda schema: schema["anyOf"].append({"type": "boolean"}),
    )


class Law(Section):
    """One piece of an explicit MPC law."""

    model_config = _requires("gain", "region")

    gain: Array = _key("The matrix of u = gain x + bias.")
    bias: Array = _key("The constant term. Default: zero.")
    region: Set | None = _key("Where this piece acts.")


class Controller(Section):
    """One of `onnx`, `gain` and `regions`, and what is done to its output."""

    onnx: Text | None = _key("The ONNX or NNet file, relative to the spec.")
    gain: Array = _key("The matrix of u = gain x + bias. Note the sign: for u = -K x it is -K.")
    bias: Array = _key("The constant term beside `gain`. Default: zero.")
    regions: Annotated[list[Law], list_of("regions", MAX_MODES)] | None = _key(
        "The pieces of an explicit MPC law."
    )
    output: Output | None = _key(
        "The name or index of the output to use. Default: the first, if it depends on the state."
    )
    noise: Range | None = _key("What may be added to the state that the controller measures.")
    observation: Expressions | None = _key("What the network reads. Default: the state.")
    action: Expressions | None = _key(
        "The plant's inputs, from the states and the network's outputs y1, y2, ... Default: those."
    )
    memory: Names | None = _key(
        "For a recurrent ONNX file: each hidden input, and the output that feeds it."
    )
    remove_offset: Flag = _key("Use pi(x) - pi(equilibrium.near).", False)
    steady_input: Array = _key("With remove_offset: the input at equilibrium.near. Default: 0.")
    limits: Set | None = _key("Project the input onto this set.")
    keep_in_roi: Flag = _key("Project the input so that the next state is in the ROI.", False)
    delay: Annotated[int, whole(0, MAX_STATES), whole_schema(0, MAX_STATES)] = _key(
        "The samples until the plant gets the input. Before that it gets the equilibrium's.", 0
    )
    arithmetic: Annotated[Arithmetic, choice(get_args(Arithmetic))] = _key(
        "float32 also covers the rounding of the deployed network.", "real"
    )


class Equilibrium(Section):
    """Where the loop is meant to settle."""

    near: Array = _key("The intended equilibrium. Default: the origin.")
    within: Array = _key(
        "How close the true one must be: a number, or one for each state. "
        "Default: 5% of the unscaled ROI's half-width on each axis."
    )
    settle: Array = _key(
        "Accept ending this close to `near`, in place of converging: a number, or one for each "
        "state. Default: `within` if the loop is uncertain."
    )
    free: Annotated[list[Text], list_of("states", MAX_STATES, 0)] | None = _key(
        "States of no concern. Nothing but their own and each other's equations may read them."
    )


class Roi(Set):
    """The region of interest: a bounded set around the equilibrium."""

    control_invariant: Flag = _key(
        "Take the set's largest control-invariant subset under `limits` (linear plants).", False
    )
    scale: Positive = _key("Stretch the set by this factor about equilibrium.near.", 1.0)


class Settling(Section):
    """From `steps` or `time` on, every path stays in the band."""

    model_config = _requires("band")

    band: Array = _key(
        "How far from equilibrium.near: a number, or one for each state, with .inf for any."
    )
    steps: Annotated[int, whole(0, MAX_DEADLINE), whole_schema(0, MAX_DEADLINE)] | None = _key(
        "The deadline, in steps."
    )
    time: Exact | None = _key("The deadline as a time, for a plant in continuous time.")


class Require(Section):
    """What must also hold of every certified path."""

    always: Expressions | None = _key(
        "Limits such as abs(u) <= 2, in states, inputs, `let`s and requested(input)."
    )
    settling: Settling | None = _key("A band, and the deadline for it.")
    decay: Positive | None = _key(
        "V falls by this share in each step, or at this rate under continuous feedback."
    )


class Lyapunov(Section):
    """The class of Lyapunov functions to search, or your own function."""

    class_: Annotated[Class, choice(get_args(Class))] | None = _key(
        "Default: auto, the lowest order up to 3 that works.", alias="class"
    )
    order: Annotated[int, whole(0, MAX_ORDER), whole_schema(0, MAX_ORDER)] | None = _key(
        "The future states in V: 0 for quadratic, and by default 1 for piecewise-quadratic."
    )
    onnx: Text | None = _key("Your own V: an ONNX file from the state to one number.")
    output: Output | None = _key("The name or index of V, if that file has several outputs.")
    function: Text | None = _key("Your own V: an expression in the states.")


class Solver(Section):
    """How to search. No claim depends on it."""

    verifier: Annotated[Verifier, choice(get_args(Verifier))] = _key(
        "What looks for counterexamples.", Settings.verifier
    )
    learner: Annotated[Learner, choice(get_args(Learner))] = _key(
        "What finds the analytic centre.", Settings.learner
    )
    cuts: Annotated[Cuts, choice(get_args(Cuts))] = _key(
        "neutral is the relaxed cut of the termination proof.", Settings.cuts
    )
    falsify: Flag = _key(
        "If false, each counterexample is the verifier's maximiser.", Settings.falsify
    )
    epsilon: Positive | None = _key(
        "The half-width of the box around the equilibrium. Default: computed."
    )
    initial_samples: Array = _key("States to start the learner from, one to a row.")
    max_iterations: Annotated[int, whole(1, 10**9), whole_schema(1, 10**9)] = _key(
        "The most candidates to propose.", Settings.max_iterations
    )
    time_limit: Positive = _key(
        "In seconds. For `lyap roa` the default is 60.", Settings.time_limit
    )
    seed: Annotated[int, whole(0, 2**53 - 1), whole_schema(0, 2**53 - 1)] = _key(
        "Seeds the sampling.", Settings.seed
    )


class Batch(Section):
    """What `lyap batch` does with this spec."""

    command: Annotated[Command, choice(get_args(Command))] = _key("The search.", Task.command)
    coverage: Positive | None = _key(
        "For roa and roa-grow: the share of the converging states that must be proved, up to 1."
    )


class Spec(Section):
    """A plant, its controller, and the region in which to prove the loop stable."""

    model_config = ConfigDict(
        title="lyap spec",
        json_schema_extra={
            "$schema": "https://json-schema.org/draft/2020-12/schema",
            "required": ["plant", "roi"],
            "patternProperties": {SPARE_KEYS: {}},
        },
    )

    name: Text | None = _key("Default: the file's name, or its folder's if that is `spec`.")
    states: Annotated[list[Text], list_of("labels", MAX_STATES)] | None = _key(
        "A label for each state, for expressions, messages and plots. Default: x1, x2, ..."
    )
    inputs: Annotated[list[Text], list_of("labels", MAX_INPUTS, 0)] | None = _key(
        "A label for each input. Default: u1, u2, ..."
    )
    plant: Plant | None = _key("Matrices in one mode or several, equations, or a network.")
    controller: Controller | None = _key(
        "What computes u from x. Absent if the plant has no input."
    )
    equilibrium: Equilibrium | None = _key("Where the loop is meant to settle.")
    goal: Set | None = _key("In place of an equilibrium: a set that every path is to enter.")
    roi: Roi | None = _key("The region of interest.")
    require: Require | None = _key("Limits along the paths, a settling time and a decay.")
    lyapunov: Lyapunov | None = _key("The class of Lyapunov functions.")
    solver: Solver | None = _key("How to search.")
    batch: Batch | None = _key("The search that `lyap batch` runs. Default: verify.")
    expect: Annotated[Expect, choice(get_args(Expect))] = _key(
        "The status that `lyap batch` counts as a pass.", "certified"
    )
