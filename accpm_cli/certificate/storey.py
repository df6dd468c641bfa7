"""The exact premises of the user's own V, once the region that it stands on is established."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..claims.escapes import robust_escapes
from ..claims.proof import LyapunovProof
from ..claims.result import Result
from ..claims.storey import obstacle, stepping_loops
from ..model.loop import Loop
from .faults import Invalid, require
from .obligations import Descends, Obligation, Subject
from .region import corners, covered_view, growth_obligations, require_whole_roi


def storey_obligations(result: Result, proof: LyapunovProof, loop: Loop) -> list[Obligation]:
    problem, storey, ground = result.problem, proof.storey, result.ground
    if storey is None or problem.lyapunov is None or result.level is None:
        raise Invalid("the spec's own V, or its level, is missing")
    require((cause := obstacle(problem)) is None, f"the spec's own V cannot go with {cause}")
    require(
        result.P is None and result.order is None and result.paper_level is None,
        "the file describes a quadratic V, and its level is that of the spec's own",
    )
    layers = problem.lyapunov.layers
    numbers = (a for x in layers for a in (x.bias, x.below, x.above, *(W for _, W in x.terms)))
    require(
        all(np.isfinite(a).all() for a in (*numbers, storey.walls.F, storey.walls.h))
        and layers[-1].is_linear
        and all(replace(x, function="").is_linear for x in layers if x.function),
        "the spec's own V, or a wall around its well, is not well formed",
    )
    assert result.region is not None
    above = result.region.storey
    assert above is not None
    require(
        storey.top > -math.inf and result.level <= above.height.level(storey.top),
        "the level is above the one that the spec's own V is proved to fall below",
    )
    require(0 < storey.centre <= storey.level, "the centre does not lie in the region around it")
    loops = stepping_loops(problem, loop, proof.origin, proof.unit)
    root = corners(problem.roi, proof)
    view = covered_view("storey", storey.tree, loops, root, storey.chart, storey.P, math.inf)
    ways_out = robust_escapes(loops, above.roi, np.eye(loop.n), math.inf)
    centre = Subject.of(loop, proof), result.inner_roi, storey.P, storey.centre
    found: list[Obligation] = [
        Descends(Subject.under(loops), storey.tree, view, above, ways_out, *centre)
    ]
    if proof.growth is not None:
        found += growth_obligations(ground, proof, proof.growth, loop, above)
    if result.whole_roi:
        covered = storey.top == math.inf and not len(storey.walls.h)
        require_whole_roi(ground, proof.growth, covered=covered)
    return found
