"""Limits under `expect`, and messages that must not claim more than the run shows."""

import pytest
from harness import config_of, failures, refusal, run, write
from scipy import stats

SAFE = {"model": "R ~ normal(16, 1)\nS ~ normal(6, 1)\nW ~ normal(0, 1)"}


def gated(quantity, **clauses):
    return run(
        SAFE, "ancestral", {"quantities": {"q": quantity}, "expect": {"q": clauses}}, iterations=10_000
    )


@pytest.mark.parametrize(
    ("quantity", "clauses", "failed"),
    [
        ("R < S", {"max": 1e-3}, set()),
        ("where(R < S, 0, 1)", {"min": 0.999}, set()),
        ("R < S", {"max": 1e-4}, {"ess"}),
        # With no hit in n draws, the bound is -log(1 - confidence) / n.
        ("R < S", {"max": 7.0e-4, "confidence": 0.999}, set()),
        ("R < S", {"max": 6.8e-4, "confidence": 0.999}, {"ess", "expect"}),
        ("1e12 * (R < S)", {"max": 1e-3}, {"ess"}),
    ],
)
def test_an_event_that_never_occurs_passes_if_its_bound_meets_the_limit(quantity, clauses, failed):
    assert set(failures(gated(quantity, **clauses))) == failed


def test_a_gate_does_not_excuse_a_proposal_that_cannot_reach_the_event():
    sections = {"quantities": {"q": "W > 2.5"}, "report": ["q"], "expect": {"q": {"max": 1e-3}}}
    proposal = {"R": "normal(16, 1)", "S": "normal(6, 1)", "W": "normal(0, 1, upper=2.5)"}
    assert "missed_mass" in failures(run(SAFE, "importance", sections, proposal=proposal))


def test_confidence_holds_the_one_sided_bound_to_the_limit():
    found = gated("W + 0", max=1)["estimates"]["q"]
    for side, key in ((1, "max"), (-1, "min")):
        narrow, wide = (found["mean"] + side * errors * found["mcse"] for errors in (1.6, 1.7))
        assert "expect" in failures(gated("W + 0", **{key: narrow}, confidence=0.95))
        assert not failures(sure := gated("W + 0", **{key: wide}, confidence=0.95))
        assert not sure["warnings"]
        assert not failures(close := gated("W + 0", **{key: wide}))
        assert "less than two" in close["warnings"][0]
    assert not gated("W + 0", max=found["mean"] + 2.1 * found["mcse"])["warnings"]


@pytest.mark.parametrize(
    "expect",
    [
        {"R": {"max": 1, "confidence": 95}},
        {"R": {"mean": 1, "confidence": 0.95}},
        {"draws": {"min": 1, "confidence": 0.95}},
    ],
)
def test_a_confidence_that_means_nothing_is_refused(expect):
    assert "confidence" in refusal(config_of(SAFE, "ancestral", {"expect": expect}))


def test_importance_sampling_may_aim_at_a_rare_event_under_normalised_priors():
    sections = {"quantities": {"q": "R < S + W"}, "report": ["q"]}
    proposal = {"R": "normal(12.7, 1)", "S": "normal(9.3, 1)", "W": "normal(3.3, 1)"}
    summary = run(SAFE, "importance", sections, proposal=proposal)
    found = summary["estimates"]["q"]
    assert not failures(summary)
    assert abs(found["mean"] - stats.norm.sf(10 / 3**0.5)) < 4 * found["mcse"] < 0.05 * found["mean"]


@pytest.mark.parametrize(
    ("text", "is_normalised"),
    [
        ("x[3] ~ normal(0, 1, ordered=true)", True),
        ("x[3] ~ normal(0, 1, lower=-1)", True),
        ("s ~ gamma(9, 9)\nx[2] ~ normal(0, s)", True),
        ("x[3] ~ normal([0, 1, 2], 1, ordered=true)", False),
        ("s ~ normal(1, 0.4)\nx[2] ~ normal(0, s)", False),
        ("x[3] ~ normal(0, 1)\nlog_density += -x[0]^2", False),
        ("x[3] ~ flat()\nx[:] ~ normal(0, 1)", False),
    ],
)
def test_the_plain_estimator_is_used_only_where_the_priors_are_normalised(text, is_normalised):
    results = run({"model": text}, "importance", proposal="normal(0.5, 1.5)", iterations=20_000)["results"]
    assert (results["estimator"] == "plain") == is_normalised
    if is_normalised:
        assert abs(results["log_z"]["value"]) < 4 * results["log_z"]["mcse"]


def test_exact_cannot_tell_from_few_effective_draws():
    summary = run("two_gaussians", "metropolis_hastings", sigma_q=0.1, chains=1, iterations=1000)
    assert "cannot tell" in next(check["message"] for check in summary["checks"] if check["name"] == "exact")


def test_censored_rows_are_counted_even_when_quiet(sampler):
    target = {
        "data": {"t": [1, 2, 3, 5, 5], "status": [2, 2, 2, 1, 1]},
        "model": "rate ~ gamma(2, 2)\nt ~ exponential(rate, right_censored=status == 1)",
    }
    outcome = sampler("run", write(config_of(target, "auto")), "--quiet", "--json", "--no-plots")
    assert "right-censored in 2 of 5 rows" in outcome.err
    assert "right-censored in 2 of 5 rows" in outcome.json["notes"][0]
