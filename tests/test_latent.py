"""Missing and censored cells, Monte Carlo EM and data augmentation."""

import math

import numpy as np
import pytest
from cases import LIFETIMES, SHORT, model
from harness import config_of, failures, misses, prepared, refusal, run, stored
from scipy import optimize, stats

LINKAGE = model(
    "theta ~ uniform(0, 1); z ~ binomial(125, theta / (2 + theta));"
    " n ~ multinomial(197, [1/2 + theta/4, (1 - theta)/4, (1 - theta)/4, theta/4])",
    n=[125, 18, 20, 34],
)


def log_density(written, *point):
    return prepared(config_of(written, "slice")).target.log_density(np.array(point, float)[:, None])[0]


@pytest.mark.parametrize(
    ("family", "frozen"), [("weibull(2, s)", stats.weibull_min(2, scale=3)), ("poisson(s)", stats.poisson(3))]
)
def test_a_censored_value_counts_with_its_whole_range(family, frozen):
    text = f"s ~ uniform(0, 10); y ~ {family[:-1]}, right_censored=mark == 1, left_censored=mark == 2)"
    is_count = family.startswith("poisson")
    exact = (
        (frozen.logpmf(2) if is_count else frozen.logpdf(2)) + frozen.logsf(5 - is_count) + frozen.logcdf(1)
    )
    assert log_density(model(text, y=[2, 5, 1], mark=[0, 1, 2]), 3) == pytest.approx(exact - math.log(10))


def test_missing_cells_are_unknowns_that_other_statements_use():
    written = model("y ~ normal(2 * x, 1); x ~ normal(0, 1)", x=[1, "NA", 3], y=["", 1, 2])
    assert sorted(prepared(config_of(written, "slice")).target.names) == ["x[1]", "y[0]"]
    summary = run(written, "gibbs", {"quantities": {"all": "sum(x)"}}, **SHORT)
    assert not misses(summary, {"x[1].mean": 0.4, "x[1].variance": 0.2, "y[0].mean": 2, "all.mean": 4.4})


def test_gaps_in_a_time_series():
    written = model("y[0] ~ normal(0, 1); y[1:] ~ normal(y[:-1], 1)", y=["NA", 2, "NA", "NA", 5])
    truths = {"y[0].mean": 1, "y[2].mean": 3, "y[3].variance": 2 / 3}
    assert not misses(run(written, "gibbs", **SHORT), truths)


def test_a_formula_on_the_left_imputes_its_own_value():
    written = model("m ~ flat(); log(y) ~ normal(m, 1)", y=[1, math.e**2, "NA"])
    assert not misses(run(written, "gibbs", **SHORT), {"log(y)[2].mean": 1, "log(y)[2].variance": 1.5})


def test_holes_in_a_multivariate_table():
    written = model(
        "transpose([x, y]) ~ multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]])", x=[1, 0], y=["NA", 0]
    )
    (name,) = (summary := run(written, "gibbs", **SHORT))["estimates"]
    assert not misses(summary, {f"{name}.mean": 0.8, f"{name}.variance": 0.36})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("m ~ flat(); x ~ normal(m * y, 1)", "give the column a distribution"),
        ("m ~ flat(); y[:1] ~ normal(m, 1)", "row 2, and no ~ covers that row"),
        ("m ~ flat(); y - mean(y) ~ normal(m, 1)", "spoils several values"),
        ("m ~ flat(); x ~ normal(m, 1, right_censored=x)", "1 where a value is censored"),
        ("m ~ flat(); x ~ normal(m, 1, right_censored=[0, 1])", "Give them the same length"),
        ("m ~ flat(); x ~ normal(m, 1, right_censored=1, left_censored=x > 2)", "Row 3 is censored on both"),
        ("m ~ normal(0, 1, right_censored=1); x ~ normal(m, 1)", "for observed data"),
    ],
)
def test_mistakes_with_gaps(text, words):
    assert words in refusal(config_of(model(text, x=[1, 2, 3], y=[1, "NA", 2]), "gibbs"))


def test_conditionals_for_a_column_apply_to_its_imputed_cells():
    conditionals = "t ~ exponential(rate, lower=5 * on)\nrate ~ gamma(6, 1 + sum(t))"
    summary = run(LIFETIMES, "data_augmentation", **SHORT, conditionals=conditionals)
    assert not failures(summary) and not misses(summary, {"rate.mean": 4 / 17})
    x, average, *_ = stored(summary, "extras")["conditionals/0"]
    assert average == pytest.approx(stats.gamma.pdf(x, 4, scale=1 / 17), abs=0.15)


