"""How far something may go while every state of the ROI stays certified."""

from __future__ import annotations

from dataclasses import dataclass

from ..maths.arrays import Floats
from ..wording import in_full

KINDS = ("scale", "gain", "delay", "settling", "parameter", "peak")


@dataclass(frozen=True, eq=False)
class Margin:
    """The result's problem has the `proved` range in it, and the checker holds the two together."""

    kind: str
    subject: str = ""
    """The parameter's name, or the expression whose peak it is."""
    proved: tuple[float, float] | None = None
    simulated: tuple[float | None, float | None] = (None, None)
    """Where simulation first fails, on each side. No claim depends on it."""
    rest: Floats | None = None
    """For the gain: the equilibrium's input."""

    @property
    def name(self) -> str:
        return f"peak of {self.subject}" if self.kind == "peak" else self.subject or self.kind

    def in_words(self) -> str:
        """What is proved, as a clause."""
        assert self.proved is not None
        low, high = map(in_full, self.proved)
        return {
            "scale": f"that holds for every scale up to {high}",
            "gain": f"that holds for every constant gain from {low} to {high}",
            "delay": f"that holds for every delay from {low} to {high} samples",
            "settling": f"the settling takes at most {high}",
            "parameter": f"that holds for every constant {self.subject} from {low} to {high}",
            "peak": f"{self.subject} stays between {low} and {high}",
        }[self.kind]
