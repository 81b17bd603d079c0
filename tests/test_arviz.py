"""What the netCDF export tells ArviZ beyond the draws. The tests hold for ArviZ 0.23 and for ArviZ 1."""

import math
import re
import runpy
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray
from arviz_stats.base import array_stats
from harness import config_of, run, stored, write
from scipy import stats

from sampler_cli.methods.chains.base import ChainMethod
from sampler_cli.store import netcdf

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz

IS_ARVIZ_1 = not arviz.__version__.startswith("0.")

FOLDERS = Path(__file__).with_name("folders") / "format_1"
FUNNEL = {"model": "v ~ normal(0, 3)\nx[2] ~ normal(0, exp(v))"}
# A wall that trajectories diverge at, and that is quicker to prepare than the funnel.
WALL = {"model": "v ~ normal(0, 1)\nx[2] ~ normal(0, 1)\nlog_density += -1e6 * max(v - 1, 0)^2"}
HMC = {"method": "hmc"}
WALK = {"method": "metropolis_hastings"}
SHORT = {"iterations": 20, "burn_in": 10, "chains": 3}
TABLE = {"table": {"x": [1, 2, 4, 3, 7, 5, 9, 2]}}
Y = np.array([0.3, 1.2, 2.5, 0.8, 1.9, 1.1])
NORMAL = {"data": {"y": Y.tolist()}, "model": "m ~ normal(0, 2)\ny ~ normal(m, 1)"}


@pytest.fixture
def export(sampler):
    """Returns what ArviZ reads from a run's export, and what the command said."""

    def exported(summary):
        outcome = sampler("export", summary["folder"], "--format", "netcdf")
        assert outcome.code == 0, outcome.err
        return arviz.from_netcdf(outcome.out.strip()), " ".join(outcome.err.split())

    return exported


def groups_in(summary):
    with xarray.open_datatree(Path(summary["folder"], "draws.nc"), engine="h5netcdf") as tree:
        return set(tree.children)


def divergences_in(summary):
    return sum(check["value"] for check in summary["checks"] if check["name"] == "divergences")


def test_a_diverging_draw_is_where_a_divergent_trajectory_began(export):
    summary = run(FUNNEL, "hmc", iterations=70, burn_in=20, chains=32, target_acceptance=0.6)
    data, _ = export(summary)
    diverging = data.sample_stats["diverging"].values
    assert (diverging.dtype, diverging.sum()) == (bool, summary["results"]["divergences"])
    starts = stored(summary, "extras")["divergences/points"][0]
    assert len(starts) > 0
    np.testing.assert_allclose(np.sort(data.posterior["v"].values[diverging]), np.sort(starts))
    v, x = data.posterior["v"].values, data.posterior["x"].values
    lp = stats.norm(0, 3).logpdf(v) + stats.norm(0, np.exp(v)[..., None]).logpdf(x).sum(-1)
    np.testing.assert_allclose(data.sample_stats["lp"], lp)
    assert (data.sample_stats["energy"].values + lp).min() > 0  # which is the kinetic energy

    shown = {"var_names": ["v", "x"], "coords": {"x_dim_0": [0]}, "backend": "matplotlib"}
    if IS_ARVIZ_1:
        plots = arviz.plot_pair(data, visuals={"divergence": True}, **shown)
        layers = [each for axes in plots.viz["figure"].item().axes for each in axes.collections]
        points = (each.get_offsets() for each in layers if each.get_facecolor()[0, 0] > 0.5)  # the orange
        marked = np.concatenate(list(points))
    else:
        marked = arviz.plot_pair(data, divergences=True, **shown).lines[-1].get_xdata()
    assert len(marked) == diverging.sum()


