"""Derived updates, the check on given ones, and composed kernels."""

import math

import numpy as np
import pytest
from cases import KERNELS, NORMAL_MODEL, NORMAL_POSTERIOR, SHORT, model, moments
from harness import config_of, failures, misses, prepared, refusal, run
from scipy import integrate, stats

COUNTS = [3, 0, 5]
WALK = np.linalg.inv(np.eye(50) * 3 - np.eye(50, k=1) - np.eye(50, k=-1) - np.diag([1] + [0] * 48 + [1]))
LINE = np.linalg.inv([[1 + 3, 6], [6, 1 + 14]])


def mean_of(density, low=-20, high=20):
    return (
        integrate.quad(lambda x: x * density(x), low, high, points=[1])[0]
        / integrate.quad(density, low, high, points=[1])[0]
    )


@pytest.mark.parametrize(
    ("target", "kinds", "truths"),
    [
        (
            model("r ~ gamma(2, 1); y ~ poisson(r * t)", y=COUNTS, t=[1, 2, 3]),
            ["conjugate gamma"],
            moments(stats.gamma(10, scale=1 / 7), "r"),
        ),
        (
            model("p ~ beta(2, 3); y ~ binomial(6, p)", y=COUNTS),
            ["conjugate beta"],
            moments(stats.beta(10, 13), "p"),
        ),
        (
            model("p ~ uniform(0, 1); y ~ bernoulli(p)", y=["yes", "no", "yes"]),
            ["conjugate beta"],
            moments(stats.beta(3, 2), "p"),
        ),
        (
            model("p[2] ~ beta(1, 1); y ~ binomial(6, p[g])", y=COUNTS, g=[0, 1, 0]),
            ["conjugate beta"],
            {"p[0].mean": 9 / 14, "p[1].mean": 1 / 8},
        ),
        (
            model("p ~ dirichlet([1, 1, 2]); y ~ categorical(p)", y=[0, 2, 2]),
            ["conjugate Dirichlet"],
            moments(stats.beta(2, 5), "p[0]"),
        ),
        (NORMAL_MODEL, ["conjugate inverse gamma", "conjugate normal"], NORMAL_POSTERIOR),
        (
            model("m ~ half_normal(1); y ~ normal(m, 1)", y=[-6]),
            ["conjugate normal"],
            {"m.mean": stats.truncnorm.mean(18**0.5, np.inf, -3, 0.5**0.5)},
        ),
        (
            model("b[2] ~ normal(0, 1); y ~ normal(b[0] + b[1] * x, 1)", y=COUNTS, x=[1, 2, 3]),
            ["conjugate multivariate normal"],
            {"b[1].mean": (LINE @ [8, 18])[1], "b[0].variance": LINE[0, 0]},
        ),
        (
            model("x[50] ~ normal(0, 1); x[1:] ~ normal(x[:-1], 1)"),
            ["conjugate normal"],
            {"x[0].variance": WALK[0, 0], "x[20]:x[21]": WALK[20, 21] / WALK[20, 20]},
        ),
        (
            model("m ~ normal(0, 1); y ~ normal(m, 1); new ~ poisson(exp(m / 9))", y=[2]),
            ["slice", "its prior, since nothing depends on it"],
            {"m.mean": 1},
        ),
        (
            model("m ~ normal(0, 1); y ~ normal(min(m, 3.5), 1)", y=[4]),
            ["slice"],
            {"m.mean": mean_of(lambda m: math.exp(-(m**2 + (4 - min(m, 3.5)) ** 2) / 2))},
        ),
        (
            model("a[2] ~ normal(0, 1); y ~ bernoulli(logit=a[g])", y=[1, 1, 0], g=[0, 0, 1]),
            ["slice"],
            {"a[0].mean": mean_of(lambda a: math.exp(-(a**2) / 2) / (1 + math.exp(-a)) ** 2)},
        ),
        (
            {"variables": ["x", "y"], "log_density": "-x^2 - y^2 + x*y"},
            ["conjugate normal"] * 2,
            {"x:y": 0.5},
        ),
        (
            {
                "mixture": [
                    {"weight": 1, "mean": [-1, -1], "covariance": [[1, 0.5], [0.5, 2]]},
                    {"weight": 3, "mean": [2, 1], "covariance": "eye(2)"},
                ]
            },
            ["Gaussian mixture in closed form"] * 2,
            {"x.mean": 1.25, "y.variance": 2},
        ),
    ],
)
def test_each_derived_update_is_named_and_exact(target, kinds, truths):
    summary = run(target, "gibbs", **SHORT | {"iterations": 300})
    assert list(summary["results"]["updates"].values()) == kinds
    assert not misses(summary, truths)
    assert not failures(summary)


