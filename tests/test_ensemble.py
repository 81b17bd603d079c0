from pathlib import Path

import numpy as np
import pytest
from cases import fault, moments
from harness import clear_misses, config_of, failures, misses, prepared, refusal, run, stored, write
from scipy import signal, stats

from sampler_cli.diagnostics.series import Chains
from sampler_cli.methods.chains import ensemble_kernel
from sampler_cli.methods.driver import drive
from sampler_cli.result import Draws
from sampler_cli.store.fits import Fit
from sampler_cli.store.reading import StoredRun

SKEWED = {"model": "a ~ gamma(3, 2); b ~ normal(0, 1); c ~ normal(b, 0.5)"}
TRUTHS = moments(stats.gamma(3, scale=0.5), "a") | {"c.variance": 1.25, "b:c": 1.25**-0.5}


def without_correction(propose, *given):
    return propose(*given)[0], 0


def shrunken(propose, *given):
    proposed, corrections = propose(*given)
    return 0.9 * proposed, corrections


FAULTS = {
    "stretch": without_correction,
    "differential_evolution": shrunken,
    "independence": without_correction,
}


def run_with_only(move, monkeypatch):
    shares = np.array([name == move for name in ensemble_kernel.MOVES], float)
    monkeypatch.setattr(ensemble_kernel, "_shares", lambda state: shares)
    summary = run(SKEWED, "ensemble", chains=64, iterations=1500)
    assert list(summary["results"]["moves"]) == [move]
    return summary


@pytest.mark.parametrize("move", FAULTS)
def test_each_move_alone_is_exact(move, monkeypatch):
    assert not misses(run_with_only(move, monkeypatch), TRUTHS)


@pytest.mark.parametrize("move", FAULTS)
def test_each_faulty_move_misses(move, monkeypatch):
    fault(f"mcmc.ensemble:{move}", FAULTS[move])(monkeypatch)
    assert clear_misses(run_with_only(move, monkeypatch), TRUTHS)


def test_without_iterations_it_runs_to_ess_from_a_small_ball():
    summary = run(SKEWED, "ensemble", start=[1, 0, 0], ess=3000)
    assert not failures(summary) and not misses(summary, TRUTHS)
    assert min(each["ess"] for each in summary["estimates"].values()) >= 3000
    assert np.ptp(stored(summary, "extras")["burn_in/points"][:, :, 0], axis=1).max() < 1e-3


def test_each_proposal_is_evaluated_once_in_batches_of_half_the_walkers():
    write("seen = []\n\ndef f(x):\n    seen.append(x)\n    return -(x**2).sum(axis=1) / 2\n", "sim.py")
    target = {"python": "sim.py:f", "variables": {"x": ["-inf", "inf"], "y": ["-inf", "inf"]}}
    config = config_of(target, "ensemble", start=[1, 1], chains=10, burn_in=40, iterations=60)
    experiment = prepared(config, allow_code=True)
    seen = experiment.target._function._function.__globals__["seen"]
    seen.clear()
    result = experiment.method.finish(drive(experiment.method, 1)[0])
    assert [len(batch) for batch in seen] == [10] + [5] * 200
    assert len(np.unique(np.vstack(seen), axis=0)) == result.evaluations == 1010


def test_errors_allow_for_walkers_that_move_together():
    rng = np.random.default_rng(1)
    walkers, steps, memory = 32, 20_000, 0.9
    shared = signal.lfilter([0.1], [1, -memory], rng.standard_normal(steps))
    values = shared + rng.standard_normal((walkers, steps))
    exact = np.sqrt(((0.1 / (1 - memory)) ** 2 + 1 / walkers) / steps)
    together, apart = (
        Chains(values, Draws(values[None], "chains", interacting=each)) for each in (True, False)
    )
    assert together.mean()[1] == pytest.approx(exact, rel=0.15)
    assert together.error(values) == pytest.approx(exact, rel=0.15)
    assert apart.mean()[1] < exact / 3


def test_a_stored_run_is_still_an_ensemble():
    summary = run(SKEWED, "ensemble", iterations=50, burn_in=20)
    assert Fit(StoredRun.open(Path(summary["folder"]))).draws_of(["a"]).interacting


def test_the_walkers_grow_with_the_dimension_and_are_never_split():
    method = prepared(config_of({"model": "x[200] ~ normal(0, 1)"}, "ensemble")).method
    assert method.params.chains == 800
    assert len(method.split_shards(method.start(np.random.default_rng(0)))) == 1


def test_too_few_walkers_are_refused():
    message = refusal(config_of(SKEWED, "ensemble", chains=7))
    assert "params.chains" in message and "at least 8 walkers" in message


def test_discrete_unknowns_are_refused():
    assert "all continuous" in refusal(config_of({"model": "k ~ poisson(3); x ~ normal(k, 1)"}, "ensemble"))


def test_starts_on_one_line_do_not_confine_the_walkers_to_it():
    summary = run(SKEWED, "ensemble", start=[[1, step, step] for step in np.linspace(-1, 1, 16).tolist()])
    assert not misses(summary, TRUTHS)


@pytest.mark.slow
def test_stopping_at_whole_blocks_does_not_end_the_stages_early():
    summary = run(SKEWED, "ensemble", ess=30_000)
    assert min(each["ess"] for each in summary["estimates"].values()) >= 30_000
