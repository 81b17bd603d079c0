"""The key `backend`: what `auto` decides, what `compiled` refuses, and what a folder keeps to."""

import json
import signal
from pathlib import Path

import pytest
import yaml
from harness import (
    assert_same_run,
    config_of,
    needs_extra,
    posix_only,
    prepared,
    refusal,
    start,
    wait_for,
    write,
)

from sampler_cli.calls import Calls
from sampler_cli.errors import RunError
from sampler_cli.formula.backends.compiled import support
from sampler_cli.runs.parallel import blocks
from sampler_cli.runs.sweep import executors

QUICK = ("--json", "--no-plots")
AUTO = {"backend": "auto"}
COMPILED = {"backend": "compiled"}
MODEL = {"model": "s ~ half_normal(1)\nx ~ student_t(5, 0, s)"}


def walk(sections=AUTO, **params):
    usual = {"sigma_q": 1, "chains": 4, "burn_in": 50, "iterations": 300}
    return config_of("two_gaussians", "metropolis_hastings", sections, **usual | params)


@pytest.fixture
def installed(monkeypatch):
    """Sets whether the extra seems to be there. Deciding does not import it."""
    return lambda is_there: monkeypatch.setattr(support, "is_installed", lambda: is_there)


def recorded(summary):
    return yaml.safe_load(Path(summary["folder"], "config.yaml").read_text())["backend"]


DECISIONS = {
    "short": (walk(), "numpy"),
    "long": (walk(iterations=100_000), "compiled"),
    "as long, but look-ahead is quick": (walk(iterations=100_000, sigma_q=10), "numpy"),
    "no loop": (config_of("normal(0, 1)", "box_muller", AUTO, iterations=10**7), "numpy"),
    "few samples": (
        config_of("two_bumps", "rejection", AUTO, proposal="normal(1, 2)", samples=1000),
        "numpy",
    ),
    "a high ESS": (config_of(MODEL, "hmc", AUTO, ess=200_000), "compiled"),
    "a cap that is not reached": (
        config_of(
            "two_bumps",
            "importance",
            AUTO | {"stop": {"mcse": 0.01}},
            proposal="normal(1, 2)",
            iterations=10**8,
        ),
        "numpy",
    ),
    "exact draws": (config_of("two_bumps", "auto", AUTO), "numpy"),
    "later attempts": (
        config_of(
            {"model": "k ~ poisson(3)\nx ~ normal(k, 1)\ny ~ normal(x, 1)", "data": {"y": [2]}}, "auto", AUTO
        ),
        ["numpy", "compiled"],
    ),
}


@pytest.mark.parametrize(("config", "choice"), DECISIONS.values(), ids=DECISIONS)
def test_auto_compiles_only_what_repays_it(installed, config, choice):
    installed(True)
    assert prepared(config).resolved_config()["backend"] == choice
    installed(False)
    assert prepared(config).resolved_config()["backend"] == "numpy"


def test_compiled_says_why_it_cannot_be_used(sampler, installed):
    installed(False)
    assert 'pip install ".[fast]"' in refusal(walk(COMPILED))
    assert "backend: This run cannot be compiled: here slice has no" in refusal(
        config_of(MODEL, "slice", COMPILED)
    )
    assert "--param backend" in refusal(walk({"backend": ["numpy", "compiled"]}))
    write("def f(points):\n    return -(points**2).sum(axis=1)", "own.py")
    write(config_of({"python": "own.py:f", "variables": ["a", "b"]}, "metropolis_hastings"))
    for command in ("run", "validate"):
        outcome = sampler(command, "config.yaml", "--allow-code", "--backend", "compiled")
        assert (outcome.code, "it calls a Python function. Use --backend numpy." in outcome.err) == (2, True)


@pytest.mark.parametrize("threshold", ["_WORTH_SAYING", "_LONG_RUN"])
def test_only_a_long_run_without_the_extra_names_it(sampler, installed, monkeypatch, threshold):
    monkeypatch.setattr(f"sampler_cli.runs.backends.{threshold}", 1e-9)
    installed(False)

    def mentions(*arguments):
        return sampler(*arguments, *QUICK).err.count("the extra `fast`")

    long = write(walk(iterations=30_000))
    assert mentions("run", long) == mentions("sweep", long, "--param", "seed", "--values", "1,2") == 1
    assert mentions("run", long, "--backend", "numpy") == mentions("run", write(walk())) == 0


