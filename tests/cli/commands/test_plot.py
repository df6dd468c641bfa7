import itertools
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.text import Text

import accpm_cli
from accpm_cli.drawing.scene import Scene
from tests.certificate.cases import bistable
from tests.cli.helpers import HOSTILE, write_spec
from tests.support.uncertain import pendulum, scalar


def words_in(path):
    texts = ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")
    return "\n".join("".join(text.itertext()) for text in texts)


@pytest.mark.parametrize(
    ("loop", "shown"),
    [
        ({"n": 1}, "certified region"),
        ({"n": 2, "gain": 0.5}, "simulated: ends elsewhere"),
        ({"n": 2, "bias": 0.25}, "no equilibrium in here"),
        ({"n": 3}, "Slice through the equilibrium"),
    ],
)
def test_each_kind_of_result_is_drawn_with_plain_names(lyap, loop, shown):
    states = [f"{index}{HOSTILE}" for index in range(loop["n"])]
    write_spec("spec.yaml", name=HOSTILE, states=states, **loop)
    lyap("verify", "spec.yaml")
    done = lyap("plot", "spec.h5", "-o", "figure.svg")
    assert (done.code, done.err) == (0, "")
    assert shown in words_in("figure.svg")
    assert "0[red]<b>&$\\frac{$\\x1b" in words_in("figure.svg")


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("verify integrator/too_large.yaml", "states that rule out such a V"),
        ("verify integrator/piecewise.yaml --time-limit 1e-9", "unknown"),
        ("roa-grow integrator/piecewise.yaml --coverage 0.8", "from which it grew"),
    ],
)
def test_the_figure_shows_what_the_result_holds(lyap, integrator, line, shown):
    lyap(*line.split(), "-o", "result.h5")
    assert lyap("plot", "result.h5", "-o", "figure.svg").code == 0
    assert shown in words_in("figure.svg")


def test_the_format_follows_the_name(lyap):
    write_spec("spec.yaml")
    lyap("verify", "spec.yaml")
    assert lyap("plot", "spec.h5", "--json").json["figure"] == "spec.png"
    assert Path("spec.png").read_bytes().startswith(b"\x89PNG")
    lyap("plot", "spec.h5", "-o", "figure.PDF")
    assert Path("figure.PDF").read_bytes().startswith(b"%PDF")
    for output in ("figure.doc", "absent/figure.png", "spec.h5"):
        assert lyap("plot", "spec.h5", "-o", output).code == 2


def test_axes_are_chosen_by_name_or_index(lyap):
    write_spec("spec.yaml", n=3, states=["roll", "pitch", "yaw"])
    lyap("verify", "spec.yaml")
    assert lyap("plot", "spec.h5", "-o", "figure.svg", "--axes", "yaw,0").code == 0
    assert {"roll", "pitch", "yaw"} & set(words_in("figure.svg").split()) == {"roll", "yaw"}
    for axes in ("0", "0,0", "0,3", "0,1,2", "roll,speed"):
        assert "out of 0 (roll)" in lyap("plot", "spec.h5", "--axes", axes).err


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"lower": [-0.25, -0.25], "upper": [0.25, 0.25]}, [-0.25, -0.25]),
        ({"vertices": [[0.5, 0], [0, 0.5], [-0.5, 0], [0, -0.5]]}, [-0.3, -0.2]),
    ],
)
def test_the_control_law_is_the_input_as_applied(tmp_path, limits, expected):
    spec = write_spec(tmp_path / "spec.yaml", n=2, controller={"limits": limits})
    scene = Scene(accpm_cli.Result(accpm_cli.load_spec(spec), accpm_cli.Status.UNKNOWN, ""))
    inputs = scene.inputs(np.array([[1.0, 0.8], [0.1, -0.2]]))
    np.testing.assert_allclose(inputs, [expected, [-0.05, 0.1]])


def drawn(result):
    figure = accpm_cli.plot(result)
    figure.draw_without_rendering()
    return figure


def test_the_legend_of_a_grown_region_fits(integrator):
    figure = drawn(accpm_cli.roa_grow(integrator / "too_large.yaml", coverage=0.8))
    box = figure.legends[0].get_window_extent()
    assert len(figure.legends[0].texts) > 7
    assert 0 < box.x0 < box.x1 < figure.bbox.x1


def test_counterexamples_of_a_larger_scale_do_not_set_the_axes():
    result = accpm_cli.roa_scale(bistable(), maximum=8, tolerance=0.1)
    far = replace(result.log[0], scale=8.0, counterexample=np.array([7.0, -8.0]))
    assert np.abs(Scene(replace(result, log=(far, *result.log))).view).max() < 1.2 * result.scale


@pytest.mark.parametrize("n", [2, 4])
def test_no_equilibrium_has_apart_titles_and_a_constant_input_in_words(tmp_path, n):
    limits = {"lower": [0.3] * n, "upper": [1] * n}
    spec = write_spec(tmp_path / "spec.yaml", gain=-0.1, n=n, controller={"limits": limits})
    result = accpm_cli.verify(spec)
    assert result.status == "no-equilibrium"
    figure = drawn(result)
    titles = [
        x for x in figure.findobj(Text) if x.get_text().startswith(("Slice", "State", "Control"))
    ]
    boxes = [title.get_window_extent() for title in titles]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert "u1 = 0.3 throughout" in [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.parametrize(
    ("problem", "paths"),
    [
        (scalar(), "under the extreme values"),
        (pendulum(0.01, 0.2), "disturbed path: ends near the set point"),
    ],
)
def test_a_loop_that_settles_is_drawn_with_its_box_and_disturbed_paths(problem, paths):
    labels = [text.get_text() for text in drawn(accpm_cli.verify(problem)).legends[0].texts]
    assert {"the box that paths end in", paths} <= set(labels)
