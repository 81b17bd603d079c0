"""The bootstrap and the jackknife."""

import tracemalloc

import numpy as np
import pytest
from harness import config_of, failures, prepared, refusal, run, stored, write
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sampler_cli.methods.driver import drive
from sampler_cli.methods.resampling import intervals, leave_one_out, statistic
from sampler_cli.methods.resampling.leave_one_out import LeaveOneOut

RNG = np.random.default_rng(0)
X, Y = RNG.lognormal(size=40).round(3), RNG.normal(1e6, 1, 40).round(3)
GROUP, CLUSTER = np.repeat(["a", "b"], [15, 25]), RNG.integers(0, 12, 40)
TABLE = {"table": {"x": X.tolist(), "y": Y.tolist(), "g": GROUP.tolist(), "c": CLUSTER.tolist()}}


def found(method="bootstrap", table=TABLE, **params):
    return run(table, method, **params)["results"]["statistic"]


def method_of(table=TABLE, name="bootstrap", **params):
    return prepared(config_of(table, name, **params)).method


@pytest.mark.parametrize("kind", ["bca", "percentile", "basic"])
@pytest.mark.parametrize("stratified", [False, True])
def test_intervals_equal_scipys_on_the_same_resamples(kind, stratified):
    def gap(a, b, axis):
        return a.mean(axis) - b.mean(axis)

    params = (
        {"statistic": "mean(x[g == a]) - mean(x[g == b])", "strata": "g"}
        if stratified
        else {"statistic": "mean(x^2)"}
    )
    summary = run(TABLE, "bootstrap", interval=kind, level=0.9, iterations=2000, **params)
    samples, function = ((X[:15], X[15:]), gap) if stratified else ((X**2,), np.mean)
    earlier = stats.bootstrap(samples, function, n_resamples=2, method="basic")
    earlier.bootstrap_distribution = stored(summary)["statistic"][0]
    peer = stats.bootstrap(
        samples, function, n_resamples=0, bootstrap_result=earlier, method=kind, confidence_level=0.9
    )
    ours = summary["results"]["statistic"]
    assert [ours["low"], ours["high"], ours["se"]] == pytest.approx(
        [*peer.confidence_interval, peer.standard_error]
    )


def test_intervals_cover_and_their_errors_match_the_spread():
    def bca(y, rng, acceleration=True):
        pulls = y - y.mean()
        skew = (pulls**3).sum() / (6 * (pulls**2).sum() ** 1.5)
        return intervals.bca(
            np.sort(rng.choice(y, (1000, len(y))).mean(axis=1)), 0.9, y.mean(), skew * acceleration
        )

    rng = np.random.default_rng(1)
    each = np.array([bca(rng.exponential(size=60), rng) for _ in range(500)])
    assert np.mean((each[:, 0] < 1) & (each[:, 1] > 1)) == pytest.approx(0.9, abs=3 * (0.09 / 500) ** 0.5)
    again = np.array([bca(X, rng) for _ in range(300)])
    assert again[:, 2:4].mean(axis=0) == pytest.approx(again[:, :2].std(axis=0), rel=0.15)


def test_clusters_and_blocks_have_their_exact_variances():
    totals = np.bincount(CLUSTER, X)[np.unique(CLUSTER)]
    ours = found(statistic="sum(x)", cluster="c", iterations=3000)
    assert abs(ours["variance"] - len(totals) * totals.var()) < 4 * ours["errors"]["variance"]
    means = np.mean([np.roll(X, shift) for shift in range(5)], axis=0)
    ours = found(statistic="mean(x)", block=5)
    assert abs(ours["variance"] - means.var() / 8) < 4 * ours["errors"]["variance"]


@pytest.mark.parametrize("design", [{}, {"strata": "g"}, {"cluster": "c", "strata": "g"}, {"block": 3}])
def test_the_batch_size_changes_no_bit(design, monkeypatch):
    method = method_of(statistic={"r": "corr(x, y)", "m": "median(x) + sd(y)"}, iterations=101, **design)
    whole = drive(method, 1)[0].data["points"]
    for cells in (1, 130):
        monkeypatch.setattr(statistic, "BATCH_CELLS", cells)
        np.testing.assert_array_equal(drive(method, 1)[0].data["points"], whole)


LINEAR = [
    "corr(x, y)",
    "sd(y)",
    "mean((x - mean(x))^3) / sd(x)^3",
    "mean(log(x[g == a])) / var(y[x > 1])",
    "[mean(x), sum(x)]",
]
ORDERED = ["quantile(x, 0.3) - max(x)", "median(x[g == b]) + min(y)"]


