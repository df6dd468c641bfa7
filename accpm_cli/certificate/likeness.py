"""Whether a stored part of a problem is the spec's, but for how another machine rounds.

A reader that computes through BLAS or libm gets other last bits there. Each entry may differ by
what its own computation can lose, so no unit matters. A number that was only typed must be equal.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import PureWindowsPath

import numpy as np

from ..errors import InputError
from ..maths.arrays import Floats
from ..maths.polytope import Polytope
from ..maths.rational import Rational
from ..model.network import Layer, Network
from ..model.problem import Mode, Problem, Source
from ..model.requirements import Limit
from ..model.uncertainty import Range
from ..readers.geometry.ruler import Computed, Ruler
from ..readers.syntax.document import Document

_LIBM = re.compile(r"(sin|cos|tan|tanh|exp|log|sigmoid)\s*\(|(\^|\*\*)(?!\s*\d+(?![\d.]))")
_OF_CONSTANT = 2.0**-43
"""What a function's last bit can become in a coefficient, as in 1 - exp(-0.01)."""
_OF_SUM = 2.0**-44
"""What a sum of some hundred products can lose, as a share of its terms."""
_CANCELLED = 1e-10
"""A weight that differs by more than this share of itself is put down to terms that cancel only if
the loop was typed alike. The terms are gone, and the edit of a tiny weight would look the same."""
_MARGINS = 8
"""Two releases that mend one set put a facet no more than this many roundings apart."""
_SAMPLES = 64


