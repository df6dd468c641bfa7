"""How large a spec may be. Each limit is far above what can be proved, and cheap to test."""

from ...maths import arrays

MAX_SPEC_BYTES = 4 * 2**20
MAX_NESTING = 32
MAX_VALUES = 100_000
"""Of a spec with its aliases expanded, and of one matrix in a file."""
MAX_MATRIX_FILE_BYTES = 64 * 2**20
MAX_CSV_BYTES = 4 * 2**20

MAX_STATES = 64
MAX_INPUTS = 64
MAX_ORDER = 10
MAX_SUBSTEPS = 100
MAX_DEADLINE = 20_000
"""In steps."""
MAX_EXPRESSIONS = 1000
"""Of one list. An observation may be longer than the state."""
MAX_DEFINITIONS = 1000
"""The entries of `parameters`, and of `let`."""
MAX_MODES = 2000
MAX_FACETS = 2000
MAX_POINTS = 10_000
"""The vertices of one set, and the initial samples."""
MAX_SIMPLICES = 20_000
"""The boundary of a hull, as Qhull triangulates it; this can grow exponentially with the states."""

MAX_MAGNITUDE = arrays.MAX_MAGNITUDE

MAX_UNCERTAIN = 60
"""Parameters and entries of noise and disturbance. Each is one more axis of every box."""
