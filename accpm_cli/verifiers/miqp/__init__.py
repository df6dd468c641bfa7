"""The paper's verifier: Delta V is maximised by a mixed-integer quadratic programme.

Its answers are only as good as a solver's tolerances, so they guide the search and prove nothing.
"""

from .scope import require_suited
from .verifier import Miqp, Optimum, licensed, require

__all__ = ["Miqp", "Optimum", "licensed", "require", "require_suited"]
