"""HMC's tuning, tempering, `auto`, and the checks for what chains cannot see."""

from pathlib import Path

import numpy as np
import pytest
from cases import model, network
from harness import config_of, failures, misses, prepared, refusal, run, runs_at_seeds, stored
from hypothesis import given, settings
from hypothesis import strategies as st

from sampler_cli.exact.answers import reference_of
from sampler_cli.mcmc import resampling
from sampler_cli.mcmc.adaptation.metric import MetricAdapter
from sampler_cli.mcmc.metrics import Metric

SMALL_FIGURES = {"figures": {"dpi": 30}}
BRIEF = {"iterations": 600, "burn_in": 200}
FUNNEL = {"variables": ["v", "x", "y"], "log_density": "-v^2 / 18 - v - (x^2 + y^2) / (2 * exp(v))"}


def two_modes(far_share, width=1):
    far = f"log({far_share} / {width}^4) - sum((x - 9)^2) / (2 * {width}^2)"
    return model(f"x[4] ~ flat(); log_density += logsumexp([log(1 - {far_share}) - sum(x^2) / 2, {far}])")


def figures(summary):
    return {path.stem for path in Path(summary["folder"], "figures").iterdir()}


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.booleans())
def test_the_metric_finds_a_gaussians_covariance_from_unsettled_draws(seed, is_dense):
    rng = np.random.default_rng(seed)
    root = np.diag(10 ** rng.uniform(-1, 1, 4)) @ (
        np.eye(4) + is_dense * np.tril(rng.uniform(-1, 1, (4, 4)), -1)
    )
    adapter = MetricAdapter()
    state = adapter.start(Metric.of_root(np.eye(4) if is_dense else np.ones((4, 1))))
    for _ in range(4):
        for _ in range(2):
            points = root @ (3 + rng.uniform(0, 4, (4, 500)))
            state = adapter.observe(state, points, -np.linalg.solve(root @ root.T, points))
        state = adapter.update(state)
    whitened = state.metric.whitened(root)
    assert whitened @ whitened.T == pytest.approx(np.eye(4), abs=0.02)


def test_hmc_reaches_its_aim_cheaply_and_its_config_repeats_it():
    summary = run("ill_conditioned", "hmc", {"report": ["x0", "x19"]}, ess=5000)
    assert not failures(summary)
    assert min(each["ess"] for each in summary["estimates"].values()) >= 5000
    assert summary["results"]["leapfrog_steps"] < 5 and summary["params"]["iterations"] > 96
    again = prepared(Path(summary["folder"], "config.yaml").read_text())
    assert again.policy.goal.ess == 5000 and "iterations" not in again.params


def test_a_spent_budget_is_stated():
    assert "`budget` of 1,000" in run("normal(0, 1)", "hmc", ess=1e6, budget=1000)["notes"][-1]


def test_hmc_learns_what_the_curvature_at_the_mode_hides():
    target = {"variables": ["x", "y", "z"], "log_density": "-abs(x / 100)^3 - (y - x)^4 - abs(z * 1000)"}
    summary = run(target, "hmc", target_acceptance=0.95)  # the quartic's tails need short steps
    assert not failures(summary) and not misses(summary, {"x.variance": 1e4 * 0.373282, "z.variance": 2e-6})


def test_a_wall_is_no_divergence():
    summary = run({"variables": ["a", "b", "c"], "density": "exp(-(a^2 + b^2 + c^2) / 2) * (a > b)"}, "hmc")
    assert not failures(summary) and not misses(summary, {"a.mean": np.pi**-0.5})


def test_divergences_fail_and_are_drawn_in_the_neck():
    long_steps = {"iterations": 60, "burn_in": 20, "target_acceptance": 0.6}
    summary = run(FUNNEL, "hmc", SMALL_FIGURES | {"report": ["v"]}, plots=True, **long_steps)
    assert "diverged" in failures(summary)["divergences"]
    assert np.median(stored(summary, "extras")["divergences/points"][0]) < summary["estimates"]["v"]["q50"]
    assert "divergences" in figures(summary)


