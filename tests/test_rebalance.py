"""Undersampling a table's common responses, and the test of whether that helps."""

import csv
from pathlib import Path

import numpy as np
import pytest
from harness import config_of, failures, refusal, run, stored, write
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics

from sampler_cli.methods.resampling import learning, rebalance
from sampler_cli.numerics import smoothing

RNG = np.random.default_rng(0)
X = RNG.normal(size=400)
Y = np.exp(0.6 * X + RNG.normal(0, 0.4, 400))
TABLE = {"table": {"x": X.tolist(), "kind": RNG.choice(["p", "q", ""], 400).tolist(), "y": Y.tolist()}}
SMALL_FIGURES = {"figures": {"dpi": 30}}


def test_kernel_density_equals_scipys():
    at = np.linspace(0.2, 3, 9)
    assert smoothing.kernel_density(Y, at, 0.2) == pytest.approx(
        stats.gaussian_kde(Y, 0.2 / Y.std(ddof=1))(at), rel=0.02
    )


@pytest.mark.parametrize(
    ("values", "low", "high"),
    [
        (X, 0.15, 0.6),
        (np.round(3 * X), 0.5, 1.8),
        (np.where(X > 0, Y, 0), 0.04, 0.6),
        (np.append(X, 1e12), 0.15, 0.6),
    ],
)
def test_the_bandwidth_withstands_ties_piles_and_outliers(values, low, high):
    assert low <= smoothing.cross_validated_bandwidth(values) <= high


@settings(max_examples=30)
@given(
    st.lists(
        st.sampled_from([0, 1, 2.5]) | st.floats(-1e9, 1e9).map(lambda x: round(x, 6)),
        min_size=2,
        max_size=30,
    )
)
def test_every_row_has_a_density(values):
    values = np.array(values, float)
    for density in (
        smoothing.kernel_density(values, values, smoothing.cross_validated_bandwidth(values)),
        smoothing.neighbour_density(values, values, 3),
    ):
        assert ((density > 0) & (density < np.inf)).all()


@pytest.mark.parametrize("density", ["kernel", "neighbours"])
def test_what_is_kept_is_flat_up_to_the_rare_rows(density):
    values = np.random.default_rng(1).exponential(size=6000)
    write("y\n" + "\n".join(map(str, values)), "t.csv")
    kept = values[
        stored(run({"table": "t.csv"}, "rebalance", response="y", density=density, M=10))["row"][0] - 1
    ]
    counts = np.histogram(kept, [0.3, 0.9, 1.5, 2.1])[0]
    assert np.abs(counts - 360).max() < 4 * 360**0.5
    assert (kept > 3).sum() == (values > 3).sum()


