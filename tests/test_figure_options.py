"""The options under `figures`, and `report --set`."""

import re
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import yaml
from harness import config_of, refusal, run, write
from matplotlib import image

from sampler_cli.config.figures import Figures
from sampler_cli.report import pictures
from sampler_cli.report.figures import catalogue, options, rendering, style
from sampler_cli.store.reading import StoredRun

UNASSIGNED = "\u0378"  # no font has it


def chain(**figures):
    summary = run("two_gaussians", "metropolis_hastings", {"figures": figures}, iterations=300, sigma_q=6)
    return StoredRun.open(Path(summary["folder"]))


def painted(stored, name):
    with pictures.drawing_for(stored):
        figure = catalogue.PAINTERS[name](stored).figure
        return figure, rendering.finish(figure), np.asarray(rendering.pixels(figure, 50))


def drawn(folder="outputs/latest"):
    return {path.name for path in Path(folder, "figures").glob("*")}


def sweep_of(**figures):
    sections = {"sweep": {"sigma_q": [1, 3]}, "figures": {"dpi": 30} | figures}
    return write(config_of("normal(0, 1)", "metropolis_hastings", sections, iterations=200))


def test_a_stored_config_has_only_the_options_that_were_given():
    assert yaml.safe_load(chain().config_text)["figures"] == {"format": "png", "dpi": 130}
    stored = yaml.safe_load(chain(style="Paper").config_text)["figures"]
    assert stored == {"format": "png", "dpi": 300, "style": "paper"}


@pytest.mark.parametrize(
    ("figures", "words"),
    [
        ({"only": ["scater"]}, "figures.only: Unknown figure 'scater'. Did you mean 'scatter'?"),
        ({"labels": {"X": "east"}}, "figures.labels.X: Unknown name 'X'. Did you mean 'x'?"),
        ({"limits": {"z": [0, 1]}}, "figures.limits.z: Unknown name 'z'. Choose from: x, y"),
        ({"limits": {"x": [1, 1]}}, "The first end must be below the second"),
        ({"limits": {"x": 5}}, "Expected the two ends"),
        ({"animate": "maybe"}, "Must be true or false"),
    ],
)
def test_a_bad_option_is_refused_before_sampling(figures, words):
    assert words in refusal(config_of("two_gaussians", "metropolis_hastings", {"figures": figures}))


def test_labels_and_limits_reach_every_axis_of_their_variable():
    stored = chain(labels={"x": "step", "y": "$\\frac$"}, limits={"x": [-20, 20]})
    for name in ("density", "histogram", "scatter", "path"):
        axes = painted(stored, name)[0].axes[0]
        assert (axes.get_xlabel(), axes.get_xlim()) == ("step", (-20, 20))
    first, *_, last = painted(stored, "traces")[0].axes
    assert (first.get_ylabel(), first.get_ylim()) == ("step", (-20, 20))
    assert (last.get_xlabel(), last.get_xlim()[0]) == ("step", 0)  # the same word, but not the variable


def test_a_vectors_options_serve_its_elements():
    with options.in_force(Figures(labels={"b": "β", "b[1]": "slope"}, limits={"b": [0, 1]})):
        assert [style.label(name) for name in ("b[0]", "b[1]", "bb")] == ["β[0]", "slope", "bb"]
        assert [options.limits(name) for name in ("b[1]", "bb")] == [(0, 1), None]


@pytest.mark.parametrize(("look", "widest", "points"), [("slide", 13.6, 20), ("paper", 3.4, 7.5)])
def test_a_style_fits_its_page_and_no_text_is_clipped_or_overlaps(look, widest, points):
    wordy = "the distance to the east of the harbour wall, in nautical miles"
    stored = chain(style=look, title=f"{wordy}, {wordy}", labels={"x": wordy})
    for name in ("histogram", "running_mean", "density"):
        figure, page, pixels = painted(stored, name)
        assert page.width <= widest
        assert figure.axes[0].get_xticklabels()[0].get_fontsize() == points
        assert (pixels[[0, -1]] == 255).all()
        assert (pixels[:, [0, -1]] == 255).all()
        parts = [*(axes for axes in figure.axes if axes.name != "3d"), *figure.legends, *figure.texts]
        assert not any(a.overlaps(b) for a, b in combinations([part.get_tightbbox() for part in parts], 2))