def test_hmc_names_the_mend_for_discrete_variables():
    assert "updates: {m: hmc}" in refusal(config_of(model("k ~ poisson(3); m ~ normal(k, 1)"), "hmc"))
    assert "can be combined" in refusal(
        config_of("two_bumps", "kernel_cycle", kernels=[{"method": "parallel_tempering"}])
    )


def test_the_ladder_evens_its_swap_rates():
    summary = run(
        "two_gaussians",
        "parallel_tempering",
        SMALL_FIGURES,
        plots=True,
        base="wide",
        temperatures=6,
        iterations=200,
    )
    rates = summary["results"]["swap_rates"]
    assert len(rates) == 5 and np.ptp(rates) < 0.15
    assert "tempering" in figures(summary)


def test_a_ladder_with_a_gap_makes_no_round_trips():
    summary = run(
        two_modes(0.5, 0.3), "parallel_tempering", temperatures=[1, 1.5], iterations=100, burn_in=20
    )
    assert summary["results"]["temperatures"] == [1, 1.5]
    assert "round_trips" in failures(summary)


def test_tempering_takes_whole_numbers():
    summary = run("mixture([0.3, 0.7], poisson(3), poisson(60))", "parallel_tempering")
    assert not failures(summary) and not misses(summary, {"x.mean": 42.9, "log_z": 0})


def test_smc_counts_the_orders_of_a_sorted_prior():
    summary = run(
        model("x[3] ~ uniform(0, 1, ordered=true); y ~ bernoulli(x[2])", y=1),
        "smc",
        SMALL_FIGURES | {"report": ["x[2]", "log_z"]},
        plots=True,
    )
    assert summary["results"]["base"] == "prior" and "tempering" in figures(summary)
    assert not misses(summary, {"log_z": np.log(0.75), "x[2].mean": 0.8})


def test_too_few_particles_are_flagged():
    assert "replicates" in failures(run(two_modes(0.5, 0.3), "smc", base="wide", particles=3))


def test_an_integral_that_replicates_agree_on_is_still_checked(monkeypatch):
    resampled = resampling.systematic
    monkeypatch.setattr(resampling, "systematic", lambda logs, rng: resampled(logs - 0.2, rng))
    assert "puts log_z at" in failures(run(two_modes(0.5), "smc"))["missed_mass"]


@pytest.mark.parametrize(
    ("target", "start", "words"),
    [
        (
            two_modes(0.02, 0.3),
            {"x": 0},
            "x[0] = 9, x[1] = 9, x[2] = 9, x[3] = 9 holds about 2% of the mass, but none",
        ),
        (two_modes(0.9), None, "about 90% of the mass, but 50%"),
        (
            model("a ~ normal(0, 3); b[2] ~ normal(0, 0.1); y ~ normal(a^2 + sum(b), 0.5)", y=9),
            {"a": 3},
            "a = -2.99",
        ),
        (
            model(
                "w ~ uniform(0, 6); b[2] ~ normal(0, 0.1); y ~ normal(cos(w * [1, 2]) + b, 0.1)",
                y=[0.54, -0.42],
            ),
            {"w": 1},
            "w = 5.2",
        ),
    ],
)
def test_a_mode_that_lacks_draws_is_named(target, start, words):
    assert (
        words
        in failures(run(target, "metropolis_hastings", **BRIEF, sigma_q=0.2, start=start))["missed_mass"]
    )


def test_a_mode_that_cannot_matter_passes():
    assert not failures(run(two_modes(1e-6), "hmc", start={"x": 0}))


def test_a_cause_too_rare_to_draw_is_found_without_an_exact_answer(monkeypatch):
    monkeypatch.setattr("sampler_cli.targets.graph.MOST_CELLS", 0)
    nodes = {
        "cause": {"table": [1e-6, 1 - 1e-6]},
        "sign": {"parents": "cause", "table": {"0": [1, 0], "1": [1e-6, 1 - 1e-6]}},
    }
    summary = run({"network": nodes, "evidence": {"sign": 0}}, "likelihood_weighting", iterations=5000)
    assert "P(cause = " in failures(summary)["missed_mass"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a ~ normal(0, 1); b ~ flat(); s ~ half_normal(2); y ~ normal(a, s)", "as b drifts"),
        ("a ~ flat(); b ~ flat(); s ~ half_normal(2); y ~ normal(a + b, s)", "ridge in a, b"),
        (
            "a[2] ~ normal(0, 1); s ~ flat(lower=0); log_density += -log(s); y ~ normal(a[0] + s * a[1], 1)",
            "as s drifts",
        ),
    ],
)
def test_an_improper_target_names_its_variable(text, words):
    assert words in failures(run(model(text, y=[1, 2, 4]), "metropolis_hastings", **BRIEF))["proper"]


