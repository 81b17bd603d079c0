"""Exact references, above all for mass that plain quadrature misses."""

import math

import numpy as np
import pytest
from harness import config_of, failures, refusal, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sampler_cli.exact.answers import exact_mean, reference_of
from sampler_cli.formula.build import formula
from sampler_cli.numerics.inversion import InverseCdf
from sampler_cli.targets.catalogue import build_target

ROOT = math.sqrt(2 * math.pi)


def reference(density, variables=None):
    return reference_of(build_target({"density": density, "variables": variables}, {}))


@pytest.mark.parametrize(
    ("density", "bounds", "total", "mean"),
    [
        ("exp(-(x-1e6)^2/2)", None, ROOT, 1e6),
        ("exp(-((x-3)/1e-7)^2/2)", None, 1e-7 * ROOT, 3),
        ("exp(-(x/1e9)^2/2)", None, 1e9 * ROOT, 0),
        ("exp(-x^2/2) + 1e4*exp(-((x-777)/1e-4)^2/2)", None, 2 * ROOT, 388.5),
        ("(x > 1234.5) * (x < 1234.6)", None, 0.1, 1234.55),
        ("x^-0.5", [0, 1], 2, 1 / 3),
        ("5*x^2*(1-x)", [0, 1], 5 / 12, 0.6),
        ("x^-3.5", [1, "inf"], 0.4, 5 / 3),
    ],
)
def test_line_references(density, bounds, total, mean):
    found = reference(density, {"x": bounds})
    assert found.log_z == pytest.approx(math.log(total), abs=1e-7)
    assert found.marginals[0].moments.mean == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize(
    ("density", "total", "mean"),
    [
        ("exp(-((x-500)^2 + (y+300)^2)/2)", 2 * math.pi, 500),
        ("exp(-(x^2 + y^2)/2) + 1e4*exp(-((x-40)^2 + (y-7)^2)/2e-4)", 4 * math.pi, 20),
        ("exp(-(x-1)^2/2 - (y - x^2)^2/0.02)", 0.2 * math.pi, 1),
        ("(x-2)^2 + y^2 < 1", math.pi, 2),
    ],
)
def test_plane_references(density, total, mean):
    found = reference(density, ["x", "y"])
    assert found.log_z == pytest.approx(math.log(total), abs=1e-6 + found.error)
    assert found.marginals[0].moments.mean == pytest.approx(mean, rel=1e-6 + found.error)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.floats(-1e4, 1e4), st.floats(-3, 2), st.floats(0.05, 1)), min_size=1, max_size=4)
)
def test_the_inverse_cdf_of_any_bumps_is_within_1e_8(bumps):
    density = " + ".join(
        f"{weight / 10**power} * exp(-((x - {mean}) / {10**power})^2 / 2)" for mean, power, weight in bumps
    )
    invert = InverseCdf(reference(density).marginals[0].table)
    u = np.random.default_rng(0).random(2000)
    reached = sum(weight * stats.norm.cdf(invert(u), mean, 10**power) for mean, power, weight in bumps)
    assert np.abs(reached / sum(weight for *_, weight in bumps) - u).max() < 1e-8
    assert invert.error < 1e-8


def test_a_mixture_of_any_dimension_agrees_with_scipy():
    rng = np.random.default_rng(0)
    parts = [(weight, rng.normal(size=5), np.cov(rng.normal(size=(5, 20)))) for weight in (1, 2, 5)]
    target = build_target(
        {"mixture": [{"weight": w, "mean": m.tolist(), "covariance": c.tolist()} for w, m, c in parts]}, {}
    )
    points = rng.normal(size=(5, 300))
    expected = sum(w / 8 * stats.multivariate_normal(m, c).pdf(points.T) for w, m, c in parts)
    np.testing.assert_allclose(target.log_density(points), np.log(expected))


@pytest.mark.parametrize(
    ("target", "missing"),
    [("cauchy(0, 1)", "mean"), ({"density": "1 / (1 + x^2)"}, "mean"), ("student_t(2)", "variance")],
)
def test_a_moment_that_does_not_exist_is_null_and_noted(target, missing):
    summary = run(target, "inverse_transform")
    estimate = summary["estimates"]["x"]
    assert estimate[missing] is estimate["exact"][missing] is estimate["mcse"] is None
    assert f"{missing} of x does not exist" in estimate["note"]
    assert summary["passed"]


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ({"density": "exp(x^2)"}, "improper"),
        ({"density": "1/x", "variables": {"x": [0, 1]}}, "improper"),
        ({"density": "exp(-x^2)", "variables": ["x", "y"]}, "improper"),
        ({"density": "x * exp(-x^2)"}, "negative"),
        ({"log_density": "log(x) - x"}, "NaN"),
        ({"density": "0 * x"}, "zero everywhere"),
        ("two_gaussian", "Did you mean 'two_gaussians'"),
        ({"mixture": [{"mean": [0, 0], "covariance": [[1, 2], [2, 1]]}]}, "positive definite"),
    ],
)
def test_bad_targets_are_refused(target, words):
    assert words in refusal(config_of(target, "metropolis_hastings"))


def test_a_density_with_a_cliff_has_a_reference():
    found = reference_of(
        build_target(
            {"variables": {"m": None, "s": [0, "inf"]}, "log_density": "-8*log(s) - (2 + m^2)/s^2"}, {}
        )
    )
    assert found.marginals[0].moments.variance == pytest.approx(0.5, rel=1e-4)  # 2 / (6 - 2), of a Student t


@pytest.mark.parametrize(
    ("target", "event", "draws"),
    [("negative_binomial(1e6, 0.05)", "x == 0", 1000), ("geometric(1e-8)", "x < 1000", 1_000_000)],
)
def test_an_event_among_very_many_values_gets_no_wrong_exact_probability(target, event, draws):
    summary = run(target, "inverse_transform", {"quantities": {"event": event}}, iterations=draws)
    assert "exact" not in failures(summary)


def test_a_run_of_values_has_the_probability_of_all_its_values():
    support = reference_of(build_target("negative_binomial(1e6, 0.05)", {})).marginals[0].support()
    (values,), exact = support.points, stats.nbinom(0.05, 0.05 / (0.05 + 1e6))
    assert values @ support.weights == pytest.approx(1e6, rel=1e-3)
    assert support.weights[values <= 1e6].sum() == pytest.approx(exact.cdf(1e6), abs=1e-3)


def test_the_exact_mean_counts_a_state_however_rare():
    target = build_target({"probabilities": [1e-20, 1, 3]}, {})
    assert exact_mean(target, formula("4e20 * (state == 0)", target.scope)).mean == pytest.approx(1)
