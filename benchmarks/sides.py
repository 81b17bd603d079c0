"""Runs one side of a job in a process of its own, on one thread, and checks its answer."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

PEERS_PYTHON = sys.executable
SAMPLER = Path(sys.executable).with_name("sampler")
# The heading of each of our columns, and its `--backend`. `auto` compiles if the extra `fast` is installed.
BACKENDS = {"sampler with `fast`": "auto", "sampler on NumPy": "numpy"}
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS")
_ONE_THREAD = dict.fromkeys(_THREADS, "1") | {"XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false"}
# Undocumented: XLA then compiles a whole loop as one function.
_FUSING = " --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"


class NoAnswer(Exception):
    """A run whose time means nothing. The message says why, briefly enough for a cell of a table."""


def timed(*command, cores=1, exits=(0,), fused=False, cpu_limit=None, checkout=None):
    """What it printed, and its `wall` seconds, `cpu` seconds and peak `megabytes`.

    Python imports from the folder `checkout`, if there is one, in preference to what is installed.
    """

    def confine():
        if cpu_limit:
            resource.setrlimit(resource.RLIMIT_CPU, (cpu_limit, cpu_limit + 1))
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])

    environment = os.environ | _ONE_THREAD | ({"PYTHONPATH": str(checkout)} if checkout else {})
    environment["XLA_FLAGS"] += _FUSING * fused
    with Path("out").open("w") as out, Path("err").open("w") as err:
        began = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), env=environment, stdout=out, stderr=err, preexec_fn=confine
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
    if process.returncode == -signal.SIGXCPU:
        raise NoAnswer(f"no answer in {cpu_limit} s")
    if process.returncode not in exits:
        print(f"{command}:", Path("err").read_text(), file=sys.stderr)
        raise NoAnswer(f"exits with {process.returncode}")
    return Path("out").read_text(), {
        "wall": wall,
        "cpu": usage.ru_utime + usage.ru_stime,
        "megabytes": usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3),
    }


def ours(
    target, method, *options, command="run", plots=False, backend=None, sections=None, process=None, **params
):
    """Through a config and the command, as a user's run goes. Returns its summary, and what it cost.

    `process` holds the options of `timed`.
    """
    shutil.rmtree("outputs", ignore_errors=True)
    config = {"target": target, "method": method, "params": {"seed": 1} | params} | (sections or {})
    Path("config.yaml").write_text(json.dumps(config))
    options = ["--json", *options, *([] if plots else ["--no-plots"])]
    options += ["--backend", backend] if backend else []
    printed, cost = timed(SAMPLER, command, "config.yaml", *options, **(process or {}))
    summary = json.loads(printed)
    return summary, cost | {"seconds": summary["timing"].get("sampling")}


def peer(name, *arguments, **process):
    """A script of peers/, which prints its findings as its last line."""
    script = Path(__file__).with_name("peers") / f"with_{name}.py"
    printed, cost = timed(PEERS_PYTHON, script, *arguments, **process)
    return cost | json.loads(printed.splitlines()[-1])


def require(found, truth, within):
    if not abs(found - truth) <= within:
        raise NoAnswer(f"wrong: {found:.5g}, not {truth:.5g} ± {within:.2g}")