def test_vague_and_heavy_priors_are_proper():
    text = "a ~ normal(0, 1e6); b ~ cauchy(0, 1); c ~ gamma(0.001, 0.001); y ~ normal(0, 1 + c)"
    assert "proper" not in failures(run(model(text, y=1), "metropolis_hastings", **BRIEF))


def test_a_start_that_is_not_forgotten_fails():
    params = {"sigma_q": 2, "start": 8, "iterations": 1000, "chains": 128}
    assert "burn_in" in failures(run("normal(0, 1)", "metropolis_hastings", burn_in=0, **params))
    assert not failures(run("normal(0, 1)", "metropolis_hastings", burn_in=100, **params))


@pytest.mark.parametrize(
    ("target", "chosen", "truths"),
    [
        ("gamma(3, 2)", "inverse_transform", {"x.mean": 1.5}),
        ("funnel", "ancestral", {"v.sd": 3}),
        (model("m[3] ~ flat(); y ~ normal(m, 2)", y=[1, 2, 3]), "hmc", {"m[2].mean": 3, "m[0].sd": 2}),
        (two_modes(0.6, 0.2), "parallel_tempering", {"x[0].mean": 5.4}),
        (model("k ~ bernoulli(0.5); m ~ normal(k, 1); y ~ normal(m, 1)", y=0.5), "gibbs", {"k.mean": 0.5}),
        (network(slip="yes"), "likelihood_weighting", {"rain.yes": 0.3}),
    ],
)
def test_auto_chooses_says_why_and_is_right(target, chosen, truths):
    summary = run(target, "auto")
    assert (summary["results"]["chosen"], summary["passed"]) == (chosen, True)
    assert summary["results"]["reason"] and not misses(summary, truths)
    assert min(each["ess"] or np.inf for each in summary["estimates"].values()) >= 2000


def test_auto_turns_to_another_method_after_a_failure():
    target = network(wet="yes", hose="off")
    target["network"]["rain"]["table"] = [1e-9, 1 - 1e-9]
    summary = run(target, "auto", SMALL_FIGURES, plots=True, budget=200_000)
    assert summary["passed"] and summary["results"]["chosen"] == "gibbs"
    assert "likelihood_weighting failed ess" in summary["results"]["reason"]


@pytest.mark.parametrize(
    ("name", "row", "variance"),
    [
        ("banana", 1, 2.25),
        ("ring", 0, (9 + 3 / 16) / 2),
        ("funnel", 1, np.exp(4.5)),
        ("grid_of_modes", 0, 32.04),
    ],
)
def test_built_in_targets_know_their_answers(name, row, variance):
    reference = reference_of(prepared(config_of(name, "slice")).target)
    assert reference.marginals[row].moments.variance == pytest.approx(variance, rel=1e-5)
    assert reference.log_z == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_smc_reaches_the_arms_of_a_banana_and_owns_up_to_a_funnel():
    heights = [summary["estimates"]["y"] for summary in runs_at_seeds(8, "banana", "smc")]
    assert abs(sum(each["mean"] / each["mcse"] for each in heights)) < 4 * 8**0.5
    failed = list(
        map(failures, runs_at_seeds(4, "funnel", "smc", {"checks": {"exact": "off"}}, iterations=4000))
    )
    assert all(failed)
    # The pilot's test of mixing is noisy, and passes the funnel at about one seed in twenty.
    assert sum("moves" in each for each in failed) >= 3


def test_one_chain_is_not_said_to_disagree_with_others():
    summary = run("normal(0, 1)", "metropolis_hastings", chains=1, iterations=200, sigma_q=0.01, seed=1)
    message = next(check["message"] for check in summary["checks"] if check["name"] == "r_hat")
    assert "the two halves of the chain disagree" in message
