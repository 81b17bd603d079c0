"""`coverage`, the formats of `show`, quantities added after a run, and the export for R."""

import csv
import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import config_of, misses, refusal, run, stored, write
from scipy import stats

RELEASED = Path(__file__).parent / "folders" / "format_1"
COUNTS = {"data": {"y": [0, 0, 0, 0, 3, 5, 0, 4]}, "model": "r ~ gamma(4, 1)\ny ~ poisson(r)"}
PROPOSALS = {name: {"proposal": "gamma(4, 2)"} for name in ("importance", "rejection")}
POSTERIOR = stats.gamma(16, scale=1 / 9)


def test_coverage_changes_the_columns_and_adds_no_rows(sampler):
    summary = run(COUNTS, "gibbs", {"coverage": 0.95})
    low, high = (
        key for key in summary["estimates"]["r"] if key[0] == "q" and key not in ("q05", "q50", "q95")
    )
    assert not misses(summary, {f"r.{low}": POSTERIOR.ppf(0.025), f"r.{high}": POSTERIOR.ppf(0.975)})
    heading, _, *rows = sampler("show", summary["folder"], "--format", "markdown").out.splitlines()
    assert "| 2.5% | 97.5% |" in heading and len(rows) == 1


def test_coverage_is_a_probability():
    assert "such as 0.95" in refusal(config_of(COUNTS, "auto", {"coverage": 95}))


@pytest.mark.parametrize(
    ("table_format", "escaped"),
    [("markdown", r"a\[x\|y\_1 \& 5%\]"), ("latex", r"a[x\textbar{}y\_1 \& 5\%]"), ("csv", "a[x|y_1 & 5%]")],
)
def test_names_stay_text(sampler, table_format, escaped):
    data = {"g": ["x|y_1 & 5%", "b"], "y": [1, 2]}
    summary = run({"data": data, "model": "a[levels(g)] ~ normal(0, 1)\ny ~ normal(a[g], 1)"}, "gibbs")
    assert escaped in sampler("show", summary["folder"], "--format", table_format).out


@pytest.mark.parametrize("method", ["gibbs", "grid", "importance", "smc", "rejection"])
def test_a_new_quantity_is_what_the_run_would_have_given(sampler, method):
    quantities = {"wait": "1 / r", "high": "r > mean(y)"}
    expected = run(COUNTS, method, {"quantities": quantities}, **PROPOSALS.get(method, {}))["estimates"]
    folder = Path(run(COUNTS, method, **PROPOSALS.get(method, {}))["folder"])
    before = (folder / "summary.json").read_bytes()
    settings = [part for name, text in quantities.items() for part in ("--set", f"quantities.{name}={text}")]
    found = sampler("show", folder, *settings, "--json").json
    for name in quantities:
        for key in ("mean", "mcse"):
            assert found["estimates"][name][key] == pytest.approx(expected[name][key], rel=1e-6)
    assert (folder / "summary.json").read_bytes() == before


def test_show_makes_no_new_draws(sampler):
    found = sampler("show", run(COUNTS, "gibbs")["folder"], "--set", "iterations=9")
    assert found.code == 2 and "no new draws" in found.err


def test_a_stored_python_quantity_is_used_without_running_it(sampler):
    write("def twice(x):\n    return 2 * x\n", "own.py")
    config = config_of("normal(3, 1)", "inverse_transform", {"quantities": {"t": {"python": "own.py:twice"}}})
    folder = sampler("run", write(config), "--allow-code", "--no-plots", "--json").json["folder"]
    assert not misses(sampler("show", folder, "--set", "quantities.u=t + 1", "--json").json, {"u.mean": 7})


@pytest.mark.parametrize("name", ["gibbs", "hmc", "metropolis", "rejection", "smc", "tempering"])
def test_released_folders_give_new_tables(sampler, name):
    folder = shutil.copytree(RELEASED / name, "old")
    first = next(iter(sampler("show", folder, "--json").json["variables"].values()))["elements"][0]
    found = sampler(
        "show", folder, "--set", f"quantities.twice=2 * {first}", "--set", "coverage=0.5", "--json"
    )
    estimates = found.json["estimates"]
    assert estimates["twice"]["q25"] == pytest.approx(2 * estimates[first]["q25"])
    assert sampler("export", folder, "--format", "posterior").code == 0


@pytest.mark.parametrize("method", ["gibbs", "importance"])
def test_the_export_for_r_counts_from_one_and_keeps_the_weights(sampler, method):
    summary = run(COUNTS, method, **PROPOSALS.get(method, {}))
    assert sampler("export", summary["folder"], "--format", "posterior").code == 0
    heading, *rows = csv.reader(io.StringIO(Path(summary["folder"], "posterior.csv").read_text("utf-8-sig")))
    table, samples = dict(zip(heading, np.array(rows, float).T, strict=True)), stored(summary)
    assert heading == [".chain", ".iteration", ".draw", "r", ".log_weight"]
    assert (table[".chain"].max(), table[".iteration"].max()) == samples["r"].shape
    np.testing.assert_array_equal(table["r"], samples["r"].ravel())
    np.testing.assert_array_equal(table[".log_weight"], np.ravel(samples.get("log_weight", 0 * table["r"])))
