"""Tails that the draws miss: the search for them, and what it does to errors and checks."""

import math

import numpy as np
import pytest
from harness import config_of, failures, misses, prepared, run

from sampler_cli.modes.adaptive import tail_sample
from sampler_cli.numerics import tails
from sampler_cli.report import tables


def with_far_bump(share):
    """Standard normal, but for a bump at x = y = 40, which no look along one variable would meet."""
    bump = f"log({share} / 64) - ((x - 40)^2 + (y - 40)^2) / 128"
    return {"variables": ["x", "y", "z"], "log_density": f"logsumexp([-(x^2 + y^2) / 2, {bump}]) - z^2 / 2"}


def sample_around(target, draws):
    unconstrained = prepared(config_of(target, "hmc")).target.unconstrained
    with np.errstate(all="ignore"):
        return tail_sample(unconstrained, draws, None)


@pytest.mark.parametrize("share", [1e-30, 1e-5, 1e-3])
def test_importance_sampling_weighs_a_joint_tail_that_it_was_not_shown(share):
    points, weights, *_ = sample_around(with_far_bump(share), np.random.default_rng(1).normal(size=(3, 2000)))
    exact = (1 + share * (40**2 + 64)) / (1 + share)
    second = weights @ points[0] ** 2
    assert abs(second - exact) < 4 * np.linalg.norm(weights * (points[0] ** 2 - second)) < 0.25 * exact


def test_it_gives_up_if_it_cannot_reach_the_draws_themselves():
    """Half the mass is in a spike. Without it, every tail would seem twice as heavy."""
    spike = "mixture([0.5, 0.5], normal(0, 1e-9), normal(0, 1))"
    rng = np.random.default_rng(1)
    draws = rng.normal(size=(3, 2000)) * rng.choice([1e-9, 1], (3, 2000))
    assert sample_around({"model": f"x[3] ~ {spike}"}, draws) is None


def test_a_rare_joint_tail_widens_the_error_and_is_named():
    """One part in a million is 500 times as wide in both x and y, which adds a quarter to each variance."""
    density = "exp(-z^2 / 2) * (exp(-(x^2 + y^2) / 2) + 1e-6 / 500^2 * exp(-(x^2 + y^2) / (2 * 500^2)))"
    target = {"variables": ["x", "y", "z"], "density": density}
    summary = run(target, "metropolis_hastings", sigma_q=1.4, start=[0, 0, 0], iterations=2000)
    assert not failures(summary)
    found = summary["estimates"]["x"]
    assert found["errors"]["sd"] == pytest.approx(math.sqrt(1.25) - found["sd"], rel=0.3)
    assert not misses(summary, {"x.mean": 0, "z.sd": 1})
    assert [warning.partition(":")[0] for warning in summary["warnings"]] == [
        f"The sd of {name} is too small" for name in "xy"
    ]


@pytest.mark.parametrize("method", ["hmc", "ancestral"])
def test_a_sound_run_keeps_its_errors(method):
    model = "a ~ gamma(3, 1); b ~ normal(a, 1); c ~ student_t(12, b, 1)"
    searched, plain = (
        run({"model": model}, method, {"checks": checks}) for checks in ({}, {"missed_mass": False})
    )
    assert searched["estimates"] == plain["estimates"]
    assert not searched["warnings"] and not failures(searched)


def test_the_infinite_end_of_a_truncated_count_is_not_integrated(monkeypatch):
    monkeypatch.setattr(tails, "_integrated", None)
    with np.errstate(all="ignore"):
        lower = tails.gamma_tail(False, None, np.array([np.inf]), np.array([3.0]), np.log([3.0]))
    assert lower == -np.inf


def test_exact_draws_do_not_fail_for_a_density_that_rounding_spoils():
    assert not failures(run({"model": "w ~ dirichlet([0.0006, 0.0001, 0.0003])"}, "ancestral"))


def test_an_sd_with_a_huge_error_is_not_printed_as_zero():
    estimate = run("normal(0, 300)", "inverse_transform", iterations=1000)["estimates"]["x"]
    estimate["errors"]["sd"] = 1e4
    table = tables.estimates_table({"x": estimate}, (0.05, 0.95))
    assert table.rows[0][table.columns.index("sd")] in ("290", "300", "310")


def test_a_grid_that_steps_over_a_spike_is_flagged():
    model = "z ~ bernoulli(0.1); b ~ mixture([0.5, 0.5], normal(0.3, {}), normal(0, 1)); y ~ normal(z * b, 1)"
    narrow, wide = (
        run({"data": {"y": [1.9, 1.8, 0.6]}, "model": model.format(sd)}, "grid") for sd in (1e-5, 0.1)
    )
    assert (failures(narrow).keys(), failures(wide)) == ({"resolution"}, {})
