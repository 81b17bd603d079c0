"""Runs sound set-ups at many seeds, and prints how often they pass and how often their errors hold.

Usage: calibration.py [SEEDS] [PATTERN]
"""

import collections
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import yaml

from sampler_cli import runner
from sampler_cli.config import overrides, source
from sampler_cli.experiment import prepare

SETUPS = yaml.safe_load(Path(__file__).with_name("calibration.yaml").read_text("utf-8"))


def outcome(name, seed):
    """The checks that failed, and whether mean ± 1.96 MCSE covers the truth for the first estimate."""
    config = dict(SETUPS[name])
    truth = config.pop("truth", None)
    written = overrides.overridden(source.from_text(yaml.safe_dump(config, sort_keys=False)), [], str(seed))
    with tempfile.TemporaryDirectory() as folder:
        summary = runner.run(prepare(written), Path(folder), plots=False)
    if "checks" not in summary:
        sys.exit(f"{name}, seed {seed}: {summary['message']}")
    estimate = next(iter(summary["estimates"].values()))
    if "probabilities" in estimate:
        state, value = next(iter(estimate["probabilities"].items()))
        error, truth = estimate["errors"][state], estimate["exact"]["probabilities"][state]
    else:
        value, error = estimate["mean"], estimate["mcse"]
        truth = estimate["exact"]["mean"] if truth is None else truth
    return [check["name"] for check in summary["checks"] if not check["passed"]], abs(
        value - truth
    ) <= 1.96 * error


def main():
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(f"| Set-up | Passed, of {seeds} | Covered | Checks that failed |\n| --- | --- | --- | --- |")
    with ProcessPoolExecutor() as pool:
        for name in filter(re.compile("".join(sys.argv[2:])).search, SETUPS):
            failures, covered = zip(*pool.map(outcome, [name] * seeds, range(seeds)), strict=True)
            counts = collections.Counter(check for failed in failures for check in failed)
            listing = ", ".join(f"`{check}` {count}" for check, count in counts.items())
            print(f"| {name} | {failures.count([])} | {sum(covered) / seeds:.0%} | {listing} |", flush=True)


if __name__ == "__main__":
    main()
