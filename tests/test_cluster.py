import json
import os
import pickle
import re
import shutil
import socket
import subprocess
import sys
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path

import pytest
from dask import config as dask_config
from harness import assert_same_run, config_of, posix_only, start, wait_for, write
from test_workers import BIG_RUNS, MODEL, QUICK, TINY, table  # noqa: F401

import sampler_cli
from sampler_cli.formula.backends.compiled.support import is_installed
from sampler_cli.runs.parallel import remote
from sampler_cli.runs.parallel.cluster import Cluster
from sampler_cli.runs.sweep import executors

HERE = [remote.installation()]

# The first worker to come here dies, as if its machine had.
FATAL = """
import os, signal

def last(points):
    if "distributed.worker" in __import__("sys").modules and os.path.exists({fuse!r}) and len(points) > 500:
        try:
            os.remove({fuse!r})
        except FileNotFoundError:
            return points[:, 0]
        os.kill(os.getpid(), signal.SIGKILL)
    return points[:, 0]
"""


class Dask:
    """A scheduler on loopback. Each process is in an empty folder, and sees none of the client's files."""

    def __init__(self, stack, root, *options):
        self.stack, self.root, self.options = stack, root, options
        card = root / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", card)
        self.address = json.loads(wait_for(lambda: card.exists() and card.read_text(), self.scheduler))[
            "address"
        ]

    def worker(self, **environment):
        return self._start("worker", self.address, "--nthreads", 1, "--no-nanny", **environment)

    def _start(self, *arguments, **environment):
        (folder := self.root / str(len(list(self.root.iterdir())))).mkdir()
        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        command = [sys.executable, "-m", "dask", *map(str, (*arguments, *local, *self.options))]
        process = subprocess.Popen(
            command, cwd=folder, stderr=subprocess.DEVNULL, env=os.environ | environment
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process


@pytest.fixture
def dask(tmp_path_factory):
    with ExitStack() as stack:
        yield lambda *options: Dask(stack, tmp_path_factory.mktemp("cluster"), *options)


def kill_after_a_point(monkeypatch, process):
    store = executors._store_result
    monkeypatch.setattr(executors, "_store_result", lambda *given: process.kill() or store(*given))


@posix_only
@pytest.mark.slow
def test_a_cluster_shares_the_calls_of_a_slow_function(sampler, dask):
    cluster, log = dask(), Path("processes").resolve()
    cluster.worker(), cluster.worker()
    lines = [
        "import os, time",
        "def f(a):",
        "time.sleep(0.01)",
        f"print(os.getpid(), file=open({str(log)!r}, 'a'))",
    ]
    write("\n".join(lines[:2]) + "".join(f"\n    {each}" for each in [*lines[2:], "return a * a"]), "slow.py")
    sections = {"functions": {"f": "slow.py:f"}, "quantities": {"q": "f(x)"}}
    arguments = (
        "run",
        write(config_of("normal(0, 1)", "box_muller", sections, iterations=200)),
        "--allow-code",
    )
    spread = sampler(*arguments, "--scheduler", cluster.address, *QUICK).json
    assert spread["calls"] == len(processes := log.read_text().split()) == 201 and len(set(processes)) > 1
    assert_same_run(spread, sampler(*arguments, *QUICK).json)


@posix_only
@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers_though_a_worker_dies(sampler, dask):
    cluster = dask()
    hands, there = [cluster.worker(), cluster.worker()], ("--scheduler", cluster.address)
    write(FATAL.format(fuse=str(fuse := Path("fuse").resolve())), "fatal.py")
    fuse.touch()
    quantities = {"quantities": {"q": {"python": "fatal.py:last"}}}
    config = write(config_of(MODEL, "metropolis_hastings", quantities, burn_in=50, iterations=200))
    arguments = ("sweep", config, "--param", "sigma_q", "--values", "0.2,0.4", "--repeats", 2, "--allow-code")
    spread = sampler(*arguments, *there, *QUICK)
    assert (spread.code, fuse.exists()) == (0, False)
    assert sorted(hand.poll() is None for hand in hands) == [False, True]
    for own, plain in zip(spread.json["points"], sampler(*arguments, *QUICK).json["points"], strict=True):
        assert_same_run(own, plain)
        assert json.loads(Path(own["folder"], "summary.json").read_text())["folder"] == own["folder"]

    point = spread.json["points"][0]["folder"]
    assert sampler("resume", point, "--iterations", 400, "--allow-code", *QUICK).json["draws"] == 12_800
    assert sampler("show", spread.json["folder"], "--json").json["provenance"]["workers"] == HERE
    fastest = {"backend": "compiled" if is_installed() else "numpy"}
    for config in (BIG_RUNS["draws"], BIG_RUNS["chains"], BIG_RUNS["chains"] | fastest):
        shared = sampler("run", write(config), *there, *QUICK).json
        assert shared["provenance"]["workers"] == HERE
        assert_same_run(shared, sampler("run", "config.yaml", *QUICK).json)


@posix_only
@pytest.mark.slow
def test_a_lost_scheduler_leaves_a_sweep_to_resume(dask, sampler):
    cluster = dask()
    cluster.worker()
    with start(*TINY, "--repeats", 10, "--scheduler", cluster.address, *QUICK) as process:
        wait_for(lambda: list(Path().glob("outputs/2*/*/summary.json")), process)
        cluster.scheduler.kill()
        _, err = process.communicate(timeout=100)
    assert (process.returncode, "sampler resume" in err, "Traceback" in err) == (1, True, False), err
    assert "distributed" not in err
    assert len(sampler("resume", "outputs/latest", *QUICK).json["points"]) == 30


@pytest.mark.parametrize("scheme", ["tcp", "nonsense"])
def test_an_unreachable_scheduler_is_a_clear_error(sampler, monkeypatch, scheme):
    monkeypatch.setattr("sampler_cli.runs.parallel.cluster._TIMEOUT", 1)
    with socket.socket() as ours:  # bound and deaf, so that nothing else can be there
        ours.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{ours.getsockname()[1]}"
        outcome = sampler("sweep", "bumps_rejection", "--scheduler", address, *QUICK)
    assert (outcome.code, address in outcome.err, os.path.lexists("outputs")) == (2, True, False)


@posix_only
@pytest.mark.slow
def test_the_last_worker_dies_and_a_late_one_has_other_code(sampler, dask, monkeypatch):
    cluster = dask()
    monkeypatch.setenv("SAMPLER_MAX_WORKER_WAIT", "1")
    kill_after_a_point(monkeypatch, cluster.worker())
    ended = sampler(*TINY, "--repeats", 2, "--scheduler", cluster.address, *QUICK)
    assert ended.code == 1
    assert "The last worker has gone. Waiting 1 seconds" in ended.err
    assert "sampler resume" in ended.json["message"]
    assert ended.json["provenance"]["workers"] == HERE

    changed = Path(shutil.copytree(Path(sampler_cli.__file__).parent, "changed/sampler_cli")).resolve()
    with (changed / "mcmc" / "proposals.py").open("a") as file:
        file.write("# A change that leaves the version as it was.\n")
    cluster.worker(PYTHONPATH=str(changed.parent))
    refused = sampler("resume", "outputs/latest", "--scheduler", cluster.address, *QUICK)
    assert (refused.code, "has other code" in refused.err) == (1, True)
    finished = sampler("resume", "outputs/latest", *QUICK).json
    assert (len(finished["points"]), finished["provenance"]["workers"]) == (6, HERE)


def test_a_worker_too_old_to_compare_its_code_is_named():
    cluster = Cluster.__new__(Cluster)
    cluster.address, task = "here", Future()
    with pytest.raises(ModuleNotFoundError) as caught:
        pickle.loads(remote.packed(max, (1, 2)).replace(b"parallel.remote", b"parallel.absent"))
    task.set_exception(pickle.loads(pickle.dumps(caught.value)))
    with pytest.raises(sampler_cli.RunError, match="has other code"):
        cluster.result(task)


def test_code_that_changes_under_a_worker_is_refused(monkeypatch):
    task = remote.packed(max, (1, 2))
    assert pickle.loads(task) == (remote.installation(), 2)
    monkeypatch.setattr(remote, "_digest_of_code", lambda: "upgraded")
    with pytest.raises(sampler_cli.RunError, match="restart the workers"):
        pickle.loads(task)


def test_another_version_of_a_library_is_named():
    assert remote.differences(remote.installation()) == []
    (warning,) = remote.differences(remote.installation() | {"numpy": "1.0"})
    assert warning.startswith("A worker has numpy 1.0")


def _certificate(name):
    """A self-signed certificate, which is its own authority, and its key."""
    certificate, key = Path(f"{name}.pem").resolve(), Path(f"{name}.key").resolve()
    request = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=dask"
    )
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    return certificate, key


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
@pytest.mark.slow
def test_tls_admits_only_those_with_the_certificate(dask, sampler, monkeypatch):
    certificate, key = _certificate("ours")
    cluster = dask(
        "--protocol", "tls", "--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key
    )
    cluster.worker()
    manual = (Path(__file__).parents[1] / "docs" / "long-runs.md").read_text("utf-8")
    variables = dict.fromkeys(re.findall(r"DASK_\w+TLS\w+", manual))

    import distributed  # noqa: F401  (for its default settings)

    def sweep(*settings):
        environment = dict(zip(variables, map(str, settings), strict=False))
        with dask_config.set(dask_config.merge(dask_config.config, dask_config.collect_env(environment))):
            return sampler(*TINY, "--scheduler", cluster.address, *QUICK).json

    assert len(sweep(*(path.read_text() for path in (certificate, certificate, key)))["points"]) == 3
    assert "needs certificates" in sweep()["message"]
    assert "cannot be loaded" in sweep("absent.pem", certificate, key)["message"]
    monkeypatch.setattr("sampler_cli.runs.parallel.cluster._TIMEOUT", 1)
    assert "same authority" in sweep(certificate, *_certificate("strangers"))["message"]