@needs_extra
def test_a_replay_keeps_to_the_back_end_or_warns(sampler, installed):
    first = sampler("run", write(walk(COMPILED)), *QUICK).json
    replay = ("run", Path(first["folder"], "config.yaml"), *QUICK)
    assert first["backend"] == recorded(first) == "compiled"
    assert sampler(*replay).json["backend"] == "compiled"
    installed(False)
    assert sampler(*replay, "--backend", "compiled").code == 2
    for command in (replay, ("resume", first["folder"], "--iterations", 600, *QUICK)):
        outcome = sampler(*command)
        assert (outcome.json["backend"], outcome.err.count("records the compiled backend")) == ("numpy", 1)


@pytest.mark.parametrize("is_recorded", [True, False])
def test_an_extended_run_stays_on_numpy(sampler, installed, monkeypatch, is_recorded):
    monkeypatch.delenv("SAMPLER_BACKEND")
    installed(True)
    folder = Path(sampler("run", write(walk()), *QUICK).json["folder"])
    if not is_recorded:  # as in a folder from before there was a choice
        write((folder / "config.yaml").read_text().replace("backend: numpy\n", ""), folder / "config.yaml")
    extended = sampler("resume", folder, "--iterations", 30_000, *QUICK).json
    assert prepared(walk(iterations=30_000)).backend.written == "compiled"
    assert extended["backend"] == sampler("run", folder / "config.yaml", *QUICK).json["backend"] == "numpy"


@needs_extra
def test_each_attempt_of_auto_has_its_recorded_back_end(sampler, monkeypatch):
    from sampler_cli.methods import auto

    stuck = auto.Candidate("metropolis_hastings", "", {"sigma_q": 1e-4})
    monkeypatch.setattr(
        auto, "candidates", lambda *_: iter([stuck, auto.Candidate("metropolis_hastings", "")])
    )
    config = config_of(MODEL, "auto", {"backend": ["numpy", "compiled"]}, iterations=3000)
    first = sampler("run", write(config), *QUICK).json
    assert (first["backend"], recorded(first)) == ("compiled", ["numpy", "compiled"])
    assert_same_run(first, sampler("run", Path(first["folder"], "config.yaml"), *QUICK).json)


@needs_extra
def test_a_sweep_runs_and_compare_tell_the_back_ends_apart(sampler):
    config = write(walk(sigma_q=5, chains=32, iterations=3000))
    sweep = sampler("sweep", config, "--param", "backend", "--values", "numpy,compiled", *QUICK).json
    assert [sweep["backend"], *(point["backend"] for point in sweep["points"])] == [
        "mixed",
        "numpy",
        "compiled",
    ]
    compared = sampler("compare", *(point["folder"] for point in sweep["points"]), "--json").json
    assert compared["passed"]
    assert [run["settings"]["backend"] for run in compared["runs"]] == ["numpy", "compiled"]
    for name in ("numpy", "compiled"):
        sampler("run", config, "--backend", name, "--output-dir", "both", *QUICK)
    assert "backend=compiled" in sampler("runs", "both").out


def test_a_worker_without_the_extra_refuses_what_was_chosen(installed):
    installed(True)
    experiment = prepared(walk(iterations=100_000))
    source = experiment.for_cluster
    job = blocks.Job(
        "token",
        source.with_value(("backend",), "numpy"),
        type(experiment.method),
        experiment.method.params,
        True,
    )
    installed(False)
    with pytest.raises(RunError, match="on the worker"):
        executors._run_remotely(Path("point"), source, Calls(), False)
    with pytest.raises(RunError, match="on the worker"):
        blocks._method_of(job)


def test_only_hamiltonian_parts_of_a_cycle_are_compiled():
    def loops(method, **params):
        return prepared(config_of(MODEL, method, **params)).method.loops

    walking = {"method": "metropolis_hastings"}
    assert not loops("kernel_cycle", kernels=[walking])
    assert len(loops("kernel_mixture", kernels=[walking, {"method": "hmc"}])) == len(loops("hmc"))
    assert loops("gibbs", updates={"x": "hmc"})


@pytest.mark.parametrize(("chains", "shards"), [(8, 1), (16, 2), (20, 1), (64, 8), (100, 2)])
def test_compiled_shards_fill_their_vectors(chains, shards):
    target = {
        "model": "mu ~ normal(0, 1)\ny ~ student_t(5, mu, 1)",
        "data": {"y": [n / 2000 for n in range(2000)]},
    }
    method = prepared(config_of(target, "hmc", chains=chains)).method
    method.use_compiled()
    assert method._shard_count() == shards


@needs_extra
@posix_only
def test_ctrl_c_stops_a_compiled_run():
    config = write(walk(COMPILED, iterations=1_900_000_000, thin=10**6, chains=1))
    with start("run", config, *QUICK) as process:
        wait_for(lambda: list(Path().glob("outputs/2*/checkpoint/*.state.npz")), process)
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate(timeout=60)
    assert (process.returncode, json.loads(out)["status"]) == (130, "interrupted")