@dataclass(frozen=True, eq=False)
class Likeness:
    """Each method takes a stored part, and then the spec's."""

    spec: Problem
    source: Source
    """The stored problem's. It never excuses more than a rounding."""

    @cached_property
    def _same_files(self) -> bool:
        """A problem from Python has no text, and its files do not hold all its numbers."""
        ours, theirs = self.source, self.spec.source
        return bool(theirs.text) and dict(ours.hashes) == dict(theirs.hashes)

    @cached_property
    def _same_loop_typed(self) -> bool:
        try:
            return bool(self.spec.source.text) and _typed(self.source) == _typed(self.spec.source)
        except InputError:
            return False

    @cached_property
    def _share(self) -> float:
        """Any number of a spec may be an expression in constants."""
        texts = (self.spec.source.text, *self.spec.source.equations)
        return _OF_CONSTANT if any(map(_LIBM.search, texts)) else 0.0

    def numbers(self, a: Floats | None, b: Floats | None, error: Floats | float = 0.0) -> bool:
        if a is None or b is None:
            return a is b
        if a.shape != b.shape:
            return False
        close = np.isfinite(b) & (np.abs(a - b) <= error + self._share * np.abs(b))
        return bool((close | (a == b)).all())

    def limits(self, a: Limit, b: Limit) -> bool:
        ends = (np.array([each.lower, each.upper]) for each in (a, b))
        return a.strict == b.strict and self.numbers(*ends) and self.graphs(a.graph, b.graph)

    def roundings(self, a: Range, b: Range) -> bool:
        """They are summed in floats, with more than this to spare."""
        return all(
            self.numbers(ours, theirs, _CANCELLED * np.abs(theirs))
            for ours, theirs in ((a.lower, b.lower), (a.upper, b.upper))
        )

    def error_of_default(self, distances: Floats | None) -> Floats | float:
        """For `within` and `settle`, by default a share of an ROI that may be computed."""
        if distances is None or not isinstance(self.spec.unscaled_roi, Computed):
            return 0.0
        return _CANCELLED * distances

    def slopes(self, a: Mode, b: Mode) -> bool:
        error = 0.0 if b.error is None else b.error[:, :-1]
        return a.A.shape == b.A.shape and self.numbers(np.c_[a.A, a.B], np.c_[b.A, b.B], error)

    def matrices(self, a: Mode, b: Mode) -> bool:
        error = 0.0 if b.error is None else b.error[:, -1]
        return (
            self.slopes(a, b)
            and self.numbers(a.c, b.c, error)
            and _within(a.shift, b.shift, error + self._share * np.abs(b.c))
        )

    def sets(self, a: Polytope | None, b: Polytope | None) -> bool:
        if a is None or b is None:
            return a is b
        if a.F.shape != b.F.shape or not np.isfinite([*a.F.flat, *a.h]).all():
            return False
        if a.equals(b):
            return True
        ours, theirs = np.c_[a.F, a.h], np.c_[b.F, b.h]
        error = self._share * np.abs(theirs)
        if not isinstance(b, Computed) or b.error is None:
            return self.numbers(a.F, b.F) and _within(a.exact[1], b.exact[1], error[:, -1])
        # Rows that tie but for a rounding may come in another order.
        error = error + b.error
        matches = np.array([(np.abs(row - theirs) <= error).all(axis=1) for row in ours])
        found = matches.any(axis=0).all() and matches.any(axis=1).all()
        return bool(found) and _within(a.exact[1], Rational.of(a.h), np.spacing(np.abs(a.h)))

    def mended_sets(self, a: Polytope, b: Polytope) -> bool:
        """Sets of states. Another release may have mended those of the same files differently."""
        if a.F.shape != b.F.shape or not np.isfinite([*a.F.flat, *a.h]).all():
            return False
        # A facet that was pulled in to the equilibrium took a mode away from all around it.
        ours, theirs = (each.slack(Rational.of(self.spec.near)).num for each in (a, b))
        if (theirs > 0).all() and not (ours > 0).all():
            return False
        return self.sets(a, b) or (self._same_files and self._mended_alike(a, b))

    def _mended_alike(self, a: Polytope, b: Polytope) -> bool:
        """Whether each facet of one stays within a few roundings of the other's, over the ROI."""
        ruler = Ruler.spanning(*self.spec.unscaled_roi.bounds)
        widths, centre = [np.abs(each.F) @ ruler.half for each in (a, b)], Rational.of(ruler.centre)
        turn = np.abs(ruler.directions(a.F) - ruler.directions(b.F)).sum(axis=1)
        shift = a.slack(centre).floats() / widths[0] - b.slack(centre).floats() / widths[1]
        return bool((turn + np.abs(shift) <= _MARGINS * ruler.margins(b) / widths[1]).all())

    def graphs(self, a: Network | None, b: Network | None, *, folded: bool = False) -> bool:
        """`folded` says that a reader may have summed the weights in floats."""
        if a is None or b is None:
            return a is b
        if list(map(_outline, a.layers)) != list(map(_outline, b.layers)):
            return False
        pairs = list(zip(a.layers, b.layers, strict=True))
        slopes = ((np.r_[p.below, p.above], np.r_[q.below, q.above]) for p, q in pairs)
        if not all(self.numbers(*pair) for pair in slopes):
            return False
        weights = [(_weights(p), _weights(q)) for p, q in pairs]
        if all(self.numbers(*pair) for pair in weights):
            return True
        if not folded:
            return False
        sizes = _signal_sizes(b, self._samples(b))
        for (ours, theirs), layer in zip(weights, b.layers, strict=True):
            read = np.concatenate([*(sizes[source] for source, _ in layer.terms), [1.0]])
            # The bias is left out of the row's terms, or a huge one would excuse any weight.
            terms = np.abs(theirs[:, :-1]) @ read[:-1]
            beside = np.divide(terms[:, None], read, out=np.zeros(theirs.shape), where=read > 0)
            error = _OF_SUM * (np.abs(theirs) + beside)
            if not self._same_loop_typed:
                error = np.minimum(error, _CANCELLED * np.abs(theirs))
            if not self.numbers(ours, theirs, error):
                return False
        return True

    def _samples(self, graph: Network) -> Floats:
        """Inputs (count, inputs) of the controller's or the plant's graph, from across the ROI."""
        spec = self.spec
        x = np.random.default_rng(0).uniform(*spec.roi.bounds, (_SAMPLES, len(spec.near)))
        return x if graph.inputs == x.shape[1] else np.c_[x, spec.network(x)]


def _typed(source: Source) -> object:
    """The sections that give the loop, and the hashes of the files that the spec names."""
    data, own = Document(source.text).data, PureWindowsPath(source.path or "").name
    keys = ("states", "inputs", "plant", "controller") if isinstance(data, Mapping) else ()
    return [data.get(key) for key in keys], {k: v for k, v in source.hashes.items() if k != own}


def _within(a: Rational, b: Rational, error: Floats) -> bool:
    return a.shape == b.shape and bool(((Rational.of(error) - abs(a - b)).num >= 0).all())


def _outline(layer: Layer) -> object:
    return layer.function, layer.bias.shape, [(source, W.shape) for source, W in layer.terms]


def _weights(layer: Layer) -> Floats:
    return np.column_stack([*(W for _, W in layer.terms), layer.bias])


def _signal_sizes(graph: Network, inputs: Floats) -> list[Floats]:
    """The largest magnitude of each source's entries. A kink counts as if it let all pass."""
    signals, shown = [inputs], [inputs]
    for layer in graph.layers:
        a = layer.bias + sum(signals[source] @ W.T for source, W in layer.terms)
        signals.append(layer.gated(a))
        shown.append(signals[-1] if layer.function else a)
    return [np.where(np.isfinite(each), np.abs(each), 0.0).max(axis=0) for each in shown]
