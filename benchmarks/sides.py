"""Runs one side of a job in a process of its own, on one thread, and checks its answer."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

PEERS_PYTHON = sys.executable
SAMPLER = Path(sys.executable).with_name("sampler")
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS")
_ONE_THREAD = dict.fromkeys(_THREADS, "1") | {"XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false"}
# Undocumented: XLA then compiles a whole loop as one function.
_FUSING = " --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"


def timed(*command, cores=1, exits=(0,), fused=False):
    """What it printed, and its `wall` seconds and peak `megabytes`."""

    def pin():
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])

    environment = os.environ | _ONE_THREAD
    environment["XLA_FLAGS"] += _FUSING * fused
    with Path("out").open("w") as out, Path("err").open("w") as err:
        began = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), env=environment, stdout=out, stderr=err, preexec_fn=pin
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
    if process.returncode not in exits:
        sys.exit(f"{command} exited with {process.returncode}:\n{Path('err').read_text()}")
    return Path("out").read_text(), {
        "wall": wall,
        "megabytes": usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3),
    }


def ours(target, method, *options, command="run", plots=False, cores=1, exits=(0,), sections=None, **params):
    """Through a config and the command, as a user's run goes. Returns its summary, and what it cost."""
    shutil.rmtree("outputs", ignore_errors=True)
    config = {"target": target, "method": method, "params": {"seed": 1} | params} | (sections or {})
    Path("config.yaml").write_text(json.dumps(config))
    options = ["--json", *options, *["--no-plots"] * (not plots)]
    printed, cost = timed(SAMPLER, command, "config.yaml", *options, cores=cores, exits=exits)
    summary = json.loads(printed)
    return summary, cost | {"seconds": summary["timing"].get("sampling")}


def peer(name, *arguments, fused=False):
    """A script of peers/, which prints its findings as its last line."""
    script = Path(__file__).with_name("peers") / f"with_{name}.py"
    printed, cost = timed(PEERS_PYTHON, script, *arguments, fused=fused)
    return cost | json.loads(printed.splitlines()[-1])


def require(found, truth, within):
    if not abs(found - truth) <= within:
        raise AssertionError(f"The answer is {found}, not {truth} ± {within}, so the time means nothing.")