@pytest.mark.parametrize(
    ("method", "params"),
    [
        ("hmc", {"thin": 6}),
        ("nuts", {"thin": 2, "max_depth": 3, "reparameterize": "off"}),
        ("gibbs", {"updates": {"v": "hmc", "x": "hmc"}}),
        ("kernel_cycle", {"kernels": [HMC, WALK, HMC]}),
        ("kernel_mixture", {"kernels": [WALK, HMC], "thin": 2}),
    ],
)
def test_every_divergence_is_counted(export, monkeypatch, method, params):
    monkeypatch.setattr(ChainMethod, "_shard_count", lambda self: 2)
    summary = run(WALL, method, iterations=47, burn_in=0, chains=8, **params)
    data, said = export(summary)
    counts = data.sample_stats["n_divergences"].values
    assert counts.shape == data.posterior["v"].shape
    assert counts.sum() == divergences_in(summary) > 0
    np.testing.assert_array_equal(data.sample_stats["diverging"], counts > 0)
    assert ("several trajectories" in said) == (counts.max() > 1)
    assert ("energy" in data.sample_stats) == (method in ("hmc", "nuts"))
    assert ("tree_depth" in data.sample_stats) == (method == "nuts")


def test_auto_keeps_the_statistics_of_the_method_that_it_chose(export):
    summary = run({"model": "x[12] ~ student_t(9, 0, 1)\nlog_density += -x[0]^2"}, "auto", iterations=40)
    assert summary["results"]["chosen"] == "hmc"
    assert {"diverging", "energy", "lp"} <= set(export(summary)[0].sample_stats.data_vars)


@pytest.mark.parametrize("thin", [1, 3])
def test_an_extended_run_has_the_statistics_of_a_long_one(sampler, export, thin):
    short, long = (run(WALL, "hmc", iterations=size, burn_in=0, chains=4, thin=thin) for size in (40, 80))
    assert not list(Path(short["folder"]).glob("checkpoint/*[0-9].npz"))  # nothing is stored twice
    assert "damaged" not in sampler("resume", short["folder"], "--iterations", 80, "--no-plots").err
    extended, whole = (export(each)[0].sample_stats for each in (short, long))
    for name in ("n_divergences", "energy", "lp"):
        np.testing.assert_array_equal(extended[name], whole[name])


def test_a_released_folder_gets_what_can_be_computed(sampler, export):
    summary = {"folder": shutil.copytree(FOLDERS / "hmc", "hmc")}
    for _ in ("as released", "extended"):
        data, said = export(summary)
        assert "does not record which trajectories diverged" in said
        assert "diverging" not in data.sample_stats
        x = data.posterior["x"].values
        np.testing.assert_allclose(data.sample_stats["lp"], stats.gamma(3, scale=1 / 2).logpdf(x))
        assert sampler("resume", "hmc", "--iterations", 300, "--no-plots").code in (0, 3)
    export(model := {"folder": shutil.copytree(FOLDERS / "metropolis", "metropolis")})
    assert {"log_likelihood", "observed_data"} < groups_in(model)


GAPPY = [0.3, None, 2.5, 0.8, None, 1.1]
SEEN = [0, 2, 3, 5]
MARKS = np.array([0, 0, 1, 0, 1, 0])
PAIRS = [[0.1, 0.5], [None, 1.0], [1.5, 0.2]]


def censored(m):
    return np.where(MARKS, stats.norm(m, 1).logsf(Y), stats.norm(m, 1).logpdf(Y))