def test_independent_elements_are_updated_together():
    def group_sizes(text):
        return [
            len(update.rows) for update in prepared(config_of(model(text), "slice")).method.kernel.updates
        ]

    assert group_sizes("x[6] ~ cauchy(0, 1)") == [6]
    assert group_sizes("x[6] ~ normal(0, 1); x[1:] ~ cauchy(x[:-1], 1)") == [3, 3]
    assert group_sizes("x[3] ~ normal(0, 1); log_density += -sum(x)^2") == [1, 1, 1]


RIGHT = {
    "m": "m ~ normal(sum(y) / 7, sqrt(v / 7))",
    "v": "half = (m^2 + sum((y - m)^2)) / 2\nv ~ inverse_gamma(6.5, 2 + half)",
}


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("m", "m ~ normal(sum(y) / 7, v / 7)"),
        ("m", "m ~ normal(mean(y), sqrt(v / 7))"),
        ("m", "m ~ normal(sum(y) / 7, sqrt(v / 7), lower=2)"),
        ("m", "m ~ normal(3 * m, 1)"),
        ("v", "v ~ inverse_gamma(6, 2 + (m^2 + sum((y - m)^2)) / 2)"),
        ("v", "v ~ normal(1, 1)"),
        ("v", "v ~ gamma(m - 5, 1)"),
    ],
)
def test_a_wrong_conditional_is_named_and_still_runs(name, wrong):
    summary = run(
        NORMAL_MODEL,
        "gibbs",
        conditionals="\n".join((RIGHT | {name: wrong}).values()),
        iterations=400,
        burn_in=20,
    )
    message = failures(summary)["conditionals"]
    assert f"The conditional for {name}," in message
    assert message.count("The conditional for") == 1


def test_conditionals_for_elements_and_for_only_some():
    summary = run(
        "multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]])",
        "gibbs",
        conditionals="x[0] ~ normal(0.9 * x[1], 0.4359)",
        **SHORT,
    )
    assert summary["results"]["updates"] == {"x": "given and conjugate normal"}
    assert not misses(summary, {"x[0]:x[1]": 0.9})
    assert summary["passed"]


def test_coupled_elements_cannot_be_drawn_at_once():
    summary = run(
        "multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]])",
        "gibbs",
        conditionals="x ~ normal(0.9 * x[::-1], sqrt(0.19))",
        iterations=50,
    )
    assert "conditionals" in failures(summary)


def test_slice_and_arms_work_inside_gibbs():
    summary = run(NORMAL_MODEL, "gibbs", updates={"v": "arms", "m": "slice"}, **SHORT)
    assert summary["results"]["updates"] == {"v": "arms", "m": "slice"}
    assert not misses(summary, NORMAL_POSTERIOR)


def test_each_kernel_has_its_own_acceptance_rate():
    weighted = [kernel | {"weight": weight} for kernel, weight in zip(KERNELS, (3, 7), strict=True)]
    summary = run("two_gaussians", "kernel_mixture", kernels=weighted, chains=256, iterations=1000)
    rates = [kernel["acceptance_rate"] for kernel in summary["results"]["kernels"]]
    assert rates == pytest.approx([0.546, 0.0283], rel=0.06)
    assert summary["acceptance_rate"] == pytest.approx(0.3 * rates[0] + 0.7 * rates[1], abs=0.002)


def test_kernels_nest():
    inner = {
        "method": "kernel_mixture",
        "variables": "v",
        "params": {"kernels": [{"method": "arms"}, KERNELS[0]]},
    }
    summary = run(
        NORMAL_MODEL, "kernel_cycle", kernels=[inner, {"method": "gibbs", "variables": ["m"]}], **SHORT
    )
    assert not misses(summary, NORMAL_POSTERIOR)


@pytest.mark.parametrize(
    ("method", "params", "words"),
    [
        ("gibbs", {"conditionals": "y ~ normal(0, 1)"}, "sampled here"),
        ("gibbs", {"conditionals": "m ~ poisson(1)"}, "continuous"),
        ("gibbs", {"conditionals": "m ~ normal(y, 1)"}, "shapes do not match"),
        ("gibbs", {"updates": {"mu": "slice"}}, "Did you mean 'm'"),
        ("kernel_cycle", {"kernels": [{"method": "slice", "variables": ["m"]}]}, "No kernel moves v"),
        (
            "kernel_cycle",
            {"kernels": [{"method": "rejection"}]},
            "kernels[0].method: rejection is not a Markov chain",
        ),
        ("kernel_cycle", {"kernels": [{"method": "slice", "params": {"chains": 2}}]}, "whole run"),
        (
            "kernel_mixture",
            {"kernels": [{"method": "metropolis", "params": {"sigma": 2}}]},
            "kernels[0].params.sigma",
        ),
    ],
)
def test_bad_parameters_are_refused(method, params, words):
    assert words in refusal(config_of(NORMAL_MODEL, method, **params))
