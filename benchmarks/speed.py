"""Times sampler beside its peers, and prints the table of docs/benchmarks.md. `make benchmark` runs it."""

import argparse
import compileall
import os
import re
import statistics
import tempfile
from pathlib import Path

import jobs
import sides

import sampler_cli


def shown(number, unit):
    if unit == "s" or number < 1e3:
        return f"{number:.3g} {unit}"
    return f"{number / 1e6:.3g} M {unit}" if number >= 1e5 else f"{float(f'{number:.3g}'):,.0f} {unit}"


def rows_of(job, rounds):
    """Yields the job's rows. The programs take turns, so that a drift in speed affects all alike."""
    runs = {"sampler": job.ours, **job.peers}
    for run in runs.values() if job.warms_caches else ():
        run()
    found = [{name: run() for name, run in runs.items()} for _ in range(rounds)]
    for measure in job.measures:
        own, *others = (statistics.median(each[name][measure.key] for each in found) for name in runs)
        is_rate = measure.unit.endswith("/s")
        ratio = own / max(others) if is_rate else min(others) / own
        peers = "; ".join(
            f"{name}: {shown(other, measure.unit)}" for name, other in zip(job.peers, others, strict=True)
        )
        ratio_text = f"{ratio:.3g}×" if ratio >= 100 else f"{ratio:.2g}×" if ratio >= 1 else f"{ratio:.2f}×"
        cells = ("", "; ".join(job.peers)) if job.ratio_only else (shown(own, measure.unit), peers)
        yield f"| {job.name}{measure.suffix} | {' | '.join(cells)} | {ratio_text} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=Path, help="of the environment that holds the peers")
    parser.add_argument(
        "--alarm", type=Path, help="alarm.bif from bnlearn's repository; without it, no network"
    )
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", default="", help="a pattern for the jobs' names")
    options = parser.parse_args()
    sides.PEERS_PYTHON, alarm = options.python.absolute(), options.alarm and options.alarm.absolute()
    compileall.compile_dir(Path(sampler_cli.__file__).parent, quiet=1)  # as pip does when it installs
    print("| Job | sampler | Compared with | Ratio |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for job in jobs.every_job(alarm):
            for row in rows_of(job, options.rounds) if re.search(options.only, job.name) else ():
                print(row, flush=True)


if __name__ == "__main__":
    main()
