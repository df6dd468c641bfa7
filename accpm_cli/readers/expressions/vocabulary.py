"""The functions of an expression, and how other languages spell them."""

_RESERVED = "sin cos tan atan exp log sqrt tanh sigmoid abs min max clip"
RESERVED = tuple(_RESERVED.split())
"""A spec cannot give these names a meaning. Any other is a function only where it is called."""

_OF_ONE = "asin acos sinh cosh log10 log2 softplus relu sinc square transpose norm array"
_OF_ONE += " sign floor ceil round"
_OF_TWO = "atan2 hypot pow dot cross solve mod"
ARGUMENTS = {
    **dict.fromkeys((*RESERVED, *_OF_ONE.split()), range(1, 2)),
    **dict.fromkeys(_OF_TWO.split(), range(2, 3)),
    **dict.fromkeys(("clip", "interp", "where"), range(3, 4)),
    **dict.fromkeys(("min", "max"), range(1, 2**16)),
    "previous": range(1, 3),
}
"""How many arguments each takes."""

PREFIX = r"(?:np|numpy|math|torch|jnp)\.(?:linalg\.)?"
_SPELLINGS = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2")},
    **{"ln": "log", "Abs": "abs", "Max": "max", "Min": "min", "fabs": "abs", "absolute": "abs"},
    **{"maximum": "max", "minimum": "min", "clamp": "clip", "power": "pow", "matmul": "dot"},
    **{"tensor": "array", "asarray": "array", "remainder": "mod", "Mod": "mod", "ceiling": "ceil"},
}
_HINTS = {
    "sat": "clip",
    "saturate": "clip",
    "interp1": "interp",
    "inv": "solve",
    "prev": "previous",
    "sgn": "sign",
}


def function_named(name: str) -> str | None:
    plain = name.rpartition(".")[2]
    plain = _SPELLINGS.get(plain, plain)
    return plain if plain in ARGUMENTS else None


def advice_on(name: str) -> str:
    """For a function that is not known. One that merely looks alike would mean something else."""
    plain = name.rpartition(".")[2].lower()
    for known in ARGUMENTS:
        if sorted(known) == sorted(_HINTS.get(plain, plain)):
            return f"did you mean '{known}'?"
    return "the manual lists the functions; to multiply, write *"
