"""Both checkers on real files: true claims are valid, and false ones are named."""

import re
from dataclasses import replace

import h5py
import numpy as np
import pytest

from accpm_cli.certificate.check import check
from accpm_cli.certificate.file.read import load_certificate
from accpm_cli.claims.proof import LyapunovProof
from accpm_cli.claims.result import Result, Status
from accpm_cli.maths.polytope import Polytope
from accpm_cli.maths.rational import Rational
from accpm_cli.maths.tree import LEAF, Tree
from accpm_cli.model.problem import Mode
from tests.certificate import cases
from tests.certificate.cases import attribute, change, entry, put, remove, solved

both = pytest.mark.parametrize("exact", [False, True], ids=["fast", "exact"])

P, LEVEL = "lyapunov/P", "lyapunov/level"
FIRST_LAYER, LAST_LAYER = "problem/controller/layers/0", "problem/controller/layers/1"
NO_MATRIX = remove("lyapunov/local_matrix")


def times(path, factor):
    return change(path, lambda value: value * factor)


def exact_times(path, part, factor):
    scaled = np.vectorize(lambda numeral: f"{int(numeral, 16) * factor:x}".encode())
    return change(f"{path}/{part}", scaled)


def larger_roi(factor):
    sets = [times("problem/roi/h", factor), times("problem/unscaled_roi/h", factor)]
    return [*sets, times("report/roi_volume", factor**2)]


def larger_roots(factor):
    trees = ("decrease", "level")
    return [times(f"proof/{tree}/{end}", factor) for tree in trees for end in ("lower", "upper")]


def move_origin(file):
    change("proof/origin/numerators", lambda _: np.array([b"1", b"0"]))(file)
    put("proof/origin/denominator", "400")(file)
    put("lyapunov/equilibrium", [1 / 1024, 0])(file)


def rank_every_leaf(ranks):
    """Give the unproved leaves these ranks, above all the others, and one step to arrive."""

    def edit(file):
        growth = file["proof/growth"]
        rank, steps = growth["rank"][()], growth["steps"][()]
        unproved = (growth["axis"][()] == LEAF) & (rank == 0)
        rank[unproved], steps[unproved] = rank.max() + ranks(unproved.sum()), 1
        growth["rank"][...], growth["steps"][...] = rank, steps

    return edit


def one_grown_box(steps):
    """Replace the growth by the claim that the whole root arrives."""
    tree = {"axis": [LEAF], "at": np.zeros(0), "rank": [1], "steps": [steps]}
    return [put(f"proof/growth/{name}", value) for name, value in tree.items()]


