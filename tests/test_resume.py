import json
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from cases import on_both_backends
from harness import assert_same_run, config_of, posix_only, prepared, start, stored, wait_for, write

from sampler_cli.methods import driver
from sampler_cli.store.files import locked

QUICK = ("--json", "--no-plots")
# It waits for as long as the file `hold` is there, so a test can stop it in the middle whatever the machine.
HELD = """
import os, time
calls = 0

def log_density(points):
    global calls
    calls += points.shape[0] >= 8 and points.shape[0] % 8 == 0
    if calls > 300 and os.path.exists("hold"):
        time.sleep(0.002)
    return -(points**2).sum(axis=1) / 2
"""
HELD_CONFIG = config_of(
    {"python": "held.py:log_density", "variables": ["a", "b"]},
    "metropolis_hastings",
    sigma_q=1,
    chains=8,
    burn_in=100,
    iterations=40_000,
)
WITH_DATA = config_of(
    {"data": "y.csv", "model": "mu ~ normal(0, 5)\ny ~ normal(mu, 1)"}, "gibbs", iterations=300
)


def hold():
    write(HELD, "held.py")
    Path("hold").touch()
    return write(HELD_CONFIG)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
@pytest.mark.slow
def test_a_killed_run_carries_on_to_the_same_draws(sampler, monkeypatch, name):
    with start("run", hold(), "--allow-code", *QUICK) as process:
        wait_for(lambda: list(Path().glob("outputs/2*/checkpoint/*.00001.npz")), process)
        wait_for(lambda: list(Path().glob("outputs/2*/checkpoint/*.state.npz")), process)
        busy = sampler("resume", "outputs/latest", "--allow-code", *QUICK)
        process.send_signal(getattr(signal, name))
        out, err = process.communicate(timeout=60)
    assert (busy.code, "Another process" in busy.err) == (2, True)
    if name != "SIGKILL":
        assert (process.returncode, json.loads(out)["status"]) == (130, "interrupted")
        assert "sampler resume outputs/" in err
    for command in ("report", "export"):
        assert "did not finish" in sampler(command, "outputs/latest").err
    Path("hold").unlink()
    assert "--allow-code" in sampler("resume", "outputs/latest").err

    places, advanced = [], driver.advanced
    monkeypatch.setattr(driver, "advanced", lambda *given: places.append(given[-1]) or advanced(*given))
    resumed = sampler("resume", "outputs/latest", "--allow-code", *QUICK)
    assert resumed.code == 0
    assert places[0].done > 0
    assert_same_run(resumed.json, sampler("run", "config.yaml", "--allow-code", *QUICK).json)


@posix_only
def test_a_full_disk_loses_nothing(sampler):
    import resource

    config = write(config_of("two_gaussians", "metropolis_hastings", sigma_q=6, iterations=5000))
    with start(
        "run", config, *QUICK, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**5,) * 2)
    ) as process:
        out, err = process.communicate(timeout=60)
    assert (process.returncode, json.loads(out)["status"]) == (1, "error")
    assert "sampler resume" in err
    assert not list(Path().glob("outputs/2*/**/*.draft"))
    assert_same_run(sampler("resume", "outputs/latest", *QUICK).json, sampler("run", config, *QUICK).json)


@on_both_backends()
@pytest.mark.slow
def test_every_method_extends_from_its_folder(sampler, monkeypatch, case):
    brief = {"burn_in": 30, "chains": 3} if "chains" in case.params else {}
    config = config_of(case.target, case.method, case.sections, **case.params | {"iterations": 75} | brief)
    method = prepared(config).method
    monkeypatch.setattr(type(method), "block_size", 32)
    first = sampler("run", "config.yaml", *QUICK).json
    extended = sampler("resume", first["folder"], "--iterations", 150, *QUICK)
    if not method.has_size:
        assert (extended.code, "no iterations to add" in extended.err) == (2, True)
        return
    assert_same_run(extended.json, sampler("run", "config.yaml", "--set", "iterations=150", *QUICK).json)
    assert_same_run(extended.json, sampler("run", Path(first["folder"], "config.yaml"), *QUICK).json)


def test_a_finished_run_is_left_alone_and_never_shortened(sampler):
    summary = sampler("run", "bumps_rejection", *QUICK).json
    before = contents(summary["folder"])
    assert sampler("resume", "outputs/latest", *QUICK).json == summary
    for size in ("10", "many", "1e30"):
        assert sampler("resume", "outputs/latest", "--iterations", size).code == 2
    assert contents(summary["folder"]) == before