def test_the_written_table_keeps_the_users_cells_as_text():
    rows = [
        ["", "=name", "y"],
        ["r1", "=1+1", "1,50"],
        ["r2", "@x; 中", "-2,5"],
        ["r3", "-x", "NA"],
        ["r4", "007", "3"],
    ]
    write("\n".join(";".join(f'"{cell}"' for cell in row) for row in rows), "t.csv")
    summary = run({"table": "t.csv"}, "rebalance", response="y", M=0.01, repeat=2, model="none")
    with Path(summary["folder"], "rebalanced.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *body = csv.reader(file, delimiter=";")
    assert header == ["", "'=name", "y"]
    assert body[::2] == body[1::2] == [["r1", "'=1+1", "1,50"], ["r2", "'@x; 中", "-2,5"], ["r4", "007", "3"]]
    assert Path(summary["folder"], "kept_rows.csv").read_text().split() == ["row", *"112244"]
    assert summary["results"]["rows_left_out"] == 1


def test_no_tested_row_reaches_the_density_or_the_model(monkeypatch):
    fitted, tested = [], []
    undersampling = rebalance.Undersampling
    monkeypatch.setattr(
        rebalance,
        "Undersampling",
        lambda values, *rest: fitted.append(values) or undersampling(values, *rest),
    )

    def spy(model, has_classes, train, answers, weights, test, seed):
        assert not np.isin(test[:, 0], train[:, 0]).any()
        assert not np.isin(Y[np.isin(X, test[:, 0])], fitted[-1]).any()
        tested.extend(test[:, 0])
        return test[:, 0]

    monkeypatch.setattr(learning, "predicted", spy)
    summary = run(TABLE, "rebalance", response="y")
    assert sorted(tested) == sorted([*X] * 3)
    assert summary["results"]["test_rows"] == 400
    assert summary["results"]["before"]["mae"] == pytest.approx(np.abs(X - Y).mean())
    assert summary["results"]["helped"] is False and "did not help" in summary["notes"][-1]


def test_regression_helps_the_rare_rows_at_a_cost():
    summary = run(
        TABLE,
        "rebalance",
        SMALL_FIGURES,
        plots=True,
        response="y",
        model="linear",
        rare="y > quantile(y, 0.9)",
    )
    before, after = summary["results"]["before"], summary["results"]["after"]
    assert (
        summary["results"]["helped"]
        and after["rare_mae"] < before["rare_mae"]
        and after["mae"] > before["mae"]
    )
    guess, cut = stored(summary, "extras")["rebalance/guesses"][1], np.quantile(Y, 0.9)
    assert after["f1"] == pytest.approx(metrics.f1_score(cut < Y, guess > cut))
    assert {path.stem for path in Path(summary["folder"], "figures").iterdir()} == {
        "rebalancing",
        "residuals",
    }


@pytest.mark.parametrize("model", ["forest", "boosted"])
def test_classes_of_two_rows(model):
    labels = np.select([np.arange(150) < 2, X[:150] > 1.2], ["tiny", "few"], "many")
    table = {"table": {"x": [*X[:149].tolist(), "NA"], "label": labels.tolist()}}
    summary = run(
        table, "rebalance", SMALL_FIGURES, plots=model == "forest", response="label", model=model, folds=2
    )
    extras = stored(summary, "extras")
    truth, guess = extras["rebalance/response"], extras["rebalance/guesses"][1]
    assert summary["results"]["after"]["f1"] == pytest.approx(metrics.f1_score(truth, guess, average="macro"))
    assert summary["results"]["after"]["balanced_accuracy"] == pytest.approx(
        metrics.balanced_accuracy_score(truth, guess)
    )


def test_a_very_rare_class_still_thins_the_common_one():
    summary = run({"table": {"sick": ["no"] * 970 + ["yes"] * 30}}, "rebalance", response="sick")
    assert summary["results"]["M"] == pytest.approx(1 / 0.03)


def test_the_textbook_bound_runs_and_is_flagged():
    assert (
        "too few" in failures(run(TABLE, "rebalance", response="y", M="textbook", model="none"))["acceptance"]
    )


def test_without_the_extra(monkeypatch):
    monkeypatch.setattr(learning, "is_available", lambda: False)
    summary = run(TABLE, "rebalance", response="y")
    assert summary["passed"] and 'pip install ".[ml]"' in summary["notes"][-1]
    assert 'pip install ".[ml]"' in refusal(config_of(TABLE, "rebalance", response="y", model="forest"))


def test_a_sweep_over_m_compares_the_metrics(sampler):
    config = write(config_of(TABLE, "rebalance", SMALL_FIGURES, response="y", model="linear", folds=2))
    points = sampler("sweep", config, "--param", "M", "--values", "50%,5%", "--json").json["points"]
    assert points[0]["acceptance_rate"] > points[1]["acceptance_rate"]
    assert points[0]["rare_mae"] > points[1]["rare_mae"]


def test_a_stray_word_does_not_turn_numbers_into_classes():
    table = {"table": {"y": [1.5, 2.5, "three", 4.5, 5.5]}}
    assert "'three' at the config's data, row 3" in refusal(config_of(table, "rebalance", response="y"))