# The data, the statements, the method, and each name's rows and log likelihood given m.
POINTWISE = {
    "condensed": ({}, "y ~ normal(m, 2)", "hmc", {"y": (range(6), lambda m: stats.norm(m, 2).logpdf(Y))}),
    "weighted": ({}, "y[6] ~ normal(m, 2)", "smc", {"y": (range(6), lambda m: stats.norm(m, 2).logpdf(Y))}),
    "truncated": (
        {},
        "y ~ normal(m, 1, lower=0)",
        "slice",
        {"y": (range(6), lambda m: stats.truncnorm(-m, np.inf, m).logpdf(Y))},
    ),
    "censored": ({}, "y ~ normal(m, 1, right_censored=c)", "slice", {"y": (range(6), censored)}),
    "censored and imputed": (
        {},
        "y ~ normal(m, 1, right_censored=c)",
        "data_augmentation",
        {"y": (range(6), censored)},
    ),
    "censored and missing": (
        {"y": GAPPY},
        "y ~ normal(m, 1, right_censored=c)",
        "data_augmentation",
        {"y": (SEEN, lambda m: censored(m)[..., SEEN])},
    ),
    "a formula with gaps": (
        {"y": GAPPY},
        "log(y) ~ normal(m, 1)",
        "gibbs",
        {"log(y)": (SEEN, lambda m: stats.norm(m, 1).logpdf(np.log(Y[SEEN])))},
    ),
    "in parts, and two names": (
        {},
        "y[3:] ~ normal(m, 1)\ny[0] ~ normal(m, 3)\nc ~ bernoulli(logit=m)",
        "slice",
        {
            "y": ([0, 3, 4, 5], lambda m: stats.norm(m, [3, 1, 1, 1]).logpdf(Y[[0, 3, 4, 5]])),
            "c": (range(6), lambda m: stats.bernoulli(1 / (1 + np.exp(-m))).logpmf(MARKS)),
        },
    ),
    "a matrix with a gap": (
        {"y": PAIRS},
        "y ~ normal(m, 1)",
        "slice",
        {"y": (["0,0", "0,1", "1,1", "2,0", "2,1"], lambda m: stats.norm(m).logpdf([0.1, 0.5, 1, 1.5, 0.2]))},
    ),
    "rows": (
        {"y": PAIRS},
        "y ~ multivariate_normal([m, m], [[1, 0.5], [0.5, 1]])",
        "slice",
        {
            "y": (
                [0, 2],
                lambda m: stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).logpdf(
                    np.array(PAIRS[::2]) - m[..., None]
                ),
            )
        },
    ),
}


@pytest.mark.parametrize("case", POINTWISE)
def test_pointwise_log_likelihoods_are_scipys(export, monkeypatch, case):
    columns, statements, method, expected = POINTWISE[case]
    monkeypatch.setattr(netcdf, "_NUMBERS_AT_ONCE", 5000 if method == "smc" else 100)
    target = {
        "data": {"y": Y.tolist(), "c": MARKS.tolist()} | columns,
        "model": f"m ~ normal(0, 2)\n{statements}",
    }
    data, said = export(run(target, method, **({"iterations": 400} if method == "smc" else SHORT)))
    assert set(data.log_likelihood.data_vars) == set(data.observed_data.data_vars) == set(expected)
    for name, (rows, log_likelihood) in expected.items():
        np.testing.assert_allclose(
            data.log_likelihood[name], log_likelihood(data.posterior["m"].values[..., None])
        )
        for group in (data.log_likelihood, data.observed_data):
            assert group[f"{name}_dim_0"].values.tolist() == list(rows)
    if case.startswith("censored"):
        np.testing.assert_array_equal(data.observed_data["y"], Y[list(expected["y"][0])])
    assert ("partly missing" in said) == (case == "rows")


def test_loo_is_that_of_the_conjugate_model(export):
    data, _ = export(run(NORMAL, "gibbs", iterations=1000, burn_in=0, chains=4))
    variance = 1 / (1 / 4 + len(Y) - 1)  # of m, without one row
    predictive = stats.norm(variance * (Y.sum() - Y), math.sqrt(1 + variance))
    # The Monte Carlo error of a harmonic mean of independent draws.
    weights = np.exp(-data.log_likelihood["y"].values.reshape(4000, -1))
    errors = weights.std(axis=0) / weights.mean(axis=0) / math.sqrt(4000)
    found = arviz.loo(data, pointwise=True)
    each_row = (found.elpd_i if IS_ARVIZ_1 else found.loo_i).values
    assert (abs(each_row - predictive.logpdf(Y)) < 4 * errors).all()
    in_sample = np.log((1 / weights).mean(axis=0))
    assert (abs(in_sample - predictive.logpdf(Y)) > 6 * errors).all()


