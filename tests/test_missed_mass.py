"""Mass that no draw reaches, though the model's text shows it."""

import math

import numpy as np
import pytest
from harness import failures, run
from scipy import stats


def model(text, **data):
    return {"model": text.replace("; ", "\n")} | ({"data": data} if data else {})


def forwards(text, loss):
    return run(model(text), "ancestral", {"quantities": {"loss": loss}}, iterations=20_000)


@pytest.mark.parametrize(
    ("text", "loss", "named"),
    [
        ("fire ~ bernoulli(1e-7); x[2] ~ normal(0, 1)", "x[0] + 1e8 * fire", "fire = 1"),
        ("a ~ bernoulli(1e-3); b ~ bernoulli(1e-4); x ~ normal(0, 1)", "x + 1e8 * a * b", "b = 1"),
        ("k ~ categorical([0.5, 1e-8, 0.5]); x ~ normal(0, 1)", "x + [0, 1e9, 1][k]", "k = 1"),
        ("n ~ poisson(1e-7); x[2] ~ normal(0, 1)", "x[0] + 1e8 * n", "n = 1"),
        ("fire ~ bernoulli(1e-7); x[2] ~ normal(1e8 * fire, 1)", "x[0] + x[1]", "fire = 1"),
        ("x[20] ~ normal(0, 1)", "x[0] + 1e9 * (sum(x) > 24)", "loss"),
        ("x[3] ~ lognormal(0, 0.5)", "x[0] + 1e9 * max(x[1] - 14, 0)", "x[1]"),
        ("x[3] ~ normal(5.5, 1)", "x[1] + 1e9 * (x[0] - mod(x[0], 11))^2", "x[0]"),
    ],
)
def test_a_rare_cause_of_a_large_loss_is_named(text, loss, named):
    assert named in failures(forwards(text, loss))["missed_mass"]


@pytest.mark.parametrize(
    ("text", "loss"),
    [
        ("fire ~ bernoulli(1e-7); x[2] ~ normal(0, 1)", "x[0] + 100 * fire"),
        ("fire ~ bernoulli(5e-3); x[2] ~ normal(0, 1)", "x[0] + 1e6 * fire"),
        ("x[3] ~ normal(10, 1); size ~ lognormal(0, 1)", "max(x[0], 0) * size"),
    ],
)
def test_a_cause_that_is_harmless_or_often_drawn_passes(text, loss):
    summary = forwards(text, loss)
    assert not failures(summary)
    assert not summary["warnings"]


def test_a_rare_loss_under_a_posterior_is_found():
    target = model("t[3] ~ normal(0, 10); y ~ normal(t, 1)", y=[0, 1, 2])
    summary = run(target, "gibbs", {"quantities": {"loss": "t[1] + 1e9 * (t[0] > 5.3)"}}, iterations=200)
    assert "t[0] = 5." in failures(summary)["missed_mass"]


def test_an_estimate_far_from_its_exact_value_fails():
    summary = run("normal(0, 1)", "box_muller", {"quantities": {"loss": "x + 1e9 * (x > 6)"}})
    assert "the mean of loss" in failures(summary)["exact"]


def slab_probability(y, sd, weight=0.5):
    odds = weight / (1 - weight) * stats.norm.pdf(y, 0, math.hypot(sd, 1)) / stats.norm.pdf(y)
    return odds / (1 + odds)


SPIKE = model(
    "m ~ mixture([0.8, 0.2], normal(0, 1e-6), normal(0, 2)); u[2] ~ normal(0, 1); y ~ normal(m, 1)", y=2
)
ROWS = [1, 0, 2, -3]
INDICATORS = model("z[4] ~ bernoulli(0.3); b[4] ~ normal(0, 1e-7 + 3 * z); y ~ normal(b, 1)", y=ROWS)


def test_chains_in_a_spike_fail():
    spike = "mixture([0.5, 0.5], normal(0, 1e-6), normal(0, 2))"
    target = model(f"m ~ {spike}; u[2] ~ normal(0, 1); y ~ normal(m, 1)", y=1)
    summary = run(target, "metropolis_hastings", iterations=2000, start={"m": 0})
    assert "mode" in failures(summary)["missed_mass"]


def test_indicators_that_their_coefficients_hold_fail():
    assert "miss a mode" in failures(run(INDICATORS, "gibbs", iterations=200, burn_in=100))["missed_mass"]


def test_jumps_weigh_a_spike_against_its_slab():
    summary = run(SPIKE, "gibbs", jumps=True, iterations=400, burn_in=100)
    found = summary["estimates"]["m"]
    assert not failures(summary)
    assert abs(found["mean"] - slab_probability(2, 2, 0.2) * 2 * 0.8) < 4 * found["mcse"] < 0.1


def test_auto_frees_indicators_from_their_coefficients():
    summary = run(INDICATORS, "auto")
    assert not failures(summary)
    for row, y in enumerate(ROWS):
        found = summary["estimates"][f"z[{row}]"]
        assert abs(found["mean"] - slab_probability(y, 3, 0.3)) < 4 * found["mcse"] < 0.05


def test_a_far_mode_among_discrete_variables_is_found():
    bumps = "exp(-((a - 20)^2 + (b - 30)^2) / 4) + 0.3 * exp(-((a - 150)^2 + (b - 170)^2) / 8)"
    target = model(f"a ~ discrete_uniform(0, 200); b ~ discrete_uniform(0, 200); log_density += log({bumps})")
    summary = run(target, "gibbs", iterations=200, burn_in=20, start={"a": 20, "b": 30})
    assert "to a = 1" in failures(summary)["missed_mass"]


@pytest.mark.parametrize(("mean", "has_modes"), [("a^2", True), ("(a - 0.3)^2", True), ("3 * a", False)])
def test_mcem_fails_only_if_its_latent_values_have_several_modes(mean, has_modes):
    target = model(f"mu ~ normal(0.5, 0.3); a[3] ~ normal(mu, 2); y ~ normal({mean}, 0.2)", y=[9, 8.5, 9.5])
    assert ("missed_mass" in failures(run(target, "mcem", estimate=["mu"]))) == has_modes


def test_a_variance_that_does_not_exist_is_not_a_number():
    target = model("x[3] ~ student_t(1.8); y ~ normal(x[0], 1)", y=1)
    estimates = run(target, "gibbs", iterations=200, burn_in=50)["estimates"]
    assert np.isfinite(estimates["x[0]"]["sd"])
    assert estimates["x[1]"]["sd"] is None


@pytest.mark.parametrize(
    ("text", "loss"),
    [("x[3] ~ student_t(2)", "sum(x)"), ("x[2] ~ normal(0, 1); s ~ gamma(0.9, 1)", "x[0] / sqrt(s)")],
)
def test_a_quantity_without_a_variance_gets_a_warning(text, loss):
    assert "variance of loss may not exist" in " ".join(forwards(text, loss)["warnings"])
