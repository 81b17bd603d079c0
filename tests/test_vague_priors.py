"""Where a likelihood levels off, what is left of a vague prior must not go unnoticed."""

import math

import pytest
from harness import failures, misses, run

NUISANCE = "; u[2] ~ normal(0, 1)"  # so that the run has no quadrature to check itself against


@pytest.mark.parametrize(("background", "fails"), [(9, True), (1, False)])
def test_mass_that_a_vague_prior_keeps_near_zero_is_missed(background, fails):
    """With a background of 9, 3.6% of the mass is next to r = 0. Steps of a fixed size never go there."""
    target = {"model": f"r ~ gamma(0.001, 0.01); y ~ poisson({background} + r){NUISANCE}", "data": {"y": 26}}
    sizes = {"sigma_q": [6, 1], "start": {"r": 17, "u": [0, 0]}, "iterations": 3000}
    assert list(failures(run(target, "metropolis_hastings", **sizes))) == (["missed_mass"] if fails else [])


@pytest.mark.parametrize("shape", [0.01, 0.3])
def test_a_grid_owns_up_to_a_pole(shape):
    summary = run({"model": f"x ~ gamma({shape}, 1)"}, "grid")
    found = summary["results"]["log_z"]
    assert abs(found["value"]) < 1.5 * found["mcse"]


@pytest.mark.parametrize(
    ("prior", "mean", "words"),
    [
        ("cauchy(2, 1)", "sqrt(exp(x))", "The mean and variance of x do not exist"),
        ("student_t(1.5, 2, 1)", "3 * tanh(x)", "The variance of x does not exist"),
        ("student_t(4, 2, 1)", "sqrt(exp(x))", None),
        ("cauchy(2, 1)", "x", None),
    ],
)
def test_a_tail_that_survives_the_likelihood_is_warned_of(prior, mean, words):
    model = f"x ~ {prior}; y ~ normal({mean}, 0.3){NUISANCE}"
    warnings = run({"model": model, "data": {"y": 1.9}}, "hmc", iterations=64)["warnings"]
    assert [warning.partition(":")[0] for warning in warnings] == ([words] if words else [])


def test_a_discrete_unknown_that_no_particle_changed_keeps_an_error():
    model = f"z ~ bernoulli(0.5); y ~ normal(5 * z, 1){NUISANCE}"
    summary = run({"model": model, "data": {"y": 5}}, "smc", iterations=4000)
    assert not misses(summary, {"z.mean": 1 / (1 + math.exp(-12.5))})


def test_so_does_one_whose_other_value_got_almost_no_weight():
    model = f"z ~ bernoulli(0.02); b ~ logistic(0, 1); y ~ normal(20 * (z - 1) + b, 1){NUISANCE}"
    found = run({"model": model, "data": {"y": 0}}, "likelihood_weighting", iterations=30_000)["estimates"][
        "z"
    ]
    assert found["mcse"] > 1e-6 > 1 - found["mean"]  # the truth is 1 - 8e-7


def test_an_sd_allows_for_a_tail_that_no_draw_reached():
    """One part in 100,000 is 100 times as wide, which adds a tenth to the variance."""
    target = {
        "variables": ["x", "y", "z"],
        "density": "exp(-(y^2 + z^2) / 2) * (exp(-x^2 / 2) + 1e-7 * exp(-x^2 / 2e4))",
    }
    assert not misses(run(target, "metropolis_hastings", sigma_q=1.4), {"x.sd": math.sqrt(1.1 / 1.00001)})


def test_an_sd_far_from_its_exact_value_fails():
    """The rare wide part adds as much variance again, and nothing to the mean."""
    summary = run("mixture([1, 1e-8], normal(0, 1), normal(0, 1e4))", "inverse_transform", iterations=10_000)
    assert "the sd of x" in failures(summary)["exact"].lower()
