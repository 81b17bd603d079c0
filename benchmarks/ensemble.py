"""Effective draws for each call of a Python density: `ensemble` beside emcee's default move.

Both start in the same small ball, with the same walkers, burn-in and steps, and the burn-in's calls count.
One estimator judges both: the least effective sample size of any variable's mean.
"""

import argparse
import statistics
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import yaml
from peers.ensemble_targets import STARTS

from sampler_cli.config import loading
from sampler_cli.diagnostics.walkers import WalkerTrace
from sampler_cli.methods.driver import drive
from sampler_cli.runs.preparing import prepare

PEERS = Path(__file__).absolute().with_name("peers")


def per_thousand_calls(points, calls):
    return 1000 * min(WalkerTrace(series).split().effective_size() for series in points) / calls


def our_method(name, steps, folder):
    config = {
        "target": {
            "python": f"{PEERS / 'ensemble_targets.py'}:{name}",
            "variables": {f"x{row}": ["-inf", "inf"] for row in range(len(STARTS[name]))},
        },
        "method": "ensemble",
        "params": {"iterations": steps, "start": STARTS[name]},
    }
    (file := folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False), "utf-8")
    return prepare(loading.read(str(file), True)).method


def ours(method, seed):
    result = method.finish(drive(method, seed)[0])
    return per_thousand_calls(result.draws.points, result.evaluations)


def theirs(python, name, params, seed, folder):
    steps, file = params.burn_in + params.iterations, folder / "emcee.npy"
    arguments = (python, PEERS / "with_emcee.py", name, params.chains, steps, seed, file)
    subprocess.run(list(map(str, arguments)), check=True)
    return per_thousand_calls(np.load(file)[:, :, params.burn_in :], params.chains * (steps + 1))


def cell(values):
    return f"{statistics.median(values):.1f} ({min(values):.1f}–{max(values):.1f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="of the environment that holds emcee")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--steps", type=int, default=3000)
    parser.add_argument("--only", choices=STARTS)
    options = parser.parse_args()
    seeds = range(1, 1 + options.seeds)
    print("| Target | Unknowns | `ensemble` | emcee | Ratio |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch, np.errstate(all="ignore"):
        for name in [options.only] if options.only else STARTS:
            method = our_method(name, options.steps, Path(scratch))
            own = [ours(method, seed) for seed in seeds]
            peer = [theirs(options.python, name, method.params, seed, Path(scratch)) for seed in seeds]
            ratio = statistics.median(own) / statistics.median(peer)
            label = name.replace("_", " ").capitalize()
            print(f"| {label} | {len(STARTS[name])} | {cell(own)} | {cell(peer)} | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    main()