def test_a_network_has_its_log_probability(export):
    data, _ = export({"folder": shutil.copytree(FOLDERS / "network", "network")})
    lp = data.sample_stats["lp"].values.ravel()
    states = np.stack([data.posterior[name].values.ravel() for name in data.posterior.data_vars], axis=1)
    _, first, counts = np.unique(states, axis=0, return_index=True, return_counts=True)
    joint = np.exp(lp[first])
    assert joint.sum() == pytest.approx(0.6 * 0.6 + 0.4 * 0.1)  # the probability of the evidence
    expected = joint / joint.sum() * len(lp)
    assert (abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_what_cannot_be_computed_is_left_out_with_a_reason(sampler, export, monkeypatch):
    summary = run(NORMAL, "gibbs", iterations=10_000, burn_in=0, chains=4)
    shutil.rmtree(Path(summary["folder"], "checkpoint"))
    monkeypatch.setenv("SAMPLER_MAX_STORED_MEGABYTES", "1")
    assert "`log_likelihood` is left out" in export(summary)[1]
    assert groups_in(summary) == {"posterior", "sample_stats", "observed_data"}

    summary = run(NORMAL, "gibbs", **SHORT)
    config = Path(summary["folder"], "config.yaml")
    config.write_text(config.read_text().replace("normal(m, 1)", "normal(m, 5)"))
    assert "`lp` and `log_likelihood` are left out" in export(summary)[1]
    assert groups_in(summary) == {"posterior"}


def test_an_export_runs_no_code(sampler, export):
    Path("own.py").write_text("open('ran', 'w').close()\ndef f(x):\n    return -x[:, 0] ** 2\n")
    for target, has_lp in (({"python": "own.py:f"}, False), ("normal(0, 1)", True)):
        config = config_of(target, "slice", {"quantities": {"q": {"python": "own.py:f"}}}, **SHORT)
        summary = sampler("run", write(config), "--allow-code", "--json", "--no-plots").json
        Path("ran").unlink()
        said = export(summary)[1]
        assert ("sample_stats" in groups_in(summary), "Python code" in said) == (has_lp, not has_lp)
        assert not Path("ran").exists()


def test_the_superchains_give_our_nested_r_hat(export):
    summary = run("normal(0, 1)", "metropolis_hastings", iterations=100, chains=256)
    data, said = export(summary)
    if IS_ARVIZ_1:
        nested = arviz.rhat_nested(data, superchain_ids=data.sample_stats.superchain.values)["x"]
    else:
        nested = array_stats.rhat_nested(data.posterior["x"].values, data.sample_stats.superchain.values)
    assert float(nested) == pytest.approx(summary["estimates"]["x"]["r_hat"], rel=1e-8)
    assert float(nested) < 1.01 < float(arviz.rhat(data)["x"])
    assert "superchain_ids=data.sample_stats.superchain.values" in said
    assert "multiple of 8" in export(run("normal(0, 1)", "metropolis_hastings", iterations=100, chains=20))[1]


@pytest.mark.skipif(not IS_ARVIZ_1, reason="the manual shows ArviZ 1")
def test_the_manuals_calls_work(sampler, capsys):
    summary = sampler("run", "eight_schools", "--json", "--no-plots", "--seed", 1).json
    sampler("export", summary["folder"], "--format", "netcdf", "--output", "schools.nc")
    manual = Path(__file__).parents[1].joinpath("docs/handover.md").read_text("utf-8")
    runpy.run_path(write(re.search(r"```python\n(import arviz.*?)```", manual, re.DOTALL)[1], "shown.py"))
    assert "elpd_loo" in capsys.readouterr().out


def test_a_jackknife_has_no_posterior(export):
    summary = run(TABLE, "jackknife", statistic="mean(x)")
    data, said = export(summary)
    assert (groups_in(summary), "not the standard error" in said) == ({"jackknife"}, True)
    np.testing.assert_array_equal(data.jackknife["statistic"], stored(summary)["statistic"])


@pytest.mark.parametrize(
    ("target", "method", "params", "words"),
    [
        (TABLE, "bootstrap", {"statistic": "mean(x)"}, "bootstrap's replicates"),
        ("normal(0, 1)", "sir", {"proposal": "normal(0, 2)"}, "too optimistic"),
    ],
)
def test_draws_that_only_stand_in_for_a_posterior_say_so(export, target, method, params, words):
    data, said = export(run(target, method, iterations=500, **params))
    assert words in said
    assert words in data.posterior.attrs["comment"]


def test_a_maximum_has_standard_errors_and_no_log_likelihood(sampler, export):
    summary = sampler("show", shutil.copytree(FOLDERS / "mcem", "mcem"), "--json").json
    data, said = export(summary)
    assert float(data.standard_errors["theta"]) == summary["estimates"]["theta"]["se"]
    assert "fixed at their maximum" in said
    assert "log_likelihood" not in groups_in(summary)