FALSE_CLAIMS = {
    "another P": ("quadratic", [put(P, np.eye(2))], "decrease"),
    "another piecewise P": ("certified", [put(P, np.diag([1, 1e-3, 1e-3, 1e-3]))], "decrease"),
    "another P, switched": ("switched", [put(P, np.diag([1.0, 30.0]))], "decrease"),
    "another P, projected": ("projected", [put(P, np.diag([1.0, 30.0]))], "decrease"),
    "asymmetric P": ("quadratic", [change(P, np.triu)], "symmetric"),
    "negated P": ("quadratic", [times(P, -1)], "positive definite"),
    "NaN in P": ("certified", [entry(P, (0, 0), np.nan)], "not finite"),
    "no P": ("certified", [remove(P)], "missing"),
    "another order": ("certified", [put("lyapunov/order", 2)], "order"),
    "raised level": ("certified", [times(LEVEL, 1.03)], "level"),
    "raised quadratic level": ("quadratic", [times(LEVEL, 1.03)], "level"),
    "infinite level": ("certified", [put(LEVEL, np.inf)], "level"),
    "NaN level": ("certified", [put(LEVEL, np.nan)], "level is not positive"),
    "zero level": ("certified", [put(LEVEL, 0.0)], "level is not positive"),
    "false whole ROI": ("certified", [put("lyapunov/whole_roi", 1)], "only a part"),
    "larger scaled ROI": ("certified", [times("problem/roi/h", 1.2)], "unscaled ROI"),
    "another scale": ("certified", [times("problem/scale", 1.2)], "unscaled ROI"),
    "larger ROI": ("certified", larger_roi(1.2), "do not cover"),
    "larger ROI and roots": ("certified", larger_roi(4) + larger_roots(5), "decrease"),
    "empty ROI": ("certified", larger_roi(-1), "empty"),
    "plant entry": ("certified", [entry("problem/plant/0/A", (0, 1), 3), NO_MATRIX], "decrease"),
    "plant offset": ("certified", [entry("problem/plant/0/c", 0, 1e-12)], "not an equilibrium"),
    "second mode": ("switched", [times("problem/plant/1/A", 1.5)], "decrease"),
    "smaller domain": ("certified", [times("problem/plant/0/region/h", 0.1)], "level"),
    "weight": ("certified", [entry(f"{FIRST_LAYER}/weights", (0, 1), 0.5), NO_MATRIX], "decrease"),
    "weight of a neuron that is off at the equilibrium": (
        "certified",
        [entry(f"{LAST_LAYER}/weights", (0, 1), 9.0)],
        "decrease",
    ),
    "NaN weight": ("certified", [entry(f"{FIRST_LAYER}/weights", (0, 0), np.nan)], "not finite"),
    "huge weight": ("quadratic", [entry(f"{LAST_LAYER}/weights", (0, 1), 1e308)], "decrease|range"),
    "gated output": ("certified", [entry(f"{LAST_LAYER}/below", 0, 0.0)], "not linear"),
    "moved equilibrium": ("certified", [entry("lyapunov/equilibrium", 1, 1e-9)], "stated equil"),
    "moved exact equilibrium": ("certified", [move_origin], "not an equilibrium"),
    "distant equilibrium": ("certified", [put("problem/within", [1e-9, 1e-9])], "within"),
    "missing subtree": ("certified", [change("proof/decrease/axis", lambda a: a[:-2])], "missing"),
    "no nodes": ("certified", [change("proof/level/axis", lambda a: a[:0])], "missing"),
    "NaN cut": ("certified", [entry("proof/decrease/at", 0, np.nan)], "not finite"),
    "smaller root": ("certified", [times("proof/decrease/upper", 0.99)], "do not cover"),
    "large box": ("certified", [put("proof/radius", [0.6, 0.6])], "too large"),
    "box that is everything": ("certified", [put("proof/radius", [np.inf] * 2)], "finite size"),
    "another epsilon": ("certified", [times("lyapunov/epsilon", 2)], "epsilon"),
    "another local matrix": ("certified", [times("lyapunov/local_matrix", 0.5)], "local matrix"),
    "odd units": ("certified", [times("proof/unit", 3)], "powers of two"),
    "no proof": ("certified", [remove("proof")], "no proof"),
    "certified to infeasible": ("certified", [attribute("status", "infeasible")], "status"),
    "infeasible to certified": ("infeasible", [attribute("status", "certified")], "status"),
    "unknown to certified": ("unknown", [attribute("status", "certified")], "no proof"),
    "unstable to unknown": ("unstable", [attribute("status", "unknown")], "status"),
    "unknown, yet whole": ("unknown", [put("lyapunov/whole_roi", 1)], "whole ROI"),
    "unknown, with a false proof": (
        "certified",
        [attribute("status", "unknown"), times(LEVEL, 2)],
        "level",
    ),
    "no projection": ("projected", [put("problem/controller/keep_in_roi", 0)], "level"),
    "weak inputs": ("projected", [times("problem/controller/limits/h", 0.1)], "keep_in_roi"),
    "no inputs": ("projected", [times("problem/controller/limits/h", -1)], "limits"),
    "empty witness": (
        "infeasible",
        [
            change(f"proof/{name}", lambda a: a[:0])
            for name in ("starts/numerators", "modes", "weights")
        ],
        "empty",
    ),
    "zero weights": ("infeasible", [times("proof/weights", 0)], "weights"),
    "harmless states": (
        "infeasible",
        [exact_times("proof/starts", "denominator", 10)],
        "semidefinite",
    ),
    "states outside the ROI": (
        "infeasible",
        [exact_times("proof/starts", "numerators", 9)],
        "no path",
    ),
    "witness in other units": ("infeasible", [times("proof/unit", 2)], "units"),
    "witness for a higher order": ("infeasible", [put("lyapunov/order", 1)], "order"),
    "another unstable matrix": ("unstable", [times("proof/matrix", 2)], "local matrix"),
    "stable after all": (
        "unstable",
        [
            put(f"{FIRST_LAYER}/weights", [[-0.5, -1.0]] * 2),
            put("proof/matrix", [[0.75, 0.5], [-0.5, 0.0]]),
            NO_MATRIX,
        ],
        "is asymptotically stable",
    ),
    "wider within": ("no-equilibrium", [times("problem/within", 10)], "do not cover"),
    "an equilibrium after all": (
        "no-equilibrium",
        [put(f"{FIRST_LAYER}/bias", [1.001, -0.999])],
        "absence of an equilibrium",
    ),
    "ranks in a cycle": ("grown", [rank_every_leaf(lambda count: 1)], "growth"),
    "ranks in any order": ("grown", [rank_every_leaf(lambda c: np.arange(c) + 1)], "growth"),
    "a box that settles elsewhere": ("grown", one_grown_box(20), "growth"),
    "a box that diverges": (
        "grown",
        [*one_grown_box(100), entry(f"{LAST_LAYER}/weights", (0, 1), 0.0)],
        "growth",
    ),
    "a box that leaves the domain": (
        "whole",
        [put("problem/plant/0/region/h", [2.5, 9, 9, 9])],
        "growth",
    ),
    "grown, but not whole": ("grown", [put("lyapunov/whole_roi", 1)], "only a part"),
    "missing ranks": ("grown", [change("proof/growth/rank", lambda a: a[:-1])], "incomplete"),
    "endless steps": ("grown", one_grown_box(10**12), "step count"),
    "a wider inner ROI": ("grown", [put("lyapunov/inner_scale", 2.0)], "do not cover"),
}