def test_labels_that_are_all_but_certain_pass():
    text = "mu ~ normal(10, 1); z[4] ~ bernoulli(0.5); y ~ normal(mu * z, 1)"
    summary = run(model(text, y=[0, 10, 9, 5]), "data_augmentation", **SHORT)
    assert not failures(summary)
    assert summary["results"]["latent"] == ["z"]
    assert summary["estimates"]["z[1]"]["certain"] and summary["estimates"]["z[1]"]["mcse"] > 0


def test_labels_that_hold_each_other_in_place_fail():
    text = "a ~ bernoulli(0.5); b ~ bernoulli(0.5); y ~ normal(a - b, 0.01)"
    assert "r_hat" in failures(run(model(text, y=0), "gibbs", **SHORT, start={"a": 0, "b": 0}))


def test_linkage_and_a_function_of_its_maximum():
    best = (15 + math.sqrt(53809)) / 394
    error = (125 / (2 + best) ** 2 + 38 / (1 - best) ** 2 + 34 / best**2) ** -0.5
    summary = run(
        LINKAGE, "mcem", {"quantities": {"odds": "log(theta)"}}, estimate="theta", start={"theta": 0.05}
    )
    assert not failures(summary)
    assert not misses(summary, {"theta.mean": best, "theta.se": error, "odds.se": error / best})
    assert summary["results"]["maximum"] == {"theta": summary["estimates"]["theta"]["mean"]}
    sizes = stored(summary, "extras")["em/sizes"]
    assert sizes[-1] > 4 * sizes[0]


def test_random_effects_by_slice_sampling():
    counts, z, weights = np.array([0, 1, 9, 3, 14, 2]), *np.polynomial.hermite_e.hermegauss(150)

    def cost(point):
        return -np.log(stats.poisson.pmf(counts[:, None], np.exp(point[0] + point[1] * z)) @ weights).sum()

    best = optimize.minimize(cost, [1, 1]).x
    text = "m ~ flat(); s ~ flat(lower=0); u[6] ~ normal(m, s); n ~ poisson(exp(u))"
    summary = run(model(text, n=counts.tolist()), "mcem", estimate=["m", "s"], tolerance=0.01)
    assert not failures(summary) and not misses(summary, {"m.mean": best[0], "s.mean": best[1]})


@pytest.mark.parametrize(
    ("written", "params", "words"),
    [
        (LINKAGE, {"estimate": "theta", "iterations": 2, "start": {"theta": 0.01}}, "Raise `iterations`"),
        (LINKAGE, {"estimate": "theta", "samples": 20_000, "tolerance": 1e-4}, "Raise `samples`"),
        (
            model("a ~ flat(); b ~ flat(); y ~ normal(a + b, 1)", y=[1, 2]),
            {"estimate": ["a", "b"]},
            "identify a, b",
        ),
        (
            model("b ~ flat(); y ~ bernoulli(logit=b * x)", x=[-1, 1], y=[0, 1]),
            {"estimate": "b"},
            "identify b",
        ),
        (model("p ~ uniform(0, 1); y ~ bernoulli(p)", y=[0, 0, 0]), {"estimate": "p"}, " p"),
    ],
)
def test_no_convergence_is_a_failed_check(written, params, words):
    assert words in failures(run(written, "mcem", **params))["convergence"]


def test_mistakes_in_what_is_latent():
    assert "z is discrete" in refusal(config_of(LINKAGE, "mcem", estimate="z"))
    assert "Did you mean 'theta'" in refusal(config_of(LINKAGE, "mcem", estimate="thta"))
    assert "name what to impute" in refusal(config_of(LINKAGE, "data_augmentation"))


def test_a_mixture_starts_with_both_parts_in_use():
    text = "w ~ uniform(0, 1); mu[2] ~ flat(); s ~ flat(lower=0); z[8] ~ bernoulli(w); y ~ normal(mu[z], s)"
    summary = run(model(text, y=[20, 21, 22, 30, 31, 32, 33, 34]), "mcem", estimate=["w", "mu", "s"])
    assert sorted(summary["results"]["maximum"][f"mu[{k}]"] for k in (0, 1)) == pytest.approx(
        [21, 32], abs=0.01
    )
    assert not failures(summary)
