"""Leave-one-out cross-validation, against ArviZ and against exact answers."""

from pathlib import Path

import numpy as np
import pytest
from harness import run
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from sampler_cli.numerics import psis
from sampler_cli.report.figures.influence import pareto_k

Y = np.random.default_rng(3).lognormal(1, 0.4, 30).round(2)


def fitted(model, data=None, method="gibbs", keys=None, **params):
    target = {"model": model, "data": data or {"y": Y.tolist()}, **(keys or {})}
    params |= {"proposal": "normal(3, 0.6)"} if method in ("importance", "rejection") else {}
    return run(target, method, **params)["folder"]


def short(model, data=None, **keys):
    return fitted(model, data, "metropolis_hastings", keys, iterations=30, burn_in=0, chains=2)


@pytest.fixture
def loo(sampler):
    return lambda *arguments: sampler("loo", *arguments, "--json", "--no-plots")


def exact(values, sd, prior_sd=10):
    precision = (len(values) - 1) / sd**2 + prior_sd**-2
    return stats.norm.logpdf(
        values, (values.sum() - values) / sd**2 / precision, np.sqrt(sd**2 + 1 / precision)
    )


def for_the_same_tail(draws, efficiency):
    """ArviZ 1 rounds the tail's length down, where 0.23 and we round it up. This efficiency undoes that."""
    return 9 * draws / (np.ceil(3 * np.sqrt(draws / efficiency)) + 0.5) ** 2


