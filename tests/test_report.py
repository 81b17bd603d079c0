import io
import sys
from pathlib import Path

import numpy as np
import pytest
from harness import run
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import image

from sampler_cli.report import pictures, progress, tables
from sampler_cli.report.figures import draws
from sampler_cli.report.numbers import describe_values, plain, with_error
from sampler_cli.store.reading import StoredRun

COMMON = {"density", "histogram", "running_mean"}


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.7934, 0.0412, "1.79 ± 0.04"),
        (1.7934, 0.0123, "1.793 ± 0.012"),
        (123456.7, 512, "123500 ± 500"),
        (-0.0004, 0.03, "0.00 ± 0.03"),
        (2.8665e-7, 4.2e-9, "(2.87 ± 0.04)e-07"),
        (0.25, 0, "0.25"),
        (None, None, "-"),
    ],
)
def test_rounding(value, error, text):
    assert with_error(value, error) == text


@pytest.mark.parametrize(("value", "digits", "text"), [(99.6, 2, "99.6"), (999.97, 3, "1000")])
def test_a_number_that_rounds_up_to_a_power_of_ten_gets_no_exponent(value, digits, text):
    assert plain(value, digits) == text


@pytest.mark.parametrize(("gap", "text"), [(3e-4, "> 0.9997"), (3.7e-7, "> 0.9999996"), (1, "> 0")])
def test_a_lower_bound_is_not_rounded_to_one(gap, text):
    assert tables.mean_text({"lower_bound": 1.0 - gap}) == text


@pytest.mark.parametrize("every_error", [False, True])
def test_the_quantiles_of_a_count_are_whole_numbers(every_error):
    target = {"model": "a ~ poisson(6.2)\nb ~ poisson(4.6)\nc ~ poisson(300)"}
    more = {"quantities": {"total": "a + b"}, "quantiles": [0.99]}
    estimates = run(target, "ancestral", more, iterations=2000, seed=1)["estimates"]
    columns, rows = tables.estimates_table(estimates, (0.05, 0.95), every_error)
    cells = [row[columns.index(column)] for row in rows[::2] for column in ("5%", "95%")]
    cells += [row[1] for row in rows[1::2]]
    assert all(cell.partition(" ± ")[0].isdecimal() for cell in cells), cells


@given(st.floats(-1, 1), st.integers(-200, 200), st.floats(1e-9, 10))
def test_rounding_loses_little_beside_the_error(mantissa, power, relative):
    value, error = mantissa * 10.0**power, relative * 10.0**power
    pair, _, exponent = with_error(value, error).removeprefix("(").partition(")")
    shown, shown_error = (float(part + exponent) for part in pair.split(" ± "))
    assert abs(shown - value) <= 0.2 * error
    assert shown_error == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize(
    ("target", "method", "params", "names"),
    [
        ("two_bumps", "inverse_transform", {}, {"inversion"}),
        ("two_bumps", "rejection", {"proposal": "normal(1, 2)"}, {"envelope", "steps"}),
        ("two_gaussians", "rejection", {"proposal": "normal(1, 4)"}, {"envelope", "scatter", "steps"}),
        (
            "two_gaussians",
            "metropolis_hastings",
            {"burn_in": 0},
            {"scatter", "traces", "path", "autocorrelation", "steps"},
        ),
    ],
)
def test_each_method_draws_its_figures(target, method, params, names):
    folder = Path(run(target, method, plots=True, iterations=1000, **params)["folder"])
    assert {path.stem for path in (folder / "figures").iterdir()} == COMMON | names
    for path in (folder / "figures").iterdir():
        assert (image.imread(path)[..., :3] < 0.9).mean() > 0.01
    assert (folder / "report.html").read_text("utf-8").count("data:image/png") == len(COMMON | names)


@pytest.mark.parametrize("method", ["inverse_transform", "metropolis_hastings"])
def test_a_single_draw_is_still_drawn(method):
    assert run("normal(0, 1)", method, plots=True, iterations=1)["status"] == "failed"


def test_the_histogram_takes_its_bins_and_ignores_outliers():
    summary = run("cauchy(0, 1)", "inverse_transform", {"figures": {"bins": 150}})
    with pictures.drawing_for(stored := StoredRun.open(Path(summary["folder"]))):
        axes = draws.histograms(stored).figure.axes[0]
    heights, edges, _ = axes.patches[0].get_data()
    assert len(heights) == 150
    assert -30 < edges[0] < edges[-1] < 30
    assert heights.max() == pytest.approx(1 / np.pi, rel=0.05)


def test_a_typed_setting_keeps_its_digits_and_a_computed_one_is_rounded():
    assert describe_values({"M": 2.0001, "s": 2.15443469003, "n": 5}) == "M = 2.0001, s = 2.154, n = 5"


def test_users_text_stays_text():
    name = r"<script>$\frac$ [red]"
    target = {"variables": [name, "file"], "log_density": f"-(`{name}`^2 + file^2)"}
    summary = run(
        target, "rejection", {"name": name, "figures": {"format": "svg"}}, plots=True, proposal="normal(0, 1)"
    )
    assert summary["passed"]
    assert "<script>" not in Path(summary["folder"], "report.html").read_text("utf-8")
    assert "<script>" not in Path(summary["folder"], "figures/scatter.svg").read_text("utf-8")


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", -1)
    monkeypatch.setenv("TERM", "xterm")
    with progress.progress_bar("Sampling", wanted=True) as update:
        update(0.5)
    assert ("50%" in stream.getvalue()) == is_terminal


@pytest.mark.parametrize(
    ("example", "names"),
    [
        ("lcg_randu", {"lattice"}),
        ("transform_cauchy", {"transform"}),
        ("transform_banana", {"transform"}),
        ("normal_box_muller", {"box_muller"}),
        ("gamma_adaptive_rejection", {"hull"}),
        ("mixture_grid", {"grid"}),
        ("rare_event_importance", {"weights"}),
        ("mixture_sir", {"weights"}),
        ("gamblers_ruin", {"states", "stationarity"}),
        ("finite_metropolis", {"states", "stationarity"}),
        ("eight_schools", {"forest", "pairs", "ranks", "predictive"}),
        ("correlated_gibbs", {"path"}),
        ("greenhouse_weighting", {"graph", "marginals", "weights"}),
        ("friends_factors", {"graph", "marginals"}),
        ("linkage_mcem", {"em_path"}),
        ("linkage_augmentation", {"conditionals"}),
        ("law_bootstrap", {"bootstrap", "influence"}),
    ],
)
@pytest.mark.slow
def test_each_example_draws_its_mechanism(sampler, example, names):
    assert sampler("run", example, "--set", "iterations=2000", "--set", "figures.dpi=40").code in (0, 3)
    assert names <= {path.stem for path in Path("outputs/latest/figures").iterdir()}
