"""Times sampler beside its peers, and prints the table of docs/benchmarks.md.

Usage: speed.py PEERS_PYTHON. `make benchmark` installs the peers and runs it.
"""

import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import sampler_cli

PEERS = Path(__file__).with_name("peers")
ROUNDS = 5
ACCEPTANCE = {10: 0.01248, 1: 0.3141}
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
}
# An undocumented option that makes XLA compile the whole loop as one function.
FUSED_LOOP = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"


class Job(NamedTuple):
    peer: str
    sigma: int
    chains: int
    steps: int
    peer_steps: int
    whole: bool = False
    fused: bool = False


JOBS = [
    Job("BlackJAX", 10, 4, 500_000, 500_000),
    Job("BlackJAX", 10, 4, 500_000, 500_000, fused=True),
    Job("emcee", 10, 4, 500_000, 20_000),
    Job("BlackJAX", 1, 1024, 2_000, 2_000),
    Job("BlackJAX", 1, 1024, 2_000, 2_000, fused=True),
    Job("BlackJAX", 10, 4, 100_000, 100_000, whole=True),
    Job("BlackJAX", 10, 4, 100_000, 100_000, whole=True, fused=True),
]


def timed(command, job):
    """What the command printed, and its wall time."""
    environment = os.environ | ONE_THREAD
    environment["XLA_FLAGS"] += f" {FUSED_LOOP}" * job.fused
    began = time.perf_counter()
    finished = subprocess.run(command, env=environment, capture_output=True, text=True)
    seconds = time.perf_counter() - began
    if finished.returncode not in (0, 3):  # short steps stay in one mode, and are flagged
        sys.exit(finished.stderr)
    found = json.loads(finished.stdout)
    if abs(found["acceptance_rate"] / ACCEPTANCE[job.sigma] - 1) > 0.15:
        sys.exit(f"{command} accepted {found['acceptance_rate']}, so it is not running the same job.")
    return found, seconds


def ours(job):
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "config.yaml")
        params = {
            "sigma_q": job.sigma,
            "chains": job.chains,
            "iterations": job.steps,
            "burn_in": 0,
            "start": [-9, 9],
        }
        config.write_text(
            json.dumps({"target": "two_gaussians", "method": "metropolis_hastings", "params": params})
        )
        options = ["--json", "--no-plots", "--output-dir", folder]
        summary, seconds = timed([sys.executable, "-m", "sampler_cli", "run", config, *options], job)
    return seconds if job.whole else job.chains * job.steps / summary["timing"]["sampling"]


def theirs(job, python):
    script = PEERS / f"with_{job.peer.lower()}.py"
    found, seconds = timed(
        [python, script, *map(str, (job.sigma, job.chains, job.peer_steps)), *["whole"] * job.whole], job
    )
    return seconds if job.whole else job.chains * job.peer_steps / found["seconds"]


def row(job, python):
    pairs = [(ours(job), theirs(job, python)) for _ in range(ROUNDS)]
    own, other = (statistics.median(side) for side in zip(*pairs, strict=True))
    peer = job.peer + ", fused loop" * job.fused
    if job.whole:
        name = f"Whole command, {job.chains} × {job.steps:,} steps"
        return f"| {name} | {own:.2f} s | {peer}: {other:.2f} s | {other / own:.1f}× |"
    name = f"`sigma_q` {job.sigma}, {job.chains:,} chains"
    return (
        f"| {name} | {own / 1e6:.2f} M steps/s | {peer}: {other / 1e6:.3g} M steps/s | {own / other:.1f}× |"
    )


def main():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    compileall.compile_dir(Path(sampler_cli.__file__).parent, quiet=1)  # as pip does when it installs
    print("| Job | sampler | Peer | Ratio |\n| --- | --- | --- | --- |")
    for job in JOBS:
        print(row(job, sys.argv[1]), flush=True)


if __name__ == "__main__":
    main()
