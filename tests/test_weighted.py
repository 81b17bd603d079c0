"""importance, sir and grid."""

import math

import numpy as np
import pytest
from arviz_stats.base import array_stats as arviz
from harness import config_of, failures, misses, refusal, run, runs_at_seeds, stored, value_and_error
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sampler_cli.mcmc.resampling import resampled
from sampler_cli.numerics.pareto import pareto_k

BALL = {"variables": ["a", "b", "c"], "log_density": "-(a^2 + b^2 + c^2)/2"}


# The paper rounds the tail's length up and arviz-stats rounds it down, so these sizes make it whole.
@pytest.mark.parametrize("size", [200, 2500, 90_000])
@pytest.mark.parametrize("sd", [0.3, 0.8, 2])
def test_pareto_k_equals_arviz(size, sd):
    x = np.random.default_rng(0).normal(0, sd, size)
    logs = stats.norm.logpdf(x) - stats.norm.logpdf(x, 0, sd)
    assert pareto_k(np.exp(logs)) == pytest.approx(arviz.psislw(-logs, r_eff=1)[1], abs=1e-6)


def test_the_summary_follows_from_the_stored_weights():
    summary = run("normal(2, 1)", "importance", proposal="normal(1, 2)", iterations=5000)
    x, weights = stored(summary)["x"][0], np.exp(stored(summary)["log_weight"][0])
    estimate = summary["estimates"]["x"]
    assert estimate["mean"] == pytest.approx((weights * x).mean())
    assert estimate["mcse"] == pytest.approx((weights * x).std() / math.sqrt(5000))
    assert estimate["ess"] == pytest.approx(weights.sum() ** 2 / (weights @ weights))


def test_spread_is_right_far_from_zero():
    assert not misses(
        run("normal(1000, 1)", "importance", proposal="normal(1000, 2)"), {"x.mean": 1000, "x.variance": 1}
    )


@pytest.mark.parametrize(
    ("target", "method", "params"),
    [
        ("normal(1, 1)", "importance", {}),
        ({"log_density": "-(x - 1)^2/2"}, "importance", {}),
        ("normal(1, 1)", "sir", {"samples": 30_000}),
        ("normal(1, 1)", "sir", {"samples": 1000}),
        ("normal(1, 1)", "sir", {"samples": 2000, "resampling": "multinomial"}),
    ],
)
def test_errors_match_the_spread_between_seeds(target, method, params):
    summaries = runs_at_seeds(50, target, method, proposal="normal(0, 4)", iterations=6000, **params)
    for subject in ("x.mean", "x.variance", "x.q05", "x.q50", "log_z"):
        values, errors = np.transpose([value_and_error(summary, subject) for summary in summaries])
        low, high = np.sqrt(stats.chi2.ppf([1e-4, 1 - 1e-4], 49) / 49)
        assert low < values.std(ddof=1) / errors.mean() < high, subject
    assert sum(summary["passed"] for summary in summaries) >= 49


@pytest.mark.parametrize(
    ("target", "proposal", "sections", "check"),
    [
        ("normal(0, 5)", "normal(0, 1)", {}, "missed_mass"),
        ("cauchy(0, 1)", "student_t(9, 0, 0.2)", {}, "pareto_k"),
        ("normal(0, 1)", "normal(5, 1)", {"quantities": {"far": "x > 5"}}, "ess"),
        (
            "normal(0, 1)",
            "normal(5, 1)",
            {"quantities": {"far": "abs(x) > 5"}, "report": ["far"]},
            "missed_mass",
        ),
        (BALL, "uniform(-2, 2)", {}, "missed_mass"),
        (BALL, {"a": "half_normal(2)", "b": "normal(0, 2)", "c": "normal(0, 2)"}, {}, "missed_mass"),
        (
            BALL | {"log_density": "logaddexp(-a^2/2, -3 - (a - 40)^2/2) - (b^2 + c^2)/2"},
            "normal(0, 1.5)",
            {},
            "missed_mass",
        ),
        ("gamma(2, 1)", "uniform(-2, -1)", {}, "ess"),
    ],
)
@pytest.mark.parametrize("method", ["importance", "sir"])
def test_a_poor_proposal_is_flagged(method, target, proposal, sections, check):
    found = failures(run(target, method, sections, proposal=proposal, iterations=20_000))
    assert check in found or (method == "sir" and found)


