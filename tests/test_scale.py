"""Work and memory grow in proportion to the job. Both are counted at small sizes, and never timed."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from harness import config_of, prepared, refusal, run, stored, write
from scipy import special

from sampler_cli.diagnostics import diagnosis
from sampler_cli.diagnostics.series import Chains
from sampler_cli.mcmc.adaptation.random_walk import RandomWalkAdapter
from sampler_cli.methods import driver
from sampler_cli.methods.chains import base
from sampler_cli.numerics.special import log_ndtr, normal_quantile_of_log

NORMALS = {"model": "m ~ normal(0, 1)\nx[19] ~ normal(m, 3)"}


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture
def small_pieces(monkeypatch):
    """Make a few thousand chains as many, beside the sizes of blocks and windows, as 200,000 are."""
    monkeypatch.setattr(driver, "_WINDOW_NUMBERS", 2**12)
    monkeypatch.setattr(base, "_MOST_BLOCK_NUMBERS", 2**14)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("method", ["metropolis_hastings", "hmc", "gibbs"])
def test_many_chains_need_at_most_four_times_their_draws(method):
    experiment = prepared(config_of(NORMALS, method, chains=8000, iterations=4, burn_in=6))
    (attempt,) = experiment.policy.attempts([])
    driver.drive(attempt.method.resized(1), 0)  # which imports and plans what it needs
    assert peak_bytes(lambda: driver.drive(attempt.method, 0)) < 4 * (8000 * 4 * 20 * 8)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("method", ["metropolis_hastings", "hmc", "gibbs", "parallel_tempering"])
def test_a_burn_in_that_runs_in_pieces_still_converges(method):
    target = {"model": "s ~ gamma(3, 1)\nx ~ normal(s, 3)"}
    summary = run(target, method, chains=1000, iterations=10, burn_in=150, start=[20, 20])
    found = summary["estimates"]["s"]
    assert abs(found["mean"] - 3) < 4 * found["mcse"] < 0.3
    assert stored(summary, "extras")["burn_in/points"].shape[1:] == (4, 151)


def test_a_diagonal_random_walk_learns_the_scales():
    sd = np.geomspace(0.3, 3, 400)[:, None]
    adapter = RandomWalkAdapter()
    state = adapter.start(np.ones((400, 1)))
    draws = sd[:, :, None] * np.random.default_rng(0).standard_normal((400, 40, 50))
    state = adapter.update(state, draws, proposals=4e7, accepted=1e7, progress=0.5)
    assert state.root.shape == (400, 1)
    np.testing.assert_allclose(state.root / sd / np.mean(state.root / sd), 1, atol=0.08)


def hierarchical(levels):
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(levels), 4)
    y = 2 * rng.standard_normal(levels)[group] + rng.standard_normal(len(group))
    Path(name := f"{levels}.csv").write_text(
        "g,y\n" + "".join(f"L{g},{v:.3f}\n" for g, v in zip(group, y, strict=True))
    )
    model = "tau ~ half_normal(2)\na[levels(g)] ~ normal(0, tau)\ny ~ normal(a[g], 1)"
    return {"data": name, "model": model}


def test_a_hierarchical_model_runs_without_slow_imports():
    write(config_of(hierarchical(12), "hmc", chains=4, iterations=20, burn_in=10))
    script = (
        "import sys, sampler_cli.__main__ as entry\n"
        "try: entry.main()\n"
        "finally: print(sorted({'scipy', 'matplotlib'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, "run", "config.yaml", "--no-plots"]
    printed = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    assert "r_hat" in printed
    assert printed.splitlines()[-1] == "[]"


@pytest.mark.parametrize("method", ["smc", "parallel_tempering"])
def test_tempering_refuses_more_variables_than_a_dense_matrix_may_have(method, monkeypatch):
    monkeypatch.setenv("SAMPLER_MAX_DENSE_DIMENSIONS", "10")
    message = refusal(config_of(NORMALS, method))
    assert "dense covariance matrix" in message
    assert "use nuts, hmc or gibbs" in message


def test_auto_passes_over_tempering_where_it_is_refused(monkeypatch):
    monkeypatch.setenv("SAMPLER_MAX_DENSE_DIMENSIONS", "1")
    attempts = prepared(config_of("two_gaussians", "auto")).policy.attempts([set()])
    assert next(attempts).name not in ("parallel_tempering", "smc")


def test_the_elements_of_a_long_vector_are_diagnosed_together(monkeypatch):
    alone = []
    monkeypatch.setattr(diagnosis, "Chains", lambda *given: alone.append(given) or Chains(*given))
    summary = run(
        hierarchical(60), "gibbs", {"quantities": {"p": "tau > 2"}}, chains=4, iterations=200, burn_in=20
    )
    assert len(summary["estimates"]) == 62
    assert len(alone) == 1  # the event


def test_the_normal_tails_without_scipy_agree_with_it():
    log_p = -np.geomspace(1e-300, 590, 2000)
    np.testing.assert_allclose(
        normal_quantile_of_log(log_p), special.ndtri_exp(log_p), rtol=1e-14, atol=1e-15
    )
    z = np.array([-np.inf, *np.linspace(-40, 36, 200), np.inf])
    np.testing.assert_allclose([log_ndtr(np.array(each)) for each in z], special.log_ndtr(z), rtol=1e-12)