TRUE_CLAIMS = {
    "lower level": ("quadratic", [times(LEVEL, 0.5), times("report/roa_volume", 0.5)]),
    "P and level doubled": ("certified", [times(P, 2), times(LEVEL, 2)]),
    "a lower estimate": ("quadratic", [times("report/roa_volume", 0.5)]),
    "a note": ("unstable", [put("notes/author", "someone"), attribute("note", [1, 2])]),
    "withdrawn": ("switched", [attribute("status", "unknown")]),
    "narrower within": ("no-equilibrium", [times("problem/within", 0.5)]),
    "heavier witness": ("infeasible", [times("proof/weights", 4)]),
    "sparser ranks": ("grown", [times("proof/growth/rank", 3)]),
}


def test_the_cases_are_what_their_names_say():
    for name in cases.NAMES:
        status = name.removeprefix("smooth-").removeprefix("robust-")
        status = status.replace("failing-start", "infeasible")
        assert solved(name).status == (status if status in list(Status) else "certified")
    assert solved("whole").whole_roi
    assert solved("projected").whole_roi
    assert solved("grown").proof.growth.rank.max() > 0


@both
@pytest.mark.parametrize("name", cases.NAMES)
def test_a_fresh_file_is_valid(edited, name, exact):
    verdict = check(load_certificate(edited(name)), exact=exact)
    assert verdict.valid, verdict.reason


@both
@pytest.mark.parametrize("tampering", FALSE_CLAIMS)
def test_a_false_claim_is_invalid(edited, tampering, exact):
    name, edits, reason = FALSE_CLAIMS[tampering]
    verdict = check(load_certificate(edited(name, *edits)), exact=exact)
    assert not verdict.valid
    assert re.search(reason, verdict.reason), verdict.reason