@pytest.mark.parametrize(
    ("formula", "design"), [*((f, {}) for f in LINEAR + ORDERED), *((f, {"cluster": "c"}) for f in LINEAR)]
)
def test_running_sums_equal_recomputing(formula, design, monkeypatch):
    method = method_of(statistic=formula, **design)
    direct = LeaveOneOut(method.statistics, method.design, RNG)
    monkeypatch.setattr(leave_one_out, "_QUICK_WORK", 0)
    monkeypatch.setattr(leave_one_out, "_RECOMPUTED", 1)
    quick = LeaveOneOut(method.statistics, method.design, RNG)
    assert (direct.computation, quick.computation) == ("direct", "running sums")
    assert quick.values == pytest.approx(direct.values, rel=1e-8)


def test_other_statistics_get_a_grouped_jackknife_with_an_error(monkeypatch):
    table = {"table": {"x": np.random.default_rng(2).normal(size=1200).tolist()}}
    exact = found("jackknife", table, statistic="mean(abs(x - mean(x)))")
    monkeypatch.setattr(leave_one_out, "_MOST_WORK", 0)
    summary = run(table, "jackknife", statistic="mean(abs(x - mean(x)))")
    grouped = summary["results"]["statistic"]
    assert "200 random groups" in summary["notes"][0]
    assert 0 < abs(grouped["se"] - exact["se"]) < 4 * grouped["errors"]["se"]


def test_memory_does_not_grow_with_the_resamples():
    write("x\n" + "\n".join(map(str, range(20_000))), "t.csv")
    method = method_of({"table": "t.csv"}, statistic="sd(x)", iterations=400)
    tracemalloc.start()
    result = method.finish(drive(method, 1)[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 400 and result.results["jackknife"] == "running sums"


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(-9, 9), st.booleans()), min_size=3, max_size=9).filter(
        lambda rows: sum(b for _, b in rows) > 1
    )
)
def test_selections_equal_numpys(rows):
    values, chosen = map(np.array, zip(*rows, strict=True))
    names = ["sum", "mean", "median", "min", "max", "len"]
    formulas = {f"its_{name}": f"{name}(v[on == yes])" for name in names} | {
        "s": "sd(2 * v[on])",
        "q": "quantile(v[on], 0.3)",
    }
    table = {"table": {"v": values.tolist(), "on": ["yes" if each else "no" for each in chosen]}}
    own = values[chosen]
    exact = [*(getattr(np, name, len)(own) for name in names), 2 * own.std(ddof=1), np.quantile(own, 0.3)]
    assert method_of(table, statistic=formulas).values == pytest.approx(exact)


def test_missing_cells_are_counted(sampler):
    write("v,w,other\n1,2,NA\n2,,1\n4,3,1\nNA,1,1\n8,9,1\n", "t.csv")
    outcome = sampler(
        "run",
        write(config_of({"table": "t.csv"}, "jackknife", statistic="mean(v - w)")),
        "--json",
        "--no-plots",
    )
    assert "2 of the 5 rows are left out" in outcome.err
    assert outcome.json["results"]["rows_left_out"] == 2
    assert outcome.json["results"]["statistic"]["value"] == pytest.approx(-1 / 3)


@pytest.mark.parametrize(
    ("method", "formula", "words"),
    [
        ("bootstrap", "median(v)", "interval: percentile"),
        ("bootstrap", "max(v)", "such an extreme"),
        ("bootstrap", "mean(v > 10)", "all give the same"),
        ("jackknife", "median(v)", "unreliable for a median"),
    ],
)
def test_what_cannot_be_trusted_is_flagged_and_drawn(method, formula, words):
    summary = run(
        {"table": {"v": [1, 2, 2, 2, 9]}}, method, {"figures": {"dpi": 30}}, plots=True, statistic=formula
    )
    assert words in failures(summary)["interval"]


def test_rows_that_follow_each_other_get_a_word():
    assert (
        "set `block`"
        in run({"table": {"v": np.sin(np.arange(99) / 5).tolist()}}, "jackknife", statistic="mean(v)")[
            "notes"
        ][0]
    )


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"statistic": "mean(g)"}, "'g' holds text, such as 'a' at the config's data, row 1"),
        ({"statistic": "x + 1"}, "one number for the whole table"),
        ({"statistic": {"m": "mean(X)"}}, "params.statistic.m: Unknown name 'X'. Did you mean 'x'?"),
        ({"statistic": "mean(log(-x))"}, "not a finite number"),
        ({"statistic": "corr(x[g == a], y[g == b])"}, "the same condition"),
        ({"statistic": "mean(x)", "cluster": "cc"}, "no column 'cc'"),
        ({"statistic": "mean(x)", "block": 40}, "only one block"),
    ],
)
def test_mistakes(params, words):
    assert words in refusal(config_of(TABLE, "bootstrap", **params))


def test_expectations_use_the_monte_carlo_error():
    expect = {
        "expect": {
            "results.statistic.bias": {"value": 0},
            "results.statistic.se": {"value": float(1.5 * X.std() / 40**0.5)},
        }
    }
    checks = run(TABLE, "bootstrap", expect, statistic="mean(x)")["checks"]
    assert [check["passed"] for check in checks if check["name"] == "expect"] == [True, False]