def test_text_stays_text_in_vector_files():
    settings = Figures(style="paper", title="<Step> $size$")
    with style.applied(settings):
        figure = style.single()[0]
        svg, pdf = (style.rendered(figure, kind, 30) for kind in ("svg", "pdf"))
    assert len(re.findall(rb"<text[^>]*>&lt;Step&gt; \$size\$</text>", svg)) == 1
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_report_replaces_our_figures_and_keeps_the_users(sampler):
    run("two_bumps", "inverse_transform", {"figures": {"only": ["histogram", "density"]}}, plots=True)
    config = Path("outputs/latest/config.yaml").read_bytes()
    own = {"mine.png", "traces.png", "histogram.pdf"}
    for name in own:
        Path("outputs/latest/figures", name).write_text("mine")
    sampler("report", "outputs/latest", "--set", "figures.format=svg", "--set", "figures.only=inversion")
    assert drawn() == own | {"inversion.svg"}
    sampler("report", "outputs/latest", "--set", "figures.style=paper")
    assert drawn() == own | {"histogram.png", "density.png"}
    assert image.imread("outputs/latest/figures/density.png").shape[1] == pytest.approx(3.3 * 300, abs=10)
    assert Path("outputs/latest/config.yaml").read_bytes() == config
    for setting, words in [
        ("iterations=5", "takes only the options under `figures`"),
        ("figures.styel=paper", "Did you mean 'style'?"),
        ("figures.labels.xx=a", "Unknown name 'xx'"),
    ]:
        outcome = sampler("report", "outputs/latest", "--set", setting)
        assert (outcome.code, words in outcome.err) == (2, True)
    assert drawn() == own | {"histogram.png", "density.png"}


def test_report_restyles_a_released_folder(sampler):
    shutil.copytree(
        next((Path(__file__).parent / "folders").glob("**/*metropolis*/summary.json")).parent, "old"
    )
    settings = ["figures.only=histogram", "figures.title=Again", "figures.format=svg"]
    assert sampler("report", "old", *(f"--set={each}" for each in settings)).code == 0
    assert ">Again<" in Path("old/figures/histogram.svg").read_text("utf-8")


def test_a_sweep_draws_its_target_once_and_can_leave_its_points_out(sampler, monkeypatch):
    calls = []
    paint = catalogue.PAINTERS["density"]
    monkeypatch.setitem(catalogue.PAINTERS, "density", lambda stored: calls.append(stored) or paint(stored))
    monkeypatch.setattr(pictures, "_last_density", {})
    sampler("sweep", sweep_of(only=["density", "sweep"]))
    points = sorted(Path("outputs/latest").glob("00*"))
    assert (len(calls), [drawn(point) for point in points]) == (1, [{"density.png"}] * 2)
    sampler("report", "outputs/latest", "--set", "figures.points=false", "--set", "figures.format=svg")
    assert [drawn(), *map(drawn, points)] == [{"sweep.svg"}, set(), set()]
    assert not (points[0] / "report.html").exists()


def test_another_target_gets_its_own_picture():
    sections = {"figures": {"only": "density", "dpi": 30}}
    folders = [run(f"normal({mean}, 1)", "inverse_transform", sections, True)["folder"] for mean in (0, 9)]
    assert len({Path(folder, "figures/density.png").read_bytes() for folder in folders}) == 2


def test_a_missing_font_gets_one_warning_per_command(sampler):
    config = sweep_of(title=UNASSIGNED, only=["histogram", "density", "sweep"])
    for command in (["run", config], ["sweep", config], ["report", "outputs/latest"]):
        outcome = sampler(*command, "--json")
        assert outcome.err.count("No installed font has") == 1
        assert sum(UNASSIGNED in warning for warning in outcome.json["warnings"]) == 1
    assert sampler("report", "outputs/latest", "--set", "figures.title=", "--json").json["warnings"] == []
