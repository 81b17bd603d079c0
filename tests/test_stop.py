import numpy as np
import pytest
from harness import assert_same_run, config_of, failures, refusal, run, runs_at_seeds, write

from sampler_cli.runs import stopping

QUICK = ("--json", "--no-plots")


@pytest.mark.parametrize(
    ("method", "params"),
    [
        ("inverse_transform", {}),
        ("rejection", {"proposal": "cauchy(1, 1)"}),
        ("importance", {"proposal": "cauchy(1, 1)"}),
        ("metropolis_hastings", {}),
        ("hmc", {}),
        ("smc", {}),
        ("auto", {}),
    ],
)
def test_it_reaches_the_error_asked_for_and_little_more(method, params):
    summary = run("gamma(3, 2)", method, {"stop": {"mcse": 0.003}}, **params)
    assert not failures(summary)
    assert 0.0015 < summary["estimates"]["x"]["mcse"] <= 0.003
    assert abs(summary["estimates"]["x"]["mean"] - 1.5) < 4 * 0.003


@pytest.mark.parametrize(
    ("stop", "is_met"),
    [
        ({"ess": 20_000}, lambda found: min(found["x"]["ess"], found["big"]["ess"]) >= 20_000),
        ({"relative_mcse": {"big": 0.02}}, lambda found: found["big"]["mcse"] <= 0.02 * found["big"]["mean"]),
        ({"x": {"mcse": 0.005}}, lambda found: found["x"]["mcse"] <= 0.005),
        ({"mcse": {"x.q95": 0.01}}, lambda found: found["x"]["errors"]["q95"] <= 0.01),
    ],
)
def test_each_kind_of_demand(stop, is_met):
    summary = run("gamma(3, 2)", "metropolis_hastings", {"stop": stop, "quantities": {"big": "x > 4"}})
    assert summary["passed"]
    assert is_met(summary["estimates"])


def test_the_cap_fails_and_resume_goes_on(sampler):
    config = write(
        config_of("normal(0, 1)", "inverse_transform", {"stop": {"mcse": 0.002}}, iterations=20_000)
    )
    capped = sampler("run", config, *QUICK)
    assert (capped.code, list(failures(capped.json)), capped.json["draws"]) == (3, ["stop"], 20_000)
    longer = sampler("resume", "outputs/latest", "--iterations", "1e6", *QUICK).json
    assert longer["passed"]
    assert 250_000 <= longer["draws"] < 500_000


def test_the_stored_config_stops_at_the_same_draw(sampler):
    first = sampler(
        "run", write(config_of("two_bumps", "metropolis_hastings", {"stop": {"mcse": 0.005}})), *QUICK
    )
    assert_same_run(first.json, sampler("run", "outputs/latest/config.yaml", *QUICK).json)


@pytest.mark.slow
def test_it_does_not_stop_on_a_lucky_look(monkeypatch):
    """In a skewed target the error is small when the mean is too, so taking the first chance is biased."""

    def bias_in_errors():
        sections = {"stop": {"mcse": 0.3}, "checks": {"exact": "off"}}
        summaries = runs_at_seeds(150, "lognormal(0, 1.5)", "inverse_transform", sections)
        means = np.array([summary["estimates"]["x"]["mean"] for summary in summaries])
        return abs(means.mean() - np.exp(1.5**2 / 2)) / (means.std(ddof=1) / np.sqrt(len(means)))

    def eager(rule, found, stage):
        return None if rule._shortfall(found).factor <= 1 else stage._replace(size=2 * stage.size)

    assert bias_in_errors() < 3
    monkeypatch.setattr(stopping.ToPrecision, "first_stage", lambda rule: stopping.Stage(20))
    monkeypatch.setattr(stopping.ToPrecision, "next_stage", eager)
    assert bias_in_errors() > 3


def test_a_first_look_that_suffices_is_not_the_last():
    assert run("normal(0, 1)", "inverse_transform", {"stop": {"mcse": 0.1}})["draws"] == 20_000


@pytest.mark.parametrize(
    ("method", "stop", "words"),
    [
        ("hmc", {"mcse": 0}, "above 0"),
        ("hmc", {"mcs": 1}, "Did you mean 'mcse'"),
        ("hmc", {"mcse": {"z": 1}}, "not a reported estimate"),
        ("grid", {"mcse": 1}, "no iterations to add"),
    ],
)
def test_bad_demands(method, stop, words):
    assert words in refusal(config_of("normal(0, 1)", method, {"stop": stop}))