@pytest.mark.parametrize(
    ("changed", "old", "new"),
    [
        ("y.csv", "2", "3"),
        ("outputs/latest/inputs/y.csv", "2", "3"),
        ("outputs/latest/config.yaml", "normal(0, 5)", "normal(0, 6)"),
    ],
)
def test_changed_data_is_refused(sampler, changed, old, new):
    write("y\n1\n2\n", "y.csv")
    folder = sampler("run", write(WITH_DATA), *QUICK).json["folder"]
    Path(changed).write_text(Path(changed).read_text().replace(old, new))
    before = contents(folder)
    outcome = sampler("resume", folder, "--iterations", 600, *QUICK)
    assert (outcome.code, "changed" in outcome.err, contents(folder)) == (2, True, before)
    assert sampler("resume", folder, "--iterations", 600, "--use-copies", *QUICK).code == 2 * (
        changed != "y.csv"
    )


def test_a_moved_folder_needs_nothing_else(sampler):
    write("y\n1\n2\n", "y.csv")
    whole = sampler("run", write(WITH_DATA), "--set", "iterations=600", *QUICK).json
    shutil.move(sampler("run", "config.yaml", *QUICK).json["folder"], "elsewhere")
    Path("y.csv").unlink()
    assert_same_run(sampler("resume", "elsewhere", "--iterations", 600, *QUICK).json, whole)


def test_a_damaged_checkpoint_is_drawn_again(sampler):
    whole = sampler("run", "bumps_rejection", "--set", "iterations=3e5", *QUICK).json
    sampler("run", "bumps_rejection", "--set", "iterations=2e5", *QUICK)
    next(Path().glob("outputs/latest/checkpoint/*.state.npz")).write_bytes(b"PK")
    outcome = sampler("resume", "outputs/latest", "--iterations", "3e5", *QUICK)
    assert "damaged" in outcome.err
    assert_same_run(outcome.json, whole)


@posix_only
@pytest.mark.parametrize(("name", "code"), [("SIGTERM", 130), ("SIGKILL", -9)])
@pytest.mark.slow
def test_a_killed_sweep_finishes_only_its_missing_points(sampler, name, code):
    arguments = ("sweep", hold(), "--param", "iterations", "--values", "50,40000,60", "--allow-code", *QUICK)
    with start(*arguments, "--workers", 2, "--strict") as process:
        wait_for(lambda: len(list(Path().glob("outputs/2*/*/summary.json"))) == 2, process)
        process.send_signal(getattr(signal, name))
        process.communicate(timeout=60)
    assert process.returncode == code
    Path("hold").unlink()
    first = next(Path().glob("outputs/latest/000*"))
    before = contents(first)
    resumed = sampler("resume", "outputs/latest", "--allow-code", *QUICK)
    assert (resumed.code, contents(first)) == (3, before)
    for own, plain in zip(resumed.json["points"], sampler(*arguments).json["points"], strict=True):
        np.testing.assert_array_equal(stored(own)["a"], stored(plain)["a"])


def test_a_folder_is_locked_only_while_it_is_written(sampler):
    folder = Path(sampler("run", "bumps_rejection", *QUICK).json["folder"])
    with locked(folder):
        assert [sampler(command, folder).code for command in ("resume", "report")] == [2, 2]
    assert sampler("resume", folder).code == 0


@posix_only
def test_runs_started_together_get_their_own_folders():
    arguments = ("run", "bumps_inverse", "--set", "iterations=2000", *QUICK)
    with ExitStack() as stack:
        processes = [stack.enter_context(start(*arguments, "--seed", seed)) for seed in range(6)]
        folders = [json.loads(process.communicate(timeout=100)[0])["folder"] for process in processes]
    assert [json.loads(Path(folder, "summary.json").read_text())["params"]["seed"] for folder in folders] == [
        *range(6)
    ]


@pytest.mark.parametrize("command", ["resume", "report", "export"])
def test_what_is_no_run_is_refused(sampler, command):
    Path("empty").mkdir()
    sampler("run", "bumps_rejection", *QUICK)
    Path("outputs/latest/summary.json").write_text('{"format": 2}')
    for folder, words in {
        "absent": "no folder",
        "empty": "not the folder",
        "outputs/latest": "Upgrade",
    }.items():
        outcome = sampler(command, folder)
        assert (outcome.code, words in outcome.err) == (2, True)
    assert not list(Path("empty").iterdir())
