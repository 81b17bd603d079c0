import math

import numpy as np
import pytest
from harness import failures, run

from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.ops import placeholder
from sampler_cli.formula.passes.exponential import exponential


@pytest.mark.parametrize(
    ("target", "proposal", "least"),
    [
        ("two_gaussians", "uniform(-10, 10)", 116.8405),
        ("two_bumps", "normal(1.4, 1.2)", 2.037123),
        ("normal(0, 1)", "cauchy(0, 1)", math.sqrt(2 * math.pi / math.e)),
        ("half_normal(1)", "exponential(1)", math.sqrt(2 * math.e / math.pi)),
        ("normal(zeros(6), 1)", "normal(0, 1.2)", 1.2**6),
        (
            {"density": "exp(-x^2/2) + 50*exp(-((x-4)/1e-5)^2)"},
            "normal(0, 2)",
            100.00067 * math.sqrt(2 * math.pi) * math.e**2,
        ),
    ],
)
def test_m_star_is_found(target, proposal, least):
    results = run(target, "rejection", proposal=proposal, iterations=1000)["results"]
    assert results["M_star"] == pytest.approx(least, rel=1e-5)
    assert least <= results["M"] <= 1.002 * least


@pytest.mark.parametrize(("bound", "rate"), [(0.1, 0.1009), (10, 0.0379), (200, 0.005)])
def test_acceptance_on_two_gaussians(bound, rate):
    summary = run("two_gaussians", "rejection", proposal="uniform(-10, 10)", M=bound, iterations=400_000)
    assert summary["acceptance_rate"] == pytest.approx(rate, abs=4 * math.sqrt(rate / 400_000))
    assert ("116.84" in failures(summary).get("envelope", "")) == (bound < 117)


@pytest.mark.parametrize(
    ("target", "proposal", "words"),
    [
        ("normal(0, 1)", "uniform(-1, 1)", "misses 31.7%"),
        ("normal(0, 1)", "exponential(1)", "misses 50%"),
        ("cauchy(0, 1)", "normal(0, 3)", "tails are lighter"),
        ("normal(0, 1)", "normal(0, 0.99)", "tails are lighter"),
        ("beta(0.5, 1)", "uniform(0, 1)", "unbounded near"),
    ],
)
def test_a_proposal_that_cannot_cover_fails_the_envelope(target, proposal, words):
    summary = run(target, "rejection", proposal=proposal, iterations=5000)
    assert words in failures(summary)["envelope"]
    assert summary["draws"] > 0


def test_samples_asks_for_a_number_of_draws():
    summary = run("two_bumps", "rejection", proposal="normal(1.4, 1.2)", samples=70_001)
    assert (summary["draws"], summary["passed"]) == (70_001, True)


def test_hopeless_acceptance_ends_with_a_message():
    summary = run("normal(0, 1)", "rejection", plots=True, proposal="normal(0, 2)", M=1e15, samples=1000)
    assert "Only 0 of" in failures(summary)["acceptance"]
    assert summary["evaluations"] < 2e6


def test_a_density_beyond_the_range_of_floats():
    summary = run({"log_density": "-x^2/2 - 2000"}, "rejection", proposal="normal(0, 2)")
    assert summary["passed"]
    assert summary["results"]["log_M_star"] == pytest.approx(math.log(2 * math.sqrt(2 * math.pi)) - 2000)


@pytest.mark.parametrize("bound", [1e-150, 1e150])
def test_the_normalising_constant_does_not_depend_on_m(bound):
    usual, absurd = (
        run("two_bumps", "rejection", proposal="normal(1.4, 1.2)", M=each, iterations=5000)["results"][
            "log_z"
        ]
        for each in (2.5, bound)
    )
    assert absurd == pytest.approx(usual, rel=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "logaddexp(logaddexp(x, -x^2), 3) - 2 + y",
        "where(y > 0, logsumexp([x, y, x * y]) - y, -inf)",
        "y - logaddexp(x, 1)",
        "logaddexp(log(x), y) - 700 + 699",
    ],
)
def test_the_exponential_of_a_log_density(text):
    scope = {"x": placeholder(), "y": placeholder()}
    node = formula(text, scope)
    program = Program(list(scope.values()), [node, exponential(node)])
    logs, found = program.outputs(*np.random.default_rng(1).normal(0, 3, (2, 100)))
    np.testing.assert_allclose(found, np.exp(logs), rtol=1e-11, atol=1e-120)