@both
@pytest.mark.parametrize("alteration", TRUE_CLAIMS)
def test_another_true_claim_stays_valid(edited, alteration, exact):
    name, edits = TRUE_CLAIMS[alteration]
    verdict = check(load_certificate(edited(name, *edits)), exact=exact)
    assert verdict.valid, verdict.reason


def test_the_exact_checker_names_a_state_where_v_really_rises():
    result = replace(solved("quadratic"), P=np.eye(2))
    found = re.findall(r"\[(.*?)\]", check(result, exact=True).reason)
    x, lower, upper = (np.array(text.split(","), dtype=float) for text in found)
    u = np.clip(-0.3 * x[0] - 0.9 * x[1] + 0.001, -1, 1)
    following = np.array([x[0] + x[1] + u / 2, x[1] + u])
    assert np.linalg.norm(following - result.equilibrium) >= np.linalg.norm(x - result.equilibrium)
    assert ((lower <= x) & (x <= upper)).all()


def test_only_the_exact_checker_splits_a_leaf():
    result = solved("certified")
    root = replace(result.proof.decrease, axis=np.array([LEAF]), at=np.zeros(0))
    coarse = replace(result, proof=replace(result.proof, decrease=root))
    assert "is not proved on the box from [-2, -1.5] to [2, 1.5]" in check(coarse).reason
    assert check(coarse, exact=True).valid


@both
def test_an_infinite_level_needs_invariance_also_where_v_is_undefined(exact):
    """The outer mode throws its states out of the domain, so they have no path of two steps."""
    inner = Mode(np.eye(1) / 2, np.zeros((1, 1)), np.zeros(1), Polytope.box([-1], [0.5]))
    outer = Mode(np.eye(1), np.zeros((1, 1)), np.array([5.0]), Polytope.box([0.5], [1]))
    problem = cases.make_problem(
        plant={"A": [[0.5]], "B": [[0]]},
        controller=cases.linear([[0]]),
        roi={"lower": [-1], "upper": [1]},
    )
    axis = np.array([0, LEAF, 0, LEAF, LEAF])
    tree = Tree(-np.ones(1), np.ones(1), axis, np.array([-0.25, 0.25]))
    proof = LyapunovProof(Rational.zeros(1), np.ones(1), np.array([0.25]), tree, tree)
    claim = {"order": 2, "equilibrium": np.zeros(1), "P": np.eye(3), "proof": proof}
    result = Result(replace(problem, modes=(inner, outer)), Status.CERTIFIED, "", **claim)
    verdict = check(replace(result, level=np.inf, whole_roi=True), exact=exact)
    assert not verdict.valid
    assert "level" in verdict.reason


@both
def test_progress_rises_to_one(exact):
    reports = []
    check(solved("grown"), exact=exact, progress=reports.append)
    shares = [report.share for report in reports]
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert {report.stage for report in reports} == {"checking"}


@pytest.mark.parametrize("name", ["projected", "grown", "infeasible", "no-equilibrium"])
def test_wild_numbers_give_a_verdict(edited, name):
    """Any one number of the problem, the claim or the proof may be anything."""
    rng, path, numeric = np.random.default_rng(0), edited(name), []

    def note(key, item):
        is_float = isinstance(item, h5py.Dataset) and item.dtype.kind == "f"
        if key.startswith(("problem", "lyapunov", "proof")) and is_float and item.size:
            numeric.append((key, item.shape))

    cases.apply(path, lambda file: file.visititems(note))
    image, verdicts = path.read_bytes(), []
    for key, shape in numeric:
        path.write_bytes(image)
        value = rng.choice([np.nan, np.inf, -1.7e308, 1e200, 5e-324, 0.0])
        cases.apply(path, entry(key, tuple(rng.integers(size) for size in shape), value))
        verdicts.append(check(load_certificate(path)).valid)
    assert verdicts.count(False) > len(verdicts) / 3
