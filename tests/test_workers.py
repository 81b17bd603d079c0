import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from harness import assert_same_run, config_of, needs_extra, write

from sampler_cli import process as settings
from sampler_cli.process import allowed_cores
from sampler_cli.runs.parallel import blocks, processes
from sampler_cli.runs.sweep import executors

QUICK = ("--json", "--no-plots")
MODEL = {"data": "y.csv", "model": "mu ~ normal(0, 5)\ns ~ half_normal(2)\ny ~ student_t(4, mu, s)"}
BIG_RUNS = {
    "draws": config_of("two_bumps", "rejection", proposal="normal(1.4, 1.2)", iterations=400_000),
    "draws to a goal": config_of("two_bumps", "rejection", proposal="normal(1.4, 1.2)", samples=150_000),
    "chains": config_of(MODEL, "metropolis_hastings", chains=512, burn_in=100, iterations=600),
    "resamples": config_of({"table": "y.csv"}, "bootstrap", statistic="mean(y)", iterations=40_000),
}
COMMAND = """
from sampler_cli.cli.app import main
from sampler_cli.runs.parallel import processes

if __name__ == "__main__":
    processes._can_fork = lambda can_fork={can_fork}: can_fork
    main()
"""


@pytest.fixture(autouse=True)
def table():
    write("y\n" + "\n".join(str(number % 7 + number / 50) for number in range(60)), "y.csv")


@pytest.mark.parametrize("config", BIG_RUNS.values(), ids=BIG_RUNS)
def test_workers_share_one_run_and_change_no_number(sampler, monkeypatch, sent, config):
    monkeypatch.setattr(blocks, "_WORTH_SHARING", 0)
    shared = sampler("run", write(config), "--workers", 2, *QUICK).json
    assert sent
    assert_same_run(shared, sampler("run", "config.yaml", *QUICK).json)


@needs_extra
@pytest.mark.parametrize("name", ["draws to a goal", "chains"])
def test_workers_change_no_number_of_a_compiled_run(sampler, monkeypatch, sent, name):
    monkeypatch.setattr(blocks, "_WORTH_SHARING", 0)
    command = ("run", write(BIG_RUNS[name]), "--backend", "compiled", *QUICK)
    shared = sampler(*command, "--workers", 2).json
    assert sent
    assert_same_run(shared, sampler(*command).json)


def test_a_run_that_cannot_be_shared_says_so(sampler, monkeypatch):
    monkeypatch.setattr(blocks, "_WORTH_SHARING", 0)
    assert "uses no workers" in sampler("run", "mixture_metropolis", "--workers", 2, *QUICK).err


TINY = ("sweep", "bumps_rejection", "--param", "M", "--values", "2.5,3,4", "--set", "iterations=2000")


@pytest.fixture
def sent(monkeypatch):
    """The tasks that go to processes, on a machine with two cores."""
    tasks, submit = [], processes.Processes.submit
    monkeypatch.setattr(settings, "allowed_cores", lambda: 2)
    monkeypatch.setattr(processes.Processes, "submit", lambda *given: tasks.append(1) or submit(*given))
    return tasks


def test_a_sweep_uses_the_allowed_cores_and_changes_no_number(sampler, monkeypatch, sent):
    monkeypatch.setattr(executors, "_WORTH_SHARING", 0)
    alone = sampler(*TINY, "--workers", 1, *QUICK).json
    assert not sent
    for own, plain in zip(sampler(*TINY, *QUICK).json["points"], alone["points"], strict=True):
        assert_same_run(own, plain)
    assert len(sent) == 3


def test_a_tiny_sweep_starts_no_process(sampler, monkeypatch, sent):
    monkeypatch.setattr(executors, "time", SimpleNamespace(perf_counter=lambda: 0.0))
    assert (sampler(*TINY, *QUICK).code, sent) == (0, [])


def test_code_and_large_points_run_side_by_side_only_if_asked(sampler, monkeypatch, sent):
    monkeypatch.setattr(executors, "_WORTH_SHARING", 0)
    assert (sampler(*TINY, "--allow-code", *QUICK).code, sent) == (0, [])
    monkeypatch.setattr(executors, "_MEGABYTES_AT_ONCE", 1)
    assert (sampler(*TINY, *QUICK).code, sent) == (0, [])


@pytest.mark.parametrize(("quota", "cores"), [("max 100000", 8), ("150000 100000", 2), ("900000 100000", 8)])
def test_a_container_limits_the_cores(monkeypatch, quota, cores):
    monkeypatch.setattr(settings, "_CPU_QUOTA", Path(write(quota, "cpu.max")))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    assert allowed_cores() == cores


@pytest.mark.parametrize("can_fork", ["False", "processes._can_fork()"])
def test_workers_import_nothing_from_the_current_folder(can_fork):
    for module in ("select", "signal", "types", "pickle", "numpy"):
        write(f"open({str(Path('executed').resolve())!r}, 'w')", f"{module}.py")
    Path("bin").mkdir()
    write(COMMAND.format(can_fork=can_fork), "bin/sampler.py")
    ended = subprocess.run(
        [sys.executable, "bin/sampler.py", *TINY, "--workers=2", *QUICK], capture_output=True
    )
    assert (ended.returncode, Path("executed").exists()) == (0, False), ended.stderr
    assert len(list(Path().glob("outputs/2*/*/samples.npz"))) == 3
