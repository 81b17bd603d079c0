"""`rank_correlations`: the copula's density, its draws under every kind of method, and what is refused."""

import math

import numpy as np
import pytest
from harness import (
    assert_gradient_is_right,
    config_of,
    failures,
    misses,
    model_refusal,
    model_target,
    refusal,
    run,
)
from scipy import stats

from sampler_cli.methods.direct.quantile_map import from_standard_normal
from sampler_cli.targets.forward import ForwardModel

MODEL = "a ~ gamma(3, 2)\nx[2] ~ uniform(0, [1, 2])\nc ~ normal(a, 1)"
PAIRS = [["x[1]", "a", "0.6"]]
QUANTITIES = {
    "spearman": "6 * cdf(a, gamma(3, 2)) * x[1] - 3",
    "untied": "12 * cdf(a, gamma(3, 2)) * x[0] - 3",
}


def test_the_density_is_that_of_a_gaussian_copula():
    target = model_target(MODEL, rank_correlations=PAIRS)
    a, first, second, c = points = np.random.default_rng(0).uniform(0.01, [[9], [1], [2], [3]], (4, 50))
    scores = stats.norm.ppf([stats.gamma(3, scale=0.5).cdf(a), second / 2])
    r = 2 * math.sin(math.pi * 0.6 / 6)
    copula = stats.multivariate_normal(cov=[[1, r], [r, 1]]).logpdf(scores.T) - stats.norm.logpdf(scores).sum(
        0
    )
    priors = (
        stats.gamma(3, scale=0.5).logpdf(a)
        + stats.uniform.logpdf(first)
        - math.log(2)
        + stats.norm(a).logpdf(c)
    )
    np.testing.assert_allclose(target.log_density(points), priors + copula, rtol=1e-7)
    assert (target.log_density(np.array([[-1, 1, 1], [0.5] * 3, [1, 2, 3], [0] * 3], float)) == -np.inf).all()
    assert_gradient_is_right(target)


@pytest.mark.parametrize(
    ("method", "params"),
    [
        ("ancestral", {"iterations": 40_000}),
        ("ancestral", {"design": "sobol", "iterations": 4096}),
        ("ancestral", {"design": "latin_hypercube", "iterations": 16_384}),
        ("likelihood_weighting", {"iterations": 40_000}),
        ("auto", {}),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [
                (
                    "importance",
                    {
                        "proposal": {
                            "a": "exponential(0.5)",
                            "x": "uniform(0, [1, 2])",
                            "c": "student_t(4, 1.5, 1.5)",
                        }
                    },
                ),
                ("metropolis_hastings", {"iterations": 2000}),
                ("gibbs", {"iterations": 400, "burn_in": 50}),
                ("hmc", {"iterations": 400}),
                ("smc", {"base": "prior", "iterations": 16_000}),
            ]
        ),
    ],
)
def test_every_kind_of_method_keeps_the_priors_and_meets_the_correlation(method, params):
    summary = run({"model": MODEL, "rank_correlations": PAIRS}, method, {"quantities": QUANTITIES}, **params)
    truths = {
        "spearman.mean": 0.6,
        "untied.mean": 0,
        "a.mean": 1.5,
        "x[1].variance": 1 / 3,
        "c.variance": 1.75,
    }
    assert not misses(summary, truths)
    assert not failures(summary)


def test_exact_answers_allow_for_the_copula():
    target = {"model": "a ~ normal(0, 1)\nb ~ normal(1, 2)", "rank_correlations": [["a", "b", -0.5]]}
    summary = run(target, "ancestral", {"quantities": {"product": "a * b"}})
    assert not misses(summary, {"product.mean": -4 * math.sin(math.pi / 12)})
    assert "exact" in [check["name"] for check in summary["checks"] if check["passed"]]


def test_scores_and_the_searches_of_the_checks_are_tied_too():
    model = "a ~ mixture([0.5, 0.5], normal(3, 1), normal(0, 1))\nb ~ weibull(2, 3)\nc ~ normal(0, 1)"
    target = model_target(model, rank_correlations=[["a", "b", "0.7"], ["c", "b", "-0.4"]])
    rng = np.random.default_rng(0)
    mapped = from_standard_normal(target)(rng.standard_normal((3, 2048)))
    forward = ForwardModel(target, [])
    for points in (mapped, forward._points(forward._scores(rng), rng)):
        found = stats.spearmanr(points.T).statistic[np.triu_indices(3, 1)]
        np.testing.assert_allclose(found, [0.7, 0, -0.4], atol=4 / math.sqrt(2048))


NORMALS = "\n".join(f"{name} ~ normal(0, 1)" for name in "abcd")


def test_an_impossible_set_names_only_the_pairs_at_fault():
    pairs = [["a", "d", 0.1], ["a", "b", 0.9], ["b", "c", 0.9], ["a", "c", -0.9]]
    message = model_refusal(NORMALS, rank_correlations=pairs)
    assert "No correlation matrix" in message
    assert "together: a and b (0.9), b and c (0.9), a and c (-0.9)." in message
    assert "count as 0" in model_refusal(NORMALS, rank_correlations=pairs[1:3])


@pytest.mark.parametrize(
    ("model", "pairs", "words"),
    [
        (NORMALS, [["a", "z", 0.5]], "no unknown 'z'"),
        (NORMALS, [["a", "a", 0.5]], "with itself"),
        (NORMALS, [["a", "b", 0.5], ["b", "a", 0.5]], "given twice"),
        (NORMALS, [["a", "b", 1]], "strictly between"),
        (NORMALS, [["a", "b"]], "two unknowns and their rank correlation"),
        (NORMALS, ["a", "b", 0.5], "two unknowns and their rank correlation"),
        (MODEL, [["a", "x", 0.5]], '"x[0]"'),
        (MODEL, [["a", "c", 0.5]], "c already depends on another unknown"),
        ("a ~ normal(0, 1)\nk ~ poisson(3)", [["a", "k", 0.5]], "k is not continuous"),
        ("a ~ normal(0, 1)\np ~ dirichlet([1, 1])", [["a", "p[0]", 0.5]], "the other elements"),
        (NORMALS + "\nlog_density += a", [["a", "b", 0.5]], "`log_density += a` would change"),
    ],
)
def test_bad_pairs_are_refused(model, pairs, words):
    message = model_refusal(model, rank_correlations=pairs)
    assert words in message and "rank_correlations" in message


def test_observed_data_are_refused():
    target = {
        "model": NORMALS + "\ny ~ normal(a, 1)",
        "data": {"y": [1]},
        "rank_correlations": [["a", "b", 0.5]],
    }
    assert "nothing observed" in refusal(config_of(target, "auto"))
