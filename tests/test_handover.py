"""`export`, and the names that `sampler_cli` gives to Python."""

import csv
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from harness import assert_same_run, config_of, run, stored, write

import sampler_cli

SCHOOLS = {
    "data": {"city": ["Boston", "北京", "Boston"], "y": [1, 2, 3]},
    "model": "a[levels(city)] ~ normal(0, 3)\ndraw ~ normal(0, 1)\ntwice = 2 * draw\ny ~ normal(a[city], 1)",
}


@pytest.fixture
def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def exported(sampler, summary, file_format):
    return Path(sampler("export", summary["folder"], "--format", file_format).out.strip())


def test_csv_holds_every_draw_exactly(sampler):
    summary = run(SCHOOLS, "gibbs", iterations=50, chains=4)
    with exported(sampler, summary, "csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["chain", ".draw", "a[Boston]", "a[北京]", "draw", "twice"]
    table = np.array(rows, float).reshape(4, 50, -1)
    np.testing.assert_array_equal(table[..., 2:4], stored(summary)["a"])
    np.testing.assert_array_equal(table[3, 7, :2], [3, 7])


def test_csv_names_states_and_keeps_them_text(sampler):
    summary = run({"probabilities": [1, 1], "states": ["=1+1", 'a,"b"']}, "inverse_transform", iterations=500)
    with exported(sampler, summary, "csv").open(newline="") as file:
        assert {row["state"] for row in csv.DictReader(file)} == {"'=1+1", 'a,"b"'}


def test_arviz_opens_the_netcdf_and_agrees(sampler, arviz):
    summary = run(SCHOOLS, "metropolis_hastings", iterations=3000, chains=4)
    data = arviz.from_netcdf(exported(sampler, summary, "netcdf"))
    np.testing.assert_array_equal(data.posterior["a"], stored(summary)["a"])
    np.testing.assert_array_equal(data.posterior["draw_"], stored(summary)["draw"])
    ess = float(arviz.ess(data)["a"].sel(a_dim_0="北京"))
    assert ess == pytest.approx(summary["estimates"]["a[北京]"]["ess"], rel=1e-6)


def test_weights_are_not_lost_on_the_way(sampler, arviz):
    summary = run("normal(2, 1)", "importance", proposal="normal(0, 3)", iterations=20_000)
    data = arviz.from_netcdf(exported(sampler, summary, "netcdf"))
    assert float(data.posterior["x"].mean()) == pytest.approx(2, abs=4 * summary["estimates"]["x"]["mcse"])
    np.testing.assert_array_equal(data.weighted["log_weight"], stored(summary)["log_weight"])
    assert exported(sampler, summary, "csv").read_text().startswith("chain,draw,x,log_weight\n")


@pytest.mark.parametrize(
    ("method", "params"), [("ancestral", {}), ("importance", {"proposal": "normal(0, 2)"})]
)
def test_every_quantity_is_stored_and_exported(sampler, arviz, method, params):
    quantities = {"above": "v > 0", "both": "above[0] and above[1]", "total": "sum(v)", "two": "1 + 1"}
    sections = {"quantities": quantities, "report": ["both", "v"]}
    summary = run({"model": "v[2] ~ normal(0, 1)"}, method, sections, iterations=500, **params)
    arrays = stored(summary)
    v = arrays["v"]
    expected = {"above": v > 0, "both": (v > 0).all(-1), "total": v.sum(-1), "two": np.full((1, 500), 2.0)}
    data = arviz.from_netcdf(exported(sampler, summary, "netcdf"))
    for name, values in expected.items():
        np.testing.assert_array_equal(arrays[name], values, strict=True)
        np.testing.assert_array_equal((data.weighted if params else data.posterior)[name], values)
    with exported(sampler, summary, "csv").open() as file:
        assert [int(row["above[1]"]) for row in csv.DictReader(file)] == (v[0, :, 1] > 0).tolist()
    assert (list(summary["estimates"]), summary["derived"]) == (["v[0]", "v[1]", "both"], {})


def test_an_unreported_quantity_that_does_not_fit_does_not_stop_the_run(monkeypatch):
    monkeypatch.setenv("SAMPLER_MAX_STORED_MEGABYTES", "1")
    sections = {"quantities": {"wide": "x * ones(200)", "square": "x^2"}, "report": ["x"]}
    summary = run("normal(0, 1)", "inverse_transform", sections, iterations=1000)
    assert (summary["passed"], list(stored(summary))) == (True, ["x", "square"])
    assert "wide is not stored" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("h5netcdf", ["export", "outputs/latest", "--format", "netcdf"], "[arviz]"),
        ("distributed", ["sweep", "bumps_rejection", "--scheduler", "tcp://127.0.0.1:1"], "[cluster]"),
    ],
)
def test_a_missing_extra_is_named(sampler, monkeypatch, module, arguments, extra):
    run("normal(0, 1)", "inverse_transform")
    monkeypatch.setitem(sys.modules, module, None)
    outcome = sampler(*arguments)
    assert (outcome.code, extra in outcome.err) == (2, True)


def test_python_gets_what_the_command_gets(sampler):
    config = config_of(SCHOOLS, "gibbs", iterations=300)
    command = sampler("run", write(config), "--json", "--no-plots").json
    config["target"] = SCHOOLS | {"data": SCHOOLS["data"] | {"y": np.arange(1, 4)}}
    for found in (sampler_cli.run(config, plots=False), sampler_cli.run(Path("config.yaml"), plots=False)):
        assert_same_run(found.summary, command)
        assert sampler_cli.load(found.folder).estimates == found.estimates == command["estimates"]
        np.testing.assert_array_equal(found.samples["a"], stored(command)["a"])


def test_python_is_never_silently_wrong():
    with pytest.warns(UserWarning, match="Failed (envelope|exact)"):
        assert not sampler_cli.run("bumps_rejection", settings={"M": 1}, seed=3, plots=False).passed
    with pytest.warns(UserWarning, match="envelope"):
        assert sampler_cli.load("outputs/latest").summary["params"]["seed"] == 3
    with pytest.raises(sampler_cli.InvalidInput, match="Did you mean"):
        sampler_cli.run({"target": "two_bumps", "method": "rejektion"})
    assert sampler_cli.__all__ == ["InvalidInput", "Run", "RunError", "__version__", "load", "run"]
