"""Runs main jobs at ten and a hundred times their usual size, and prints the table of docs/benchmarks.md."""

import os
import statistics
import tempfile

from jobs import REGRESSION, write_survey
from sides import ours


def walk(iterations):
    return ours("two_gaussians", "metropolis_hastings", plots=True, sigma_q=6, iterations=iterations)[1]


def regression(rows):
    write_survey(rows)
    return ours(REGRESSION, "hmc", plots=True)[1]


def bootstrap(rows):
    write_survey(rows)
    target = {"table": REGRESSION["data"]}
    return ours(target, "bootstrap", plots=True, statistic="mean(y)", iterations=2000)[1]


JOBS = {
    "M-H, `two_gaussians`, 32 chains of 10,000 steps": (walk, 10_000),
    "`hmc`, a regression of 2,000 rows and 10 unknowns": (regression, 2000),
    "`bootstrap`, 2,000 resamples of 2,000 rows": (bootstrap, 2000),
}


def cell(job, size):
    costs = [job(size) for _ in range(3)]
    seconds, megabytes = (statistics.median(each[key] for each in costs) for key in ("wall", "megabytes"))
    return f"{seconds:.1f} s, {megabytes:,.0f} MB"


def main():
    print("| Job | At that size | × 10 | × 100 |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for name, (job, usual) in JOBS.items():
            cells = [cell(job, usual * times) for times in (1, 10, 100)]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