def is_near(model, truth):
    return model["mcse"] < 0.05 and abs(model["elpd"] - truth) < 4 * model["mcse"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("spread", [0.3, 1, 3])
@pytest.mark.parametrize("efficiency", [1, 0.2])
def test_smoothing_equals_arviz(spread, efficiency):
    arviz = pytest.importorskip("arviz")
    logs = spread * np.random.default_rng(0).standard_t(8, 4000)
    if arviz.__version__.startswith("0."):
        expected, k = arviz.psislw(logs.copy(), efficiency)
    else:
        from arviz_stats.base import array_stats

        expected, k = array_stats.psislw(-logs, for_the_same_tail(len(logs), efficiency))
    found = psis.smoothed(logs, efficiency)
    np.testing.assert_allclose(found[0], expected, atol=1e-9)
    assert found[1] == pytest.approx(float(k))


@given(st.lists(st.floats(-800, 800), min_size=2, max_size=200))
def test_smoothed_weights_sum_to_one(logs):
    weights, k = psis.smoothed(np.array(logs))
    assert np.exp(weights).sum() == pytest.approx(1) and not np.isnan(k)


NORMAL = "a ~ normal(0, 10)\ny ~ normal(a, 1.2)"


@pytest.mark.filterwarnings("ignore")
def test_the_totals_equal_arviz(loo):
    arviz = pytest.importorskip("arviz")
    draws = np.load(Path(folder := fitted(NORMAL, method="rejection", samples=4000), "samples.npz"))["a"]
    groups = {"posterior": {"a": draws}, "log_likelihood": {"y": stats.norm.logpdf(Y, draws[..., None], 1.2)}}
    if arviz.__version__.startswith("0."):
        expected = arviz.loo(arviz.from_dict(**groups), pointwise=True, reff=1)
        totals = [expected.elpd_loo, expected.se, expected.p_loo]
    else:
        expected = arviz.loo(arviz.from_dict(groups), pointwise=True, reff=for_the_same_tail(draws.size, 1))
        # Its own se has Bessel's correction, which that of 0.23 and ours do not.
        totals = [expected.elpd, float(expected.elpd_i.std()) * len(Y) ** 0.5, expected.p]
    (found,) = loo(folder).json["models"]
    assert [found[key] for key in ("elpd", "se", "p_loo")] == pytest.approx(totals)
    np.testing.assert_allclose(found["pointwise"]["k"], expected.pareto_k, atol=1e-8)


@pytest.mark.parametrize("method", ["gibbs", "grid", "importance", "nuts"])
def test_it_equals_exact_cross_validation(loo, method):
    assert is_near(loo(fitted(NORMAL, method=method)).json["models"][0], exact(Y, 1.2).sum())


def test_leaving_nothing_out_misses(loo, monkeypatch):
    monkeypatch.setattr(psis, "smoothed", lambda logs, _: (np.full(len(logs), -np.log(len(logs))), 0.0))
    found = loo(fitted(NORMAL)).json["models"][0]
    assert found["mcse"] < 0.05 and not is_near(found, exact(Y, 1.2).sum())


def test_a_log_response_is_compared_on_the_scale_of_the_column(sampler):
    folders = fitted(NORMAL), fitted("a ~ normal(0, 10)\nlog(y) ~ normal(a, 0.4)")
    found = sampler("loo", *folders, "--json").json
    differences = exact(Y, 1.2) - (on_logs := exact(np.log(Y), 0.4) - np.log(Y))
    assert (
        found["best"] == 1 and is_near(found["models"][1], on_logs.sum()) and "Jacobian" in found["notes"][0]
    )
    assert found["models"][0]["se_diff"] == pytest.approx(differences.std() * 30**0.5, rel=0.02)
    assert {"pointwise.csv", "pareto_k.png"} <= {path.name for path in Path(found["folder"]).rglob("*")}
    assert "elpd" in sampler("show", found["folder"], "--format", "latex").out


def test_censored_rows_count_by_their_probability(loo):
    gone = np.arange(30) % 3 == 0
    data = {"y": Y.tolist(), "gone": gone.astype(int).tolist()}
    found = loo(fitted("r ~ gamma(2, 1)\ny ~ exponential(r, right_censored=gone)", data, "nuts")).json[
        "models"
    ][0]
    others = stats.lomax(2 + (~gone).sum() - ~gone, scale=1 + Y.sum() - Y)
    assert is_near(found, np.where(gone, others.logsf(Y), others.logpdf(Y)).sum())


def test_a_weight_counts_observations(loo):
    data = {"y": [1, 2, 3, 4], "w": [5, 9, 0, 7]}
    found = loo(fitted("a ~ normal(0, 10)\ny ~ normal(a, 1.2, weights=w)", data)).json["models"][0]
    assert is_near(found, exact(np.repeat([1.0, 2, 3, 4], data["w"]), 1.2).sum())


def test_refitting_gives_the_exact_answer(loo):
    data = {"g": ["A"] * 12 + ["B"], "y": [*Y[:12].tolist(), 1.0]}
    folder = fitted("a[levels(g)] ~ normal(0, 4)\ny ~ normal(a[g], 1)", data)
    before = loo(folder)
    assert before.code == 3 and before.json["models"][0]["high_rows"] == [12]
    after = loo(folder, "--refit")
    truth = exact(Y[:12], 1, 4).sum() + stats.norm.logpdf(1, 0, 17**0.5)
    assert after.code == 0 and is_near(after.json["models"][0], truth)
    assert after.json["checks"][0]["message"].endswith("after 1 refit.")


@pytest.mark.parametrize(("weights", "row"), [([1, 1], 13), ([2, 0], 12)])
def test_a_refit_also_leaves_out_what_the_run_held_out(loo, weights, row):
    data = {"g": ["A"] * 12 + ["B"] * 2, "y": [*Y[:12].tolist(), 1.0, 1.0], "w": [1] * 12 + weights}
    model = "a[levels(g)] ~ normal(0, 4)\ny ~ normal(a[g], 1, weights=w)"
    found = loo(fitted(model, data, keys={"held_out": {"y": [row]}}), "--refit").json["models"][0]
    truth = exact(Y[:12], 1, 4).sum() + stats.norm.logpdf(1, 0, 17**0.5)
    assert found["refitted_rows"] == [12] and is_near(found, truth)


def test_rows_that_the_response_itself_picks_keep_their_numbers(loo):
    folder = fitted("m ~ normal(0, 10)\ny[y > 0] ~ normal(m, 1)", {"y": [0, 0, *Y.tolist()]})
    found = loo(folder).json["models"][0]
    assert found["pointwise"]["row"] == list(range(2, 32)) and is_near(found, exact(Y, 1).sum())


def test_a_multivariate_row_is_left_out_whole(loo):
    rows = np.random.default_rng(0).multinomial(6, [0.2, 0.3, 0.5], 20)
    folder = fitted("p ~ dirichlet([1, 1, 1])\ny ~ multinomial(6, p)", {"y": rows.tolist()}, "nuts")
    others = 1 + rows.sum(axis=0) - rows
    logs = (special.gammaln(others + rows) - special.gammaln(others) - special.gammaln(rows + 1)).sum(axis=1)
    truth = logs + special.gammaln(7) + special.gammaln(117) - special.gammaln(123)
    assert is_near(loo(folder).json["models"][0], truth.sum())


HIDDEN = (
    "a ~ normal(0, 1)\ny ~ hidden_markov([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], normal(a, 1), normal(4, 1))"
)


@pytest.mark.parametrize(
    ("model", "keys", "says"),
    [
        ("a ~ normal(0, 1)\nlog_density += -sum((y - a)^2)", {}, "one number for all the data"),
        (HIDDEN, {}, "one joint likelihood"),
        (NORMAL, {"prior_only": True}, "prior_only"),
    ],
)
def test_a_likelihood_without_rows_is_refused(loo, model, keys, says):
    found = loo(short(model, **keys))
    assert found.code == 2 and "no rows to leave out" in found.err and says in found.err


@pytest.mark.parametrize(
    ("model", "values", "says"),
    [
        (NORMAL, [1, 2, 4], "responses differ"),
        (NORMAL, [1, 2], "differ in their rows"),
        ("a ~ gamma(1, 1)\ny ~ poisson(a)", [1, 2, 3], "probabilities and the other densities"),
    ],
)
def test_only_the_same_rows_of_one_response_are_ranked(loo, model, values, says):
    found = loo(short(NORMAL, {"y": [1, 2, 3]}), short(model, {"y": values}))
    assert found.code == 2 and says in found.err


def test_models_of_one_name_are_told_apart_in_the_figure(loo):
    folder = fitted("m ~ normal(0, 4)\ny ~ normal(m, 1)", {"y": Y.tolist()})
    figure = pareto_k(loo(folder, folder).json).figure
    assert len({axes.get_title() for axes in figure.axes}) == 2
