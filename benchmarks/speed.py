"""Times sampler beside its peers, and prints the tables of docs/benchmarks.md. `make benchmark` runs it."""

import compileall
import contextlib
import re
from functools import partial

import jobs
from comparison import (
    absolute,
    in_turn,
    parser_for,
    print_heading,
    print_row,
    scratch_folder,
    shown,
    times,
    wanted,
)
from sides import BACKENDS, NoAnswer


def measured(runs, job, rounds):
    for run in runs.values() if job.warms_caches else ():
        with contextlib.suppress(NoAnswer):  # the timed run then says why
            run()
    return in_turn(runs, rounds)


def figure(found, measure):
    return str(found) if isinstance(found, NoAnswer) else shown(found[measure.key], measure.unit)


def listed(peers, measure):
    return "; ".join(f"{name}: {figure(found, measure)}" for name, found in peers.items())


def ratio(own, peers, measure):
    """Ours against the best of the peers. It is empty unless all of them gave a right answer."""
    if not peers or any(isinstance(each, NoAnswer) for each in (own, *peers)):
        return ""
    own, others = own[measure.key], [each[measure.key] for each in peers]
    return times(own / max(others) if measure.unit.endswith("/s") else min(others) / own)


def print_job(job, options):
    peers = measured({"sampler": job.ours} | wanted(job.peers, options), job, options.rounds)
    own = peers.pop("sampler")
    for measure in job.measures:
        cells = figure(own, measure), listed(peers, measure), ratio(own, peers.values(), measure)
        print_row(job.name + measure.suffix, *cells)


def print_on_backends(job, options):
    """A peer is measured once for both back ends, unless it is sampler itself on another target."""
    backends, peers = wanted(BACKENDS, options), wanted(job.peers, options)
    runs = {column: partial(job.ours, backend=backend) for column, backend in backends.items()}
    if job.is_against_itself:
        for column, backend in backends.items():
            runs |= {(column, name): partial(run, backend=backend) for name, run in peers.items()}
    else:
        runs |= peers
    found = measured(runs, job, options.rounds)
    (measure,), cells = job.measures, []
    for column in backends:
        others = [found[(column, name) if job.is_against_itself else name] for name in peers]
        versus = ratio(found[column], others, measure)
        cells.append(figure(found[column], measure) + (f" ({versus})" if versus else ""))
    beside = (
        "; ".join(peers) if job.is_against_itself else listed({name: found[name] for name in peers}, measure)
    )
    print_row(job.name, *cells, beside)


def main():
    parser = parser_for(__doc__, rounds=5)
    parser.add_argument(
        "--alarm", type=absolute, help="alarm.bif from bnlearn's repository; without it, no network"
    )
    parser.add_argument(
        "--released", type=absolute, help="a checkout of an earlier commit, to time a command beside"
    )
    parser.add_argument("--table", choices=["backends", "others"], help="print only this table")
    options = parser.parse_args()
    if options.released:
        if not (package := options.released / "sampler_cli").is_dir():
            parser.error(f"{options.released} is not a checkout of sampler: it has no folder sampler_cli.")
        compileall.compile_dir(package, quiet=1)
    with scratch_folder(options):
        if options.table != "others":
            print_heading("Job", *wanted(BACKENDS, options), "Compared with")
            for job in jobs.on_both_backends(options.released):
                if re.search(options.only, job.name):
                    print_on_backends(job, options)
            print()
        if options.table != "backends":
            print_heading("Job", "sampler", "Compared with", "Ratio")
            for job in jobs.others(options.alarm):
                if re.search(options.only, job.name):
                    print_job(job, options)


if __name__ == "__main__":
    main()
