"""Prior and posterior predictive checks, and curves."""

from pathlib import Path

import numpy as np
import pytest
from harness import config_of, misses, refusal, run, stored
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sampler_cli.numerics.survival import survival_curve
from sampler_cli.report.figures.predictive import predictive
from sampler_cli.store.reading import StoredRun

COUNTS = {"data": {"y": [0, 0, 0, 0, 3, 5, 0, 4]}, "model": "r ~ gamma(4, 1)\ny ~ poisson(r)"}
X = [3.0, 1.0, 2.0, 5.0, 4.0]
LINE = {
    "data": {"x": X, "y": [2.9, 1.2, 2.1, 4.8, 4.4]},
    "model": "b ~ normal(0, 9)\nline = b * x\ny ~ normal(line, 1)",
}


def test_prior_only_draws_the_priors_and_their_replicates():
    summary = run(COUNTS | {"prior_only": True}, "auto", {"quantities": {"top": "replicate(y)[0]"}})
    assert summary["prior_only"] and not misses(summary, {"r.mean": 4, "r.sd": 2, "top.sd": 8**0.5})


@pytest.mark.parametrize("method", ["gibbs", "importance", "nuts"])
def test_a_replicate_is_one_data_set_wherever_it_is_named(method):
    quantities = {
        "zeros": "mean(replicate(y) == 0)",
        "rest": "mean(replicate(y) > 0)",
    }
    params = {"proposal": "gamma(4, 2)"} if method == "importance" else {}
    summary = run(COUNTS, method, {"quantities": quantities}, **params)
    assert not misses(summary, {"zeros.mean": 0.9**16})
    np.testing.assert_allclose(stored(summary)["zeros"] + stored(summary)["rest"], 1)


def test_a_replicate_is_uncensored_and_on_the_scale_of_the_column():
    data = {"y": [1.0, 2.0, 3.0], "gone": [0, 1, 1]}
    target = {"data": data, "model": "a ~ normal(0, 0.001)\nlog(y) ~ normal(a, 0.5, right_censored=gone)"}
    summary = run(target, "nuts", {"quantities": {"last": "replicate(y)[2]"}})
    assert not misses(summary, {"last.mean": np.exp(0.125), "last.q50": 1})


@pytest.mark.parametrize(
    ("low", "high", "means"),
    [("y < 2", "y >= 2", [9, 0, 9, 0]), (":len(y) - 1", "len(y) - 1:", [0, 0, 0, 9])],
)
def test_each_row_is_replicated_by_the_statement_that_covers_it(low, high, means):
    model = f"a ~ normal(0, 0.0001)\ny[{low}] ~ normal(a, 1)\ny[{high}] ~ normal(9, 1)"
    summary = run(
        {"data": {"y": [8, 1, 9, 0]}, "model": model}, "gibbs", {"quantities": {"r": "replicate(y)"}}
    )
    assert not misses(summary, {f"r[{row}].mean": mean for row, mean in enumerate(means)})


@pytest.mark.parametrize(
    ("method", "text", "says"),
    [("auto", "replicate(r)", "observed column: y"), ("grid", "replicate(y)", "auto")],
)
def test_a_replicate_that_cannot_be_made_is_refused(method, text, says):
    assert says in refusal(config_of(COUNTS, method, {"quantities": {"q": f"sum({text})"}}))


@given(st.lists(st.tuples(st.integers(1, 9), st.booleans()), min_size=1, max_size=30))
def test_the_survival_curve_is_kaplan_meier(rows):
    times, gone = np.array(rows, float).T
    found = survival_curve(times, np.where(gone, np.inf, times))
    expected = stats.ecdf(stats.CensoredData.right_censored(times, gone > 0)).sf
    np.testing.assert_allclose(found[1], expected.evaluate(found[0]), atol=1e-12)


def test_values_in_intervals_are_shared_out():
    times, above = survival_curve(np.array([1.0, 2, 2, 0]), np.array([1.0, 2, 2, 2]))
    assert times.tolist() == [1, 2] and above == pytest.approx([2 / 3, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("line", "values", "says"),
    [
        ("poisson(r)", [0, 2, 1, 7], "rootogram"),
        ("bernoulli(expit(r * x))", [0, 1, 1, 0], "calibration"),
        ("exponential(r, right_censored=gone)", [1.5, 2, 3, 1], "Kaplan-Meier"),
    ],
)
def test_each_response_gets_the_figure_that_suits_it(line, values, says):
    data = {"y": values * 3, "x": [-1, 0, 1, 2] * 3, "gone": [0, 0, 1, 0] * 3}
    sections = {"figures": {"only": ["predictive"]}}
    summary = run({"data": data, "model": f"r ~ gamma(2, 2)\ny ~ {line}"}, "grid", sections, plots=True)
    assert says in Path(summary["folder"], "report.html").read_text("utf-8")


def test_a_curve_is_in_the_order_of_its_column(sampler):
    sections = {"figures": {"curves": {"line": "x"}, "only": ["curve_line"]}, "coverage": 0.5}
    summary = run(LINE, "gibbs", sections, plots=True)
    extras, slope = stored(summary, "extras"), summary["estimates"]["b"]
    expected = np.outer([slope[key] for key in ("q25", "q50", "q75")], sorted(X))
    np.testing.assert_allclose(extras["curves/line/band"], expected, rtol=0.02)
    assert extras["curves/line/observed"].tolist() == [1.2, 2.1, 2.9, 4.4, 4.8]
    assert Path(summary["folder"], "figures", "curve_line.png").exists()


def test_a_curve_can_be_asked_for_after_the_run(sampler):
    folder = run(LINE, "gibbs")["folder"]
    settings = ["--set", "figures.curves.line=x", "--set", "figures.only=[curve_line]"]
    assert sampler("report", folder, *settings).code == 0
    assert Path(folder, "figures", "curve_line.png").exists()


@pytest.mark.parametrize(("curves", "says"), [({"b": "x"}, "a vector"), ({"line": "z"}, "'z'")])
def test_a_wrong_curve_is_refused_before_sampling(curves, says):
    assert says in refusal(config_of(LINE, "gibbs", {"figures": {"curves": curves}}))


def panels_of(counts, **keys):
    target = {"data": {"y": counts}, "model": "r ~ gamma(2, 0.1)\ny ~ poisson(r)", **keys}
    return predictive(StoredRun.open(Path(run(target, "auto")["folder"]))).figure.axes


def test_a_few_scattered_counts_get_no_rootogram():
    whole, by_row = panels_of(list(range(10, 70, 4)))
    assert whole.get_ylabel() == "empirical CDF" and by_row.lines[0].get_xdata()[0] == 0


def test_the_lowest_bar_of_a_rootogram_ends_in_view():
    whole = panels_of([0, 0, 0, 9] * 10)[0]
    assert whole.get_ylim()[0] < min(bar.get_y() for bar in whole.patches)


def test_the_figure_of_a_prior_check_says_what_it_is():
    assert (
        "replicates from the priors" in panels_of([1, 2], prior_only=True)[0].get_legend_handles_labels()[1]
    )
