"""What a sweep's figures show: each point's lesson, one chain's path, and M*."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from harness import config_of, run, stored, write

from sampler_cli.report import glossary, lessons, sweep_html
from sampler_cli.report.figures import chains, draws, style, sweep_draws, sweep_traces, sweeps
from sampler_cli.report.figures.sweep_frames import Frames
from sampler_cli.report.figures.sweep_points import PointView, Selection
from sampler_cli.report.pictures import drawing_for
from sampler_cli.store import reading
from sampler_cli.store.first_chain import FirstChain
from sampler_cli.store.reading import StoredRun

WALK = {"start": [-9, 9], "iterations": 9000, "burn_in": 500, "chains": 16}
BRIEFLY = ("--param", "sigma_q", "--set", "iterations=10")
NORMAL = {"variables": ["x", "y"], "log_density": "-(x^2 + y^2) / 2"}


@pytest.fixture
def sweep(sampler):
    def call(config, *arguments):
        summary = sampler("sweep", config, *arguments, "--no-plots", "--json").json
        return StoredRun.open(Path(summary["folder"]))

    return call


@pytest.fixture
def steps(sweep):
    return sweep(
        write(config_of(NORMAL, "metropolis_hastings", {"sweep": {"sigma_q": [0.01, 2, 200]}}, **WALK))
    )


def panels_of(swept):
    panels = sweep_draws.Panels(swept.summary)
    for point in swept.summary["points"]:
        if point["status"] != "error":
            panels.add(PointView(point))
    return panels.drawing().figure.axes


def lines_of(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_every_check_has_a_lesson():
    assert lessons.LESSONS.keys() == glossary.CHECKS.keys()


def test_a_panel_follows_one_chain_from_its_start(steps):
    cells = panels_of(steps)
    assert [axes.get_title() for axes in cells] == [
        "σ_q = 0.01: steps too short\nnot converged",
        "σ_q = 2\npassed, best",
        "σ_q = 200: steps too long\nnot converged",
    ]
    assert len({axes.title.get_fontsize() for axes in cells}) == 1
    ((across, up),) = {(axes.get_xlim(), axes.get_ylim()) for axes in cells}
    assert across[0] < -9 < 3 < across[1]
    assert up[0] < -3 < 9 < up[1]
    point, lines = steps.summary["points"][1], lines_of(cells[1])
    assert cells[1].texts[0].get_text() == f"{point['acceptance_rate']:.0%} accepted, 144,000 draws"
    assert lines["start"].tolist() == lines["burn-in"][:1].tolist() == [[-9, 9]]
    assert lines["burn-in"][-1].tolist() == lines["after the burn-in"][0].tolist()
    visited = stored(point)["x"][0, :8000]
    assert set(visited) | {lines["burn-in"][-1, 0]} == set(lines["after the burn-in"][:, 0])


def test_a_panel_holds_a_path_that_first_leads_away(sweep):
    for axes in panels_of(sweep("mixture_metropolis", "--values", "0.1,1,2,5,7,10", *BRIEFLY)):
        low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
        path = lines_of(axes)["burn-in"]
        assert ((low < path) & (path < high)).all()


def test_a_walk_in_one_variable_runs_below_its_histogram(sweep):
    settings = {"start": -6, "iterations": 300, "burn_in": 100, "chains": 2}
    config = config_of("normal(0, 1)", "metropolis_hastings", {"sweep": {"sigma_q": [0.1, 500]}}, **settings)
    swept = sweep(write(config))
    cells = panels_of(swept)
    for axes, point in zip(cells, swept.summary["points"], strict=True):
        lines = lines_of(axes)
        assert lines["start"][0, 0] == lines["burn-in"][0, 0] == -6 > axes.get_xlim()[0]
        assert lines["after the burn-in"][1:, 0].tolist() == stored(point)["x"][0].tolist()
        assert lines["burn-in"][:, 1].max() < 0.5
        assert sum(axes.get_ylim()) == 0, "the histogram has the upper half"
    # No value passed, so the acceptance rates tell.
    assert [axes.get_title().split("\n")[0] for axes in cells] == [
        "σ_q = 0.1: steps too short",
        "σ_q = 500: steps too long",
    ]
    costs = next(sweeps.drawings(swept.summary, swept.summary["points"])).figure
    assert [text.get_text() for text in costs.legends[0].texts] == ["failed a check"]


def test_methods_keep_the_same_axes(sweep):
    cases = [
        {"method": "metropolis_hastings"},
        {"method": "importance", "params": {"proposal": "normal(0, 2)"}},
    ]
    swept = sweep(write(config_of("normal(0, 1)", "slice", {"sweep": {"cases": cases}}, iterations=200)))
    assert len({axes.get_ylim() for axes in panels_of(swept)}) == 1


def test_an_exact_value_is_drawn_where_only_some_cases_have_the_variable(sweep):
    cases = [{"name": "one"}, {"name": "two", "target": NORMAL}]
    swept = sweep(write(config_of("normal(0, 1)", "slice", {"sweep": {"cases": cases}}, iterations=200)))
    _, estimates = sweeps.drawings(swept.summary, swept.summary["points"])
    assert [lines_of(axes)["exact"][0, 1] for axes in estimates.figure.axes] == pytest.approx(
        [0, 0], abs=1e-6
    )


@pytest.mark.parametrize("edges", [[0, 1, 2.5, 3, 7], np.geomspace(1, 5, 400).round(6).tolist()])
@pytest.mark.parametrize("key", ["distribution", "density"])
def test_no_bin_lies_across_an_edge_of_a_histogram_target(edges, key):
    target = {key: f"histogram({edges}, {[1 + place % 3 for place in range(len(edges) - 1)]})"}
    folder = StoredRun.open(Path(run(target, "inverse_transform", iterations=2000)["folder"]))
    heights, drawn, _ = draws.histograms(folder).figure.axes[0].patches[0].get_data()
    finer, coarser = sorted([set(drawn[1:-1]), set(edges[1:-1])], key=len, reverse=True)
    assert coarser <= finer
    assert 15 < len(heights) < 40
    assert heights @ np.diff(drawn) == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("ends", [(1.1, 3), (1.1, 9), (0.4, 11), (150, 5000), (11, 990), (1.1, 900)])
def test_a_log_axis_has_two_numbers_or_more(ends):
    _, axes = style.single()
    axes.set_xlim(ends)
    style.log_scale(axes, "x")
    labels = axes.get_xticklabels(which="both")
    assert (
        2
        <= sum(bool(text.get_text()) and ends[0] <= text.get_position()[0] <= ends[1] for text in labels)
        <= 6
    )


def test_traces_show_both_variables_and_name_the_burn_in(steps):
    (drawing,) = sweep_traces.traces(steps.summary)
    assert [axes.get_ylabel() for axes in drawing.figure.axes] == ["x", "y"] * 3
    assert [axes.lines[0].get_ydata()[0] for axes in drawing.figure.axes] == [-9, 9] * 3
    assert "burn-in" in drawing.figure.axes[0].texts[-1].get_text()
    own = chains.traces(PointView(steps.summary["points"][1]).run).figure.axes
    assert [axes.get_ylabel() for axes in own[::2]] == ["x", "y"]
    assert ["burn-in" in text.get_text() for axes in own for text in axes.texts] == [True, True]


def test_too_small_and_too_large_an_m_are_different_lessons(sweep):
    swept = sweep("bumps_rejection", "--param", "M", "--values", "1,2.5,3000")
    cells = panels_of(swept)
    assert [axes.get_title().split("\n") for axes in cells] == [
        ["M = 1 (M* = 2.037)", "biased: M is below M*"],
        ["M = 2.5 (M* = 2.037)", "passed, best"],
        ["M = 3000 (M* = 2.037)", "too few draws"],
    ]
    (top,) = {axes.get_ylim()[1] for axes in cells}
    assert top < 1, "the last point's few draws make spikes, which must not flatten the rest"
    costs = next(sweeps.drawings(swept.summary, swept.summary["points"])).figure.axes[0]
    assert lines_of(costs)["M* = 2.037"][:, 0] == pytest.approx(2.037)


def test_a_proposal_that_no_m_can_cure_is_not_blamed_on_m():
    summary = run("cauchy(0, 1)", "rejection", proposal="normal(0, 1)", M=5, iterations=2000)
    assert lessons.lesson(summary) == "biased: no M is large enough"


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_the_first_chain_is_the_beginning_of_the_stored_draws(order, save):
    target = {"model": "m[4] ~ normal(0, 1)\nk ~ poisson(3)\ntotal = sum(m)"}
    summary = run(target, "metropolis_hastings", iterations=50, burn_in=10, chains=3)
    whole = stored(summary)
    save(
        Path(summary["folder"], "samples.npz"),
        **{name: np.asarray(each, order=order) for name, each in whole.items()},
    )
    for most in (7, 1000):
        first = FirstChain(StoredRun.open(Path(summary["folder"])), most)
        assert first.samples.keys() == {"m", "k", "total"}
        for name, values in first.samples.items():
            np.testing.assert_array_equal(values, whole[name][:1, :most], strict=True)


def test_a_frame_does_not_depend_on_those_before_it(sweep):
    swept = sweep("mixture_rejection", "--param", "M", "--values", "2000,10", "--set", "iterations=20000")
    first, second = map(PointView, swept.summary["points"])
    with drawing_for(swept):
        reused = Frames()
        assert reused.rendered(first) != reused.rendered(second) == Frames().rendered(second)
        assert reused.rendered(second) == Frames().rendered(second), "the kept axes hold none of the draws"


def test_the_jobs_can_be_sent_away_and_read_no_more_than_one_chain(steps, monkeypatch):
    read = []
    whole = reading.read_arrays
    monkeypatch.setattr(reading, "read_arrays", lambda path: read.append(path.name) or whole(path))
    sent = pickle.loads(pickle.dumps([(job, steps.folder, steps.summary) for job in sweep_html.JOBS]))
    drawn = pickle.loads(pickle.dumps([sweep_html.draw(*arguments) for arguments in sent]))
    sweep_html.write_sweep_page(steps, drawn)
    assert set(read) == {"extras.npz"}
    assert {path.stem for path in (steps.folder / "figures").iterdir()} <= set(sweeps.NAMES)
    page = (steps.folder / "report.html").read_text("utf-8")
    assert re.search(
        r"σ_q = 200: steps too long, not converged \(failed r_hat.*% accepted, 144,000 draws", page
    )
    assert "Best: σ_q = 2," in page
    assert "sigma_q" not in page.partition("Step through the values")[0]
    assert page.index("<h2>Figures") < page.index("<h2>Checks that failed")
    assert "<a " not in page, "the points have no reports to link to"


def test_a_large_grid_is_thinned_along_both_settings():
    points = [{"values": {"a": a, "b": b}} for a in range(10) for b in range(3)]
    chosen = Selection(["a", "b"], points * 2, 12)
    assert chosen.marks == {"a": ["0", "3", "6", "9"], "b": ["0", "1", "2"]}
    assert [chosen.place(point) for point in chosen.points] == [[a, b] for a in range(4) for b in range(3)]