@pytest.mark.parametrize(
    ("target", "proposal"),
    [
        (BALL, "student_t(5)"),
        ("normal(0, 1)", "normal(0, 1)"),
        ("cauchy(0, 1)", "cauchy(0, 2)"),
        ("gamma(3, 2)", "student_t(3, 1, 1)"),
        ("poisson(3)", "negative_binomial(3, 2)"),
        ("dirichlet([2, 3, 4])", "dirichlet([1, 1, 1])"),
        ("multinomial(6, [0.2, 0.3, 0.5])", "multinomial(6, [1, 1, 1])"),
        ({"probabilities": [1, 0, 3]}, "discrete_uniform(0, 2)"),
    ],
)
@pytest.mark.parametrize("method", ["importance", "sir", "rejection"])
def test_a_sound_proposal_passes(method, target, proposal):
    assert not failures(run(target, method, proposal=proposal, iterations=30_000))


def test_a_quantity_may_be_undefined_where_the_target_has_no_mass():
    summary = run(
        "gamma(3, 2)", "importance", {"quantities": {"logged": "log(x)"}}, proposal="student_t(3, 1, 1)"
    )
    assert summary["passed"]
    assert not misses(summary, {"logged.mean": 1.5 - np.euler_gamma - math.log(2)})


def test_efficiency_falls_exponentially_with_dimension():
    for size in (5, 15):
        target = f"normal(zeros({size}), 1)"
        accepted = run(target, "rejection", proposal="normal(0, 1.2)", M=1.2**size, iterations=40_000)[
            "acceptance_rate"
        ]
        effective = (
            run(target, "importance", proposal="normal(0, 1.2)", iterations=40_000)["results"]["ess"] / 40_000
        )
        assert accepted == pytest.approx(1.2**-size, abs=4 * math.sqrt(accepted / 40_000))
        assert effective == pytest.approx((1.44 / math.sqrt(1.88)) ** -size, rel=0.03)


@given(
    st.lists(st.sampled_from([0, 1e-9, 0.3, 1, 7]), min_size=1, max_size=20).filter(any), st.integers(1, 500)
)
def test_systematic_resampling_is_within_one_copy_of_the_weights(weights, count):
    shares = np.array(weights) / sum(weights)
    copies = np.bincount(
        resampled(shares, count, "systematic", np.random.default_rng(0)), minlength=len(shares)
    )
    assert np.abs(copies - count * shares).max() < 1
    assert not copies[shares == 0].any()


@pytest.mark.parametrize(
    ("target", "params", "truths"),
    [
        ("beta(2, 5)", {"points": 50}, {"x.mean": 2 / 7, "x.q95": stats.beta.ppf(0.95, 2, 5), "log_z": 0}),
        ("exponential(1)", {}, {"x.mean": 1, "x.variance": 1, "log_z": 0}),
        ("normal(0, 1)", {"range": [-3.5, 3.5]}, {"x.variance": 1, "log_z": 0}),
        ("poisson(3)", {}, {"x.mean": 3, "x.variance": 3}),
        (BALL, {}, {"a.variance": 1, "log_z": 1.5 * math.log(2 * math.pi)}),
        (
            {"variables": {"x": [-1, 1], "y": [-1, 1]}, "density": "x^2 + y^2 < 1"},
            {},
            {"log_z": math.log(math.pi)},
        ),
    ],
)
def test_a_grid_is_within_its_error(target, params, truths):
    summary = run(target, "grid", **params)
    assert summary["passed"]
    assert not misses(summary, truths)


@pytest.mark.parametrize(
    ("target", "params", "check"),
    [
        ("two_gaussians", {"points": 8, "range": [-10, 10]}, "resolution"),
        ("normal(0.123, 1e-4)", {"points": 100, "range": [-1, 1]}, "resolution"),
        ("two_gaussians", {"range": {"x": [0, 10]}}, "missed_mass"),
        (BALL, {"range": [-2, 2]}, "missed_mass"),
    ],
)
def test_a_poor_grid_is_flagged(target, params, check):
    assert check in failures(run(target, "grid", plots=True, **params))


def test_a_grid_too_large_is_refused_with_the_count():
    assert "10,000,000,000 grid points" in refusal(config_of("normal(zeros(5), 1)", "grid", points=100))
